"""The steady correlation C = S − iχ/2 and the currents, in the normal modes of H_S.

The baths' noise r(t) = Σ_k R_k e^(−γ_k t) enters through the susceptibility χ̂(γ_k), which is known. It makes
the source of the linear system in `closure`, whose header names the symbols. The solution then gives the
currents, the covariance and the spectrum C̃(ω).

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the inverse mass. EOM stands for
the equations of motion. Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mbo.methods.dif.closure import Closure, Correlation, Source
from mbo.methods.dif.schur import by_schur
from mbo.methods.dif.soft import SoftMotions
from mbo.methods.dif.unit_sources import Mixture, in_unit_sources
from mbo.methods.embedding.accuracy import Undamped
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import expand
from mbo.methods.embedding.memory import memory_of
from mbo.methods.embedding.propagator import susceptibility
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.observables.thermodynamics import DARK
from mbo.model.exponentials import Exponentials
from mbo.numerics import stacks
from mbo.numerics.arrays import (
    EPSILON,
    Array,
    blocks,
    matrix_vector_product,
    max_abs,
    merge_axes,
    outer,
    split_axis,
    stack,
    symmetric,
)

MAX_UNKNOWNS = 8000  # a linear system of this size takes half a gigabyte and half a minute
_ALWAYS_DIRECT = 1500  # so few unknowns take under a second as one linear system, which keeps more digits
# At the slowest noise rates a free motion makes χ̂⁻¹ round to exactly 0. Those terms carry no weight, and a
# shift that is no multiple of the last digit keeps them finite.
_BELOW_ROUNDING = EPSILON / 3
_TOO_SOFT = 1e-7  # a Schur form keeps the ⟨Q²⟩ of a nearly free motion, and loses rounding over its softness
_DEGENERATE = 1e-14  # squared frequencies closer than this share of the highest differ only by rounding


def direct_seconds(unknowns: int) -> float:
    """Estimate the time on one core to build the closure as one linear system, and to solve it."""
    return 3e-8 * unknowns**2 + 4e-11 * unknowns**3


def schur_seconds(order: int, points: int) -> float:
    """Estimate the time on one core for a Schur form of this order, which `points` sources share."""
    return 1e-6 * order**2 + (4e-10 + 8e-10 * points) * order**3


def schur_is_faster(unknowns: int, order: int, points: int) -> bool:
    """Tell whether to solve the closure by a Schur form, if `points` sources share each system."""
    if unknowns <= _ALWAYS_DIRECT:
        return False
    return unknowns > MAX_UNKNOWNS or schur_seconds(order, points) < direct_seconds(unknowns)


@dataclass(frozen=True)
class _NoiseTerms:
    """One bath's noise terms, as R_k η kᵀ χ̂(γ_k) = gains_k kᵀ diag(resolvent_k) in the normal modes."""

    rates: Array
    gains: Array  # (term, contact, contact)
    resolvent: Array  # (term, mode): 1 / (d + γ_k²)
    closed: Array  # (term, contact, contact2): R_k η kᵀ χ̂(γ_k) k
    weights: Array | None  # R_k, if it varies where the rates do not and is left out of the above


class Dif:
    """The solved closure of a batch of models, from which each steady quantity is read.

    Parameters
    ----------
    model : DecomposedModel
        The model, with its baths as exponentials.
    with_spectrum : bool
        Whether `spectrum` will be called. If not, a sweep of temperatures can share more work.
    relaxes : (...)
        Where this is false, there is no steady covariance to find.
    """

    def __init__(self, model: DecomposedModel, with_spectrum: bool, relaxes: Array) -> None:
        """Solve the closure, by a Schur form or as one linear system.

        If neither can be done, the EOM's solution is borrowed, and `self_contained` is false.
        """
        # The unknowns differ in dimension, so the system is posed in units of a typical frequency.
        self.unit = 2.0 ** np.round(np.log2(np.max(model.frequencies * model.system.stiffness)) / 2)
        self.model = model.in_units_of(self.unit)
        self.responses, self.noises = self.model.responses, self.model.noises
        if not any(response.rates.imag.any() for response in self.responses):
            self.responses = [response.real_if_possible() for response in self.responses]
        self.squares, self.shapes, self.dark = _separate_dark_modes(self.model, self.responses)
        self.k = self.shapes.mT @ model.contacts * ~self.dark[..., None]
        self.memory = memory_of(self.model, self.responses)
        self.closure = Closure(self.squares, self.k, self.memory, self.dark, self.model.friction)
        # The couplings have the axes (bath, contact × contact2), so that one product sums the baths.
        self._couplings = merge_axes(stack(list(self.model.couplings), -3), 1, 2)
        noises = self.noises if with_spectrum else self.model.steady_noises
        self.terms = [self._noise_terms(bath, noise) for bath, noise in enumerate(noises)]
        self.sources = [self._source(terms) for terms in self.terms]
        self.source = sum(self.sources[1:], self.sources[0])
        static = np.asarray(sum(self.model.statics))
        self.soft = SoftMotions.of(self.squares, self.k, static, model.free.diffusing_count)
        self.self_contained, self.mixture = True, Mixture(None)
        needs_moments = np.asarray(relaxes & ~self.dark.any(axis=-1))
        solution = None
        if self._suits_a_schur_form():
            solution = by_schur(self.closure, self.source, self.soft, needs_moments)
        if solution is not None:
            self.correlation, constants = solution
        elif self.closure.unknowns > MAX_UNKNOWNS:
            self.self_contained, self.soft, self.correlation = False, None, self._from_the_eom()
        else:
            if self.soft is None and not (with_spectrum or self.dark.any()):
                self.source, self.mixture = in_unit_sources(self.closure, self.source)
            self.correlation, constants = self.closure.solve(self.source, self.soft)
        if self.soft is not None:
            self.amplitudes = self.soft.amplitudes(constants)
            self.source = self.source + self.closure.without(self.soft.noise(self.amplitudes))

    def _suits_a_schur_form(self) -> bool:
        """Tell whether a Schur form is both faster than one linear system, and accurate enough."""
        if self.soft is not None and (~self.soft.is_free & (self.soft.softness < _TOO_SOFT)).any():
            return False
        order = 2 * self.model.modes + len(self.memory.reads)
        systems = self.closure.batch_shape
        points = prod(np.broadcast_shapes(systems, self.source.value.shape[:-2])) // prod(systems)
        return schur_is_faster(self.closure.unknowns, order, points)

    @cached_property
    def _curvature(self) -> Array:
        return self.closure.curvature(self.source, self.correlation)

    def currents(self) -> Array:
        """Return the current out of each bath, J_α = tr[X_α′(0) − φ_α(0) S(0)], with the axes (..., bath)."""
        answers = self.closure.powers(self.correlation, self._curvature, self.model.frictions)
        sources = stack([np.einsum("...ac,...ac->...", self.k, source.slope) for source in self.sources])
        return (sources + self.mixture.of(answers, 1)) * self.unit**2

    @cached_property
    def covariance(self) -> Array:
        """The steady covariance W, with the blocks W^QQ = S(0), W^PQ = Ω⁻¹S′(0) and W^PP = −Ω⁻¹S″(0)Ω⁻¹."""
        to_q, to_p = self.shapes, self.shapes / self.model.frequencies[..., None]
        value, slope = self.correlation.value, self.correlation.slope
        if self.soft is not None:
            deformation, diffusion = self.soft.diffusion(self.amplitudes, self.k, self._slow_friction())
            value, slope = value + self.soft.constant(self.amplitudes) + deformation, slope + diffusion
        momenta, mixed = to_p @ self._curvature @ to_p.mT, to_p @ slope @ to_q.mT
        return self.mixture.of(blocks([[to_q @ value @ to_q.mT, mixed.mT], [mixed, symmetric(momenta)]]), 2)

    def _slow_friction(self) -> Array:
        """Return −φ̂′(0) between the contacts, which is the friction that a slow motion feels."""
        lagging = (self.memory.total_force / self.memory.rates[..., None] ** 2).mT @ self.memory.reads
        return np.asarray(lagging.real + self.model.friction)

    def residual(self) -> Array:
        """Return the largest relative violation of the closure's equations, at each point of the batch."""
        return self.mixture.worst(self.closure.residual(self.source, self.correlation, self._curvature))

    def dark_modes(self) -> Undamped:
        """Return the normal modes that no bath touches, and that therefore never relax."""
        frequencies = np.sqrt(self.squares.clip(0)) * self.unit
        return Undamped.lowest(self.dark, frequencies, self.shapes, np.zeros(()))

    def spectrum(self, omega: Array, classical: bool) -> Array:
        """Return C̃(ω) with the axes (..., frequency, mode, mode2), by Eq. (38) with Ċ(0) = S′(0) − iΩ/2."""
        model, n = self.model, self.model.modes
        omega = omega / self.unit
        s = -1j * omega[:, None]
        laplace = self.correlation.laplace
        if self.soft is not None:
            constant = self.soft.constant(self.amplitudes)
            laplace = laplace + self.memory.reads @ self.k.mT @ constant / self.memory.rates[..., None]
        pushes = merge_axes(outer(self.closure.force, laplace), 2)
        minus_x = (1 / (s + self.memory.rates[..., None, :])) @ pushes
        for terms in self.terms:
            pushes = merge_axes(terms.gains @ (self.k.mT[..., None, :, :] * terms.resolvent[..., None, :]), 2)
            minus_x = minus_x + (1 / (s + terms.rates[..., None, :])) @ pushes
        minus_x = model.contacts @ split_axis(minus_x, -1, n) @ self.shapes.mT[..., None, :, :]
        moments = self.covariance[..., None, :, :]
        inertia = s[..., None] / model.frequencies[..., None, :, None]
        start = moments[..., n:, :n] + inertia * moments[..., :n, :n] - 0.5j * np.eye(n) * (not classical)
        friction = model.contacts @ model.friction @ model.contacts.T
        start = start + friction[..., None, :, :] @ moments[..., :n, :n]
        return susceptibility(model, omega) @ (start + minus_x) / self.unit

    def _noise_terms(self, bath: int, noise: Exponentials) -> _NoiseTerms:
        """Evaluate χ̂ at a bath's noise rates. By Woodbury's identity, only the contacts need an inverse."""
        is_shared = noise is not self.noises[bath]  # its rates serve a whole sweep of temperatures
        noise = noise.real_if_possible()
        resolvent = 1 / (self.squares[..., None, :] + noise.rates[..., None] ** 2)
        bare = np.ascontiguousarray(stacks.weighted_squares(self.k, resolvent))
        responses = stack([response.laplace(noise.rates) for response in self.responses])  # (term, bath)
        baths = split_axis(responses @ self._couplings, *self.closure.friction.shape[-2:])
        if self.closure.friction.any():
            baths = baths - self.closure.friction[..., None, :, :] * noise.rates[..., None, None]
        baths = np.ascontiguousarray(stacks.to_front(baths))
        coupling = stacks.to_front(self.model.couplings[bath][..., None, :, :])
        screening = stacks.minus_from_identity(stacks.product(bare, baths))
        np.einsum("cc...->c...", screening)[...] += _BELOW_ROUNDING
        dressing = stacks.inverse(screening)
        gains = stacks.product(coupling * (1 if is_shared else noise.amplitudes), dressing)
        closed = stacks.to_back(stacks.product(gains, bare))
        # Real parts are a view with gaps in memory, which would keep their products from using BLAS.
        weights = np.ascontiguousarray(noise.amplitudes) if is_shared else None
        return _NoiseTerms(noise.rates, stacks.to_back(gains), resolvent, closed, weights)

    def _source(self, terms: _NoiseTerms) -> Source:
        """Sum one bath's noise terms into what they add to x(0), to y and to σ."""

        def summed(weights: Array, matrices: Array, vectors: Array) -> Array:
            """Return Σ_k weights[a, k] matrices[k] vectors[a] for each row a, with the axes (a, contact)."""
            if terms.weights is not None:  # Only R_k varies along the sweep, so it is applied last.
                each = vectors @ merge_axes(np.moveaxis(matrices, (-3, -1), (-1, -3)), 2)  # (a, e × term)
                each = split_axis(each, -1, weights.shape[-1]) * weights[..., None, :]
                total = matrix_vector_product(merge_axes(each, 2, 1), terms.weights)
                return split_axis(total, *each.shape[-3:-1])
            total = split_axis(weights @ merge_axes(matrices, 2), *matrices.shape[-2:])
            return np.einsum("...aec,...ac->...ae", total, vectors)

        cauchy = 1 / (self.memory.rates[..., :, None] + terms.rates[..., None, :])
        laplace = summed(cauchy, terms.closed, self.memory.reads)
        return Source(
            value=-summed(terms.resolvent.mT, terms.gains, self.k).real,
            slope=summed((terms.resolvent * terms.rates[..., None]).mT, terms.gains, self.k).real,
            laplace=laplace if np.iscomplexobj(self.memory.rates) else laplace.real,
        )

    def _from_the_eom(self) -> Correlation:
        """Return the same unknowns from the EOM's Lyapunov equation, for the closure's residual to check."""
        n, expansion = self.model.modes, expand(self.model)
        steady = Lyapunov(self.model, expansion)
        bright = ~self.dark[..., None]
        q = bright * (self.shapes / self.model.frequencies[..., None]).mT @ expansion.shapes[..., :n, :]
        p = bright * self.shapes.mT @ expansion.shapes[..., n:, :]
        laplace = self.closure.from_real(steady.correlation(expansion.memory, q))
        return Correlation(steady.correlation(q, q), steady.correlation(p, q), laplace)


def _separate_dark_modes(model: DecomposedModel, responses: list[Exponentials]) -> tuple[Array, Array, Array]:
    """Return the squared frequencies and the shapes of the normal modes, and which of them are dark.

    Degenerate modes are turned among themselves, so that each is either coupled to a bath or dark.
    """
    squares, shapes = model.system.normal_modes
    present = (  # a weight can be 0
        (max_abs(response.amplitudes) + part.friction > 0)[..., None, None]
        for response, part in zip(responses, model.decompositions)
    )
    total = np.asarray(sum(coupling * acts for coupling, acts in zip(model.couplings, present)))
    degenerate = np.diff(squares, axis=-1) < _DEGENERATE * squares[..., -1:]
    if degenerate.any():
        batch = np.broadcast_shapes(squares.shape[:-1], total.shape[:-2])
        shapes = np.broadcast_to(shapes, batch + shapes.shape[-2:]).copy()
        degenerate = np.broadcast_to(degenerate, batch + degenerate.shape[-1:])
        total = np.broadcast_to(total, batch + total.shape[-2:])
        for point in map(tuple, np.argwhere(degenerate.any(axis=-1))):
            for group in np.split(np.arange(model.modes), np.flatnonzero(~degenerate[point]) + 1):
                if len(group) > 1:
                    pushes = shapes[point][:, group].T @ model.contacts @ total[point]
                    shapes[point][:, group] = shapes[point][:, group] @ np.linalg.svd(pushes)[0]
    k = shapes.mT @ model.contacts
    # The square of a vector, unlike a quadratic form, is small to twice the digits when a mode is dark.
    strength = ((k @ total) ** 2).sum(axis=-1)
    return squares, shapes, strength <= DARK * squares * np.trace(total, axis1=-2, axis2=-1)[..., None]
