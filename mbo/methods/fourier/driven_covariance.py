"""The covariance under a periodic drive, as an integral over frequency with sidebands.

Noise at the frequency ω moves the quadratures x = (Q, P) at each ω_k = ω + kω_d, with the responses X_k that
`green/sidebands.py` gives. In the limit cycle the covariance is

    W(t) = Σ_β ∫₀^∞ dω/π (1 + 2n_β) Re[X(t) Φ_β(ω) X(t)†],        X(t) = Σ_k X_k e^(−ikω_d t).

In its mean over a period only the terms X_k Φ_β X_k† are left. At an instant the sidebands interfere.
A loss channel has its diffusion matrix D in place of (1 + 2n_β) Φ_β.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. In H_S = ½ PᵀΩP + ½ QᵀVQ, the diagonal Ω acts as the inverse mass.
Φ = Im Σ is a bath's spectral density.
"""

import numpy as np

from mbo.green.sideband_integrals import integrate_sidebands, solve_each_point
from mbo.green.sidebands import Ladder, Sidebands
from mbo.model import Model
from mbo.model.loss import LossChannel
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, diagonal, max_abs, outer, split_axis

_LARGEST_MISS = 1e-4  # of the commutator. More is the weight of a mode that no bath fills
_LEAST_VARIANCE = 1e-6  # of the largest. A mode that no bath reaches has only rounding to be measured against
# At an instant, the error goes as the amplitude of the first sideband that is left out, not as its square.
# So the last sidebands may hold only the tolerance to this power. It is below 2 because they fall off fast.
_LAST_SHARE_POWER = 1.4
_FEW_QUADRATURES = 8  # up to this many, einsum's own loop is faster than a product of matrices


def driven_covariance(model: Model, shape: tuple[int, ...], wanted: Array) -> dict[str, Array]:
    """Return the covariance of the limit cycle, averaged over a period and at the period's start.

    Parameters
    ----------
    model : Model
        A batch of models with a periodic drive.
    shape : tuple of int
        The shape of the batch, with the axes along which only temperatures change.
    wanted : (...)
        The points to solve. The others get stand-ins.

    Returns
    -------
    dict
        `steady_covariance` and `cycle_start_covariance` have the axes (..., 2n, 2n), and are NaN where some
        mode `never_relaxes`. That flag and the `relative_error` have the axes (...).
    """
    solution = solve_each_point(model, shape, wanted, _solve_point)
    return solution | {"never_relaxes": solution["never_relaxes"].astype(bool)}


def _solve_point(ladder: Ladder, temperatures: Array) -> dict[str, Array]:
    last_share, size = ladder.tolerance**_LAST_SHARE_POWER, 2 * ladder.modes
    integrals = integrate_sidebands(ladder, _integrands, temperatures, last_share, _scales)
    never_relaxes = ~(integrals.missed < _LARGEST_MISS)
    matrices = split_axis(np.where(never_relaxes[:, None], np.nan, integrals.values), 2, size, size)
    return {
        "steady_covariance": matrices[:, 0],
        "cycle_start_covariance": matrices[:, 1],
        "relative_error": integrals.missed + integrals.relative_error,
        "never_relaxes": never_relaxes,
    }


def _integrands(ladder: Ladder, bands: Sidebands) -> tuple[Array, Array]:
    """Return the integrands of the elements of the mean covariance, and then of those at t = 0.

    Their scales are Σ_u ⟨Q_u²⟩ / Ω_u and Σ_u Ω_u ⟨P_u²⟩.
    """
    modes, values, gross = ladder.modes, [], []
    is_loss = np.array([isinstance(bath, LossChannel) for bath in ladder.baths])
    for source, bath in enumerate(ladder.baths):
        response, weighted = (  # X_k and X_k Φ
            np.concatenate([matrix[:modes], ladder.momenta(bands, matrix)])
            for matrix in ladder.from_bath(bands, source)
        )
        if is_loss[source]:
            weighted = stacks.product(response, bath.markovian_diffusion()[..., None, None])
        at_start = (matrix.sum(axis=2, keepdims=True) for matrix in (weighted, response))
        values.append(np.concatenate([_product(weighted, response), _product(*at_start)]))
        variances = (weighted * response.conj()).real.sum(axis=1)
        of_positions = np.tensordot(1 / ladder.momentum_scale, variances[:modes], 1)
        gross.append([of_positions, np.tensordot(ladder.momentum_scale, variances[modes:], 1)])

    def with_vacuum(by_bath: Array) -> Array:
        vacuum = np.tensordot(np.where(is_loss, 1, not ladder.classical) / 2, by_bath, 1)
        by_bath[is_loss] = 0
        return 2 / np.pi * np.concatenate([by_bath, vacuum[None]])

    return with_vacuum(np.array(values)), with_vacuum(np.array(gross))


def _product(left: Array, right: Array) -> Array:
    """Return Re Σ_k left_k right_k† as (element, node), from arrays (quadrature, site, sideband, node)."""
    matrices = np.einsum("xckn,yckn->xyn", left, right.conj(), optimize=len(left) > _FEW_QUADRATURES)
    return np.asarray(matrices.real.reshape(-1, left.shape[-1]))


def _scales(values: Array) -> Array:
    """Return the product of the two standard deviations that belong to each element of `_integrands`.

    The elements are the last axis, both of their integrals `values` and of the result.
    """
    size = round((values.shape[-1] / 2) ** 0.5)
    variances = np.abs(diagonal(split_axis(values, 2, size, size)))
    deviations = np.sqrt(variances + _LEAST_VARIANCE * max_abs(variances)[..., None])
    return outer(deviations, deviations).reshape(values.shape)
