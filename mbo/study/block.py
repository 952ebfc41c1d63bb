"""A block of a study's points, and the Model that the study builds there.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from functools import cached_property

from mbo.model import Model
from mbo.model.bath import Bath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array
from mbo.study.baths.bath_form import Host
from mbo.study.study import Study
from mbo.study.sweep.entries import Point
from mbo.study.sweep.regions import Region, point_at, shape_of


class Block:
    """A rectangular block of a study's sweep, whose points are solved together as one batch.

    Arrays have a leading axis for each swept name, of length 1 where they do not depend on it. They use the
    solvers' units, with ħ = k_B = 1.

    Parameters
    ----------
    study
        The resolved study.
    region
        The slice of each dimension of the sweep. All points of a block must have the same number of modes.
    """

    def __init__(self, study: Study, region: Region) -> None:
        self.study = study
        self.region = region
        self.shape = shape_of(region)
        self.point = Point(study.grids, region)
        self.modes = int(study.system.modes_at(self.point).flat[0])

    @classmethod
    def at_first_point(cls, study: Study) -> "Block":
        """Return the block that holds only the first point of the sweep."""
        return cls(study, point_at((0,) * len(study.shape)))

    @cached_property
    def oscillators(self) -> Hamiltonian:
        """The system's Hamiltonian before any hopping, pairing or magnetic field."""
        return self.study.system.build(self.point, self.modes, self.study.units)

    @cached_property
    def system(self) -> Hamiltonian:
        """The system's Hamiltonian, without counter-terms or the shift by quartic terms."""
        terms = self.study.quadratic_terms
        return terms.added_to(self.oscillators, self.point) if terms else self.oscillators

    @cached_property
    def baths(self) -> tuple[Bath, ...]:
        """The baths, in the study's order. A probe has the temperature 0 until the model stage finds it."""
        kelvin = self.study.units["temperature"].factor
        host = Host(
            self.oscillators,
            self.study.system.masses_at(self.point, self.modes),
            self.study.units,
            self.study.system.variant_at(self.point),
            self.study.classical,
        )
        return tuple(
            bath.build(
                self.point,
                host,
                self.point.number(0.0 if bath.is_probe else bath.temperature or 0.0) / kelvin,
            )
            for bath in self.study.baths.values()
        )

    @cached_property
    def drive(self) -> PeriodicDrive | None:
        """The periodic drive, if there is one."""
        return self.study.drive.build(self.point, self.modes) if self.study.drive else None

    @cached_property
    def model(self) -> Model:
        """The system with its baths and its drive."""
        return Model(self.system, self.baths, self.study.classical, self.study.tolerance, self.drive)

    @cached_property
    def quartic_terms(self) -> tuple[Array, Array] | None:
        """The strengths λ of any quartic terms, (..., term), and their directions in Q, (..., mode, term)."""
        study = self.study
        if study.quartic is None:
            return None
        return study.quartic.terms(self.point, study.system, self.system.inverse_masses, study.units)

    @property
    def undefined(self) -> Array:
        """Where an expression of the model has no value. The model has stand-ins there."""
        _ = self.model, self.quartic_terms  # Building these is what evaluates the expressions.
        return self.point.undefined()
