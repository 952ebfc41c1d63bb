"""Integrals of a bath's noise r(t) against the terms exp(λt) of the motion, in closed form."""

from dataclasses import dataclass

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, concatenate, safe_divide

_CLOSE, _GONE = 1e-3, 1e-30


@dataclass(frozen=True)
class Convolutions:
    """All but `noise` have the axes (time, term)."""

    noise: Array  # r(t)
    forward: Array  # m(t) = ∫₀ᵗ exp(λτ) r(τ) dτ
    backward: Array  # p(t) = ∫₀ᵗ exp(λτ) r(t − τ) dτ
    accumulated: Array  # ∫₀ᵗ m(τ) dτ


def convolve(
    noise: Exponentials, exponents: Array, times: Array, decays: Array, is_white: bool = False
) -> Convolutions:
    """Integrate the noise against each term exp(λt), whose values at the `times` are `decays`.

    White noise has acted in full after any time, however short. So its integrals jump at t = 0, and they are
    given just after the jump, where the friction that balances them acts too.
    """
    gamma, amplitudes, lam = (
        noise.rates[..., :, None],
        noise.amplitudes[..., :, None],
        exponents[..., None, :],
    )
    once = amplitudes / (gamma - lam)
    twice = once / (gamma - lam)
    close = np.abs(gamma + lam) < _CLOSE * np.abs(gamma)
    apart = np.where(close, 0, amplitudes / np.where(close, 1, gamma + lam))
    faded = _faded(noise, times, concatenate([apart, once, twice, amplitudes], 2))
    if is_white:
        faded = np.zeros_like(faded)
    faded_apart, faded_once, faded_twice = np.split(faded[..., :-1], 3, axis=-1)
    backward = decays * apart.sum(axis=-2, keepdims=True) - faded_apart
    *points, term, pole = np.nonzero(np.broadcast_to(close, apart.shape) & (amplitudes != 0))
    if len(pole):
        rate, size, exponent = (
            np.broadcast_to(a, apart.shape)[(*points, term, pole)] for a in (gamma, amplitudes, lam)
        )
        np.add.at(backward.mT, (*points, pole), size[:, None] * _divided_difference(exponent, -rate, times))
    transform = once.sum(axis=-2, keepdims=True)
    return Convolutions(
        noise=faded[..., -1].real,
        forward=transform - decays * faded_once,
        backward=backward,
        accumulated=transform * times[:, None] - twice.sum(axis=-2, keepdims=True) + decays * faded_twice,
    )


def _faded(noise: Exponentials, times: Array, columns: Array) -> Array:
    """Σ_k exp(−γ_k t) columns_k."""
    rates = noise.rates[..., None, :]
    exponents = -times[:, None] * rates.real
    # Numbers on the point of underflow are very slow to compute with, and so are sines.
    fading = np.exp(exponents, out=np.zeros(exponents.shape), where=exponents > -120)
    turning = np.flatnonzero(rates.imag.reshape(-1, noise.count).any(axis=0))
    sizes = fading[..., turning]
    fading[..., turning] = 0
    total = (fading @ np.ascontiguousarray(columns).view(float)).view(complex)
    alive = np.flatnonzero((sizes > _GONE).any(axis=-1).reshape(-1, len(times)).any(axis=0))
    if not len(alive):
        return np.asarray(total)
    phases = np.exp(-1j * times[alive, None] * rates.imag[..., turning])
    total[..., alive, :] += (sizes[..., alive, :] * phases) @ columns[..., turning, :]
    return np.asarray(total)


def resonant_half(noise: Exponentials, first: Array, second: Array, times: Array) -> Array:
    """[exp(λ_a t) p_b − m_a] / (λ_a + λ_b) for listed pairs whose sum is nearly zero; axes (time, pair)."""
    gamma = noise.rates[..., :, None]
    weights = safe_divide(noise.amplitudes[..., :, None], gamma + second[..., None, :])
    inner = weights / (gamma - first[..., None, :])
    growth = grown((first + second)[..., None, :], times[:, None])
    decays = np.exp(times[:, None] * first[..., None, :])
    return (
        growth * weights.sum(axis=-2, keepdims=True)
        - inner.sum(axis=-2, keepdims=True)
        + decays * _faded(noise, times, inner)
    )


def grown(rate: Array, times: Array) -> Array:
    """(exp(rate t) − 1) / rate."""
    return np.where(rate == 0, times, np.expm1(rate * times) / np.where(rate == 0, 1, rate))


def _divided_difference(first: Array, second: Array, times: Array) -> Array:
    """(exp(first t) − exp(second t)) / (first − second), free of cancellation and of overflow."""
    swap = first.real < second.real
    slow, fast = np.where(swap, second, first)[:, None], np.where(swap, first, second)[:, None]
    return np.exp(slow * times) * grown(fast - slow, times)
