"""How far a steady current from a decomposition can be trusted. Both bounds are absolute."""

import numpy as np

from mbo.baths.exponentials import Decomposition
from mbo.numerics.arrays import Array, largest, ratio, stack
from mbo.solvers.network import Network

CLOSURE = 1e-7  # the largest residual that DIF may leave
_ROUNDING = 1e-12


def current_bounds(
    network: Network, site_frequencies: Array, temperatures: list[Array], baths: list[Decomposition]
) -> tuple[Array, Array]:
    """The floor, and what the fits of the spectra may add to it.

    A net current is the difference of gross flows of the size Φ Ω (n + ½) in and out of each bath. Rounding
    and any breach of detailed balance act on all of that, zero-point motion included. A fitted spectrum keeps
    detailed balance, so its error acts only on the difference in n.
    """
    hottest, coldest = stack(temperatures).max(axis=-1), stack(temperatures).min(axis=-1)
    floor, fit = np.zeros(()), np.zeros(())
    for coupling, bath in zip(network.couplings, baths):
        shares = ((network.channels @ coupling) * network.channels).sum(axis=-1) * network.frequencies
        load = shares.sum(axis=-1)
        per_quantum = ratio(load, (shares * site_frequencies).sum(axis=-1))
        hot, cold = hottest * per_quantum, coldest * per_quantum
        # Many terms, or very fast ones, make the equations stiff and the rounding larger.
        terms = np.count_nonzero(bath.response.amplitudes, axis=-1)
        rounding = _ROUNDING * (0.8 + terms / 10 + largest(bath.response.rates) * per_quantum / 30)
        floor = floor + load * (0.5 + hot) * (rounding * bath.peak + 2 * bath.noise_error)
        fit = fit + load * (hot**2 / (1 + hot) - cold**2 / (1 + cold)) * 2 * bath.response_error
    return floor, fit
