"""The propagator and the covariance at a few times, by scaling and squaring and with no eigenbasis.

The EOM sums over the eigenvectors of 𝔸, which is delicate wherever poles repeat. This route checks it. The
system and its memory obey dy/dt = 𝔸y + σC F^B (see ../embedding). With u(s) = exp(𝔸s) σC, a span of time t is
described by

    E = exp(𝔸t),                          N = ∫₀ᵗ ∫₀ᵗ u(s) r(s − s′) u(s′)ᵀ ds ds′,
    M_k = ∫₀ᵗ u(s) exp(−γ_k s) ds,        P_k = ∫₀ᵗ u(s) exp(−γ_k (t − s)) ds,

where r(t) = η Σ_k R_k exp(−γ_k |t|) is the noise. Then W(t) = E W(0) Eᵀ + N. A short span follows from the
Taylor series of u, and the span is doubled until it reaches t:

    E → E²,                               N → N + E N Eᵀ + X + Xᵀ,   X = Σ_k R_k E M_k η P_kᵀ,
    M_k → M_k + exp(−γ_k t) E M_k,        P_k → exp(−γ_k t) P_k + E P_k.

A loss channel has r(t) = D δ(t). It adds ∫₀ᵗ u(s) D u(s)ᵀ ds to N, and nothing to X.

Nothing is divided by a difference of rates, so repeated and vanishing poles need no care.

EOM stands for the equations of motion.
"""

from dataclasses import dataclass
from functools import cache
from math import factorial

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.memory import equations_of_motion
from mbo.model.bath import range_of
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import EPSILON, Array, merge_axes, real_product, split_axis
from mbo.numerics.panels import gauss

# The first span has ‖𝔸‖t ≤ ½, where the Taylor series is exact to rounding after this many terms.
_LARGEST_FIRST_STEP = 0.5
_TAYLOR_TERMS = 15
# The fastest noise, that of a classical white bath, decays within 1e-14 of the first span. Panels that
# halve this often towards s = 0 resolve it.
_HALVINGS = 60


@dataclass(frozen=True)
class Snapshot:
    """The motion of x = (Q, P) up to one time. Both matrices have the axes (..., 2n, 2n)."""

    propagator: Array  # T(t)
    noise: Array  # the covariance that the baths have added, so that W(t) = T W(0) Tᵀ + noise
    rounding_error: Array  # relative; a phase of ‖𝔸‖t is known only to that many roundings


@dataclass
class _NoiseIntegrals:
    """The integrals M_k and P_k of one part of a bath, each with the axes (..., y, direction, term)."""

    noise: Exponentials
    coupling: Array  # η between the directions that it couples to
    forward: Array
    backward: Array


def snapshot(decomposed: DecomposedModel, time: float) -> Snapshot:
    """Return the propagator and the noise's covariance at one time.

    Parameters
    ----------
    decomposed
        The system, with its baths as sums of exponentials.
    time
        The time since the system and the baths were joined, in inverse units of energy.

    Returns
    -------
    Snapshot
        Its matrices are dimensionless, with the axes (..., 2n, 2n).
    """
    drift, size = equations_of_motion(decomposed).drift, 2 * decomposed.modes
    speed = np.abs(drift).sum(axis=-1).max(axis=-1)
    doublings = int(np.ceil(np.log2(max(1.0, speed.max() * time / _LARGEST_FIRST_STEP))))
    span = time / 2**doublings
    # E − 1 is kept in place of E, so that a slow motion is not rounded away beside the 1.
    change = _exponential_less_one(drift * span)
    covariance, parts = _first_span(decomposed, drift, span)
    for _ in range(doublings):
        covariance = _doubled_covariance(change + np.eye(drift.shape[-1]), covariance, parts, span)
        change, span = 2 * change + change @ change, 2 * span
    propagator = change[..., :size, :size] + np.eye(size)
    if decomposed.free.undamped.size:
        propagator = propagator + decomposed.free.free_flight(np.array([time]))[..., 0, :, :]
    return Snapshot(propagator, covariance[..., :size, :size], EPSILON * (1 + speed * time))


def _exponential_less_one(step: Array) -> Array:
    """Sum the Taylor series of exp(step) − 1 by Horner's rule."""
    total = step / _TAYLOR_TERMS
    for order in range(_TAYLOR_TERMS - 1, 0, -1):
        total = (step + step @ total) / order
    return total


def _first_span(
    decomposed: DecomposedModel, drift: Array, span: float
) -> tuple[Array, list[_NoiseIntegrals]]:
    """Return N, and every bath's M_k and P_k, from the Taylor series u(s) = Σ_j u_j (s/span)^j."""
    lags, early, late, both = _integrals_of_powers()
    inputs = np.eye(drift.shape[-1], 2 * decomposed.modes) @ decomposed.force_directions
    covariance, parts = np.zeros(()), []
    for part, (coupling, noise) in enumerate(zip(decomposed.couplings, decomposed.noises)):
        directions = range_of([coupling])
        coupling = directions.T @ coupling @ directions
        powers = [np.broadcast_to(inputs @ directions, (*drift.shape[:-1], directions.shape[1]))]
        for _ in range(1, _TAYLOR_TERMS):
            powers.append(span * drift @ powers[-1])
        series = np.stack([power / factorial(order) for order, power in enumerate(powers)], axis=-1)
        if part in decomposed.markovian_drifts:
            weights = span / (1 + np.add.outer(*[np.arange(_TAYLOR_TERMS)] * 2))  # ∫ (s/span)^(j + j2) ds
        else:
            decays = np.exp(-span * noise.rates[..., None] * lags)  # (term, lag)
            forward, backward = (
                span * series @ (decays @ rule).mT[..., None, :, :] for rule in (early, late)
            )
            parts.append(_NoiseIntegrals(noise, coupling, forward, backward))
            correlation = (noise.amplitudes[..., None, :] @ decays)[..., 0, :].real  # r at the lags
            weights = span**2 * np.tensordot(correlation, both, 1)  # (j, j2)
        weighted = coupling[..., None, :, :] @ series @ weights[..., None, :, :]
        covariance = covariance + merge_axes(weighted, 2) @ merge_axes(series, 2).mT
    return covariance, parts


def _doubled_covariance(
    exponential: Array, covariance: Array, parts: list[_NoiseIntegrals], span: float
) -> Array:
    """Return N of twice the span, and bring each part's M_k and P_k to that span too."""

    def propagated(integrals: Array) -> Array:
        flat = np.ascontiguousarray(merge_axes(integrals, 2)).view(float)  # E is real, and so is the product
        return split_axis((exponential @ flat).view(complex), *integrals.shape[-2:])

    covariance = covariance + exponential @ covariance @ exponential.mT
    for part in parts:
        later = propagated(part.forward)
        weighted = part.coupling[..., None, :, :] @ later * part.noise.amplitudes[..., None, None, :]
        cross = real_product(merge_axes(weighted, 2), merge_axes(part.backward, 2))
        covariance = covariance + cross + cross.mT
        fading = np.exp(-span * part.noise.rates)[..., None, None, :]
        part.forward = part.forward + fading * later
        part.backward = fading * part.backward + propagated(part.backward)
    return covariance


@cache
def _integrals_of_powers() -> tuple[Array, Array, Array, Array]:
    """Return lags x in (0, 1), and weights that integrate a function f of the lag against powers.

    The three tables give ∫ x^j f(x) dx, ∫ (1 − x)^j f(x) dx and ∫∫ x^j x′^j2 f(|x − x′|) dx dx′. Their axes
    are (lag, j), (lag, j) and (lag, j, j2).
    """
    rule, orders = gauss(_TAYLOR_TERMS + 1), np.arange(_TAYLOR_TERMS)
    edges = np.append(0.0, 0.5 ** np.arange(_HALVINGS, -1, -1))
    lags, weights = (
        rule.nodes(edges[:-1], edges[1:]).ravel(),
        rule.node_weights(edges[:-1], edges[1:]).ravel(),
    )
    earlier, widths = rule.nodes(0 * lags, 1 - lags), rule.node_weights(0 * lags, 1 - lags)
    later = earlier + lags[:, None]
    ordered = np.einsum("ln,lni,lnj->lij", widths, later[..., None] ** orders, earlier[..., None] ** orders)
    return (
        lags,
        weights[:, None] * lags[:, None] ** orders,
        weights[:, None] * (1 - lags[:, None]) ** orders,
        weights[:, None, None] * (ordered + ordered.mT),
    )
