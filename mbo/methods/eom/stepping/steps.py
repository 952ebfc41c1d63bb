"""One step in time, within which the controls are polynomials.

Let g(s) = U(t, s) λ(s) 𝔹 be the motion at the end of a step that a kick of a channel's noise causes at the
time s. With that noise r(t) = Σ_k R_k exp(−γ_k t), the map of spans.py has

    n_k = R_k ∫ g(s) exp(−γ_k (t − s)) ds,     p_k = ∫ g(s) exp(−γ_k s) ds,     w = ∬ g(s) r(|s − s′|) g(s′)ᵀ.

Only g is approximated, by a polynomial. The flows of energy are summed over such maps to the nodes of the
step.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbo.methods.eom.stepping.collocation import (
    LOBATTO,
    LOBATTO_WEIGHTS,
    RADAU,
    double_weights,
    exponential_weights,
    propagators,
)
from mbo.methods.eom.stepping.spans import Span, Transfer
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.numerics.arrays import Array

_KEPT_LENGTHS = 64  # Steps come from halving, so few lengths occur, and their weights are worth keeping.
# The controls at the nodes of Radau, counted back from each node of Lobatto: (end, node, sample).
_BACK_FROM_NODES = LOBATTO.values(np.outer(LOBATTO.nodes[1:], 1 - RADAU.nodes))
_SLOPES = LOBATTO.slopes(LOBATTO.nodes)


@dataclass(frozen=True)
class Step:
    """A step of some `length`, with the controls (node, control) at the nodes of Lobatto."""

    length: float
    controls: Array

    def _interpolated(self, weights: Array) -> Array:
        # Taking differences keeps a constant control exact, and its derivative 0.
        return np.asarray(weights @ (self.controls - self.controls[0]))

    def at(self, share: float) -> tuple[Array, Array]:
        """Return the controls and their rates of change, after this share of the step."""
        point = np.array([share])
        slopes = self._interpolated(LOBATTO.slopes(point))[0] / self.length
        return self.controls[0] + self._interpolated(LOBATTO.values(point))[0], slopes

    def until(self, share: float) -> "Step":
        """Return the first part of the step."""
        controls = self.controls[0] + self._interpolated(LOBATTO.values(share * LOBATTO.nodes))
        return Step(share * self.length, controls)


class Stepper:
    """Turns steps into spans, for the equations of one model."""

    def __init__(self, equations: SwitchedEquations) -> None:
        self.equations = equations
        self.identity = Transfer.identity(equations.noise.count, equations.size)
        self._weights = lru_cache(_KEPT_LENGTHS)(self._noise_weights)

    def _noise_weights(self, length: float) -> tuple[Array, Array, Array, Array]:
        """Return exp(−γt), and the weights of g in n, p and w, for the time t to each node of a step."""
        equations, times = self.equations, length * LOBATTO.nodes[1:, None]
        exponents, amplitudes = times * equations.noise.rates, equations.noise.amplitudes[:, None]
        falling, rising, moments = exponential_weights(exponents)
        is_own = equations.channel_of == np.arange(len(equations.kicks))[:, None]
        times = times[..., None]
        of_channels = double_weights(times**2 * (is_own @ (amplitudes * moments).real))
        return np.exp(-exponents), times * amplitudes * falling, times * rising, of_channels

    def to_nodes(self, step: Step, ends: slice = slice(None)) -> Transfer:
        """Return the maps from the start of a step to the later nodes of Lobatto, or those among them."""
        equations, times = self.equations, step.length * LOBATTO.nodes[1:][ends, None, None, None]
        controls = step.controls[0] + _BACK_FROM_NODES[ends] @ (step.controls - step.controls[0])
        backward = propagators(times * equations.drift(controls))  # (end, node, y, y2)
        switches = equations.switches(controls)[..., equations.bath_of, None]
        kicked = (switches * equations.kicks @ backward.mT).swapaxes(1, 2)  # g: (end, channel, node, y)
        decays, falling, rising, of_channels = (weights[ends] for weights in self._weights(step.length))
        covariance = (kicked.mT @ of_channels @ kicked).sum(axis=1)
        if equations.diffusions.any():
            spread = times * backward @ equations.diffusion(controls) @ backward.mT
            covariance = covariance + np.einsum("a,eayz->eyz", RADAU.coefficients[0], spread)
        by_term = kicked[:, equations.channel_of]
        correlations, responses = (
            (weights[..., None, :] @ by_term)[..., 0, :] for weights in (falling, rising)
        )
        return Transfer(backward[:, -1], decays, correlations, covariance, responses)

    def transfer(self, step: Step) -> Transfer:
        """Return the map over a step, which without its heats and work costs far less."""
        return self.to_nodes(step, slice(-1, None)).unstacked()[0]

    def span(self, step: Step) -> Span:
        """Return the map over a step, with its heats and work."""
        to_nodes = self.to_nodes(step)
        with_start = Transfer(
            *(
                np.concatenate([first[None], later])
                for first, later in zip(vars(self.identity).values(), vars(to_nodes).values())
            )
        )
        slopes = _SLOPES @ (step.controls - step.controls[0]) / step.length
        rates = with_start.pulled_back(self.equations.flow_rates(step.controls, slopes))
        return Span(to_nodes.unstacked()[-1], rates.weighted_sum(step.length * LOBATTO_WEIGHTS))

    def sudden(self, before: Array, after: Array) -> Span:
        """Return the span of a sudden change of the controls, which does work and leaves the state alone."""
        return Span(self.identity, self.equations.sudden_work(before, after))
