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
from mbo.numerics.arrays import Array, safe_divide

_CLOSE = 1e-3  # Where γ + λ is a smaller share of γ, dividing by it would lose more than three digits.
# Numbers near underflow are very slow to compute with, and so are sines. A term is dropped once its exponent
# is below the first of these, and an oscillating one once its size is below the second.
_LOWEST_EXPONENT = -120
_SMALLEST_OSCILLATION = 1e-30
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
    lambdas = exponents[..., None, :]
    over_difference = amplitudes / (rates - lambdas)
    over_square = over_difference / (rates - lambdas)
    is_close = np.abs(rates + lambdas) < _CLOSE * np.abs(rates)
    over_sum = np.where(is_close, 0, amplitudes / np.where(is_close, 1, rates + lambdas))
    columns = [over_sum, over_difference, over_square, amplitudes]
    # These start as the sums with exp(−γ_k t). They are large, so the formulas are completed in place.
    backward, forward, accumulated, at_times = _faded(
        noise, times, [part * (not is_white) for part in columns]
    )
    np.subtract(decays * over_sum.sum(axis=-2, keepdims=True), backward, out=backward)
    # The terms of p with γ_k close to −λ were left out, and are added in a form that does not cancel.
    *points, term, pole = np.nonzero(np.broadcast_to(is_close, over_sum.shape) & (amplitudes != 0))
    if len(pole):
        close = (*points, term, pole)
        rate, size, exponent = (values[close] for values in np.broadcast_arrays(rates, amplitudes, lambdas))
        np.add.at(backward.mT, (*points, pole), size[:, None] * _divided_difference(exponent, -rate, times))
    transform = over_difference.sum(axis=-2, keepdims=True)
    forward *= decays
    np.subtract(transform, forward, out=forward)
    accumulated *= decays
    line = np.concatenate([transform, -over_square.sum(axis=-2, keepdims=True)], -2, dtype=complex)
    accumulated += (np.vander(times, 2) @ line.view(float)).view(complex)  # its slope times t, and its offset
    return Convolutions(at_times[..., 0].real, forward, backward, accumulated)


def _faded(noise: Exponentials, times: Array, columns: list[Array]) -> list[Array]:
    """Return Σ_k exp(−γ_k t) c_k as (..., time, column), for each of the arrays c (..., k, column)."""
    batch = np.broadcast_shapes(noise.rates.shape[:-1], *(part.shape[:-2] for part in columns))
    totals = [np.empty((*batch, len(times), part.shape[-1]), complex) for part in columns]
    slowest = noise.rates.real.reshape(-1, noise.count).min(axis=0)
    is_real = ~noise.rates.imag.reshape(-1, noise.count).any(axis=0)
    # Most terms have died out after the first few times, so the later times are summed without them.
    cut = len(times) // _EARLY_SHARE if len(times) >= _MANY_TIMES else 0
    for span in [slice(cut), slice(cut, None)] if cut else [slice(None)]:
        alive = is_real & (-slowest * times[span].min() > _LOWEST_EXPONENT)
        fading = _envelopes(noise.rates.real[..., alive], times[span])
        for total, part in zip(totals, columns):  # Viewed as floats, complex columns take a real product.
            rows = np.ascontiguousarray(part[..., alive, :], complex).view(float)
            np.matmul(fading, rows, out=total.view(float)[..., span, :])
    if not is_real.all():
        rates = noise.rates[..., ~is_real]
        early = np.flatnonzero(np.exp(-slowest[~is_real].min() * times) > _SMALLEST_OSCILLATION)
        waves = _envelopes(rates.real, times[early]) * np.exp(
            -1j * times[early, None] * rates.imag[..., None, :]
        )
        for total, part in zip(totals, columns):
            total[..., early, :] += waves @ part[..., ~is_real, :]
    return totals


def _envelopes(rates: Array, times: Array) -> Array:
    """Return exp(−γt) for real rates, with the axes (..., time, k), and 0 where it is negligible."""
    exponents = -rates[..., None] * times
    is_alive = exponents > _LOWEST_EXPONENT
    envelopes = np.exp(np.maximum(exponents, _LOWEST_EXPONENT, out=exponents), out=exponents)
    return np.asarray(np.multiply(envelopes, is_alive, out=envelopes).mT)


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
    return lasting + decays * _faded(noise, times, [over_both])[0]


def integrated_exponential(rate: Array, times: Array) -> Array:
    """Return ∫₀ᵗ exp(rate τ) dτ = (exp(rate t) − 1) / rate, element by element."""
    return np.where(rate == 0, times, np.expm1(rate * times) / np.where(rate == 0, 1, rate))


def _divided_difference(first: Array, second: Array, times: Array) -> Array:
    """Return (exp(first t) − exp(second t)) / (first − second), free of cancellation and of overflow."""
    swap = first.real < second.real
    slow, fast = np.where(swap, second, first)[:, None], np.where(swap, first, second)[:, None]
    return np.exp(slow * times) * integrated_exponential(fast - slow, times)
