"""Landauer's integrals between two baths, where many systems meet one long sweep of temperatures.

Panels are judged at a few trial temperatures only, and the traces of the transmission matrix 𝔱 are kept at
their nodes. The thermal factors are then computed once for all systems that share a node, and every integral
is a product of matrices, (system, node) times (node, variant). A *variant* is one pair of temperatures.

A *node* is a frequency at which a quadrature samples. To *spread* the weights of many panels is to move them
onto the nodes of one, as trace_table.py explains. The *responses* are the integrals for the conductance.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.integrator import Evaluation, add_by_point
from mbo.green.switching_sizes import MANY_MODES
from mbo.methods.landauer.quadrature import Integrals, Nodes, integrate_on_nodes, thermal_response
from mbo.methods.landauer.scattering import two_bath_cumulants
from mbo.methods.landauer.trace_table import Block, TraceTable
from mbo.model.statistics import occupation, spanning_temperatures
from mbo.numerics.arrays import Array, safe_divide, stack
from mbo.numerics.flat import once_for_like_rows
from mbo.numerics.panels import gauss

# With fewer variants or systems than these, finding the distinct panels costs more than sharing them saves.
_FEWEST_VARIANTS = 4
_FEWEST_SYSTEMS = 4
# Spreading the weights of a range pays from this many variants on, and this many panels for each system.
_VARIANTS_TO_SPREAD, _PANELS_TO_SPREAD = 40, 3
# So many nodes interpolate a Bose factor to rounding across this factor in ω, which is a step of the ladder.
_SPREAD_ORDER, _SPREAD_RATIO = 48, 4.1
_SHARE_OF_TOLERANCE = 0.1  # The interpolation on one range may use this much, which leaves most to the rest.
# What leaves one bath enters the other, which changes the sign of the current and of the third cumulant. The
# rows are those of `Integrals.by_bath`, and the columns are the two baths.
_SIGNS = np.array([[1.0, -1.0], [1.0, 1.0], [1.0, 1.0], [1.0, 1.0], [1.0, -1.0]])
_OF_THE_HEAT, _RESPONSES = slice(3), slice(3, None)  # the two groups of rows in `_Sums.integrals`


def is_temperature_sweep(green: Green, temperatures: Array) -> bool:
    """Tell whether `swept_transport` applies and pays, at the temperatures (point or 1, variant, bath)."""
    points, variants, baths = temperatures.shape
    has_many_small_systems = green.points >= _FEWEST_SYSTEMS and green.modes < MANY_MODES
    is_one_long_sweep = points == 1 and variants >= _FEWEST_VARIANTS
    return baths == 2 and has_many_small_systems and is_one_long_sweep and bool(temperatures.any())


def swept_transport(green: Green, temperatures: Array) -> Integrals:
    """Return Landauer's integrals at the temperatures (1, variant, 2)."""
    table, relative_error = _tabulate_traces(green, temperatures[temperatures > 0])
    sums = _Sums(green, temperatures[0])
    ranges = table.shared_ranges(green.points, _SPREAD_RATIO) if sums.variants >= _VARIANTS_TO_SPREAD else []
    crowded = [rows for rows in ranges if len(rows) >= _PANELS_TO_SPREAD * green.points]
    is_other = np.ones(len(table.panels), bool)
    for rows in crowded:
        is_other[rows] = False
    # The other panels come first, since each range is judged against what has been summed before it.
    sums.add(table, is_other.nonzero()[0])
    for rows in crowded:
        sums.add_by_spreading(table, rows)
    current, noise, third = sums.integrals[_OF_THE_HEAT]
    exchange = np.abs(current)
    # A current is the integral of the conductance over T, so its relative error is at most that one's.
    error = (relative_error[:, None] + sums.relative_error) * exchange
    of_first_bath = np.array([current, error, exchange, noise, third])
    of_both = of_first_bath[:, None] * _SIGNS[..., None, None]
    return Integrals(of_both.mT, sums.integrals[_RESPONSES, None].mT)


class _Sums:
    """The sums over the nodes of a `TraceTable`, at the temperatures (variant, 2).

    Attributes
    ----------
    integrals : (5, system, variant)
        The first bath's current and its two cumulants, and then the response of each bath to the other's
        temperature.
    relative_error : (system, variant)
        A bound on the relative error that spreading has added to the responses.
    """

    def __init__(self, green: Green, temperatures: Array) -> None:
        self._green, self._temperatures, self.variants = green, temperatures, len(temperatures)
        # A bath that is not swept needs its occupation only once.
        self._by_bath = [column[:1] if (column == column[0]).all() else column for column in temperatures.T]
        self.integrals = np.zeros((5, green.points, self.variants))
        self.relative_error = np.zeros((green.points, self.variants))

    def add(self, table: TraceTable, rows: Array) -> None:
        """Add the panels `rows`, each on its own nodes."""
        for block in table.blocks(rows, self.variants):
            for total, integral in zip(self.integrals, self._of_block(block)[0]):
                total[block.systems] += integral

    def add_by_spreading(self, table: TraceTable, rows: Array) -> None:
        """Add the panels `rows` on one set of nodes, for the variants at which that is accurate enough.

        An interpolated factor is off by about its Legendre tail, wherever the weights lie. That is too much
        if the factor has fallen by many decades before the transmission sets in, as it may below a band.
        """
        rule = gauss(_SPREAD_ORDER)
        block = table.spread(rows, rule, self._green.points)
        of_block, factors = self._of_block(block)
        integrals, tails = stack(of_block, 0), stack([rule.integrate(factor)[1] for factor in factors], 0)
        # Spreading keeps the sum of the weights of tr 𝔱, which were all positive.
        errors = block.traces[0].sum(axis=1)[:, None] * tails[:, None]
        responses = self.integrals[_RESPONSES] + integrals[_RESPONSES]
        relative_error = safe_divide(errors, np.abs(responses)).max(axis=0)
        is_too_rough = (relative_error > _SHARE_OF_TOLERANCE * self._green.tolerance).any(axis=0)
        if is_too_rough.any():
            direct = _Sums(self._green, self._temperatures[is_too_rough])
            direct.add(table, rows)
            integrals[..., is_too_rough], relative_error[:, is_too_rough] = direct.integrals, 0
        self.integrals += integrals
        self.relative_error += relative_error

    def _of_block(self, block: Block) -> tuple[list[Array], list[Array]]:
        """Return the five `integrals` on one block, and the factors (variant, node) of the two responses."""
        (_, omega, traces), classical = block, self._green.classical
        n, other_n = (occupation(omega[None], column[None], classical)[0] for column in self._by_bath)
        factors = [thermal_response(source, omega, classical) for source in (other_n, n)]
        current = np.inner(traces[0] / omega, n - other_n)
        cumulants = two_bath_cumulants(traces, n, other_n, omega, classical, np.inner)
        return [current, *cumulants, *(np.inner(traces[0], factor) for factor in factors)], factors


def _tabulate_traces(green: Green, warm: Array) -> tuple[TraceTable, Array]:
    """Find panels that serve the `warm` temperatures of the sweep, which are those above 0.

    The second result (point,) is the largest relative error of the conductance at any trial temperature.
    """
    trials = spanning_temperatures(warm.min(), warm.max())
    errors = np.zeros((green.points, len(trials)))
    kept = []

    def factor_at_trials(omega: Array) -> Array:
        n = occupation(omega, trials[None], green.classical)
        return np.asarray(thermal_response(n, omega[:, None], green.classical) * omega[:, None])

    def evaluate(nodes: Nodes) -> Evaluation:
        factor = once_for_like_rows(factor_at_trials, nodes.omega)
        responses = nodes.integrals(np.ascontiguousarray(factor.swapaxes(0, 1)))

        def keep(accepted: Array) -> None:
            add_by_point(errors, nodes.panels, responses.error.T, accepted)
            traces = nodes.scattering.traces_of_powers()
            traces *= nodes.weights * nodes.omega**2
            kept.append((nodes.panels[accepted], nodes.omega[accepted], traces.compress(accepted, axis=1)))

        return Evaluation(responses.value.T, responses.truncation.T, keep, responses.rounding.T)

    total, neglected = integrate_on_nodes(evaluate, green, trials, len(trials))
    return TraceTable.joined(kept), safe_divide(errors, total).max(axis=1) + neglected
