"""Prony's method in its stable form: rates and amplitudes from the dominant subspace of a Hankel matrix.

The samples r(t_i + t_j) lie on a geometric grid, so one fit spans the cusp at t = 0 and the long tail.
"""

from collections.abc import Callable

import numpy as np

from mbo.model.exponentials import Exponentials, partners
from mbo.numerics.arrays import Array

# The samples span from this share of the fastest decay time to so many of the slowest.
_EARLIEST, _LATEST = 0.03, 10
_SAMPLES_PER_E_FOLD, _SAMPLES_PER_OSCILLATING_TERM = 5, 8
_ROUNDING = 1e-16  # an eigenvalue of the Hankel matrix below this share of the largest holds no signal
_TINY = 1e-300  # keeps an eigenvalue of exactly 0 from being divided by


def prony_fit(
    signal: Exponentials, error_of: Callable[[Exponentials], Array], tolerance: float
) -> Exponentials:
    """Return the shortest decaying fit to `signal` with error_of(fit) ≤ tolerance, or else the best.

    The signal r(t) has no batch. Within the leading eigenvectors of the matrix r(t_i + t_j), the matrix
    −r′(t_i + t_j) generates the evolution in time, so its eigenvalues are the new rates.
    """
    used = signal.amplitudes != 0
    rates, amplitudes = signal.rates[used], signal.amplitudes[used]
    if not used.any():
        return signal
    first, last = _EARLIEST / np.abs(rates).max(), _LATEST / rates.real.min()
    for_oscillations = _SAMPLES_PER_OSCILLATING_TERM * np.count_nonzero(rates.imag)
    times = np.geomspace(first, last, int(_SAMPLES_PER_E_FOLD * np.log(last / first)) + for_oscillations)
    decays = np.exp(-np.outer(times, rates)) * np.sqrt(np.gradient(times))[:, None]
    hankel = ((decays * amplitudes) @ decays.T).real
    slopes = ((decays * (amplitudes * rates)) @ decays.T).real
    samples = (decays @ amplitudes).real
    strengths, directions = np.linalg.eigh(hankel)
    order = np.argsort(-np.abs(strengths))
    strengths = strengths[order]
    directions = directions[:, order] / np.sqrt(np.maximum(np.abs(strengths), _TINY))
    significant = int(np.count_nonzero(np.abs(strengths) > _ROUNDING * abs(strengths[0])))
    best, least = None, np.inf
    for count in range(1, min(len(rates), significant) + 1):
        kept, signs = directions[:, :count], np.sign(strengths[:count])
        trial = _realise(signs[:, None] * (kept.T @ slopes @ kept), signs, kept.T @ samples)
        error = float(error_of(trial))
        if error < least:
            best, least = trial, error
        if least <= tolerance:
            break
    return best or signal


def _realise(generator: Array, signs: Array, start: Array) -> Exponentials:
    """Return the decaying terms of startᵀ exp(−generator t) (signs × start)."""
    rates, vectors = np.linalg.eig(generator)  # LAPACK lists conjugates as `Exponentials` needs them
    amplitudes = (start @ vectors) * np.linalg.solve(vectors, signs * start)
    amplitudes = (amplitudes + amplitudes[partners(rates)].conj()) / 2  # Rounding must leave the sum real.
    decaying = rates.real > 0
    return Exponentials(rates[decaying].astype(complex), amplitudes[decaying].astype(complex))
