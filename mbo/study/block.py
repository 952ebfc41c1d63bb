"""A block of a study's points, and the Model that the study builds there.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from mbo.errors import ModelError
from mbo.model import Model
from mbo.model.bath import Bath
from mbo.model.crystals.interface import Interface
from mbo.model.drive import PeriodicDrive, TimeDependence
from mbo.model.electrode import Surface, with_surfaces
from mbo.model.hamiltonian import Hamiltonian
from mbo.model.protocol import Controls, Protocol
from mbo.numerics.arrays import Array, concatenate, outer, stack
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.baths.crystal_halves import HalfCrystal
from mbo.study.study import Study
from mbo.study.sweep.entries import Point
from mbo.study.sweep.regions import Region, point_at, shape_of

# The elapsed shares at which a stroke is tested before it is solved.
SAMPLED_SHARES = np.linspace(0, 1, 33)
_ROUNDING = 2e-15  # An element of M that changes by less than this share has only been rescaled and rounded.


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
    surfaces
        The surface of each electrode, by its place among the baths. Without them an electrode is rigid, which
        serves to check a study, and it has no self-energy.
    """

    def __init__(self, study: Study, region: Region, surfaces: Mapping[int, Surface] | None = None) -> None:
        self._surfaces = surfaces or {}
        self.study = study
        self.region = region
        self.shape = shape_of(region)
        self.point = Point(study.grids, region)
        self.modes = int(study.system.modes_at(self.point).flat[0]) if study.swept_length else study.modes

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
        """The baths, in the study's order. A probe has the temperature 0 until the model stage finds it.

        With a protocol they have their full couplings. Without one, each is scaled by its switch.
        """
        host = Host(
            self.oscillators,
            self.study.system.masses_at(self.point, self.modes),
            self.study.units,
            self.study.system.variant_at(self.point),
            self.study.classical,
        )
        built = [
            bath.build(self.point, host, self._temperature_of(bath)) for bath in self.study.baths.values()
        ]
        baths = with_surfaces(built, self._surfaces)
        if self.study.protocol or all(bath.switch is None for bath in self.study.baths.values()):
            return baths
        return tuple(bath.switched(switch) for bath, switch in zip(baths, self._switches(self.point)))

    def _temperature_of(self, bath: BathForm) -> Array:
        entry = 0.0 if bath.is_probe else bath.temperature or 0.0
        return self.point.number(entry) / self.study.units["temperature"].factor

    @cached_property
    def temperatures(self) -> Array:
        """The energy k_B T of each bath, in the study's order, with the shape (..., bath)."""
        return stack([self._temperature_of(bath) for bath in self.study.baths.values()])

    @cached_property
    def interfaces(self) -> tuple[tuple[Interface, ...], Array]:
        """The distinct interfaces of a study that has any, and the position among them of each point's."""
        masses = [
            bath.lead.masses if isinstance(bath, HalfCrystal) else None for bath in self.study.baths.values()
        ]
        halves = [masses[side] for side in self.study.sides]
        return self.study.system.interfaces_at(self.point, halves)

    def _switches(self, point: Point) -> list[Array]:
        return [
            point.number(1.0 if bath.switch is None else bath.switch) for bath in self.study.baths.values()
        ]

    @cached_property
    def drive(self) -> PeriodicDrive | None:
        """The periodic drive, if there is one."""
        return self.study.drive.build(self.point, self.modes) if self.study.drive else None

    @cached_property
    def protocol(self) -> Protocol | None:
        """The protocol, if there is one."""
        form = self.study.protocol
        if form is None:
            return None
        durations = form.durations(self.point, self.study.units)
        for stroke in range(len(form.strokes)):  # This finds the points at which an expression has no value.
            self._controls_of(form.during(self.point, stroke, SAMPLED_SHARES), len(SAMPLED_SHARES))
        durations = np.where(
            self.point.undefined(form.entries)[..., None] & ~durations.any(-1, keepdims=True), 1.0, durations
        )

        def controls(stroke: int, shares: Array) -> Controls:
            known_gaps = self.point.undefined()
            values = self._controls_of(form.during(self.point, stroke, shares), len(shares))
            if (self.point.undefined() & ~known_gaps).any():
                raise ModelError(
                    f"An expression has no value in a part of stroke {stroke + 1}. Bound it with max."
                )
            return values

        return Protocol(durations, controls, form.repeat, partial(form.pulses, self.point))

    def _controls_of(self, moved: Point, nodes: int) -> Controls:
        """Return the controls at a point whose last batch axis runs along a stroke."""
        study, n = self.study, self.modes
        oscillators = study.system.build(moved, n, study.units)
        terms = study.quadratic_terms
        matrix = (terms.added_to(oscillators, moved) if terms else oscillators).matrix
        if (masses := study.system.masses_at(moved, n)) is not None:
            # The quadrature Q = q √(mΩ) would change its scale with the springs. It keeps that of t = 0.
            first = study.system.masses_at(self.point, n) * self.oscillators.inverse_masses
            ratio = np.sqrt(masses * oscillators.inverse_masses / first[..., None, :])
            scale = concatenate([ratio, 1 / ratio])
            matrix = matrix * outer(scale, scale)
        start = self.system.matrix[..., None, :, :]
        change = np.where(np.abs(matrix - start) > _ROUNDING * np.abs(start), matrix - start, 0.0)
        on_positions = moved.per_mode(0.0 if study.force is None else study.force, n)
        force = np.concatenate([on_positions, np.zeros_like(on_positions)], axis=-1)
        each_node = np.ones((nodes, 1))
        return Controls(
            change * each_node[..., None], force * each_node, stack(self._switches(moved)) * each_node
        )

    @property
    def time_dependence(self) -> TimeDependence | None:
        """The drive or the protocol, if there is one."""
        return self.drive or self.protocol

    @cached_property
    def model(self) -> Model:
        """The system with its baths and its time dependence."""
        return Model(
            self.system, self.baths, self.study.classical, self.study.tolerance, self.time_dependence
        )

    @cached_property
    def quartic_terms(self) -> tuple[Array, Array] | None:
        """The strengths λ of any quartic terms, (..., term), and their directions in Q, (..., mode, term)."""
        study = self.study
        if study.quartic is None:
            return None
        return study.quartic.terms(self.point, study.system, self.system.inverse_masses, study.units)

    @property
    def undefined(self) -> Array:
        """A mask of the points at which an expression of the model has no value, and has a stand-in."""
        # Building these is what evaluates the expressions.
        _ = (
            (self.model, self.quartic_terms)
            if self.study.has_a_model
            else (self.interfaces, self.temperatures)
        )
        return self.point.undefined()


class BlockKeeper:
    """Keeps the latest block of one study, so that its checks and its stages build a model only once."""

    def __init__(self) -> None:
        self._latest: Block | None = None

    def at(self, study: Study, region: Region) -> Block:
        """Return a block of the study, which may have a sample of its sweep, or lack some stages' keys."""
        block, latest = Block(study, region), self._latest
        if latest and latest.region == region and latest.study.grids is study.grids:
            vars(block).update(vars(latest), study=study)
        self._latest = block
        return block
