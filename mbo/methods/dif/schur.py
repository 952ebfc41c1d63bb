"""The closure for many contacts, where its unknowns would be too many for one matrix.

With S(0), S′(0) and the u_i as blocks of one symmetric matrix Z, its equations are  A Z + Z Aᵀ = −N − Nᵀ,

    A = [[0, 1, 0], [−d, −kΓkᵀ, k forceᵀ], [reads kᵀ, 0, −γ]],        N = [0, (−x; y; σ) kᵀ, 0]

with the sources of x, y and σ in N. Bartels and Stewart's method solves that by one Schur form.
"""

import numpy as np

from mbo.methods.dif.closure import Closure, Correlation, Source
from mbo.numerics.arrays import blocks, diagonal_matrix


def by_schur(closure: Closure, source: Source) -> Correlation:
    from scipy.linalg import lapack, schur

    k, (n, _), count = closure.k, closure.k.shape[-2:], len(closure.reads)
    drift = blocks(
        [
            [np.zeros((n, n)), np.eye(n), np.zeros((n, count))],
            [-diagonal_matrix(closure.d), -k @ closure.friction @ k.mT, k @ closure.force.mT],
            [closure.reads @ k.mT, np.zeros((count, n)), -diagonal_matrix(closure.gamma)],
        ]
    )
    noise = blocks([[-source.value], [source.slope], [source.laplace]]) @ k.mT
    batch = np.broadcast_shapes(drift.shape[:-2], noise.shape[:-2])
    drift, noise = (np.broadcast_to(own, batch + own.shape[-2:]) for own in (drift, noise))
    found, last = np.empty(noise.shape, complex), None
    for point in np.ndindex(batch):
        if last is None or (drift[point] != last).any():
            triangle, basis = schur(last := drift[point], "complex")
        half = basis.conj().T @ noise[point] @ basis[n : 2 * n].conj()
        turned, scale, _ = lapack.ztrsyl(triangle, triangle.conj(), -half - half.T, tranb="C")
        found[point] = basis @ turned @ basis[:n].T / scale
    laplace = found[..., 2 * n :, :]
    return Correlation(
        found[..., :n, :].real,
        found[..., n : 2 * n, :].real,
        laplace if np.iscomplexobj(closure.gamma) else laplace.real,
    )
