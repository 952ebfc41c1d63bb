"""Works out and checks the unit of a derived quantity's formula.

A unit is a product of powers of `_BASES`. Energy, time and temperature are kept apart, so that a result is
labelled W/K and not cm⁻¹. With ħ = k_B = 1 the three are powers of one energy, which is why coth(w / (2 T))
needs no constants.

In natural units a number has no unit that could be typed. There a number that stands alone, and any product
with a parameter in it, takes the unit of what it is added to.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.numerics.arithmetic import FUNCTIONS, Node, Number, Operation, evaluate, names_of
from mbo.study.formats.text import Unreadable, shown
from mbo.study.limits import HIGHEST_UNIT_POWER
from mbo.study.units import ATOMIC_MASS, LIGHT, PLANCK, QUANTITIES, Unit, Units

# A width is a length in the plane of an interface, which occurs only in results per area.
_BASES = ("energy", "time", "temperature", "mass", "length", "quartic", "width")
_POWERS = {
    "number": (0, 0, 0, 0, 0, 0, 0),
    "energy": (1, 0, 0, 0, 0, 0, 0),
    "rate": (1, 0, 0, 0, 0, 0, 0),
    "time": (0, 1, 0, 0, 0, 0, 0),
    "temperature": (0, 0, 1, 0, 0, 0, 0),
    "mass": (0, 0, 0, 1, 0, 0, 0),
    "length": (0, 0, 0, 0, 1, 0, 0),
    "quartic": (0, 0, 0, 0, 0, 1, 0),
    "entropy": (1, 0, -1, 0, 0, 0, 0),
    "inverse_energy": (-1, 0, 0, 0, 0, 0, 0),
    "inverse_temperature_squared": (0, 0, -2, 0, 0, 0, 0),
    "current": (1, -1, 0, 0, 0, 0, 0),
    "spectral_current": (0, -1, 0, 0, 0, 0, 0),
    "conductance": (1, -1, -1, 0, 0, 0, 0),
    "noise": (2, -1, 0, 0, 0, 0, 0),
    "third_cumulant": (3, -1, 0, 0, 0, 0, 0),
    "stiffness": (0, -2, 0, 1, 0, 0, 0),
    "flux": (1, -1, 0, 0, 0, 0, -2),
    "conductance_per_area": (1, -1, -1, 0, 0, 0, -2),
}
# In physical units, only the members of one of these groups are converted into each other in a sum.
_CONVERTIBLE = (("energy", "temperature"), ("number", "entropy"))
_METRE = Unit("m", 1e-10)  # The solvers measure an interface in Å, and results per area are in SI units.
_JOULE, _KILOGRAM = Unit("J", 100 * PLANCK * LIGHT), Unit("kg", ATOMIC_MASS)
_DIGITS = 9  # Powers are rounded to this many decimals, so that the cube of a cube root is whole.


@dataclass(frozen=True)
class Measure:
    """The unit of a part of a formula.

    Attributes
    ----------
    powers
        The power of each of `_BASES`.
    adapts
        If true, it takes the unit of what it is added to.
    has_number
        If true, a typed number is a factor of it. In natural units that number may cancel its unit.
    """

    powers: tuple[float, ...] = _POWERS["number"]
    adapts: bool = False
    has_number: bool = False

    @classmethod
    def of(cls, quantity: str, units: Units) -> "Measure":
        """Return the measure of one of `QUANTITIES`."""
        return cls() if units[quantity].label == "1" else cls(_POWERS[quantity])

    def times(self, other: "Measure", power: float = 1) -> "Measure":
        """Return the measure of the product with a power of another part."""
        powers = (round(mine + power * theirs, _DIGITS) for mine, theirs in zip(self.powers, other.powers))
        return Measure(tuple(powers), self.adapts or other.adapts, self.has_number or other.has_number)

    @property
    def reduced(self) -> tuple[float, ...]:
        """The power of energy when ħ = k_B = 1, followed by the powers of the bases that are no energies."""
        energy, time, temperature, *others = self.powers
        return (round(energy - time + temperature, _DIGITS), *others)

    def unit(self, units: Units) -> Unit:
        """Return the unit in which a value of this measure is stored."""
        for quantity in QUANTITIES:
            if _POWERS[quantity] == self.powers:
                return units[quantity]
        energy, time, temperature, mass, *_ = self.powers
        if units.natural:
            symbols = {"k_B": -temperature, "E": self.reduced[0], "hbar": time}
            return _product([(Unit(symbol, 1.0), power) for symbol, power in symbols.items()])
        bases = {base: _METRE if base == "width" else units[base] for base in _BASES}
        powers = dict(zip(_BASES, self.powers))
        if time and (energy or mass):  # cm⁻¹ and fs would make an unfamiliar mixture, so SI is used
            second = Unit("s", 1e-15 * units["time"].factor)
            bases |= {"energy": _JOULE, "time": second, "mass": _KILOGRAM}
            if energy == -time:  # J/s is written as W.
                bases["energy"], powers["time"] = units["current"], 0
        elif energy:  # A power of cm⁻¹ is written as one of cm.
            bases["energy"], powers["energy"] = units["inverse_energy"], -energy
        return _product([(bases[base], powers[base]) for base in _BASES])


HBAR, BOLTZMANN = Measure((1, 1, 0, 0, 0, 0, 0)), Measure(_POWERS["entropy"])


def _product(factors: list[tuple[Unit, float]]) -> Unit:
    """Return the product of powers of units, with a label such as W/K^2."""

    def raised(unit: Unit, power: float) -> str:
        label = unit.label if unit.label.isidentifier() else f"({unit.label})"
        return label if power == 1 else f"{label}^{power:g}"

    above = " ".join(raised(unit, power) for unit, power in factors if power > 0)
    below = "".join(f"/{raised(unit, -power)}" for unit, power in factors if power < 0)
    with np.errstate(all="ignore"):
        factor = float(np.prod([np.float64(unit.factor) ** power for unit, power in factors]))
    if not 0 < factor < np.inf:
        raise Unreadable("the unit of this is too high a power to compute with. Divide by a typical value.")
    return Unit((above or "1") + below, factor)


def applied(operation: Operation, operands: list[Measure], units: Units) -> Measure:
    """Return the measure of an operator or a function, or raise `Unreadable` if its operands do not fit."""
    name, first, last = operation.name, operands[0], operands[-1]
    if name.isidentifier() and name != "negative":
        if name not in FUNCTIONS:
            raise Unreadable(f"there is no function {shown(name)}. Use {', '.join(FUNCTIONS)}.")
        if name in ("min", "max") and len(operands) == 1:
            raise Unreadable(
                f"{name} takes two numbers or more. Along a dimension, write {{formula: …, {name}: NAME}}."
            )
        if name not in ("min", "max") and len(operands) > 1:
            raise Unreadable(f"{name} takes one number.")
    if name in ("+", "-", "negative", "abs", "min", "max"):
        return _common(operation.operands, operands, units)
    if name in ("*", "/"):
        return first.times(last, 1 if name == "*" else -1)
    if name == "sqrt":
        return Measure().times(first, 0.5)
    if any(last.reduced) and not (units.natural and (last.adapts or last.has_number)):
        raise Unreadable(
            f"{name} needs a plain number, but is given one in {last.unit(units).label}. "
            "Divide it by a value in that unit."
        )
    if name != "**":
        return Measure()
    exponent = operation.operands[1]
    if not names_of(exponent) and abs(power := float(evaluate(exponent, {}))) <= HIGHEST_UNIT_POWER:
        return Measure().times(first, power)
    if any(first.reduced) and not (units.natural and (first.adapts or first.has_number)):
        raise Unreadable(
            f"a number with a unit needs a fixed power, up to {HIGHEST_UNIT_POWER}. Divide by its unit first."
        )
    return replace(first, powers=Measure().powers)


def _common(nodes: tuple[Node, ...], terms: list[Measure], units: Units) -> Measure:
    """Return the one measure of terms that are added or compared."""

    def is_firm(node: Node, term: Measure) -> bool:
        is_free_number = not names_of(node) and (units.natural or evaluate(node, {}) == 0)
        return not (term.adapts or is_free_number)

    firm = [term for node, term in zip(nodes, terms) if is_firm(node, term)]
    if not firm:
        return max(terms, key=lambda term: any(term.powers))
    for term in firm[1:]:
        if not _can_be_added(firm[0], term, units):
            advice = (
                "If a number in it has a unit, make that number a parameter."
                if units.natural
                else "Give each number its unit, and write out any hbar or k_B."
            )
            raise Unreadable(
                f"the units do not fit: a term in {firm[0].unit(units).label} meets one in "
                f"{term.unit(units).label}. Check the formula. {advice}"
            )
    # In 1 - 0.3 / T the 0.3 is a temperature, which natural units give no way to say.
    is_beside_one = units.natural and Number(1.0) in nodes and all(term.has_number for term in firm)
    if is_beside_one or any(term.powers == Measure().powers for term in firm):
        return Measure(has_number=firm[0].has_number)
    return replace(firm[0], has_number=all(term.has_number for term in firm))


def _can_be_added(one: Measure, other: Measure, units: Units) -> bool:
    if units.natural:
        return one.reduced == other.reduced
    pair = {one.powers, other.powers}
    return len(pair) == 1 or any(pair == {_POWERS[name] for name in group} for group in _CONVERTIBLE)
