"""Relates the numbers by which a study names atoms to the atoms that move, which alone have modes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self


@dataclass(frozen=True)
class MovingAtoms:
    """Says which of the atoms that a study counts are free to move.

    Attributes
    ----------
    counted
        The element of every atom that the study's numbers count, frozen ones included.
    numbers
        The number of each moving atom among those, from 1.
    advice
        A sentence on how to let a frozen atom move, where that can be done.
    """

    counted: list[str]
    numbers: list[int]
    advice: str = ""

    @classmethod
    def all_of(cls, elements: list[str]) -> Self:
        """Return the atoms of a structure in which none is frozen."""
        return cls(elements, list(range(1, len(elements) + 1)))

    @cached_property
    def index_of(self) -> dict[int, int]:
        """The index of each moving atom among the moving ones, by its index among the counted ones."""
        return {number - 1: index for index, number in enumerate(self.numbers)}

    def labels(self, moving: bool) -> list[str]:
        """Return names such as Au10, of either the moving or the frozen atoms."""
        atoms = enumerate(self.counted)
        return [f"{element}{atom + 1}" for atom, element in atoms if (atom in self.index_of) == moving]
