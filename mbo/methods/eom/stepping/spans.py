"""The state of a system with its baths, and the map that carries it over a span of time.

The variables are y = (x, z, 1): the quadratures, the baths' memory, and a constant through which a force
enters the drift. The noise is a sum of terms k with the rates γ_k, and N_k is the correlation of y with the
k-th of them. Whatever the controls do, a span of the length t acts as

    N_k → exp(−γ_k t) U N_k + n_k,        𝕎 → U𝕎Uᵀ + w + Re Σ_k (U N_k p_kᵀ + p_k N_kᵀUᵀ),        ⟨y⟩ → U⟨y⟩.

Two such maps in a row make another, so a long time costs only its logarithm. Energies, heats and work are
linear in the state, and are carried along as `Forms`.

Most terms of the noise are real, so all are held as real *columns*. Each channel has as many columns as any
other. Its complex terms come first, and take two columns each: the real and the imaginary part. Arrays that
multiply N_k, such as p_k, hold their conjugates, so that Re Σ_k is a plain product of the columns.

Every array may have leading axes, so that all the steps of many models are handled at once.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mbo.methods.eom.stepping.rows import Stack
from mbo.numerics.arrays import EPSILON, Array, max_abs, merge_axes, outer, split_axis, symmetric

_MOST_DOUBLINGS = 64  # So many periods outlast the slowest decay that rounding can show.


def _dot(forms: Array, values: Array) -> Array:
    """Return Σ_ab forms[..., quantity, a, b] values[..., a, b]."""
    return np.asarray((merge_axes(forms, 2) @ merge_axes(values, 2)[..., None])[..., 0])


def as_columns(oscillating: Array, fading: Array) -> Array:
    """Join values (..., channel, term) for the complex and the real terms into columns (..., k)."""
    return merge_axes(np.concatenate([np.ascontiguousarray(oscillating).view(float), fading], axis=-1), 2)


@dataclass(frozen=True)
class Decays(Stack):
    """The factors exp(−γ_k t) of the terms of the noise."""

    oscillating: Array  # those of the complex terms: (..., 1, channel, term)
    fading: Array  # those of the real terms, in their columns: (..., 1, k). The others are not used.

    def conjugate(self) -> "Decays":
        """Return the factors for an array that holds conjugates."""
        return Decays(self.oscillating.conj(), self.fading)

    def then(self, later: "Decays") -> "Decays":
        """Return the factors over this span and a later one."""
        return Decays(self.oscillating * later.oscillating, self.fading * later.fading)

    def terms_of(self, columns: Array) -> tuple[Array, Array]:
        """Undo `as_columns`, and return views of the complex and the real terms."""
        channels, terms = self.oscillating.shape[-2:]
        by_channel = split_axis(columns, channels, columns.shape[-1] // max(channels, 1))
        return by_channel[..., : 2 * terms].view(complex), by_channel[..., 2 * terms :]

    def __call__(self, columns: Array) -> Array:
        """Return the columns (..., y, k), each term multiplied by its factor."""
        product = columns * self.fading
        if self.oscillating.size:
            np.multiply(self.terms_of(columns)[0], self.oscillating, out=self.terms_of(product)[0])
        return np.asarray(product)


@dataclass(frozen=True)
class State(Stack):
    """The moments of y at one time, or the sum of those at several times."""

    covariance: Array  # 𝕎: (..., y, y2)
    # ⟨y⟩⟨y⟩ᵀ: (..., y, y2). Unlike the mean, it gives the right energy when states are added.
    mean_products: Array
    correlations: Array  # N: (..., y, k)

    @property
    def count(self) -> Array:
        """The number (..., 1, 1) of states in the sum, which the constant 1 counts."""
        return self.mean_products[..., -1:, -1:]

    @property
    def moments(self) -> Array:
        """The second moments ½⟨{y, yᵀ}⟩."""
        return np.asarray(self.covariance + self.mean_products)

    def __add__(self, other: "State") -> "State":
        return State(
            self.covariance + other.covariance,
            self.mean_products + other.mean_products,
            self.correlations + other.correlations,
        )

    def only_where(self, is_kept: Array) -> "State":
        """Return the same states where `is_kept` (...) is true, and NaN elsewhere."""
        return State(*(np.where(is_kept[..., None, None], part, np.nan) for part in vars(self).values()))


@dataclass(frozen=True)
class Forms(Stack):
    """Several quantities, each of the form ⟨yᵀKy⟩ + Re Σ_k l_k · N_k with a symmetric K."""

    of_moments: Array  # K: (..., quantity, y, y2)
    of_correlations: Array  # l: (..., quantity, y, k)

    def __call__(self, state: State) -> Array:
        """Return the values (..., quantity) of the quantities in a state."""
        return np.asarray(
            _dot(self.of_moments, state.moments) + _dot(self.of_correlations, state.correlations)
        )

    def __add__(self, other: "Forms") -> "Forms":
        return Forms(self.of_moments + other.of_moments, self.of_correlations + other.of_correlations)


@dataclass(frozen=True)
class Transfer(Stack):
    """The map of the state over a span of time, in the symbols of the header of this module."""

    propagator: Array  # U: (..., y, y2)
    decays: Decays
    new_correlations: Array  # n: (..., y, k)
    new_covariance: Array  # w: (..., y, y2)
    responses: Array  # p: (..., y, k), the motion that a force exp(−γ_k t) along the k-th term causes

    def identity(self) -> "Transfer":
        """Return a stack of one map over no time, for the same variables as this stack."""
        one = self[:1]
        return Transfer(
            np.eye(one.propagator.shape[-1])[None],
            Decays(*map(np.ones_like, vars(one.decays).values())),
            *map(np.zeros_like, (one.new_correlations, one.new_covariance, one.responses)),
        )

    def _carried(self, covariance: Array, correlations: Array) -> tuple[Array, Array]:
        """Return what becomes of 𝕎 and N, without what the noise within the span adds to them."""
        propagator = self.propagator
        carried = propagator @ correlations
        cross = carried @ self.responses.mT
        return propagator @ covariance @ propagator.mT + cross + cross.mT, self.decays(carried)

    def __call__(self, state: State) -> State:
        """Return the state at the end of the span, given that at its start."""
        covariance, correlations = self._carried(state.covariance, state.correlations)
        covariance += state.count * self.new_covariance
        correlations += state.count * self.new_correlations
        return State(covariance, self.propagator @ state.mean_products @ self.propagator.mT, correlations)

    def then(self, later: "Transfer") -> "Transfer":
        """Return the map over this span and a later one."""
        covariance, correlations = later._carried(self.new_covariance, self.new_correlations)
        covariance += later.new_covariance
        correlations += later.new_correlations
        responses = later.propagator @ self.responses
        responses += self.decays.conjugate()(later.responses)
        propagator = later.propagator @ self.propagator
        return Transfer(propagator, self.decays.then(later.decays), correlations, covariance, responses)

    def pulled_back(self, forms: Forms) -> Forms:
        """Express quantities at the end of the span by the state at its start. Both are flat stacks."""
        propagator, of_moments = self.propagator[:, None], forms.of_moments
        of_start = propagator.mT @ of_moments @ propagator
        of_start[..., -1, -1] += _dot(of_moments, self.new_covariance)
        of_start[..., -1, -1] += _dot(forms.of_correlations, self.new_correlations)
        of_carried = self.decays[:, None].conjugate()(forms.of_correlations)
        of_carried += 2 * of_moments @ self.responses[:, None]
        return Forms(of_start, propagator.mT @ of_carried)

    def fixed_points(self) -> State:
        """Return the state that each map of a stack leaves as it is. Every motion must decay."""
        propagator = self.propagator[:, :-1, :-1]
        identity, mean = np.eye(propagator.shape[-1]), np.ones(self.propagator.shape[:-1])
        mean[:, :-1] = np.linalg.solve(identity - propagator, self.propagator[:, :-1, -1:])[..., 0]
        state = State(np.zeros_like(self.propagator), outer(mean, mean), self.new_correlations.copy())
        # Each N_k solves (1 − exp(−γ_k t) U) N_k = n_k. For a term that dies out in the span, that is n_k.
        sizes = np.abs(propagator).sum(axis=(-2, -1))[:, None, None]
        factors = self.decays.oscillating[:, 0], self.decays.terms_of(self.decays.fading[:, 0])[1]
        for decays, terms in zip(factors, self.decays.terms_of(state.correlations)):
            row, channel, term = lasts = np.nonzero(np.abs(decays) * sizes > EPSILON**2)
            kept = decays[lasts][:, None, None] * propagator[row]
            lasting = np.linalg.solve(identity - kept, terms[row, :-1, channel, term, None])
            terms[row, :-1, channel, term] = lasting[..., 0]
        total = self(state).covariance[:, :-1, :-1]
        for _ in range(_MOST_DOUBLINGS):  # Each turn doubles the number of periods whose noise is summed.
            total, propagator = total + propagator @ total @ propagator.mT, propagator @ propagator
            if max_abs(propagator, 3) < EPSILON:
                break
        state.covariance[:, :-1, :-1] = symmetric(total)
        return state


@dataclass(frozen=True)
class Span(Stack):
    """A span of time: how it maps the state, and the heats and work in it as forms of its starting state."""

    transfer: Transfer
    flows: Forms

    def identity(self) -> "Span":
        """Return a stack of one span of no time, for the same variables as this stack."""
        return Span(self.transfer.identity(), Forms(*map(np.zeros_like, vars(self.flows[:1]).values())))

    def then(self, later: "Span") -> "Span":
        """Return this span followed by a later one."""
        return Span(self.transfer.then(later.transfer), self.flows + self.transfer.pulled_back(later.flows))


Map = TypeVar("Map", Transfer, Span)


class Sequences(Generic[Map]):
    """Sequences of maps, of which a stack holds one after another. `ranks` counts the maps of each from 0.

    Neighbours are joined in a binary tree, so that the stack takes only a logarithmic number of calls.

    Attributes
    ----------
    whole
        The map over each whole sequence.
    """

    def __init__(self, maps: Map, ranks: Array) -> None:
        self.owners = np.cumsum(ranks == 0) - 1  # the sequence of each map
        # Each branch holds the rows at which some blocks of maps start, the rows after them, and their maps.
        self._branches: list[tuple[Array, Array, Map]] = []
        rows = np.arange(len(maps))
        while len(later := np.flatnonzero(ranks % 2)):
            earlier, is_left = maps[later - 1], ranks % 2 == 0
            self._branches.insert(0, (rows[later - 1], rows[later], earlier))
            joined = earlier.then(maps[later])
            maps, rows, ranks = maps[is_left], rows[is_left], ranks[is_left] // 2
            maps[np.cumsum(is_left)[later] - 1] = joined
        self.whole: Map = maps

    def states_at_starts(self: "Sequences[Transfer]", first: State) -> State:
        """Return the state at the start of each map, given that at the start of each sequence."""
        states = first[self.owners]
        for starts, ends, maps in self._branches:
            states[ends] = maps(states[starts])
        return states

    def maps_to_starts(self) -> Map:
        """Return the maps from the start of each sequence to the start of each of its maps."""
        totals = self.whole.identity()[np.zeros_like(self.owners)]
        for starts, ends, maps in self._branches:
            totals[ends] = totals[starts].then(maps)
        return totals


def repeated(maps: Map, counts: Array) -> Map:
    """Return each map of a stack after so many repetitions. The counts are floats, since they may be huge."""
    if (counts == 1).all():
        return maps
    totals, active = maps.identity()[np.zeros(len(counts), int)], np.arange(len(counts))
    has_begun = np.zeros(len(counts), bool)
    while True:  # Each turn takes one binary digit of the counts, and squares the maps.
        is_odd = counts % 2 == 1
        if (joins := is_odd & has_begun).any():
            totals[active[joins]] = totals[active[joins]].then(maps[joins])
        if (begins := is_odd & ~has_begun).any():
            totals[active[begins]] = maps[begins]
        if not (goes_on := counts > 1).any():
            return totals
        active, counts, has_begun = active[goes_on], counts[goes_on] // 2, (has_begun | is_odd)[goes_on]
        maps = maps[goes_on]
        maps = maps.then(maps)
