"""The correlations within a Gaussian state: mutual information, discord, and negativity between groups.

All are in nats. With S for the entropy, the mutual information of two modes A and B is S_A + S_B − S_AB.
Their Gaussian discord is S_B − S_AB + min S_A|B, where S_A|B is the entropy that A has left after a Gaussian
measurement of B: G. Adesso and A. Datta, Phys. Rev. Lett. 105, 030501 (2010).
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mbo.methods.observables import gaussian
from mbo.numerics.arrays import Array, safe_divide


def pair_correlations(covariance: Array, classical: bool) -> dict[str, Array]:
    """Return the `mutual_information` of each pair of modes, and in a quantum state their `discord`.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.
    classical : bool
        Whether W is that of a classical distribution, which has Shannon's mutual information and no discord.

    Returns
    -------
    dict of (..., mode, mode2)
        The discord is that for a measurement of `mode2`. The diagonals are 0.
    """
    modes = covariance.shape[-1] // 2
    rows, columns = np.triu_indices(modes, 1)
    with np.errstate(divide="ignore", invalid="ignore"):  # A classical mode may have no spread at all.
        form = np.broadcast_arrays(*gaussian.standard_form(covariance))
    first, second, aligned, opposed = (invariant[..., rows, columns] for invariant in form)
    strong, weak = (aligned + opposed) ** 2, (aligned - opposed) ** 2

    def as_matrix(upper: Array, lower: Array) -> Array:
        matrix = np.zeros(form[0].shape)
        matrix[..., rows, columns], matrix[..., columns, rows] = upper, lower
        return np.maximum(matrix, 0)

    if classical:
        with np.errstate(divide="ignore", invalid="ignore"):
            shared = -(np.log1p(-strong / (first * second)) + np.log1p(-weak / (first * second))) / 2
        between = np.abs(covariance).reshape(*covariance.shape[:-2], 2, modes, 2, modes).sum(axis=(-4, -2))
        shared = np.where(between[..., rows, columns] == 0, 0, shared)  # even if a mode has no spread
        return {"mutual_information": as_matrix(shared, shared)}

    # This form of ν₊² − ν₋² keeps its digits where the two meet, as they do in pure states.
    total = (first + second) ** 2
    splitting = np.sqrt(np.abs((first - second) ** 2 * (total - 4 * opposed**2) + 4 * total * aligned**2))
    upper = (first**2 + second**2 + splitting) / 2 + aligned**2 - opposed**2
    lower = (first * second - strong) * (first * second - weak) / upper
    joint = _entropy(np.sqrt(np.abs(upper))) + _entropy(np.sqrt(np.abs(lower)))
    of_first, of_second = _entropy(first), _entropy(second)
    is_correlated = strong != 0  # A product state gets an exact 0.
    shared = (of_first + of_second - joint) * is_correlated
    measuring_second = of_second - joint + _entropy(_least_conditional(first, second, strong, weak))
    measuring_first = of_first - joint + _entropy(_least_conditional(second, first, strong, weak))
    return {
        "mutual_information": as_matrix(shared, shared),
        "discord": as_matrix(measuring_second * is_correlated, measuring_first * is_correlated),
    }


def _entropy(symplectic: Array) -> Array:
    return gaussian.entropy(symplectic[..., None])


def _least_conditional(kept: Array, measured: Array, strong: Array, weak: Array) -> Array:
    """Return the least symplectic eigenvalue that a Gaussian measurement of one mode leaves to the other.

    In the standard form the modes have the variances a (`kept`) and b (`measured`), and the squares of their
    two correlations are `strong` and `weak`. A projection on states of the covariance ½ diag(λ, 1/λ) leaves

        ν² = [a − strong / (b + λ/2)] [a − weak / (b + 1/2λ)].

    The best λ lies between homodyne (0) and heterodyne (1) detection, at a root of a quadratic. That root is
    0/0 in a pure state, but there every λ is as good. So ν² is evaluated at it, and not in a closed form.
    """
    product = kept * measured
    quadratic = strong * measured * (product - weak) - weak * kept / 4
    linear = product * (strong - weak)
    constant = np.minimum(strong * kept / 4 - weak * measured * (product - strong), 0)
    root = safe_divide(-2 * constant, linear + np.sqrt(np.abs(linear**2 - 4 * quadratic * constant)))
    best = np.clip(root, 0, 1)
    left = (kept - strong / (measured + best / 2)) * (kept - weak * best / (measured * best + 0.5))
    return np.asarray(np.sqrt(np.abs(left)))


def group_negativity(covariance: Array, groups: Sequence[Sequence[int]]) -> Array:
    """Return the logarithmic negativity Σ_k max(0, −ln 2ν̃_k) between each two groups of modes.

    The ν̃ are the symplectic eigenvalues of the two groups together, after the momenta of one are reversed.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance matrix W.
    groups
        The modes of each group, counted from 0. No two groups share one.

    Returns
    -------
    (..., group, group2)
        The negativity, which is 0 on the diagonal.
    """
    modes = covariance.shape[-1] // 2
    negativity = np.zeros((*covariance.shape[:-2], len(groups), len(groups)))
    for one, other in combinations(range(len(groups)), 2):
        both = np.array([*groups[one], *groups[other]])
        quadratures = np.concatenate([both, modes + both])
        signs = np.ones(len(quadratures))
        signs[-len(groups[other]) :] = -1
        transposed = covariance[..., quadratures[:, None], quadratures] * np.outer(signs, signs)
        terms = np.maximum(0, -np.log(2 * gaussian.symplectic_eigenvalues(transposed)))
        negativity[..., one, other] = negativity[..., other, one] = terms.sum(axis=-1)
    return negativity
