"""The passage of y = (x, z) through a span of time: its propagator, and its response to each frequency.

The span is cut into equal panels. On each, U(end, τ) is a polynomial in τ, which solves dU/dτ = −U𝔸 by the
discontinuous Galerkin method. That method is implicit, so a memory that decays fast needs no short panels.
Filon's rule then integrates the polynomial against exp(iω(end − τ)), exactly at any frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mbo.methods.spectral.langevin import Coefficients, Langevin
from mbo.numerics.arrays import Array
from mbo.numerics.panels import gauss


class Waves:
    """Some frequencies, with what has been computed for them so far, since many passages share it."""

    def __init__(self, omega: Array) -> None:
        self.omega = omega
        self._weights: dict[tuple[int, float], Array] = {}
        self.responses: dict[Passage, Array] = {}

    def filon_weights(self, order: int, width: float) -> Array:
        """Return the weights (frequency, node) for ∫ f(u) exp(iωu) du over a panel from 0 to `width`."""
        key = (order, float(f"{width:.13e}"))  # Widths that differ by rounding are the same.
        if key not in self._weights:
            by_panel = gauss(order).oscillating_weights(np.zeros(1), np.array([width]), self.omega)
            self._weights[key] = by_panel[0]
        return self._weights[key]


@dataclass(frozen=True, eq=False)
class Passage:
    """The effect on y of a span of time.

    Attributes
    ----------
    propagator : (y, y2)
        U from the start of the span to its end.
    shift, diffusion : (y), (y, y2)
        What the force adds to the mean, and what the loss channels add to the covariance.
    respond
        Computes Y(ω) at the end, from rest at the start, with the axes (frequency, inlet, y).
    """

    duration: float
    propagator: Array
    shift: Array
    diffusion: Array
    respond: Callable[[Waves], Array]

    def response(self, waves: Waves) -> Array:
        """Return Y(ω), which is computed once for the same waves."""
        if self not in waves.responses:
            waves.responses[self] = self.respond(waves)
        return waves.responses[self]

    def carry(self, earlier: Array, waves: Waves) -> Array:
        """Return Y(ω) at the end, given its value at the start."""
        carried = (earlier.reshape(-1, earlier.shape[-1]) @ self.propagator.T).reshape(earlier.shape)
        return np.asarray(
            np.exp(1j * self.duration * waves.omega)[:, None, None] * carried + self.response(waves)
        )

    def move(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """Return a mean and a covariance at the end, given those at the start. Y carries the baths' noise."""
        onward = self.propagator
        return onward @ mean + self.shift, onward @ covariance @ onward.conj().T + self.diffusion

    def then(self, later: "Passage") -> "Passage":
        """Return the passage through this span and the next."""
        return Passage(
            self.duration + later.duration,
            later.propagator @ self.propagator,
            *later.move(self.shift, self.diffusion),
            lambda waves: later.carry(self.response(waves), waves),
        )

    def repeated(self, count: int) -> "Passage":
        """Return this passage taken at least once and `count` times, by repeated squaring."""
        if count == 1:
            return self
        half = self.repeated(count // 2)
        return half.then(half).then(self) if count % 2 else half.then(half)


def standstill(equation: Langevin) -> Passage:
    """Return the passage through no time at all."""
    order, inlets = equation.order, len(equation.inlets[1])
    return Passage(
        0.0,
        np.eye(order),
        np.zeros(order),
        np.zeros((order, order)),
        lambda waves: np.zeros((len(waves.omega), inlets, order), complex),
    )


def passage_through(
    equation: Langevin, stroke: int, shares: tuple[float, float], duration: float, panels: int, order: int
) -> Passage:
    """Integrate the equation through a part of a stroke.

    Parameters
    ----------
    equation, stroke
        The equation, and the number of the stroke.
    shares
        The elapsed shares of the stroke at the start and the end. If they are equal, the controls are held.
    duration
        The time that passes.
    panels, order
        The number of panels, and of nodes in each.
    """
    rule, width, (columns, owners) = gauss(order), duration / panels, equation.inlets
    lags = (np.arange(panels)[:, None] + (rule.points + 1) / 2) / panels  # Panels and nodes run backwards.
    now = equation.coefficients(stroke, shares[1] - (shares[1] - shares[0]) * lags.ravel())
    propagator, kernels = np.eye(equation.order, dtype=complex), []
    for across, from_nodes in zip(*_solve_panels(equation, now, width, order)):
        kernels.append(from_nodes @ propagator.T)
        propagator = propagator @ across
    kernel = np.reshape(kernels, (panels * order, equation.size, equation.order))  # U(end, τ)ᵀ, from x alone
    weights = np.tile(rule.weights * width / 2, panels)
    diffused = (weights[:, None, None] * now.diffusion @ kernel.conj()).reshape(-1, equation.order)
    from_inlets = (now.switches[:, owners, None] * (columns.T @ kernel)).reshape(panels, order, -1)

    def respond(waves: Waves) -> Array:
        phases = np.exp(1j * width * waves.omega[:, None] * np.arange(panels))
        by_node = (phases @ from_inlets.reshape(panels, -1)).reshape(len(phases), order, -1)
        summed = waves.filon_weights(order, width)[:, None, :] @ by_node
        return np.asarray(summed.reshape(len(phases), len(owners), equation.order))

    shift = np.einsum("j,ja,jay->y", weights, now.forcing, kernel)
    return Passage(duration, propagator, shift, kernel.reshape(-1, equation.order).T @ diffused, respond)


def _solve_panels(equation: Langevin, now: Coefficients, width: float, order: int) -> tuple[Array, Array]:
    """Return U across each panel (panel, y, y2), and U(end, τ)ᵀ from x at the nodes (panel, node × 2n, y).

    Each memory variable is eliminated by its own small resolvent, which leaves a system in x alone.
    """
    derivative, entering, leaving = _galerkin(order)
    size, half, panels = equation.size, width / 2, len(now.drift) // order
    resolvents = np.linalg.inv(derivative + half * equation.rates[:, None, None] * np.eye(order))
    switches = now.switches.reshape(panels, order, -1)
    by_bath = np.eye(len(equation.baths))[equation.owners]
    loops = np.einsum("mk,ma,mb->mkab", by_bath, equation.reads, equation.pushes)
    memory = np.tensordot(resolvents, loops, (0, 0))  # (node, node2, bath, 2n, 2n)
    system = (
        np.einsum("ij,ab->iajb", derivative, np.eye(size))
        - half * np.einsum("ij,piba->piajb", np.eye(order), now.drift.reshape(panels, order, size, size))
        - half**2 * np.einsum("pijk,ijkab->piajb", switches[:, :, None] * switches[:, None], memory)
    )
    switches = switches[..., None, equation.owners]  # (panel, node, 1, memory)
    of_x = np.broadcast_to(entering[:, None, None] * np.eye(size), (panels, order, size, size))
    of_z = half * switches * (resolvents @ entering).T[:, None] * equation.reads.T
    sources = np.concatenate([of_x, of_z], axis=-1).reshape(panels, order * size, -1)
    from_nodes = np.linalg.solve(system.reshape(panels, order * size, -1), sources)
    to_x = np.kron(leaving[:, None], np.eye(size))
    to_z = half * switches * (leaving @ resolvents).T[:, None] * equation.pushes.T
    outlets = np.concatenate(
        [np.broadcast_to(to_x, (panels, *to_x.shape)), to_z.reshape(panels, order * size, -1)], axis=-1
    )
    fading = np.diag(np.concatenate([np.zeros(size), leaving @ resolvents @ entering]))
    return from_nodes.mT @ outlets + fading, from_nodes


@cache
def _galerkin(order: int) -> tuple[Array, Array, Array]:
    """Return K, k and l, with which g′ = r on −1 ≤ x ≤ 1 is Kg = r + k g(−1), and g(1) = l · g."""
    rule = gauss(order)
    first, last = np.polynomial.legendre.legvander(np.array([-1.0, 1.0]), order - 1) @ rule.to_legendre.T
    entering = first / rule.weights
    return differentiation(order) + np.outer(entering, first), entering, last


@cache
def differentiation(order: int) -> Array:
    """Return the matrix that takes a polynomial's values at Gauss's nodes on −1 ≤ x ≤ 1 to its slopes."""
    rule, legendre = gauss(order), np.polynomial.legendre
    return np.asarray(legendre.legval(rule.points, legendre.legder(rule.to_legendre.T)).T)
