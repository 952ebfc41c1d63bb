"""The temperatures of probes, which are baths that settle where they take no net heat.

A probe p gives and takes the heat

    out_p = ∫ dω ω Σ_β 𝒯_pβ n_p,        in_p = ∫ dω ω Σ_β 𝒯_pβ n_β,

where the sums leave out β = p. The transmission 𝒯 is tabulated once. Newton's method then solves
ln out_p = ln in_p for ln T_p, in which even Bose factors far below a gap are nearly linear.
Beside loss channels, 𝒯 is summed with the signs of `ports.py`, and their fixed noise adds a constant to in_p.
A *variant* is one set of temperatures of the other baths.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which.
"""

from dataclasses import replace

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, panels_for_everything
from mbo.green.integrator import Evaluation, integrate
from mbo.methods.landauer.ports import PortScattering
from mbo.methods.landauer.quadrature import Nodes, integrate_on_nodes
from mbo.model import Model
from mbo.model.loss import LossChannel
from mbo.model.statistics import occupation, spanning_temperatures
from mbo.numerics.arrays import Array, max_abs, safe_inverse, slices_by_cost, stack
from mbo.numerics.flat import SharedAxes
from mbo.numerics.panels import gauss, gauss_error

_LARGEST_STEP = 0.5  # in ln T, which keeps Newton's method where its linearisation holds
_MOST_STEPS = 100  # enough to cross twenty decades at the largest step
_CONVERGED = 1e-11  # a step in ln T that is below the error of the quadrature
_SETTLED = 100 * _CONVERGED  # rounding may keep the steps of many probes almost this large
# Beside a bath at T = 0, the table is first resolved down to this share of the hottest bath's temperature.
# If a probe turns out colder, the table is made again, down to the second share of that probe's temperature.
_COLDEST, _BELOW_A_PROBE = 1e-4, 0.1
# Beside loss channels, no bath bounds a probe's temperature. The table is resolved from this share of the
# system's lowest rate to its highest rate over this share, and a probe outside that range does not settle.
_WIDEST = 1e-3
_NUMBERS_AT_ONCE = 1 << 21  # bounds the memory of Newton's method

# Each point has a list of pieces. A piece holds the nodes ω (node,), ω𝒯 times the weights (node, bath, bath2)
# with zeros on its diagonal, and the flows (panel, bath) that loss channels feed into each bath.
_Tables = dict[int, list[tuple[Array, Array, Array]]]


def with_probes_settled(model: Model, probes: Array) -> tuple[Model, Array]:
    """Give each probe the temperature at which its steady current vanishes.

    Parameters
    ----------
    model : Model
        A batch of models. The temperatures that it has for the probes are ignored.
    probes : (bath,)
        It is true for the baths that are probes.

    Returns
    -------
    model : Model
        The same models with the probes' temperatures.
    settled : (...)
        It is false where no solution was found. The probes there have some finite stand-in.
    """
    # The temperature of a loss channel is only a label, and its noise is tabulated apart.
    thermal = [bath.temperature * (not isinstance(bath, LossChannel)) for bath in model.baths]
    fixed = stack([temperature for temperature, is_probe in zip(thermal, probes) if not is_probe])
    axes = SharedAxes.of(model.batch_shape, fixed.shape[:-1])
    fixed = stack([axes.table(column) for column in np.moveaxis(fixed, -1, 0)])  # (point, variant, bath)
    temperatures = np.empty((*fixed.shape[:2], len(probes)))
    temperatures[..., ~probes] = fixed
    temperatures[..., probes] = fixed.max(axis=-1, keepdims=True)
    bounds = np.stack([fixed.min(axis=-1), fixed.max(axis=-1)], axis=-1)
    # In equilibrium this first guess is the solution.
    settled = np.array((np.ptp(fixed, axis=-1) == 0) & (not model.has_loss))
    is_open = ~settled

    def settle(tables: _Tables) -> None:
        for point in range(len(temperatures)):
            omega, flux, fed = map(np.concatenate, zip(*tables.pop(point)))
            variants = np.flatnonzero(is_open[point])
            cost = len(probes) * (len(omega) + len(probes))
            for some in slices_by_cost(len(variants), cost, _NUMBERS_AT_ONCE):
                at = point, variants[some]
                temperatures[at], settled[at] = _newton(
                    omega, flux, fed.sum(axis=0), temperatures[at], bounds[at], probes, model.classical
                )

    if is_open.any():
        green = Green.for_transport(model)
        if model.has_loss:
            quanta = max(bath.occupation.max() for bath in model.baths if isinstance(bath, LossChannel))
            guess = max(fixed.max(), green.span[1] * (1 + quanta))
            temperatures[..., probes], bounds[:] = guess, (_WIDEST * green.span[0], guess / _WIDEST)
            settle(_tabulate_with_loss(green, probes, *bounds[0, 0]))
        else:
            coldest = _least_positive(np.where(fixed > 0, fixed, _COLDEST * bounds[..., 1:]))
            settle(_tabulate_flux(green, coldest, fixed.max()))
            while not model.classical and (least := _least_positive(temperatures[settled])) < coldest:
                coldest = _BELOW_A_PROBE * least
                settle(_tabulate_flux(green, coldest, fixed.max()))
    baths = list(model.baths)
    for probe in np.flatnonzero(probes):
        baths[probe] = replace(baths[probe], temperature=axes.restored(temperatures[..., probe]))
    return replace(model, baths=tuple(baths)), axes.restored(settled)


def _least_positive(temperatures: Array) -> float:
    return float(temperatures[temperatures > 0].min(initial=np.inf))


def _tabulate_flux(green: Green, coldest: float, hottest: float) -> _Tables:
    """Tabulate ω𝒯 on panels that serve every temperature between these two."""
    trials = spanning_temperatures(coldest, hottest)
    trials = trials[:1] if green.classical else trials  # classically the temperature is only a factor
    count = len(green.baths)
    tables: _Tables = {point: [] for point in range(green.points)}

    def evaluate(nodes: Nodes) -> Evaluation:
        def keep(accepted: Array) -> None:
            flux = (nodes.scattering.transmissions * nodes.omega * nodes.weights).transpose(2, 3, 0, 1)
            flux = flux * (1 - np.eye(count))
            for point in nodes.panels.points:
                rows = accepted & (nodes.panels.owner == point)
                tables[point].append(
                    (nodes.omega[rows].ravel(), flux[rows].reshape(-1, count, count), np.zeros((1, count)))
                )

        # Only each bath's sum over the others enters the balance, so single pairs need not be resolved.
        flows = nodes.integrals(nodes.occupations(trials[None])[None, None])
        size, error, rounding = (
            part.sum(axis=1).T for part in (flows.value, flows.truncation, flows.rounding)
        )
        return Evaluation(size, error, keep, rounding)

    integrate_on_nodes(evaluate, green, trials, len(trials))
    return tables


def _tabulate_with_loss(green: Green, probes: Array, coldest: float, hottest: float) -> _Tables:
    """Tabulate the flows of a model with loss channels, for probes between two temperatures."""
    trials, count, rule = spanning_temperatures(coldest, hottest), len(green.baths), gauss(20)
    tables: _Tables = {point: [] for point in range(green.points)}

    def evaluate(panels: Panels) -> Evaluation:
        omega, slope = rule.crowded_nodes(panels.lower, panels.upper, green.band_edges)
        scattering = PortScattering(green, panels.owner, omega)
        quanta = scattering.occupations([np.zeros((green.points, 1))] * count)[:, :, 0]
        measure = omega * slope * (1 - np.eye(count))[..., None, None]
        flux, fed, gross = (
            scattering.signed_transmissions(weights) * measure
            for weights in (1.0, quanta, scattering.signs[:, None, None])
        )
        fed = fed.sum(axis=1)

        def keep(accepted: Array) -> None:
            weighted = (flux * rule.weights).transpose(2, 3, 0, 1)
            for point in panels.points:
                rows = accepted & (panels.owner == point)
                piece = weighted[rows].reshape(-1, count, count), (fed[:, rows] @ rule.weights).T
                tables[point].append((omega[rows].ravel(), *piece))

        n = occupation(omega, trials[None], green.classical)
        flows = gross.sum(axis=1)[probes, :, None] * n + fed[probes, :, None]  # (probe, panel, trial, node)
        sums = flows.swapaxes(0, 1) @ rule.sum_and_tail
        return Evaluation(sums[..., 0], gauss_error(sums), keep)

    batch = _NUMBERS_AT_ONCE // (rule.order * (green.cost_of_a_node + count * len(trials)))
    panels = panels_for_everything(green, coldest, hottest)
    integrate(evaluate, panels, points=green.points, tolerance=green.tolerance, batch=batch)
    return tables


def _newton(
    omega: Array, flux: Array, fed: Array, start: Array, bounds: Array, probes: Array, classical: bool
) -> tuple[Array, Array]:
    """Return the temperatures (variant, bath) that are reached from `start`, and whether each row settled.

    The probes stay within the `bounds` (variant, 2).
    """
    flux = np.ascontiguousarray(flux[:, probes].transpose(2, 0, 1))  # (source, node, probe)
    escape = flux.sum(axis=0).T
    diagonal = np.arange(probes.sum())
    lowest, highest = bounds[:, :1], bounds[:, 1:]
    temperatures = start.copy()
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):  # a probe that nothing reaches has 0/0, and does not settle
            n = occupation(omega[None], temperatures.reshape(1, -1), classical).reshape(*start.shape, -1)
            probe_n = n[:, probes]
            slope = probe_n * ((not classical) + probe_n) * omega / temperatures[:, probes, None]  # ∂n/∂ln T
            heat_in = (n.swapaxes(0, 1) @ flux).sum(axis=0) + fed[probes]
            heat_out = (probe_n * escape).sum(axis=-1)
            jacobian = -(slope.swapaxes(0, 1) @ flux[probes]).transpose(1, 2, 0) / heat_in[..., None]
            jacobian[:, diagonal, diagonal] = (slope * escape).sum(axis=-1) / heat_out
            step = (safe_inverse(np.nan_to_num(jacobian)) @ np.log(heat_in / heat_out)[..., None])[..., 0]
            size = max_abs(step)
            change = np.exp(np.nan_to_num(step / np.maximum(1, size / _LARGEST_STEP)[:, None]))
        temperatures[:, probes] = (temperatures[:, probes] * change).clip(lowest, highest)
        if not (size > _CONVERGED).any():
            break
    return temperatures, size < _SETTLED
