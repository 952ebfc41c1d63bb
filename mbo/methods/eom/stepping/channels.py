"""The baths of a batch, split into independent channels, and the points grouped by what their channels are.

A *channel* is an eigenvector of a bath's coupling. Its response gives the memory variables, and its noise is
a sum of exponential terms. Points are stepped together if they have the same channels and memory variables.
Their noises may have different numbers of terms, since those are padded.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mbo.errors import ModelError
from mbo.model import Model
from mbo.model.bath import LEAST_WEIGHT
from mbo.model.exponentials import Exponentials, partners
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, max_abs, merge_axes
from mbo.numerics.flat import FlatBatch, select_points


@dataclass(frozen=True)
class Channels:
    """The channels at some points of a flat batch.

    Attributes
    ----------
    points : (point)
        The indices of the points in the batch.
    bath_of : (channel)
        The bath that each channel belongs to.
    directions : (point, channel, 2n)
        A channel couples to direction · x. The direction holds the square root of the coupling's strength,
        so that points which differ only in that strength have the same exponentials.
    response : (point, memory)
        The terms of all the channels' responses. Each gives one memory variable.
    channel_of_memory : (memory)
        The channel that each of those terms belongs to.
    oscillating_noise, fading_noise : (point, channel, term)
        The complex terms of the noise, and the real ones. Of a conjugate pair only one term is kept, with
        twice its amplitude.
    """

    points: Array
    bath_of: Array
    directions: Array
    response: Exponentials
    channel_of_memory: Array
    oscillating_noise: Exponentials
    fading_noise: Exponentials

    @cached_property
    def partners(self) -> Array:
        """Give each memory variable the index of the one whose rate is the complex conjugate of its own."""
        return partners(self.response.rates[0])

    @cached_property
    def memory_of(self) -> list[slice]:
        """Give the range of the memory variables that belongs to each of the baths' channels."""
        bounds = np.searchsorted(self.channel_of_memory, np.arange(len(self.bath_of) + 1))
        return [slice(*pair) for pair in pairwise(bounds)]

    @cached_property
    def response_kinds(self) -> Array:
        """Give each point of the batch the index of the first point whose baths have the same response."""
        return _first_alike(np.column_stack([self.response.rates, self.response.amplitudes]))

    @cached_property
    def noise_kinds(self) -> Array:
        """Give each channel at each point the index of the first such pair that has the same noise.

        The result has the axes (point, channel), and the indices count those two axes flattened.
        """
        noises = (self.oscillating_noise, self.fading_noise)
        terms = np.concatenate(
            [each for noise in noises for each in (noise.rates, noise.amplitudes)], axis=-1
        )
        return _first_alike(merge_axes(terms, 2, 1)).reshape(terms.shape[:2])


def grouped_channels(model: Model, batch: FlatBatch, points: Array) -> Iterator[Channels]:
    """Yield the channels of these points of a batch, in groups that can be stepped together."""
    _require_exponentials(model)
    bath_of, directions, response, noise = _possible_channels(model, batch, points)
    is_coupled, is_term = max_abs(directions) > 0, response.amplitudes != 0
    roles = merge_axes(is_term * (2 + np.sign(response.rates.imag)), 2)
    groups = _first_alike(np.column_stack([is_coupled, roles]))
    for first in np.unique(groups):
        rows, channels = np.flatnonzero(groups == first), np.flatnonzero(is_coupled[first])
        channel_of_memory, terms = np.nonzero(is_term[first, channels])
        of_memory = (rows[:, None], channels[channel_of_memory], terms)
        rates, amplitudes = noise.rates[rows[:, None], channels], noise.amplitudes[rows[:, None], channels]
        yield Channels(
            points[rows],
            bath_of[channels],
            directions[rows[:, None], channels],
            Exponentials(response.rates[of_memory], response.amplitudes[of_memory]),
            channel_of_memory,
            _compacted(rates, 2 * amplitudes * (rates.imag > 0)),
            _compacted(rates.real, amplitudes.real * (rates.imag == 0)),
        )


def _require_exponentials(model: Model) -> None:
    for number, bath in enumerate(model.baths, 1):
        if bath.friction().any():
            raise ModelError(
                f"Bath {number} has friction with no cutoff, which a protocol cannot take. "
                "Give its spectrum a cutoff, as the kind drude has."
            )
        if not (bath.exponentials or isinstance(bath, LossChannel)):
            raise ValueError(f"bath {number} has no exponentials, which the EOM needs.")


def _possible_channels(
    model: Model, batch: FlatBatch, points: Array
) -> tuple[Array, Array, Exponentials, Exponentials]:
    """Return the bath, direction, response and noise of every eigenvector of every coupling.

    All but the first have the leading axes (point, channel), and are 0 where the eigenvalue is.
    """
    parts = [(number, part) for number, bath in enumerate(model.baths) for part in bath.exponentials]
    counts = [part.coupling.shape[-1] for _, part in parts]
    leading = (len(points), sum(counts))

    def padding(terms: int) -> Exponentials:
        return Exponentials(np.ones((*leading, terms), complex), np.zeros((*leading, terms), complex))

    def own(values: Array, core: int) -> Array:
        return select_points(batch.flat(values, core), points)

    directions, first = np.zeros((*leading, 2 * model.modes)), 0
    response = padding(max((part.decomposition.response.count for _, part in parts), default=0))
    noise = padding(max((part.decomposition.noise.count for _, part in parts), default=0))
    for (number, part), count in zip(parts, counts):
        channels = slice(first, first := first + count)
        weights, vectors = np.linalg.eigh(own(part.coupling, 2))
        weights[np.abs(weights) <= LEAST_WEIGHT * np.abs(weights).max(axis=-1, keepdims=True)] = 0
        directions[:, channels, model.baths[number].support] = (
            np.sqrt(np.abs(weights))[..., None] * vectors.mT
        )
        for whole, terms in ((response, part.decomposition.response), (noise, part.decomposition.noise)):
            block = (slice(None), channels, slice(terms.count))
            whole.rates[block] = own(terms.rates, 1)[:, None]
            whole.amplitudes[block] = np.sign(weights)[..., None] * own(terms.amplitudes, 1)[:, None]
    return np.repeat(np.array([number for number, _ in parts], int), counts), directions, response, noise


def _compacted(rates: Array, amplitudes: Array) -> Exponentials:
    """Return the terms with as little padding as their batch allows."""
    count = np.count_nonzero(amplitudes, axis=-1).max(initial=0)
    order = np.argsort(amplitudes == 0, axis=-1, kind="stable")[..., :count]
    rates, amplitudes = (np.take_along_axis(array, order, axis=-1) for array in (rates, amplitudes))
    return Exponentials(np.where(amplitudes == 0, 1, rates), amplitudes)


def _first_alike(rows: Array) -> Array:
    """Return for each row the index of the first row that equals it."""
    firsts: dict[bytes, int] = {}
    return np.array([firsts.setdefault(row.tobytes(), index) for index, row in enumerate(rows)], int)
