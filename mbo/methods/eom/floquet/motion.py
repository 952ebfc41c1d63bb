"""Floquet's exponents and periodic rows, from one real eigenproblem.

With y(t) = Σ_j b_j(ω_d t) Y_j(t) in the basis b = 1, √2 cos φ, √2 sin φ, √2 cos 2φ…, the equation becomes
static:  dY_i/dt = Σ_j ⟨b_i 𝔸 b_j − b_i db_j/dt⟩ Y_j, where the noise and the initial state enter at i = 0.
Harmonics are added until next to nothing reaches the last of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import equations_of_motion
from mbo.model import Model
from mbo.model.drive import Drive
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.numerics.eigen import exponential_terms
from mbo.numerics.flat import OnePoint

MOST_TERMS = 3_000
_VISIBLE = 1e-3  # a term with less weight may belong to the truncation


@dataclass(frozen=True, eq=False)
class Motion:
    """At one point. The axis y runs over Q, P and the memory, and a over the terms."""

    drive: Drive
    frequencies: Array  # Ω
    contacts: Array  # B
    drift: Array  # 𝔸 without the drive
    forces: list[Array]  # f of each part of a bath: (contact, y)
    couplings: list[Array]  # η of each part
    owners: Array  # (part, bath): 1 where the part is of that bath
    is_white: Array  # (part): whether it is friction with no memory
    exponents: Array  # λ_a
    shapes: Array  # (j, y, a)
    sources: Array  # (a, y): ξ(0) = sources y(0)
    forced: Array  # (j, y): the periodic mean that the forces drive
    growth_rate: float
    truncation: float  # the amplitude that reaches the last harmonics
    converged: bool

    @property
    def has_friction(self) -> Array:
        """Whether each bath has a white part."""
        return np.asarray(self.is_white @ self.owners > 0)

    @property
    def harmonics(self) -> int:
        return len(self.shapes) // 2

    def rows(self, phases: Array) -> Array:
        """With the axes (phase, y, a)."""
        flat = basis(phases, self.harmonics) @ self.shapes.reshape(len(self.shapes), -1).view(float)
        return np.asarray(flat.view(complex).reshape(len(phases), *self.shapes.shape[1:]))

    def forced_mean(self, phases: Array) -> Array:
        return np.asarray(basis(phases, self.harmonics) @ self.forced)


def basis(phases: Array, harmonics: int) -> Array:
    angles = phases[:, None] * np.arange(1, harmonics + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(phases), -1)
    return np.hstack([np.ones((len(phases), 1)), np.sqrt(2) * waves])


class Equations:
    def __init__(self, model: Model) -> None:
        assert model.drive is not None
        self.network, self.drive = DecomposedModel.of(model), model.drive
        self.drift, self.forces, _ = equations_of_motion(self.network)
        self.batch_shape = np.broadcast_shapes(self.drift.shape[:-2], model.batch_shape)
        # An error in a mean goes as the square of the truncation, and one at an instant as less than it.
        self.target = np.sqrt(model.tolerance or 1e-10) / 100

    def at(self, point: OnePoint, driven: bool = True) -> Motion:
        network, drive, drift = self.network, self.drive.rearranged(point.own), point.own(self.drift, 2)
        drive = drive if driven else replace(drive, potentials=0 * drive.potentials, forces=0 * drive.forces)
        step, most = drive.harmonics, max(2 * drive.harmonics, (MOST_TERMS // len(drift) - 1) // 2)
        count, n = min(most, step * (5 if drive.potentials.any() else 2)), network.modes
        while True:
            lifted, pushes = _lifted(drift, drive, count)
            terms = exponential_terms(lifted[None], len(drift))
            shapes, sources = terms.right[0].reshape(2 * count + 1, len(drift), -1), terms.left[0]
            forced = -np.linalg.solve(lifted, pushes) if pushes.any() else pushes
            forced = forced.reshape(shapes.shape[:2])
            weights = np.abs(shapes[:, : 2 * n]).max(axis=1) * max_abs(sources)  # (j, a)
            edge = max(
                weights[-2 * step :].max(), safe_divide(max_abs(forced[-2 * step :], 2), max_abs(forced, 2))
            )
            if edge <= self.target or count == most:
                break
            needed = count * np.log(self.target) / np.log(min(edge, 0.5))  # if they fall off geometrically
            count = min(most, 2 * count, int(needed) + step)
        exponents = terms.exponents[0]
        owners = network.by_bath(np.eye(len(network.couplings)))
        return Motion(
            drive,
            point.own(network.frequencies, 1),
            network.contacts,
            drift,
            [point.own(force, 2) for force in self.forces],
            [point.own(coupling, 2) for coupling in network.couplings],
            owners,
            np.array([part.friction.any() for part in network.decompositions]),
            -np.abs(exponents.real) + 1j * exponents.imag,  # of a stable motion, only spurious terms can grow
            np.ascontiguousarray(shapes),
            sources,
            forced,
            float(exponents.real[weights.max(axis=0) > _VISIBLE * min(1, weights.max())].max()),
            float(edge),
            bool(edge <= max(self.target, 1e-4)),
        )


def _lifted(drift: Array, drive: Drive, harmonics: int) -> tuple[Array, Array]:
    """The static matrix, and the forces, for all Y_j in a row."""
    n, size, count = drive.forces.shape[-1], len(drift), 2 * harmonics + 1
    phases = np.linspace(0, 2 * np.pi, count + drive.harmonics, endpoint=False)
    waves, (potential, force) = basis(phases, harmonics), drive.at(phases)
    turning = np.diag(np.where(np.arange(count - 1) % 2, -(np.arange(1, count) // 2), 0), 1) * drive.frequency
    lifted = np.kron(np.eye(count), drift) + np.kron(turning - turning.T, np.eye(size))
    overlaps = np.einsum("pi,pj,puv->iujv", waves, waves, potential, optimize=True) / len(phases)
    overlaps[np.abs(overlaps) < 1e-14 * np.abs(overlaps).max()] = 0  # rounding would upset the balancing
    lifted.reshape(count, size, count, size)[:, n : 2 * n, :, :n] -= overlaps
    pushes = np.zeros((count, size))
    pushes[:, n : 2 * n] = waves.T @ force / len(phases)
    return lifted, pushes.ravel()
