"""Scattering between baths: the transmission, and the cumulants of the heat that one frequency carries.

Each bath's spectral density is factored as Φ_α = K_α K_αᵀ, and the columns of K_α are its *channels*. With
the Green function G between the contacts, the amplitudes between all channels are X = KᵀGK, and

    𝕊 = 1 + 2iX,        𝔱_αβ = 4 X_αβ X_αβ†,        𝒯_αβ = tr 𝔱_αβ.

The scattering matrix 𝕊 is unitary, and 𝒯_αβ is the transmission from bath β into bath α. It differs from 𝒯_βα
if H_S breaks time reversal, but unitarity still gives Σ_β 𝒯_αβ = Σ_β 𝒯_βα.

The cumulants of the heat that leaves bath α are ∫ dω/2π of the derivatives at x = 0 of

    −ln det[1 − Σ_β 𝔱_αβ (n_α (1 + n_β)(e^xω − 1) + n_β (1 + n_α)(e^−xω − 1))].

With the *bias* n_α − n_β and the *activity* n_α + n_β + 2 n_α n_β, let B and A be the sums over β ≠ α of 𝔱_αβ
times each. The second cumulant is then ω² tr(A + B²), and the third is ω³ tr(B + 3AB + 2B³). Classical
statistics keeps only the terms of the highest order in n.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *variant* is one set of the baths' temperatures for the same model. Φ = Im Σ is a bath's spectral
density.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mbo.green.broadening import Broadening
from mbo.green.dressed import Green
from mbo.numerics import stacks
from mbo.numerics.arrays import EPSILON, Array, max_abs

_ROUNDING_IN_GREEN = 10 * EPSILON  # the error of any element of G, relative to its largest one


class Scattering:
    """The amplitudes X between all channels, at the frequencies `omega` (row, node).

    `owner` (row,) names the point of the flat batch that each row belongs to. Matrices have their own two
    axes first, so that `channels` is K with the axes (contact, channel, row, node).
    """

    def __init__(self, green: Green, owner: Array, omega: Array) -> None:
        broadenings, self._between_contacts = green.at(owner, omega)
        self._set_channels(broadenings)

    def _set_channels(self, broadenings: list[Broadening]) -> None:
        self._broadenings = broadenings
        self._counts = np.array([bath.factor.shape[1] for bath in broadenings])

    @cached_property
    def channels(self) -> Array:
        """The channels K of all baths side by side, with the axes (contact, channel, row, node)."""
        factors = [bath.factor * np.sqrt(np.maximum(bath.strength, 0)) for bath in self._broadenings]
        return np.concatenate(factors, axis=1)

    @cached_property
    def amplitudes(self) -> Array:
        """The amplitudes X, with the axes (channel, channel2, row, node)."""
        waves = stacks.product(self._between_contacts, self.channels)
        return stacks.product(self.channels.swapaxes(0, 1), waves)

    def _sum_by_bath(self, values: Array) -> Array:
        """Sum the first axis over the channels of each bath."""
        if (self._counts == 1).all():
            return values
        return np.tensordot(np.eye(len(self._counts)).repeat(self._counts, axis=1), values, 1)

    @cached_property
    def transmissions(self) -> Array:
        """The transmissions 𝒯 from `bath2` into `bath`, with the axes (bath, bath2, row, node)."""
        squares = 4 * (self.amplitudes.real**2 + self.amplitudes.imag**2)
        return self._sum_by_bath(self._sum_by_bath(squares.swapaxes(0, 1)).swapaxes(0, 1))

    def factors_of_rounding(self) -> Array:
        """Return factors f (bath, row), so that rounding in G alone would give 𝒯_αβ = f_α f_β.

        They are taken at the middle node of each row.
        """
        middle = self._between_contacts.shape[-1] // 2
        error = 2 * _ROUNDING_IN_GREEN * np.abs(self._between_contacts[..., middle]).max(axis=(0, 1))
        return np.maximum([bath.typical_size(middle) for bath in self._broadenings], 0) * error

    def matrices(self, targets: Array, sources: Array) -> Array:
        """Return 𝔱_αβ with the axes (channel, channel2, α, β, row, node), and with zeros where α = β.

        The baths α are the `targets`, which all have the same number of channels. So do the `sources` β.
        """
        rows, columns = self._channels_of(targets), self._channels_of(sources)
        block = self.amplitudes[rows[:, None, :, None], columns[None, :, None, :]]
        weights = 4.0 * (targets[:, None] != sources)[..., None, None]
        matrices = stacks.product(block * weights, block.conj().swapaxes(0, 1))
        return matrices.real if len(rows) == 1 else matrices

    def _channels_of(self, baths: Array) -> Array:
        """Return the channels of baths that have equally many, with the axes (channel, bath)."""
        starts = self._counts.cumsum() - self._counts
        return np.asarray(starts[baths] + np.arange(self._counts[baths[0]])[:, None])

    @cached_property
    def _across(self) -> tuple[Array, Array]:
        """A scale (row, node) and a block Y, for which 𝔱 = scale × YY† from the second bath into the first.

        The scale holds the baths' strengths, since their factors alone are often the same at all nodes.
        """
        first, second = self._broadenings
        scale = 4 * np.maximum(first.strength, 0) * np.maximum(second.strength, 0)
        return scale, stacks.sandwich(first.factor, self._between_contacts, second.factor)

    @cached_property
    def between_two_baths(self) -> Array:
        """The transmission (row, node) of a model with two baths, which unitarity makes equal both ways."""
        scale, block = self._across
        return np.asarray(scale * stacks.squared_norm(block))

    def traces_of_powers(self) -> Array:
        """Return tr 𝔱, tr 𝔱² and tr 𝔱³ as (3, row, node), for a model with two baths."""
        once, (scale, block) = self.between_two_baths, self._across
        if min(block.shape[:2]) > 1 and block.shape[:2] != (2, 2):
            t = stacks.product(block * scale, block.conj().swapaxes(0, 1))
            return np.array([once, stacks.squared_norm(t), stacks.trace_of_product(t, stacks.product(t, t))])
        # With at most two eigenvalues, their sum and their product det 𝔱 fix all traces.
        determinant: Array | float = 0.0
        if block.shape[:2] == (2, 2):
            determinant = (scale * np.abs(block[0, 0] * block[1, 1] - block[0, 1] * block[1, 0])) ** 2
        twice = once * once - 2 * determinant
        return np.array([once, twice, once * (twice - determinant)])

    def eigenchannels(self, count: int) -> Array:
        """Return the `count` largest transmissions between the first bath and all others.

        They have the axes (row, node, channel), and are padded with zeros.
        """
        arriving = 2 * self.amplitudes[: self._counts[0], self._counts[0] :]
        matrices = np.nan_to_num(stacks.to_back(stacks.product(arriving, arriving.conj().swapaxes(0, 1))))
        values = np.linalg.eigvalsh(matrices)[..., ::-1].clip(0)
        return np.pad(values, [(0, 0), (0, 0), (0, count)])[..., :count]

    def unitarity_error(self) -> Array:
        """Return the largest element of 𝕊†𝕊 − 1, with the axes (row, node)."""
        identity = np.eye(len(self.amplitudes))
        matrix = identity + 2j * stacks.to_back(self.amplitudes)
        return max_abs(matrix.conj().mT @ matrix - identity, 2)

    def cumulants(self, n: Array, omega: Array, weights: Array, classical: bool) -> Array:
        """Return the second and third cumulant of the heat that leaves each bath, summed over the nodes.

        Parameters
        ----------
        n : (bath, variant, row, node)
            The occupations, for each set of temperatures.
        omega, weights : (row, node)
            The nodes and the weights of the quadrature.
        classical : bool
            Whether the statistics is classical.

        Returns
        -------
        (2, bath, variant, row)
            The two integrals, without their factor 1/2π.
        """
        if len(n) == 2:
            traces = self.traces_of_powers() * (weights * omega**2)
            second, third = two_bath_cumulants(traces, n[0], n[1], omega, classical, np.vecdot)
            return np.array([[second, second], [third, -third]])  # What leaves one bath enters the other.
        cumulants = np.empty((2, *n.shape[:-1]))
        # Baths with equally many channels are treated at once.
        groups = [np.flatnonzero(self._counts == count) for count in np.unique(self._counts)]
        for targets in groups:
            bias = activity = np.zeros(())
            for sources in groups:
                matrices = self.matrices(targets, sources)
                of_bias, of_activity = _bias_and_activity(n[targets, None], n[sources], classical)
                bias = bias + np.einsum("ijabrn,abvrn->ijavrn", matrices, of_bias)
                activity = activity + np.einsum("ijabrn,abvrn->ijavrn", matrices, of_activity)
            second = stacks.trace(activity).real + stacks.trace_of_product(bias, bias)
            third = stacks.trace_of_product(bias, 3 * activity + 2 * stacks.product(bias, bias))
            third += (not classical) * stacks.trace(bias).real
            cumulants[0, targets] = np.vecdot(second, weights * omega**2)
            cumulants[1, targets] = np.vecdot(third, weights * omega**3)
        return cumulants


class SolvedScattering(Scattering):
    """The amplitudes X from a solve for GK, which is slower but is right exactly on a dark mode too.

    With `by_elimination`, each row has one node, and the solve is on all modes at once.
    """

    def __init__(self, green: Green, owner: Array, omega: Array, by_elimination: bool = False) -> None:
        broadenings, sigma = green.self_energy(owner, omega)
        self._set_channels(broadenings)
        respond = green.response_by_elimination if by_elimination else green.response_to
        waves = respond(self.channels, sigma, owner, omega)
        self.amplitudes = stacks.product(self.channels.conj().swapaxes(0, 1), waves)


def two_bath_cumulants(
    traces: Array, n: Array, other_n: Array, omega: Array, classical: bool, over_nodes: Callable[..., Array]
) -> tuple[Array, Array]:
    """Return the second and third cumulant of the heat that leaves the first of two baths.

    With two baths A and B are multiples of one 𝔱, whose traces then serve for every temperature.

    Parameters
    ----------
    traces : (3, ..., node)
        The `traces_of_powers` of 𝔱, times ω² and the weights of the quadrature.
    n, other_n, omega : (..., node)
        The occupations of the two baths, and the nodes.
    classical : bool
        Whether the statistics is classical.
    over_nodes : callable
        It multiplies a trace by a thermal factor and sums over the nodes, as `np.vecdot` or `np.inner` does.

    Returns
    -------
    second, third
        The two integrals, without their factor 1/2π.
    """
    once, twice, thrice = traces[0], traces[1], traces[2]  # tr 𝔱, tr 𝔱² and tr 𝔱³
    bias, activity = _bias_and_activity(n, other_n, classical)
    square = bias * bias
    second = over_nodes(once, activity) + over_nodes(twice, square)
    bias *= omega  # These arrays are large, so the factors of the third cumulant are made in place.
    activity *= bias
    square *= bias
    third = 3 * over_nodes(twice, activity) + 2 * over_nodes(thrice, square)
    return second, third if classical else third + over_nodes(once, bias)


def _bias_and_activity(n: Array, other_n: Array, classical: bool) -> tuple[Array, Array]:
    """Return the bias and the activity of this module's header, between baths with these occupations."""
    return n - other_n, 2 * n * other_n if classical else (1 + 2 * n) * other_n + n
