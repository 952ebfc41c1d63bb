"""The propagator within a step, by Radau's collocation.

Let τ run back from the end of a step of the length t, and let V(τ) be the propagator from there to the end.
It obeys dV/dτ = V𝔸, so at the stages V_i = 1 + t Σ_j a_ij V_j 𝔸_j. Split V into its columns X for the
quadratures and Z for the memory. The memory's rates are constant, and it is driven only through the motion
g = λX𝔹 that a kick of its channel causes. So Z follows from g by weights that all steps of one length share.
That leaves a linear system for X alone, whose size does not depend on the baths. Where the columns of the
momenta are plain integrals of those of the positions, they are eliminated too.

In detail, let A be the block of 𝔸 between the quadratures, and c the direction that a channel couples to.
Each memory variable has a rate μ, and strengths with which it reads c · x and pushes back. Then

    dZ/dτ = −μZ + push g,        dX/dτ = XA + λ Σ read Z cᵀ.

With the weights of weights.py, the first gives Z at the stages from Z(0) and g. Putting that into the second
gives X = 1 + coupled X + (what is read of the fading Z(0)), as solved here.

The steps are the last axis of every array.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.eom.stepping.collocation import RADAU, RADAU_MATRIX, STAGES
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.weights import MemoryWeights
from mbo.numerics.arrays import Array
from mbo.numerics.contractions import contract, solve_augmented


@dataclass(frozen=True)
class Motion:
    """The motion over some steps."""

    propagator: Array  # U, over the whole step: (y, y2, ...)
    kicked: Array  # g times the step's length, at the nodes of `RADAU`: (channel, node, y, ...)
    diffused: Array  # the covariance that the loss channels add: (y, y2, ...)


def collocate(
    equations: SwitchedEquations, controls: Array, lengths: Array, weights: MemoryWeights
) -> Motion:
    """Solve for the motion over some steps.

    Parameters
    ----------
    equations, weights
        The equations and the weights of the memory, with one row for each step.
    controls : (control, node, step)
        The controls at the nodes of `RADAU`, counted back from the end of each step.
    lengths : (step)
        The lengths of the steps.
    """
    size, x, channels = equations.size, equations.quadratures, equations.channels
    switches = lengths * equations.switches(controls)[channels.bath_of]  # (channel, node, step)
    columns = np.zeros((STAGES + 1, x, size, len(lengths)))  # X, with the axes (node, column x, row y, step)
    drift = lengths * equations.system_drift(controls[:, 1:])
    columns[1:, :, :-1] = _departures(equations, drift, switches[:, 1:], weights)
    np.einsum("auus->aus", columns[:, :, :x])[:] += 1
    kicked = contract("cu,auy->cay", equations.kicks, columns)
    kicked *= switches[:, :, None]

    # The columns of U are X at the last stage, then Z from g, and then that of the constant, ∫ X forcing dτ.
    transposed, of_z = np.empty((size, size, len(lengths))), np.arange(x, size - 1)
    transposed[:x] = columns[-1]
    for channel, own in enumerate(channels.memory_of):
        transposed[x:][own] = contract("ma,ay->my", weights.pushed[own], kicked[channel, 1:])
    transposed[of_z, of_z] += weights.remaining.real
    transposed[x + channels.partners, of_z] += weights.remaining.imag
    spans = np.outer(RADAU.coefficients[0], lengths)  # the weights of Radau's quadrature
    transposed[-1] = contract("ua,auy->y", spans * equations.forcing(controls), columns)
    transposed[-1, -1] = 1

    diffused = np.broadcast_to(0.0, transposed.shape)
    if equations.has_loss:  # The loss channels add ∫ X D Xᵀ dτ.
        spread = contract("uva,avy->auy", spans * equations.diffusion(controls), columns)
        diffused = contract("auy,auz->yz", columns, spread)
    return Motion(transposed.swapaxes(0, 1), kicked, diffused)


def _departures(equations: SwitchedEquations, drift: Array, switches: Array, weights: MemoryWeights) -> Array:
    """Return X − 1 with the axes (stage, column x, row y, step), but for the row of the constant.

    Solving for that difference keeps the digits of a short step. The `drift` A (x, x2, stage, step) and the
    `switches` (channel, stage, step) have been multiplied by the lengths of the steps.
    """
    x, steps, directions = equations.quadratures, drift.shape[-1], equations.directions
    unknown = _unknown_columns(drift, directions)
    order, solved, derived = STAGES * unknown, slice(unknown), slice(unknown, x)
    # This takes X (stage2, x2) to its slopes (stage, x), through the memory and through A.
    through_memory = weights.kernels * switches[:, :, None]
    through_memory *= switches[:, None]
    acting = contract("cuv,cij->jviu", directions[:, solved, None] * equations.kicks[:, None], through_memory)
    np.einsum("ivius->vuis", acting)[:] += drift[:, solved]

    # The slopes hold what acts on the unknown columns, and then the sources: X(0) = 1, and the fading Z(0).
    slopes = np.empty((STAGES, unknown, order + equations.size - 1, steps))
    coupled, of_x, of_z = np.split(slopes, [order, order + x], axis=2)
    coupled = coupled.reshape(STAGES, unknown, STAGES, unknown, steps)
    # A derived column is X = 1 + ∫ (unknown columns) A dτ, so what acts on it acts on those and on the 1.
    on_integrals = _times(RADAU_MATRIX.T, acting[:, derived])
    through_derived = contract("keiu,wek->iukw", on_integrals, drift[solved, derived])
    np.add(acting[:, solved].transpose(2, 3, 0, 1, 4), through_derived, out=coupled)
    of_x[:, :, solved] = coupled.sum(axis=2)
    of_x[:, :, derived] = acting[:, derived].sum(axis=0).transpose(1, 2, 0, 3)
    of_memory = equations.channels.channel_of_memory
    faded = weights.faded * switches[of_memory].swapaxes(0, 1)
    np.multiply(directions[of_memory, solved].swapaxes(0, 1), faded[:, None], out=of_z)

    # Radau's matrix integrates the slopes, and leaves (coupled − 1) (1 − X) = sources.
    system = _times(RADAU_MATRIX, slopes).reshape(order, -1, steps)
    np.einsum("iis->is", system[:, :order])[:] -= 1
    departures = -solve_augmented(system).reshape(STAGES, unknown, -1, steps)
    slopes = contract("wek,kwy->key", drift[solved, derived], departures)
    slopes[:, :, solved] += drift[solved, derived].transpose(2, 1, 0, 3)
    return np.concatenate([departures, _times(RADAU_MATRIX, slopes)], axis=1)


def _unknown_columns(drift: Array, directions: Array) -> int:
    """Return how many columns of X have to be solved for. The others are *derived*, by integration.

    That holds for the columns of the momenta, unless a bath couples to them or they act on each other.
    """
    modes = len(drift) // 2
    return 2 * modes if directions[:, modes:].any() or drift[modes:, modes:].any() else modes


def _times(matrix: Array, values: Array) -> Array:
    """Apply a matrix to the first axis of the values."""
    return (matrix @ values.reshape(len(values), -1)).reshape(values.shape)
