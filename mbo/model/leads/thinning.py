"""A quicker way to the surface Green function of a thick wire, for the frequencies at which it checks out.

Eliminating every other layer, in real numbers and with no broadening, leaves a wire with the factors λ².
After a few such steps most waves die between one layer and the next. H then has a low rank, and few waves
are left to find. They also serve the wire's mirror image, which is usually a junction's other lead.
"""

from functools import lru_cache

import numpy as np

from mbo.numerics.arrays import Array

_STEPS, _SHIFT = 4, -0.37
_GONE, _RUNNING = 1e-13, 1e-6
_KEPT_BYTES = 20_000_000


class Thinning:
    def __init__(self, onsite: Array, hopping: Array) -> None:
        self.onsite, self.hopping = onsite, hopping
        self.greens = lru_cache(max(8, _KEPT_BYTES // (32 * onsite.size)))(self._greens)

    @staticmethod
    def of(onsite: Array, hopping: Array) -> "Thinning":
        """The same object for the same numbers, so that the second lead finds its answers waiting."""
        return _known(onsite.tobytes(), hopping.tobytes(), len(onsite))

    def _greens(self, square: float) -> tuple[Array, Array] | None:
        """g = (A + HF)⁻¹ at ω², with H and with Hᵀ. None if a check fails, as where some layers resonate."""
        dynamic, allowed = self.onsite - square * np.eye(len(self.onsite)), min(1e-10, 1e-8 * square)
        try:
            first, bulk, onwards = _thinned(dynamic, self.hopping)
            from_ahead, from_behind, gap = _pulls(bulk, *_factors(onwards))
            allowed *= min(1, 10 * gap)  # near a band edge or a crossing, an error grows as 1 / gap
            return (
                _checked_inverse(first + from_ahead, dynamic, self.hopping, allowed),
                _checked_inverse(dynamic + bulk - first + from_behind, dynamic, self.hopping.T, allowed),
            )
        except np.linalg.LinAlgError:
            return None


@lru_cache(maxsize=2)
def _known(onsite: bytes, hopping: bytes, size: int) -> Thinning:
    return Thinning(*(np.frombuffer(data).reshape(size, size) for data in (onsite, hopping)))


def _thinned(dynamic: Array, hopping: Array) -> tuple[Array, Array, Array]:
    """A of the first layer, A of the others, and H."""
    first, bulk, onwards = dynamic, dynamic, hopping
    for _ in range(_STEPS):
        inverse = np.linalg.inv(bulk)
        pulled = onwards @ inverse
        ahead, behind = pulled @ onwards.T, onwards.T @ inverse @ onwards
        first, bulk, onwards = first - ahead, bulk - ahead - behind, -pulled @ onwards
    return first, bulk, onwards


def _factors(hopping: Array) -> tuple[Array, Array]:
    """H = P Qᵀ in its rank, with columns of like size."""
    from scipy.linalg import qr

    left, right, order = qr(hopping, pivoting=True, check_finite=False)
    sizes = np.abs(right.diagonal())
    kept = sizes > _GONE * max(1, sizes[0])
    roots = np.sqrt(sizes[kept])
    return left[:, kept] * roots, right[kept][:, np.argsort(order)].T / roots


def _pulls(bulk: Array, p: Array, q: Array) -> tuple[Array, Array, float]:
    """What a layer feels of the half wires ahead and behind, and the least gap between their λ.

    With a_n = Pᵀψ_n−1 and b_n = Qᵀψ_n, a layer obeys ψ_n = −A⁻¹ (Q a_n + P b_n+1).
    """
    rank, both = p.shape[1], np.hstack([p, q])
    moved = both.T @ np.linalg.solve(bulk, both)  # rows and columns: P, then Q
    unit, zero, of_p, of_q = np.eye(rank), np.zeros((rank, rank)), moved[:, :rank], moved[:, rank:]
    here = np.hstack([-of_q, np.vstack([zero, -unit])])  # here (a, b)_n = following (a, b)_n+1
    following = np.hstack([np.vstack([unit, zero]), of_p])
    inverse_gaps, waves = np.linalg.eig(np.linalg.solve(here - _SHIFT * following, following))
    factors, (a, b) = (
        _SHIFT + 1 / np.where(inverse_gaps == 0, 1e-30, inverse_gaps),
        (waves[:rank], waves[rank:]),
    )
    is_running = np.abs(np.abs(factors) - 1) < _RUNNING
    flux = -(a.conj() * b).sum(axis=0).imag  # it has the group velocity's sign, and is at most ½
    order = np.argsort(np.where(is_running, -flux, np.sign(np.abs(factors) - 1)))
    out, back = order[:rank], order[rank:]
    return (
        p @ (b[:, out] @ np.linalg.solve(a[:, out], p.T)),
        q @ (a[:, back] @ np.linalg.solve(b[:, back], q.T)),
        np.abs(factors[out, None] - factors[back]).min(initial=1),
    )


def _checked_inverse(surface: Array, dynamic: Array, hopping: Array, allowed: float) -> Array:
    """It must solve g⁻¹ = A − H g Hᵀ. Of those solutions, ours is the one that lets no energy come in."""
    green, limit = np.linalg.inv(surface), allowed * np.abs(surface).max()
    np.linalg.cholesky(10 * limit * np.eye(len(surface)) - surface.imag)
    if not np.abs(dynamic - hopping @ green @ hopping.T - surface).max() < limit:
        raise np.linalg.LinAlgError("the elimination lost too many digits")
    return green
