"""Steady transport from the exact self-energies, with no decomposition.

    G = χ̂(−iω),    Φ_α = Im Σ_α                                     Eq. (10), Eq. (33)       model/green.py
    𝒯_αβ(ω) = 4 tr[Φ_α G Φ_β G†]                                                          scattering.py
    J_α = Σ_β ∫₀^∞ dω/2π ω 𝒯_αβ (n_α − n_β)                                               quadrature.py

This is what the paper's Eq. (32) becomes for harmonic modes, with the sign of Eq. (25).
The cumulants of the heat, which the paper leaves open, come from the same scattering amplitudes.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.methods.landauer.quadrature import Quadrature, Transport
from mbo.methods.landauer.scattering import Scattering
from mbo.methods.landauer.temperature_sweep import suits, swept_transport
from mbo.methods.landauer.transmission_spectrum import transmission as transmission
from mbo.model import Model
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import Array, max_abs, stack
from mbo.numerics.flat import SharedAxes


def transport(model: Model) -> Transport:
    # Along the axes that change only temperatures, 𝒯 is computed once.
    axes = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    green, tables = Green.for_transport(model), [axes.table(bath.temperature) for bath in model.baths]
    found = swept_transport(green, tables) if suits(green, tables) else Quadrature(green, tables).run()
    return Transport(*map(axes.restored, vars(found).values()))


def check_leads(model: Model) -> tuple[Array, Array]:
    """At eight frequencies: how far Σ is from that by decimation, and how far 𝕊 is from unitary."""
    green, shares = Green.for_transport(model), (np.arange(8) + 0.382) / 8
    misses = []
    for lead in (bath for bath in model.baths if isinstance(bath, Lead)):
        errors = [
            max_abs(
                wire.self_energy(omega := shares * wire.top)
                - (other := np.array([*map(wire.by_decimation, omega)])),
                3,
            )
            / max_abs(other, 3)
            for wire in lead.wires
        ]
        misses.append(np.array(errors)[lead.which])
    at = np.tile(shares * green.band_edges[-1], (green.points, 1))
    unitarity = max_abs(Scattering(green, np.arange(green.points), at).unitarity_error())
    return max_abs(stack(misses)), unitarity.reshape(model.batch_shape)
