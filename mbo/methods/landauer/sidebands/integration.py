"""The integral over ω, with panels bisected and sidebands added until both are within the tolerance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mbo.green.first_panels import Panels
from mbo.green.sidebands import MOST_SIDEBANDS, Ladder, Sidebands
from mbo.methods.landauer.sidebands.kernels import Kernels
from mbo.model.statistics import occupation
from mbo.numerics.arrays import EPSILON, Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss, gauss_error

_RULE, _MOST_ROUNDS, _MOST_PANELS = gauss(20), 60, 100_000
Integrand = Callable[[Ladder, Sidebands], Kernels]


@dataclass(frozen=True)
class Integral:
    """The first axis is the variant: one set of temperatures."""

    values: Array
    gross: Array
    errors: Array  # of the gross sums, from the panels and the sidebands
    missed: Array  # of the commutator, by a mode that never relaxes or a resonance that no panel found
    sidebands: int
    value_error: Array  # the largest error of a value over its scale, or 0 if the values have no scales

    @property
    def relative_error(self) -> Array:
        return np.asarray(np.maximum(safe_divide(self.errors, self.gross).max(axis=-1), self.value_error))


def integrate(
    ladder: Ladder,
    integrand: Integrand,
    temperatures: Array,
    tolerance: float,
    cut: float,
    scales_of: Callable[[Array], Array] | None = None,
) -> Integral:
    """Integrate over ω for each set of `temperatures`, which have the axes (variant, bath).

    Panels are judged by the gross sums, of which the last sidebands may hold the share `cut`. A faint
    resonance of a far sideband enters those as the square of its amplitude, but enters a value in which
    sidebands interfere as the amplitude itself. For such values, `scales_of` gives the size against which
    each is measured, and they then judge the panels too.
    """
    panels, rungs = _first_panels(ladder, temperatures), 3
    totals = dict.fromkeys(("values", "tails", "gross", "errors", "commutator"), np.zeros(()))
    for done in range(_MOST_ROUNDS):
        while True:
            found = _on_panels(ladder, integrand, temperatures, panels, rungs)
            scale = totals["gross"] + found["gross"].sum(axis=0)
            share = safe_divide(found["outermost"].sum(axis=0), scale).max()
            if share <= cut or rungs * ladder.step >= MOST_SIDEBANDS:
                break
            needed = rungs * np.log(cut) / np.log(min(share, 0.5))  # if they fall off geometrically
            rungs = min(2 * rungs, int(needed) + 1)
        width = (panels.upper - panels.lower)[:, None, None]
        precision = 3 * EPSILON * panels.upper[:, None, None] / width
        rounding = precision * found["gross"]
        allowed = tolerance * np.maximum(found["gross"], scale / 20) + rounding + 1e-290
        rough = (found["errors"] > allowed).any(axis=(1, 2))
        if scales_of is not None:
            whole = scales_of(totals["values"] + found["values"].sum(axis=0))
            allowed = tolerance * whole + 10 * precision * scales_of(found["values"])
            rough |= (found["tails"] > allowed).any(axis=(1, 2))
        rough &= panels.divisible & (done < _MOST_ROUNDS - 1 and len(panels) < _MOST_PANELS)
        found["errors"] = found["errors"] + found["outermost"] + 10 * rounding
        totals = {name: total + found[name][~rough].sum(axis=0) for name, total in totals.items()}
        if not len(panels := panels[rough].halves()):
            break
    missed = np.full(len(temperatures), abs(totals["commutator"] - 1))
    value_error = np.zeros(len(temperatures))
    if scales_of is not None:
        value_error = safe_divide(totals["tails"], scales_of(totals["values"])).max(axis=-1)
    gross, errors = totals["gross"][:, :-1], totals["errors"][:, :-1]
    return Integral(totals["values"], gross, errors, missed, rungs * ladder.step, value_error)


def _on_panels(
    ladder: Ladder, integrand: Integrand, temperatures: Array, panels: Panels, rungs: int
) -> dict[str, Array]:
    """With the axes (panel, variant, quantity). The commutator is the last of the gross sums."""
    parts, count = [], len(ladder.baths) + 1
    cost = _RULE.order * (
        (2 * rungs + 1) * ladder.step**2 * (ladder.modes + count) ** 2 + count * len(temperatures)
    )
    for own in (panels[part] for part in slices_by_cost(len(panels), cost, 1 << 18)):
        omega, half = _RULE.nodes(own.lower, own.upper), (own.upper - own.lower)[:, None] / 2
        kernels = integrand(ladder, ladder.at(omega.ravel(), rungs))
        factors = np.ones((len(own), len(temperatures), count, _RULE.order))
        n = occupation(omega, temperatures.reshape(1, -1), ladder.classical)
        factors[:, :, :-1] = n.reshape(len(own), *temperatures.shape, -1)
        factors = factors.reshape(len(own), len(temperatures), -1) * half[..., None]
        counted = np.zeros((count, 1, omega.size))
        counted[-1] = kernels.counted
        gross = _summed(factors, np.concatenate([kernels.gross, counted], axis=1), _RULE.sum_and_tail)
        plain = _RULE.weights[:, None]
        outermost = _summed(factors, np.concatenate([kernels.outermost, 0 * counted], axis=1), plain)
        values = _summed(factors, kernels.values, _RULE.sum_and_tail)
        parts.append(
            {
                "values": values[..., 0],
                "tails": np.abs(values[..., 1:]).sum(axis=-1),  # the highest Legendre coefficients
                "gross": gross[..., 0],
                "errors": gauss_error(gross),
                "outermost": outermost[..., 0],
                "commutator": (half * kernels.commutator.reshape(omega.shape)) @ _RULE.weights,
            }
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _summed(factors: Array, kernel: Array, weights: Array) -> Array:
    """From (panel, variant, source × node), (source, quantity, panel × node) and (node, sum)."""
    by_panel = kernel.reshape(*kernel.shape[:2], len(factors), -1).transpose(2, 0, 3, 1)
    columns = (by_panel[..., None] * weights[:, None]).reshape(len(factors), factors.shape[-1], -1)
    return np.asarray((factors @ columns).reshape(*factors.shape[:2], -1, weights.shape[1]))


def _first_panels(ladder: Ladder, temperatures: Array) -> Panels:
    """With ends wherever a near sideband meets a resonance, a kink or ω = 0."""
    resonances, shifts = (
        ladder.resonances,
        ladder.frequency * np.arange(-2 * ladder.step, 2 * ladder.step + 1),
    )
    kinks = np.concatenate([own for bath in ladder.baths for own in (bath.kinks(), bath.band_edges())])
    shifted = np.add.outer(np.concatenate([[0], resonances, kinks[: len(kinks) * (len(kinks) < 20)]]), shifts)
    lowest = 0.7001 * min(temperatures[temperatures > 0].min(initial=np.inf), resonances.min())
    highest = 30 * max(np.abs(shifted).max(), temperatures.max())
    steps = lowest * 3.0001 ** np.arange(np.log(highest / lowest) / np.log(3) + 1)
    marks = [bath.landmarks().ravel() for bath in ladder.baths]
    edges = np.unique(
        np.concatenate([np.abs(shifted).ravel(), kinks, *marks, steps, steps[-1] * 100.0 ** np.arange(1, 6)])
    )
    edges = edges[np.diff(edges, prepend=-1) > 1e-9 * (edges + lowest)]
    return Panels(np.zeros(len(edges) - 1, int), edges[:-1], edges[1:])
