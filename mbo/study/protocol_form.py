"""The `protocol` of a resolved study: its strokes, and a record of the parameters that they change.

The targets of the strokes have been written into the entries of the Hamiltonian, the force and the switches,
as `mbo.study.sweep.entries` describes. A `Point` gives those their values at t = 0, and `during` moves it on.
"""

from dataclasses import dataclass

import numpy as np

from mbo.model.protocol import LEAST_PULSE, SURVEY
from mbo.numerics.arithmetic import parsed
from mbo.numerics.arrays import Array, stack
from mbo.numerics.intervals import hidden_pulses
from mbo.study.form import Form
from mbo.study.sweep.entries import MODE, SHARE, Entry, Point, references_in
from mbo.study.units import Units

SHAPES = {"linear": f"={SHARE}", "smooth": f"=sin({np.pi / 2!r} * {SHARE}) ** 2"}


@dataclass(frozen=True, eq=False)
class Stroke(Form):
    """One stretch of a protocol, over which some parameters move to new values."""

    duration: Entry
    """The time that the stroke takes. It is 0 for a sudden change."""
    shape: str = "linear"
    """The parameters' progress at the elapsed share s, which is linear, smooth, or an expression in s."""
    name: str | None = None
    """The name of the stroke in results and figures."""

    @property
    def shape_entry(self) -> str:
        """The shape as an expression in the elapsed share."""
        return SHAPES.get(self.shape, self.shape)


@dataclass(frozen=True, eq=False)
class ChangedParameter(Form):
    """The course of a parameter through a protocol. It is only a record, from which figures are drawn."""

    course: Entry
    """The parameter's value, as an expression in the stroke and its progress."""
    quantity: str
    """The parameter's quantity, such as energy or number. Its values are in the study's unit for that."""


@dataclass(frozen=True, eq=False)
class ProtocolForm(Form):
    """A sequence of strokes, in which swept names may stand for numbers."""

    strokes: list[Stroke]
    """The strokes, in the order in which they follow each other from t = 0."""
    repeat: bool = False
    """If true, the strokes form a cycle, which repeats for ever."""
    changed: dict[str, ChangedParameter] | None = None
    """The parameters that the strokes change, by their names."""

    @property
    def stroke_names(self) -> list[str]:
        """The name of each stroke. One that was given none has its number, from 1."""
        return [stroke.name or str(number) for number, stroke in enumerate(self.strokes, 1)]

    @property
    def shapes(self) -> list[str]:
        """The entries of the strokes' shapes."""
        return [stroke.shape_entry for stroke in self.strokes]

    @property
    def entries(self) -> object:
        """All the numbers that a sweep could change."""
        courses = [parameter.course for parameter in (self.changed or {}).values()]
        return [[stroke.duration for stroke in self.strokes], self.shapes, courses]

    def durations(self, point: Point, units: Units) -> Array:
        """Return the durations (..., stroke) at a block of the sweep, in the solvers' units."""
        return stack([point.number(stroke.duration) for stroke in self.strokes]) / units["time"].factor

    def during(self, point: Point, stroke: int, shares: Array) -> Point:
        """Return a block's point within a stroke, with a further batch axis for the elapsed `shares`."""
        return point.during(stroke, shares, self.strokes[stroke].shape_entry)

    def pulses(self, point: Point, stroke: int) -> Array:
        """Return some shares within each narrow pulse that a stroke's shape has at any point of a block."""
        shape = self.strokes[stroke].shape
        if not shape.startswith("="):
            return np.empty(0)
        values = {name: point.values[name][..., None] for name in references_in(shape)}
        return hidden_pulses(parsed(shape[1:]), values | {MODE: np.zeros(1)}, SHARE, SURVEY, LEAST_PULSE)

    def values(self, point: Point, stroke: int, shares: Array, mode: int = 1) -> dict[str, Array]:
        """Return each changed parameter at the `shares` (node) of a stroke, as (..., node).

        The values are in the study's units. `mode` matters only for a parameter that is an expression in u.
        """
        moved = self.during(point, stroke, shares)
        return {
            name: moved.each(parameter.course, np.array([mode]))[..., 0] * np.ones(len(shares))
            for name, parameter in (self.changed or {}).items()
        }
