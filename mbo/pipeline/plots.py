"""Checks a study's `plots` against the variables that its stages will have.

This needs only the layouts of the datasets, so a mistake in a plot is reported before anything is computed.
"""

import re
from difflib import get_close_matches
from math import prod
from typing import Any

import numpy as np

from mbo.datasets.layout import Layout
from mbo.datasets.variables import is_static
from mbo.pipeline.catalogue import STAGES, layout_of, obstacle_to, stage_named
from mbo.study.formats.text import NUMBER, folded, plain, shown, suggestion
from mbo.study.plot import VALUES, Plot
from mbo.study.reading.conversion import EXAMPLES
from mbo.study.reading.document import Key
from mbo.study.reading.values import Reader, Role
from mbo.study.study import Study
from mbo.study.sweep.entries import REALISATION
from mbo.study.units import QUANTITIES, Unit

# If several stages have a variable, it is drawn from the first of these. Any other stage comes after them.
_PREFERRED = ("landauer", "eom", "dif", "fourier", "response")
_OPTIONS = ("stage", "select", "log", "labels", "limits", "title")
_NAME = re.compile(r"[^\W_][\w.+ -]{0,59}(?<! )")  # a name that is safe for a file
_MOST_CURVES = 40  # that a legend can tell apart
_MOST_IN_A_COLOUR_BAR = 500  # curves along one numeric dimension need no legend
_MOST_MAPS = 12  # that fit on a page
_MOST_VALUES = 5_000_000  # more are slow to draw, and outnumber the pixels
_LABEL_TOLERANCE = 1e-5  # relative, so that a label typed with the six digits of our messages matches
_LABEL_ROUNDING = 1e-12  # of the largest label, so that 0 matches a label that is 0 but for rounding


def resolve_plots(study: Study, stages: list[str]) -> dict[str, Plot]:
    """Return the study's own plots by name, or raise a `StudyError` if one cannot be drawn.

    Parameters
    ----------
    study
        The study, whose `plots` are still as the user wrote them.
    stages
        The stages that will run, and so can be drawn from.
    """
    reader, entries = Reader(study.document, study.units.name, {}), study.plots
    if entries is None:
        return {}
    if not isinstance(entries, dict) or {"x", "y"} <= {
        folded(key) for key, entry in entries.items() if np.isscalar(entry)
    }:
        raise reader.error(("plots",), "expected each plot under its name, such as flow: {y: heat, x: time}.")
    seen: dict[str, str] = {}
    for name in entries:
        if not _NAME.fullmatch(name):
            raise reader.error(
                ("plots", name), "this cannot name a file. Use up to 60 letters, digits, spaces and _ . + -."
            )
        if seen.setdefault(name.casefold(), name) != name:
            raise reader.error(
                ("plots", name), "another plot has this name in another letter case. Rename one."
            )
    return {
        name: _PlotReader(reader, study, stages, ("plots", name), entry).plot()
        for name, entry in entries.items()
    }


class _PlotReader:
    """Reads the entry of one plot, and turns its labels and values into positions in a dataset."""

    def __init__(self, reader: Reader, study: Study, stages: list[str], key: Key, value: Any) -> None:
        self.reader, self.study, self.key = reader, study, key
        self.options = reader.section(value, key, ("y", "x"), _OPTIONS)
        self.layout, self.variable = self._source(stages)
        self.y, self.dims = self.layout.stored(self.variable), self.layout.dims(self.variable)
        self.coordinates, self.columns = dict(self.layout.coordinates), dict[str, str]()
        select = self.options.get("select")
        # A column of a table of cases that the plot names stands in for the table's dimension.
        for name in map(str, [*_listed(self.options["x"]), *(select if isinstance(select, dict) else ())]):
            if name in self.layout.case_columns and (dim := self.layout.case_columns[name][0]) in self.dims:
                self.columns[dim], self.coordinates[name] = name, self.layout.case_columns[name][1:]
                self.dims = tuple(name if other == dim else other for other in self.dims)

    def plot(self) -> Plot:
        """Return the plot, with every option checked."""
        x = [self._dimension(name, (*self.key, "x")) for name in _listed(self.options["x"])]
        if not 1 <= len(set(x)) == len(x) <= 2:
            raise self._error("x", "give one dimension for curves, or two different ones for a colour map.")
        select = self._mapping("select", "{bath: left}")
        averaged = self.study.ensemble is not None and REALISATION in set(self.dims) - {*x, *select}
        if averaged and self.layout.variables[self.variable].quantity == "words":
            raise self._error("y", f"{self.y} has no mean. Put {REALISATION} in x, or select one.")
        plot = Plot(
            self.layout.stage, self.y, x, title=self._text("title"), columns=self.columns, averaged=averaged
        )
        for name, value in select.items():
            dim = self._dimension(name, (*self.key, "select", name))
            if dim.endswith("2") and value == dim[:-1] and value in self.dims and dim not in x:
                plot.diagonal[dim] = value
            else:
                plot.select[dim] = self._positions(dim, value, (*self.key, "select", name))
        for name in _listed(self.options.get("log", [])):
            plot.log.extend(x if folded(name) == "x" else [self._axis(name, x, "log")])
        for name, value in self._mapping("labels", "{y: variance}").items():
            plot.labels[self._axis(name, x, "labels")] = self.reader.text(value, (*self.key, "labels", name))
        for name, value in self._mapping("limits", "{y: [0, 2]}").items():
            axis = self._axis(name, x, "limits")
            plot.limits[axis] = self._limits(axis, value, axis in plot.log, (*self.key, "limits", name))
        self._check_log(plot)
        self._check_size(plot)
        return plot

    def _error(self, name: str, message: str) -> Exception:
        return self.reader.error((*self.key, name), message)

    def _text(self, name: str) -> str:
        return self.reader.text(self.options.get(name, ""), (*self.key, name))

    def _mapping(self, name: str, example: str) -> dict[str, Any]:
        if not isinstance(mapping := self.options.get(name, {}), dict):
            raise self._error(name, f"expected a mapping such as {example}, but found {shown(mapping)}.")
        return mapping

    def _source(self, running: list[str]) -> tuple[Layout, str]:
        """Return the layout of the stage that is drawn, and the variable's declared name."""
        y, ordered = self._text("y").strip(), list(dict.fromkeys([*_PREFERRED, *STAGES]))
        layouts = {
            stage: layout_of(stage, self.study) for stage in ordered if not obstacle_to(stage, self.study)
        }
        names = {
            stage: {alias: name for name in layout.variables for alias in (name, layout.stored(name))}
            for stage, layout in layouts.items()
        }
        providers = [stage for stage in layouts if y in names[stage]]
        if not providers:
            raise self._error(
                "y", self._why_there_is_no(y, {name for aliases in names.values() for name in aliases})
            )
        if "stage" in self.options:
            asked = self.reader.choice(self.options["stage"], (*self.key, "stage"), STAGES)
            if asked not in providers:
                raise self._error("stage", f"the {asked} stage has no {y}. Use {' or '.join(providers)}.")
            providers = [asked]
        if not (stage := next((candidate for candidate in providers if candidate in running), None)):
            raise self._error(
                "y", f"{y} is of the {providers[0]} stage, which does not run. Add it to stages."
            )
        return layouts[stage], names[stage][y]

    def _why_there_is_no(self, y: str, known: set[str]) -> str:
        """Return the reason why no stage of this study has the variable `y`, with advice."""
        for stage in STAGES:
            if variable := stage_named(stage).variables.get(y):
                if is_static in variable.conditions and not is_static(self.study):
                    return (
                        f"{y} belongs to a static model, and is left out under a drive. "
                        "Plot another variable."
                    )
                if obstacle := obstacle_to(stage, self.study):
                    return obstacle
                for dim, key in (("time", "times"), ("checked_time", "times"), ("frequency", "frequencies")):
                    if dim in variable.dims and getattr(self.study, key) is None:
                        steady = f", or use steady_{y}" * (f"steady_{y}" in known)
                        return f"{y} needs {key}. Add that key{steady}."
                return f"this study has no {y}. docs/datasets.md says which studies have it."
        containing = [name for name in known if y and y.casefold() in name]
        nearest = get_close_matches(y.casefold(), containing, cutoff=0) or get_close_matches(
            y.casefold(), known
        )
        advice = f" Did you mean {' or '.join(nearest)}?" if nearest else " docs/datasets.md lists them."
        return f"{shown(y)} is no variable of any stage.{advice}"

    def _dimension(self, name: Any, key: Key) -> str:
        if isinstance(name, str) and name.strip() in self.dims:
            return name.strip()
        listed = (
            f"Its dimensions are {', '.join(self.dims)}." if self.dims else "It has none, so add a sweep."
        )
        raise self.reader.error(
            key, f"{shown(name)} is no dimension of {self.y}.{suggestion(str(name), self.dims)} {listed}"
        )

    def _axis(self, name: Any, x: list[str], section: str) -> str:
        """Return the dimension that the user's name for an axis means, or `VALUES` for the variable."""
        axes = {self.y: VALUES, "colour": VALUES, "color": VALUES} | {dim: dim for dim in x}
        if (axis := ({"x": x[0], "y": VALUES} | axes).get(str(name).strip())) is None:
            raise self._error(
                section, f"{shown(name)} is no axis of this plot. Use y, x or {' or '.join(x)}."
            )
        return axis

    def _unit(self, axis: str) -> tuple[str, Unit]:
        """Return the quantity on an axis, and the unit in which it is shown."""
        label = self.layout.unit(self.variable).label
        if axis != VALUES:
            label = self.coordinates[axis][1]["units"] if axis in self.coordinates else "1"
        quantity = next((name for name in QUANTITIES if self.study.units[name].label == label), "number")
        if axis in self.study.columns:
            return quantity, self.study.shown_unit(axis)
        return quantity, self.study.display.of_variable(axis or self.y, label)

    def _number(self, axis: str, value: Any, key: Key) -> tuple[float, bool]:
        """Return a number and whether it named a unit, in which case it is now in the stored unit."""
        quantity = self._unit(axis)[0]
        if not isinstance(value, str) or NUMBER.fullmatch(plain(value)) or quantity not in EXAMPLES:
            return self.reader.number(value, key, Role(), False), False
        return self.reader.number(value, key, Role(quantity), False), True

    def _positions(self, dim: str, value: Any, key: Key) -> list[int]:
        """Return every position along a dimension whose label is among the selected values."""
        if dim not in self.coordinates:
            raise self.reader.error(
                key, f"{dim} has no labels to select by. Use it as x, or leave it for the curves."
            )
        if not (values := _listed(value)):
            raise self.reader.error(key, "this selects nothing. Give a value, or a list of them.")
        labels = self.coordinates[dim][0]  # a column of a table may repeat a value
        matches = (np.flatnonzero(labels == labels[self._position(dim, label, key)]) for label in values)
        return list(dict.fromkeys(np.concatenate(list(matches)).tolist()))

    def _position(self, dim: str, value: Any, key: Key) -> int:
        """Return the position of one label. A negative integer counts from the end, as in Python."""
        labels = self.coordinates[dim][0]
        if labels.dtype.kind == "U":
            if str(value) in (known := labels.tolist()):
                return int(known.index(str(value)))
            advice = suggestion(str(value), known) or f" Use one such as {', '.join(known[:6])}."
            raise self.reader.error(key, f"there is no {dim} {shown(value)}.{advice}")
        (number, has_a_unit), unit = self._number(dim, value, key), self._unit(dim)[1]
        if labels.dtype.kind == "i" and dim not in self.study.columns and -len(labels) <= number < 0:
            number = labels[int(number)]
        # A bare number is in the study's unit, like all others, or else in the one that the plot shows.
        for wanted in [number] if has_a_unit else [number, number / unit.factor]:
            nearest = int(np.abs(labels - wanted).argmin())
            allowed = _LABEL_TOLERANCE * abs(wanted) + _LABEL_ROUNDING * np.abs(labels).max()
            if abs(labels[nearest] - wanted) <= allowed:
                return nearest
        quoted = f"{labels[nearest] * unit.factor:.6g}{self.study.suffix(unit.label)}"
        raise self.reader.error(key, f"{dim} never has the value {shown(value)}. The nearest is {quoted}.")

    def _limits(self, axis: str, value: Any, is_log: bool, key: Key) -> list[float | None]:
        """Return the two ends of an axis in the unit that is shown, with None for an open end."""
        if not isinstance(value, list) or len(value) != 2:
            raise self.reader.error(key, "expected [lowest, highest], where null leaves an end to the data.")
        ends = [None if end is None else self._number(axis, end, key) for end in value]
        low, high = (end and end[0] * (self._unit(axis)[1].factor if end[1] else 1) for end in ends)
        if low is not None and low == high:
            raise self.reader.error(key, "the two ends are the same. Give a range.")
        if is_log and any(end is not None and end <= 0 for end in (low, high)):
            raise self.reader.error(
                key, "a log axis cannot reach 0. Give ends above 0, or remove it from log."
            )
        return [low, high]

    def _check_log(self, plot: Plot) -> None:
        for dim in set(plot.log) & set(self.coordinates):
            labels = self.coordinates[dim][0][plot.select.get(dim, slice(None))]
            if labels.dtype.kind == "U" or labels.min() < 0 or labels.max() == 0:
                raise self._error("log", f"{dim} is not a positive number. Remove it from log.")

    def _check_size(self, plot: Plot) -> None:
        """Refuse a plot with nothing along x, or with more curves, maps or values than can be drawn."""
        sizes = {
            dim: len(plot.select[dim]) if dim in plot.select else self._length(dim)
            for dim in self.dims
            if dim not in plot.diagonal
        }
        for dim in plot.x:
            if sizes[dim] == 1 and (len(plot.x) == 2 or dim in plot.select):
                raise self._error(
                    "x", f"{dim} has only one value here. Choose another x, or select more of it."
                )
        repeated = {dim: size for dim, size in sizes.items() if dim not in plot.x and size > 1}
        repeated = {dim: size for dim, size in repeated.items() if not (plot.averaged and dim == REALISATION)}
        has_a_bar = len(repeated) == 1 and all(self._is_numeric(dim) for dim in repeated)
        most = _MOST_MAPS if len(plot.x) == 2 else _MOST_IN_A_COLOUR_BAR if has_a_bar else _MOST_CURVES
        if (count := prod(repeated.values())) > most:
            raise self._error(
                "select",
                f"this would draw {count:,} {'maps' if len(plot.x) == 2 else 'curves'}, and {most} can be "
                f"read. Select values of {' or '.join(repeated)}.",
            )
        if (count := prod(sizes.values())) > _MOST_VALUES:
            raise self._error(
                "select", f"{count:,} values are over the limit of {_MOST_VALUES:,}. Select fewer."
            )

    def _length(self, dim: str) -> int:
        return len(self.coordinates[dim][0]) if dim in self.coordinates else self.layout.length(dim)

    def _is_numeric(self, dim: str) -> bool:
        return dim not in self.coordinates or self.coordinates[dim][0].dtype.kind != "U"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
