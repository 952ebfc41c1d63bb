"""One mode's Wigner function, in the quadratures q = (a + a†)/√2 and p = (a − a†)/i√2."""

import numpy as np
from scipy.special import gammaln, xlogy

from mbo.numerics.arrays import Array


def reduced_to_mode(rho: Array, mode: int, modes: int) -> Array:
    levels = round(len(rho) ** (1 / modes))
    return np.asarray(
        np.einsum("aibajb->ij", rho.reshape(2 * (levels**mode, levels, levels ** (modes - mode - 1))))
    )


def wigner_function(rho: Array, q: Array, p: Array) -> Array:
    """Each diagonal of ρ is summed over normalised Laguerre functions, which never overflow."""
    x, turn = 2 * (q**2 + p**2), np.exp(1j * np.arctan2(p, q))
    total = np.zeros(x.shape)
    for offset in range(len(rho)):
        elements = rho.diagonal(offset)
        if not (used := np.flatnonzero(np.abs(elements) > 1e-12)).size:
            continue
        before, term = 0 * x, np.exp((xlogy(offset, x) - x - gammaln(offset + 1)) / 2)
        series = np.zeros(x.shape, complex)
        for n in range(used[-1] + 1):
            series += elements[n] * term
            before, term = (
                term,
                ((x - 2 * n - 1 - offset) * term - np.sqrt(n * (n + offset)) * before)
                / np.sqrt((n + 1) * (n + 1 + offset)),
            )
        total += (2 if offset else 1) * (series * turn**offset).real
    return total / np.pi
