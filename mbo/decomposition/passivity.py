"""The least change that makes a fitted response passive, Im Σ(ω) ≥ 0 at every frequency.

Where a fit's spectral density dips below 0, a weakly damped mode could grow. The condition vᵀ Im Σ(ω) v ≥ 0
is linear in the coefficients of the fit, for each frequency ω and direction v. So the method of cutting
planes applies: add the condition at the bottom of each dip, find the best fit that meets all conditions so
far, and repeat. A scalar response is the 1 × 1 case.
"""

import numpy as np

from mbo.numerics.arrays import Array, outer

# A dip is lifted above 0 by this share of the fit's error, which covers the gaps between the frequencies.
_MARGIN = 0.05
_MOST_ROUNDS = 40  # each round treats all dips at once, and a few rounds usually leave none
_RIDGE = 1e-13  # keeps the triangle invertible if two rates coincide, and is too small to move a fit
_ITERATIONS_PER_CONDITION = 100  # SciPy's default of 3 is too few for conditions that are nearly parallel


def passive_coefficients(basis: Array, target: Array, densities: Array, error: float) -> Array:
    """Minimise |basis × coefficients − target| among the fits whose spectral density is nowhere negative.

    Parameters
    ----------
    basis : (row, term)
        The real matrix of the least-squares problem.
    target : (row, element)
        Its right-hand side, for each element in the upper triangle of the symmetric response.
    densities : (frequency, term)
        The spectral density of each term, at the ascending frequencies that are checked.
    error : float
        The error of the unconstrained fit, which sets the size of the margin.

    Returns
    -------
    (term, element)
        The coefficients. If the search fails they may leave a dip, and the methods warn if a mode then grows.
    """
    from scipy.linalg import solve_triangular

    norms = np.linalg.norm(basis, axis=0)
    orthogonal, triangle = np.linalg.qr(np.vstack([basis / norms, _RIDGE * np.eye(len(norms))]))
    # In the coordinates y = triangle × coefficients, the loss of accuracy is the distance from the best fit.
    densities = solve_triangular(triangle, (densities / norms).T, trans="T").T
    densities /= np.linalg.norm(densities, axis=1)[:, None]
    best = orthogonal[: len(target)].T @ target
    y, conditions = best, np.empty((0, best.size))
    for _ in range(_MOST_ROUNDS):
        dips, along_dips = _dips(densities @ y)
        if not len(dips):
            break
        conditions = np.vstack([conditions, outer(densities[dips], along_dips).reshape(len(dips), -1)])
        try:
            step = _shortest_step(conditions, _MARGIN - conditions @ best.ravel() / error)
        except RuntimeError:
            break
        if not np.isfinite(step).all():  # The conditions contradict each other.
            break
        y = best + error * step.reshape(best.shape)
    return np.asarray(solve_triangular(triangle, y) / norms[:, None])


def _dips(elements: Array) -> tuple[Array, Array]:
    """Find the negative local minima of the eigenvalues of Im Σ, given with the axes (frequency, element).

    Return the index of each one's frequency, and the weights of the elements in vᵀ Im Σ v along it.
    """
    sites = int(np.sqrt(2 * elements.shape[1]))  # there are sites × (sites + 1) / 2 elements
    first, second = np.triu_indices(sites)
    matrices = np.zeros((len(elements), sites, sites))
    matrices[:, first, second] = matrices[:, second, first] = elements
    values, vectors = np.linalg.eigh(matrices)
    padded = np.pad(values, [(1, 1), (0, 0)], constant_values=np.inf)
    frequency, branch = np.nonzero((values < 0) & (values <= padded[:-2]) & (values <= padded[2:]))
    directions = vectors[frequency, :, branch]
    return frequency, directions[:, first] * directions[:, second] * (1 + (first != second))


def _shortest_step(conditions: Array, bounds: Array) -> Array:
    """Return the shortest x with conditions × x ≥ bounds, by Lawson and Hanson's non-negative dual."""
    from scipy.optimize import nnls

    dual = np.vstack([conditions.T, bounds])
    goal = np.append(np.zeros(conditions.shape[1]), 1.0)
    residual = dual @ nnls(dual, goal, maxiter=_ITERATIONS_PER_CONDITION * len(bounds))[0] - goal
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-residual[:-1] / residual[-1])
