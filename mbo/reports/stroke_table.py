"""The heat and the work of each stroke of a protocol, as strokes.csv and as lines of the summary."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mbo.datasets.reading import Inputs, Result
from mbo.datasets.variables import is_cycle
from mbo.files import atomic
from mbo.numerics.arrays import Array
from mbo.reports.product import Product
from mbo.reports.table import label_cells
from mbo.reports.words import aligned, csv_cell, where_all_are
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, point_at, whole

_MOST_STROKES = 16  # in the summary, so that it fits on a screen
_MOST_BATHS = 3  # whose heats fit on a line of the summary. More are added up
_ROUNDING = 1e-12  # of the largest heat or work. The summary shows what is smaller as 0


def write(product: Product) -> None:
    """Write the table with a row for each point and stroke, and with units in the header."""
    eom, (path,) = product.results()["eom"], product.outputs
    study = replace(eom.study, display=product.display.as_asked())
    energy, time = (study.display.of(quantity, study.units) for quantity in ("energy", "time"))
    duration, heat, on_system, switching = _ledger(eom, whole(study.shape))
    baths = [] if study.is_closed else list(study.baths)
    titles = ["work_on_system", *(f"{kind}_{bath}" for kind in ("heat", "switching_work") for bath in baths)]
    energies = [on_system[..., None], heat[..., : len(baths)], switching[..., : len(baths)]]
    numbers = np.concatenate(
        [duration[..., None] * time.factor, np.concatenate(energies, -1) * energy.factor], -1
    )
    header = [f"{name} [{study.shown_unit(name).label}]" for name in study.columns]
    header += ["stroke", "status", f"duration [{time.label}]"]
    header += [f"{title} [{energy.label}]" for title in titles]
    swept = [
        (list(study.grids).index(dim), label_cells(grid.points(), study.shown_unit(column).factor))
        for column, (dim, grid) in study.columns.items()
    ]
    status, words = np.broadcast_to(eom.everywhere("status"), study.shape), eom.layout.words("status")
    strokes = [csv_cell(name) for name in stroke_names(eom)]
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(map(csv_cell, header)) + "\n")
        for index in np.ndindex(study.shape):
            point = [cells[index[axis]] for axis, cells in swept]
            for stroke, row in zip(strokes, numbers[index]):
                cells = [*point, stroke, words[status[index]], *(f"{value:.12g}" for value in row)]
                file.write(",".join(cells) + "\n")


def stroke_names(eom: Result) -> list[str]:
    """Return the name of each stroke."""
    return [str(name) for name in eom.layout.coordinates["stroke"][0]]


def _ledger(eom: Result, region: Region) -> tuple[Array, Array, Array, Array]:
    """Return each stroke's duration, heats, work on the system and works of switching, in stored units."""
    heat, switching = eom.read("stroke_heat", region), eom.read("stroke_switching_work", region)
    duration = np.broadcast_to(np.diff(eom.read("stroke_end", region), prepend=0), heat.shape[:-1])
    return duration, heat, eom.read("stroke_work", region) - switching.sum(axis=-1), switching


def stroke_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield the table of the strokes at one point of the sweep, and the entropy that is produced there."""
    eom = results.get("eom")
    if eom is None or eom.study.protocol is None or not np.isfinite(eom.everywhere("stroke_work")).any():
        return
    study, index = eom.study, _shown_point(eom)
    energy, time = (study.display.of(quantity, study.units) for quantity in ("energy", "time"))
    duration, heat, on_system, switching = (each[(0,) * len(index)] for each in _ledger(eom, point_at(index)))
    given = "energy" if study.has_loss else "heat"
    columns = {f"{given} from {bath}": values for bath, values in zip(study.baths, heat.T)}
    if len(columns) > _MOST_BATHS:
        columns = {f"{given} from all baths": heat.sum(axis=-1)}
    columns |= {"work on system": on_system, "work of switching": switching.sum(axis=-1)}
    if study.is_closed:
        columns = {"work on system": on_system}
    energies = np.stack(list(columns.values()), axis=-1) * energy.factor
    table = np.vstack([energies, energies.sum(axis=0)])
    table[np.abs(table) <= _ROUNDING * np.fmax.reduce(np.abs(table), None)] = 0
    rows = [
        [name, f"{length * time.factor:.5g}", *(f"{value:.6g}" for value in row)]
        for name, length, row in zip([*stroke_names(eom), "total"], [*duration, duration.sum()], table)
    ]
    is_cut = len(duration) > _MOST_STROKES
    which = f"the first {_MOST_STROKES} strokes" if is_cut else "each stroke"
    which += " of the limit cycle" * is_cycle(study)
    rest = where_all_are("strokes.csv") * bool(is_cut or study.shape)
    yield f"Energy put in during {which} ({energy.label}){study.describe(index)}{rest}:"
    yield aligned([["stroke", f"duration ({time.label})", *columns], *rows[:-1][:_MOST_STROKES], rows[-1]])
    yield from _entropy_lines(results, study, index)


def _shown_point(eom: Result) -> tuple[int, ...]:
    """Return the point at which a cycle gives out the most power, or else the first that has a result."""
    has_result = np.isfinite(eom.everywhere("stroke_work")).all(axis=-1)
    output = (-eom.everywhere("steady_power")).clip(0) if "steady_power" in eom.layout.variables else 0
    return tuple(map(int, np.unravel_index(np.where(has_result, output, -1).argmax(), has_result.shape)))


def _entropy_lines(results: Mapping[str, Result], study: Study, index: tuple[int, ...]) -> Iterator[str]:
    """Yield the entropy that one period of a cycle produces, or that a protocol has by the last time."""
    if "observables" not in results or study.is_closed:
        return
    inputs = Inputs(Block(study, point_at(index)), dict(results))
    if inputs.has("observables", "entropy_production_rate"):
        period = inputs.read("eom", "stroke_end").ravel()[-1]
        entropy, when = inputs.read("observables", "entropy_production_rate").item() * period, "in each cycle"
    elif study.times and inputs.has("observables", "entropy_production"):
        times = study.times.points()
        entropy = inputs.read("observables", "entropy_production").ravel()[times.argmax()]
        when = f"by t = {study.quoted(times.max(), 'time')}"
    else:
        return
    # From a steady start the correlations with the baths change too, and this sum leaves them out.
    is_partial = study.starts_steady and not is_cycle(study)
    what = "The entropy balance ΔS − Σ heat/T" if is_partial else "The entropy produced"
    if not np.isnan(entropy):
        yield f"{what} {when} is {'infinite' if np.isinf(entropy) else f'{entropy:.5g} k_B'}."
