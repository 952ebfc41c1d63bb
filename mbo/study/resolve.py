"""From a study as typed to the resolved study: complete, in the study's units, with its files read in."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from mbo.baths.spectrum import KINDS, Spectrum
from mbo.study import limits, schema
from mbo.study.baths import resolve_baths
from mbo.study.checks import check_matrices, check_spectra
from mbo.study.document import Document
from mbo.study.entries import grid_values
from mbo.study.initial import resolve_initial
from mbo.study.study import Study
from mbo.study.sweep import resolve_name, swept_names
from mbo.study.system import resolve_system
from mbo.study.values import ENERGY, Reader, Role


def resolve(document: Document, stages: Sequence[str]) -> Study:
    """`stages` are the names that the study may ask for."""
    top = schema.section(document, schema.Top, document.content, ())
    sweep = {} if top.sweep is None else top.sweep
    reader = Reader(document, "natural", swept_names(document, sweep))
    reader.units = reader.choice(top.units, ("units",), ("spectroscopic", "natural"))
    system = resolve_system(reader, top.system)
    modes = _sizes(reader, system, sweep)
    baths = resolve_baths(reader, top.baths, modes)
    initial = resolve_initial(reader, {} if top.initial is None else top.initial, modes)
    grids = {name: resolve_name(reader, name, values) for name, values in sweep.items()}
    if (
        points := prod(grid.get("num") or len(grid["values"]) for grid in grids.values())
    ) > limits.SWEEP_POINTS:
        raise reader.error(
            ("sweep",), f"{points:,} points are over the limit of {limits.SWEEP_POINTS:,}. Use fewer values."
        )
    store = reader.section(schema.Store, {} if top.store is None else top.store, ("store",))
    resolved = {
        "units": reader.units,
        "sweep": grids,
        "system": system,
        "baths": baths,
        "initial": initial,
        "times": _axis(reader, top.times, "times", Role("time", lowest=0)),
        "frequencies": _axis(reader, top.frequencies, "frequencies", ENERGY),
        "decomposition": _decomposition(reader, top.decomposition, baths),
        "store": {"matrices": reader.flag(store.matrices, ("store", "matrices"))},
        "stages": None if top.stages is None else _stages(reader, top.stages, stages),
    }
    if top.density_matrix is not None:
        resolved["density_matrix"] = _density_matrix(reader, top.density_matrix, resolved, modes)
    study = Study({key: value for key, value in resolved.items() if value is not None}, document)
    check_matrices(study)
    check_spectra(study)
    return study


def _sizes(reader: Reader, system: dict[str, Any], sweep: dict[str, Any]) -> list[int]:
    if "chain" not in system:
        return [len(system["masses" if "masses" in system else "frequencies"])]
    if isinstance(modes := system["chain"]["modes"], str):
        name = modes.removeprefix("-")
        return resolve_name(reader, name, sweep[name])["values"].tolist()
    return [modes]


def _axis(reader: Reader, value: Any, name: str, role: Role) -> dict[str, Any] | None:
    if value is None:
        return None
    grid = reader.grid(value, (name,), role, start=0.0)
    values = grid_values(grid)
    if name == "times" and (np.diff(values) <= 0).any():
        raise reader.error((name,), "times must ascend. Sort them, and give each once.")
    if len(np.unique(values)) < len(values):
        raise reader.error((name,), "a value is repeated. Give each once.")
    return grid


def _decomposition(reader: Reader, value: Any, baths: dict[str, Any]) -> dict[str, Any]:
    key = ("decomposition",)
    given = reader.section(schema.Decomposition, {} if value is None else value, key)
    found = {"method": reader.choice(given.method, (*key, "method"), ("auto", "poles", "prony"))}
    for name, bath in baths.items():
        for term in bath["spectrum"]:
            exact = term["kind"] in KINDS and KINDS[term["kind"]].poles is not Spectrum.poles
            if found["method"] == "poles" and not exact:
                raise reader.error(
                    (*key, "method"),
                    f"the {term['kind']} spectrum of bath {name} has no exact poles. Use auto or prony.",
                )
    if given.tolerance is not None:
        found["tolerance"] = reader.number(
            given.tolerance, (*key, "tolerance"), Role(highest=0.5, positive=True), False
        )
    return found


def _stages(reader: Reader, value: Any, known: Sequence[str]) -> list[str]:
    names = value if isinstance(value, list) and value else [value]
    return [reader.choice(name, ("stages", index), known) for index, name in enumerate(names)]


def _density_matrix(reader: Reader, value: Any, resolved: dict[str, Any], modes: list[int]) -> dict[str, int]:
    key = ("density_matrix",)
    levels = reader.number(
        reader.section(schema.DensityMatrix, value, key).levels,
        (*key, "levels"),
        Role(lowest=2, whole=True),
        False,
    )
    if len(modes) > 1 or modes[0] > limits.DENSITY_MODES:
        raise reader.error(
            key,
            f"the density matrix is for a fixed number of modes, up to {limits.DENSITY_MODES}. "
            "Remove this key.",
        )
    if levels ** modes[0] > limits.FOCK_STATES:
        most = int(limits.FOCK_STATES ** (1 / modes[0]) + 1e-9)
        raise reader.error(
            (*key, "levels"),
            f"{levels ** modes[0]:,} basis states would not fit in memory. Use at most {most} levels.",
        )
    if resolved["times"] is None or not resolved["store"]["matrices"]:
        raise reader.error(
            key, "the density matrix needs times, and the stored matrices. Add times, and leave out store."
        )
    return {"levels": levels}
