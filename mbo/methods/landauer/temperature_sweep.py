"""Landauer's integrals between two baths, where many systems meet one long sweep of temperatures.

Panels are judged at a few temperatures only, and the traces of the transmission matrix 𝔱 are kept at their
nodes. Bisection gives different systems mostly the same panels, so the thermal factors are computed once for
each distinct panel, and every integral is one product of matrices, (variant, node) times (node, system).
A *variant* is one pair of temperatures.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.green.integrator import Evaluation, add_by_point
from mbo.green.switching_sizes import MANY_MODES
from mbo.methods.landauer.quadrature import Nodes, Transport, integrate_on_nodes, thermal_response
from mbo.methods.landauer.scattering import traces_of_powers, two_bath_cumulants
from mbo.model.statistics import occupation, spanning_temperatures
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost, stack

# With fewer variants or systems than these, finding the distinct panels costs more than sharing them saves.
_FEWEST_VARIANTS = 24
_FEWEST_SYSTEMS = 4
# Each system gets zeros on the panels of the others, so too many systems at once would waste the product.
_SYSTEMS_AT_ONCE = 128
_OCCUPATIONS_AT_ONCE = 1 << 19  # bounds the memory


def is_temperature_sweep(green: Green, temperatures: list[Array]) -> bool:
    """Tell whether `swept_transport` applies and pays. Each bath's temperatures are (point, variant)."""
    is_shared = all((table == table[0]).all() for table in temperatures)
    is_long = max(table.shape[1] for table in temperatures) >= _FEWEST_VARIANTS
    is_warm = any(table.any() for table in temperatures)
    has_many_small_systems = green.points >= _FEWEST_SYSTEMS and green.modes < MANY_MODES
    return len(temperatures) == 2 and is_warm and is_shared and is_long and has_many_small_systems


def swept_transport(green: Green, temperatures: list[Array]) -> Transport:
    """Return the transport with the leading axes (point, variant), which each bath's temperatures have."""
    panels, omega, traces, relative_error = _tabulate_traces(green, temperatures)
    variants = max(table.shape[1] for table in temperatures)
    integrals = np.zeros((5, variants, green.points))
    for systems in slices_by_cost(green.points, 1, _SYSTEMS_AT_ONCE):
        rows = np.arange(*np.searchsorted(panels.owner, [systems.start, systems.stop]))
        ends = panels.lower[rows] + 1j * panels.upper[rows]  # one number, so that `unique` compares both
        _, distinct, place = np.unique(ends, return_index=True, return_inverse=True)
        for some in slices_by_cost(len(distinct), omega.shape[1] * variants, _OCCUPATIONS_AT_ONCE):
            is_here = (place >= some.start) & (place < some.stop)
            here = rows[is_here]
            table = np.zeros((3, systems.stop - systems.start, some.stop - some.start, omega.shape[1]))
            table[:, panels.owner[here] - systems.start, place[is_here] - some.start] = traces[:, here]
            table = table.reshape(3, table.shape[1], -1).mT
            nodes = omega[rows[distinct[some]]].ravel()
            for total, integral in zip(integrals, _integrals(table, nodes, temperatures, green.classical)):
                total[:, systems] += integral
    current, into_first, into_second, noise, third = integrals.mT
    exchange = np.abs(current)
    # A current is the integral of the conductance over T, so its relative error is at most that one's.
    first_bath = np.stack([current, relative_error[:, None] * exchange, exchange, noise, third], axis=1)
    by_bath = np.stack([first_bath, first_bath * np.array([-1, 1, 1, 1, -1])[:, None]], axis=-1)
    response = stack([into_first, into_second])[..., None]
    return Transport.from_integrals(by_bath, response, temperatures, green.classical)


def _integrals(traces: Array, omega: Array, temperatures: list[Array], classical: bool) -> list[Array]:
    """Sum over the nodes `omega` (node,), given the weighted `traces` (3, node, system).

    The result lists the first bath's current, the response of each bath to the other's temperature, and the
    two cumulants. Each has the axes (variant, system).
    """
    n, other_n = (occupation(omega[None], table[:1], classical)[0] for table in temperatures)
    flux = traces[0] * omega[:, None]
    into_first = thermal_response(other_n, omega, classical) @ (flux * omega[:, None])
    into_second = thermal_response(n, omega, classical) @ (flux * omega[:, None])
    noise, third = two_bath_cumulants(traces, n, other_n, omega[:, None], classical)
    return [(n - other_n) @ flux, into_first, into_second, noise, third]


def _tabulate_traces(green: Green, temperatures: list[Array]) -> tuple[Panels, Array, Array, Array]:
    """Find panels that serve all temperatures of the sweep.

    Returns
    -------
    panels : Panels
        The accepted panels, in the order of their owners.
    omega : (panel, node)
        Their nodes.
    traces : (3, panel, node)
        The traces of 𝔱, 𝔱² and 𝔱³, times the weights.
    relative_error : (point,)
        The largest relative error of the conductance at any trial temperature.
    """
    warm = np.concatenate([table[0][table[0] > 0] for table in temperatures])
    trials = spanning_temperatures(warm.min(), warm.max())
    errors = np.zeros((green.points, len(trials), 1, 1))
    kept = []

    def evaluate(nodes: Nodes) -> Evaluation:
        n = nodes.occupations([trials[None]])[None]
        responses = nodes.integrals(thermal_response(n, nodes.omega[:, None], green.classical), 2)

        def keep(accepted: Array) -> None:
            add_by_point(errors, nodes.panels, responses.error, accepted)
            traces = traces_of_powers(nodes.scattering.from_other_baths) * nodes.weights
            panels = nodes.panels
            columns = (panels.owner, panels.lower, panels.upper, nodes.omega, traces.swapaxes(0, 1))
            kept.append([column[accepted] for column in columns])

        return Evaluation(responses.value, responses.truncation, keep, responses.rounding)

    total, neglected = integrate_on_nodes(evaluate, green, trials, len(trials))
    owner, lower, upper, omega, traces = map(np.concatenate, zip(*kept))
    order = np.argsort(owner, kind="stable")
    relative_error = safe_divide(errors, total).max(axis=(1, 2, 3)) + neglected
    return Panels(owner, lower, upper)[order], omega[order], traces[order].swapaxes(0, 1), relative_error
