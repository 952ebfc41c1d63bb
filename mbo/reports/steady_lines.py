"""The summary's table of the steady state, at a few points of the sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import prod

import numpy as np

from mbo.datasets.reading import Result
from mbo.datasets.status import is_unstable
from mbo.datasets.variables import is_periodic
from mbo.methods.registry import method_named
from mbo.numerics.arrays import concatenate
from mbo.reports.columns import (
    Columns,
    averaged_columns,
    current_columns,
    is_only_per_area,
    judge_of_stability,
    steady_columns,
    tabulated_stages,
)
from mbo.reports.words import aligned, counted, where_all_are
from mbo.study.display import Display
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at

_ROWS = 8  # so that the summary fits on a screen
_MOST_POINTS = 5  # whose columns fit side by side in the table of an equilibrium
_MOST_MODES = 3  # whose variances that table lists, so that it too fits on a screen


def steady_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield the heading and the table of the steady state that suit the study."""
    study = next(iter(results.values())).study
    judge = judge_of_stability(results)
    if study.is_closed or (judge and is_unstable(judge.everywhere("status"), study).all()):
        return
    if not is_only_per_area(study, results) and tabulated_stages(study, list(results)):
        table = _ensemble if study.ensemble else _equilibrium if study.is_in_equilibrium else _currents
        yield from table(results, study)


def _ensemble(results: Mapping[str, Result], study: Study) -> Iterator[str]:
    """Yield the averages over an ensemble, of the first quantity and the first bath."""
    if not (columns := averaged_columns(results)[:3]):
        return
    first, shape = columns[0], study.shape[:-1]
    rows = [[*names_of_points(study)[:-1], "mean", "standard error", "geometric mean", "realisations"]]
    for point in some_points(shape, 2 * _ROWS):
        index = (*point, 0)
        values = [group.read(point_at(index), study.display).flat[0] for group in columns]
        count = replace(first, average="count").read(point_at(index), Display()).flat[0]
        rows.append(
            [*values_of_point(study, index)[:-1], *map("{:.{}e}".format, values, (5, 1, 5)), f"{count:.0f}"]
        )
    title = _title(first, first.titles[0].removesuffix("_mean"), study)
    if not study.is_in_equilibrium:
        unit = first.unit(study.display).label
        title = f"steady current out of {next(iter(study.baths))} ({unit}), by {first.result.layout.stage}"
    yield f"Over the ensemble, the {title}{where_all_are('steady.csv')}:"
    yield aligned(rows)


def _currents(results: Mapping[str, Result], study: Study) -> Iterator[str]:
    """Yield each bath's current by each method, and a remark if one lies below a method's floor."""
    terminals = [(number, name) for number, name in enumerate(study.baths) if not study.probes[number]]
    columns, baths = current_columns(results), terminals[: 2 * _ROWS]
    unit, shown = columns[0].unit(study.display), some_points(study.shape, _ROWS // len(baths))
    rows, floors = [[*names_of_points(study), "bath", *(group.result.layout.stage for group in columns)]], []
    for index in shown:
        currents = [group.read(point_at(index), study.display).ravel() for group in columns]
        for group, current in zip(columns, currents):
            if "current_floor" in group.result.layout.variables:
                floor = group.result.read("current_floor", point_at(index)).item() * unit.factor
                floors += [floor] * bool(np.abs(current[~study.probes]).min() < floor)
        rows += [
            [*values_of_point(study, index), bath, *(f"{current[number]:.8e}" for current in currents)]
            for number, bath in baths
        ]
    which = "each bath" if len(baths) == len(terminals) else f"the first {len(baths)} baths"
    which += " but the probes" * study.has_probes
    yield (
        f"{'Mean' if is_periodic(study) else 'Steady'} {'energy ' * study.has_loss}current out of {which} "
        f"({unit.label}){_left_out(study, len(shown), len(baths) < len(study.baths))}:"
    )
    yield aligned(rows)
    if floors:
        layouts = [group.result.layout for group in columns]
        methods = " and ".join(
            method_named(layout.stage).title for layout in layouts if "current_floor" in layout.variables
        )
        yield f"{methods[0].upper()}{methods[1:]} cannot tell a current below {max(floors):.0e} from 0."


def _equilibrium(results: Mapping[str, Result], study: Study) -> Iterator[str]:
    """Yield a table with a column for each point and a row for each quantity of the first modes."""
    shown, rows = some_points(study.shape, _MOST_POINTS), list[list[str]]()
    for group in steady_columns(results):
        values = concatenate(
            [group.read(point_at(index), study.display)[..., 0, :].reshape(-1, 1) for index in shown]
        )
        rows += [
            [_title(group, title, study), *(f"{value:.6g}" for value in row)]
            for title, row in zip(group.titles, values)
            if not title.startswith("variance") or int(title[len("variance_Q") :]) <= _MOST_MODES
        ]
    swept = [
        list(row) for row in zip(names_of_points(study), *(values_of_point(study, index) for index in shown))
    ]
    left_out = _left_out(study, len(shown), study.modes > _MOST_MODES)
    yield f"In equilibrium, so no heat flows. The steady state{left_out}:"
    yield aligned(swept + rows)


def _title(columns: Columns, title: str, study: Study) -> str:
    has_bath = "bath" in columns.result.layout.variables[columns.name].dims
    of_a_bath = f" of {next(iter(study.baths))}" * has_bath
    return title.replace("_", " ") + of_a_bath + _bracketed(study.suffix(columns.unit(study.display).label))


def some_points(shape: tuple[int, ...], most: int) -> list[tuple[int, ...]]:
    """Return the indices of at most `most` points that are spread evenly over a sweep of this shape."""
    positions = np.unique(np.linspace(0, prod(shape) - 1, max(1, most)).round().astype(int))
    return [tuple(map(int, np.unravel_index(position, shape))) for position in positions]


def _left_out(study: Study, points: int, is_cut: bool) -> str:
    """Return the words that say if a table leaves out points or rows, and where to find those."""
    where = f", at {counted(points, 'point')}" * (points < prod(study.shape))
    return where + where_all_are("steady.csv") * bool(where or is_cut)


def names_of_points(study: Study) -> list[str]:
    """Return the headings of the columns that identify a point of the sweep, with their units."""
    return [name + _bracketed(study.suffix(study.shown_unit(name).label)) for name in study.columns]


def values_of_point(study: Study, index: tuple[int, ...]) -> list[str]:
    """Return the cells that identify the point with this index, in the order of `names_of_points`."""
    positions = dict(zip(study.grids, index))
    return [study.shown_value(column, positions[dim]) for column, (dim, _) in study.columns.items()]


def _bracketed(suffix: str) -> str:
    return f" ({suffix.strip()})" if suffix else ""
