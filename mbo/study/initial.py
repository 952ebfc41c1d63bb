"""The `initial` state of a resolved study: one kind of state, which a position and a momentum may displace.

Without any key it is the vacuum of the uncoupled modes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.methods.observables.gaussian import thermal_variance
from mbo.model import states
from mbo.model.system import Hamiltonian
from mbo.model.thermal_state import NormalModes
from mbo.numerics.arrays import Array, concatenate, diagonal_matrix, outer, symmetric
from mbo.study.form import Form, StoredArray
from mbo.study.sweep.entries import EachMode, Entries, Entry, PerMode, Point, plain_fields
from mbo.study.units import Units


@dataclass(frozen=True, eq=False)
class CatForm(Form):
    """The superposition |α⟩ + e^(iφ) |−α⟩ of two coherent states."""

    amplitude: PerMode
    """The coherent amplitude α of each mode."""
    phase: Entry
    """The relative phase φ, in radians."""


@dataclass(frozen=True, eq=False)
class FockElements(Form):
    """The elements of a ket or of a density matrix, in the product of the modes' Fock bases."""

    real: StoredArray
    """The real parts."""
    imag: StoredArray
    """The imaginary parts."""
    levels: list[int]
    """The number of Fock states of each mode."""


@dataclass(frozen=True, eq=False)
class Excitation(Form):
    """Quanta that are added to one normal mode of H_S. Degenerate modes share them equally."""

    near: Entry | None = None
    """A frequency, which chooses the vibration that is nearest to it."""
    mode: Entry | None = None
    """The number of the normal mode, from 1 by ascending frequency, with the free motions counted."""
    quanta: Entry = 1.0
    """The rise in the mode's mean occupation. The state stays Gaussian, and is no Fock state."""

    @property
    def entries(self) -> object:
        """All the numbers that a sweep could change."""
        return plain_fields(self)

    def index(self, point: Point, modes: NormalModes) -> Array:
        """Return the index from 0 of the chosen normal mode at each point of a block."""
        if self.near is not None:
            return modes.nearest(point.number(self.near))
        assert self.mode is not None
        return np.asarray(np.rint(point.number(self.mode)).astype(int) - 1)

    def added_quanta(self, point: Point, modes: NormalModes) -> Array:
        """Return the quanta (..., normal mode) that each mode gains."""
        level = modes.level_of(self.index(point, modes))
        return np.asarray(point.number(self.quanta)[..., None] * level / level.sum(-1, keepdims=True).clip(1))


@dataclass(frozen=True, eq=False)
class Initial(Form):
    """The state of the system at the time 0, in which swept names may stand for numbers."""

    position: PerMode | None = None
    """The displacement of each mode's Q."""
    momentum: PerMode | None = None
    """The displacement of each mode's P."""
    temperature: EachMode | None = None
    """The temperature of each uncoupled mode, for a thermal state."""
    squeezing: EachMode | None = None
    """The squeezing r of each mode of a thermal state, which takes Q to Q e^(−r) and P to P e^r."""
    covariance: Entries | None = None
    """The covariance matrix of a Gaussian state, over all Q and then all P."""
    fock: PerMode | None = None
    """The number of quanta in each mode, for a Fock state."""
    cat: CatForm | None = None
    """A cat state."""
    ket: FockElements | None = None
    """Any pure state."""
    density_matrix: FockElements | None = None
    """Any mixed state."""
    steady: bool | None = None
    """If true, system and baths start in their joint steady state, with the correlations between them."""
    equilibrium: Entry | None = None
    """The temperature of the thermal state of H_S as a whole, without the baths' counter-terms."""
    excite: list[Excitation] | None = None
    """The quanta that are added to normal modes, in that thermal state or else in the ground state of H_S."""

    @property
    def in_normal_modes(self) -> bool:
        """Tell whether the state is given in the normal modes of H_S, not in its uncoupled ones."""
        return self.equilibrium is not None or bool(self.excite)

    @property
    def is_vacuum(self) -> bool:
        """Tell whether the state is the vacuum of the uncoupled modes, as it is if no kind is given."""
        return plain_fields(self).keys() <= {"position", "momentum"}

    @property
    def is_gaussian(self) -> bool:
        """Tell whether the kind of state is one that its means and covariance describe completely."""
        return self.fock is None and not (self.cat or self.ket or self.density_matrix)

    @cached_property
    def entries(self) -> object:
        """All the numbers that a sweep could change."""
        excitations = [excitation.entries for excitation in self.excite or ()]
        return [plain_fields(self), self.cat and plain_fields(self.cat), excitations]

    def whole_temperature(self, point: Point, units: Units) -> Array:
        """Return the temperature (...) of the normal modes as an energy, which is 0 if none is given."""
        return point.number(self.equilibrium or 0.0) / units["temperature"].factor

    def build(
        self, point: Point, system: Hamiltonian, units: Units, classical: bool, force: PerMode | None = None
    ) -> states.InitialState:
        """Return the initial state at a block of the sweep.

        A steady start has to be solved for, so here it is only its displacement, with a covariance of 0.

        Parameters
        ----------
        point
            The swept values in the block.
        system
            The Hamiltonian without counter-terms, which defines the Fock bases and the thermal states.
        units
            The units that the temperatures are in.
        classical
            If true, a thermal mode has the variance T/Ω, in place of ½ coth(Ω/2T).
        force
            The force on each Q, which moves the centre of the thermal state of H_S.
        """
        displacements = ({} if entries is None else entries for entries in (self.position, self.momentum))
        shift = concatenate([point.per_mode(entries, system.modes) for entries in displacements])
        scale = system.fock_scale
        if not self.in_normal_modes:
            return states.InitialState(self._state(point, system, units, classical), shift, scale)
        modes = NormalModes.of(system)
        positions, momenta = modes.thermal_variances(self.whole_temperature(point, units), classical)
        added = sum(excitation.added_quanta(point, modes) for excitation in self.excite or ())
        covariance = symmetric(modes.covariance(positions + added, momenta + added))
        if force is not None:
            shift = shift + modes.rest_position(point.per_mode(force, system.modes))
        return states.InitialState(states.Gaussian(covariance / outer(scale, scale)), shift, scale)

    def _state(self, point: Point, system: Hamiltonian, units: Units, classical: bool) -> states.State:
        """Return the state before it is displaced, in quadratures whose vacuum has the variance ½."""
        modes, scale = system.modes, system.fock_scale
        if self.steady:
            return states.Gaussian(diagonal_matrix(concatenate(2 * [point.per_mode(0.0, modes)])))
        if self.fock is not None:
            return states.Fock(point.per_mode(self.fock, modes))
        if self.cat:
            return states.Cat(point.per_mode(self.cat.amplitude, modes), point.number(self.cat.phase))
        if elements := self.ket or self.density_matrix:
            values = elements.real + 1j * elements.imag
            rho = outer(values, values.conj()) if values.ndim == 1 else values
            return states.General(rho.reshape(2 * elements.levels))
        if self.covariance is not None:
            return states.Gaussian(symmetric(point.array(self.covariance)) / outer(scale, scale))
        temperature = point.per_mode(0.0 if self.temperature is None else self.temperature, modes)
        temperature = temperature / units["temperature"].factor
        frequencies = system.site_frequencies
        variance = temperature / frequencies if classical else thermal_variance(frequencies, temperature)
        stretch = 1.0 if self.squeezing is None else np.exp(2 * point.per_mode(self.squeezing, modes))
        return states.Gaussian(diagonal_matrix(concatenate([variance / stretch, variance * stretch])))
