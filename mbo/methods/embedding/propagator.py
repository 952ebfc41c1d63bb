"""The propagator of the means, and the response function in time and in frequency.

    ⟨x(t)⟩ = T(t) ⟨x(0)⟩,        T(t) = Σ_a shapes_a exp(λ_a t) sources_a                Eq. (11), Eq. (12)
    χ(t) = i⟨[Q(t), Qᵀ(0)]⟩, which is the QP block of T(t)                               Eq. (10)
    χ̃(ω) = ∫₀^∞ exp(iωt) χ(t) dt, which is the QQ block of [M − iωσ − σΓ − C Σ(ω) Cᵀ]⁻¹

Here Σ(ω) = Σ_α η_α φ̂_α(−iω) is the self-energy of the decomposed baths, and Γ is the loss channels' drift.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths
couple only to Q. Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel, symplectic_product
from mbo.methods.embedding.expansion import Expansion
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import (
    Array,
    max_abs,
    merge_axes,
    real_product,
    safe_inverse,
    slices_by_cost,
    split_axis,
)

_WORKING_ELEMENTS = 1 << 18  # Times are taken in slices of 4 MB, which stay in the processor's cache.
# With at most so many columns and at least so many times, matrices are stored with the time last in memory.
# Each of their elements is then one long vector, and NumPy is many times faster on those than on short rows.
_FEW_COLUMNS = 8
_MANY_TIMES = 64


def propagator(expansion: Expansion, times: Array) -> Array:
    """Return the propagator T(t), the upper left block of exp(𝔸t).

    Parameters
    ----------
    expansion
        The motion as a sum over poles.
    times : (time)
        The times, in inverse units of energy.

    Returns
    -------
    (..., time, 2n, 2n)
        The dimensionless matrix that takes ⟨x(0)⟩ to ⟨x(t)⟩.
    """
    summed = _in_slices(
        expansion, times, expansion.shapes, expansion.sources, np.eye(expansion.shapes.shape[-2])
    )
    return summed + expansion.free.free_flight(times) if expansion.free.undamped.size else summed


def decays_at(exponents: Array, times: Array) -> Array:
    """Return exp(λ_a t) as (..., Re or Im, a, time), for the complex `exponents` (..., a).

    One tangent u = tan(φ/2) gives both cos φ = (1 − u²)/(1 + u²) and sin φ = 2u/(1 + u²). That is right
    to rounding, and NumPy takes a tangent many times faster than a sine.
    """
    tangents = np.tan(exponents.imag[..., None] / 2 * times)
    squares = tangents * tangents
    sizes = np.exp(exponents.real[..., None] * times) / (1 + squares)
    decays = np.empty((*exponents.shape[:-1], 2, *sizes.shape[-2:]))
    np.multiply(sizes, 1 - squares, out=decays[..., 0, :, :])
    np.multiply(sizes, 2 * tangents, out=decays[..., 1, :, :])
    return decays


def as_complex(values: Array) -> Array:
    """Join values (..., Re or Im, a, time) into complex ones with the axes (..., time, a)."""
    joined = np.empty((*values.shape[:-3], values.shape[-1], values.shape[-2]), complex)
    joined.real, joined.imag = values[..., 0, :, :].mT, values[..., 1, :, :].mT
    return joined


def summed_propagator(expansion: Expansion, times: Array, decays: Array) -> Array:
    """Return T(t) as the sum over poles gives it, with stand-in oscillators for the undamped free motions.

    The `decays` are exp(λ_a t), with the axes (..., Re or Im, a, time).
    """
    start = np.eye(expansion.shapes.shape[-2])
    return _summed(expansion.shapes, expansion.exponents, expansion.sources, times, decays.copy(), start)


def response_function(expansion: Expansion, times: Array) -> Array:
    """Return χ(t), the QP block of `propagator`, with the axes (..., time, mode, mode2)."""
    n = expansion.shapes.shape[-2] // 2
    shapes, sources = expansion.shapes[..., :n, :], expansion.sources[..., n:]
    summed = _in_slices(expansion, times, shapes, sources, np.zeros((n, n)))
    return summed + expansion.free.free_flight(times)[..., :n, n:] if expansion.free.undamped.size else summed


def _in_slices(expansion: Expansion, times: Array, shapes: Array, sources: Array, start: Array) -> Array:
    *batch, size, _ = shapes.shape
    total = np.empty((*batch, len(times), size, size))
    for span in slices_by_cost(len(times), shapes.size, _WORKING_ELEMENTS):
        decays = decays_at(expansion.exponents, times[span])
        total[..., span, :, :] = _summed(shapes, expansion.exponents, sources, times[span], decays, start)
    return total


def _summed(
    shapes: Array, exponents: Array, sources: Array, times: Array, decays: Array, start: Array
) -> Array:
    """Sum the terms at each time, using up the `decays`. `start` is the exact value of the sum at t = 0."""
    # At early times only the change is summed, so that small elements are not lost in rounding.
    *points, time = early = (times * max_abs(exponents)[..., None] < 1).nonzero()
    if not len(time):
        return sum_over_terms(shapes, decays, sources)
    changes = np.expm1(times[time, None] * exponents[tuple(points)])
    decays[..., 0, :, :].mT[early], decays[..., 1, :, :].mT[early] = changes.real, changes.imag
    total = sum_over_terms(shapes, decays, sources)
    total[early] += start
    return total


def sum_over_terms(rows: Array, decays: Array, sources: Array) -> Array:
    """Return the real matrices Σ_a rows_a decays_a(t) sources_a.

    Parameters
    ----------
    rows : (..., row, a)
    decays : (..., Re or Im, a, time)
    sources : (..., a, column)

    Returns
    -------
    (..., time, row, column)
    """
    if sources.shape[-1] <= _FEW_COLUMNS and decays.shape[-1] >= _MANY_TIMES:
        pairs = rows[..., :, None, :] * sources.mT[..., None, :, :]  # (row, column, a)
        flat = merge_axes(np.concatenate([pairs.real, -pairs.imag], -1), 2, 1) @ merge_axes(decays, 2, 1)
        return split_axis(flat.mT, *pairs.shape[-3:-1])
    weighted = rows[..., None, :, :] * as_complex(decays)[..., :, None, :]
    flat = real_product(merge_axes(weighted, 2, 1), sources.mT)
    return flat.reshape(*flat.shape[:-2], *weighted.shape[-3:-1], -1)


def product_in_time(left: Array, right: Array) -> Array:
    """Return `left @ right` for matrices at many times, with the time last in memory if `right` has it so."""
    if _has_time_last(right):
        return np.asarray(np.einsum("...ik,...kj->...ij", left, right))
    return np.asarray(left @ right)


def constant_times(matrix: Array, right: Array) -> Array:
    """Return `product_in_time` for a `matrix` (..., row, k) that is the same at all times."""
    if _has_time_last(right):
        return np.asarray(matrix[..., None, :, :] @ right.swapaxes(-3, -1)).swapaxes(-3, -1)
    return np.asarray(matrix[..., None, :, :] @ right)


def _has_time_last(matrices: Array) -> bool:
    return (
        matrices.shape[-2] <= _FEW_COLUMNS and min(matrices.strides[-2:]) >= _MANY_TIMES * matrices.itemsize
    )


def susceptibility(decomposed: DecomposedModel, omega: Array) -> Array:
    """Return the susceptibility χ̃(ω). In a mechanical model that is [V − ω²Ω⁻¹ − Σ(ω)]⁻¹.

    Parameters
    ----------
    decomposed
        The model, with its baths as sums of exponentials.
    omega : (frequency)
        Real frequencies.

    Returns
    -------
    (..., frequency, mode, mode2)
        The response of Q to a force on Q, in inverse units of energy. It is NaN on a pole.
    """
    n, free, at = decomposed.modes, decomposed.free, omega[:, None, None]
    hamiltonian = decomposed.hamiltonian
    if isinstance(hamiltonian, DenseSystem):  # The momenta are eliminated, which halves the matrices.
        potential = hamiltonian.potential - (free.stand_in_potential if free.undamped.size else 0)
        masses = np.eye(n) / hamiltonian.frequencies[..., None, None, :]
        isolated = potential[..., None, :, :] - at**2 * masses
    else:
        isolated = hamiltonian.matrix[..., None, :, :] - 1j * at * symplectic_product(np.eye(2 * n))
        isolated = isolated - symplectic_product(decomposed.markovian_drift)[..., None, :, :]
    self_energy = 1j * at * decomposed.friction[..., None, :, :] + sum(
        response.laplace(-1j * omega)[..., None, None] * coupling[..., None, :, :]
        for response, coupling in zip(decomposed.responses, decomposed.couplings)
    )
    contacts = decomposed.phase_space_contacts[: isolated.shape[-1]]
    green = safe_inverse(isolated - contacts @ self_energy @ contacts.T)[..., :n, :n]
    is_pole = free.exist[..., None] & (omega == 0)
    return np.where(is_pole[..., None, None], complex(np.nan, np.nan), green) if is_pole.any() else green
