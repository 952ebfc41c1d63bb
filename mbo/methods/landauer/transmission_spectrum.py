"""The transmission at given frequencies, and the measurement of its error."""

from typing import NamedTuple

import numpy as np

from mbo.methods.landauer.scattering import SolvedScattering
from mbo.model import Model
from mbo.model.green import Green
from mbo.numerics.arrays import Array, largest, slabs

# A spectrum that is lower than this everywhere is judged on this scale, since rounding alone gives about
# 1e-32 between baths that nothing connects.
_OPAQUE = 1e-10


class Spectra(NamedTuple):
    """The transmission of a batch of models, whose axes come first."""

    transmission: Array  # (..., frequency, bath, bath2)
    eigenchannels: Array  # (..., frequency, channel), from the first bath to all others
    error: Array  # (...)


def transmission(model: Model, omega: Array, channels: int = 0) -> Spectra:
    """Return the transmission 𝒯_αβ = 4 tr[Φ_α G Φ_β G†], its eigenchannels and its error.

    Parameters
    ----------
    model : Model
        A batch of models.
    omega : (frequency)
        The frequencies. 𝒯 is even in ω, and at ω = 0 it is the limit from above.
    channels : int
        How many eigenchannels to return.

    Returns
    -------
    Spectra
        Its error is the larger of two measurements. One is how far the scattering matrix is from unitary,
        at any frequency. The other is how far 𝒯 is from a direct solve, over the largest 𝒯 between two
        baths, at the frequency of that peak and at the least unitary one.
    """
    green, parts = Green.for_transport(model), []
    points, nodes = np.arange(green.points), np.where(omega == 0, green.nearly_zero, np.abs(omega))
    for part in slabs(len(omega), green.points * green.cost_of_a_node, 1 << 18):
        scattering = SolvedScattering(green, points, np.tile(nodes[part], (green.points, 1)))
        table = scattering.all_transmissions()
        eigenchannels = scattering.eigenchannels(channels) if channels else table[..., 0, :0]
        parts.append((table, eigenchannels, scattering.unitarity_error()))
    table, eigenchannels, nonunitarity = (np.concatenate(columns, axis=1) for columns in zip(*parts))

    is_open = (omega != 0) | (green.diffusing[:, None] > 0)  # only a free motion transmits at ω = 0
    is_open = np.broadcast_to(is_open, nonunitarity.shape)
    table[~is_open], eigenchannels[~is_open], nonunitarity[~is_open] = 0, 0, 0

    between_baths = 1 - np.eye(table.shape[-1])
    heights = largest(table * between_baths, 2)
    scale, error = np.maximum(largest(heights), _OPAQUE), largest(nonunitarity)
    for checked in np.unique([heights.argmax(axis=1), nonunitarity.argmax(axis=1)], axis=0):
        direct = SolvedScattering(green, points, nodes[checked, None], by_elimination=True)
        miss = largest((direct.all_transmissions()[:, 0] - table[points, checked]) * between_baths, 2)
        error = np.maximum(error, is_open[points, checked] * miss / scale)
    return Spectra(
        *(values.reshape(model.batch_shape + values.shape[1:]) for values in (table, eigenchannels, error))
    )
