"""The integrals between two baths, where many systems meet one long sweep of temperatures.

Panels are judged at a few temperatures. Bisection gives different systems mostly the same panels, so the
thermal factors are computed once for each, and every sum is one product of matrices.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.methods.landauer.quadrature import Nodes, Pair, Quadrature, Transport, thermal_response
from mbo.methods.landauer.scattering import traces_of_powers
from mbo.model.statistics import occupation
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost


def suits(green: Green, temperatures: list[Array]) -> bool:
    is_shared = all((table == table[0]).all() for table in temperatures)
    is_long = max(table.shape[1] for table in temperatures) >= 24
    is_warm = any(table.any() for table in temperatures)
    return (
        len(temperatures) == 2
        and is_warm
        and is_shared
        and is_long
        and green.points >= 4
        and green.modes < 64
    )


def swept_transport(green: Green, temperatures: list[Array]) -> Transport:
    result = Quadrature(green, temperatures)
    sums, quantum, traces = result.sums, float(not green.classical), _Traces(green, temperatures)
    panels, omega, columns = traces.kept()
    for points in slices_by_cost(green.points, 1, 128):
        own = slice(*np.searchsorted(panels.owner, [points.start, points.stop]))
        _, first, place = np.unique(
            panels.lower[own] + 1j * panels.upper[own], return_index=True, return_inverse=True
        )
        for part in slices_by_cost(len(first), omega.shape[1] * sums.noise.shape[1], 1 << 19):
            nodes, here = omega[own][first[part]].ravel(), (place >= part.start) & (place < part.stop)
            table = np.zeros((3, points.stop - points.start, part.stop - part.start, omega.shape[1]))
            table[:, panels.owner[own][here] - points.start, place[here] - part.start] = columns[:, own][
                :, here
            ]
            once, twice, thrice = table.reshape(3, table.shape[1], -1) * nodes
            n, other = (occupation(nodes[None], bath[:1], green.classical)[0].T for bath in temperatures)
            bias, activity = n - other, n * (quantum + 2 * other) + quantum * other  # (node, variant)
            current, second = once @ bias, (once * nodes) @ activity + (twice * nodes) @ bias**2
            third = (quantum * once * nodes**2) @ bias + (3 * twice * nodes**2) @ (activity * bias)
            third += (2 * thrice * nodes**2) @ (bias * bias * bias)
            sums.currents[points] += current[..., None] * [1, -1]
            sums.exchange[points] += np.abs(current)[..., None]
            for row, column, occupied in ((0, 1, other), (1, 0, n)):
                response = thermal_response(occupied, nodes[:, None], green.classical)
                sums.response[points, :, row, column] += (once * nodes) @ response
            sums.noise[points] += second[..., None]
            sums.third_cumulant[points] += third[..., None] * [1, -1]
    # A current is the integral of the conductance over T, so its relative error is at most that one's.
    worst = safe_divide(traces.sums.error[..., 0], traces.sums.response[..., 1, 0]).max(axis=1)
    sums.error[...] = worst[:, None, None] * sums.exchange
    return result.transport()


class _Traces(Quadrature):
    """Keeps tr 𝔱, tr 𝔱² and tr 𝔱³ at the nodes, each times the weights."""

    def __init__(self, green: Green, temperatures: list[Array]) -> None:
        warm = np.concatenate([table[0][table[0] > 0] for table in temperatures])
        trials = np.geomspace(warm.min(), warm.max(), 2 + int(np.log(warm.max() / warm.min())))
        super().__init__(green, [np.tile(trials, (green.points, 1)), np.zeros((green.points, 1))])
        self.parts: list[tuple[Array, ...]] = []
        self.run()

    def kept(self) -> tuple[Panels, Array, Array]:
        owner, lower, upper, omega, columns = map(np.concatenate, zip(*self.parts))
        order = np.argsort(owner, kind="stable")
        return Panels(owner, lower, upper)[order], omega[order], columns[order].swapaxes(0, 1)

    def _add(self, panels: Panels, last: bool) -> Array:
        nodes = Nodes(self.green, self.rule, panels, self.temperatures)
        traces = traces_of_powers(nodes.scattering.matrix(0, 1))
        pair, so_far = Pair(nodes, 0, 1, traces[0]), self.sums.response[..., 1, 0]
        estimates = pair.response(0)
        rough = self.are_rough(panels, estimates, so_far) & panels.divisible & (not last)
        error = pair.error(estimates, nodes.variances[0], 2)
        for whole, part in ((so_far, estimates[0]), (self.sums.error[..., 0], error)):
            whole[panels.points] += panels.sum_by_point(part * ~rough[:, None])
        columns = np.stack(traces, axis=1) * nodes.weights[:, None]
        self.parts.append(
            tuple(own[~rough] for own in (panels.owner, panels.lower, panels.upper, nodes.omega, columns))
        )
        return np.asarray(rough)
