"""The layers that lie between the two halves of a crystal, and the masses that they give its atoms.

A *period* is the shortest lattice vector along the direction in which the crystal is stacked.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.form import Form, one_of
from mbo.study.sweep.entries import Entry, Point


@dataclass(frozen=True)
class Period:
    """The atoms in one period of a crystal."""

    elements: Array  # The chemical symbol of each atom.
    masses: Array  # Those of the crystal's file, in amu.
    planes: Array  # The atomic plane of each atom, from 0 on the left.

    def with_masses(self, changes: dict[str, Entry] | None, point: Point, numbers: Array) -> Array:
        """Return the masses of some periods at a single point, as (period, atom), after changes by element.

        `numbers` (period, atom) is the value of u at each atom. Atoms of one element that have the same u
        get the same random draw.
        """
        masses = np.broadcast_to(self.masses, numbers.shape).copy()
        if not (changes and len(numbers)):
            return masses
        for element, entry in changes.items():
            chosen = numbers[:, self.elements == element]
            masses[:, self.elements == element] = point.each(entry, chosen.ravel()).reshape(chosen.shape)
        return masses


@dataclass(frozen=True, eq=False)
class Layer(Form):
    """A film of the crystal, which may have masses of its own."""

    periods: Entry
    """The thickness, as a whole number of periods."""
    masses: dict[str, Entry] | None = None
    """The masses in amu by element, where they differ from those of the crystal's file."""
    per: Literal["layer"] | None = None
    """A random mass is drawn once for the film if this is "layer", and otherwise for each atomic plane."""

    @property
    def entries(self) -> object:
        """The thickness and the masses."""
        return [self.periods, self.masses]

    @property
    def thickness_entries(self) -> object:
        """The thickness alone."""
        return self.periods

    def unrolled(self, point: Point) -> list["Layer"]:
        """Return the films that this stands for, which is itself alone."""
        return [self]


@dataclass(frozen=True, eq=False)
class RepeatedLayers(Form):
    """A group of films that occurs several times in a row, as in a superlattice."""

    repeat: Entry
    """The number of times that the group occurs."""
    layers: list[Layer]
    """The films of the group, from left to right."""

    @property
    def entries(self) -> object:
        """The number of repeats, and the entries of the films."""
        return [self.repeat, *(layer.entries for layer in self.layers)]

    @property
    def thickness_entries(self) -> object:
        """The number of repeats, and the thicknesses of the films."""
        return [self.repeat, *(layer.periods for layer in self.layers)]

    def unrolled(self, point: Point) -> list[Layer]:
        """Return the films one by one, at a single point."""
        return self.layers * int(point.number(self.repeat).item())


AnyLayers = Annotated[Layer | RepeatedLayers, one_of({"repeat": RepeatedLayers, "periods": Layer})]


def films(layers: list[AnyLayers], point: Point) -> Iterator[tuple[int, Layer, int]]:
    """Yield each film at a single point from left to right, with its number from 1 and its periods."""
    for number, layer in enumerate((film for item in layers for film in item.unrolled(point)), 1):
        yield number, layer, int(point.each(layer.periods, np.array([number])).item())


def masses_of_layers(layers: list[AnyLayers], period: Period, point: Point) -> Array:
    """Return the masses between the halves at a single point, as (period, atom).

    In a mass, u counts the atomic planes from 1 through all the films. With `per: layer` it counts the films.
    """
    pieces, passed = [np.empty((0, len(period.masses)))], 0
    planes_per_period = period.planes.max() + 1
    for number, layer, periods in films(layers, point):
        planes = 1 + period.planes + planes_per_period * np.arange(passed, passed + periods)[:, None]
        numbers = np.full_like(planes, number) if layer.per else planes
        pieces.append(period.with_masses(layer.masses, point, numbers))
        passed += periods
    return np.concatenate(pieces)
