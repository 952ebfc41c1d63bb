"""A bath that is the left or the right half of the study's crystal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Bath
from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.form import Form
from mbo.study.sweep.entries import Entry, Point


@dataclass(frozen=True, eq=False)
class Half(Form):
    """One half of a crystal, which is infinite in the plane and semi-infinite across it."""

    side: Literal["left", "right"]
    """The side on which the half lies. The crystal's direction points from left to right."""
    masses: dict[str, Entry] | None = None
    """The masses in amu by element, where they differ from those of the crystal's file."""


@dataclass(frozen=True, eq=False)
class HalfCrystal(BathForm):
    """A bath that is half of a crystal. It is a part of an `Interface`, and of no finite `Model`."""

    required = ("lead",)
    needs_masses = True

    lead: Half
    """The side of the half crystal, and its masses."""

    @property
    def coupling_entries(self) -> object:
        """The masses that the study changes."""
        return self.lead.masses

    @property
    def obstacle(self) -> str:
        """The reason that the bath cannot be fitted by exponentials, as words that follow its name."""
        return "is half of a crystal, which has a self-energy for every wave vector in the plane"

    def support(self, modes: int) -> Array:
        """Return all the modes, from 0, since the half crystal continues every atom of the cell."""
        return np.arange(modes)

    def build(self, point: Point, host: Host, temperature: Array) -> Bath:
        """Raise a `ModelError`, since half of a crystal touches infinitely many atoms."""
        raise ModelError("Half of a crystal is no bath of a finite model. Use mbo.solve for its conductance.")
