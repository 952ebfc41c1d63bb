"""Integrals over frequency under a periodic drive, with as many sidebands as the tolerance asks for.

Each integrand is a sum over *sources* of noise. Every bath β is one, with the factor n_β(ω), and the last is
the vacuum, with the factor 1. The noise of a loss channel has no thermal factor, so it belongs in that last
source. A *variant* is one set of temperatures, and all variants share the sidebands.

Every integral comes with a check. Let G_k^Q and G_k^P be the responses of the positions and of the momenta,
and Φ the sum of the baths' spectral densities. The commutator [Q, P] = i then requires

    Σ_k ∫₀^∞ dω (2/π) Im tr[G_k^Q Φ(ω) G_k^P†] = n,

for n modes. Weight is missing from this sum if a mode never relaxes, or if no panel has found a resonance.

A *node* is a frequency at which a quadrature samples. Φ = Im Σ is a bath's spectral density.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mbo.green.first_panels import Panels, geometric_ladder
from mbo.green.integrator import Evaluation, integrate, node_rounding
from mbo.green.sidebands import MOST_SIDEBANDS, Ladder, Sidebands
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost
from mbo.numerics.flat import OnePoint, point_by_point
from mbo.numerics.panels import gauss, gauss_error, legendre_tail

_RULE = gauss(20)
_FIRST_RUNGS = 3  # on each side, which is enough to see how fast the sidebands fall off
# Each ω_k is rounded anew, so the error that is reported for rounding is this many times that of the nodes.
_ROUNDING_MARGIN = 30
# The first panels go on to this many times the highest scale. Ten more decades follow, for power-law tails.
_ABOVE_HIGHEST = 30
_FAR_STEPS = 100.0 ** np.arange(1, 6)
_FEW_KINKS = 20  # more kinks are the rows of a table, which are too slight to be followed to each sideband
_SAME_EDGE = 1e-9  # edges that are closer than this share are one frequency that was reached in two ways


# This is a function that gives two arrays at the nodes, without the thermal factors of their sources. The
# *values* (source, quantity, node) are the integrands of the wanted quantities. The *gross* integrands
# (source, measure, sideband, node) are positive and give their scale, which judges panels and sidebands.
Integrands = Callable[[Ladder, Sidebands], tuple[Array, Array]]


@dataclass(frozen=True)
class SidebandIntegrals:
    """The integrals of some `Integrands`."""

    values: Array  # (variant, quantity)
    errors: Array  # of the gross integrals, from the panels and the last sidebands: (variant, measure)
    relative_error: Array  # the largest of any gross integral, or of any value that has a scale: (variant,)
    missed: Array  # the share of the commutator that is missing: (variant,)
    sidebands: int  # how many were used on each side


def solve_each_point(
    model: Model, shape: tuple[int, ...], wanted: Array, solve: Callable[[Ladder, Array], dict[str, Array]]
) -> dict[str, Array]:
    """Solve a batch of driven models one point at a time, since each needs its own number of sidebands.

    Parameters
    ----------
    model : Model
        A batch of models with a periodic drive.
    shape : tuple of int
        The shape of the batch, with the axes along which only temperatures change.
    wanted : (...)
        Where it is false, the drive is left out, so that the batch goes through whatever the drive is there.
    solve : callable
        It takes a point's `Ladder` and its temperatures (variant, bath), and returns arrays (variant, ...).

    Returns
    -------
    dict
        The same arrays, with the batch's axes in place of the variant.
    """

    def at(point: OnePoint) -> dict[str, Array]:
        temperatures = point.variants(model.temperatures, 1)
        variants = (1,) * (len(shape) + 1 - temperatures.ndim) + temperatures.shape[:-1]
        ladder = Ladder(model, point, driven=bool(point.variants(wanted, 0).any()))
        solution = solve(ladder, temperatures.reshape(-1, len(model.baths)))
        return {name: values.reshape(variants + values.shape[1:]) for name, values in solution.items()}

    return point_by_point(model.batch_shape, shape, at)


def integrate_sidebands(
    ladder: Ladder,
    integrands_of: Integrands,
    temperatures: Array,
    last_share: float,
    scales_of: Callable[[Array], Array] | None = None,
) -> SidebandIntegrals:
    """Integrate over 0 < ω < ∞, and add sidebands until the last ones no longer matter.

    Parameters
    ----------
    ladder : Ladder
        The driven model, with the tolerance that the panels aim at.
    integrands_of : Integrands
        It returns the values and the gross integrands at the nodes of some `Sidebands`.
    temperatures : (variant, bath)
        The sets of temperatures.
    last_share : float
        The share of a gross integral that the outermost rungs of sidebands may hold.
    scales_of : callable, optional
        It maps values (..., quantity) to the sizes against which each is measured, and they then judge the
        panels too. This is needed where sidebands interfere. A faint resonance of a far sideband enters such
        a value as its amplitude, but the gross integrals only as the square of that.

    Returns
    -------
    SidebandIntegrals
        The integrals and their errors.
    """
    rungs = _FIRST_RUNGS
    totals: dict[str, Array] = defaultdict(lambda: np.zeros(()))  # the sums over the accepted panels

    def evaluate(panels: Panels) -> Evaluation:
        nonlocal rungs
        while True:
            sums = _on_panels(ladder, integrands_of, temperatures, panels, rungs)
            gross = totals["gross"] + sums["gross"].sum(axis=0)
            share = safe_divide(sums["outermost"].sum(axis=0), gross).max()
            if share <= last_share or rungs * ladder.step >= MOST_SIDEBANDS:
                break
            needed = rungs * np.log(last_share) / np.log(min(share, 0.5))  # if they fall off geometrically
            rungs = min(2 * rungs, int(needed) + 1)

        def keep(accepted: Array) -> None:
            for name in sums:
                totals[name] = totals[name] + sums[name][accepted].sum(axis=0)

        size, error = sums["gross"], sums["gross_error"]
        if scales_of is not None:
            size = np.concatenate([size, scales_of(sums["values"])], axis=-1)
            error = np.concatenate([error, sums["value_error"]], axis=-1)
        return Evaluation(size, error, keep)

    # Each round is one batch, so that the sidebands are judged against the whole integral.
    measures = integrate(evaluate, _first_panels(ladder, temperatures), points=1, tolerance=ladder.tolerance)
    gross_errors, value_errors = np.split(measures.error[0], [totals["gross"].shape[-1]], axis=-1)
    errors = (gross_errors + totals["outermost"] + totals["rounding"])[:, :-1]
    relative_error = safe_divide(errors, totals["gross"][:, :-1]).max(axis=-1)
    if scales_of is not None:
        of_values = safe_divide(value_errors, scales_of(totals["values"])).max(axis=-1)
        relative_error = np.maximum(relative_error, of_values)
    missed = np.full(len(temperatures), abs(totals["commutator"] - 1))
    return SidebandIntegrals(totals["values"], errors, relative_error, missed, rungs * ladder.step)


def _on_panels(
    ladder: Ladder, integrands_of: Integrands, temperatures: Array, panels: Panels, rungs: int
) -> dict[str, Array]:
    """Return each panel's integrals and errors, as (panel, variant, quantity or measure).

    The commutator has only the axis (panel). The integral of its magnitude is added as a last measure, which
    makes the panels resolve even those resonances that no thermal noise reaches.
    """
    pieces, sources = [], len(ladder.baths) + 1
    ladder_size = (2 * rungs + 1) * ladder.step**2 * (ladder.coordinates + sources) ** 2
    cost = _RULE.order * (ladder_size + sources * len(temperatures))
    for some in (panels[rows] for rows in slices_by_cost(len(panels), cost, ELEMENTS_AT_ONCE)):
        omega, half_width = _RULE.nodes(some.lower, some.upper), (some.upper - some.lower)[:, None] / 2
        bands = ladder.at(omega.ravel(), rungs)
        values, by_sideband = integrands_of(ladder, bands)
        commutator = _commutator(ladder, bands)
        factors = np.ones((len(some), len(temperatures), sources, _RULE.order))
        n = occupation(omega, temperatures.reshape(1, -1), ladder.classical)
        factors[:, :, :-1] = n.reshape(len(some), *temperatures.shape, -1)
        factors = factors.reshape(len(some), len(temperatures), -1) * half_width[..., None]

        magnitude = np.zeros((sources, 1, omega.size))
        magnitude[-1] = np.abs(commutator).sum(axis=0)
        gross = np.concatenate([by_sideband.sum(axis=2), magnitude], axis=1)
        outermost = by_sideband[:, :, np.r_[: ladder.step, -ladder.step : 0]].sum(axis=2)
        outermost = np.concatenate([outermost, 0 * magnitude], axis=1)
        values = _summed(factors, values, _RULE.sum_and_tail)
        gross = _summed(factors, gross, _RULE.sum_and_tail)
        pieces.append(
            {
                "values": values[..., 0],
                "value_error": legendre_tail(values),
                "gross": gross[..., 0],
                "gross_error": gauss_error(gross),
                "outermost": _summed(factors, outermost, _RULE.weights[:, None])[..., 0],
                "rounding": _ROUNDING_MARGIN * node_rounding(some, gross[..., 0]),
                "commutator": (half_width * commutator.sum(axis=0).reshape(omega.shape)) @ _RULE.weights,
            }
        )
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _commutator(ladder: Ladder, bands: Sidebands) -> Array:
    """Return the integrand (sideband, node) of this module's sum rule, scaled so that it integrates to 1."""
    total = np.zeros(bands.omega.shape)
    for source in range(len(ladder.baths)):
        green, weighted = ladder.from_bath(bands, source)
        total += (weighted[: ladder.modes] * ladder.momenta(bands, green).conj()).imag.sum(axis=(0, 1))
    return 2 / (np.pi * ladder.modes) * total


def _summed(factors: Array, kernel: Array, weights: Array) -> Array:
    """Sum over the sources and the nodes, which gives the axes (panel, variant, quantity, sum).

    The thermal `factors` have the axes (panel, variant, source × node), the `kernel` has
    (source, quantity, panel × node), and the `weights` have (node, sum).
    """
    by_panel = kernel.reshape(*kernel.shape[:2], len(factors), -1).transpose(2, 0, 3, 1)
    columns = (by_panel[..., None] * weights[:, None]).reshape(len(factors), factors.shape[-1], -1)
    return np.asarray((factors @ columns).reshape(*factors.shape[:2], -1, weights.shape[1]))


def _first_panels(ladder: Ladder, temperatures: Array) -> Panels:
    """Return panels that end wherever a sideband of the nearest two rungs meets a resonance, a kink or 0."""
    kinks = np.concatenate([edges for bath in ladder.baths for edges in (bath.kinks(), bath.band_edges())])
    features = np.concatenate([[0], ladder.resonances, kinks if len(kinks) < _FEW_KINKS else []])
    shifts = ladder.frequency * np.arange(-2 * ladder.step, 2 * ladder.step + 1)
    shifted = np.abs(np.add.outer(features, shifts)).ravel()
    lowest = min(temperatures[temperatures > 0].min(initial=np.inf), ladder.resonances.min())
    highest = _ABOVE_HIGHEST * max(shifted.max(), temperatures.max())
    steps = geometric_ladder(lowest, highest)
    landmarks = [bath.landmarks().ravel() for bath in ladder.baths]
    edges = np.unique(np.concatenate([shifted, kinks, *landmarks, steps, steps[-1] * _FAR_STEPS]))
    edges = edges[np.diff(edges, prepend=-1) > _SAME_EDGE * (edges + steps[0])]
    return Panels(np.zeros(len(edges) - 1, int), edges[:-1], edges[1:])
