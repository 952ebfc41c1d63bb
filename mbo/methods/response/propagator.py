"""The propagator T(t) of the means, and the response function in time and in frequency."""

from dataclasses import replace

import numpy as np

from mbo.methods.network import Network
from mbo.methods.response.expansion import Expansion
from mbo.numerics.arrays import Array, diagonal_matrix, real_product, safe_inverse, slabs


def propagator(expansion: Expansion, times: Array) -> Array:
    """T(t), the upper left block of exp(𝔸t): the paper's `tmatirx`. Its QP block is χ(t) of `chi`."""
    *batch, size, _ = expansion.shapes.shape
    result = np.empty((*batch, len(times), size, size))
    for part in slabs(len(times), expansion.shapes.size, 1 << 18):
        decays = np.exp(times[part, None] * expansion.exponents[..., None, :])
        result[..., part, :, :] = carried(expansion.shapes, decays, expansion.sources)
    return result


def response_function(expansion: Expansion, times: Array) -> Array:
    """χ(t) alone."""
    n = expansion.shapes.shape[-2] // 2
    return propagator(
        replace(expansion, shapes=expansion.shapes[..., :n, :], sources=expansion.sources[..., n:]), times
    )


def carried(rows: Array, decays: Array, sources: Array) -> Array:
    """Σ_a rows_a decays_a(t) sources_a, with the axes (time, row, column)."""
    weighted = rows[..., None, :, :] * decays[..., :, None, :]
    flat = real_product(weighted.reshape(*weighted.shape[:-3], -1, weighted.shape[-1]), sources.mT)
    return flat.reshape(*flat.shape[:-2], *weighted.shape[-3:-1], -1)


def susceptibility(network: Network, omega: Array) -> Array:
    """χ̃(ω) = [V − ω²Ω⁻¹ − Σ_α φ̃_α(ω)]⁻¹."""
    inertia = diagonal_matrix(1 / network.frequencies)[..., None, :, :]
    stiffness = network.potential[..., None, :, :] - omega[:, None, None] ** 2 * inertia
    baths = sum(
        response.laplace(-1j * omega)[..., None, None] * coupling[..., None, :, :]
        for response, coupling in zip(network.responses, network.couplings)
    )
    return safe_inverse(stiffness - network.contacts @ np.asarray(baths) @ network.contacts.T)
