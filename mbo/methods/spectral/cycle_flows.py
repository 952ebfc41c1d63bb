"""The heat currents and the power of a limit cycle, as means over its period.

With M the Hamiltonian's matrix with the counter-terms, and C_αF_α the force of bath α on x,

    work = ∮ ½ ⟨xᵀ dM x⟩ − df · ⟨x⟩ + Σ_α dλ_α ⟨xᵀC_αF_α⟩,        heat_α = −∮ ⟨d(λ_α x)ᵀ C_αF_α⟩.

A loss channel gives ⟨∂H/∂x · Γx⟩ + ½ tr(MD) in each unit of time. All of these are second moments of
w = (x, F, 1), which are summed over Gauss's nodes in time and over the sudden changes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mbo.methods.embedding.decomposed_model import symplectic_product
from mbo.methods.spectral.itinerary import Itinerary, State
from mbo.methods.spectral.langevin import Langevin
from mbo.methods.spectral.noise_integral import noise_spectra
from mbo.methods.spectral.passages import Passage, Waves, differentiation, passage_through, standstill
from mbo.numerics.arrays import Array
from mbo.numerics.panels import gauss

_FEWER_NODES = 4  # The gap between two nodes is an eighth of a panel at most, and needs so many fewer itself.


class _Instant(NamedTuple):
    """A term of the sum over a cycle: M, f and λ there, and its shares dt and (dM, df, dλ) of the cycle."""

    approach: Passage  # from the instant before
    controls: tuple[Array, ...]
    duration: float
    changes: tuple[Array, ...]


def mean_flows(
    itinerary: Itinerary, start: State, omega: Array, weights: Array, temperatures: Array, classical: bool
) -> Array:
    """Return each bath's mean current and then the mean power, with the axes (variant, flow).

    Parameters
    ----------
    itinerary, start
        The passages, and the state at the start of the limit cycle.
    omega, weights : (frequency)
        A rule for the integral over the noise.
    temperatures : (variant, bath)
        Each set of the baths' temperatures.
    classical
        Whether the noise is classical.
    """
    equation, waves = itinerary.equation, Waves(omega)
    size, inlets = equation.size, len(equation.inlets[1])
    densities, thermal = noise_spectra(equation, omega, temperatures, classical)
    mean, diffusion, response = start.mean, start.diffusion, start.response(waves)
    weighted, rows = (thermal * weights[:, None]).reshape(len(thermal), -1, 1), _rows(equation)
    from_y, one = _from_y(equation), rows[2]
    from_noise = np.eye(inlets, len(one), size)
    totals = np.zeros((len(temperatures), len(equation.baths) + 1))
    for instant in _instants(itinerary):
        waves.responses.clear()
        mean, diffusion = instant.approach.move(mean, diffusion)
        response = instant.approach.carry(response, waves)
        of_w = (response.reshape(-1, equation.order) @ from_y.T).reshape(len(omega), inlets, -1) + from_noise
        driven = (densities @ of_w.view(float)).view(complex).reshape(-1, len(one))
        conjugate = of_w.reshape(driven.shape).conj()
        moments = np.array([(variant * driven).T @ conjugate for variant in weighted])
        means = from_y @ mean + one
        moments += np.outer(means, means) + from_y @ diffusion @ from_y.conj().T
        totals += _energies(equation, rows, instant, moments.real)
    return np.asarray(totals / equation.durations.sum())


def _instants(itinerary: Itinerary) -> Iterator[_Instant]:
    equation, rule = itinerary.equation, gauss(itinerary.order)
    pending = standstill(equation)
    for stroke, duration in enumerate(equation.durations):
        if duration == 0:
            ends = equation.controls(stroke, np.array([0.0, 1.0]))
            yield _Instant(
                pending, tuple(end[0] for end in ends), 0.0, tuple(end[1] - end[0] for end in ends)
            )
            pending = standstill(equation)
            continue
        edges = np.linspace(0, 1, itinerary.panels(duration) + 1)
        shares = rule.nodes(edges[:-1], edges[1:]).ravel()
        spans = duration * rule.node_weights(edges[:-1], edges[1:]).ravel()
        controls, slopes = (
            equation.controls(stroke, shares),
            rule.weights[:, None] * differentiation(rule.order),
        )
        changes = [(slopes @ of.reshape(len(edges) - 1, rule.order, -1)).reshape(of.shape) for of in controls]
        for node, (last, share) in enumerate(zip([0.0, *shares], [*shares, 1.0])):
            elapsed = (share - last) * duration
            step = passage_through(equation, stroke, (last, share), elapsed, 1, rule.order - _FEWER_NODES)
            if node == len(shares):
                pending = step
                continue
            approach = step if node else pending.then(step)
            yield _Instant(
                approach, tuple(of[node] for of in controls), spans[node], tuple(of[node] for of in changes)
            )


def _from_y(equation: Langevin) -> Array:
    """Return the rows (w, y) that give x, and the memory's part of the force F at each inlet."""
    (columns, owners), size = equation.inlets, equation.size
    rows = np.zeros((size + len(owners) + 1, equation.order), complex)
    rows[:size, :size] = np.eye(size)
    rows[size:-1, size:] = columns.T @ equation.pushes.T * (owners[:, None] == equation.owners)
    return rows


def _rows(equation: Langevin) -> tuple[Array, Array, Array]:
    """Return the rows that take w to x (2n, w), to each C_αF_α (bath, 2n, w), and to 1 (w)."""
    (columns, owners), size = equation.inlets, equation.size
    identity = np.eye(size + len(owners) + 1)
    by_bath = -symplectic_product(columns) * (owners == np.arange(len(equation.baths))[:, None, None])
    return identity[:size], by_bath @ identity[size:-1], identity[-1]


def _energies(
    equation: Langevin, rows: tuple[Array, Array, Array], instant: _Instant, moments: Array
) -> Array:
    """Return the heats and the work (variant, flow) of one instant, from its ⟨w wᵀ⟩ (variant, w, w2)."""

    def expected(left: Array, right: Array) -> Array:
        return np.asarray(np.einsum("vaw,kaw->vk", left @ moments, right))

    (x, forces, one), (matrix, force, switches) = rows, instant.controls
    of_matrix, of_force, of_switches = instant.changes
    damping, diffusion = equation.local_terms[1:] * switches[:, None, None] ** 2
    gradient = matrix @ x - np.outer(force, one) + np.tensordot(switches, forces, 1)
    velocity = symplectic_product(gradient) + damping.sum(axis=0) @ x
    switching = of_switches * expected(x, forces)
    of_loss = expected(gradient, damping @ x) + (diffusion * matrix).sum(axis=(1, 2)) / 2
    heats = instant.duration * (of_loss - switches * expected(velocity, forces)) - switching
    work = expected(x, (of_matrix @ x / 2 - np.outer(of_force, one))[None])
    return np.concatenate([heats, work + switching.sum(axis=1, keepdims=True)], axis=1)
