"""Arithmetic from text, on arrays of doubles.

`parse` turns an expression into a tree, `evaluate` computes the tree, and `written` turns it back into
text. Nothing is ever handed to Python's own parser, so an expression cannot run code.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from mbo.numerics import draws
from mbo.numerics.arrays import Array

# These limits on characters, nesting and exponents are far above any formula that a person would type.
# They keep a mistaken one from exhausting Python's stack or overflowing.
LONGEST, DEEPEST, HIGHEST_POWER = 4_000, 50, 100
MOST_NODES = LONGEST // 10  # Written out, a node of a tree takes about ten characters.
_WHOLE = 1e-9  # a number this close to a whole one differs from it only by the rounding of its arithmetic
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)|(?P<mark>\*\*|[-+*/(),^]))"
)
_UNIT = re.compile(r"\s*((?:a\.u\b\.?|a_?0|°?[^\W\d]+)(?:(?:\^|\*\*)?-?[0-9]|⁻?[¹²³])?)")
_STRENGTH = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 4}  # how tightly each operator binds; a sign has 3

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "abs")
    },
    "atan": np.arctan,
    "coth": lambda value: 1 / np.tanh(value),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


def _ramp(stroke: Array, progress: Array, value: Array, *steps: Array) -> Array:
    """Follow a value through a protocol. `steps` holds, in pairs, a stroke and the value at its end."""
    for changing, target in zip(steps[::2], steps[1::2]):
        share = np.where(stroke == changing, progress, stroke > changing)
        value = np.where(target == value, value, (1 - share) * value + share * target)
    return value


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda base, power: np.where(np.abs(power) <= HIGHEST_POWER, np.power(base, power), np.nan),
    "negative": np.negative,
    # Only a resolved study has the rest. Outside its bounds a number has no value.
    "positive": lambda value: np.where(value > 0, value, np.nan),
    "within": lambda value, low, high: np.where((low <= value) & (value <= high), value, np.nan),
    "whole": lambda value: np.where(np.abs(value - np.round(value)) < _WHOLE, np.round(value), np.nan),
    "ramp": _ramp,
    "uniform": draws.uniform,
    "normal": draws.normal,
    "choice": draws.choice,
    **FUNCTIONS,
}


class Malformed(ValueError):
    """An expression cannot be read or computed. The message says what is wrong, and how to mend it."""


@dataclass(frozen=True)
class Number:
    """A number in an expression, with the unit that was typed after it."""

    value: float
    unit: str | None = None


@dataclass(frozen=True)
class Operation:
    """An operator or a function, applied to its operands."""

    name: str
    operands: tuple["Node", ...]


Node = Number | str | Operation  # a str is a name


def parse(text: str, is_a_name: Callable[[str], bool] = lambda word: True) -> Node:
    """Return the tree of an expression, or raise Malformed.

    `is_a_name` tells which words are names, and so where a unit ends, as in `3 N/m / k`.
    """
    if len(text) > LONGEST:
        raise Malformed(f"it has over {LONGEST:,} characters. Shorten it")
    parser = _Parser(text.rstrip(), is_a_name)
    node = parser.expression(0, 0)
    if rest := parser.text[parser.position :].strip():
        raise Malformed(f"an operator is missing before {rest[:20]!r}. Use + - * / ** and a decimal point")
    return node


parsed = lru_cache(maxsize=4096)(parse)


class _Parser:
    """A parser that descends by the precedence of the operators, moving `position` along the text."""

    def __init__(self, text: str, is_a_name: Callable[[str], bool]) -> None:
        self.text, self.position, self.is_a_name = text, 0, is_a_name

    def expression(self, weakest: int, depth: int) -> Node:
        """Read up to the first operator that binds no more strongly than `weakest`."""
        node = self._operand(depth)
        while (mark := self._mark()) in _STRENGTH and _STRENGTH[mark] > weakest:
            self._take()
            depth += 1
            node = Operation(mark, (node, self.expression(_STRENGTH[mark] - (mark == "**"), depth)))
        return node

    def _operand(self, depth: int) -> Node:
        if depth > DEEPEST:
            raise Malformed(f"it has over {DEEPEST} terms or levels of brackets. Simplify it")
        token = self._take()
        if token["number"]:
            return Number(float(token["number"].lower().replace("d", "e")), self._unit())
        if token["name"]:
            if self._mark() != "(":
                return token["name"]
            operands: list[Node] = []
            while not operands or self._mark() == ",":
                self._take()
                operands.append(self.expression(0, depth + 1))
            return self._closed(Operation(token["name"], tuple(operands)))
        if token["mark"] == "(":
            return self._closed(self.expression(0, depth + 1))
        if token["mark"] not in "+-":
            raise Malformed(f"a number or a name is missing before {token['mark']!r}. Add it")
        signed = self.expression(3, depth + 1)
        return Operation("negative", (signed,)) if token["mark"] == "-" else signed

    def _unit(self) -> str | None:
        """Read the unit after a number, if there is one."""
        if not (first := _UNIT.match(self.text, self.position)):
            return None
        start, self.position = self.position, first.end()
        while self.text[self.position : self.position + 1] in ("/", "*"):
            more = _UNIT.match(self.text, self.position + 1)
            whole = _TOKEN.match(self.text, self.position + 1)
            # N/m is a unit even where m is a mass.
            if not (more and whole) or (self.is_a_name(whole["name"] or "") and first[1] + more[1] != "Nm"):
                break
            self.position = more.end()
        return self.text[start : self.position].strip()

    def _closed(self, node: Node) -> Node:
        if self._mark() != ")":
            raise Malformed("a bracket is not closed. In a list, put quotes around an expression with commas")
        self._take()
        return node

    def _mark(self) -> str:
        """Return the operator, bracket or comma that comes next, without moving past it."""
        token = _TOKEN.match(self.text, self.position)
        return (token["mark"] or "").replace("^", "**") if token else ""

    def _take(self) -> re.Match[str]:
        if not (token := _TOKEN.match(self.text, self.position)):
            rest = self.text[self.position :].strip()
            problem = f"{rest[0]!r} means nothing here. Remove it" if rest else "it ends early. Complete it"
            raise Malformed(problem)
        self.position = token.end()
        return token


def written(node: Node, weakest: int = 0) -> str:
    """Return text that parses to the same values. It is bracketed if it binds less than `weakest`."""
    if isinstance(node, str):
        return node
    if isinstance(node, Number):
        text = repr(node.value).removesuffix(".0")
        return f"({text})" if node.value < 0 and weakest else text
    if node.name == "negative":
        text, strength = f"-{written(node.operands[0], 4)}", 3
    elif strength := _STRENGTH.get(node.name, 0):
        left, right = node.operands
        text = f"{written(left, strength + (node.name == '**'))} {node.name} {written(right, strength + 1)}"
    else:
        return f"{node.name}({', '.join(map(written, node.operands))})"
    return f"({text})" if strength < weakest else text


def names_of(node: Node) -> set[str]:
    """Return the names whose values an expression needs."""
    if isinstance(node, Operation):
        return set().union(*map(names_of, node.operands))
    return {node} if isinstance(node, str) else set()


def evaluate(node: Node, values: Mapping[str, Array]) -> Array:
    """Compute an expression from the values of its names. It is NaN or infinite where it has no value."""
    if isinstance(node, str):
        return np.asarray(values[node], float)
    if isinstance(node, Number):
        return np.array(node.value)
    operands = [evaluate(operand, values) for operand in node.operands]
    try:
        with np.errstate(all="ignore"):
            return np.asarray(_OPERATIONS[node.name](*operands))
    except (KeyError, TypeError):
        raise Malformed(f"there is no function {node.name} of {len(operands)} numbers") from None
