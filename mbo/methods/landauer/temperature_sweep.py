"""Landauer's integrals between two baths, where many systems meet one long sweep of temperatures.

Panels are judged at a few temperatures only, and the traces of the transmission matrix 𝔱 are kept at their
nodes. Bisection gives different systems mostly the same panels, so the thermal factors are computed once for
each distinct panel, and every integral is one product of matrices, (system, node) times (node, variant).
A *variant* is one pair of temperatures.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

from collections.abc import Iterator

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.green.integrator import Evaluation, add_by_point
from mbo.green.switching_sizes import MANY_MODES
from mbo.methods.landauer.quadrature import Nodes, Transport, integrate_on_nodes, thermal_response
from mbo.methods.landauer.scattering import two_bath_cumulants
from mbo.model.statistics import occupation, spanning_temperatures
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost, stack
from mbo.numerics.flat import distinct_values, once_for_like_rows

# With fewer variants or systems than these, finding the distinct panels costs more than sharing them saves.
_FEWEST_VARIANTS = 4
_FEWEST_SYSTEMS = 4
# Panels are summed in groups of at least so many, which keeps the products efficient, or of as many as have
# so many occupations, which stay in the cache. The last number of occupations bounds the memory.
_FEWEST_PANELS, _CACHED_OCCUPATIONS, _MOST_OCCUPATIONS = 8, 1 << 14, 1 << 19
# Each system gets zeros on the panels of the others, so too many panels at once would waste the product.
_MOST_PANELS = 64


def is_temperature_sweep(green: Green, temperatures: Array) -> bool:
    """Tell whether `swept_transport` applies and pays, at the temperatures (point or 1, variant, bath)."""
    points, variants, baths = temperatures.shape
    has_many_small_systems = green.points >= _FEWEST_SYSTEMS and green.modes < MANY_MODES
    is_one_long_sweep = points == 1 and variants >= _FEWEST_VARIANTS
    return baths == 2 and has_many_small_systems and is_one_long_sweep and bool(temperatures.any())


def swept_transport(green: Green, temperatures: Array) -> Transport:
    """Return the transport with the leading axes (point, variant), at the temperatures (1, variant, 2)."""
    panels, omega, traces, relative_error = _tabulate_traces(green, temperatures[temperatures > 0])
    variants = temperatures.shape[1]
    # A bath that is not swept needs its occupation only once.
    by_bath = [own[:1] if (own == own[0]).all() else own for own in temperatures[0].T]
    integrals = np.zeros((5, green.points, variants))
    for rows, place, examples in _groups_of_like_panels(panels, omega.shape[1] * variants):
        one_of_each, column = distinct_values(panels.owner[rows])
        # For each system and distinct panel, this is the row of the traces. The index −1 picks the zeros.
        source = np.full((len(one_of_each), len(examples)), -1)
        source[column, place] = rows
        table = traces.take(source, axis=1).reshape(3, len(one_of_each), -1)
        sums = _integrals(table, omega[examples].ravel(), by_bath, green.classical)
        integrals[:, panels.owner[rows[one_of_each]]] += stack(sums, 0)
    current, into_first, into_second, noise, third = integrals.mT
    exchange = np.abs(current)
    # A current is the integral of the conductance over T, so its relative error is at most that one's.
    error = relative_error * exchange
    of_baths = np.array(
        [[current, -current], [error, error], [exchange, exchange], [noise, noise], [third, -third]]
    )
    response = np.array([[into_first], [into_second]])
    return Transport.from_integrals(of_baths, response, temperatures, green.classical)


def _groups_of_like_panels(panels: Panels, occupations_each: int) -> Iterator[tuple[Array, Array, Array]]:
    """Group the distinct panels, so that those of a group belong to few systems.

    Neighbouring systems have mostly the same panels, so the panels are ordered by their mean owner. Those
    that most systems share come last.

    Yields
    ------
    rows : (row,)
        The indices of all panels in the group.
    place : (row,)
        The number of each among the group's distinct panels.
    examples : (distinct panel,)
        The index of one panel of each kind.
    """
    # Panels with the same two ends are of one kind.
    lower, upper = (distinct_values(ends)[1] for ends in (panels.lower, panels.upper))
    examples, kind = distinct_values(lower * len(panels) + upper)
    shared_by = np.bincount(kind)
    mean_owner, is_common = np.bincount(kind, panels.owner) / shared_by, 2 * shared_by > panels.owner.max()
    order = np.lexsort((mean_owner, is_common))
    place = order.argsort()[kind]
    rows, starts = place.argsort(), np.append(0, shared_by[order].cumsum())
    count = min(max(_FEWEST_PANELS, _CACHED_OCCUPATIONS // occupations_each), _MOST_PANELS)
    budget = min(count * occupations_each, _MOST_OCCUPATIONS)
    for some in slices_by_cost(len(order), occupations_each, budget):
        here = rows[starts[some.start] : starts[some.stop]]
        yield here, place[here] - some.start, examples[order[some]]


def _integrals(traces: Array, omega: Array, temperatures: list[Array], classical: bool) -> list[Array]:
    """Sum over the nodes `omega` (node,), given the weighted `traces` (3, system, node).

    The result lists the first bath's current, the response of each bath to the other's temperature, and the
    two cumulants. Each has the axes (system, variant).
    """
    n, other_n = (occupation(omega[None], own[None], classical)[0] for own in temperatures)
    current = np.inner(traces[0] / omega, n - other_n)
    responses = (np.inner(traces[0], thermal_response(source, omega, classical)) for source in (other_n, n))
    return [current, *responses, *two_bath_cumulants(traces, n, other_n, omega, classical, np.inner)]


def _tabulate_traces(green: Green, warm: Array) -> tuple[Panels, Array, Array, Array]:
    """Find panels that serve the `warm` temperatures of the sweep, which are those above 0.

    Returns
    -------
    panels : Panels
        The accepted panels. Unlike all other `Panels`, they are in no order.
    omega : (panel, node)
        Their nodes.
    traces : (3, panel + 1, node)
        The traces of 𝔱, 𝔱² and 𝔱³, times ω² and the weights. A last row of zeros stands in for absent panels.
    relative_error : (point,)
        The largest relative error of the conductance at any trial temperature.
    """
    trials = spanning_temperatures(warm.min(), warm.max())
    errors = np.zeros((green.points, len(trials)))
    kept = []

    def response_at_trials(omega: Array) -> Array:
        n = occupation(omega, trials[None], green.classical)
        return np.asarray(thermal_response(n, omega[:, None], green.classical) * omega[:, None])

    def evaluate(nodes: Nodes) -> Evaluation:
        factor = np.ascontiguousarray(once_for_like_rows(response_at_trials, nodes.omega).swapaxes(0, 1))
        responses = nodes.integrals(factor)

        def keep(accepted: Array) -> None:
            add_by_point(errors, nodes.panels, responses.error.T, accepted)
            traces = nodes.scattering.traces_of_powers()
            traces *= nodes.weights * nodes.omega**2
            kept.append((nodes.panels[accepted], nodes.omega[accepted], traces.compress(accepted, axis=1)))

        return Evaluation(responses.value.T, responses.truncation.T, keep, responses.rounding.T)

    total, neglected = integrate_on_nodes(evaluate, green, trials, len(trials))
    groups, omega, traces = zip(*kept)
    panels = Panels(*map(np.concatenate, zip(*((some.owner, some.lower, some.upper) for some in groups))))
    relative_error = safe_divide(errors, total).max(axis=1) + neglected
    absent = np.zeros((3, 1, omega[0].shape[1]))
    return panels, np.concatenate(omega), np.concatenate([*traces, absent], axis=1), relative_error
