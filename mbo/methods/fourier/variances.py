"""The steady variance of the positions along a few directions d, for a mechanical model of any size.

    ⟨(d · Q)²⟩ = Σ_α ∫₀^∞ dω/π (1 + 2n_α) dᵀ G Φ_α G† d

The sum rule Σ_α ∫₀^∞ dω/π 2ω dᵀ G Φ_α G† d = dᵀΩd shows whether the baths reach every normal mode along d.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. The *contacts* are an orthonormal basis of the directions that baths
couple to. A *free motion* is a zero mode, which no spring holds. A model is *mechanical* if
H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's spectral
density.
"""

import numpy as np

from mbo.green.bare import for_rows
from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, panels_for_everything
from mbo.green.integrator import Evaluation, integrate
from mbo.green.narrow_poles import cut_out_narrow_poles
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.methods.fourier.coordinates import squared_norms
from mbo.model import Model
from mbo.model.statistics import occupation
from mbo.numerics import stacks
from mbo.numerics.arrays import Array
from mbo.numerics.flat import select_points
from mbo.numerics.panels import gauss

_RULE = gauss(20)
_TOLERANCE = 1e-8  # This bounds the Legendre tail, so Gauss's rule gives the integral nearly all its digits.
_MISSING_WEIGHT = 1e-5  # A sum rule that misses by more has lost a mode, since the integral is far better.
_FREE_WEIGHT = 1e-14  # A direction with a smaller share in the free motions has it only by rounding.


def variances(model: Model, directions: Array) -> Array:
    """Return the steady variance ⟨(d · Q)²⟩ along each direction d.

    Parameters
    ----------
    model : Model
        A mechanical model, whose batch must include that of its temperatures.
    directions : (..., mode, direction)
        The vectors d, of any length.

    Returns
    -------
    (..., direction)
        The dimensionless variances. One is NaN if it diverges, or if a mode that never relaxes shares in it.
    """
    sum_rule = (model.mechanical_system.frequencies[..., None] * directions**2).sum(axis=-2)
    green = Green(model)
    temperatures = green.batch.flat(model.temperatures, 1)
    projections = green.batch.flat(directions, 2).mT

    def evaluate(panels: Panels) -> Evaluation:
        omega = _RULE.nodes(panels.lower, panels.upper)
        integral, tail = _RULE.integrate(_integrands(green, panels.owner, omega, projections, temperatures))
        half_width = (panels.upper - panels.lower)[:, None, None] / 2
        return Evaluation(integral * half_width, tail * half_width)

    coldest = temperatures[temperatures > 0].min(initial=np.inf)
    panels, _ = cut_out_narrow_poles(panels_for_everything(green, coldest, temperatures.max()))
    cost_of_a_node = green.cost_of_a_node + (green.modes + directions.shape[-1]) * green.contacts
    batch = 2 * ELEMENTS_AT_ONCE // (_RULE.order * cost_of_a_node)
    measures = integrate(evaluate, panels, points=green.points, tolerance=_TOLERANCE, batch=batch, shares=1)
    totals = np.where(measures.converged[:, None, None], measures.total, np.nan)
    variance, weight = np.moveaxis(totals.reshape(*model.batch_shape, 2, -1), -2, 0)

    free_weight = ((model.free.diffusing.mT @ directions) ** 2).sum(axis=-2)
    relaxes = np.abs(weight - sum_rule) <= _MISSING_WEIGHT * sum_rule
    return np.where(relaxes & (free_weight <= _FREE_WEIGHT * sum_rule), variance, np.nan)


def _integrands(green: Green, owner: Array, omega: Array, projections: Array, temperatures: Array) -> Array:
    """Return the integrands of the variance and of the sum rule, with the axes (row, 2, direction, node)."""
    broadenings, from_contacts = green.to_coordinates(owner, omega)
    along = stacks.product(for_rows(projections, owner), from_contacts)
    densities = np.array(  # (bath, direction, row, node)
        [squared_norms(stacks.product(along, bath.factor)) * bath.strength for bath in broadenings]
    )
    n = occupation(omega, select_points(temperatures, owner), green.classical)
    thermal = np.einsum("bdrn,rbn->rdn", densities, 2 * n + (not green.classical))
    return np.stack([thermal, 2 * omega[:, None] * densities.sum(axis=0).swapaxes(0, 1)], axis=1) / np.pi
