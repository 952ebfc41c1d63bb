"""One mode's Wigner function, in the quadratures q = (a + a†)/√2 and p = (a − a†)/i√2."""

import numpy as np

from mbo.numerics.arrays import Array

_NEGLIGIBLE = 1e-12  # smaller elements of ρ are rounding, and skipping them shortens the sums


def reduced_to_mode(rho: Array, mode: int, modes: int) -> Array:
    """Trace all modes but `mode`, counted from 0, out of a density matrix of `modes` modes.

    `rho` has the axes (state, state2) of the product Fock basis, and the result (level, level2).
    """
    levels = round(len(rho) ** (1 / modes))
    factors = (levels**mode, levels, levels ** (modes - mode - 1))
    return np.asarray(np.einsum("aibajb->ij", rho.reshape(*factors, *factors)))


def wigner_function(rho: Array, q: Array, p: Array) -> Array:
    """Return the Wigner function of one mode, normalised so that ∫ W dq dp = 1.

    Each diagonal of ρ is summed over normalised Laguerre functions of 2(q² + p²), which never overflow.

    Parameters
    ----------
    rho : (level, level2)
        The density matrix in the Fock basis.
    q, p : (...)
        The dimensionless quadratures at which W is wanted.

    Returns
    -------
    (...)
        The real W(q, p).
    """
    from scipy.special import gammaln, xlogy

    x, turn = 2 * (q**2 + p**2), np.exp(1j * np.arctan2(p, q))
    total = np.zeros(x.shape)
    for offset in range(len(rho)):
        elements = rho.diagonal(offset)
        used = np.flatnonzero(np.abs(elements) > _NEGLIGIBLE)
        if not used.size:
            continue
        before, term = 0 * x, np.exp((xlogy(offset, x) - x - gammaln(offset + 1)) / 2)
        series = np.zeros(x.shape, complex)
        for n in range(used[-1] + 1):
            series += elements[n] * term
            raised = (x - 2 * n - 1 - offset) * term - np.sqrt(n * (n + offset)) * before
            before, term = term, raised / np.sqrt((n + 1) * (n + 1 + offset))
        total += (2 if offset else 1) * (series * turn**offset).real
    return total / np.pi
