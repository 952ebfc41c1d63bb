"""A semi-infinite periodic wire, and the self-energy Σ = C g Cᵀ that it puts on what it touches.

With A = onsite − ω² masses and H the hopping outwards, the layers obey Hᵀψ_n−1 + Aψ_n + Hψ_n+1 = 0.
If F carries a layer to the next for the waves that decay or run outwards, g = (A + HF)⁻¹. No broadening
enters, except where the outgoing waves cannot be told from the others: on a band edge, a crossing of bands, a
flat band or a surface state. There Σ is the limit from complex frequencies, at which every wave decays.
"""

from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np

from mbo.model.leads.bloch_waves import decaying_waves, outgoing_waves
from mbo.model.leads.thinning import shared_thinning, without_every_other_layer
from mbo.model.validation import require_real, require_shape
from mbo.numerics.arrays import CACHED_ELEMENTS, Array, outer, safe_divide, symmetric
from mbo.numerics.mixed_products import symmetric_congruence

_SLOWEST = 1e-6  # of the top frequency. Below, ω² is lost in the rounding of the force constants
_CREEP = 1e-4  # of the top frequency. A bend that grows at a lower rate than this is no instability.
_SLOW_SQUARE = 1e-4  # Below this ω², acoustic waves have λ so near to 1 that no shortcut keeps enough digits.
_STATIC_PRECISION = 1e-8  # Rounding leaves this share of Σ(0) in doubt, even in a wire that cannot bend.
_RANK = 1e-14  # A singular value of H below this share of the largest is the rounding of a zero.
_ON_A_POLE = 1e-9  # Nearer than this to a flat band or a surface state, rounding swamps the rest of Σ.
# The imaginary part that ω² gets where a limit is taken, over ω². Rounding leaves 1e-16 over it, and the
# extrapolation leaves its power 3/2. It is never less than the floor, which must stand clear of rounding.
_BROADENING, _LEAST_BROADENING = 1e-7, 1e-14
_DIVERGING = 1e-2  # A Σ that changes by this share of itself between those broadenings has no limit.
_STEPS_ASIDE = 3e-8, 1e-6  # Such a Σ is taken at a ω² that is higher by one of these shares.
_GAIN = 1e-6  # The share of Σ by which rounding alone may make Im Σ negative.
_THICK = 16  # Above this rank of H, the route of thinning.py is the faster one.
# So many frequencies share NumPy's calls. They are few, since all are solved again if one needs a limit.
_MOST_AT_ONCE = 32
# Decimation has this broadening and twice it, whose square is what the extrapolation leaves. Each step
# doubles the length, and it ends once the product of the hoppings is below the square of rounding.
_DECIMATION_BROADENING, _MOST_DECIMATIONS, _DECOUPLED = 1e-7, 60, 1e-32
_WAVENUMBER_STEPS = 64  # from k = 0 to π; enough to bracket each turn of a band
_KINK = 1e3  # A band whose curvature d²ω²/dk² seems larger than this has a kink, where two bands cross.
_SAME_EDGE = 1e-9  # of the top frequency. Closer edges are one edge, which was found twice.


class Wire:
    """A semi-infinite stack of identical layers, each of which is bound only to its neighbours.

    The blocks are kept in mass-weighted coordinates, and in units of `unit`, a bound on the top frequency.

    Parameters
    ----------
    masses : (coordinate)
        The mass of each Cartesian coordinate of a layer.
    onsite, hopping : (coordinate, coordinate2)
        The real force constants within a layer, and from a layer to the next one outwards.
    contact : (site, coordinate)
        The real force constants C between the system's sites and the first layer.
    """

    softening_precision = 1e-7  # A system that `softening` outweighs by less than this share is still stable.

    def __init__(self, masses: Array, onsite: Array, hopping: Array, contact: Array) -> None:
        size = np.size(masses)
        shapes = {"masses": (size,), "onsite": (size, size), "hopping": (size, size), "contact": (size,)}
        for (name, shape), block in zip(shapes.items(), (masses, onsite, hopping, contact)):
            require_real(f"A lead's array `{name}`", block)
            require_shape(f"A lead's array `{name}`", block, *shape)
        weights = np.asarray(masses, float) ** -0.5
        onsite, hopping = symmetric(onsite) * outer(weights, weights), hopping * outer(weights, weights)
        # A wire and its mirror image agree on which of them is which, and to the last bit on their unit.
        self._is_mirrored = hopping.tobytes() > hopping.T.tobytes()
        one_way = hopping.T if self._is_mirrored else hopping
        self.unit = float(np.sqrt(np.linalg.norm(onsite, 2) + 2 * np.linalg.norm(one_way, 2)))
        self.onsite, self.hopping = onsite / self.unit**2, hopping / self.unit**2
        self.contact = contact * weights / self.unit
        self._as_bytes = self.onsite.tobytes(), (one_way / self.unit**2).tobytes(), size
        self._largest_self_energy = np.abs(self.contact).max(initial=0) ** 2 / _ON_A_POLE
        # H = P Qᵀ, in its rank, which takes the waves with λ = 0 and ∞ out of the problem.
        left, strengths, right = np.linalg.svd(self.hopping)
        kept = strengths > _RANK * strengths[0]
        self.p, self.q = left[:, kept] * np.sqrt(strengths[kept]), right[kept].T * np.sqrt(strengths[kept])
        self._is_thick = self.p.shape[1] > _THICK

    @staticmethod
    def of(*matrices: Array) -> "Wire":
        """Return the same wire for the same arguments, so that its bands and its fit are found once."""
        return _known(tuple((block.tobytes(), block.dtype, block.shape) for block in matrices))

    def self_energy(self, omega: Array) -> Array:
        """Return Σ(ω) between the sites' Cartesian coordinates, in the unit of the force constants.

        For `omega` of any shape (...), the result has the axes (..., site, site2). A frequency that is
        repeated, as in the rows of a batch, is solved only once.
        """
        distinct, index = np.unique(omega, return_inverse=True)
        distinct = distinct / self.unit
        slowest = distinct[distinct < _SLOWEST]
        squares = distinct[len(slowest) :] ** 2
        # Below `_SLOWEST`, Σ is interpolated from Σ(0).
        values = [self.static + (self._slowest - self.static) * (each / _SLOWEST) for each in slowest]
        at_once = np.clip(CACHED_ELEMENTS // self.onsite.size, 1, _MOST_AT_ONCE)
        for first in range(0, len(squares), at_once):
            values.extend(self._of_squares(squares[first : first + at_once]))
        return np.array(values)[index.reshape(omega.shape)]

    @cached_property
    def _slowest(self) -> Array:
        return self._of_square(_SLOWEST**2)

    @cached_property
    def _near_zero(self) -> list[Array]:
        """The values Σ(is) at a small s, at 2s and at 4s. Along the imaginary axis all waves decay."""
        return [self._of_square(-((step * _SLOWEST) ** 2)).real for step in (5, 10, 20)]

    @property
    def static(self) -> Array:
        """The static self-energy Σ(0), extrapolated along a line from imaginary frequencies."""
        return 2 * self._near_zero[0] - self._near_zero[1]

    @property
    def static_precision(self) -> float:
        """The relative error of `static`.

        Waves that bend the wire have ω ∝ k², and bring a term in √s that the extrapolation misses.
        """
        near, middle, far = self._near_zero
        off_the_line = np.abs(2 * near - 3 * middle + far).max()
        return max(_STATIC_PRECISION, float(safe_divide(off_the_line, np.abs(near).max())))

    @cached_property
    def softening(self) -> Array:
        """The self-energy that decides stability: Σ(0), or Σ(is) at a small rate s if the wire bends."""
        bends = self.static_precision >= self.softening_precision
        return self._of_square(-(_CREEP**2)).real if bends else self.static

    def _of_square(self, square: float) -> Array:
        """Return Σ at a real ω², which is negative for an imaginary frequency."""
        return np.asarray(self._of_squares(np.array([square]))[0])

    def _of_squares(self, squares: Array) -> Array:
        """Return Σ at each real ω². If any of them needs a limit, they are taken one by one."""
        if not (np.abs(self._flat_bands[:, None] - squares) < _ON_A_POLE * squares).any():
            with suppress(np.linalg.LinAlgError):
                self_energies = self._without_broadening(squares)
                if np.abs(self_energies).max() <= self._largest_self_energy:
                    return self_energies
        if len(squares) > 1:
            return np.array([self._of_square(square) for square in squares])
        return self._limit_of_no_broadening(squares.item())[None]

    def _without_broadening(self, squares: Array) -> Array:
        """Return Σ from the waves at each real ω². Raise LinAlgError if they cannot be told apart."""
        self_energies = np.full((len(squares), len(self.contact), len(self.contact)), np.nan, complex)
        if (is_thinned := self._is_thick & (squares >= _SLOW_SQUARE)).any():
            greens = shared_thinning(*self._as_bytes).greens(squares[is_thinned], self._is_mirrored)
            self_energies[is_thinned] = symmetric(symmetric_congruence(self.contact, greens))
        if (is_left := np.isnan(self_energies[:, 0, 0])).any():
            self_energies[is_left] = self._from_all_waves(squares[is_left])
        return self_energies

    def _from_all_waves(self, squares: Array) -> Array:
        """Return Σ at each real ω² from an ordered Schur form, which is the safe way for any wire."""
        is_slow = squares < _SLOW_SQUARE
        dynamic = self.onsite - squares[:, None, None] * np.eye(len(self.onsite))
        self_energies = self._from_waves(dynamic, outgoing_waves(*self._pencil(dynamic), is_slow))
        least = np.linalg.eigvalsh(self_energies.imag)[:, 0]
        if (least < -_GAIN * np.abs(self_energies).max(axis=(1, 2))).any():
            raise np.linalg.LinAlgError("the lead would feed energy in")
        return self_energies

    def _limit_of_no_broadening(self, square: float) -> Array:
        """Return the limit of Σ(ω² + iη) as η → 0, from three values of η.

        The weights cancel the term in η, and the term in √η that a band edge brings. Where Σ diverges, it is
        taken just beside ω on the real axis, since a broadened pole would carry heat that a true one cannot.
        """
        least = max(_BROADENING * abs(square), _LEAST_BROADENING)
        near, middle, far = (self._broadened(square + 1j * multiple * least) for multiple in (1, 4, 16))
        if np.abs(near - far).max() > _DIVERGING * np.abs(near).max():
            for step in _STEPS_ASIDE:
                with suppress(np.linalg.LinAlgError):
                    return np.asarray(self._without_broadening(np.array([square * (1 + step)]))[0])
        return (8 * near - 6 * middle + far) / 3

    def _broadened(self, square: complex) -> Array:
        """Return Σ at a complex ω²."""
        dynamic = self.onsite - square * np.eye(len(self.onsite))
        return self._from_waves(dynamic, decaying_waves(*self._pencil(dynamic)))

    def _from_waves(self, dynamic: Array, outgoing: Array) -> Array:
        """Return Σ = C g Cᵀ, given a basis of the outgoing waves (a, b) = (Pᵀψ_n−1, Qᵀψ_n).

        Under a force f, the first layer obeys Aψ + P b c = f, and it starts the waves c with a c = Pᵀψ.
        Solving both at once needs no inverse of a, which is singular next to a surface state.
        """
        n, rank = self.p.shape
        matrix = np.empty((*dynamic.shape[:-2], n + rank, n + rank), complex)
        matrix[..., :n, :n], matrix[..., :n, n:] = dynamic, self.p @ outgoing[..., rank:, :]
        matrix[..., n:, :n], matrix[..., n:, n:] = self.p.T, -outgoing[..., :rank, :]
        forces = np.vstack([self.contact.T, np.zeros((rank, len(self.contact)))])
        return symmetric(self.contact @ np.linalg.solve(matrix, forces)[..., :n, :])

    def _pencil(self, dynamic: Array) -> tuple[Array, Array]:
        """Return the matrices of  here (a, b)_n = following (a, b)_n+1,  which carry a wave one layer on."""
        p, q = self.p, self.q
        n, rank = p.shape
        # Aψ_n = −Q a_n − P b_n+1, Pᵀψ_n = a_n+1 and Qᵀψ_n = b_n. What is orthogonal to the left sides is
        # free of ψ.
        sides = np.empty((*dynamic.shape[:-2], n + 2 * rank, n), dynamic.dtype)
        sides[..., :n, :], sides[..., n:, :] = dynamic, np.vstack([p.T, q.T])
        free = np.linalg.qr(sides, "complete")[0][..., n:].conj().mT
        layer, of_a, of_b = free[..., :n], free[..., n : n + rank], free[..., n + rank :]
        return np.concatenate([layer @ q, -of_b], -1), np.concatenate([of_a, -layer @ p], -1)

    @cached_property
    def _flat_bands(self) -> Array:
        """The ω² of the bands that do not depend on k, and so are the same at two arbitrary wavenumbers."""
        first, second = self.squares(np.array([0.7, 2.1]))
        return np.asarray(first[np.abs(first[:, None] - second).min(axis=1) < _ON_A_POLE * first])

    def by_decimation(self, omega: float) -> Array:
        """Return Σ at one frequency by a second route, the decimation of López Sancho and others (1985).

        It needs a broadening, which is extrapolated away.
        """
        self_energies = []
        for broadening in (_DECIMATION_BROADENING, 2 * _DECIMATION_BROADENING):
            square = (omega / self.unit + 1j * broadening) ** 2
            surface = bulk = self.onsite - square * np.eye(len(self.onsite))
            onwards = self.hopping + 0j
            for _ in range(_MOST_DECIMATIONS):
                surface, bulk, onwards = without_every_other_layer(surface, bulk, onwards)
                if np.abs(onwards).max() ** 2 < _DECOUPLED:
                    break
            self_energies.append(self.contact @ np.linalg.solve(surface, self.contact.T))
        return np.asarray(2 * self_energies[0] - self_energies[1])

    def squares(self, wavenumbers: Array) -> Array:
        """Return each band's ω² (..., band) in the wire's unit, at wavenumbers in radians a layer."""
        bond = self.hopping * np.exp(1j * wavenumbers)[..., None, None]
        return np.asarray(np.linalg.eigvalsh(self.onsite + bond + bond.conj().mT))

    @cached_property
    def bands(self) -> Array:
        """The squared frequencies (wavenumber, band) on an even grid from k = 0 to π."""
        return self.squares(np.linspace(0, np.pi, _WAVENUMBER_STEPS + 1))

    @cached_property
    def edges(self) -> Array:
        """The ascending frequencies at which a band turns, so that Σ has a square-root singularity."""
        slopes, step = np.diff(self.bands, axis=0), np.pi / _WAVENUMBER_STEPS
        at, band = np.nonzero(slopes[:-1] * slopes[1:] < 0)
        value = self.bands[at + 1, band]
        wavenumber, curvature = (at + 1.0) * step, np.zeros(len(at))
        for _ in range(5):  # Each turning point is refined by ever smaller parabolas.
            around = self.squares(wavenumber[:, None] + step * np.array([-1, 0, 1]))
            before, value, after = around[np.arange(len(band)), :, band].T
            curvature = before - 2 * value + after
            shift = ((before - after) / (2 * np.where(curvature == 0, 1, curvature))).clip(-1, 1)
            wavenumber = wavenumber + step * shift
            value = value - curvature * shift**2 / 2
            step /= 5
        is_smooth = np.abs(curvature) < _KINK * step**2
        squares = np.sort(np.concatenate([self.bands[0], self.bands[-1], value[is_smooth]]))
        edges = np.sqrt(squares[squares > (10 * _SLOWEST) ** 2])
        return np.asarray(self.unit * edges[np.diff(edges, prepend=0) > _SAME_EDGE])

    @property
    def top(self) -> float:
        """The highest frequency at which a wave runs."""
        return float(self.edges[-1])


@lru_cache(maxsize=256)
def _known(matrices: tuple[tuple[bytes, np.dtype, tuple[int, ...]], ...]) -> Wire:
    return Wire(*(np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in matrices))
