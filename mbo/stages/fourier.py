"""The steady covariance, local temperatures and χ(t), from the exact spectra."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.divergences import divergences, moves_only_rigidly
from mbo.datasets.layout import checked_times
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.scales import estimate
from mbo.datasets.status import STATUS
from mbo.datasets.variables import declare
from mbo.methods.fourier import MOST_MODES, solve
from mbo.numerics.arrays import Array
from mbo.stages.model import of_atoms, read_model
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape


def compute(inputs: Inputs) -> dict[str, Array]:
    model, times = read_model(inputs), inputs.times
    checked = np.empty(0) if times is None else times[checked_times(inputs.study)]
    found = solve(model, checked, _has_energy(inputs.study), inputs.study.structure is not None)
    atoms, count = {}, inputs.study.modes // 3
    if found.atom_temperature is not None and found.atom_current is not None:
        atoms = {
            "atom_temperature": padded(found.atom_temperature, (count,)),
            "atom_current": padded(found.atom_current, (count, count)),
        }
    return atoms | {
        "steady_covariance": found.covariance,
        "local_temperature": found.local_temperature,
        "propagator": found.propagator,
        "response_function": found.propagator[..., : model.modes, model.modes :],
        "relative_error": found.error,
        "internal_energy": found.energy,
        "heat_capacity": found.heat_capacity,
        "never_relaxes": found.never_relaxes,
    }


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from divergences(upstream["model"])
    yield from _undamped_modes(result, upstream["model"])
    error = result.everywhere("relative_error")
    for index, place in result.first_of(error > 1e-4):
        yield (
            "fourier",
            f"The integrals of the fourier stage are good only to about {min(1, error[index]):.0e}{place}.",
        )


def _undamped_modes(result: Result, model: Result) -> Iterator[Notice]:
    """Yield the warning on steady values that are NaN because a mode never relaxes."""
    # The note on a structure's rigid motions explains its covariance, but not a missing energy.
    is_lost = result.everywhere("never_relaxes") & (~moves_only_rigidly(model) | _has_energy(result.study))
    energy = " So are the internal energy and the heat capacity." * _has_energy(result.study)
    for _, place in result.first_of(is_lost):
        yield (
            "undamped",
            f"A mode never relaxes{place}, because no bath touches it or none has friction at its "
            "frequency. Its state depends on how it started, so the steady covariance of the fourier stage "
            f"is NaN.{energy} To give it a steady state, add a weak bath of kind drude on all modes.",
        )


def notes(result: Result, upstream: dict[str, Result]) -> Iterator[str]:
    if result.study.modes > MOST_MODES:
        yield (
            f"Past {MOST_MODES} modes, the fourier stage gives its matrices only between modes that baths "
            "touch. The other elements are NaN."
        )


def _has_energy(study: Study) -> bool:
    # The energy of the harmonic model that stands in for quartic terms is not theirs.
    return study.is_in_equilibrium and not study.quartic and not study.drive


def cost(size: Size, block: Shape) -> Cost:
    n, checked = size.modes, size.modes if size.modes <= MOST_MODES else min(size.contacts, MOST_MODES)
    nodes = 900 + 100 * n + 8 * size.table_rows
    each_node = (
        1e-6 + 1e-7 * n * size.baths + 2e-10 * n**2 * size.contacts + 3e-6 * size.fitted + 5 * size.leads
    )
    each_node += 1e-8 * checked**2 * size.baths + 3e-10 * size.contacts**3
    if size.has_only_broad_resonances:
        nodes, each_node = 1500, 1e-5 * size.baths + 1.2e-9 * n**3 + 3e-6 * size.fitted
    integrals = Cost(nodes * each_node, 5 * nodes + 300 * n**2 + 3000 * n)
    return size.total(
        block, integrals, Cost(nodes * size.baths * (1e-8 + 1e-9 * checked**2), 1000 * n + 150 * n**2)
    )


_in_equilibrium = partial(declare, applies=lambda study: study.is_in_equilibrium)
STAGE = Stage(
    reads=("model",),
    keys=("times",),
    variables={
        **STATUS,
        **declare("steady_covariance", "quadrature quadrature2", "number", "steady covariance"),
        **declare("local_temperature", "mode", "temperature", "local temperature"),
        **of_atoms("atom_temperature", "atom", "temperature", "local temperature"),
        **of_atoms("atom_current", "atom atom2", "current", "heat flow from atom to atom2"),
        **_in_equilibrium("internal_energy", "", "energy", "steady energy of the system"),
        **_in_equilibrium("heat_capacity", "", "entropy", "heat capacity"),
        **declare(
            "propagator", "checked_time quadrature quadrature2", "number", "propagator T(t) of the means"
        ),
        **declare("response_function", "checked_time mode mode2", "number", "response function chi(t)"),
        **declare("relative_error", "", "number", "estimated error of the integrals", scale=estimate),
        **declare(
            "never_relaxes", "", "flag", "true if an undamped mode leaves steady values NaN", scale=estimate
        ),
    },
    cost=cost,
    by_default=lambda study: not study.has_multichannel_leads,
    compute=compute,
    warnings=warnings,
    notes=notes,
)
