"""The state of a system with its baths, and the map that carries it over a span of time.

The variables are y = (x, z, 1): the quadratures, the baths' memory, and a constant through which a force
enters the drift. The noise is a sum of terms k with the rates γ_k, and N_k is the correlation of y with the
k-th of them. Whatever the controls do, a span of the length t acts as

    N_k → exp(−γ_k t) U N_k + n_k,        𝕎 → U𝕎Uᵀ + w + Re Σ_k (U N_k p_kᵀ + p_k N_kᵀUᵀ),        ⟨y⟩ → U⟨y⟩.

Two such maps in a row make another, so a long time costs only its logarithm. Energies, heats and work are
linear in the state, and are carried along as `Forms`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class State:
    """The moments of y at one time, or the sum of those at several times."""

    covariance: Array  # 𝕎: (y, y2)
    mean_products: (
        Array  # ⟨y⟩⟨y⟩ᵀ: (y, y2). Unlike the mean, it gives the right energy when states are added.
    )
    correlations: Array  # N: (k, y)

    @property
    def mean(self) -> Array:
        """The mean ⟨y⟩, which is its own product with the constant 1."""
        return self.mean_products[-1]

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
class Forms:
    """Several quantities, each of the form ⟨yᵀKy⟩ + Re Σ_k l_k · N_k with a symmetric K."""

    of_moments: Array  # K: (..., quantity, y, y2)
    of_correlations: Array  # l: (..., quantity, k, y)

    def __call__(self, state: State) -> Array:
        """Return the values of the quantities in a state."""
        of_noise = np.einsum("...ky,ky->...", self.of_correlations, state.correlations).real
        return np.asarray(np.einsum("...yz,yz->...", self.of_moments, state.moments) + of_noise)

    def __add__(self, other: "Forms") -> "Forms":
        return Forms(self.of_moments + other.of_moments, self.of_correlations + other.of_correlations)

    def __sub__(self, other: "Forms") -> "Forms":
        return Forms(self.of_moments - other.of_moments, self.of_correlations - other.of_correlations)

    def weighted_sum(self, weights: Array) -> "Forms":
        """Sum the forms over their first axis, with these weights."""
        return Forms(
            np.tensordot(weights, self.of_moments, 1), np.tensordot(weights, self.of_correlations, 1)
        )


@dataclass(frozen=True)
class Transfer:
    """The map at the top of this module. Only `pulled_back` and `unstacked` take leading axes."""

    propagator: Array  # U: (..., y, y2)
    decays: Array  # exp(−γ_k t): (..., k)
    new_correlations: Array  # n: (..., k, y)
    new_covariance: Array  # w: (..., y, y2)
    responses: Array  # p: (..., k, y), the motion that a force exp(−γ_k t) along the k-th term causes

    @classmethod
    def identity(cls, terms: int, size: int) -> "Transfer":
        """Return the map over no time, for so many terms of the noise and so many variables y."""
        nothing = np.zeros((terms, size))
        return cls(np.eye(size), np.ones(terms), nothing, np.zeros((size, size)), nothing)

    def unstacked(self) -> list["Transfer"]:
        """Return the single maps that lie along the first axis."""
        return [Transfer(*(part.copy() for part in parts)) for parts in zip(*vars(self).values())]

    def __call__(self, state: State) -> State:
        """Return the state at the end of the span, given that at its start."""
        propagator, count = self.propagator, state.mean_products[-1, -1]
        carried = state.correlations @ propagator.T
        cross = (carried.T @ self.responses).real
        return State(
            propagator @ state.covariance @ propagator.T + count * self.new_covariance + cross + cross.T,
            propagator @ state.mean_products @ propagator.T,
            self.decays[:, None] * carried + count * self.new_correlations,
        )

    def then(self, later: "Transfer") -> "Transfer":
        """Return the map over this span and a later one."""
        propagator = later.propagator
        carried = self.new_correlations @ propagator.T
        cross = (carried.T @ later.responses).real
        return Transfer(
            propagator @ self.propagator,
            self.decays * later.decays,
            later.decays[:, None] * carried + later.new_correlations,
            propagator @ self.new_covariance @ propagator.T + later.new_covariance + cross + cross.T,
            self.responses @ propagator.T + self.decays[:, None] * later.responses,
        )

    def pulled_back(self, forms: Forms) -> Forms:
        """Express quantities at the end of the span by the state at its start."""
        propagator, of_moments = self.propagator[..., None, :, :], forms.of_moments
        constant = np.einsum("...fyz,...yz->...f", of_moments, self.new_covariance)
        constant += np.einsum("...fky,...ky->...f", forms.of_correlations, self.new_correlations).real
        of_start = propagator.mT @ of_moments @ propagator
        of_start[..., -1, -1] += constant
        of_carried = self.decays[..., None, :, None] * forms.of_correlations
        of_carried = of_carried + 2 * self.responses[..., None, :, :] @ of_moments
        return Forms(of_start, of_carried @ propagator)

    def fixed_point(self) -> State:
        """Return the state that the map leaves as it is. Every motion must decay over the span."""
        from scipy.linalg import solve_discrete_lyapunov

        propagator, size = self.propagator[:-1, :-1], len(self.propagator)
        identity = np.eye(size - 1)
        mean = np.append(np.linalg.solve(identity - propagator, self.propagator[:-1, -1]), 1)
        correlations, covariance = np.zeros((len(self.decays), size), complex), np.zeros((size, size))
        for term, (decay, new) in enumerate(zip(self.decays, self.new_correlations)):
            correlations[term, :-1] = np.linalg.solve(identity - decay * propagator, new[:-1])
        source = self(State(covariance, np.outer(mean, mean), correlations)).covariance
        covariance[:-1, :-1] = solve_discrete_lyapunov(propagator, source[:-1, :-1])
        return State((covariance + covariance.T) / 2, np.outer(mean, mean), correlations)


@dataclass(frozen=True)
class Span:
    """A span of time: how it maps the state, and the heats and work in it as forms of its starting state."""

    transfer: Transfer
    flows: Forms

    def then(self, later: "Span") -> "Span":
        """Return this span followed by a later one."""
        return Span(self.transfer.then(later.transfer), self.flows + self.transfer.pulled_back(later.flows))

    @cached_property
    def twice(self) -> "Span":
        """The span followed by itself."""
        return self.then(self)

    def repeated(self, state: State, count: int) -> tuple[State, Array]:
        """Return the state after `count` repetitions of the span, and the heats and work in all of them."""
        span, flows = self, np.zeros(len(self.flows.of_moments))
        while count:
            if count % 2:
                state, flows = span.transfer(state), flows + span.flows(state)
            if count := count // 2:
                span = span.twice
        return state, flows
