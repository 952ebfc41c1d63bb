"""A quicker way to the surface Green function of a thick wire, for the frequencies at which it checks out.

The layers obey Hᵀψ_n−1 + Aψ_n + Hψ_n+1 = 0, where A = onsite − ω² and H is the hopping. Eliminating every
other layer, in real numbers and with no broadening, leaves a like wire whose Bloch factors are λ².
After a few such steps most waves die between one layer and the next. H then has a low rank, and few waves
are left to find. They also serve the wire's mirror image, which is usually a junction's other lead.

Matrices come in stacks with the axes (frequency, row, column). What fails at one frequency is NaN there.
"""

from functools import lru_cache

import numpy as np

from mbo.model.leads.bloch_waves import waves_both_ways
from mbo.numerics.arrays import Array, max_abs, outer, safe_divide, safe_inverse, symmetric
from mbo.numerics.mixed_products import symmetric_congruence

# Five steps keep every 32nd layer, and more would cost as much as they save. Where the powers of two Bloch
# factors happen to meet, or the eliminated layers resonate, fewer steps serve, or none.
_STEPS = (5, 3, 0)
_NEGLIGIBLE_HOPPING = 1e-13  # in the wire's unit; a weaker direction of H is only the elimination's rounding
# The residual that is allowed in g⁻¹, relative to its size. At low frequency it must also be small beside
# ω², which is all that sets the acoustic waves apart from a rigid motion.
_RESIDUAL, _RESIDUAL_PER_SQUARE = 1e-10, 1e-8
# Near a band edge or a crossing, the error of g is its residual over the gap between an outgoing and an
# incoming Bloch factor. So below this gap, the allowed residual shrinks with it.
_NARROW_GAP = 1 / 160
_CACHE_BYTES = 20_000_000  # holds a batch of frequencies until the junction's other lead asks for them
_FEWEST_KNOWN = 8  # The cache holds at least so many frequencies, however thick the wire is.
_BYTES_AN_ELEMENT = 32  # A frequency has two complex Green functions.


class Thinning:
    """The surface Green functions of a wire and of its mirror image, which `greens` gives and remembers."""

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self.onsite, self.hopping = onsite, hopping
        self._known: dict[float, Array] = {}
        self._most_known = max(_FEWEST_KNOWN, _CACHE_BYTES // (_BYTES_AN_ELEMENT * onsite.size))

    def greens(self, squares: Array, is_mirrored: bool) -> Array:
        """Return the surface Green function at each ω², for the hopping H, or for Hᵀ if `is_mirrored`.

        It is NaN where a check fails, as one does where the eliminated layers resonate.
        """
        if new := [square for square in squares if square not in self._known]:
            self._known.update(zip(new, self._solve(np.array(new)).swapaxes(0, 1)))
        greens = np.array([self._known[square][int(is_mirrored)] for square in squares])
        for oldest in list(self._known)[: -self._most_known]:
            del self._known[oldest]
        return greens

    def _solve(self, squares: Array) -> Array:
        """Return the Green functions for H and for Hᵀ, with the axes (2, frequency, row, column)."""
        dynamic = self.onsite - squares[:, None, None] * np.eye(len(self.onsite))
        allowed = np.minimum(_RESIDUAL, _RESIDUAL_PER_SQUARE * squares)
        greens, unsolved = np.full((2, *dynamic.shape), np.nan, complex), np.arange(len(squares))
        for steps in _STEPS:
            with np.errstate(all="ignore"):
                both, holds = _by_thinning(dynamic[unsolved], self.hopping, steps, allowed[unsolved])
            greens[:, unsolved[holds]], unsolved = both[:, holds], unsolved[~holds]
            if not len(unsolved):
                break
        return greens


@lru_cache(maxsize=2)
def shared_thinning(onsite: bytes, hopping: bytes, size: int) -> Thinning:
    """Return the same object for the same numbers, so that the second lead finds its answers waiting."""
    return Thinning(*(np.frombuffer(data).reshape(size, size) for data in (onsite, hopping)))


def without_every_other_layer(first: Array, bulk: Array, onwards: Array) -> tuple[Array, Array, Array]:
    """Eliminate the second layer of a wire, the fourth, and so on, which is one step of decimation.

    The arguments and the results are the A of the first layer, the A of the others, and H. Each A is
    symmetric, and may be complex.
    """
    inverse = symmetric(_inverses(bulk))
    pulled = onwards @ inverse
    ahead, behind = pulled @ onwards.mT, onwards.mT @ inverse @ onwards
    # The hopping backwards is taken to be Hᵀ, so an asymmetry from rounding would grow with each step.
    return first - ahead, symmetric(bulk - ahead - behind), -(pulled @ onwards)


def _inverses(matrices: Array) -> Array:
    """Invert matrices by LAPACK's own routine, which takes three quarters of the time of NumPy's."""
    from scipy.linalg import get_lapack_funcs

    factor, invert = get_lapack_funcs(("getrf", "getri"), (matrices,))
    inverses, size = matrices.copy(), matrices.shape[-1]
    # The transposes are in Fortran's order, and the work space is that for blocks of 64 columns.
    for matrix in inverses.reshape(-1, size, size).mT:
        triangles, swaps, _ = factor(matrix, overwrite_a=True)
        inverse, is_singular = invert(triangles, swaps, lwork=64 * size, overwrite_lu=True)
        matrix[:] = np.nan if is_singular else inverse
    return inverses


def _by_thinning(dynamic: Array, hopping: Array, steps: int, allowed: Array) -> tuple[Array, Array]:
    """Return g for H and for Hᵀ from so many steps, and whether both pass the checks at each frequency."""
    first, bulk, onwards = dynamic, dynamic, np.broadcast_to(hopping, dynamic.shape)
    for _ in range(steps):
        first, bulk, onwards = without_every_other_layer(first, bulk, onwards)
    p, q = _factors(onwards)
    from_ahead, from_behind, thinned_gaps = _half_wires(bulk, p, q)
    surfaces = np.array([first + from_ahead, dynamic + bulk - first + from_behind])
    greens = _inverses(surfaces)
    misses = np.maximum(
        _miss(greens[0], surfaces[0], dynamic, hopping, allowed),
        _miss(greens[1], surfaces[1], dynamic, hopping.T, allowed),
    )
    # A step at most doubles a gap on the unit circle. The true gap is found only where this bound is too low.
    gaps = thinned_gaps / 2**steps
    for at in np.flatnonzero((gaps / _NARROW_GAP <= misses) & (misses < 1)):
        gaps[at] = _gap(greens[0, at], hopping, p[at])
    return greens, misses < np.minimum(1, gaps / _NARROW_GAP)


def _factors(hoppings: Array) -> tuple[Array, Array]:
    """Return P and Q of like size with H = P Qᵀ.

    The columns beyond the rank of each H are exactly 0, so LAPACK sets their waves aside at no cost.
    """
    from scipy.linalg import lapack

    p, q = np.zeros((2, *hoppings.shape))
    widest = 1
    for at, hopping in enumerate(hoppings):
        packed, _, reflections, *_ = lapack.dgeqp3(hopping)  # a QR factorisation with pivots
        sizes = np.abs(packed.diagonal())
        if rank := np.count_nonzero(sizes > _NEGLIGIBLE_HOPPING * max(1, sizes[0])):
            left, roots = lapack.dorgqr(packed[:, :rank], reflections[:rank])[0], np.sqrt(sizes[:rank])
            p[at, :, :rank], q[at, :, :rank] = left * roots, hopping.T @ left / roots
            widest = max(widest, int(rank))
    return p[..., :widest], q[..., :widest]


def _half_wires(bulk: Array, p: Array, q: Array) -> tuple[Array, Array, Array]:
    """Return what the half wires ahead and behind add to a layer's A, and the least gap between their λ.

    With a_n = Pᵀψ_n−1 and b_n = Qᵀψ_n, a layer obeys ψ_n = −A⁻¹ (Q a_n + P b_n+1).
    """
    rank, both = p.shape[-1], np.concatenate([p, q], axis=-1)
    compliance = both.mT @ _inverses(bulk) @ both  # rows and columns: P, then Q
    following = np.tile(np.eye(2 * rank), (len(bulk), 1, 1))
    here = -following  # here (a, b)_n = following (a, b)_n+1
    here[..., :rank], following[..., rank:] = -compliance[..., rank:], compliance[..., :rank]
    outgoing, incoming, gap = waves_both_ways(here, following)
    b_per_a = symmetric(outgoing[:, rank:] @ safe_inverse(outgoing[:, :rank]))
    a_per_b = symmetric(incoming[:, :rank] @ safe_inverse(incoming[:, rank:]))
    return symmetric_congruence(p, b_per_a), symmetric_congruence(q, a_per_b), gap


def _miss(green: Array, surface: Array, dynamic: Array, hopping: Array, allowed: Array) -> Array:
    """Return the residual of g⁻¹ = A − H g Hᵀ, in units of the share `allowed` of g⁻¹, which is `surface`.

    Of the solutions, only the retarded one lets no energy come in, so that −Im g⁻¹ has a Cholesky factor. Any
    other misses by infinity.
    """
    from scipy.linalg import lapack

    limit = allowed * max_abs(surface, 2)
    absorption = 10 * limit[:, None, None] * np.eye(len(hopping)) - surface.imag
    absorbs = [not lapack.dpotrf(matrix, clean=False)[1] for matrix in absorption]
    residual = max_abs(dynamic - symmetric_congruence(hopping, green) - surface, 2)
    return np.where(absorbs, residual / limit, np.inf)


def _gap(green: Array, hopping: Array, p: Array) -> float:
    """Return the least distance between an outgoing Bloch factor λ and an incoming one 1/λ′, as |1 − λλ′|.

    The λ are the eigenvalues of F = −g Hᵀ, which carries a layer to the next. The orthogonal columns P span
    the rows of a high power of F, so the small part of F between them has all λ near the unit circle.
    """
    basis = safe_divide(p, np.linalg.norm(p, axis=0))
    factors = np.linalg.eigvals(-basis.T @ green @ (hopping.T @ basis))
    return float(np.abs(1 - outer(factors, factors)).min())
