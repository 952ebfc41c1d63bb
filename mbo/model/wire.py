"""A semi-infinite periodic wire, and the self-energy Σ = C g Cᵀ that it puts on what it touches.

With A = onsite − ω² masses and H the hopping outwards, the layers obey Hᵀψ_n−1 + Aψ_n + Hψ_n+1 = 0.
If F carries a layer to the next for the waves that decay or run outwards, g = (A + HF)⁻¹. No broadening
enters.
"""

from functools import cached_property, lru_cache

import numpy as np

from mbo.model.bloch_waves import ordered_waves
from mbo.model.thinning import Thinning
from mbo.numerics.arrays import Array, outer, symmetric

_SLOWEST = 1e-6  # of the top frequency. Below, ω² is lost in the rounding of the force constants
_CREEP = 1e-4  # of the top frequency
_CROSSING = 1e-8
_THICK = 16  # the rank of H from which thinning pays


class Wire:
    """In mass-weighted coordinates, and in units of a bound on its top frequency."""

    def __init__(self, masses: Array, onsite: Array, hopping: Array, contact: Array) -> None:
        """`contact` has the axes (site, mode of a layer). Its rows keep their Cartesian coordinates."""
        weights = masses**-0.5
        onsite, hopping = symmetric(onsite) * outer(weights, weights), hopping * outer(weights, weights)
        # A wire and its mirror image agree on which of them is which, and to the last bit on their unit.
        self._is_mirrored = hopping.tobytes() > hopping.T.tobytes()
        one_way = hopping.T if self._is_mirrored else hopping
        self.unit = float(np.sqrt(np.linalg.norm(onsite, 2) + 2 * np.linalg.norm(one_way, 2)))
        self.onsite, self.hopping = onsite / self.unit**2, hopping / self.unit**2
        self.contact = contact * weights / self.unit
        # H = P Qᵀ, in its rank, which takes the waves with λ = 0 and ∞ out of the problem.
        left, strengths, right = np.linalg.svd(self.hopping)
        kept = strengths > 1e-14 * strengths[0]
        self.p, self.q = left[:, kept] * np.sqrt(strengths[kept]), right[kept].T * np.sqrt(strengths[kept])

    @staticmethod
    def of(*matrices: Array) -> "Wire":
        """The same object for the same numbers, so that its bands and its fit are found once."""
        return _known(tuple((np.asarray(own, float).tobytes(), own.shape) for own in matrices))

    def self_energy(self, omega: Array) -> Array:
        """With the axes (…, site, site2). Rows of a batch often share their frequencies."""
        distinct, index = np.unique(omega, return_inverse=True)
        return np.array([self._at(own / self.unit) for own in distinct])[index.reshape(omega.shape)]

    def _at(self, omega: float) -> Array:
        if omega < _SLOWEST:
            return np.asarray(self.static + (self._slowest - self.static) * (omega / _SLOWEST))
        found, is_clear = self._of_square(omega**2)
        if is_clear:
            return found
        # Where two bands cross, the waves mix. Σ is smooth there, so it is the mean of its neighbours.
        return sum(self._of_square((omega * (1 + side * 30 * _CROSSING)) ** 2)[0] for side in (-1, 1)) / 2  # type: ignore[return-value]

    @cached_property
    def _slowest(self) -> Array:
        return self._at(_SLOWEST)

    @cached_property
    def _near_zero(self) -> list[Array]:
        """Σ(is) at s, 2s and 4s. Along the imaginary axis all waves decay."""
        return [self._of_square(-((step * _SLOWEST) ** 2))[0].real for step in (5, 10, 20)]

    @property
    def static(self) -> Array:
        """Σ(0), extrapolated along a line."""
        return 2 * self._near_zero[0] - self._near_zero[1]

    @property
    def static_precision(self) -> float:
        """Waves that bend the wire have ω ∝ k², and bring a term in √s that the line misses."""
        near, middle, far = self._near_zero
        return max(1e-8, float(np.abs(2 * near - 3 * middle + far).max() / np.abs(near).max()))

    @cached_property
    def softening(self) -> Array:
        """Σ(0), or Σ(is) if the wire bends: a bend that grows more slowly than s is no instability."""
        return self.static if self.static_precision < 1e-7 else self._of_square(-(_CREEP**2))[0].real

    def _of_square(self, square: float) -> tuple[Array, bool]:
        is_slow = square < 1e-4
        if self.p.shape[1] > _THICK and not is_slow:
            thinning = Thinning.of(self.onsite, self.hopping.T if self._is_mirrored else self.hopping)
            if greens := thinning.greens(square):
                return symmetric(self.contact @ greens[self._is_mirrored] @ self.contact.T), True
        dynamic = self.onsite - square * np.eye(len(self.onsite))
        outgoing, is_clear = self._outgoing(dynamic, is_slow)
        a, b = np.split(outgoing, 2)  # b = Qᵀψ_n follows from a = Pᵀψ_n−1, so that HF = P b a⁻¹ Pᵀ
        surface = dynamic + self.p @ b @ np.linalg.solve(a, self.p.T)
        return symmetric(self.contact @ np.linalg.solve(surface, self.contact.T)), is_clear

    def _outgoing(self, dynamic: Array, is_slow: bool) -> tuple[Array, bool]:
        """A basis of the waves (a, b) that decay or run outwards, and whether they were told apart."""
        (n, rank), p, q = self.p.shape, self.p, self.q
        # Aψ_n = −Q a_n − P b_n+1, Pᵀψ_n = a_n+1 and Qᵀψ_n = b_n. What is orthogonal to the left sides is
        # free of ψ.
        free = np.linalg.qr(np.vstack([dynamic, p.T, q.T]), "complete")[0][:, n:].T
        layer, of_a, of_b = free[:, :n], free[:, n : n + rank], free[:, n + rank :]
        here, following = np.hstack([layer @ q, -of_b]), np.hstack([of_a, -layer @ p])
        s, t, basis, counts = ordered_waves(here, following, is_slow)
        decaying, running = min(counts[1], rank), slice(counts[1], counts[0])
        if decaying == rank:
            return basis[:, :rank], True
        factors, vectors = np.linalg.eig(np.linalg.solve(t[running, running], s[running, running]))
        waves = basis[:, running] @ vectors
        overlaps = waves[:rank].conj().T @ waves[rank:]
        flux = 0.5j * (overlaps - overlaps.conj().T)  # −Im ψ_n−1† H ψ_n, which has the group velocity's sign
        order = np.argsort(-flux.diagonal().real)
        out, back = order[: rank - decaying], order[rank - decaying :]
        is_clear = np.abs(factors[out, None] - factors[back]).min(initial=1) > _CROSSING
        is_clear &= np.linalg.eigvalsh(flux[np.ix_(out, out)])[0] > -1e-6 * np.abs(flux).max()
        return np.hstack([basis[:, :decaying], waves[:, out]]), bool(is_clear)

    def by_decimation(self, omega: float) -> Array:
        """A second route to Σ (López Sancho and others, 1985), with its broadening extrapolated away."""
        found = []
        for broadening in (1e-7, 2e-7):
            surface = bulk = self.onsite - (omega / self.unit + 1j * broadening) ** 2 * np.eye(
                len(self.onsite)
            )
            outwards, inwards = self.hopping + 0j, self.hopping.T + 0j
            for _ in range(60):
                forth, back = np.split(np.linalg.solve(bulk, np.hstack([outwards, inwards])), 2, axis=1)
                surface, bulk = surface - outwards @ back, bulk - outwards @ back - inwards @ forth
                outwards, inwards = -outwards @ forth, -inwards @ back
                if np.abs(outwards).max() * np.abs(inwards).max() < 1e-32:
                    break
            found.append(self.contact @ np.linalg.solve(surface, self.contact.T))
        return np.asarray(2 * found[0] - found[1])

    def squares(self, wavenumbers: Array) -> Array:
        """ω²(k) of each band in the wire's unit, ascending."""
        bond = self.hopping * np.exp(1j * wavenumbers)[..., None, None]
        return np.asarray(np.linalg.eigvalsh(self.onsite + bond + bond.conj().mT))

    @cached_property
    def bands(self) -> Array:
        """`squares` from k = 0 to π."""
        return self.squares(np.linspace(0, np.pi, 65))

    @cached_property
    def edges(self) -> Array:
        """The frequencies at which a band turns, and Σ has a root singularity."""
        slopes, step = np.diff(self.bands, axis=0), np.pi / 64
        at, band = np.nonzero(slopes[:-1] * slopes[1:] < 0)
        value = self.bands[at + 1, band]
        wavenumber, curvature = (at + 1.0) * step, np.zeros(len(at))
        for _ in range(5):  # by ever smaller parabolas
            trio = self.squares(wavenumber[:, None] + step * np.array([-1, 0, 1]))[
                np.arange(len(band)), :, band
            ]
            before, value, after = trio.T
            curvature = before - 2 * value + after
            shift = ((before - after) / (2 * np.where(curvature == 0, 1, curvature))).clip(-1, 1)
            wavenumber, step, value = wavenumber + step * shift, step / 5, value - curvature * shift**2 / 2
        is_smooth = np.abs(curvature) < 1e3 * step**2  # and no kink, at which two bands cross
        squares = np.sort(np.concatenate([self.bands[0], self.bands[-1], value[is_smooth]]))
        edges = np.sqrt(squares[squares > (10 * _SLOWEST) ** 2])
        return np.asarray(self.unit * edges[np.diff(edges, prepend=0) > 1e-9])

    @property
    def top(self) -> float:
        return float(self.edges[-1])


@lru_cache(maxsize=256)
def _known(matrices: tuple[tuple[bytes, tuple[int, ...]], ...]) -> Wire:
    return Wire(*(np.frombuffer(data).reshape(shape) for data, shape in matrices))
