"""Prony's method in its stable form: rates and amplitudes from the dominant subspace of a Hankel matrix.

The samples r(t_i + t_j) lie on a geometric grid, so one fit spans the cusp at t = 0 and the long tail.
"""

from collections.abc import Callable

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array


def prony_fit(
    signal: Exponentials, error_of: Callable[[Exponentials], float], tolerance: float
) -> Exponentials:
    """The shortest decaying fit to samples of `signal` with error_of(fit) ≤ tolerance, or else the best."""
    used = signal.amplitudes != 0
    rates, amplitudes = signal.rates[used], signal.amplitudes[used]
    if not used.any():
        return signal
    first, last = 0.03 / np.abs(rates).max(), 10 / rates.real.min()
    times = np.geomspace(first, last, int(5 * np.log(last / first)) + 8 * np.count_nonzero(rates.imag))
    decays = np.exp(-np.outer(times, rates)) * np.sqrt(np.gradient(times))[:, None]
    hankel = ((decays * amplitudes) @ decays.T).real
    slopes = ((decays * (amplitudes * rates)) @ decays.T).real
    samples = (decays @ amplitudes).real
    strengths, directions = np.linalg.eigh(hankel)
    order = np.argsort(-np.abs(strengths))
    strengths = strengths[order]
    directions = directions[:, order] / np.sqrt(np.maximum(np.abs(strengths), 1e-300))
    significant = int(np.count_nonzero(np.abs(strengths) > 1e-16 * abs(strengths[0])))
    best, least = None, np.inf
    for count in range(1, min(len(rates), significant) + 1):
        kept, signs = directions[:, :count], np.sign(strengths[:count])
        trial = _realise(signs[:, None] * (kept.T @ slopes @ kept), signs, kept.T @ samples)
        if (error := error_of(trial)) < least:
            best, least = trial, error
        if least <= tolerance:
            break
    return best or signal


def _realise(generator: Array, signs: Array, start: Array) -> Exponentials:
    """The decaying terms of startᵀ exp(−generator t) (signs × start)."""
    rates, vectors = np.linalg.eig(generator)  # LAPACK lists conjugates as `Exponentials` needs them
    amplitudes = (start @ vectors) * np.linalg.solve(vectors, signs * start)
    decaying = rates.real > 0
    return Exponentials(rates[decaying].astype(complex), amplitudes[decaying].astype(complex))
