"""The exact correlation function of a bath, by quadrature, against which a decomposition can be held.

    c(t) = (1/π) ∫₀^∞ s(ω) [coth(ω/2T) cos ωt − i sin ωt] dω

Filon's rule takes the oscillation exactly, so late times cost no more nodes than early ones.
"""

import numpy as np

from mbo.green.switching_sizes import MANY_KINKS
from mbo.model.spectra.spectrum import Spectrum
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, safe_divide
from mbo.numerics.panels import gauss

# The panels span these powers of 2 around the peak. A sub-ohmic bath has weight far below its peak, and a
# Drude tail far above.
_LOWEST_OCTAVE, _HIGHEST_OCTAVE = -90, 45


def correlation_function(
    spectrum: Spectrum, temperature: float, scale: float, times: Array, classical: bool = False
) -> Array:
    """Return the correlation function c(t) of a bath, per unit coupling.

    Parameters
    ----------
    spectrum : Spectrum
        The spectral density s(ω), without a batch.
    temperature : float
        The bath's temperature T, as an energy.
    scale : float
        A frequency near the peak of s(ω).
    times : (time,)
        The times t > 0.
    classical : bool
        Whether 2T/ω takes the place of coth(ω/2T).

    Returns
    -------
    (time,)
        The complex c(t), which is an energy.
    """
    kinks = spectrum.kinks()
    order, octaves_per_panel = (16, 0.5) if len(kinks) < MANY_KINKS else (6, 0.25)
    ladder = scale * 2.0 ** np.arange(_LOWEST_OCTAVE, _HIGHEST_OCTAVE, octaves_per_panel)
    edges = np.unique(np.concatenate([ladder, spectrum.landmarks().ravel(), kinks]))
    edges = edges[edges > 0]
    rule, lower, upper = gauss(order), edges[:-1], edges[1:]
    omega = rule.nodes(lower, upper)
    density = np.nan_to_num(spectrum.spectral_density(omega))
    thermal = safe_divide(density, inverse_thermal_factor(omega, np.array(temperature), classical))
    used = density.any(axis=-1)
    integrands = np.stack([thermal, density])[:, used]
    noise, response = rule.fourier_integral(integrands, lower[used], upper[used], times)
    return np.asarray((noise.real - 1j * response.imag) / np.pi)
