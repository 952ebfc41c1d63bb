"""Transmission between baths, and the cumulants of the heat that one frequency carries."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from mbo.green.dressed import Broadening, Green
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, concatenate, max_abs, symmetric

MANY_BATHS = 8  # past this, all pairs come from one scattering matrix


class Scattering:
    """𝔱_αβ = 4 s_α s_β X X† with X = K_αᵀ G K_β, whose trace is 𝒯_αβ, on rows of frequencies."""

    def __init__(self, green: Green, owner: Array, omega: Array) -> None:
        broadenings, self.green = green.at(owner, omega)
        self._keep(green, broadenings)

    def _keep(self, green: Green, broadenings: list[Broadening]) -> None:
        self.quantum = float(not green.classical)
        self.densities = [bath.strength for bath in broadenings]
        self.factors = [bath.factor for bath in broadenings]
        self._amplitudes: dict[tuple[int, int], Array] = {}

    def amplitude(self, first: int, second: int) -> Array:
        if first > second:
            return self.amplitude(second, first).swapaxes(0, 1)
        if (first, second) not in self._amplitudes:
            outgoing = stacks.product(self.green, self.factors[second])
            self._amplitudes[first, second] = stacks.product(self.factors[first].swapaxes(0, 1), outgoing)
        return self._amplitudes[first, second]

    def strength(self, first: int, second: int) -> Array:
        return 4 * self.densities[first] * self.densities[second]

    def transmission(self, first: int, second: int) -> Array:
        amplitude = self.amplitude(first, second)
        return self.strength(first, second) * (amplitude.real**2 + amplitude.imag**2).sum(axis=(0, 1))

    @cached_property
    def channels(self) -> Array:
        """All baths' K √s side by side: (row, node, contact, channel)."""
        pairs = zip(self.factors, self.densities)
        return concatenate([stacks.to_back(k * np.sqrt(s.clip(0))) for k, s in pairs], 2)

    @cached_property
    def between_channels(self) -> Array:
        """X = KᵀGK for all baths at once: (row, node, channel, channel2)."""

        def projected(matrices: Array) -> Array:  # K is real, so each product is a real one
            return np.asarray((self.channels.mT @ np.ascontiguousarray(matrices).view(float)).view(complex))

        return projected(projected(stacks.to_back(self.green)).mT)

    @cached_property
    def channel_counts(self) -> Array:
        return np.array([factor.shape[1] for factor in self.factors])

    def by_bath(self, values: Array, axis: int) -> Array:
        """Sums over each bath's channels."""
        counts = self.channel_counts
        return values if counts.max() == 1 else np.add.reduceat(values, counts.cumsum() - counts, axis)

    def all_transmissions(self) -> Array:
        count = len(self.factors)
        if count > MANY_BATHS:
            return symmetric(4 * self.by_bath(self.by_bath(np.abs(self.between_channels) ** 2, -1), -2))
        table = np.empty((*self.densities[0].shape, count, count))
        for first, second in combinations_with_replacement(range(count), 2):
            table[..., first, second] = table[..., second, first] = self.transmission(first, second)
        return table

    def rounding(self, first: int, second: int) -> Array:
        """The 𝒯 that rounding in G alone would give, near the middle of each row."""
        middle = self.green.shape[-1] // 2
        sizes = [
            np.abs(part).max(axis=(0, 1))
            for part in map(_in_the_middle, (self.green, self.factors[first], self.factors[second]))
        ]
        return self.strength(first, second)[:, middle] * (10 * EPSILON * sizes[0] * sizes[1] * sizes[2]) ** 2

    def matrix(self, first: int, second: int) -> Array:
        amplitude = self.amplitude(first, second)
        return stacks.product(amplitude * self.strength(first, second), amplitude.conj().swapaxes(0, 1))

    def eigenchannels(self, count: int) -> Array:
        """The largest transmissions from the first bath to all others: (row, node, channel)."""
        matrix = np.asarray(sum(self.matrix(0, other) for other in range(1, len(self.factors))))
        values = np.linalg.eigvalsh(np.nan_to_num(stacks.to_back(matrix)))[..., ::-1].clip(0)
        return np.concatenate([values, np.zeros((*values.shape[:-1], count))], axis=-1)[..., :count]

    def unitarity_error(self) -> Array:
        """The largest element of 𝕊†𝕊 − 1, for 𝕊 = 1 + 2i KᵀGK."""
        identity = np.eye(self.channels.shape[-1])
        matrix = identity + 2j * self.between_channels
        return max_abs(matrix.conj().mT @ matrix - identity, 2)

    def all_cumulants(self, n: Array, omega: Array, weights: Array) -> tuple[Array, Array]:
        """As `cumulants`, with a last axis for the bath. `n` has the axes (row, node, bath, variant)."""
        second, third, counts = np.zeros(n.shape), np.zeros(n.shape), self.channel_counts
        for count in np.unique(counts):
            baths = np.flatnonzero(counts == count)
            x = self.between_channels[..., (counts.cumsum() - counts)[baths, None] + np.arange(count), :]
            # 𝔱_αβ, with the axes (channel, channel2, row, node, α, β)
            x = np.moveaxis(x, -2, 0)
            t = 4 * self.by_bath(np.abs(x[None]) ** 2 if count == 1 else x[:, None] * x.conj(), -1)
            t[..., np.arange(len(baths)), baths] = 0
            own, leaving, arriving = n[..., baths, :], t.sum(axis=-1, keepdims=True), t @ n
            d = own * leaving - arriving
            sigma = own * (self.quantum * leaving + 2 * arriving) + self.quantum * arriving
            second[..., baths, :], third[..., baths, :] = self._of_bias_and_activity(d, sigma)
        return (
            np.einsum("rn,rnbv->rvb", weights * omega**2, second),
            np.einsum("rn,rnbv->rvb", weights * omega**3, third),
        )

    def _of_bias_and_activity(self, d: Array, sigma: Array) -> tuple[Array, Array]:
        second = stacks.trace(sigma).real + stacks.trace_of_product(d, d)
        cubic = stacks.trace_of_product(d, 3 * sigma + 2 * stacks.product(d, d))
        return second, self.quantum * stacks.trace(d).real + cubic

    def cumulants(
        self, bath: int, occupations: list[Array], omega: Array, weights: Array
    ) -> tuple[Array, Array]:
        """The second and third cumulant of the heat that leaves `bath`, with the axes (row, temperature).

        They are derivatives of −ln det[1 − Σ_β 𝔱_β (n (1 + n_β)(e^xω − 1) + n_β (1 + n)(e^−xω − 1))].
        """
        own = occupations[bath]
        others = [other for other in range(len(occupations)) if other != bath]
        biases = [own - occupations[other] for other in others]
        activities = [
            own * (self.quantum + 2 * occupations[other]) + self.quantum * occupations[other]
            for other in others
        ]
        matrices, weights = [self.matrix(bath, other) for other in others], weights * omega**2

        def summed(values: Array, factor: Array) -> Array:
            return np.asarray((values @ (weights * factor)[..., None])[..., 0])

        if len(others) == 1:  # only traces of powers are needed, and they hold for every temperature
            (once, twice, thrice), (bias,), (activity,) = traces_of_powers(matrices[0]), biases, activities
            squared = bias * bias
            second = summed(activity, once) + summed(squared, twice)
            activity *= bias
            squared *= bias
            return second, summed(bias, self.quantum * omega * once) + summed(
                activity, 3 * omega * twice
            ) + summed(squared, 2 * omega * thrice)
        d, sigma = (
            np.asarray(sum(t[..., None, :] * n for t, n in zip(matrices, factors)))
            for factors in (biases, activities)
        )
        second, third = self._of_bias_and_activity(d, sigma)
        return summed(second, np.ones(())), summed(third, omega)


class SolvedScattering(Scattering):
    """The same amplitudes from a solve for G K. This is slower, but is right exactly on a dark mode too.

    With `by_elimination`, each row has one node, and the solve is on all modes at once.
    """

    def __init__(self, green: Green, owner: Array, omega: Array, by_elimination: bool = False) -> None:
        broadenings, sigma = green.self_energy(owner, omega)
        self._keep(green, broadenings)
        respond = green.response_by_elimination if by_elimination else green.response_to
        waves = respond(stacks.to_front(self.channels), sigma, owner, omega)
        self.between_channels = self.channels.mT @ stacks.to_back(waves)

    def amplitude(self, first: int, second: int) -> Array:
        ends = self.channel_counts.cumsum()
        rows, columns = (
            slice(ends[bath] - self.channel_counts[bath], ends[bath]) for bath in (first, second)
        )
        return stacks.to_front(self.between_channels[..., rows, columns])

    def strength(self, first: int, second: int) -> Array:
        return np.array(4.0)  # the channels already hold the roots of the densities


def _in_the_middle(matrices: Array) -> Array:
    return matrices[..., matrices.shape[-1] // 2]


def traces_of_powers(t: Array) -> tuple[Array, Array, Array]:
    once = stacks.trace(t).real
    twice = (t.real**2 + t.imag**2).sum(axis=(0, 1))
    if len(t) <= 2:  # by Cayley and Hamilton
        return once, twice, once * (3 * twice - once * once) / 2
    return once, twice, stacks.trace_of_product(t, stacks.product(t, t))
