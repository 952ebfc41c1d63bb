"""The propagator T(t) of the means, and the response function in time and in frequency."""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.numerics.arrays import (
    Array,
    diagonal_matrix,
    max_abs,
    merge_axes,
    real_product,
    safe_inverse,
    slices_by_cost,
    split_axis,
)


def propagator(expansion: Expansion, times: Array) -> Array:
    """T(t), the upper left block of exp(𝔸t): the paper's Eq. (12). Its QP block is χ(t) of Eq. (10)."""
    result = summed_propagator(expansion, times)
    return result + expansion.free.free_flight(times) if expansion.free.undamped.size else result


def summed_propagator(expansion: Expansion, times: Array) -> Array:
    """Return T(t) as the sum over poles gives it, with dark oscillators in place of the motions adrift."""
    start = np.eye(expansion.shapes.shape[-2])
    return _summed(expansion.shapes, expansion.exponents, expansion.sources, times, start)


def response_function(expansion: Expansion, times: Array) -> Array:
    """χ(t) alone."""
    n = expansion.shapes.shape[-2] // 2
    shapes, sources = expansion.shapes[..., :n, :], expansion.sources[..., n:]
    result = _summed(shapes, expansion.exponents, sources, times, np.zeros((n, n)))
    return result + expansion.free.free_flight(times)[..., :n, n:] if expansion.free.undamped.size else result


def _summed(shapes: Array, exponents: Array, sources: Array, times: Array, start: Array) -> Array:
    """Sum the terms at each time. `start` is the exact value of the sum at t = 0."""
    *batch, size, _ = shapes.shape
    result = np.empty((*batch, len(times), size, size))
    for part in slices_by_cost(len(times), shapes.size, 1 << 18):
        phases = times[part, None] * exponents[..., None, :]
        decays = np.exp(phases)
        # At early times only the change is summed, so that small elements are not lost in rounding.
        early = times[part] * max_abs(exponents)[..., None] < 1
        decays[early] = np.expm1(phases[early])
        result[..., part, :, :] = carried(shapes, decays, sources)
        result[..., part, :, :][early] += start
    return result


def carried(rows: Array, decays: Array, sources: Array) -> Array:
    """Σ_a rows_a decays_a(t) sources_a, with the axes (time, row, column)."""
    if sources.shape[-1] <= 8 and decays.shape[-2] >= 64:  # few columns and many times: pair them up first
        pairs = rows[..., :, None, :] * sources.mT[..., None, :, :]  # (row, column, a)
        return split_axis(real_product(decays, merge_axes(pairs, 2, 1)), *pairs.shape[-3:-1])
    weighted = rows[..., None, :, :] * decays[..., :, None, :]
    flat = real_product(merge_axes(weighted, 2, 1), sources.mT)
    return flat.reshape(*flat.shape[:-2], *weighted.shape[-3:-1], -1)


def susceptibility(network: DecomposedModel, omega: Array) -> Array:
    """χ̃(ω) = [V − ω²Ω⁻¹ − Σ_α φ̃_α(ω)]⁻¹."""
    inertia = diagonal_matrix(1 / network.frequencies)[..., None, :, :]
    potential = (
        network.potential - network.free.stand_in_potential
        if network.free.undamped.size
        else network.potential
    )
    stiffness = potential[..., None, :, :] - omega[:, None, None] ** 2 * inertia
    baths = sum(
        response.laplace(-1j * omega)[..., None, None] * coupling[..., None, :, :]
        for response, coupling in zip(network.responses, network.couplings)
    )
    baths = baths + 1j * omega[:, None, None] * network.friction[..., None, :, :]
    inverse = safe_inverse(stiffness - network.contacts @ baths @ network.contacts.T)
    is_pole = network.free.exist[..., None] & (omega == 0)
    return np.where(is_pole[..., None, None], complex(np.nan, np.nan), inverse) if is_pole.any() else inverse
