"""A derived quantity of a resolved study, and the names that its formula may hold.

A resolved formula is computed in the solvers' units, in which ħ = k_B = 1. Its parameters have been written
in, and each name in it is one of these:

- a swept name, or a column of a table of cases such as "case.k";
- an earlier derived quantity;
- a variable or a coordinate of a stage, such as "landauer.steady_current" or "eom.time";
- one of the study's units, such as "unit.temperature", or one of the `CONSTANTS`.
"""

from dataclasses import dataclass
from typing import Any

from mbo.study.form import Form
from mbo.study.units import QUANTITIES, Unit, Units

REDUCTIONS = ("max", "min", "argmax", "argmin", "sum", "mean", "gradient")
# What a derived value rests on. Its flag is a position in this list.
FLAGS = ("ok", "unconfirmed", "unstable or missing", "at the edge")
# These are 1 in the solvers' units. The last marks a parameter of a natural study, which may have any unit.
CONSTANTS = ("hbar", "k_B", "unit.any")


def flag_of(name: str) -> str:
    """Return the name of the variable that flags the doubtful values of a derived quantity."""
    return f"{name}_flag"


def quantity_with(label: str | None, units: Units) -> str:
    """Return the quantity that is stored in the unit with this label, or "number" if none is."""
    return next((quantity for quantity in QUANTITIES if units[quantity].label == label), "number")


@dataclass(frozen=True)
class Inferred(Form):
    """The facts that mbo infers about a derived quantity. They are inferred anew whenever a study is read."""

    swept: list[str]
    """The dimensions of the sweep that it has."""
    dims: list[str]
    """Its other dimensions."""
    unit: Unit
    """The unit in which it is stored."""
    reads: list[str]
    """The stages that its values and its flag come from."""
    values: int
    """The number of values that its formula gives, before any are selected or reduced."""


@dataclass(frozen=True, kw_only=True)
class Derived(Form):
    """A formula, from which values are first selected, and which is then reduced along one dimension."""

    formula: str
    """An expression in results, swept names and earlier derived quantities."""
    select: dict[str, Any] | None = None
    """The choice along each dimension: one or more labels, an argmax or argmin, or a matrix's first index."""
    max: str | None = None
    """The dimension along which the largest value is taken."""
    min: str | None = None
    """The dimension along which the smallest value is taken."""
    argmax: str | None = None
    """The dimension whose value at the maximum is wanted."""
    argmin: str | None = None
    """The dimension whose value at the minimum is wanted."""
    sum: str | None = None
    """The dimension along which the values are added."""
    mean: str | None = None
    """The dimension along which the values are averaged, with equal weights."""
    gradient: str | None = None
    """The dimension along which the derivative is taken."""
    inferred: Inferred
    """Its dimensions, its unit and its sources."""

    @property
    def reduction(self) -> tuple[str, str] | None:
        """The one of `REDUCTIONS` that applies, with its dimension or column, or None."""
        return next(((kind, along) for kind in REDUCTIONS if (along := getattr(self, kind))), None)

    @property
    def located(self) -> str | None:
        """The dimension or column along which this quantity locates an optimum, if it does."""
        return self.argmax or self.argmin
