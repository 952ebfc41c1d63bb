"""How far a stored result lies from a fresh one, on scales that do not magnify rounding."""

import numpy as np
import xarray as xr

from mbo.baths.exponentials import Exponentials
from mbo.numerics.arrays import Array, largest, ratio, slabs
from mbo.pipeline.layout import Layout
from mbo.study.model import Model

TOLERANCE = 1e-9
# Measures of rounding, which differ from one machine to the next. Each is compared on the scale that matters.
_ROUNDING_SCALES = {"eigenbasis_condition": 1e11}
_RELATIVE_TO_CURRENT = ("quadrature_error",)
_OVER_THE_CURRENT = ("discrepancy", "allowed_discrepancy", "conservation_error")


def differences(old: xr.Dataset, fresh: xr.Dataset, layout: Layout) -> dict[str, float]:
    """For each variable; infinite if it is missing, or differs in its shape, labels or NaNs."""
    omega = float(Model.at_first_point(layout.study).site_frequencies.max())
    found = {str(name): _difference(str(name), old, fresh, layout, omega) for name in fresh.variables}
    for part in ("response", "noise") if layout.stage == "decomposition" else ():
        # Rounding moves the terms of a decomposition far more than their sum, which is all that counts.
        names = [f"{part}_{key}_{half}" for key in ("rate", "amplitude") for half in ("real", "imag")]
        if 0 < max(found[name] for name in names) < np.inf:
            of_sums = _difference_of_sums(_terms(old, part), _terms(fresh, part))
            found |= {name: of_sums for name in names if found[name] > 0}
    return found


def _difference(name: str, old: xr.Dataset, fresh: xr.Dataset, layout: Layout, omega: float) -> float:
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
    size = size.max([dim for dim in size.dims if dim not in layout.study.sweep]) + _least_size(
        name, layout, omega
    )
    if name in _OVER_THE_CURRENT:  # each run may be off by one floor, and ten are allowed
        size = size + 0.2 * fresh["allowed_discrepancy"].variable.fillna(0) / TOLERANCE
    return float((abs(new - was) / size).max())


def _least_size(name: str, layout: Layout, omega: float) -> float:
    """Below TOLERANCE times this, a difference is rounding in larger terms that cancel."""
    study, variable = layout.study, layout.variables.get(name)
    if variable is None or layout.stage == "landauer":
        return 1e-300
    scales = {
        "number": 0.1,
        "entropy": 0.1,
        "energy": 1e-3 * omega,
        "current": 1e-4 * omega**2,
        "conductance": 1e-3 * omega,
    }
    unit = study.units[variable.quantity].factor
    return _ROUNDING_SCALES.get(name, scales.get(variable.quantity, 1e-250) * unit)


def _terms(dataset: xr.Dataset, part: str) -> Exponentials:
    """A row for each point and bath."""

    def read(key: str, padding: float) -> Array:
        values = dataset[f"{part}_{key}_real"].values + 1j * dataset[f"{part}_{key}_imag"].values
        return np.where(np.isnan(values), padding, values).reshape(-1, values.shape[-1])

    return Exponentials(read("rate", 1), read("amplitude", 0))


def _difference_of_sums(old: Exponentials, fresh: Exponentials) -> float:
    """Of the Laplace transforms, each taken where one of the terms resonates."""
    worst = 0.0
    for rows in slabs(len(fresh.rates), fresh.count**2, 1 << 18):
        was, new = (
            Exponentials(terms.rates[rows], terms.amplitudes[rows]).laplace(fresh.rates[rows].conj())
            for terms in (old, fresh)
        )
        worst = max(worst, float(ratio(largest(new - was), largest(new)).max()))
    return worst
