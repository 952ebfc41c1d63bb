"""The exact c(t) of a bath, by quadrature of its spectrum, to hold a decomposition against."""

import numpy as np

from mbo.model.spectra.spectrum import Spectrum
from mbo.model.statistics import inverse_thermal_factor
from mbo.numerics.arrays import Array, safe_divide, slices_by_cost
from mbo.numerics.panels import gauss


def correlation_function(
    spectrum: Spectrum, temperature: float, scale: float, times: Array, classical: bool = False
) -> Array:
    """(1/π) ∫₀^∞ s(ω) [coth(ω/2T) cos ωt − i sin ωt] dω for t > 0, where s peaks near `scale`.

    Each panel's Legendre series is integrated against exp(−iωt) exactly, so late times cost no more nodes.
    """
    from scipy.special import spherical_jn

    kinks = spectrum.kinks()
    rule = gauss(16 if len(kinks) < 200 else 6)
    ladder = scale * 2.0 ** np.arange(-90, 45, 0.5 if len(kinks) < 200 else 0.25)
    edges = np.unique(np.concatenate([ladder, spectrum.landmarks().ravel(), kinks]))
    edges = edges[edges > 0]
    omega, half, middle = rule.nodes(edges[:-1], edges[1:]), np.diff(edges) / 2, (edges[:-1] + edges[1:]) / 2
    density = np.nan_to_num(spectrum.spectral_density(omega))
    used = density.any(axis=-1)
    thermal = safe_divide(density, inverse_thermal_factor(omega, np.array(temperature), classical))
    # Far below 1/t, exp(−iωt) is its power series, and the panels enter by their moments in ω.
    orders, low = np.arange(rule.order), edges[1:] * times.max() < 1e-3
    weighted = np.stack([thermal, density])[:, low] * half[low, None] * rule.weights
    moments = np.einsum("fpn,pnk->fk", weighted, (omega[low, :, None] * times.max()) ** np.arange(6))
    total = moments / [1, 1, 2, 6, 24, 120] @ (-1j * times / times.max()) ** np.arange(6)[:, None]
    used &= ~low
    series = (np.stack([thermal, density]) @ rule.to_legendre * (-1j) ** orders * 2 * half[:, None])[:, used]
    for part in slices_by_cost(len(times), series.size, 1 << 20):
        at = times[part, None]
        waves = (
            spherical_jn(orders, (at * half[used])[..., None]) * np.exp(-1j * at * middle[used])[..., None]
        )
        total[:, part] += np.einsum("fpk,tpk->ft", series, waves)
    return np.asarray((total[0].real + 1j * total[1].imag) / np.pi)
