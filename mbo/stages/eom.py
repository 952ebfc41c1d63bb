"""Moments, energies, currents and coefficients from the equations of motion."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.layout import checked_times
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.scales import estimate
from mbo.datasets.steady_state import STEADY_STATE, steady_variables, steady_warnings
from mbo.datasets.variables import Variables, declare, reserved, steady_and_in_time, stores_matrices
from mbo.methods.embedding.epochs import over_epochs
from mbo.methods.embedding.propagator import response_function
from mbo.methods.eom.solution import LARGEST_ERROR, solve
from mbo.numerics.arrays import Array
from mbo.stages.decomposition import DECOMPOSITION, read_decomposed
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    model, times = read_decomposed(inputs), inputs.times
    initial = None if times is None else inputs.initial_state(model.system)
    found = solve(model, initial, times, inputs.study.stores_matrices)
    if times is not None:
        checked = times[checked_times(inputs.study)]
        found.history["checked_response_function"] = over_epochs(
            response_function, found.network, found.expansion, checked
        )
    return {
        **steady_variables(model, found.steady),
        "steady_interaction_energy": found.steady_interaction_energy,
        "eigenbasis_condition": found.eigenbasis_condition,
        "rounding_error": found.rounding_error,
        **found.history,
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from steady_warnings(result, upstream["model"])
    drift = result.everywhere("transient_error") if result.study.times else np.zeros(())
    for index, place in result.first_of(drift > LARGEST_ERROR):
        yield (
            DECOMPOSITION,
            (
                f"Late times may be off by {min(1, drift[index]):.1%}{place}, because a small error builds "
                "up in a long-lived resonance, a slow motion or a heat. Where that spoils the spread of a "
                "slow motion, its ⟨Q²⟩ is NaN. End the times earlier. If a spectrum is fitted, the fourier "
                "stage has the exact χ(t) at a few times."
            ),
        )
    error = result.everywhere("rounding_error")
    for index, place in result.first_of(error > 1e-8):
        yield (
            "rounding",
            (
                f"Several poles meet, or lie very far apart{place}, "
                f"so rounding may leave the EOM a relative error of {error[index]:.0e}."
            ),
        )


def cost(size: Size, block: Shape) -> Cost:
    order, noise = size.order, size.noise_terms
    each_time = 3e-6 + 3e-8 * size.baths * order**2 + 4e-10 * order**3
    working = (
        16 * order * (noise / (1 + 3 * size.shares_rates(block)) + 6 * size.modes)
        + bool(size.times) * (150 + 50 * size.baths) * order**2
    )
    seconds = 4e-9 * order * noise + 2e-10 * order**3 + size.times * each_time
    return size.total(block, size.expansion, Cost(seconds, working))


def _coefficient(name: str, symbol: str) -> Variables:
    return declare(name, "time bath mode mode2", "energy", f"coefficient {symbol}", applies=stores_matrices)


STAGE = Stage(
    reads=("model", "decomposition"),
    keys=("initial", "times", "store"),
    variables=STEADY_STATE
    | reserved(
        declare(
            "eigenbasis_condition", "", "number", "largest term of the expansion of exp(At)", scale=estimate
        ),
        declare(
            "rounding_error",
            "",
            "number",
            "estimate of the relative rounding error of the moments",
            scale=estimate,
        ),
        steady_and_in_time("interaction_energy", "bath", "energy", "energy of interaction with the bath"),
        declare("mean", "time quadrature", "number", "mean"),
        declare("covariance", "time quadrature quadrature2", "number", "covariance", applies=stores_matrices),
        declare("heat_current", "time bath", "current", "heat current out of the bath"),
        declare("heat", "time bath", "energy", "heat that the bath has given up"),
        declare("energy", "time", "energy", "energy of the system"),
        declare("mode_energy", "time mode", "energy", "energy of a mode"),
        declare("normal_mode_energy", "time normal_mode", "energy", "energy of a normal mode"),
        _coefficient("frequency_shift", "Gamma-tilde"),
        _coefficient("friction", "Gamma"),
        _coefficient("anomalous_diffusion", "zeta"),
        _coefficient("diffusion", "zeta-tilde"),
        declare(
            "coefficients_trusted",
            "time",
            "flag",
            "false where T(t) is too near singular for coefficients",
            applies=stores_matrices,
        ),
    )
    | declare("checked_response_function", "checked_time mode mode2", "number", "response function chi(t)")
    | declare(
        "transient_error",
        "",
        "number",
        "estimate of the relative error that builds up by the last time",
        scale=estimate,
        applies=lambda study: study.times is not None,
    ),
    cost=cost,
    compute=compute,
    warnings=warnings,
)
