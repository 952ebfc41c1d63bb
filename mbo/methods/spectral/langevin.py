"""The Langevin equation of one model, with a memory variable for each exponential of a bath's response.

    dx/dt = 𝔸_xx(t) x + Σ_m λ_m(t) pushes_m z_m − σf(t) + noise,
    dz_m/dt = −γ_m z_m + λ_m(t) reads_m · x.

Baths share no memory variables, because each has a switch λ of its own. The variables are complex.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.model import Model
from mbo.model.bath import Bath, range_of
from mbo.model.drive import PeriodicDrive
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import Array

_SAMPLES_OF_A_STROKE = np.linspace(0, 1, 9)  # The fastest motion is looked for at these shares of a stroke.


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of the equation at some instants, which are the first axis of each."""

    drift: Array  # 𝔸_xx: (node, 2n, 2n)
    diffusion: Array  # of the loss channels: (node, 2n, 2n)
    forcing: Array  # −σf: (node, 2n)
    switches: Array  # λ: (node, bath)


@dataclass(frozen=True, eq=False)
class Langevin:
    """One model's equation. A periodic drive counts as a single stroke that repeats.

    Attributes
    ----------
    hamiltonian : (2n, 2n)
        The matrix M at t = 0, without the counter-terms.
    baths, schedule
        The baths, and the drive or the protocol. None of them has a batch.
    rates, reads, pushes, owners
        For each memory variable, γ, its two vectors (memory, 2n), and the number of its bath.
    """

    hamiltonian: Array
    baths: tuple[Bath, ...]
    schedule: PeriodicDrive | Protocol
    rates: Array
    reads: Array
    pushes: Array
    owners: Array

    @classmethod
    def at_point(cls, model: Model, shape: tuple[int, ...], index: tuple[int, ...]) -> Self:
        """Return the equation at one `index` of a batch of decomposed models, which has the given `shape`."""

        def pick(values: Array, core: int) -> Array:
            return np.asarray(np.broadcast_to(values, shape + values.shape[values.ndim - core :])[index])

        size = 2 * model.modes
        rates, reads, pushes, owners = (
            [np.zeros(0, complex)],
            [np.zeros((0, size))],
            [np.zeros((0, size))],
            [],
        )
        for number, bath in enumerate(model.baths):
            if not bath.exponentials:
                continue
            couplings = [pick(part.coupling, 2) for part in bath.exponentials]
            responses = [part.decomposition.response for part in bath.exponentials]
            strengths = sum(  # η_k of each term: (term, site, site2). The parts of a bath share their rates.
                pick(response.amplitudes, 1)[:, None, None] * coupling
                for response, coupling in zip(responses, couplings)
            )
            is_used, sites = np.any(strengths, axis=(1, 2)), np.eye(size)[:, bath.support]
            for direction in range_of(couplings).T:
                rates.append(pick(responses[0].rates, 1)[is_used])
                reads.append(np.tile(sites @ direction, (is_used.sum(), 1)))
                pushes.append(-(strengths @ direction)[is_used] @ symplectic_product(sites).T)
                owners += [number] * is_used.sum()
        # Where a motion is soft, the embedding makes up for the error that a fit has in Σ(0).
        correction = DecomposedModel.of(model).hamiltonian.matrix - model.with_free_modes_pinned.matrix
        assert isinstance(model.time_dependence, PeriodicDrive | Protocol)
        return cls(
            pick(model.system.matrix + correction, 2),
            tuple(replace(bath.rearranged(pick), exponentials=()) for bath in model.baths),
            model.time_dependence.rearranged(pick),
            np.concatenate(rates),
            np.concatenate(reads),
            np.concatenate(pushes),
            np.array(owners, int),
        )

    @property
    def size(self) -> int:
        """The number 2n of quadratures."""
        return len(self.hamiltonian)

    @property
    def order(self) -> int:
        """The number of variables in y = (x, z)."""
        return self.size + len(self.rates)

    @property
    def durations(self) -> Array:
        """The duration of each stroke."""
        is_drive = isinstance(self.schedule, PeriodicDrive)
        return np.ravel(self.schedule.period if is_drive else self.schedule.durations)  # type: ignore

    @property
    def repeats(self) -> bool:
        """Tell whether the strokes start again after the last."""
        return self.schedule.period is not None

    @cached_property
    def inlets(self) -> tuple[Array, Array]:
        """The columns σC (2n, inlet) by which noise enters at each site of each bath, and their baths."""
        sites = np.concatenate([bath.support for bath in self.baths])
        owners = np.repeat(np.arange(len(self.baths)), [len(bath.support) for bath in self.baths])
        return symplectic_product(np.eye(self.size)[:, sites]), owners

    @cached_property
    def local_terms(self) -> Array:
        """Each bath's counter-term, Markovian drift and diffusion at λ = 1: (3, bath, 2n, 2n)."""
        terms = np.zeros((3, len(self.baths), self.size, self.size))
        for number, bath in enumerate(self.baths):
            counterterm = bath.counterterm_matrix()
            for kind, matrix in enumerate((counterterm, bath.markovian_drift(), bath.markovian_diffusion())):
                terms[kind, number][np.ix_(bath.support, bath.support)] = matrix
        return terms

    def controls(self, stroke: int, shares: Array) -> tuple[Array, Array, Array]:
        """Return M with the counter-terms, f and λ, at some elapsed `shares` (node) of a stroke."""
        if isinstance(self.schedule, PeriodicDrive):
            change, force = self.schedule.at(shares * self.schedule.period)
            switches = np.ones(len(self.baths))
        else:
            controls = self.schedule.controls(stroke, shares)
            change, force, switches = controls.change, controls.force, controls.switches
        switches = np.broadcast_to(switches, (len(shares), len(self.baths)))
        matrix = self.hamiltonian + change + np.tensordot(switches**2, self.local_terms[0], 1)
        return matrix, np.broadcast_to(force, (len(shares), self.size)), switches

    def coefficients(self, stroke: int, shares: Array) -> Coefficients:
        """Return the coefficients at some elapsed `shares` (node) of a stroke."""
        matrix, force, switches = self.controls(stroke, shares)
        damping, diffusion = (np.tensordot(switches**2, terms, 1) for terms in self.local_terms[1:])
        forcing = -symplectic_product(force[..., None])[..., 0]
        return Coefficients(symplectic_product(matrix) + damping, diffusion, forcing, switches)

    def full_drift(self, now: Coefficients) -> Array:
        """Return the matrix 𝔸 (y, y2) at the first of some instants."""
        switches = now.switches[0, self.owners, None]
        return np.block(
            [[now.drift[0], (switches * self.pushes).T], [switches * self.reads, -np.diag(self.rates)]]
        )

    @cached_property
    def speed(self) -> float:
        """The fastest frequency that panels in time must resolve. Memory that only decays is left out."""
        drifts = [
            self.coefficients(stroke, _SAMPLES_OF_A_STROKE).drift for stroke in range(len(self.durations))
        ]
        ringing = np.abs(self.rates.imag)[np.abs(self.rates.imag) > self.rates.real]
        fastest = max(np.abs(np.linalg.eigvals(np.array(drifts))).max(), ringing.max(initial=0))
        if isinstance(self.schedule, PeriodicDrive):
            fastest += self.schedule.harmonics * self.schedule.frequency
        return float(fastest) or 1 / float(self.durations.sum() or 1)
