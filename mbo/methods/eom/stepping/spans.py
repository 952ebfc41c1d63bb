"""The state of a system with its baths, and the map that carries it over a span of time.

The variables are y = (x, z, 1): the quadratures, the baths' memory, and a constant through which a force
enters the drift. The noise is a sum of terms k with the rates γ_k, and N_k is the correlation of y with the
k-th of them. Whatever the controls do, a span of the length t acts as

    N_k → exp(−γ_k t) U N_k + n_k,        𝕎 → U𝕎Uᵀ + w + Re Σ_k (U N_k p_kᵀ + p_k N_kᵀUᵀ),        ⟨y⟩ → U⟨y⟩.

Two such maps in a row make another, so a long time costs only its logarithm. Energies, heats and work are
linear in the state, and are carried along as `Forms`.

Every array may have leading axes, so that all the steps of a protocol are handled at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from mbo.numerics.arrays import EPSILON, Array, symmetric
from mbo.numerics.mixed_products import real_times

_MOST_DOUBLINGS = 64  # So many periods outlast the slowest decay that rounding can show.


class Stack:
    """A dataclass whose fields are arrays or other stacks, and share their leading axes."""

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*[part[index] for part in vars(self).values()])

    def __setitem__(self, index: Any, other: Self) -> None:
        for part, new in zip(vars(self).values(), vars(other).values()):
            part[index] = new

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def joined(cls, stacks: Sequence[Self]) -> Self:
        """Return the stacks one after another, along the first axis."""
        if len(stacks) == 1:
            return stacks[0]
        fields = zip(*(vars(stack).values() for stack in stacks))
        joined: list[Any] = [
            parts[0].joined(parts) if isinstance(parts[0], Stack) else np.concatenate(parts)
            for parts in fields
        ]
        return cls(*joined)


def _dot(forms: Array, values: Array) -> Array:
    """Return Re Σ_ab forms[..., quantity, a, b] values[..., a, b]."""
    count = values.shape[-2] * values.shape[-1]
    flat = forms.reshape(*forms.shape[:-2], count) @ values.reshape(*values.shape[:-2], count, 1)
    return np.asarray(flat[..., 0].real)


@dataclass(frozen=True)
class State(Stack):
    """The moments of y at one time, or the sum of those at several times."""

    covariance: Array  # 𝕎: (..., y, y2)
    # ⟨y⟩⟨y⟩ᵀ: (..., y, y2). Unlike the mean, it gives the right energy when states are added.
    mean_products: Array
    correlations: Array  # N: (..., y, k)

    @property
    def mean(self) -> Array:
        """The mean ⟨y⟩, which is its own product with the constant 1."""
        return self.mean_products[..., -1, :]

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
    decays: Array  # exp(−γ_k t): (..., 1, k)
    new_correlations: Array  # n: (..., y, k)
    new_covariance: Array  # w: (..., y, y2)
    responses: Array  # p: (..., y, k), the motion that a force exp(−γ_k t) along the k-th term causes

    def identity(self) -> "Transfer":
        """Return a stack of one map over no time, for the same variables as this stack."""
        propagator, decays, *others = (np.zeros_like(part) for part in vars(self[:1]).values())
        return Transfer(propagator + np.eye(propagator.shape[-1]), decays + 1, *others)

    def _carried(self, covariance: Array, correlations: Array) -> tuple[Array, Array]:
        """Return what becomes of 𝕎 and N, without what the noise within the span adds to them."""
        propagator = self.propagator
        carried = real_times(propagator, correlations)
        # Viewed as floats, two complex arrays give Re Σ_k (U N_k) p_kᵀ in one real product.
        cross = carried.view(float) @ self.responses.conj().view(float).mT
        return propagator @ covariance @ propagator.mT + cross + cross.mT, self.decays * carried

    def __call__(self, state: State) -> State:
        """Return the state at the end of the span, given that at its start."""
        count = state.mean_products[..., -1:, -1:]  # The constant 1 counts the states in a sum of states.
        covariance, correlations = self._carried(state.covariance, state.correlations)
        return State(
            covariance + count * self.new_covariance,
            self.propagator @ state.mean_products @ self.propagator.mT,
            correlations + count * self.new_correlations,
        )

    def then(self, later: "Transfer") -> "Transfer":
        """Return the map over this span and a later one."""
        covariance, correlations = later._carried(self.new_covariance, self.new_correlations)
        return Transfer(
            later.propagator @ self.propagator,
            self.decays * later.decays,
            correlations + later.new_correlations,
            covariance + later.new_covariance,
            real_times(later.propagator, self.responses) + self.decays * later.responses,
        )

    def pulled_back(self, forms: Forms) -> Forms:
        """Express quantities at the end of the span by the state at its start."""
        propagator, of_moments = self.propagator[..., None, :, :], forms.of_moments
        of_start = propagator.mT @ of_moments @ propagator
        of_start[..., -1, -1] += _dot(of_moments, self.new_covariance)
        of_start[..., -1, -1] += _dot(forms.of_correlations, self.new_correlations)
        of_carried = self.decays[..., None, :, :] * forms.of_correlations
        of_carried = of_carried + real_times(2 * of_moments, self.responses[..., None, :, :])
        return Forms(of_start, real_times(propagator.mT, of_carried))

    def fixed_point(self) -> State:
        """Return the state that a single map leaves as it is. Every motion must decay over the span."""
        propagator, size = self.propagator[:-1, :-1], len(self.propagator)
        identity = np.eye(size - 1)
        mean = np.append(np.linalg.solve(identity - propagator, self.propagator[:-1, -1]), 1)
        correlations, covariance = self.new_correlations.copy(), np.zeros((size, size))
        # Each N_k solves (1 − exp(−γ_k t) U) N_k = n_k. For a term that dies out in the span, that is n_k.
        lasts = np.abs(self.decays[0]) * np.abs(propagator).sum() > EPSILON**2
        kept = self.decays[0, lasts, None, None] * propagator
        lasting = np.linalg.solve(identity - kept, correlations[:-1, lasts].T[..., None])
        correlations[:-1, lasts] = lasting[..., 0].T
        total = self(State(covariance, np.outer(mean, mean), correlations)).covariance[:-1, :-1]
        for _ in range(_MOST_DOUBLINGS):  # Each turn doubles the number of periods whose noise is summed.
            total, propagator = total + propagator @ total @ propagator.T, propagator @ propagator
            if np.abs(propagator).max() < EPSILON:
                break
        covariance[:-1, :-1] = symmetric(total)
        return State(covariance, np.outer(mean, mean), correlations)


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


def accumulated(maps: Map) -> Map:
    """Return the maps from the start of the first of a stack to the end of each."""
    totals, gap = maps[np.arange(len(maps))], 1
    # Neighbours are joined in a binary tree, so that a stack takes only a logarithmic number of calls.
    while 2 * gap <= len(totals):
        ends = slice(2 * gap - 1, None, 2 * gap)
        totals[ends] = totals[gap - 1 : -gap : 2 * gap].then(totals[ends])
        gap *= 2
    # The maps at the powers of 2 are now complete. The way back down the tree completes those in between.
    while gap := gap // 2:
        if 3 * gap <= len(totals):
            ends = slice(3 * gap - 1, None, 2 * gap)
            totals[ends] = totals[2 * gap - 1 : -gap : 2 * gap].then(totals[ends])
    return totals


def repeated(maps: Map, counts: Array) -> Map:
    """Return each map of a stack after so many repetitions. The counts are floats, since they may be huge."""
    if (counts == 1).all():
        return maps
    totals, active = maps.identity()[np.zeros(len(counts), int)], np.arange(len(counts))
    while len(active):  # Each turn squares the maps, and takes one binary digit of the counts.
        is_odd = counts % 2 == 1
        totals[active[is_odd]] = totals[active[is_odd]].then(maps[is_odd])
        goes_on = counts > 1
        active, counts, maps = active[goes_on], counts[goes_on] // 2, maps[goes_on]
        maps = maps.then(maps)
    return totals
