"""The equations of motion under a protocol, solved by steps in time.

The controls are the change δM of the Hamiltonian, a force f and each bath's switch λ_α. The covariance 𝕎 of
the system and its memory y, and the correlation N_k of y with each exponential term of the noise, obey

    dN_k/dt = (𝔸(t) − γ_k) N_k + λ 𝔹 R_k,        d𝕎/dt = 𝔸𝕎 + 𝕎𝔸ᵀ + Σ_k λ (𝔹 N_kᵀ + N_k 𝔹ᵀ).

No step diagonalises 𝔸, so poles may meet, grow or lie at 0.

Time is divided in these ways, from the largest part to the smallest:

    pass        one way through all the strokes, which for a cycle is a period
    stroke      a part of the protocol, as the study states it
    stretch     a step that is taken one or more times in a row. Only a constant stroke repeats its steps
    step        a time over which the controls and the motion are polynomials
    node        a time within a step at which those polynomials are sampled

A *point* is one model of the batch. An axis named x runs over the quadratures, and one named y over all the
variables (x, memory, 1). To follow a solution, start at `_Group.solve` in protocol_solver.py.

The steps of many points of a batch lie in one stack. States and maps have that stack as their first axis,
since they meet in products of matrices. The many small arrays within a step have it as their last axis.

    rows.py                 stacks of arrays, with a row for each step
    channels.py             the baths' channels, and the groups of points that have the same ones
    switched_equations.py   𝔸, the energies and the flows of energy, as functions of the controls
    spans.py                the state, and the maps over spans of time, which compose
    readings.py             the part of a state that energies and flows depend on
    collocation.py          the polynomials within a step, and their integrals against exponentials
    weights.py              the integrals of the noise and the memory over steps of given lengths
    step_propagator.py      the propagator within a step, with the memory eliminated
    steps.py                the maps over steps, with their heats and work
    strokes.py              the controls of the strokes, sampled at the nodes of their steps
    timeline.py             the state at any time, the limit cycle and its growth rate
    starts.py               the state at t = 0
    step_errors.py          the errors of single steps
    subdivision.py          the choice of the steps
    protocol_solver.py      the solver, which takes the points of a batch through all this
"""

from mbo.methods.eom.stepping.protocol_solver import growth_in_steps, solve_in_steps

__all__ = ["growth_in_steps", "solve_in_steps"]
