"""Translates an expression as typed into one in the study's units, with its parameters written in.

The tree of the expression is walked once, and each of its parts is given a dimension. With ħ = k_B = 1 that
is a power of energy times a power of mass: a time is (−1, 0), and a stiffness mω² is (2, 1). The dimensions
reveal a sum of unlike quantities, and give the factor that converts the result. A part that holds no swept
name is evaluated at once.
"""

import re
from dataclasses import dataclass, replace
from math import isclose, pi
from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np

from mbo.numerics import arithmetic
from mbo.numerics.arithmetic import FUNCTIONS, HIGHEST_POWER, Node, Number, Operation
from mbo.study.formats.text import Unreadable, folded, plain, shown, suggestion
from mbo.study.limits import HIGHEST_UNIT_POWER
from mbo.study.origin import Key
from mbo.study.reading.conversion import EXAMPLES, converted, quantity_of_unit
from mbo.study.reading.keys.value_keys import DRAWS_BY_KIND
from mbo.study.reading.unit_names import is_in_hertz
from mbo.study.sweep.entries import FREQUENCY, MODE, PROGRESS, REALISATION, SHARE, STROKE

if TYPE_CHECKING:
    from mbo.study.reading.values import Reader

Powers = tuple[float, float]  # The powers of energy and of mass in a dimension.
_SAME_UNIT = 1e-14  # Two factors that differ by less than this differ only by rounding.
_BARE: Powers = (0, 0)
_POWERS: dict[str, Powers] = {
    **dict.fromkeys(("energy", "temperature", "rate"), (1, 0)),
    "time": (-1, 0),
    "mass": (0, 1),
    "stiffness": (2, 1),
    "quartic": (3, 2),
}
_DIMENSION_NAMES = {
    _BARE: "a plain number",
    (1, 0): "an energy",
    (-1, 0): "a time",
    (0, 1): "a mass",
    (2, 1): "a stiffness",
}
_OFFSET_SCALE = re.compile(r"(°|deg)[CF]|celsius|fahrenheit", re.IGNORECASE)
_DEEPEST_PARAMETER = 20  # No study needs a longer chain of parameters, and each one deepens the recursion.
_MOST_CHOICES = 30  # Each value of a choice is written into the expression, whose length is limited.
# Each kind of random number, with how many values it takes and how they are typed.
_DRAWS = {
    "uniform": (range(2, 3), "[low, high]"),
    "normal": (range(2, 3), "[mean, sd]"),
    "choice": (range(1, _MOST_CHOICES + 1), f"a list of up to {_MOST_CHOICES} values"),
}


def is_a_quantity(value: Any) -> bool:
    """Return whether a value from Python carries its own unit, as a quantity of pint does."""
    return hasattr(value, "magnitude") and hasattr(value, "units")


def is_a_draw(value: Any) -> bool:
    """Return whether a value as typed is a random number, such as {uniform: [0, 1]}."""
    return isinstance(value, dict) and any(folded(key) in DRAWS_BY_KIND for key in value)


def is_a_shape(key: Key) -> bool:
    """Return whether a key is the shape of a stroke, in which s is the stroke's elapsed share."""
    return key[:2] == ("protocol", "strokes") and key[-1] == "shape"


def can_change(key: Key) -> bool:
    """Return whether the value at a key follows a protocol. At other keys, parameters are as at t = 0."""
    is_a_switch = key[:1] == ("baths",) and key[2:] == ("switch",)
    return is_a_switch or key[:1] == ("system",) or key[:2] == ("protocol", "changed")


def _why_fixed(key: Key) -> str:
    """Return what to do in place of changing the value at a key of a bath."""
    if {"temperature", "occupation"} & set(key[2:]):
        return "a bath keeps its temperature. Give one bath for each temperature, and change their switch"
    if "spectrum" in key[2:]:
        return "a bath keeps its spectrum. Give one bath for each spectrum, and change their switch"
    return "a bath's strength changes only by a factor. Give a number here, and change the bath's switch"


@dataclass(frozen=True)
class _Amount:
    """A part of an expression, with its dimension and its unit.

    Attributes
    ----------
    node
        The translated tree of this part.
    powers
        The powers of energy and of mass in its dimension.
    factor
        Its unit: the value of `node` is this factor times the value in the solvers' units.
    terms
        The swept names without a unit that are summed in it, and that therefore take its unit.
    hertz
        The power to which numbers typed in Hz enter it. A rate made of those is in doubt by 2π.
    """

    node: Node
    powers: Powers = _BARE
    factor: float = 1.0
    terms: frozenset[str] = frozenset()
    hertz: float = 0


class Translation:
    """The translation of one expression at its place in the study.

    Parameters
    ----------
    reader, key
        The study's reader, which knows the swept names and the parameters, and the place of the expression.
    quantity
        What the place takes, such as "energy". A "formula" is a spectrum in omega, whose units go unchecked.
    unit
        The unit of the numbers that name none, if the study gives one.
    mode
        What u stands for: the number of one mode, MODE for many, or None if u means nothing here.
    """

    def __init__(
        self, reader: "Reader", key: Key, quantity: str, unit: str | None, mode: int | str | None
    ) -> None:
        self.reader, self.key, self.quantity, self.unit, self.mode = reader, key, quantity, unit, mode
        self.units, self.powers = reader.stored_units, _POWERS.get(quantity, _BARE)
        self.is_formula = quantity == "formula"
        self._open: list[str] = []  # The parameters that are being written in.
        self._nodes = 0
        self._follows_protocol = can_change(key)
        self._has_operations = False
        self._units_met = {quantity}

    def of(self, value: Any) -> Node:
        """Return the tree of a value as typed, which gives a number in the study's unit."""
        amount = self._value(value, self.key)
        if self.quantity == "rate" and amount.hertz:
            raise Unreadable(
                "this rate comes from a number in Hz, which could be a plain rate or 2π times one. "
                "Write that number in ps^-1 or rad/ps."
            )
        if "hertz" in self._units_met and "time" in self._units_met:
            raise Unreadable("with a time, Hz could be cycles or radians. Write rad/ps, or the time itself.")
        if self.is_formula:
            return amount.node
        return self._in_unit(self._like(amount, self.powers), self.units[self.quantity].factor).node

    def _value(self, value: Any, key: Key) -> _Amount:
        if is_a_draw(value):
            return self._draw(value, key)
        if is_a_quantity(value):
            return self._number(Number(float(value.magnitude), f"{value.units:~}"))
        if isinstance(value, bool) or not np.isscalar(value):
            raise self.reader.error(key, f"expected a number or an expression, but found {shown(value)}.")
        try:
            return self._node(arithmetic.parse(plain(str(value)), self._is_a_name))
        except arithmetic.Malformed as problem:
            raise self.reader.error(
                key, f"{shown(value)} is not a number or an expression: {problem}."
            ) from None

    def _mode_node(self) -> Node:
        """Return the value of u, which is 0 where no mode is meant."""
        return MODE if self.mode == MODE else Number(float(self.mode or 0))

    def _is_a_name(self, word: str) -> bool:
        if word == "s" and is_a_shape(self.key):
            return True
        return word in (*self.reader.uses, *self.reader.parameters, *FUNCTIONS, "pi", "u", "omega")

    def _node(self, node: Node) -> _Amount:
        """Translate one node of the tree, and evaluate it if it holds no swept name."""
        self._nodes += 1
        if self._nodes > arithmetic.MOST_NODES:
            raise Unreadable("with its parameters written in, this expression is too long. Simplify it.")
        if isinstance(node, Number):
            return self._number(node)
        if isinstance(node, str):
            return self._name(node)
        self._has_operations = True
        # T0 + 5 °C would add 278 K. Two readings in °C may still be averaged or subtracted.
        if node.name in ("+", "-") and list(map(_is_in_degrees, node.operands)) == [False, True]:
            raise Unreadable(
                "°C and °F name a temperature, and not a step in one. Write the step in K, after the "
                "temperature."
            )
        operands = [self._node(operand) for operand in node.operands]
        outcome = self._operation(node, operands)
        if outcome.powers == _BARE:
            outcome = self._in_unit(outcome, 1.0)
        else:
            outcome = replace(outcome, hertz=_power_of_hertz(node.name, operands, outcome))
        if arithmetic.names_of(outcome.node):
            return outcome
        if not np.isfinite(value := float(arithmetic.evaluate(outcome.node, {}))):
            raise Unreadable(f"this expression has no finite value, at its {node.name}. Check its numbers.")
        return replace(outcome, node=Number(value))

    def _number(self, number: Number) -> _Amount:
        if number.unit is None:
            return _Amount(number)
        quantity = quantity_of_unit(number.unit, self.quantity, self.reader.units)
        is_a_name = number.unit in (*self.reader.uses, *self.reader.parameters, "pi")
        if is_a_name and (self.units.natural or quantity is None):
            raise Unreadable(f"an operator is missing before {number.unit}. Write * for a product.")
        if not self._has_operations and self.quantity in EXAMPLES:
            quantity = self.quantity  # a parameter that stands alone is read as if it were typed here
        value = converted(number.value, number.unit, quantity or "energy", self.reader.units)
        assert quantity is not None
        self.reader.units_read += 1
        self.reader.typed_units.append((self.key, quantity, number.unit))
        return self._measured(Number(float(value)), quantity, is_in_hertz(number.unit))

    def _measured(self, node: Node, quantity: str, in_hertz: bool) -> _Amount:
        """Give a node the dimension of a quantity. Formulas and natural units track no dimensions."""
        self._units_met.add("time" if quantity == "rate" else quantity)
        if in_hertz:
            self._units_met.add("hertz")
        amount = _Amount(node, _POWERS.get(quantity, _BARE), self.units[quantity].factor, hertz=in_hertz)
        is_checked = not (self.is_formula or self.units.natural)
        return amount if is_checked else _Amount(self._in_unit(amount, 1.0).node)

    def _name(self, name: str) -> _Amount:
        """Translate omega or s, a swept name, a parameter, pi or u, in that order of precedence."""
        reader = self.reader
        if self.is_formula and name == "omega":
            return _Amount(FREQUENCY)
        if name == "s" and is_a_shape(self.key):
            return _Amount(SHARE)
        if name in reader.uses:
            quantity, typed = reader.mention(name, self.key, self.quantity)
            node = reader.references.get(name, name)
            if quantity == "number":
                return _Amount(node, terms=frozenset([name]))
            return self._measured(node, quantity, any(map(is_in_hertz, [typed, *reader.units_of(name)])))
        if name in reader.parameters:
            return self._use_of_parameter(name)
        if name == "pi":
            return _Amount(Number(pi))
        if name == "u" and self.mode is not None:
            return _Amount(self._mode_node())
        advice = suggestion(name, [*reader.uses, *reader.parameters])
        raise Unreadable(
            f"{shown(name)} is not a number, and no sweep or parameter has that name."
            + (advice or " Give a number, or define it under sweep or parameters.")
        )

    def _use_of_parameter(self, name: str) -> _Amount:
        """Note that a parameter is used here, and translate its value or its course through a protocol."""
        reader = self.reader
        if name in self._open:
            raise reader.error(("parameters", name), "this depends on itself. Give it a value.")
        if len(self._open) > _DEEPEST_PARAMETER:
            raise Unreadable(
                f"its parameters refer to each other over {_DEEPEST_PARAMETER} deep. Simplify them."
            )
        reader.parameters_used.add(name)
        if not (self._has_operations or self.is_formula or self.unit):
            reader.parameter_places.setdefault(name, set()).add(self.quantity)
        if name in reader.targets and self._follows_protocol:
            return self._ramp(name)
        if name in reader.targets and self.key[0] == "baths" and not can_change(self.key):
            raise Unreadable(f"the protocol changes {name}, but {_why_fixed(self.key)}.")
        return self._parameter(name)

    def _parameter(self, name: str) -> _Amount:
        """Translate the value that a parameter has at t = 0."""
        self._open.append(name)
        amount = self._value(self.reader.parameters[name], ("parameters", name))
        self._open.pop()
        return amount

    def _ramp(self, name: str) -> _Amount:
        """Translate a parameter that a protocol changes. In its values, parameters are as at t = 0."""
        targets, had_operations = self.reader.targets[name], self._has_operations
        self.reader.parameters_changed.add(name)
        self._follows_protocol, outer_parameters = False, self._open
        self._open = []  # A target may well name a parameter that is being written in, for its first value.
        amounts = [self._parameter(name)]
        for stroke, target in targets.items():
            self._has_operations = had_operations
            key = ("protocol", "strokes", stroke, "to", name)
            with self.reader.at(key):
                amounts.append(self._value(target, key))
        self._follows_protocol, self._open = True, outer_parameters
        with self.reader.at(key, f"among the values of {name}, "):
            start, *ends = amounts = self._alike(amounts)
        steps = [node for stroke, end in zip(targets, ends) for node in (Number(float(stroke)), end.node)]
        return replace(
            start,
            node=Operation("ramp", (STROKE, PROGRESS, start.node, *steps)),
            terms=frozenset[str]().union(*(amount.terms for amount in amounts)),
            hertz=max((amount.hertz for amount in amounts), key=abs),
        )

    def _operation(self, node: Operation, operands: list[_Amount]) -> _Amount:
        """Apply an operator or a function to translated operands, and work out the result's dimension."""
        name, first, last = node.name, operands[0], operands[-1]
        if name.isidentifier() and name != "negative":
            if name not in FUNCTIONS:
                raise Unreadable(f"there is no function {shown(name)}. Use {', '.join(FUNCTIONS)}.")
            if (len(operands) > 1) != (name in ("min", "max")):
                raise Unreadable(
                    f"{name} takes {'one number' if len(operands) > 1 else 'two numbers or more'}."
                )
        if name in ("+", "-", "negative", "abs", "min", "max"):
            alike = self._alike(operands)
            terms = frozenset[str]().union(*(amount.terms for amount in alike))
            nodes = tuple(amount.node for amount in alike)
            return replace(alike[0], node=Operation(name, nodes), terms=terms)
        applied = Operation(name, tuple(amount.node for amount in operands))
        if name in ("*", "/"):
            sign = 1 if name == "*" else -1
            powers = (first.powers[0] + sign * last.powers[0], first.powers[1] + sign * last.powers[1])
            # In (a + b) / 2 the swept names still have the unit of the whole.
            is_a_share = name == "/" and node.operands[1] == last.node and isinstance(last.node, Number)
            terms = first.terms if is_a_share else frozenset()
            return _Amount(applied, powers, first.factor * last.factor**sign, terms)
        if name != "sqrt" and last.powers != _BARE:
            raise Unreadable(
                f"{name} needs a plain number, but is given {_described(last.powers)}. Divide by one."
            )
        fixed_exponent = last.node.value if isinstance(last.node, Number) else None
        power = 0.5 if name == "sqrt" else fixed_exponent
        if name == "**" and abs(power or 0) > HIGHEST_POWER:
            raise Unreadable(f"the power {power:g} is over the limit of {HIGHEST_POWER}. Use exp.")
        if first.powers == _BARE:
            return _Amount(applied)
        if power is None or abs(power) > HIGHEST_UNIT_POWER:
            raise Unreadable(
                f"a number with a unit needs a fixed power, of {HIGHEST_UNIT_POWER} at most. "
                "Divide by its unit first."
            )
        return _Amount(applied, (first.powers[0] * power, first.powers[1] * power), first.factor**power)

    def _alike(self, amounts: list[_Amount]) -> list[_Amount]:
        """Return the amounts in one unit, so that they can be added or compared."""
        first = next((amount for amount in amounts if amount.powers != _BARE), None)
        if first is None:
            return amounts
        return [self._in_unit(self._like(amount, first.powers), first.factor) for amount in amounts]

    def _like(self, amount: _Amount, powers: Powers) -> _Amount:
        """Return an amount of the dimension `powers`. A bare number takes the unit of the place."""
        if amount.powers != _BARE:
            if not np.allclose(amount.powers, powers):
                raise Unreadable(
                    f"the units do not fit: this has {_described(amount.powers)} "
                    f"where {_described(powers)} belongs. Check the unit of each number."
                )
            return amount
        if amount.node == Number(0.0):
            return replace(amount, powers=powers)
        if powers != self.powers or (self.quantity == "stiffness" and not (self.unit or self.units.natural)):
            raise Unreadable(f"a number with no unit stands for {_described(powers)} here. Give it its unit.")
        factor = self.units[self.quantity].factor
        if self.unit is None:
            for name in amount.terms:
                self.reader.label_as(name, self.key, self.quantity)
        elif converted(0.0, self.unit, self.quantity, self.reader.units):
            raise Unreadable(f"{self.unit} does not start at absolute zero. Use K in an expression.")
        else:
            factor /= converted(1.0, self.unit, self.quantity, self.reader.units)
        return _Amount(amount.node, powers, factor)

    @staticmethod
    def _in_unit(amount: _Amount, factor: float) -> _Amount:
        """Return the amount rescaled to the unit that has this factor."""
        if isclose(ratio := factor / amount.factor, 1, rel_tol=_SAME_UNIT):
            return amount
        scaled = Operation("*", (amount.node, Number(float(ratio))))
        return _Amount(scaled, amount.powers, factor, hertz=amount.hertz)

    def _draw(self, value: dict[str, Any], key: Key) -> _Amount:
        """Translate a random number. It is fixed by the seed, its key, the realisation and the mode."""
        reader = self.reader
        kind = next(folded(name) for name in value if folded(name) in DRAWS_BY_KIND)
        typed = reader.section(value, key, DRAWS_BY_KIND[kind])
        if reader.seed is None:
            raise reader.error(key, "a random number needs an ensemble. Add ensemble: {size: 100, seed: 1}.")
        listed = typed[kind]
        lengths, form = _DRAWS[kind]
        if not isinstance(listed, list) or len(listed) not in lengths:
            raise reader.error((*key, kind), f"expected {form}.")
        amounts = self._alike([self._value(item, (*key, kind, at)) for at, item in enumerate(listed)])
        nodes = [amount.node for amount in amounts]
        if kind == "choice":
            weights = typed.get("weights", [1] * len(listed))
            if not isinstance(weights, list) or len(weights) != len(listed):
                raise reader.error((*key, "weights"), f"expected {len(listed)} weights, one for each value.")
            shares = Translation(reader, (*key, "weights"), "number", None, self.mode)
            nodes = [node for pair in zip(nodes, map(shares.of, weights)) for node in pair]
        reader.has_drawn = True
        stream = crc32(".".join(map(str, key)).encode())
        mode = self._mode_node()
        if key[0] == "protocol":  # A target is one number, wherever its parameter stands.
            mode = Number(0.0)
        if key[0] == "parameters":
            # A parameter is one number, unless all that it does is to stand for many modes at once.
            is_disorder = self.mode == MODE and key[1] not in reader.single_draws
            (reader.draws_by_mode if is_disorder else reader.single_draws).add(key[1])
            mode = mode if is_disorder else Number(0.0)
        source = (Number(float(reader.seed)), Number(float(stream)), REALISATION, mode)
        hertz = max((amount.hertz for amount in amounts), key=abs)
        return replace(amounts[0], node=Operation(kind, (*source, *nodes)), terms=frozenset(), hertz=hertz)


def _is_in_degrees(node: Node) -> bool:
    return isinstance(node, Number) and bool(_OFFSET_SCALE.fullmatch(node.unit or ""))


def _power_of_hertz(operation: str, operands: list[_Amount], result: _Amount) -> float:
    """Return the power of Hz in the result of an operation. In a ratio of two frequencies it cancels."""
    first, last = operands[0], operands[-1]
    if operation in ("*", "/"):
        return first.hertz + (last.hertz if operation == "*" else -last.hertz)
    if operation in ("**", "sqrt"):
        return first.hertz and first.hertz * result.powers[0] / (first.powers[0] or 1)
    return max((operand.hertz for operand in operands), key=abs)


def _described(powers: Powers) -> str:
    return _DIMENSION_NAMES.get(powers, f"energy^{powers[0]:g} × mass^{powers[1]:g}")
