"""Integrals of a bath's noise against the terms exp(λt) of the motion, in closed form.

The noise is the symmetrised correlation of the bath's force, r(t) = Σ_k R_k exp(−γ_k t) for t ≥ 0. Each
integral is a sum over k of differences of exponentials, divided by γ_k − λ or γ_k + λ:

    m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ     = Σ_k R_k [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ),
    p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ = Σ_k R_k [exp(λt) − exp(−γ_k t)] / (γ_k + λ),
    ∫₀ᵗ m(τ) dτ                    = Σ_k R_k {t / (γ_k − λ) − [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ)²}.

The costly part of each is the sum with exp(−γ_k t), which `_faded` takes as a product of matrices. The
work is done in real numbers, with the time as the last axis, which makes the loops long for a small model.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.propagator import as_complex, decays_at
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, broadcast_shapes, merge_axes, safe_divide

_CLOSE = 1e-3  # Where γ + λ is a smaller share of γ, dividing by it would lose more than three digits.
_NEGLIGIBLE_AFTER = 40  # After so many decay times, a term is below the rounding of its own integral.
_LOWEST_EXPONENT = -120  # Numbers near underflow are very slow to compute with, so no exponent falls lower.
_MANY_TIMES, _EARLY_SHARE = 256, 8  # From so many times on, it pays to sum the first eighth apart.
_TIMES_I = np.array([-1.0, 1.0])[:, None, None]  # These signs take (Im z, Re z) to (Re iz, Im iz).


@dataclass(frozen=True)
class Convolutions:
    """The noise, with the axes (..., time), and its integrals, with the axes (..., time, term)."""

    noise: Array  # r(t)
    forward: Array  # m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ
    backward: Array  # p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ
    accumulated: Array  # ∫₀ᵗ m(τ) dτ


def convolve(noise: Exponentials, exponents: Array, times: Array, is_white: bool = False) -> Convolutions:
    """Return the results of `convolve_into` as complex numbers."""
    batch = broadcast_shapes(noise.rates.shape[:-1], noise.amplitudes.shape[:-1], exponents.shape[:-1])
    integrals = np.empty((*batch, 3, 2, exponents.shape[-1], len(times)))
    at_times = convolve_into(integrals, noise, exponents, times, decays_at(exponents, times), is_white)
    backward, forward, accumulated = (as_complex(integrals[..., kind, :, :, :]) for kind in range(3))
    return Convolutions(at_times, forward, backward, accumulated)


def convolve_into(
    integrals: Array, noise: Exponentials, exponents: Array, times: Array, decays: Array, is_white: bool
) -> Array:
    """Integrate the noise against each term exp(λt), and return the noise r(t) itself as (..., time).

    Parameters
    ----------
    integrals : (..., 3, Re or Im, term, time)
        The array that receives p, m and ∫m dt. Its last three axes must be contiguous.
    noise
        The noise r(t), per unit coupling.
    exponents : (..., term)
        The exponents λ.
    times : (time)
        The upper limits t of the integrals.
    decays : (..., Re or Im, term, time)
        The values of exp(λt), which the caller has at hand.
    is_white
        White noise has acted in full after any time, however short. So its integrals jump at t = 0, and they
        are given just after the jump, where the friction that balances them acts too.
    """
    rates, amplitudes = noise.rates[..., None, :], noise.amplitudes[..., None, :]
    differences, sums = rates - exponents[..., None], rates + exponents[..., None]
    is_close = np.abs(sums) < _CLOSE * np.abs(rates)
    sums[is_close] = np.inf
    over_difference = amplitudes / differences
    fractions = np.concatenate([amplitudes / sums, over_difference, over_difference / differences], -2)
    fractions = fractions.reshape(*fractions.shape[:-2], 3, -1, noise.count)
    limits = fractions.sum(axis=-1)[..., None, :, None]
    limits = np.concatenate([limits.real, limits.imag], -3)
    # The integrals start as the sums with exp(−γ_k t). They are large, so the formulas are completed in place.
    at_times = _faded(integrals, noise, times, 0 * fractions if is_white else fractions)
    backward, later = integrals[..., 0, :, :, :], integrals[..., 1:, :, :, :]
    turned = decays[..., ::-1, :, :] * _TIMES_I  # i exp(λt)
    np.subtract(decays * limits[..., 0, :1, :, :], backward, out=backward)
    backward += turned * limits[..., 0, 1:, :, :]
    if np.count_nonzero(is_close):
        _add_close_terms(backward, noise, exponents, times, is_close)
    crossed = later[..., 1:, :, :] * turned[..., None, :, :, :]
    np.subtract(limits[..., 1:, :, :, :], crossed, out=crossed)
    np.subtract(crossed, later[..., :1, :, :] * decays[..., None, :, :, :], out=later)
    np.subtract(limits[..., 1, :, :, :] * times, later[..., 1, :, :, :], out=later[..., 1, :, :, :])
    return 0 * at_times if is_white else at_times


def _add_close_terms(
    backward: Array, noise: Exponentials, exponents: Array, times: Array, is_close: Array
) -> None:
    """Add to p its terms with γ_k close to −λ, where `is_close` (..., term, k) is true, without cancelling."""
    shape = (*backward.shape[:-3], *is_close.shape[-2:])
    factors = noise.rates[..., None, :], noise.amplitudes[..., None, :], exponents[..., None]
    close = np.nonzero(np.broadcast_to(is_close & (factors[1] != 0), shape))
    rate, amplitude, exponent = (np.broadcast_to(values, shape)[close] for values in factors)
    terms = amplitude[:, None] * _divided_difference(exponent, -rate, times)
    np.add.at(backward[..., 0, :, :], close[:-1], terms.real)
    np.add.at(backward[..., 1, :, :], close[:-1], terms.imag)


def _faded(total: Array, noise: Exponentials, times: Array, factors: Array) -> Array:
    """Write Σ_k c_k exp(−γ_k t) into `total` (..., set, Re or Im, row, time), for factors (..., set, row, k).

    The result is the noise r(t) itself, with the axes (..., time).
    """
    rates, amplitudes = noise.rates.reshape(-1, noise.count), noise.amplitudes[..., None, :]
    slowest, is_real = rates.real.min(axis=0), ~rates.imag.any(axis=0)
    rows, total_rows = np.concatenate([factors.real, factors.imag], -2), merge_axes(total, 2, 1)
    at_times = np.empty((*broadcast_shapes(noise.rates.shape[:-1], amplitudes.shape[:-2]), 1, len(times)))
    # Most terms have died out after the first few times, so the later times are summed without them.
    cut = len(times) // _EARLY_SHARE if len(times) >= _MANY_TIMES else 0
    for span in [slice(cut), slice(cut, None)] if cut else [slice(None)]:
        (alive,) = (is_real & (slowest * times[span].min() < _NEGLIGIBLE_AFTER)).nonzero()
        fading = _fading(noise.rates.real.take(alive, -1), times[span])
        np.matmul(rows.take(alive, -1), fading[..., None, :, :], out=total_rows[..., span])
        np.matmul(amplitudes.real.take(alive, -1), fading, out=at_times[..., span])
    (alive,) = (~is_real).nonzero()
    if len(alive):
        (early,) = (slowest[alive].min() * times < _NEGLIGIBLE_AFTER).nonzero()
        span = slice(early.max(initial=-1) + 1)
        waves = _fading(noise.rates.take(alive, -1), times[span])
        of_waves = factors.take(alive, -1) @ waves[..., None, :, :]
        total[..., 0, :, span] += of_waves.real
        total[..., 1, :, span] += of_waves.imag
        at_times[..., span] += (amplitudes.take(alive, -1) @ waves).real
    return at_times[..., 0, :]


def _fading(rates: Array, times: Array) -> Array:
    """Return exp(−γ_k t) with the axes (..., k, time), for real or complex rates."""
    exponents = -rates[..., None] * times
    np.maximum(exponents.real, _LOWEST_EXPONENT, out=exponents.real)
    return np.asarray(np.exp(exponents, out=exponents))


def resonant_half(noise: Exponentials, first: Array, second: Array, times: Array) -> Array:
    """Return [exp(λ_a t) p_b − m_a] / (λ_a + λ_b) without cancellation, for pairs whose sum is nearly 0.

    `first` and `second` hold λ_a and λ_b, with the axes (..., pair). The result has (..., time, pair).
    """
    rates = noise.rates[..., :, None]
    over_sum = safe_divide(noise.amplitudes[..., :, None], rates + second[..., None, :])
    over_both = over_sum / (rates - first[..., None, :])
    growth = integrated_exponential((first + second)[..., None, :], times[:, None])
    decays = np.exp(times[:, None] * first[..., None, :])
    lasting = growth * over_sum.sum(axis=-2, keepdims=True) - over_both.sum(axis=-2, keepdims=True)
    faded = np.empty((*over_both.shape[:-2], 1, 2, over_both.shape[-1], len(times)))
    _faded(faded, noise, times, over_both.mT[..., None, :, :])
    return lasting + decays * as_complex(faded[..., 0, :, :, :])


def integrated_exponential(rate: Array, times: Array) -> Array:
    """Return ∫₀ᵗ exp(rate τ) dτ = (exp(rate t) − 1) / rate, element by element."""
    return np.where(rate == 0, times, np.expm1(rate * times) / np.where(rate == 0, 1, rate))


def _divided_difference(first: Array, second: Array, times: Array) -> Array:
    """Return (exp(first t) − exp(second t)) / (first − second), free of cancellation and of overflow."""
    swap = first.real < second.real
    slow, fast = np.where(swap, second, first)[:, None], np.where(swap, first, second)[:, None]
    return np.exp(slow * times) * integrated_exponential(fast - slow, times)
