"""The normal modes of any quadratic Hamiltonian, in which H_S = Σ_a ω_a (b_a† b_a + ½).

The quadratures are x = Σ_a (B_a b_a + B_a* b_a†), where iσM B_a = ω_a B_a and B_a† iσ B_a = 1. That norm
decides which of each pair ±ω is the frequency. It is negative for a mode whose quanta lower the energy, as in
a rotating frame.
"""

import numpy as np

from mbo.model.hamiltonian import Hamiltonian
from mbo.numerics.arrays import Array, max_abs, outer, symplectic_form

# Two modes that merge, as those of a free particle do, are split by the square root of a rounding error. A
# growth rate above this share of the largest frequency, or a norm below it, shows that no normal modes exist.
_MERGED = 1e-7


def symplectic_modes(system: Hamiltonian) -> tuple[Array, Array]:
    """Return the frequencies and the shapes of the normal modes, for an M that need not be positive.

    Returns
    -------
    frequencies : (..., normal mode)
        The ascending ω_a, with their signs.
    shapes : (..., 2n, normal mode)
        The complex vectors B_a. Both results are NaN at a point where H_S by itself lets some motion grow,
        since it is then no sum of oscillators.
    """
    n, scale = system.modes, system.fock_scale
    matrix, metric = system.matrix * outer(scale, scale), 1j * symplectic_form(n)
    values, vectors = np.linalg.eig(metric @ matrix)
    # The metric joins only eigenvectors of equal frequency. So the directions in which it is positive span
    # the wanted modes, even where a mode at ω is degenerate with the conjugate of one at −ω.
    norms, mixtures = np.linalg.eigh(vectors.conj().mT @ metric @ vectors)
    exist = (max_abs(values.imag) <= _MERGED * max_abs(values)) & (np.abs(norms).min(axis=-1) > _MERGED)
    basis = vectors @ mixtures[..., n:] / np.sqrt(norms[..., None, n:].clip(min=_MERGED))
    frequencies, rotation = np.linalg.eigh(basis.conj().mT @ matrix @ basis)
    shapes = scale[..., None] * (basis @ rotation)
    return np.where(exist[..., None], frequencies, np.nan), np.where(exist[..., None, None], shapes, np.nan)
