"""`mbo reproduce`: computes a result again from nothing but its file, and compares."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mbo.errors import UserError
from mbo.pipeline.fingerprints import digest
from mbo.pipeline.graph import with_upstream
from mbo.pipeline.in_memory import as_dataset, computed
from mbo.pipeline.layout import Layout
from mbo.pipeline.provenance import stage_code_hash, versions
from mbo.pipeline.storage import Stored
from mbo.study.model import Model

TOLERANCE = 1e-9
# Measures of rounding, which differ from one machine to the next. Each is compared on the scale that matters.
_ROUNDING_SCALES = {"eigenbasis_condition": 1e11}
_RELATIVE_TO_CURRENT = ("quadrature_error",)


def reproduce(path: Path) -> tuple[bool, str]:
    """Whether the values match, and a report."""
    if not path.is_file():
        raise UserError(f"{path}: there is no such file. Give a result, such as results/study/eom.nc.")
    stored = Stored.open(path)
    stored.close()
    layout, attributes = stored.layout, stored.attributes
    if digest(attributes["study"]) != attributes.get("study_hash"):
        return (
            False,
            f"{path}: MISMATCH. The stored study does not have its stored hash, so the file was altered.",
        )
    if any(term["kind"] == "function" for bath in layout.study.baths.values() for term in bath["spectrum"]):
        raise UserError(
            f"{path}: a spectrum was a Python function, which a file cannot hold. Run its script again."
        )
    fresh = as_dataset(computed(layout.study, with_upstream([layout.stage]))[layout.stage], {})
    with xr.open_dataset(path, decode_timedelta=False) as old:
        differences = {str(name): _difference(str(name), old, fresh, layout) for name in fresh.variables}
    worst = max(differences, key=lambda name: differences[name])
    mismatched = [name for name, difference in differences.items() if difference > TOLERANCE]
    lines = [f"{path}: MISMATCH in {', '.join(mismatched)}." if mismatched else f"{path}: reproduced."]
    if differences[worst] == 0:
        lines.append("The largest difference is 0: every value is the same to the last bit.")
    elif np.isinf(differences[worst]):
        lines.append(
            f"The largest difference is in {worst}, which is missing or differs in its shape, labels or NaNs."
        )
    else:
        lines.append(
            f"The largest difference is {differences[worst]:.2e}, in {worst}, "
            f"relative to its size (the limit is {TOLERANCE:.0e})."
        )
    return not mismatched, "\n".join(
        [*lines, *(list(_changes(attributes)) or ["The code and the versions are the same."])]
    )


def _difference(name: str, old: xr.Dataset, fresh: xr.Dataset, layout: Layout) -> float:
    """The largest difference at any point, over the variable's size at that point."""
    if name not in old.variables or dict(old[name].sizes) != dict(fresh[name].sizes):
        return np.inf
    new, was = fresh[name].variable, old[name].variable
    if new.dtype.kind != "f" or was.dtype.kind != "f":
        return 0.0 if bool((new == was).all()) else np.inf
    if bool((np.isfinite(new) != np.isfinite(was)).any()):
        return np.inf
    new, was = new.where(np.isfinite(new), 0), was.where(np.isfinite(was), 0)
    size = abs(fresh["steady_current"].variable.fillna(0) if name in _RELATIVE_TO_CURRENT else new)
    size = size.max([dim for dim in size.dims if dim not in layout.study.sweep]) + _least_size(name, layout)
    return float((abs(new - was) / size).max())


def _least_size(name: str, layout: Layout) -> float:
    """Below TOLERANCE times this, a difference is rounding in larger terms that cancel."""
    study, variable = layout.study, layout.variables.get(name)
    if variable is None or layout.stage == "landauer":
        return 1e-300
    omega = float(Model(study, next(study.distinct_regions(set()))).site_frequencies.max())
    scales = {
        "number": 0.1,
        "entropy": 0.1,
        "energy": 1e-3 * omega,
        "current": 1e-4 * omega**2,
        "conductance": 1e-3 * omega,
    }
    unit = study.units[variable.quantity].factor
    return _ROUNDING_SCALES.get(name, scales.get(variable.quantity, 1e-250) * unit)


def _changes(attributes: dict[str, Any]) -> Iterator[str]:
    def listed(source: dict[str, Any]) -> dict[str, str]:
        named = {
            "mbo": source.get("mbo_version", "unknown"),
            "mbo's commit": source.get("mbo_commit", "unknown"),
        }
        try:
            return named | dict(json.loads(source["library_versions"]))
        except (KeyError, TypeError, ValueError):
            return named

    then = listed(attributes)
    for name, now in listed(versions()).items():
        if then.get(name) != now:
            yield f"Changed: {name} was {then.get(name, 'unknown')}, and is {now}."
    if attributes.get("code_hash") != stage_code_hash(attributes["stage"]):
        yield f"Changed: the code of the {attributes['stage']} stage."
