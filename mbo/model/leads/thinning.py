"""A quicker way to the surface Green function of a thick wire, for the frequencies at which it checks out.

The layers obey Hᵀψ_n−1 + Aψ_n + Hψ_n+1 = 0, where A = onsite − ω² and H is the hopping. Eliminating every
other layer, in real numbers and with no broadening, leaves a like wire whose Bloch factors are λ².
After a few such steps most waves die between one layer and the next. H then has a low rank, and few waves
are left to find. They also serve the wire's mirror image, which is usually a junction's other lead.
"""

from functools import lru_cache

import numpy as np

from mbo.model.leads.bloch_waves import waves_both_ways
from mbo.numerics.arrays import Array

_STEPS = 4  # keeps every 16th layer; each further step would lose digits, and remove few more waves
_NEGLIGIBLE_HOPPING = 1e-13  # in the wire's unit; a weaker direction of H is only the elimination's rounding
# The residual that is allowed in g⁻¹, relative to its size. At low frequency it must also be small beside
# ω², which is all that sets the acoustic waves apart from a rigid motion.
_RESIDUAL, _RESIDUAL_PER_SQUARE = 1e-10, 1e-8
_CACHE_BYTES = 20_000_000  # holds a batch of frequencies until the junction's other lead asks for them


class Thinning:
    """The surface Green functions of a wire and of its mirror image, which `greens` gives and remembers."""

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self.onsite, self.hopping = onsite, hopping
        self.greens = lru_cache(max(8, _CACHE_BYTES // (32 * onsite.size)))(self._greens)

    @staticmethod
    def of(onsite: Array, hopping: Array) -> "Thinning":
        """Return the same object for the same numbers, so that the second lead finds its answers waiting."""
        return _known(onsite.tobytes(), hopping.tobytes(), len(onsite))

    def _greens(self, square: float) -> tuple[Array, Array] | None:
        """Return the surface Green function at ω² for the hopping H, and that for Hᵀ.

        The result is None if a check fails, as it does where the eliminated layers resonate.
        """
        dynamic = self.onsite - square * np.eye(len(self.onsite))
        allowed = min(_RESIDUAL, _RESIDUAL_PER_SQUARE * square)
        try:
            first, bulk, onwards = _thinned(dynamic, self.hopping)
            from_ahead, from_behind, gap = _half_wires(bulk, *_factors(onwards))
            allowed *= min(1, 10 * gap)  # near a band edge or a crossing, an error grows as 1 / gap
            forwards = _checked_inverse(first + from_ahead, dynamic, self.hopping, allowed)
            mirrored = dynamic + bulk - first + from_behind
            return forwards, _checked_inverse(mirrored, dynamic, self.hopping.T, allowed)
        except np.linalg.LinAlgError:
            return None


@lru_cache(maxsize=2)
def _known(onsite: bytes, hopping: bytes, size: int) -> Thinning:
    return Thinning(*(np.frombuffer(data).reshape(size, size) for data in (onsite, hopping)))


def _thinned(dynamic: Array, hopping: Array) -> tuple[Array, Array, Array]:
    """Eliminate layers, and return the new A of the first layer, the new A of the others, and the new H."""
    first, bulk, onwards = dynamic, dynamic, hopping
    for _ in range(_STEPS):
        inverse = np.linalg.inv(bulk)
        pulled = onwards @ inverse
        ahead, behind = pulled @ onwards.T, onwards.T @ inverse @ onwards
        first, bulk, onwards = first - ahead, bulk - ahead - behind, -pulled @ onwards
    return first, bulk, onwards


def _factors(hopping: Array) -> tuple[Array, Array]:
    """Return P and Q with H = P Qᵀ. They have as many columns as H has rank, and are of like size."""
    from scipy.linalg import qr

    left, right, order = qr(hopping, pivoting=True, check_finite=False)
    sizes = np.abs(right.diagonal())
    kept = sizes > _NEGLIGIBLE_HOPPING * max(1, sizes[0])
    roots = np.sqrt(sizes[kept])
    return left[:, kept] * roots, right[kept][:, np.argsort(order)].T / roots


def _half_wires(bulk: Array, p: Array, q: Array) -> tuple[Array, Array, float]:
    """Return what the half wires ahead and behind add to a layer's A, and the least gap between their λ.

    With a_n = Pᵀψ_n−1 and b_n = Qᵀψ_n, a layer obeys ψ_n = −A⁻¹ (Q a_n + P b_n+1).
    """
    rank, both = p.shape[1], np.hstack([p, q])
    compliance = both.T @ np.linalg.solve(bulk, both)  # rows and columns: P, then Q
    of_p, of_q = compliance[:, :rank], compliance[:, rank:]
    unit, zero = np.eye(rank), np.zeros((rank, rank))
    here = np.hstack([-of_q, np.vstack([zero, -unit])])  # here (a, b)_n = following (a, b)_n+1
    following = np.hstack([np.vstack([unit, zero]), of_p])
    outgoing, incoming, gap = waves_both_ways(here, following)
    from_ahead = p @ (outgoing[rank:] @ np.linalg.solve(outgoing[:rank], p.T))
    from_behind = q @ (incoming[:rank] @ np.linalg.solve(incoming[rank:], q.T))
    return from_ahead, from_behind, gap


def _checked_inverse(surface: Array, dynamic: Array, hopping: Array, allowed: float) -> Array:
    """Return g as the inverse of `surface`, or raise LinAlgError if it is not the retarded Green function.

    It must solve g⁻¹ = A − H g Hᵀ. Of those solutions, the retarded one lets no energy come in.
    """
    green, limit = np.linalg.inv(surface), allowed * np.abs(surface).max()
    np.linalg.cholesky(10 * limit * np.eye(len(surface)) - surface.imag)
    if not np.abs(dynamic - hopping @ green @ hopping.T - surface).max() < limit:
        raise np.linalg.LinAlgError("the elimination lost too many digits")
    return green
