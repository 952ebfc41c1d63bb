"""Reads the key `derived`, and checks its names, dimensions and units against the stages that will run.

This needs only the layouts of the datasets, so a mistake is reported before anything is computed.
"""

from dataclasses import dataclass, replace
from math import pi, prod
from typing import Any

import numpy as np

from mbo.datasets.layout import RESERVED_DIMENSIONS, Layout
from mbo.numerics import arithmetic
from mbo.numerics.arithmetic import FUNCTIONS, Node, Number, Operation
from mbo.numerics.arrays import Array
from mbo.pipeline.catalogue import STAGES, layout_of, obstacle_to, runs_by_default, stage_named, with_upstream
from mbo.pipeline.lookup import Labels, find_variable, listed
from mbo.study.derived_form import CONSTANTS, REDUCTIONS, Derived, Inferred, flag_of, quantity_with
from mbo.study.formats.text import Unreadable, plain, shown, suggestion
from mbo.study.origin import Key
from mbo.study.reading.conversion import EXAMPLES, converted, quantity_of_unit
from mbo.study.reading.expressions import is_a_draw
from mbo.study.reading.formula_units import BOLTZMANN, HBAR, Measure, applied
from mbo.study.reading.keys.result_keys import DERIVED
from mbo.study.reading.sweep.dimensions import check_name
from mbo.study.reading.values import Reader
from mbo.study.study import Study
from mbo.study.units import QUANTITIES

_DEEPEST_PARAMETER = 20  # No study needs a longer chain of parameters, and each one deepens the recursion.


@dataclass(frozen=True)
class _Part:
    """A part of a formula: its resolved tree, its unit, its dimensions, and the stages that it reads."""

    node: Node
    measure: Measure
    dims: tuple[str, ...] = ()
    reads: tuple[str, ...] = ()


def read_derived(reader: Reader, study: Study, typed: Any) -> dict[str, Derived]:
    """Return a study's derived quantities by name, or raise a `StudyError` if one cannot be computed.

    Parameters
    ----------
    reader, study
        The reader that has read the rest of the study, and the study without its derived quantities.
    typed
        The value of the key `derived`.
    """
    if not isinstance(typed, dict):
        example = "fano: current_noise / steady_current"
        raise reader.error(("derived",), f"expected each quantity under its name, such as {example}.")
    quantities = _DerivedReader(reader, study, list(typed))
    for name, entry in typed.items():
        quantities.add(name, entry)
    return quantities.resolved


class _DerivedReader:
    """Reads the derived quantities in order, since each may use those before it."""

    def __init__(self, reader: Reader, study: Study, names: list[str]) -> None:
        self.reader, self.study, self.names, self.units = reader, study, names, study.units
        asked = [stage for stage in study.stages or () if stage != "derived"]
        running = with_upstream(asked or [name for name in STAGES if runs_by_default(name, study)], study)
        self.running = [stage for stage in running if not obstacle_to(stage, study)]
        self.resolved: dict[str, Derived] = {}
        self.parts: dict[str, _Part] = {}
        # The labels of each dimension and column met so far, with their attributes.
        self.coordinates = {
            column: (grid.points(), {"units": grid.unit or "1"})
            for column, (_, grid) in study.columns.items()
        }
        self._stage: str | None = None  # that the present entry asks for
        self._open: list[str] = []  # the parameters that are being written in
        self._nodes = 0

    def add(self, name: str, entry: Any) -> None:
        """Read one quantity, and add it to `resolved`."""
        reader, key = self.reader, ("derived", name)
        self._check_name(name, key)
        is_long = isinstance(entry, dict)
        options = reader.section(entry, key, DERIVED) if is_long else {"formula": entry}
        self._stage = reader.choice(options["stage"], (*key, "stage"), STAGES) if "stage" in options else None
        self._nodes = 0
        with reader.at((*key, "formula") if is_long else key):
            part = self._expression(options["formula"])
            text = arithmetic.written(part.node)
            self._parsed(text)  # with its parameters written in, it must still be short enough to read
        values = prod(len(self.coordinates[dim][0]) for dim in part.dims)
        kinds = [kind for kind in REDUCTIONS if kind in options]
        if len(kinds) > 1:
            raise reader.error(
                (*key, kinds[1]),
                f"{kinds[0]} is also given. Make a quantity for each, and use one in the next.",
            )
        along = {kind: self._dimension_or_column(options[kind], part, (*key, kind)) for kind in kinds}
        reduced = [self._dimension_of(axis) for kind, axis in along.items() if kind != "gradient"]
        part, select = self._selected(part, options.get("select", {}), reduced, (*key, "select"))
        for kind, axis in along.items():
            with reader.at((*key, kind)):
                part = self._reduced(part, kind, axis)
        self.parts[name] = replace(part, node=name)
        with reader.at(key):
            inferred = self._inferred(part, values)
        self.resolved[name] = Derived(formula=text, select=select or None, inferred=inferred, **along)

    def _check_name(self, name: str, key: Key) -> None:
        check_name(self.reader, name, key)
        dimensions = {dim for stage in self.running for dim in layout_of(stage, self.study).coordinates}
        for taken, what in (
            (self.study.columns, "swept"),
            (self.reader.parameters, "a parameter"),
            (RESERVED_DIMENSIONS | dimensions, "a dimension of the results"),
            ([flag_of(other) for other in self.names], "that of another quantity's flag"),
            (("pi", "status", *CONSTANTS), "reserved"),
        ):
            if name in taken:
                raise self.reader.error(key, f"this name is also {what}. Rename it, say to {name}_1.")

    def _inferred(self, part: _Part, values: int) -> Inferred:
        is_judged = "comparison" in self.running and set(part.reads) - {"model"}
        reads = {"model", *part.reads, *(["comparison"] if is_judged else [])}
        return Inferred(
            swept=[dim for dim in self.study.grids if dim in part.dims],
            dims=[dim.rstrip("_") for dim in part.dims if dim not in self.study.grids],
            unit=part.measure.unit(self.units),
            reads=[stage for stage in STAGES if stage in reads],
            values=values,
        )

    def _parsed(self, value: Any) -> Node:
        def is_a_name(word: str) -> bool:
            is_a_result = any(word in stage_named(stage).variables for stage in self.running)
            known = (*self.coordinates, *self.reader.parameters, *self.names, *FUNCTIONS, *CONSTANTS, "pi")
            return is_a_result or "." in word or word in known or word in RESERVED_DIMENSIONS

        if isinstance(value, bool) or not np.isscalar(value):
            raise Unreadable(f"expected an expression, but found {shown(value)}.")
        try:
            return arithmetic.parse(plain(str(value)), is_a_name)
        except arithmetic.Malformed as problem:
            raise Unreadable(f"{shown(value)} is not an expression: {problem}.") from None

    def _expression(self, value: Any) -> _Part:
        return self._part(self._parsed(value))

    def _part(self, node: Node) -> _Part:
        self._nodes += 1
        if self._nodes > arithmetic.MOST_NODES:
            raise Unreadable("with its parameters written in, this formula is too long. Split it up.")
        if isinstance(node, Number):
            return self._number(node)
        if isinstance(node, str):
            return self._name(node)
        return self._combined(node.name, *map(self._part, node.operands))

    def _combined(self, name: str, *parts: _Part) -> _Part:
        operation = Operation(name, tuple(part.node for part in parts))
        if name == "**":  # a parameter is as good a power as a number is
            operation = Operation(name, (parts[0].node, _without_marks(parts[1].node)))
        return _Part(
            operation,
            applied(operation, [part.measure for part in parts], self.units),
            tuple(dict.fromkeys(dim for part in parts for dim in part.dims)),
            tuple(stage for part in parts for stage in part.reads),
        )

    def _number(self, number: Number) -> _Part:
        if not np.isfinite(number.value):
            raise Unreadable("a number in this is too large to compute with. Check it.")
        if number.unit is None:
            return _Part(number, Measure(has_number=True))
        if self.units.natural:
            raise Unreadable(
                f"an operator is missing before {number.unit}, or it is a unit, which natural units do not "
                "take. Write * for a product."
            )
        usual = quantity_of_unit(number.unit, "energy", self.units.name)
        for quantity in [usual] if usual else EXAMPLES:
            try:
                value = float(converted(number.value, number.unit, quantity, self.units.name))
            except Unreadable:
                continue
            if not self._open and converted(0.0, number.unit, quantity, self.units.name):
                raise Unreadable(f"{number.unit} does not start at absolute zero. Use K in a formula.")
            return self._combined("*", _Part(Number(value), Measure()), self._name(f"unit.{quantity}"))
        raise Unreadable(f"{shown(number.unit)} is not a known unit. Correct it, or write * for a product.")

    def _name(self, name: str) -> _Part:
        """Resolve a name. The user's own names come before constants, and those before the results."""
        prefix, _, rest = name.rpartition(".")
        if rest in self.study.columns and prefix in ("", self.study.columns[rest][0]):
            dim = self.study.columns[rest][0]
            self._require_numbers(rest)
            return _Part(rest if rest == dim else f"{dim}.{rest}", self._measure_of(rest), (dim,))
        if name in self.reader.parameters:
            return self._parameter(name)
        if name in self.parts:
            return self.parts[name]
        if name == "pi":
            return self._number(Number(pi))
        if name in CONSTANTS:
            return _Part(name, {"hbar": HBAR, "k_B": BOLTZMANN}.get(name, Measure(adapts=True)))
        if prefix == "unit" and rest in QUANTITIES:
            return _Part(name, Measure.of(rest, self.units))
        if prefix and prefix not in STAGES:
            raise Unreadable(
                f"{shown(prefix)} is not a stage.{suggestion(prefix, STAGES)} See docs/datasets.md."
            )
        try:
            return self._result(rest, prefix or self._stage)
        except Unreadable:
            if name in self.names:
                raise Unreadable(
                    f"{name} is not defined yet. Define it above the quantity that uses it."
                ) from None
            raise

    def _parameter(self, name: str) -> _Part:
        """Write in a parameter. A bare number has the unit of the places where the model uses it."""
        value = self.reader.parameters[name]
        if is_a_draw(value):
            raise Unreadable(f"{name} is random, and the values drawn are not stored. Use a result instead.")
        if name in self._open or len(self._open) > _DEEPEST_PARAMETER:
            raise Unreadable(
                f"the parameter {name} depends on itself, or on too many others. Give it a value."
            )
        self.reader.parameters_used.add(name)
        self._open.append(name)
        part = self._expression(value)
        self._open.pop()
        places = {Measure.of(kind, self.units): kind for kind in self.reader.parameter_places.get(name, ())}
        if len(places) == 1 and part.measure.powers == Measure().powers and Measure() not in places:
            part = self._combined("*", part, self._name(f"unit.{places.popitem()[1]}"))
        return self._combined("*", part, self._name("unit.any")) if self.units.natural else part

    def _result(self, name: str, stage: str | None) -> _Part:
        """Resolve a variable of a stage, or one of its coordinates such as time."""
        for source in self.running:
            layout = layout_of(source, self.study)
            if (
                name in layout.coordinates
                and stage in (None, source)
                and not stage_named(source).first_point_only
            ):
                self._add_coordinates(layout, (name,))
                self._require_numbers(name)
                return _Part(f"{source}.{name}", self._measure_of(name), (name,), (source,))
        others = (*self.study.columns, *self.reader.parameters, *self.parts)
        layout, declared = find_variable(self.study, name, self.running, stage, others)
        if layout.variables[declared].quantity == "words":
            raise Unreadable(f"{name} holds words, and a formula needs numbers. Use another variable.")
        if stage_named(layout.stage).first_point_only and prod(self.study.shape) > 1:
            raise Unreadable(f"{name} is stored for the first point of the sweep only. Use another variable.")
        self._add_coordinates(layout, layout.dims(declared))
        measure = Measure.of(quantity_with(layout.unit(declared).label, self.units), self.units)
        return _Part(f"{layout.stage}.{declared}", measure, layout.dims(declared), (layout.stage,))

    def _add_coordinates(self, layout: Layout, dims: tuple[str, ...]) -> None:
        for dim in dims:
            if dim not in layout.coordinates:
                raise Unreadable(f"the length of {dim} is not known before the run. Use another variable.")
            known = self.coordinates.setdefault(dim, layout.coordinates[dim])
            if not np.array_equal(known[0], layout.coordinates[dim][0]):
                raise Unreadable(
                    f"{dim} has other values in the {layout.stage} stage than in a result used before. "
                    "Use only one of the two."
                )

    def _measure_of(self, axis: str) -> Measure:
        """Return the unit of a coordinate. In natural units one that has none may stand for anything."""
        quantity = quantity_with(self.coordinates[axis][1]["units"], self.units)
        is_unknown = self.units.natural and quantity == "number" and axis in self.study.columns
        return replace(Measure.of(quantity, self.units), adapts=is_unknown)

    def _require_numbers(self, axis: str) -> Array:
        if (labels := self.coordinates[axis][0]).dtype.kind == "U":
            raise Unreadable(f"{axis} has names, and this needs numbers. Use a name that has numbers.")
        return labels

    def _dimension_of(self, axis: str) -> str:
        return self.study.columns[axis][0] if axis in self.study.columns else axis

    def _dimension_or_column(self, name: Any, part: _Part, key: Key) -> str:
        if isinstance(name, str) and self._dimension_of(name.strip()) in part.dims:
            return name.strip()
        known = f"Its dimensions are {', '.join(part.dims)}." if part.dims else "It has none, so add a sweep."
        raise self.reader.error(
            key, f"{shown(name)} is no dimension of this formula.{suggestion(str(name), part.dims)} {known}"
        )

    def _selected(
        self, part: _Part, typed: Any, reduced: list[str], key: Key
    ) -> tuple[_Part, dict[str, Any]]:
        """Return what is left of a part, and the selections by dimension in the order in which they apply."""
        if not isinstance(typed, dict):
            raise self.reader.error(
                key, f"expected a mapping such as {{bath: left}}, but found {shown(typed)}."
            )

        def order(name: str) -> tuple[int, int]:
            """Put optima first, and among them first those that may depend on the others' dimensions."""
            value = typed[name]
            if self._is_an_optimum(name, value):
                return 0, -len(self.parts[value].dims)
            return (1 if name == f"{value}2" else 2), 0

        select: dict[str, Any] = {}
        for name in sorted(typed, key=order):
            value, place = typed[name], (*key, name)
            axis = self._dimension_or_column(name, part, place)
            dim = self._dimension_of(axis)
            if dim in select:
                raise self.reader.error(place, f"{dim} is already selected. Keep one selection.")
            rest = tuple(other for other in part.dims if other != dim)
            if self._is_an_optimum(axis, value):
                located, optimum = self.resolved[value].located, self.parts[value]
                if located is None or self._dimension_of(located) != dim:
                    raise self.reader.error(
                        place,
                        f"{value} is no optimum along {axis}. Define it with argmax: {axis}, or argmin.",
                    )
                dims, reads = tuple(dict.fromkeys(rest + optimum.dims)), part.reads + optimum.reads
                part, select[dim] = replace(part, dims=dims, reads=reads), value
            elif dim == f"{value}2" and value in rest:
                part, select[dim] = replace(part, dims=rest), value
            else:
                positions = Labels(self.reader, self.study, self.coordinates).positions(axis, value, place)
                labels = self.coordinates[dim][0][positions].tolist()
                if dim in reduced and (len(labels) > 1 or isinstance(value, list)):
                    select[dim] = labels
                elif len(labels) == len(listed(value)) == 1:
                    part, select[dim] = replace(part, dims=rest), labels[0]
                else:
                    raise self.reader.error(
                        place, f"this keeps several values. Select one, or reduce them, as with sum: {axis}."
                    )
        return part, select

    def _is_an_optimum(self, axis: str, value: Any) -> bool:
        """Tell whether a selected value names a derived quantity. A label of the same spelling wins."""
        labels = self.coordinates[axis][0].tolist() if axis in self.coordinates else []
        return isinstance(value, str) and value in self.resolved and value not in labels

    def _reduced(self, part: _Part, kind: str, axis: str) -> _Part:
        dim = self._dimension_of(axis)
        if dim not in part.dims:
            raise Unreadable(f"select has left only one value of {axis}. Remove it from select.")
        if kind == "gradient":
            labels = self._require_numbers(axis)
            if len(labels) < 2 or len(np.unique(labels)) < len(labels):
                raise Unreadable(
                    f"a gradient needs two values of {axis} or more, and each only once. Change them."
                )
            return replace(part, measure=part.measure.times(self._measure_of(axis), -1))
        if kind in ("argmax", "argmin"):
            self._require_numbers(axis)
            part = replace(part, measure=self._measure_of(axis))
        return replace(part, dims=tuple(other for other in part.dims if other != dim))


def _without_marks(node: Node) -> Node:
    """Return a tree without the factors that only mark a parameter of a natural study."""
    if not isinstance(node, Operation):
        return node
    if node.name == "*" and node.operands[1] == "unit.any":
        return _without_marks(node.operands[0])
    return Operation(node.name, tuple(map(_without_marks, node.operands)))
