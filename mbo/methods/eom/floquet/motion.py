"""Floquet's exponents and periodic rows, from one real eigenproblem.

The system and its memory obey dy/dt = 𝔸(t) y − σf(t) + noise, with 𝔸(t) = 𝔸 + σ δM(t). Write
y(t) = Σ_j w_j(ω_d t) Y_j(t) in the orthonormal waves w = 1, √2 cos φ, √2 sin φ, √2 cos 2φ… The equation for
all Y_j together, which is called *lifted*, then has constant coefficients:

    dY_i/dt = Σ_j ⟨w_i 𝔸(t) w_j − w_i dw_j/dt⟩ Y_j − ⟨w_i σf⟩.

The brackets are means over a period, and the noise and the initial state enter at i = 0. Harmonics are added
until next to nothing reaches the last of them.

The *contacts* are an orthonormal basis of the directions that baths couple to.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbo.methods.drive_effort import MOST_TERMS
from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.methods.embedding.memory import equations_of_motion
from mbo.model import Model
from mbo.model.drive import PeriodicDrive
from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.numerics.eigen import exponential_terms, growing_terms
from mbo.numerics.flat import OnePoint

_VISIBLE = 1e-3  # A term with less weight may belong to the truncation, and does not decide the stability.
_DEFAULT_TOLERANCE = 1e-10  # Without a tolerance, the harmonics aim at about what rounding allows.
_USABLE_TRUNCATION = 1e-4  # If more than this reaches the last harmonics, even means lose half their digits.
_ROUNDING = 1e-14  # A mean over a period below this share of the largest is a rounded zero.
_RESONANT = 1e5  # The work loses the square of this gain to rounding, if nothing damps the forced motion.
# The first try has so many times the harmonics of the drive. A force alone makes no further ones.
_FIRST_TRY = 5
_FIRST_TRY_FOR_A_FORCE = 2


@dataclass(frozen=True, eq=False)
class Motion:
    """The Floquet solution at one point of a batch.

    The axis y runs over Q, P and the memory, a over the terms, and j over the waves. Lists run over the parts
    of the baths.
    """

    drive: PeriodicDrive  # with amplitudes on all 2n quadratures
    contacts: Array  # C: (2n, contact)
    drift: Array  # 𝔸 without the drive
    memory_forces: list[Array]  # f_α, with F_α = F_α^B − f_α y: (contact, y)
    couplings: list[Array]  # η_α
    membership: Array  # (part, bath): 1 where the part belongs to that bath
    is_white: Array  # (part): whether it has no memory, as white friction and a loss channel have none
    exponents: Array  # λ_a
    shapes: Array  # (j, y, a): Y_j = shapes_j ξ
    sources: Array  # (a, y): ξ(0) = sources y(0)
    forced: Array  # (j, y): the periodic mean that the force drives
    lifted: Array  # the matrix of the lifted equation
    pushes: Array  # its constant term
    growth_rate: float  # the largest real part of an exponent
    truncation: float  # the amplitude that reaches the last harmonics
    converged: bool

    @property
    def harmonics(self) -> int:
        """The highest harmonic that is kept."""
        return len(self.shapes) // 2

    @property
    def is_forced_at_resonance(self) -> bool:
        """Tell whether the force meets a mode that hardly decays, and the motion dwarfs it."""
        return bool(max_abs(self.forced, 2) * self.drive.frequency > _RESONANT * max_abs(self.pushes))

    def shifted(self, shift: float) -> "Motion":
        """Return the motion with `shift` added to all its exponents, as ../unbounded.py needs it."""
        forced = _forced(self.lifted + shift * np.eye(len(self.lifted)), self.pushes)
        return replace(self, exponents=self.exponents + shift, forced=forced.reshape(self.forced.shape))

    def rows(self, phases: Array) -> Array:
        """Return the rows that give y from the amplitudes at the phases ω_d t, as (phase, y, a)."""
        flat = _waves(phases, self.harmonics) @ self.shapes.reshape(len(self.shapes), -1).view(float)
        return np.asarray(flat.view(complex).reshape(len(phases), *self.shapes.shape[1:]))

    def forced_mean(self, phases: Array) -> Array:
        """Return the periodic mean of y at the phases ω_d t, with the axes (phase, y)."""
        return np.asarray(_waves(phases, self.harmonics) @ self.forced)


def _waves(phases: Array, harmonics: int) -> Array:
    """Return the waves w_j, with the axes (phase, j)."""
    angles = phases[:, None] * np.arange(1, harmonics + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(phases), -1)
    return np.hstack([np.ones((len(phases), 1)), np.sqrt(2) * waves])


class DrivenEquations:
    """The equations of motion of a batch of periodically driven models, to be solved point by point."""

    def __init__(self, model: Model) -> None:
        assert isinstance(model.time_dependence, PeriodicDrive)
        self.decomposed, self.drive = DecomposedModel.of(model), model.time_dependence.general()
        for number, bath in enumerate(model.baths, 1):
            # White friction follows dq/dt, and would itself depend on time if the drive entered that.
            conjugates = (bath.support + model.modes) % (2 * model.modes)
            enters = self.drive.potentials[..., conjugates].any() or self.drive.forces[..., conjugates].any()
            if enters and bath.friction().any():
                raise ValueError(
                    f"bath {number} has white friction on a quadrature whose conjugate is driven. "
                    "Give its spectrum a cutoff."
                )
        self.undriven = equations_of_motion(self.decomposed)
        self.batch_shape = np.broadcast_shapes(self.undriven.drift.shape[:-2], model.batch_shape)
        # The error of a mean goes as the square of the truncation. One at an instant is larger, and needs
        # a margin.
        self.target = np.sqrt(model.tolerance or _DEFAULT_TOLERANCE) / 100

    def motion_at(self, point: OnePoint, is_driven: bool = True, horizon: float | None = None) -> Motion:
        """Solve one point of the batch, with its drive switched off unless it `is_driven`.

        Given a `horizon`, the motion may grow, and the solution holds up to that time.
        """
        decomposed, drive = self.decomposed, self.drive.rearranged(point.own)
        if not is_driven:
            drive = replace(drive, potentials=0 * drive.potentials, forces=0 * drive.forces)
        drift, step = point.own(self.undriven.drift, 2), drive.harmonics
        most = max(2 * step, (MOST_TERMS // len(drift) - 1) // 2)
        harmonics = min(most, step * (_FIRST_TRY if drive.potentials.any() else _FIRST_TRY_FOR_A_FORCE))
        while True:
            lifted, pushes = _lifted(drift, drive, harmonics)
            if horizon is None:
                terms = exponential_terms(lifted[None], len(drift))
            else:
                terms = growing_terms(lifted[None], len(drift), horizon)
            shapes, sources = terms.right[0].reshape(2 * harmonics + 1, len(drift), -1), terms.left[0]
            forced = _forced(lifted, pushes).reshape(shapes.shape[:2])
            weights = np.abs(shapes[:, : 2 * decomposed.modes]).max(axis=1) * max_abs(sources)  # (j, a)
            last = slice(-2 * step, None)
            truncation = max(weights[last].max(), safe_divide(max_abs(forced[last], 2), max_abs(forced, 2)))
            if truncation <= self.target or harmonics == most:
                break
            # So many are needed if the amplitudes fall off geometrically.
            needed = harmonics * np.log(self.target) / np.log(min(truncation, 0.5))
            harmonics = min(most, 2 * harmonics, int(needed) + step)
        exponents = terms.exponents[0]
        is_visible = weights.max(axis=0) > _VISIBLE * min(1, weights.max())
        growth_rate = float(exponents.real[is_visible].max())
        # Only terms of the truncation can outgrow the motion. If that is stable, they are made to decay.
        rates = -np.abs(exponents.real) if horizon is None else np.minimum(exponents.real, growth_rate)
        return Motion(
            drive=drive,
            contacts=decomposed.phase_space_contacts,
            drift=drift,
            memory_forces=[point.own(force, 2) for force in self.undriven.memory_forces],
            couplings=[point.own(coupling, 2) for coupling in decomposed.couplings],
            membership=decomposed.by_bath(np.eye(len(decomposed.couplings))),
            is_white=np.array(decomposed.is_white),
            exponents=rates + 1j * exponents.imag,
            shapes=np.ascontiguousarray(shapes),
            sources=sources,
            forced=forced,
            lifted=lifted,
            pushes=pushes,
            growth_rate=growth_rate,
            truncation=float(truncation),
            converged=bool(truncation <= max(self.target, _USABLE_TRUNCATION)),
        )


def _forced(lifted: Array, pushes: Array) -> Array:
    """Return the constant solution of the lifted equation. At an exact resonance it is huge, and finite."""
    if not pushes.any():
        return pushes
    try:
        return np.asarray(-np.linalg.solve(lifted, pushes))
    except np.linalg.LinAlgError:
        return _forced(lifted - _ROUNDING * max_abs(lifted, 2) * np.eye(len(lifted)), pushes)


def _lifted(drift: Array, drive: PeriodicDrive, harmonics: int) -> tuple[Array, Array]:
    """Return the matrix and the constant term of the lifted equation, with all Y_j in one vector."""
    quadratures, size, count = drive.forces.shape[-1], len(drift), 2 * harmonics + 1
    phases = np.linspace(0, 2 * np.pi, count + drive.harmonics, endpoint=False)
    waves, (change, force) = _waves(phases, harmonics), drive.at_phases(phases)
    # A derivative by time turns the cosine of each harmonic into its sine.
    orders = np.where(np.arange(count - 1) % 2, np.arange(1, count) // 2, 0)
    rotation = np.diag(orders * drive.frequency, 1)
    lifted = np.kron(np.eye(count), drift) + np.kron(rotation.T - rotation, np.eye(size))
    means = np.einsum("pi,pj,puv->iujv", waves, waves, symplectic_product(change), optimize=True)
    means /= len(phases)
    # Rounded zeros would upset the eigensolver's balancing.
    means[np.abs(means) < _ROUNDING * np.abs(means).max()] = 0
    lifted.reshape(count, size, count, size)[:, :quadratures, :, :quadratures] += means
    pushes = np.zeros((count, size))
    pushes[:, :quadratures] = -waves.T @ symplectic_product(force.T).T / len(phases)
    return lifted, pushes.ravel()
