"""Integrals of a bath's noise against the terms exp(λt) of the motion, in closed form.

The noise is the symmetrised correlation of the bath's force, r(t) = Σ_k R_k exp(−γ_k t) for t ≥ 0. Each
integral is a sum over k of differences of exponentials, divided by γ_k − λ or γ_k + λ:

    m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ     = Σ_k R_k [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ),
    p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ = Σ_k R_k [exp(λt) − exp(−γ_k t)] / (γ_k + λ),
    ∫₀ᵗ m(τ) dτ                    = Σ_k R_k {t / (γ_k − λ) − [1 − exp(λt) exp(−γ_k t)] / (γ_k − λ)²}.

The costly part of each is the sum with exp(−γ_k t), which `_faded` takes as a product of matrices. The
work is done in real numbers, with the time as the last axis, which makes the loops long for a small model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.propagator import as_complex, decays_at
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, broadcast_shapes, real_product, safe_divide

_CLOSE = 1e-3  # Where γ + λ is a smaller share of γ, dividing by it would lose more than three digits.
_NEGLIGIBLE_AFTER = 40  # After so many decay times, a term is below the rounding of its own integral.
_LOWEST_EXPONENT = -120  # Numbers near underflow are very slow to compute with, so no exponent falls lower.
_INSTANT = 1e-3  # Before this share of the fastest motion's time, the formulas lose three digits or more.
_MANY_TIMES, _EARLY_SHARE = 256, 8  # From so many times on, it pays to sum the first eighth apart.


@dataclass(frozen=True)
class Convolutions:
    """The noise, with the axes (..., time), and its integrals, with the axes (..., time, term)."""

    noise: Array  # r(t)
    forward: Array  # m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ
    backward: Array  # p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ
    accumulated: Array  # ∫₀ᵗ m(τ) dτ


def convolve(noise: Exponentials, exponents: Array, times: Array, is_white: bool = False) -> Convolutions:
    """Return the complex integrals. The arguments are those of `convolve_into`."""
    batch = broadcast_shapes(noise.rates.shape[:-1], noise.amplitudes.shape[:-1], exponents.shape[:-1])
    integrals = np.empty((3, 2, *batch, exponents.shape[-1], len(times)))
    # The real and the imaginary parts make up one more axis of the batch.
    factors, decays = np.array([1, -1j]).reshape(2, *[1] * (len(batch) + 2)), decays_at(exponents, times)
    at_times = convolve_into(list(integrals), factors, noise, exponents, times, decays, is_white)
    forward, backward, accumulated = as_complex(np.moveaxis(integrals, 1, -3))
    return Convolutions(at_times[0], forward, backward, accumulated)


def forward_integral(noise: Exponentials, exponents: Array, times: Array, is_white: bool) -> Array:
    """Return the m(t) of `convolve` alone, with the axes (..., time, term)."""
    fractions = noise.amplitudes[..., None, :] / (noise.rates[..., None, :] - exponents[..., None])
    faded = _complex_faded(noise, times, fractions * (not is_white))
    return np.asarray(fractions.sum(axis=-1)[..., None, :] - as_complex(decays_at(exponents, times)) * faded)


def convolve_into(
    integrals: Sequence[Array],
    factor: complex | Array,
    noise: Exponentials,
    exponents: Array,
    times: Array,
    decays: Array,
    is_white: bool,
) -> Array:
    """Integrate the noise against each term exp(λt), and return the noise r(t) itself as (..., time).

    Parameters
    ----------
    integrals : three of (..., term, time)
        The arrays that receive the real parts of m, p and ∫m dt, after those are multiplied by the `factor`.
    factor
        A number that picks the component, such as −i for the imaginary part.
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
    forward, backward, accumulated = integrals
    rates, amplitudes = noise.rates[..., None, :], factor * noise.amplitudes[..., None, :]
    differences, sums = rates - exponents[..., None], rates + exponents[..., None]
    is_close = np.abs(sums) < _CLOSE * np.abs(rates)
    sums[is_close] = np.inf
    over_sum, over_difference = amplitudes / sums, amplitudes / differences
    # Re(exp(λt) z) = Re exp(λt) Re z + Im exp(λt) Re iz, so each z that meets exp(λt) comes with iz.
    over_square = over_difference / differences
    sets = [over_difference, 1j * over_difference, over_square, 1j * over_square, over_sum]
    fractions = np.concatenate(sets, -2)
    faded, at_times = _faded(noise, times, 0 * fractions if is_white else fractions)
    faded = faded.reshape(*faded.shape[:-2], len(sets), -1, len(times))
    # Summed in order, as a product of matrices does it, these round alike and cancel better at early times.
    limits = fractions.cumsum(axis=-1)[..., -1].reshape(*faded.shape[:-1], 1)

    # The sums with exp(−γ_k t) are large, so the formulas are completed in place.
    for first, result in (0, forward), (2, accumulated):
        pair = faded[..., first : first + 2, :, :]
        pair *= decays
        pair[..., 0, :, :] += pair[..., 1, :, :]
        np.subtract(limits.real[..., first, :, :], pair[..., 0, :, :], out=result)
    np.subtract(limits.real[..., 0, :, :] * times, accumulated, out=accumulated)
    lasting = decays[..., 0, :, :] * limits.real[..., 4, :, :]
    lasting -= decays[..., 1, :, :] * limits.imag[..., 4, :, :]
    np.subtract(lasting, faded[..., 4, :, :], out=backward)
    (first_instants,) = ((times > 0) & (times * np.abs(exponents).max() < _INSTANT)).nonzero()
    if len(first_instants) and not is_white:
        early = _from_changes(over_difference, over_sum, noise.rates, exponents, times[first_instants])
        forward[..., first_instants], backward[..., first_instants] = early
    if np.count_nonzero(is_close):  # These terms of p were left out, and are added without cancelling.
        shape = (*backward.shape[:-1], noise.count)
        close = np.nonzero(np.broadcast_to(is_close & (amplitudes != 0), shape))
        rate, size, exponent = (
            np.broadcast_to(each, shape)[close] for each in (rates, amplitudes, exponents[..., None])
        )
        np.add.at(backward, close[:-1], (size[:, None] * _divided_difference(exponent, -rate, times)).real)
    return 0 * at_times if is_white else at_times


def _from_changes(
    over_difference: Array, over_sum: Array, rates: Array, exponents: Array, times: Array
) -> tuple[Array, Array]:
    """Return Re m and Re p as (..., term, time), from how far each exponential has moved from 1.

    The first two arguments are R_k / (γ_k − λ) and R_k / (γ_k + λ). Rounding then vanishes with t, so that it
    does not swamp the narrow variance of a squeezed state.
    """
    of_noise, of_motion = np.expm1(-rates[..., None] * times), np.expm1(exponents[..., None] * times)
    forward = -of_motion * over_difference.sum(axis=-1, keepdims=True) - (1 + of_motion) * (
        over_difference @ of_noise
    )
    backward = of_motion * over_sum.sum(axis=-1, keepdims=True) - over_sum @ of_noise
    return forward.real, backward.real


def _faded(noise: Exponentials, times: Array, factors: Array) -> tuple[Array, Array]:
    """Return Re Σ_k c_k exp(−γ_k t) as (..., row, time), for the factors c (..., row, k).

    The second result is the noise r(t) itself, with the axes (..., time).
    """
    rates = noise.rates.reshape(-1, noise.count)
    slowest, is_real = rates.real.min(axis=0), np.asarray(~rates.imag.any(axis=0))
    rows = np.empty((*factors.shape[:-2], factors.shape[-2] + 1, noise.count), complex)
    rows[..., :-1, :], rows[..., -1, :] = factors, noise.amplitudes
    total = np.empty((*rows.shape[:-1], len(times)))
    # Most terms have died out after the first few times, so the later times are summed without them.
    cut = len(times) // _EARLY_SHARE if len(times) >= _MANY_TIMES else 0
    for span in [slice(cut), slice(cut, None)] if cut else [slice(None)]:
        (alive,) = (is_real & (slowest * times[span].min() < _NEGLIGIBLE_AFTER)).nonzero()
        fading = _fading(noise.rates.real.take(alive, -1), times[span])
        np.matmul(rows.real.take(alive, -1), fading, out=total[..., span])
    (alive,) = (~is_real).nonzero()
    if len(alive):
        (early,) = (slowest[alive].min() * times < _NEGLIGIBLE_AFTER).nonzero()
        span = slice(early.max(initial=-1) + 1)
        waves = _fading(noise.rates.take(alive, -1), times[span])
        total[..., span] += real_product(rows.take(alive, -1), waves.mT)
    return total[..., :-1, :], total[..., -1, :].copy()


def _complex_faded(noise: Exponentials, times: Array, factors: Array) -> Array:
    """Return Σ_k c_k exp(−γ_k t) as (..., time, row), for the factors c (..., row, k)."""
    faded, _ = _faded(noise, times, np.concatenate([factors, -1j * factors], -2))
    return as_complex(faded.reshape(*faded.shape[:-2], 2, -1, len(times)))


def _fading(rates: Array, times: Array) -> Array:
    """Return exp(−γ_k t) with the axes (..., k, time), for real or complex rates."""
    exponents = -rates[..., None] * times
    exponents.real.clip(_LOWEST_EXPONENT, np.inf, out=exponents.real)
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
    return lasting + decays * _complex_faded(noise, times, over_both.mT)


def integrated_exponential(rate: Array, times: Array) -> Array:
    """Return ∫₀ᵗ exp(rate τ) dτ = (exp(rate t) − 1) / rate, element by element."""
    return np.where(rate == 0, times, np.expm1(rate * times) / np.where(rate == 0, 1, rate))


def _divided_difference(first: Array, second: Array, times: Array) -> Array:
    """Return (exp(first t) − exp(second t)) / (first − second), free of cancellation and of overflow."""
    swap = first.real < second.real
    slow, fast = np.where(swap, second, first)[:, None], np.where(swap, first, second)[:, None]
    return np.exp(slow * times) * integrated_exponential(fast - slow, times)
