"""Checks a study's `plots` against the variables that its stages will have.

This needs only the layouts of the datasets, so a mistake in a plot is reported before anything is computed.
"""

import re
from math import prod
from typing import Any

import numpy as np

from mbo.pipeline.catalogue import STAGES
from mbo.pipeline.lookup import find_variable, listed
from mbo.pipeline.plot_source import Source
from mbo.study.formats.text import Unreadable, folded, plain, shown, suggestion
from mbo.study.plot import VALUES, Level, Plot, ResultAxis
from mbo.study.reading.document import Key
from mbo.study.reading.keys.result_keys import PLOT
from mbo.study.reading.values import Reader
from mbo.study.study import Study
from mbo.study.sweep.entries import REALISATION

_NAME = re.compile(r"[^\W_][\w.+ -]{0,59}(?<! )")  # a name that is safe for a file
_CONSTANT = re.compile(r"[-+]?\.?\d")  # how a number begins, with or without a unit
_TIMES_AND_FREQUENCIES = ("time", "phase", "frequency")  # like a swept name, these are what curves run along
_MOST_CURVES = 40  # that a legend can tell apart
_MOST_IN_A_COLOUR_BAR = 500  # curves along one numeric dimension need no legend
_MOST_MAPS = 12  # that fit on a page
_MOST_QUANTITIES = 6  # that dashes can tell apart, and whose panels fit on a page
_MOST_VALUES = 5_000_000  # more are slow to draw, and outnumber the pixels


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
    if not isinstance(entries, dict) or "y" in (folded(key) for key in entries if np.isscalar(entries[key])):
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
    """Reads the entry of one plot, and turns its labels and values into positions in the datasets."""

    def __init__(self, reader: Reader, study: Study, stages: list[str], key: Key, value: Any) -> None:
        self.reader, self.study, self.running, self.key = reader, study, stages, key
        self.options = reader.section(value, key, PLOT)
        self.select = self._mapping("select", "{bath: left}")
        self.dims_key = "along" if "along" in self.options else "x"
        typed_dims = listed(self.options.get(self.dims_key, []))
        self.named = [str(name).strip() for name in (*typed_dims, *self.select)]
        self.drawn = self._drawn()
        if self.dims_key not in self.options:
            self.options["x"] = self._only_dimension()
        self.across = self._across()
        self.sources = self.drawn + self.across

    def plot(self) -> Plot:
        """Return the plot, with every option checked."""
        plot = Plot(self._panels(), self._dims(), title=self._text("title"))
        if self.across:
            plot.against = ResultAxis([self.across[0].quantity])
        self._read_select(plot)
        for name in listed(self.options.get("log", [])):
            for axis in (
                plot.dims if folded(name) == "x" and not self.across else self._axes(name, plot, "log")
            ):
                if isinstance(axis, ResultAxis):
                    axis.is_log = True
                else:
                    plot.log.append(axis)
        for name, value in self._mapping("labels", "{y: variance}").items():
            self._read_label(plot, name, self.reader.text(value, (*self.key, "labels", name)))
        for name, value in self._mapping("limits", "{y: [0, 2]}").items():
            self._read_limits(plot, name, value)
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

    def _source(self, name: str, option: str, stage: str | None = None) -> Source:
        with self.reader.at((*self.key, option)):
            layout, variable = find_variable(self.study, name, self.running, stage)
        return Source(self.reader, self.study, layout, variable, self.named)

    def _has(self, name: str, stage: str | None = None) -> bool:
        """Tell whether a variable exists in this stage or in any, whether or not that runs."""
        try:
            find_variable(self.study, name, STAGES, stage)
        except Unreadable:
            return False
        return True

    def _drawn(self) -> list[Source]:
        """Return the variables that `y` names, each from its stage."""
        entries = [entry for entry in listed(self.options["y"]) if not _is_constant(entry)]
        names = [self.reader.text(entry, (*self.key, "y")).strip() for entry in entries]
        if not 1 <= len(names) <= _MOST_QUANTITIES:
            raise self._error(
                "y", f"give a variable such as steady_current, or a list of up to {_MOST_QUANTITIES}."
            )
        stages = [
            self.reader.choice(stage, (*self.key, "stage"), STAGES)
            for stage in listed(self.options.get("stage", []))
        ]
        sources = []
        for name in dict.fromkeys(names):
            providers = [stage for stage in dict.fromkeys(stages) if self._has(name, stage)]
            found = [self._source(name, "y", stage) for stage in providers] or [self._source(name, "y")]
            if len(found) > 1:
                for source in found:
                    source.quantity.name += f"_{source.quantity.stage}"
            sources += found
        for stage in stages:
            if not any(source.quantity.stage == stage for source in sources):
                self._source(names[0], "stage", stage)  # This raises the error that names the right stages.
        if len(sources) > _MOST_QUANTITIES:
            raise self._error(
                "stage", f"a plot takes up to {_MOST_QUANTITIES} quantities. Name fewer stages."
            )
        return sources

    def _only_dimension(self) -> str:
        """Return the dimension for a plot that has no `x`, or refuse to guess among several."""
        sizes = {dim: size for source in self.drawn for dim, size in source.sizes.items()}
        sizes.pop(REALISATION, None)  # An ensemble is averaged.
        selected = {str(dim).strip(): len(listed(kept)) for dim, kept in self.select.items()}
        dims = [dim for dim, size in sizes.items() if selected.get(dim, size) > 1]
        likely = [dim for dim in dims if dim in (*self.study.columns, *_TIMES_AND_FREQUENCIES)] or dims
        if len(likely) == 1:
            return likely[0]
        if likely:
            advice = f"Add it, with one of {', '.join(likely)}."
        else:
            advice = "No dimension of y has several values, so add a sweep or select more."
        raise self.reader.error(self.key, f"the key x is missing. {advice}")

    def _across(self) -> list[Source]:
        """Return the result on the horizontal axis, or nothing if that shows a dimension."""
        if "along" not in self.options:
            return []
        if not isinstance(name := self.options.get("x"), str):
            raise self._error("x", "with along, give one variable, such as performance.")
        name = name.strip()
        if name in self.study.columns or any(name in source.dims for source in self.drawn):
            raise self._error(
                "along", f"x is the dimension {name}, so the curves run along it. Remove along."
            )
        stages = [source.quantity.stage for source in self.drawn if "stage" in self.options]
        source = self._source(name, "x", next((stage for stage in stages if self._has(name, stage)), None))
        if source.is_words:
            raise self._error("x", f"{name} is not a number. Use it as y.")
        return [source]

    def _panels(self) -> list[ResultAxis]:
        """Return a panel for each unit. A constant joins the variable before it, or else the first one."""
        panels: dict[str, ResultAxis] = {}
        for source in self.drawn:
            panels.setdefault(source.measure, ResultAxis([])).quantities.append(source.quantity)
        latest = self.drawn[0]
        for entry in listed(self.options["y"]):
            if not _is_constant(entry):
                latest = next(source for source in self.drawn if source.is_called(str(entry).strip()))
            elif latest.is_words:
                raise self._error("y", f"{latest.quantity.name} is not a number. Remove {shown(entry)}.")
            else:
                value = latest.in_shown_unit(VALUES, entry, (*self.key, "y"))
                panels[latest.measure].levels.append(Level(value, str(entry)))
        return list(panels.values())

    def _dims(self) -> list[str]:
        """Return the dimension along which the curves run, or the two of a map."""
        key, typed = (*self.key, self.dims_key), listed(self.options[self.dims_key])
        dims = [self._dimension(name, self.across or self.drawn, key) for name in typed]
        if self.across and len(dims) != 1:
            raise self._error("along", "give one dimension, such as a swept name.")
        if not 1 <= len(set(dims)) == len(dims) <= 2:
            raise self._error("x", "give one dimension for curves, or two different ones for a colour map.")
        if len(dims) == 2 and max(len(self.drawn), len(listed(self.options["y"]))) > 1:
            raise self._error(
                "y", "a colour map shows one quantity. Give each a plot of its own, or give one x."
            )
        self._dimension(dims[0], self.drawn, key)
        return dims

    def _dimension(self, name: Any, sources: list[Source], key: Key) -> str:
        """Return the name of a dimension that at least one of these variables has."""
        dims = list(dict.fromkeys(dim for source in sources for dim in source.dims))
        if isinstance(name, str) and name.strip() in dims:
            return name.strip()
        names = " or ".join(source.quantity.name for source in sources)
        advice = f"The dimensions are {', '.join(dims)}." if dims else "There are none, so add a sweep."
        if key[-1] == "x" and dims and self._has(str(name).strip()):
            advice += (
                f" To plot against this result, name the one that the curve follows, as in along: {dims[0]}."
            )
        raise self.reader.error(
            key, f"{shown(name)} is no dimension of {names}.{suggestion(str(name), dims)} {advice}"
        )

    def _read_select(self, plot: Plot) -> None:
        """Apply each selection to the variables that have its dimension, and average over an ensemble."""
        for name, value in self.select.items():
            key = (*self.key, "select", name)
            dim = self._dimension(name, self.sources, key)
            for source in (source for source in self.sources if dim in source.dims):
                if dim.endswith("2") and value == dim[:-1] and value in source.dims and dim not in plot.dims:
                    source.quantity.diagonal[dim] = value
                else:
                    source.quantity.select[dim] = source.labels.positions(dim, value, key)
        for source in self.sources:
            if self.study.ensemble is not None and REALISATION in set(source.dims) - set(self.named):
                if source.is_words:
                    raise self._error(
                        "y", f"{source.quantity.name} has no mean. Put {REALISATION} in x, or select one."
                    )
                source.quantity.averaged = True

    def _axes(self, name: Any, plot: Plot, section: str) -> list[ResultAxis | str]:
        """Return the axes that the user's name means. A dimension's axis goes by its name."""
        axes: dict[str, list[ResultAxis | str]] = {"x": [plot.against or plot.dims[0]], "y": [*plot.panels]}
        if plot.against:
            axes[plot.against.quantities[0].name] = [plot.against]
        for panel in plot.panels:
            axes |= {
                alias: [panel]
                for quantity in panel.quantities
                for alias in (quantity.name, quantity.variable)
            }
        axes |= {} if plot.against else {dim: [dim] for dim in plot.dims}
        known = ", ".join(axes)
        axes = {"colour": axes["y"], "color": axes["y"]} | axes
        if (found := axes.get(str(name).strip())) is None:
            raise self._error(section, f"{shown(name)} is no axis of this plot. Use one of {known}.")
        if len(found) > 1 and section != "log":
            names = " or ".join(panel.quantities[0].name for panel in plot.panels)
            raise self._error(
                section, f"the units differ, so y has {len(found)} panels. In its place, use {names}."
            )
        return found

    def _read_label(self, plot: Plot, name: str, text: str) -> None:
        """Give a label to a line in the legend if the name is of one, and otherwise to an axis."""
        for panel in plot.panels:
            for level in panel.levels:
                if level.label == str(name):
                    level.label = text
                    return
            for quantity in panel.quantities:
                if quantity.name == name and len(panel.quantities) > 1:
                    quantity.label = text
                    return
        (axis,) = self._axes(name, plot, "labels")
        if isinstance(axis, ResultAxis):
            axis.label = text
        else:
            plot.labels[axis] = text

    def _read_limits(self, plot: Plot, name: str, value: Any) -> None:
        """Set the two ends of an axis in the unit that is shown, with None for an open end."""
        key, (axis,) = (*self.key, "limits", name), self._axes(name, plot, "limits")
        if not isinstance(value, list) or len(value) != 2:
            raise self.reader.error(key, "expected [lowest, highest], where null leaves an end to the data.")
        if isinstance(axis, ResultAxis):
            source = next(source for source in self.sources if source.quantity is axis.quantities[0])
            ends = axis.limits = [
                None if end is None else source.in_shown_unit(VALUES, end, key) for end in value
            ]
            is_log = axis.is_log
        else:
            source = next(source for source in self.sources if axis in source.dims)
            ends = plot.limits[axis] = [
                None if end is None else source.in_shown_unit(axis, end, key) for end in value
            ]
            is_log = axis in plot.log
        if ends[0] is not None and ends[0] == ends[1]:
            raise self.reader.error(key, "the two ends are the same. Give a range.")
        if is_log and any(end is not None and end <= 0 for end in ends):
            raise self.reader.error(
                key, "a log axis cannot reach 0. Give ends above 0, or remove it from log."
            )

    def _check_log(self, plot: Plot) -> None:
        for source in self.sources:
            for dim in set(plot.log) & set(source.coordinates) & set(source.dims):
                labels = source.coordinates[dim][0][source.quantity.select.get(dim, slice(None))]
                if labels.dtype.kind == "U" or labels.min() < 0 or labels.max() == 0:
                    raise self._error("log", f"{dim} is not a positive number. Remove it from log.")

    def _check_size(self, plot: Plot) -> None:
        """Refuse a plot with nothing along x, or with more curves, maps or values than can be drawn."""
        is_map, in_the_legend = len(plot.dims) == 2, 0
        every_size = {dim: size for source in self.sources for dim, size in source.sizes.items()}
        for source in self.drawn:
            sizes = (self.across[0].sizes if self.across else {}) | source.sizes
            for dim in plot.dims:
                if sizes.get(dim) == 1 and (is_map or dim in source.quantity.select):
                    raise self._error(
                        self.dims_key,
                        f"{dim} has only one value here. Choose another, or select more of it.",
                    )
            family = {dim: size for dim, size in sizes.items() if dim not in plot.dims and size > 1}
            if REALISATION not in self.named and self.study.ensemble is not None:
                family.pop(REALISATION, None)
            count, most = prod(family.values()), _MOST_MAPS if is_map else _MOST_IN_A_COLOUR_BAR
            has_a_bar = len(family) == 1 and all(other.is_numeric(*family) for other in self.sources)
            if not is_map and not has_a_bar:
                in_the_legend += count
                count, most = in_the_legend, _MOST_CURVES
            if count > most:
                raise self._error(
                    "select",
                    f"this would draw {count:,} {'maps' if is_map else 'curves'}, and {most} can be read. "
                    f"Select values of {' or '.join(family or set(every_size) - set(plot.dims))}.",
                )
        if (count := prod(every_size.values())) > _MOST_VALUES:
            raise self._error(
                "select", f"{count:,} values are over the limit of {_MOST_VALUES:,}. Select fewer."
            )


def _is_constant(entry: Any) -> bool:
    """Tell whether an entry of `y` is a number, with or without a unit."""
    return bool(_CONSTANT.match(plain(str(entry))))
