"""Integrals of a bath's noise against the terms exp(λt) of the motion, in closed form.

The noise is the symmetrised correlation of the bath's force, r(t) = Σ_k R_k exp(−γ_k t) for t ≥ 0. Each
integral is a sum over k of differences of exponentials, divided by γ_k − λ or γ_k + λ:

    m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ     = Σ_k R_k [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ),
    p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ = Σ_k R_k [exp(λt) − exp(−γ_k t)] / (γ_k + λ),
    ∫₀ᵗ m(τ) dτ                    = Σ_k R_k {t / (γ_k − λ) − [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ)²}.

The costly part of each is the sum with exp(−γ_k t), which `_faded` takes as a product of matrices.
"""

from dataclasses import dataclass

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, broadcast_shapes, safe_divide, stack
from mbo.numerics.mixed_products import real_and_imaginary

_CLOSE = 1e-3  # Where γ + λ is a smaller share of γ, dividing by it would lose more than three digits.
_NEGLIGIBLE_AFTER = 40  # After so many decay times, a term is below the rounding of its own integral.
_LOWEST_EXPONENT = -120  # Numbers near underflow are very slow to compute with, so no exponent falls lower.
_MANY_TIMES, _EARLY_SHARE = 256, 8  # From so many times on, it pays to sum the first eighth apart.


@dataclass(frozen=True)
class Convolutions:
    """The noise, with the axes (..., time), and its integrals, with the axes (..., time, term)."""

    noise: Array  # r(t)
    forward: Array  # m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ
    backward: Array  # p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ
    accumulated: Array  # ∫₀ᵗ m(τ) dτ


def convolve(
    noise: Exponentials, exponents: Array, times: Array, decays: Array, is_white: bool = False
) -> Convolutions:
    """Integrate the noise against each term exp(λt).

    Parameters
    ----------
    noise
        The noise r(t), per unit coupling.
    exponents : (..., term)
        The exponents λ.
    times : (time)
        The upper limits t of the integrals.
    decays : (..., time, term)
        The values of exp(λt), which the caller has at hand.
    is_white
        White noise has acted in full after any time, however short. So its integrals jump at t = 0, and they
        are given just after the jump, where the friction that balances them acts too.
    """
    rates, amplitudes = noise.rates[..., :, None], noise.amplitudes[..., :, None]
    differences, sums = rates - exponents[..., None, :], rates + exponents[..., None, :]
    is_close = np.abs(sums) < _CLOSE * np.abs(rates)
    over_difference = amplitudes / differences
    over_sum = amplitudes / np.where(is_close, np.inf, sums)
    columns = stack([over_sum, over_difference, over_difference / differences], -3)
    # These start as the sums with exp(−γ_k t). They are large, so the formulas are completed in place.
    faded, at_times = _faded(noise, times, columns * (not is_white))
    backward, forward, accumulated = (faded[..., row, :, :] for row in range(3))
    limits = columns.sum(axis=-2, dtype=complex)
    np.subtract(decays * limits[..., :1, :], backward, out=backward)
    if is_close.any():  # The terms of p with γ_k close to −λ were left out, and are added without cancelling.
        *points, _, pole = close = np.nonzero(is_close & (amplitudes != 0))
        factors = np.broadcast_arrays(rates, amplitudes, exponents[..., None, :])
        rate, size, exponent = (values[close] for values in factors)
        np.add.at(backward.mT, (*points, pole), size[:, None] * _divided_difference(exponent, -rate, times))
    faded[..., 1:, :, :] *= decays[..., None, :, :]
    np.subtract(limits[..., 1:2, :], forward, out=forward)
    slope_and_offset = real_and_imaginary(limits[..., 1:, :])
    accumulated += (stack([times, np.array(-1.0)]) @ slope_and_offset).view(complex)
    return Convolutions(at_times * (not is_white), forward, backward, accumulated)


def _faded(noise: Exponentials, times: Array, columns: Array) -> tuple[Array, Array]:
    """Return Σ_k exp(−γ_k t) c_k as (..., set, time, column), for sets of columns (..., set, k, column).

    The second result is the noise r(t) itself, with the axes (..., time).
    """
    rates, amplitudes = noise.rates.reshape(-1, noise.count), noise.amplitudes[..., None, :]
    slowest, is_real = rates.real.min(axis=0), ~rates.imag.any(axis=0)
    total = np.empty((*columns.shape[:-2], len(times), columns.shape[-1]), complex)
    at_times = np.empty((*broadcast_shapes(noise.rates.shape[:-1], amplitudes.shape[:-2]), 1, len(times)))
    # Most terms have died out after the first few times, so the later times are summed without them.
    cut = len(times) // _EARLY_SHARE if len(times) >= _MANY_TIMES else 0
    for span in [slice(cut), slice(cut, None)] if cut else [slice(None)]:
        (alive,) = np.nonzero(is_real & (slowest * times[span].min() < _NEGLIGIBLE_AFTER))
        fading = _fading(noise.rates.real.take(alive, -1), times[span])
        # Viewed as floats, complex columns take a real product.
        rows = real_and_imaginary(columns.take(alive, -2))
        np.matmul(fading.mT[..., None, :, :], rows, out=total.view(float)[..., span, :])
        np.matmul(amplitudes.real.take(alive, -1), fading, out=at_times[..., span])
    if not is_real.all():
        (alive,) = np.nonzero(~is_real)
        (early,) = np.nonzero(slowest[alive].min() * times < _NEGLIGIBLE_AFTER)
        span = slice(early.max(initial=-1) + 1)
        waves = _fading(noise.rates.take(alive, -1), times[span])
        total[..., span, :] += waves.mT[..., None, :, :] @ columns.take(alive, -2)
        at_times[..., span] += (amplitudes.take(alive, -1) @ waves).real
    return total, at_times[..., 0, :]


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
    return lasting + decays * _faded(noise, times, over_both[..., None, :, :])[0][..., 0, :, :]


def integrated_exponential(rate: Array, times: Array) -> Array:
    """Return ∫₀ᵗ exp(rate τ) dτ = (exp(rate t) − 1) / rate, element by element."""
    return np.where(rate == 0, times, np.expm1(rate * times) / np.where(rate == 0, 1, rate))


def _divided_difference(first: Array, second: Array, times: Array) -> Array:
    """Return (exp(first t) − exp(second t)) / (first − second), free of cancellation and of overflow."""
    swap = first.real < second.real
    slow, fast = np.where(swap, second, first)[:, None], np.where(swap, first, second)[:, None]
    return np.exp(slow * times) * integrated_exponential(fast - slow, times)
