"""Steps in time, within each of which the controls are polynomials.

Let g(s) = U(t, s) λ(s) 𝔹 be the motion at the end of a step that a kick of a channel's noise causes at the
time s. With that noise r(t) = Σ_k R_k exp(−γ_k t), the map of spans.py has

    n_k = R_k ∫ g(s) exp(−γ_k (t − s)) ds,     p_k = ∫ g(s) exp(−γ_k s) ds,     w = ∬ g(s) r(|s − s′|) g(s′)ᵀ.

Only g is approximated, by a polynomial. The flows of energy are summed over such maps to the nodes of the
step. The noise has many terms and few channels, so n_k and p_k are formed only for a whole step. Within it,
the sums over k are taken first, against the weights of weights.py, and then meet the few values of g.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO, LOBATTO_WEIGHTS, RADAU
from mbo.methods.eom.stepping.readings import Reading
from mbo.methods.eom.stepping.rows import Stack
from mbo.methods.eom.stepping.spans import Forms, Span, State, Transfer
from mbo.methods.eom.stepping.step_propagator import Motion, collocate
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.weights import MemoryWeights, NoiseWeights
from mbo.numerics.arrays import Array, merge_axes, split_axis, symmetric
from mbo.numerics.contractions import batch_first, batch_last, contract

# A batch of steps takes some hundred calls of NumPy, which only arrays of this size outweigh.
_ELEMENTS_OF_A_BATCH = 1 << 20
_LARGEST_BLOCK = 31_000_000  # bytes. A block of 32 MiB or more is always given back to the system.
_NODES = len(RADAU.nodes)
_SLOPES = LOBATTO.slopes(LOBATTO.nodes)
# The controls at the nodes of Lobatto, in the part of a step up to each of them: (end, node, sample).
_UNTIL_NODES = LOBATTO.values(np.outer(LOBATTO.nodes, LOBATTO.nodes))
# The same at the nodes of Radau, counted back from that end.
_BACK_FROM_NODES = LOBATTO.values(np.outer(LOBATTO.nodes, 1 - RADAU.nodes))
_TO_THE_END, _TO_LATER_NODES = slice(-1, None), slice(1, None)


def _keep_freed_memory() -> None:
    """Have the C library keep the working arrays of one batch for the next, and not fetch fresh pages.

    It keeps up to twice the largest block that has been freed. This one is never touched, so it is free.
    """
    np.empty(_LARGEST_BLOCK, np.uint8)


@dataclass(frozen=True)
class Steps(Stack):
    """Steps of the models at some `points` (step), with some `lengths` (step).

    The `controls` (step, node, control) are those at the nodes of Lobatto. A step of no length is a sudden
    change.
    """

    points: Array
    lengths: Array
    controls: Array

    @property
    def samples(self) -> Array:
        """The controls with the axes (control, node, step)."""
        return np.ascontiguousarray(self.controls.T)

    def interpolated(self, weights: Array) -> Array:
        """Return the controls (control, place, step) at some places, given their `weights` (place, node)."""
        samples = self.samples  # Interpolating their changes keeps a constant control exact.
        return np.asarray(samples[:, :1] + weights @ (samples - samples[:, :1]))

    def until(self, shares: Array) -> tuple["Steps", Array]:
        """Return the first part of each step, and the controls' slopes (control, 1, step) at its end."""
        samples, at_the_ends = self.samples, LOBATTO.values(shares).T
        changes = samples - samples[:, :1]
        weights = np.tensordot(_UNTIL_NODES, at_the_ends, (0, 0))
        controls = samples[:, :1] + contract("pn,cn->cp", weights, changes)
        slopes = contract("n,cn->c", _SLOPES.T @ at_the_ends, changes) / self.lengths
        return Steps(self.points, shares * self.lengths, controls.T), slopes[:, None]


@dataclass(frozen=True)
class Passage:
    """What some states go through in some steps."""

    flows: Array  # (flow, state, step): the heats and the work
    covariance_integral: Array  # (x, x2, state, step)
    first: Reading
    last: Reading
    propagator: Array  # (y, y2, step)


class Stepper:
    """Takes steps for the points of some equations.

    Its methods take any steps at once, so their callers cut long stacks into `batches`.
    """

    def __init__(self, equations: SwitchedEquations) -> None:
        _keep_freed_memory()
        self.equations = equations
        size, channels = equations.size, len(equations.channels.bath_of)
        self.transfer_size = 2 * size * (size + equations.noise_columns)  # in numbers
        of_a_map = (_NODES * equations.quadratures) ** 2, _NODES * (equations.noise_columns + channels * size)
        self._at_once = _ELEMENTS_OF_A_BATCH / max(*of_a_map, self.transfer_size // 2)

    def batches(self, count: int, with_nodes: bool = False) -> Iterator[slice]:
        """Yield the slices in which so many steps are best handled, with or without maps to their nodes."""
        at_once = max(1, int(self._at_once / (LOBATTO.degree if with_nodes else 1)))
        return (slice(first, first + at_once) for first in range(0, count, at_once))

    def _motion(self, steps: Steps, ends: slice) -> tuple[Motion, NoiseWeights]:
        """Return the motion (..., end, step) from the start of each step to some of its nodes of Lobatto."""
        shares = LOBATTO.nodes[ends]
        # Each part of a step is a row of its own for the collocation.
        points, lengths = np.tile(steps.points, len(shares)), np.outer(shares, steps.lengths).ravel()
        controls = steps.interpolated(merge_axes(_BACK_FROM_NODES[ends].swapaxes(0, 1), 2, 1))
        controls = controls.reshape(len(controls), _NODES, len(lengths))
        of_memory = MemoryWeights(self.equations, steps.points, steps.lengths, shares)
        motion = collocate(self.equations.at(points), controls, lengths, of_memory)
        motion = Motion(*(split_axis(part, len(shares), len(steps)) for part in vars(motion).values()))
        return motion, NoiseWeights(self.equations.channels, steps.points, steps.lengths, shares)

    def transfers(self, steps: Steps) -> Transfer:
        """Return the maps of the state over steps."""
        return _transfers(*self._motion(steps, _TO_THE_END))

    def after(self, steps: Steps, states: State) -> Reading:
        """Return the readings (..., step) after steps that start in these states (step)."""
        return self._applied(*self._motion(steps, _TO_THE_END), states[None])[..., 0, 0, :]

    def passage(self, steps: Steps, states: State) -> Passage:
        """Return what states (state, step) go through in the steps."""
        motion, weights = self._motion(steps, _TO_LATER_NODES)
        first, later = self.equations.at(steps.points).read(states), self._applied(motion, weights, states)
        shares = self._shares_of_flows(steps)
        flows = first(shares[..., 0, :]) + later(shares[..., 1:, :]).sum(axis=-2)
        mean = LOBATTO_WEIGHTS[0] * first.covariance + LOBATTO_WEIGHTS[1:] @ later.covariance
        return Passage(flows, steps.lengths * mean, first, later[..., -1, :], motion.propagator[..., -1, :])

    def spans(self, steps: Steps) -> Span:
        """Return the maps over steps, with their heats and work as forms of any state at their start."""
        motion, weights = self._motion(steps, _TO_LATER_NODES)
        shares = self._shares_of_flows(steps)
        flows = self.equations.at(steps.points).as_forms(batch_first(shares[..., 0, :]))
        flows = flows + self._pulled_back(shares[..., 1:, :], motion, weights)
        return Span(_transfers(motion, weights), flows)

    def _shares_of_flows(self, steps: Steps) -> Array:
        """Return the observables (flow, x, column, node, step) whose values add up to the flows."""
        # The weights of the quadrature go into the slopes and the pace.
        samples, weights = steps.samples, LOBATTO_WEIGHTS[:, None]
        slopes = (weights * _SLOPES) @ (samples - samples[:, :1])
        return self.equations.at(steps.points).flow_rates(samples, slopes, weights * steps.lengths)

    def _applied(self, motion: Motion, weights: NoiseWeights, states: State) -> Reading:
        """Return the readings (..., state, end, step) after the motion, from states (state, step).

        This is `Transfer.__call__` for the rows x, without forming any N_k.
        """
        x, acting = slice(self.equations.quadratures), weights.acting
        propagator, kicked = motion.propagator, motion.kicked
        # For each channel, Re Σ_k N_k times `acting` is taken first. Its entries for the nodes give the cross
        # terms of 𝕎, and its last two give what is left of the sums Σ_k N_k and Σ_k γ_k N_k.
        met = split_axis(states.correlations, *acting.shape[1:3]).swapaxes(-3, -2) @ merge_axes(acting, 2)
        met = np.ascontiguousarray(split_axis(met, *acting.shape[3:]).transpose(2, 3, 5, 0, 4, 1))
        covariance = batch_last(states.covariance, 2)[..., None, :]
        means = batch_last(states.mean_products, 2)[..., None, :]
        count = means[-1, -1]
        carried = contract("xy,cya->xca", propagator[x], met)
        carried += count * contract("cax,cab->xcb", kicked[:, :, x], weights.spreading)[..., None, :, :]
        before = contract("xy,yz->xz", propagator[x], covariance)
        before += contract("cax,cya->xy", kicked[:, :, x], met[:, :, :_NODES])
        covariance = contract("xy,zy->xz", before, propagator)
        covariance += contract("xca,cay->xy", carried[:, :, :_NODES], kicked)
        if self.equations.has_loss:
            covariance += count * motion.diffused[x, :, None]
        means = contract("xy,zy->xz", contract("xy,yz->xz", propagator[x], means), propagator)
        return Reading.of(covariance, means, merge_axes(carried[:, :, _NODES:], 2, 1, 1, 1), count)

    def _pulled_back(self, observables: Array, motion: Motion, weights: NoiseWeights) -> Forms:
        """Express the sum over the ends of observables (flow, x, column, end, step) by the first state.

        This is `Transfer.pulled_back`, ordered so that the terms of the noise enter only the last product.
        """
        equations, (flows, x, _, ends, steps) = self.equations, observables.shape
        size, channels = equations.size, len(motion.kicked)
        # What the noise adds within the step does not depend on the start, and so goes with the constant 1.
        new = self._applied(motion, weights, equations.empty_state(1, 1))[..., 0, :, :]
        new.matrix[:, :size] -= motion.propagator[:x, -1:] * motion.propagator[:, -1]  # the force's part
        constants = new(observables).sum(axis=1).T

        # From here on the leading axes are (step, end), and `flat` is flow · y at the start.
        propagator = np.ascontiguousarray(motion.propagator.transpose(3, 2, 0, 1))
        rows, flat = propagator[:, :, :x], flows * size
        by_row = np.ascontiguousarray(observables[:, :, :size].transpose(4, 3, 1, 0, 2))
        moved = (merge_axes(by_row, 2, 1) @ propagator).reshape(steps, ends, x, flat)
        of_start = merge_axes(rows, 2, 1).mT @ merge_axes(moved, 2, 1)
        of_start = symmetric(split_axis(of_start, flows, size).swapaxes(1, 2))
        of_start[..., -1, -1] += constants

        # N_k meets an observable through p_k, and through what is left of it in its channel's two sums.
        by_column = merge_axes(observables.transpose(4, 3, 2, 0, 1), 2, 1)
        pushed = (by_column @ rows).reshape(steps, ends, -1, flat)
        pushed[:, :, :x] += moved
        met = np.empty((steps, channels, ends, _NODES + 2, flat))
        kicked = np.ascontiguousarray(motion.kicked.transpose(4, 0, 3, 1, 2))
        np.matmul(kicked, pushed[:, None, :, :size], out=met[..., :_NODES, :])
        of_sums = pushed[:, :, equations.sum_columns].reshape(steps, ends, channels, 2, flat)
        met[..., _NODES:, :] = of_sums.swapaxes(1, 2)
        of_terms = _by_column(merge_axes(met, 2, 1), merge_axes(weights.acting, 2))
        return Forms(of_start, of_terms.reshape(steps, flows, size, equations.noise_columns))


def _by_column(of_channels: Array, weights: Array) -> Array:
    """Return Σ_a of_channels[step, channel, a, i] weights[step, channel, column, a], as (step, i, k)."""
    steps, channels, columns, _ = weights.shape
    products = np.empty((steps, of_channels.shape[-1], channels, columns))
    np.matmul(of_channels.mT, weights.mT, out=products.swapaxes(1, 2))
    return merge_axes(products, 2)


def _transfers(motion: Motion, weights: NoiseWeights) -> Transfer:
    """Return the maps up to the last end of the motion."""
    propagator, kicked, diffused = (batch_first(part[..., -1, :]) for part in vars(motion).values())
    # The covariance w is gᵀ (∬ L_a r L_b) g, summed over the channels, each with its own noise r.
    spread = batch_first(weights.spreading[:, :, :_NODES, -1]) @ kicked
    return Transfer(
        propagator,
        weights.decays,
        _by_column(kicked, weights.driving),
        merge_axes(kicked, 2, 1).mT @ merge_axes(spread, 2, 1) + diffused,
        _by_column(kicked, weights.acting[..., -1, :_NODES]),
    )
