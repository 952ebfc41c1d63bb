"""The adaptive integrator over frequency, which every method that works in frequency uses.

An integral over ω is cut into *panels*, each with the nodes of a Gauss rule. The caller evaluates its
integrands there, and names some positive integrals, the *measures*, by which a panel is to be judged.
A current, for example, may cancel to zero, so it is judged by the conductance. A panel is accepted if

    error ≤ tolerance × max(size, total / shares) + rounding

holds for every measure, and is bisected otherwise. Here `size` is the measure on this panel, `error` is its
estimated error, and `total` is the measure on all panels seen so far. The first term of the maximum accepts a
panel that is accurate in itself, and the second accepts one that is too small to matter. The `rounding` is
the error that no bisection would remove.

All points of a sweep are integrated together, but each has panels of its own. The array `panels.owner` names
the point that each panel belongs to.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from mbo.green.first_panels import Panels
from mbo.numerics.arrays import Array, safe_divide

# A panel that starts at ω = 0 can be halved for ever. This many halvings take it down by 45 decades.
_MOST_ROUNDS = 150
# An integrand that is made of noise doubles its panels in every round. It is given up when a round has this
# many panels for each point, and also this many times the first panels, which may be many in a long chain.
_MOST_PANELS_PER_POINT = 200_000
_MOST_GROWTH = 20
# A panel that is still rough when the work is given up is singular, so that its Legendre series understates
# the error. It is charged this many times its size, which covers a singularity as strong as ω^−0.95.
_ERROR_OF_UNRESOLVED = 20
# The rounding of the nodes shows in the highest Legendre coefficients with up to about this factor.
_ROUNDING_IN_ERROR = 10
# Close to underflow, as in the far tail of a Bose factor, numbers lose their relative accuracy.
_UNDERFLOW = 1e-290
# About this many panels of an integrand with a few peaks come near the error that they are allowed.
DEFAULT_SHARES = 20


@dataclass(frozen=True)
class Evaluation:
    """The caller's integrals on a batch of panels, with their errors.

    Attributes
    ----------
    size : (panel, ...)
        The measures, which are not negative. The trailing axes are the same for every batch.
    error : (panel, ...)
        Their estimated errors: `gauss_error` where only the integral has to be right, or the Legendre tail of
        `Rule.integrate` where the integrand itself has to be, as for Filon's rule.
    keep : callable, optional
        It is called with the mask (panel,) of the accepted panels, if any, and adds these to the sums.
        It is not needed if the measures are themselves the wanted integrals.
    rounding : (panel, ...) or float
        The part of `error` that rounding in the integrand explains. That of the nodes is added here.
    """

    size: Array
    error: Array
    keep: Callable[[Array], None] | None = None
    rounding: Array | float = 0.0


@dataclass(frozen=True)
class Measures:
    """The measures, summed over the accepted panels of each point.

    Attributes
    ----------
    total, error : (point, ...)
        The integrals and their estimated errors.
    converged : (point,)
        It is false where rough panels had to be accepted because the work was given up.
    """

    total: Array
    error: Array
    converged: Array

    @property
    def relative_error(self) -> Array:
        """The largest relative error of any measure, with the shape (point,)."""
        return np.asarray(safe_divide(self.error, self.total).reshape(len(self.total), -1).max(axis=-1))


def integrate(
    evaluate: Callable[[Panels], Evaluation],
    panels: Panels,
    *,
    points: int,
    tolerance: float,
    batch: int | None = None,
    shares: int = DEFAULT_SHARES,
) -> Measures:
    """Bisect panels until each is accepted by the rule in this module's header.

    Parameters
    ----------
    evaluate : callable
        It takes a batch of panels, and returns their `Evaluation`.
    panels : Panels
        The first panels, of which there is at least one. No resonance may hide between their nodes.
    points : int
        The number of points of the sweep, which `panels.owner` counts.
    tolerance : float
        The relative error that is aimed at.
    batch : int, optional
        About how many panels to evaluate at once, which bounds the memory. By default it is a whole round.
    shares : int
        The number of panels between which the error that is allowed to the total is shared.

    Returns
    -------
    Measures
        The integrals of the measures. All other integrals have been handed to `Evaluation.keep`.
    """
    most_panels = max(_MOST_PANELS_PER_POINT * points, _MOST_GROWTH * len(panels))
    measures = None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        gives_up = not rounds_left or len(panels) > most_panels
        # The batches are of equal size, since a last one with few panels would cost almost as much.
        batches = 1 if batch is None else max(1, round(len(panels) / max(1, batch)))
        step = ceil(len(panels) / batches)
        rough = []
        for start in range(0, len(panels), step):
            some_panels = panels if step >= len(panels) else panels[start : start + step]
            evaluation = evaluate(some_panels)
            if measures is None:
                shape = points, *evaluation.size.shape[1:]
                measures = Measures(np.zeros(shape), np.zeros(shape), np.ones(points, bool))
            rough.append(_is_rough(some_panels, evaluation, measures.total, tolerance, shares))
            _keep(some_panels, evaluation, measures, rough[-1], gives_up)
            del evaluation  # The next batch can then use the same memory, which is still in the cache.
        is_rough = np.concatenate(rough)
        if gives_up or not np.count_nonzero(is_rough):
            break
        panels = panels[is_rough].halves()
    assert measures is not None
    return measures


def _keep(
    panels: Panels, evaluation: Evaluation, measures: Measures, is_rough: Array, gives_up: bool
) -> None:
    """Add the panels that are not rough to all sums. If the work is given up, add the rough ones too."""
    accepted, size, error = ~is_rough, evaluation.size, evaluation.error
    if gives_up:
        accepted[:] = True
        error = np.where(_along_panels(is_rough, size), _ERROR_OF_UNRESOLVED * size, error)
        measures.converged[panels.owner[is_rough]] = False
    add_by_point(measures.total, panels, size, accepted)
    add_by_point(measures.error, panels, error, accepted)
    if evaluation.keep is not None and np.count_nonzero(accepted):
        evaluation.keep(accepted)


def node_rounding(panels: Panels, size: Array) -> Array:
    """Return the error of the integrals `size` (panel, ...) that comes from rounding the nodes.

    A node is off by εω, which is a noticeable share of a panel that resolves a narrow resonance.
    """
    return np.asarray(_along_panels(panels.rounding, size) * size)


def _is_rough(panels: Panels, evaluation: Evaluation, so_far: Array, tolerance: float, shares: int) -> Array:
    """Mark the panels that fail the rule in this module's header, and that are wide enough to be halved."""
    size = evaluation.size
    total = so_far[panels.owner] + panels.sum_by_point(size)[panels.points.searchsorted(panels.owner)]
    rounding = evaluation.rounding + _ROUNDING_IN_ERROR * node_rounding(panels, size) + _UNDERFLOW
    fails = evaluation.error > tolerance * np.maximum(size, total / shares) + rounding
    return np.asarray(fails.reshape(len(panels), -1).any(axis=1) & panels.divisible)


def add_by_point(sums: Array, panels: Panels, values: Array, accepted: Array) -> None:
    """Add the `values` (panel, ...) of the `accepted` panels to their owners' `sums` (point, ...)."""
    if np.count_nonzero(accepted) < len(accepted):
        values = np.where(_along_panels(accepted, values), values, 0)
    sums[panels.points] += panels.sum_by_point(values)


def _along_panels(per_panel: Array, like: Array) -> Array:
    return per_panel.reshape(-1, *[1] * (like.ndim - 1))
