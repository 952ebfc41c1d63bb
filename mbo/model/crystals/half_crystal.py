"""The surface Green function of half a crystal, at many wave vectors and frequencies at once.

At one wave vector in the plane, the crystal is a wire with complex Hermitian blocks. With
A = onsite − ω² masses, and H the hopping from a layer to the next deeper one, the Green function of the
outermost layer obeys

    g = (A − H g H†)⁻¹.

There are two independent routes to its retarded solution. Decimation is fast, but needs some damping. The
outgoing Bloch waves need none, and serve to check decimation and to repair it where it fails.
"""

from contextlib import suppress

import numpy as np

from mbo.model.leads.bloch_waves import decaying_waves, outgoing_waves
from mbo.numerics.arrays import Array, max_abs

DAMPING = 1e-8  # a real ω² gains this share as an imaginary part; each factor of 2 less costs one more step
_LEAST_DAMPING = 1e-14  # as a share of the largest force constant, a smaller damping is lost in rounding
_LARGEST_RESIDUAL = 1e-7  # decimation misses its equation by more only where it met a nearly singular block


def surface_green(onsite: Array, hopping: Array, masses: Array, omega: Array) -> Array:
    """Return the retarded Green function g = (onsite − ω² masses − H g H†)⁻¹ of the outermost layer.

    Parameters
    ----------
    onsite : (..., n, n)
        The Hermitian force constants within a layer. The outermost layer has the same as all others.
    hopping : (..., n, n)
        The force constants H from a layer (rows) to the next deeper one (columns). They may be singular.
    masses : (n,)
        The mass of each coordinate.
    omega : (...)
        Frequencies, real or in the upper half plane. A real ω² is damped by the share `DAMPING` of itself.
        The leading axes of `onsite`, `hopping` and `omega` broadcast.

    Returns
    -------
    (..., n, n)
        The Green function, which is NaN where neither route finds it.
    """
    return np.asarray(_by_decimation(onsite, hopping, masses, omega, ends=1)[0])


def both_surfaces(onsite: Array, hopping: Array, masses: Array, omega: Array) -> Array:
    """Return `surface_green` for H and for H†, as (2, ..., n, n). One decimation gives both."""
    return _by_decimation(onsite, hopping, masses, omega, ends=2)


def both_surfaces_by_waves(onsite: Array, hopping: Array, masses: Array, omega: Array) -> Array:
    """Return what `both_surfaces` does, from the outgoing Bloch waves. This is slower, but has no damping."""
    diagonal, hopping, damping, units = _scaled_blocks(onsite, hopping, masses, omega)
    green = np.empty((2, *diagonal.shape), complex)
    for end, inwards in enumerate((hopping, hopping.conj().mT)):
        for point in np.ndindex(damping.shape):
            green[end][point] = _from_waves(diagonal[point], inwards[point], float(damping[point]))
    return np.asarray(green * units)


def _by_decimation(onsite: Array, hopping: Array, masses: Array, omega: Array, ends: int) -> Array:
    """Decimate, and take from the Bloch waves each Green function that then misses its own equation."""
    from mbo.model.crystals.decimation import decimate
    from mbo.numerics.inverse_kernel import inverses

    diagonal, hopping, damping, units = _scaled_blocks(onsite, hopping, masses, omega)
    shape, size = diagonal.shape, len(masses)
    np.einsum("...aa->...a", diagonal)[...] -= 1j * damping[..., None]
    diagonal, hopping = diagonal.reshape(-1, size, size), hopping.reshape(-1, size, size)
    greens = inverses(decimate(diagonal, hopping)[:ends])
    back = hopping.conj().mT
    for green, inwards, outwards in zip(greens, (hopping, back), (back, hopping)):
        with np.errstate(invalid="ignore", over="ignore"):
            residual = (diagonal - inwards @ green @ outwards) @ green
        np.einsum("...aa->...a", residual)[...] -= 1
        for point in np.flatnonzero(~(max_abs(residual, 2) < _LARGEST_RESIDUAL)):
            green[point] = _from_waves(diagonal[point], inwards[point], 0.0)
    return np.asarray(greens.reshape(ends, *shape) * units)


def _scaled_blocks(onsite: Array, hopping: Array, masses: Array, omega: Array) -> tuple[Array, ...]:
    """Return A, H and the damping that ω² needs, all weighted by the masses and scaled to the order of 1.

    The fourth result is the factor that takes the scaled Green function back to the given units.
    """
    omega = np.asarray(omega)
    weights = 1 / np.sqrt(np.outer(masses, masses))
    onsite, hopping = onsite * weights, hopping * weights
    scale = np.maximum(np.maximum(max_abs(onsite, 2), max_abs(hopping, 2)), np.abs(omega) ** 2)
    scale = np.where(scale > 0, scale, 1.0)
    squares = omega**2 / scale
    damping = np.maximum(DAMPING * np.abs(squares), _LEAST_DAMPING) * np.where(omega.real < 0, -1, 1)
    shrinking = 1 / scale[..., None, None]  # a product is much faster than a complex division
    diagonal = np.ascontiguousarray(onsite * shrinking, complex)
    np.einsum("...aa->...a", diagonal)[...] -= squares[..., None]
    return (
        diagonal,
        np.ascontiguousarray(hopping * shrinking, complex),
        np.where(omega.imag > 0, 0.0, damping),
        weights * shrinking,
    )


def _from_waves(diagonal: Array, hopping: Array, damping: float) -> Array:
    """Return one Green function from the waves (a, b) = (H†ψ_n−1, ψ_n), for which b = −g a.

    A `damping` of 0 says that the frequency is complex. Otherwise it is used only if the running waves
    cannot be told apart, as at a band edge.
    """
    one, zero = np.eye(len(diagonal)), np.zeros_like(diagonal)
    following = np.block([[zero, hopping], [one, zero]])

    def here(block: Array) -> Array:
        return np.block([[-one, -block], [zero, hopping.conj().T]])

    def green(waves: Array) -> Array:
        a, b = np.split(waves, 2)
        return -np.linalg.solve(a.T, b.T).T

    if damping > 0:
        with suppress(np.linalg.LinAlgError):
            return green(outgoing_waves(here(diagonal), following, is_slow=True))
    with suppress(np.linalg.LinAlgError, ValueError):
        return green(decaying_waves(here(diagonal - 1j * damping * one), following))
    return zero + np.nan
