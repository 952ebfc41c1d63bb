"""The dataset `derived`: the quantities that a study defines by formulas in its other results.

It is computed over the whole sweep at once, since a maximum or a gradient joins many points. Beside its
value, each number carries its *doubts*, which are bits that say what it rests on. They pass through every
step, and become the variable NAME_flag.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import Pair, natural_size
from mbo.datasets.status import OK, STATUS
from mbo.datasets.variables import Variable, Variables, amended
from mbo.datasets.verdicts import CONFIRMED
from mbo.numerics.arithmetic import evaluate, names_of, parsed
from mbo.numerics.arrays import Array
from mbo.study.derived_form import CONSTANTS, FLAGS, Derived, flag_of, quantity_with
from mbo.study.study import Study
from mbo.study.sweep.entries import REALISATION
from mbo.study.sweep.regions import Shape

if TYPE_CHECKING:
    from xarray import Variable as Named

# The bits of the doubts. Where several are set, the flag is that of the first of `_GRAVEST_FIRST`.
_UNCONFIRMED, _MISSING, _EDGE = 1, 2, 4
_GRAVEST_FIRST = {_MISSING: "unstable or missing", _UNCONFIRMED: "unconfirmed", _EDGE: "at the edge"}
_CONTINUOUS = ("time", "checked_time", "frequency")  # besides the sweep, these have a range that can widen
_COPIES = 10  # of a formula's values, which its operands, doubts and intermediate results take


def _named(dims: Any, values: Any) -> "Named":
    """Return an array with named axes, which broadcasts against others by those names."""
    from xarray import Variable  # it is slow to import, and `mbo check` needs none

    return Variable(dims, values)


@dataclass(frozen=True)
class _Values:
    """Numbers in the solvers' units, and their doubts, with the same named axes."""

    numbers: "Named"
    doubts: "Named"

    @classmethod
    def of(cls, numbers: "Named", doubts: Any = 0) -> "_Values":
        """Return the values with every number that is not finite set to NaN, and marked as missing."""
        is_missing = ~np.isfinite(numbers.values)
        numbers = _named(numbers.dims, np.where(is_missing, np.nan, numbers.values))
        doubts = _named(numbers.dims, is_missing * np.uint8(_MISSING)) | doubts
        return cls(numbers, doubts.transpose(*numbers.dims).astype(np.uint8))

    def at(self, dim: str, positions: Any) -> "_Values":
        """Return the values at positions along a dimension. Positions with named axes go point by point."""
        return _Values(self.numbers.isel({dim: positions}), self.doubts.isel({dim: positions}))


class _Calculation:
    """Computes a study's derived quantities in order, and keeps them for those that follow."""

    def __init__(self, study: Study, results: Upstream) -> None:
        self.study, self.results = study, results
        self.done: dict[str, _Values] = {}
        self.optima: dict[str, Named] = {}  # the positions that each argmax or argmin has found
        self.edges: dict[str, Named] = {}  # where each optimum lies at an end of its own dimension

    def add(self, name: str, derived: Derived) -> None:
        """Compute one quantity."""
        values = self._formula(derived)
        kept: dict[str, Array] = {}
        for dim, choice in (derived.select or {}).items():
            labels = self._coordinate(dim, derived)[0].tolist()
            if isinstance(choice, list):
                kept[dim] = np.array([labels.index(label) for label in choice])
            elif choice in labels:
                values = values.at(dim, labels.index(choice))
            elif choice in self.optima:
                values, optimum = values.at(dim, self.optima[choice]), self.done[choice]
                values = _Values.of(values.numbers + 0 * optimum.numbers, values.doubts | optimum.doubts)
            else:  # the diagonal of a matrix
                values = values.at(dim, _named(choice, np.arange(len(labels))))
        if derived.reduction:
            values = self._reduced(name, values, derived, kept)
        self.done[name] = values

    def _formula(self, derived: Derived) -> _Values:
        tree = parsed(derived.formula)
        operands = {name: self._operand(name, derived) for name in sorted(names_of(tree))}
        doubts = reduce(or_, (operand.doubts for operand in operands.values()), _named((), np.uint8(0)))
        arrays = {name: operand.numbers.set_dims(doubts.dims).values for name, operand in operands.items()}
        return _Values.of(_named(doubts.dims, evaluate(tree, arrays)), doubts)

    def _operand(self, name: str, derived: Derived) -> _Values:
        study, (prefix, _, rest) = self.study, name.rpartition(".")
        if name in self.done:
            return self.done[name]
        if rest in study.columns and prefix in ("", study.columns[rest][0]):
            labels, factor = self._coordinate(rest, derived)
            return _Values.of(_named(study.columns[rest][0], labels / factor))
        if name in CONSTANTS or prefix == "unit":
            return _Values.of(_named((), 1.0 if name in CONSTANTS else 1 / study.units[rest].factor))
        if rest not in self.results[prefix].layout.variables:
            labels, factor = self._coordinate(rest, derived)
            return _Values.of(_named(rest, labels / factor))
        numbers = _read(self.results[prefix], rest) / self.results[prefix].layout.unit(rest).factor
        doubts = self._doubts_of(prefix)
        for dim in set(doubts.dims) - set(numbers.dims):  # one value serves all these points
            doubts = doubts.reduce(np.bitwise_and.reduce, [dim])
        return _Values.of(numbers, doubts)

    def _doubts_of(self, stage: str) -> "Named":
        """Return the doubts on each point of a stage. Methods that were not compared are unconfirmed."""
        with_status = stage if "status" in self.results[stage].layout.variables else "model"
        has_result = _read(self.results[with_status], "status") == OK
        is_confirmed: Any = stage == "model"
        if not is_confirmed and (comparison := self.results.get("comparison")):
            is_confirmed = _read(comparison, "verdict") == CONFIRMED
        return (1 - has_result) * _MISSING | (1 - is_confirmed) * _UNCONFIRMED

    def _coordinate(self, axis: str, derived: Derived) -> tuple[Array, float]:
        """Return the labels of a dimension or a column as they are stored, and the factor of their unit."""
        if axis in self.study.columns:
            grid = self.study.columns[axis][1]
            labels, unit = grid.points(), grid.unit
        else:
            layouts = (self.results[stage].layout for stage in derived.inferred.reads)
            labels, attributes = next(each.coordinates[axis] for each in layouts if axis in each.coordinates)
            unit = attributes["units"]
        return labels, self.study.units[quantity_with(unit, self.study.units)].factor

    def _reduced(self, name: str, values: _Values, derived: Derived, kept: dict[str, Array]) -> _Values:
        """Apply a quantity's reduction to the positions that were `kept`, in the order of their labels."""
        assert derived.reduction
        kind, axis = derived.reduction
        dim = self.study.columns[axis][0] if axis in self.study.columns else axis
        labels, factor = self._coordinate(axis, derived)
        positions = kept.get(dim, np.arange(len(labels)))
        positions = positions[np.argsort(labels[positions], kind="stable")]
        values = values.at(dim, positions)
        if kind == "gradient":
            return _gradient(values, dim, labels[positions] / factor).at(dim, np.argsort(positions))
        doubts = values.doubts.reduce(np.bitwise_or.reduce, dim)
        if kind in ("sum", "mean"):  # a missing term makes it NaN, since the others alone would be biased
            return _Values.of(getattr(values.numbers, kind)(dim, skipna=False), doubts)

        # Any doubtful point could hide the optimum. An edge in another dimension matters only at the best.
        ranked = (values.numbers if kind.endswith("max") else -values.numbers).fillna(-np.inf)
        best = ranked.reduce(np.argmax, dim)
        optimum = values.at(dim, best)
        doubts = (doubts & (_UNCONFIRMED | _MISSING)) | optimum.doubts
        place = _named(best.dims, labels[positions[best.values]])
        if _has_a_range(axis, self.study):
            is_at_an_end = (place == labels[positions[0]]) | (place == labels[positions[-1]])
            self.edges[name] = is_at_an_end & optimum.numbers.notnull()
            doubts = doubts | self.edges[name] * _EDGE
        if not derived.located:
            return _Values.of(optimum.numbers, doubts)
        self.optima[name] = _named(best.dims, positions[best.values])
        return _Values.of(place / factor + 0 * optimum.numbers, doubts)


def _read(result: Result, name: str) -> "Named":
    """Return a variable over the whole sweep, with only the dimensions that it has."""
    lacking = tuple(axis for axis, has in enumerate(result.layout.swept(name)) if not has)
    return _named(result.layout.dims(name), result.everywhere(name).squeeze(lacking))


def _has_a_range(axis: str, study: Study) -> bool:
    """Tell whether an optimum could lie beyond the ends of an axis, as it cannot among baths or cases."""
    if axis not in study.columns:
        return axis in _CONTINUOUS
    grid = study.columns[axis][1]
    return not (grid.table or grid.points().dtype.kind == "U" or (study.ensemble and axis == REALISATION))


def _gradient(values: _Values, dim: str, ascending: Array) -> _Values:
    """Return the slope of the parabola through each point and its neighbours, with all their doubts."""
    count, numbers = len(ascending), values.numbers
    width = min(count, 3)
    slopes = np.gradient(
        numbers.values, ascending, axis=numbers.dims.index(dim), edge_order=2 if count > 2 else 1
    )
    first = np.clip(np.arange(count) - 1, 0, count - width)
    doubts = reduce(or_, (values.doubts.isel({dim: first + step}) for step in range(width)))
    # On an even grid the middle point has no weight, and would get a slope even if it had no value.
    return _Values.of(_named(numbers.dims, slopes) + 0 * numbers, doubts)


def _calculated(study: Study, results: Upstream) -> _Calculation:
    calculation = _Calculation(study, results)
    for name, derived in (study.derived or {}).items():
        calculation.add(name, derived)
    return calculation


def _compute(inputs: Inputs) -> dict[str, Array]:
    study, arrays = inputs.study, {}
    for name, values in _calculated(study, inputs.results).done.items():
        assert study.derived
        own = {str(dim).rstrip("_"): dim for dim in values.numbers.dims if dim not in study.grids}
        dims = (*study.grids, *(own[dim] for dim in study.derived[name].inferred.dims))
        doubts = values.doubts.set_dims(dims).values
        arrays[name] = values.numbers.set_dims(dims).values
        arrays[flag_of(name)] = np.select(
            [doubts & bit > 0 for bit in _GRAVEST_FIRST], list(map(FLAGS.index, _GRAVEST_FIRST.values()))
        )
    return arrays | {"status": _status(inputs)}


def _swept_names(study: Study) -> set[str]:
    return {name for derived in (study.derived or {}).values() for name in derived.inferred.swept}


def _status(inputs: Inputs) -> Array:
    """Return why a point has no result in the stages that are read.

    Along a swept name that no quantity keeps, it is ok if any point is. The flags tell of the others.
    """
    stages = (stage for stage in inputs.results if inputs.has(stage, "status"))
    status = reduce(np.maximum, (inputs.results[stage].everywhere("status") for stage in stages))
    kept = _swept_names(inputs.study)
    reduced = tuple(axis for axis, name in enumerate(inputs.study.grids) if name not in kept)
    return np.asarray(status.min(axis=reduced, keepdims=True))


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    """Yield a note on each optimum at an edge, and on each reduction that has met points with no value."""
    study = result.study
    # A flag shows only the gravest doubt, which may hide an edge. So the doubts are worked out again.
    calculation = _calculated(study, upstream)
    for name, values in calculation.done.items():
        assert study.derived
        if not (reduction := study.derived[name].reduction):
            continue
        kind, axis = reduction
        if name in calculation.edges:
            for place in _places(calculation.edges[name], study):
                yield (
                    f"The {kind[-3:]}imum for {name} lies at the edge of the swept range{place}, "
                    f"so the true one may lie beyond. Widen the range of {axis}."
                )
        for place in _places(values.doubts & _MISSING > 0, study):
            effect = "leaves them out" if kind.endswith(("max", "min")) else "is NaN there"
            yield (
                f"{name} meets points that are unstable or have no value{place}. The {kind} along {axis} "
                f"{effect}: see {flag_of(name)}."
            )


def _places(flags: "Named", study: Study) -> Iterator[str]:
    """Yield words for the first flagged value and the number of others, unless none is flagged."""
    if count := int(flags.values.sum()):
        first = dict(zip(flags.dims, np.unravel_index(flags.values.argmax(), flags.shape)))
        place = study.describe([int(first.get(dim, 0)) for dim in study.grids], set(map(str, flags.dims)))
        yield place + f" (and for {count - 1:,} more of its values)" * (count > 1)


def _as_its_quantity(quantity: str, pair: Pair) -> float:
    return natural_size(replace(pair, quantity=quantity))


def _variables(study: Study) -> Variables:
    variables = {}
    meanings = ", ".join(f"{number} {words}" for number, words in enumerate(FLAGS))
    for name, derived in (study.derived or {}).items():
        inferred = derived.inferred
        shared: dict[str, Any] = {
            "swept": lambda study, names=inferred.swept: set(names),
            "may_be_nan": True,
        }
        variables[name] = Variable(
            tuple(inferred.dims),
            "number",
            name.replace("_", " "),
            scale=partial(_as_its_quantity, quantity_with(inferred.unit.label, study.units)),
            unit=inferred.unit,
            flagged_by=flag_of(name),
            **shared,
        )
        variables[flag_of(name)] = Variable(
            tuple(inferred.dims), "number", f"what {name} rests on: {meanings}", **shared
        )
    return variables and variables | amended(STATUS, swept=_swept_names)


def _cost(size: Size, block: Shape) -> Cost:
    values = sum(derived.inferred.values for derived in (size.study.derived or {}).values())
    return Cost(2e-7 * values, 8 * _COPIES * values)


def _reads(study: Study) -> list[str]:
    stages = (stage for derived in (study.derived or {}).values() for stage in derived.inferred.reads)
    return [stage for stage in dict.fromkeys(stages) if stage != "model"]


STAGE = Stage(
    reads=("model",),
    optional_reads=_reads,
    keys=("derived",),
    variables={},
    variables_of=_variables,
    cost=_cost,
    compute=_compute,
    notes=_notes,
    obstacle=lambda study: None if study.derived else "the study defines no quantities. Add the key derived.",
    needs_a_model=False,
    whole_sweep=True,
    large_matrices=False,
)
