"""A decomposed model in the basis of its contacts, which is how EOM and DIF take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from mbo.methods.embedding.shared_rates import on_shared_rates
from mbo.model import Model
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.free_motions import FreeMotions
from mbo.model.system import DenseSystem, LocalMatrix
from mbo.numerics.arrays import Array

_SOFT = 1e-2


@dataclass(frozen=True)
class DecomposedModel:
    """Each part of a bath's exponentials acts as a bath of its own, with η_α = B couplings[α] Bᵀ.

    `by_bath` adds up what the parts of one bath contribute.
    """

    system: DenseSystem  # with the counter-terms, and oscillators in place of the motions adrift
    contacts: Array  # B: (mode, contact), with no batch
    couplings: tuple[Array, ...]  # (contact, contact2)
    decompositions: tuple[Decomposition, ...]
    first_parts: tuple[int, ...]  # of each bath
    free: FreeMotions

    @classmethod
    def of(cls, model: Model) -> "DecomposedModel":
        counts = [len(bath.exponentials) for bath in model.baths]
        if not all(counts):
            raise ValueError(f"bath {counts.index(0) + 1} has no exponentials, which EOM and DIF need.")
        parts = [(model.contacts[bath.support], part) for bath in model.baths for part in bath.exponentials]
        network = cls(
            model.with_free_modes_pinned.dense(),
            model.contacts,
            tuple(basis.T @ part.coupling @ basis for basis, part in parts),
            tuple(part.decomposition for _, part in parts),
            tuple(np.cumsum([0, *counts[:-1]])),
            model.free,
        )
        is_soft = model.free.exist
        exact = LocalMatrix.total([model.static_self_energy(flag) for flag in (False, True)], model.support)
        if model.has_fitted_baths:
            is_soft = model.with_counterterms.softest(exact) < _SOFT
        if not is_soft.any():
            return network
        # A fit's error in Σ(0) would pin a soft motion, or make it unstable. So V takes the same error.
        error = model.contacts @ sum(network.statics) @ model.contacts.T - exact.dense(model.modes)
        potential = network.potential + error * is_soft[..., None, None]
        if model.free.diffusing.size:  # and what rounding in an exact Σ(0) has left of a pin goes too
            shapes, relaxed = model.free.diffusing, network.potential - exact.dense(model.modes)
            dual = shapes / network.frequencies[..., None]
            potential = potential - dual @ (shapes.mT @ relaxed @ shapes) @ dual.mT
        return replace(network, system=DenseSystem(network.frequencies, potential))

    @property
    def modes(self) -> int:
        return self.system.modes

    @property
    def frequencies(self) -> Array:
        return self.system.frequencies

    @property
    def potential(self) -> Array:
        return self.system.potential

    @property
    def responses(self) -> list[Exponentials]:
        return [part.response for part in self.decompositions]

    @property
    def noises(self) -> list[Exponentials]:
        return [part.noise for part in self.decompositions]

    @cached_property
    def steady_noises(self) -> list[Exponentials]:
        """The same, on shared rates if several systems meet the same sweep of temperatures."""
        systems = np.broadcast_shapes(self.system.batch_shape, *(own.shape[:-2] for own in self.couplings))

        def meets_many(noise: Exponentials) -> bool:
            own = noise.rates.shape[:-1]
            return prod(systems) >= 8 and prod(np.broadcast_shapes(systems, own)) == prod(systems) * prod(own)

        return [on_shared_rates(noise) if meets_many(noise) else noise for noise in self.noises]

    @property
    def statics(self) -> list[Array]:
        """φ̂_α(0) between the contacts."""
        return [
            coupling * response.laplace(np.zeros(1)).real[..., None]
            for coupling, response in zip(self.couplings, self.responses)
        ]

    @property
    def frictions(self) -> list[Array]:
        """Γ_α between the contacts: a force −Γ_α dQ/dt, with no memory."""
        return [
            coupling * part.friction[..., None, None]
            if part.friction.any()
            else np.zeros(coupling.shape[-2:])
            for coupling, part in zip(self.couplings, self.decompositions)
        ]

    @property
    def friction(self) -> Array:
        return np.asarray(sum(self.frictions))

    def by_bath(self, values: Array, axis: int = -1) -> Array:
        if len(self.first_parts) == len(self.couplings):
            return values
        return np.asarray(np.add.reduceat(values, self.first_parts, axis))

    def in_units_of(self, frequency: float) -> "DecomposedModel":
        root = np.sqrt(frequency)
        return replace(
            self,
            system=DenseSystem(self.frequencies / frequency, self.potential / frequency),
            free=FreeMotions(
                self.free.diffusing / root, self.free.undamped / root, self.frequencies / frequency
            ),
            couplings=tuple(coupling / frequency for coupling in self.couplings),
            decompositions=tuple(
                replace(
                    part,
                    response=part.response.in_units_of(frequency),
                    noise=part.noise.in_units_of(frequency),
                    friction=part.friction * frequency,
                )
                for part in self.decompositions
            ),
        )
