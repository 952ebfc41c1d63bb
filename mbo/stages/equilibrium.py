"""The dataset `equilibrium`: the free energy, its entropy and the Hamiltonian of mean force.

Variables
---------
free_energy
    The free energy that the system adds to the baths, F = −T ln(Z_total / Z_baths). It is NaN where it
    diverges.
thermodynamic_entropy
    The entropy −∂F/∂T. It is NaN where it diverges.
mean_force_hamiltonian
    The matrix M* in the Hamiltonian of mean force, ½ xᵀM*x + E*.
mean_force_offset
    The constant E* in that Hamiltonian.
relative_error
    The estimated relative error of the integrals for F and its entropy.
"""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import to_stated_accuracy
from mbo.datasets.status import OK, STATUS
from mbo.datasets.stored_model import read_model
from mbo.datasets.variables import amended, declare, diagnostic, has_protocol
from mbo.methods.fourier import MOST_MODES
from mbo.methods.observables.mean_force import free_energy_and_entropy, hamiltonian_of_mean_force
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_ERROR_LIMIT = 1e-4  # The estimate is cautious, and reaches this only where the quadrature has given up.


def _compute(inputs: Inputs) -> dict[str, Array]:
    model = read_model(inputs)
    free_energy, entropy, error = free_energy_and_entropy(model)
    matrix, offset = hamiltonian_of_mean_force(
        inputs.read("fourier", "steady_covariance"),
        model.temperatures[..., 0],
        free_energy,
        inputs.read("fourier", "relative_error"),
        model.classical,
    )
    return {
        "free_energy": free_energy,
        "thermodynamic_entropy": entropy,
        "mean_force_hamiltonian": matrix,
        "mean_force_offset": offset,
        "relative_error": error,
    }


def _obstacle(study: Study) -> str | None:
    if has_protocol(study):
        return "a protocol takes the system out of equilibrium. Use the eom stage, or remove the protocol."
    if study.has_loss or study.drive:
        return "a loss channel or a drive keeps the system out of equilibrium. Use the fourier stage."
    if not study.is_in_equilibrium:
        return "equilibrium needs one temperature. Give all baths the same temperature."
    if study.quartic:
        return "the free energy is known only for a harmonic system. Remove the quartic terms."
    if study.modes > MOST_MODES:
        return f"the equilibrium stage takes up to {MOST_MODES} modes. Use the fourier stage's heat capacity."
    return None


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    is_solved = result.everywhere("status") == OK
    is_lost = np.isnan(result.everywhere("free_energy") + result.everywhere("thermodynamic_entropy"))
    for _, place in result.first_of(is_solved & is_lost):
        yield (
            "free energy",
            f"The free energy or its entropy diverges{place}, and is NaN. That happens if a motion is free, "
            "if a quantum bath has no cutoff, or if classical statistics meet T = 0.",
        )
    for _, place in result.first_of(is_solved & ~is_lost & np.isnan(result.everywhere("mean_force_offset"))):
        yield (
            "mean force",
            f"The Hamiltonian of mean force is NaN{place}. It needs a steady covariance in which no mode is "
            "pure to within its error. Raise the temperature, or couple baths to more modes.",
        )
    error = result.everywhere("relative_error")
    for index, place in result.first_of(error > _ERROR_LIMIT):
        yield ("free energy", f"The free energy and its entropy are good only to {error[index]:.0e}{place}.")


def _cost(size: Size, block: Shape) -> Cost:
    n = size.modes
    nodes = 1500 + 200 * n + 20 * size.table_rows
    each_node = 1e-6 + 2e-8 * n**3 + 3e-6 * size.fitted + size.leads
    return size.total(block, Cost(nodes * each_node, 5 * nodes), Cost(1e-7 * nodes, 500 * n**2))


STAGE = Stage(
    reads=("model", "fourier"),
    variables=STATUS
    | amended(
        declare("free_energy", "", "energy", "free energy that the system adds to the baths"),
        declare("thermodynamic_entropy", "", "entropy", "minus the free energy's derivative by temperature"),
        amended(
            declare("mean_force_hamiltonian", "quadrature quadrature2", "energy", "matrix M* of mean force"),
            declare("mean_force_offset", "", "energy", "constant in the Hamiltonian of mean force"),
            scale=to_stated_accuracy,
        ),
        may_be_nan=True,
    )
    | diagnostic("relative_error", "", "number", "estimated relative error"),
    cost=_cost,
    compute=_compute,
    obstacle=_obstacle,
    by_default=lambda study: False,
    warnings=_warnings,
)
