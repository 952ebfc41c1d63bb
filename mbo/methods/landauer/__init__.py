"""Steady transport by Landauer's formula, from the exact self-energies and with no decomposition.

    G = χ̂(−iω),    Φ_α = Im Σ_α                         Eq. (10) and Eq. (33)       green/dressed.py
    𝒯_αβ(ω) = 4 tr[Φ_α G Φ_β G†]                                                    scattering.py
    J_α = Σ_β ∫₀^∞ dω/2π ω 𝒯_αβ (n_α − n_β)                                         quadrature.py

This is what the paper's Eq. (32) becomes for harmonic modes, with the sign of Eq. (25): J_α is the heat that
leaves bath α. The transmission 𝒯_αβ is from bath β into bath α, and need not equal 𝒯_βα. The cumulants of
the heat, which the paper leaves open, come from the same scattering amplitudes.

    landauer_method.py         the method, which picks among the following
    temperature_sweep.py       the same integrals, where many systems meet one sweep of temperatures
    trace_table.py             the transmissions of those systems, arranged for products of matrices
    transmission_spectrum.py   𝒯 at the frequencies that a user asks for
    driven_currents.py         the currents and the power under a periodic drive
    ports.py                   the currents of a model with loss channels

The stages also call these modules directly.

    probes.py                  the temperatures at which probe baths take no heat
    vibration_currents.py      the share of each normal mode in a current
    curves.py                  the spectral current and the conductance, for figures
    interfaces/                the conductance per area between two crystals

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

import numpy as np

from mbo.errors import ModelError
from mbo.green.dressed import Green
from mbo.methods.landauer.ports import PortScattering
from mbo.methods.landauer.quadrature import Transport, integrate_transport
from mbo.methods.landauer.scattering import Scattering
from mbo.methods.landauer.temperature_sweep import is_temperature_sweep, swept_transport
from mbo.methods.landauer.transmission_spectrum import transmission as transmission
from mbo.model import Model
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import Array, max_abs, stack
from mbo.numerics.flat import SharedAxes

# Leads are checked at these shares of their highest frequency. The offset avoids round numbers, where a band
# edge may lie.
_CHECKED_SHARES = (np.arange(8) + 0.382) / 8


def transport(model: Model) -> Transport:
    """Return the steady currents J_α = Σ_β ∫₀^∞ dω/2π ω 𝒯_αβ (n_α − n_β), and what else follows from 𝒯.

    Parameters
    ----------
    model : Model
        A batch of stable models with no loss channel. Along the axes that change only temperatures, 𝒯 is
        computed once.

    Returns
    -------
    Transport
        The currents, their errors, the conductance and the cumulants, with the batch's axes first.
    """
    if model.has_loss:
        raise ModelError("A model with loss channels has no heat transport. Use port_currents.")
    axes = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    green, temperatures = Green.for_transport(model), axes.table(model.temperatures, 1)
    if len(temperatures) > 1 and (temperatures == temperatures[0]).all():
        temperatures = temperatures[:1]  # All points share them, and so can share their Bose factors.
    solve = swept_transport if is_temperature_sweep(green, temperatures) else integrate_transport
    return Transport.from_integrals(solve(green, temperatures), temperatures, model.classical, axes)


def check_leads(model: Model) -> tuple[Array, Array]:
    """Check the self-energies of a model's leads at eight frequencies across their bands.

    Returns
    -------
    self_energy_error : (...)
        The largest relative difference between a lead's Σ and that by decimation, an independent route.
    unitarity_error : (...)
        The largest element of 𝕊†𝕊 − 1, for the scattering matrix 𝕊 between all baths.
    """
    errors_by_lead = []
    for lead in (bath for bath in model.baths if isinstance(bath, Lead)):
        errors = []
        for wire in lead.wires:
            omega = _CHECKED_SHARES * wire.top
            by_decimation = np.array([*map(wire.by_decimation, omega)])
            errors.append(max_abs(wire.self_energy(omega) - by_decimation, 3) / max_abs(by_decimation, 3))
        errors_by_lead.append(np.array(errors)[lead.which])
    green = Green.for_transport(model)
    omega = np.tile(_CHECKED_SHARES * green.band_edges[-1], (green.points, 1))
    scattering = PortScattering if model.has_loss else Scattering
    unitarity_error = max_abs(scattering(green, np.arange(green.points), omega).unitarity_error())
    return max_abs(stack(errors_by_lead)), unitarity_error.reshape(model.batch_shape)
