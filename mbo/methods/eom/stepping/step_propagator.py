"""The propagator within a step, by Radau's collocation.

Let τ run back from the end of a step of the length t, and let V(τ) be the propagator from there to the end.
It obeys dV/dτ = V𝔸, so at the stages V_i = 1 + t Σ_j a_ij V_j 𝔸_j. Split V into its columns X for the
quadratures and Z for the memory. The memory's rates are constant, and it is driven only through the motion
g = λX𝔹 that a kick of its channel causes. So Z follows from g by weights that all steps of one length share.
That leaves a linear system for X alone, whose size does not depend on the baths.

In detail, let A be the block of 𝔸 between the quadratures, and c the direction that a channel couples to.
Each memory variable has a rate μ, and strengths with which it reads c · x and pushes back. Then

    dZ/dτ = −μZ + push g,        dX/dτ = XA + λ Σ read Z cᵀ.

With the weights of weights.py, the first gives Z_i = fading_i Z(0) + push Σ_j response_ij g_j at the stages.
Putting that into the second gives X = 1 + coupled X + (what is read of the fading Z(0)), as solved here.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.eom.stepping.collocation import RADAU, RADAU_MATRIX, STAGES
from mbo.methods.eom.stepping.spans import Stack
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.weights import MemoryWeights
from mbo.numerics.arrays import Array


@dataclass(frozen=True)
class Motion(Stack):
    """The motion over some steps."""

    propagator: Array  # U, over the whole step: (step, y, y2)
    kicked: Array  # g at the nodes of `RADAU`: (step, channel, node, y)
    diffused: Array  # the covariance that the loss channels add: (step, y, y2)


def collocate(
    equations: SwitchedEquations, controls: Array, lengths: Array, weights: MemoryWeights, which: Array
) -> Motion:
    """Solve for the motion over some steps.

    Parameters
    ----------
    equations
        The equations of one model.
    controls : (step, node, control)
        The controls at the nodes of `RADAU`, counted back from the end of each step.
    lengths : (step)
        The lengths of the steps.
    weights, which
        The memory's weights for some lengths, and the index (step) of each step's length among them.
    """
    steps, size, x, memory = len(controls), equations.size, equations.quadratures, equations.memory
    channels, partners = len(equations.kicks), equations.partners
    kicks, directions = equations.kicks[:, :x], equations.directions[:, :x]
    switches = equations.switches(controls).mT[:, equations.bath_of]  # (step, channel, node)
    drift, forcing = equations.system_drift(controls[:, 1:])
    scaled = lengths[:, None, None] * RADAU_MATRIX

    # A pair of memory variables holds Re z ± Im z, so the imaginary part of a weight mixes the two.
    strengths = equations.push_strengths[:, None, None]
    pushed = strengths * weights.response.real + (strengths * weights.response.imag)[:, partners]
    reads = (equations.channel_of_memory == np.arange(channels)[:, None]) * equations.read_strengths
    # The kernels (step, channel, stage, stage2) take a channel's g to the Σ read Z of its memory.
    kernels = reads @ pushed.reshape(len(pushed), len(partners), STAGES**2)
    kernels = kernels.reshape(len(pushed), channels, STAGES, STAGES)[which]
    # This is the Σ read Z that is left of each variable's Z(0): (length, channel, stage, memory).
    faded = (weights.fading.real + weights.fading.imag).mT[:, None] * reads[:, None]

    # The unknowns have the axes (step, column x of V, stage, row y of V). The matrix `coupled` has the axes
    # (step, x, x2, stage, stage2), and acts once through the memory and once through A.
    reading = scaled[:, None] * switches[:, :, None, 1:]
    through_memory = ((reading @ kernels) * switches[:, :, None, 1:]).reshape(steps, channels, STAGES**2)
    coupled = (directions[:, :, None] * kicks[:, None]).reshape(channels, x * x).T @ through_memory
    coupled = coupled.reshape(steps, x, x, STAGES, STAGES)
    coupled += scaled[:, None, None] * np.ascontiguousarray(drift.transpose(0, 3, 2, 1))[:, :, :, None]
    source = np.empty((steps, x, STAGES, size - 1))
    # Solving for X − 1 keeps the digits of a short step.
    source[..., :x] = (coupled.reshape(-1, STAGES) @ np.ones(STAGES)).reshape(steps, x, x, STAGES).mT
    of_memory = (reading @ faded[which]).reshape(steps, channels, STAGES * len(partners))
    source[..., memory] = (directions.T @ of_memory).reshape(steps, x, STAGES, len(partners))
    matrix = np.eye(x * STAGES) - coupled.swapaxes(2, 3).reshape(steps, x * STAGES, -1)
    columns = np.zeros((steps, x, STAGES + 1, size))
    columns[:, :, 1:, :-1] = np.linalg.solve(matrix, source.reshape(steps, x * STAGES, -1)).reshape(
        source.shape
    )
    columns += np.eye(x, size)[:, None].repeat(STAGES + 1, axis=1)

    # The columns of U are X at the last stage, then Z from g, and then that of the constant, ∫ X forcing dτ.
    kicked = (kicks @ columns.reshape(steps, x, -1)).reshape(steps, channels, STAGES + 1, size)
    kicked *= switches[..., None]
    transposed = np.empty((steps, size, size))
    transposed[:, :x] = columns[:, :, -1]
    transposed[:, memory] = (pushed[:, :, -1:][which] @ kicked[:, equations.channel_of_memory, 1:])[:, :, 0]
    of_z, remaining = np.arange(x, size - 1), weights.fading[:, :, -1][which]
    transposed[:, of_z, of_z] += remaining.real
    transposed[:, x + partners, of_z] += remaining.imag
    forced = (scaled[:, -1:] * forcing.mT).reshape(steps, 1, -1)
    transposed[:, -1:] = forced @ columns[:, :, 1:].reshape(steps, x * STAGES, size)
    transposed[:, -1, -1] = 1

    diffused = np.zeros((steps, size, size))
    if equations.diffusions.any():  # The loss channels add ∫ X D Xᵀ dτ, which Radau's own weights sum.
        by_node = columns.swapaxes(1, 2)
        spread = by_node.mT @ equations.diffusion(controls)[..., :x, :x] @ by_node
        diffused = np.einsum("s,a,sayz->syz", lengths, RADAU.coefficients[0], spread)
    return Motion(np.ascontiguousarray(transposed.mT), kicked, diffused)
