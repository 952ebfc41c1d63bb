"""The transmission 𝒯_αβ = 4 tr[Φ_α G Φ_β G†] at given frequencies, and the measurement of its error.

Users choose round frequencies, which may lie exactly on a normal mode or at ω = 0. So the amplitudes here
come from a solve that is right on a dark mode too, and ω = 0 is taken as a limit.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. A *free motion* is a zero mode, which no spring holds. Φ = Im Σ is a
bath's spectral density.
"""

from typing import NamedTuple

import numpy as np

from mbo.green.dressed import Green
from mbo.methods.landauer.ports import PortScattering
from mbo.methods.landauer.scattering import SolvedScattering
from mbo.model import Model
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, max_abs, slices_by_cost

# A spectrum that is lower than this everywhere is judged on this scale, since rounding alone gives about
# 1e-32 between baths that nothing connects.
_OPAQUE = 1e-10
_OHMIC = 1e-3  # how far √(Φ/ω) may change between two tiny frequencies, and still count as a constant
# With loss, this share of `Green.nearly_zero` stands for ω = 0, where some spectra are 0/0. It is far below
# the width of any resonance.
_AT_ZERO = 1e-30
_NUMBERS_AT_ONCE = 1 << 19  # bounds the memory


class Spectra(NamedTuple):
    """The transmission of a batch of models, whose axes come first."""

    transmission: Array  # (..., frequency, bath, bath2), from `bath2` into `bath`
    eigenchannels: Array  # (..., frequency, channel), from the first bath to all others
    error: Array  # (...)


def transmission(model: Model, omega: Array, channels: int = 0) -> Spectra:
    """Return the transmission 𝒯_αβ = 4 tr[Φ_α G Φ_β G†], its eigenchannels and its error.

    Parameters
    ----------
    model : Model
        A batch of models.
    omega : (frequency)
        The frequencies. 𝒯 is evaluated at |ω|, and at ω = 0 it is the limit from above. With loss
        channels the sign counts, as `PortScattering.transmissions` describes.
    channels : int
        How many eigenchannels to return.

    Returns
    -------
    Spectra
        Its error is the larger of two measurements. One is how far the scattering matrix is from unitary,
        at any frequency. The other is how far 𝒯 is from a direct solve, over the largest 𝒯 between two
        baths, at the frequency of that peak and at the least unitary one. At ω = 0, how far the limit
        is from settled takes the place of the direct solve.
    """
    green, is_zero = Green.for_transport(model), omega == 0
    if model.has_loss:  # no motion is free, so ω = 0 is like any other frequency
        tiny = green.nearly_zero * (1 if len(green.band_edges) else _AT_ZERO)  # a lead's Σ needs more room
        spectra = _at(green, np.where(is_zero, tiny, omega), channels, PortScattering)
        return Spectra(*(values.reshape(model.batch_shape + values.shape[1:]) for values in spectra))
    table = np.zeros((green.points, len(omega), len(model.baths), len(model.baths)))
    eigenchannels, error = np.zeros((green.points, len(omega), channels)), np.zeros(green.points)
    if not is_zero.all():
        table[:, ~is_zero], eigenchannels[:, ~is_zero], error = _at(green, np.abs(omega[~is_zero]), channels)
    if is_zero.any() and green.diffusing.any():  # only a free motion transmits at ω = 0
        table[:, is_zero], eigenchannels[:, is_zero], unsettled = _at_zero(green, channels)
        error = np.maximum(error, unsettled)
    flat = (table, eigenchannels, error)
    return Spectra(*(values.reshape(model.batch_shape + values.shape[1:]) for values in flat))


def _at(
    green: Green, omega: Array, channels: int, scattering: type[SolvedScattering] = SolvedScattering
) -> Spectra:
    """Return the spectra of the flat batch at frequencies other than 0."""
    points = np.arange(green.points)
    pieces = [
        _measured(scattering(green, points, np.tile(omega[some], (green.points, 1))), channels)
        for some in slices_by_cost(len(omega), green.points * green.cost_of_a_node, _NUMBERS_AT_ONCE)
    ]
    table, eigenchannels, nonunitarity = (np.concatenate(columns, axis=1) for columns in zip(*pieces))
    heights = _largest_between_baths(table)
    scale, error = np.maximum(max_abs(heights), _OPAQUE), max_abs(nonunitarity)
    # The direct solve is slow, so it checks only the highest peak and the least unitary frequency.
    checked = np.unique([heights.argmax(axis=1), nonunitarity.argmax(axis=1)], axis=0)  # (1 or 2, point)
    owner, expected = np.tile(points, len(checked)), table[points, checked]
    direct = scattering(green, owner, omega[checked.reshape(-1, 1)], by_elimination=True)
    miss = _largest_between_baths(stacks.to_back(direct.transmissions).reshape(expected.shape) - expected)
    return Spectra(table, eigenchannels, np.maximum(error, miss.max(axis=0) / scale))


def _at_zero(green: Green, channels: int) -> Spectra:
    """Return the limit ω → 0 for the flat batch, with a frequency axis of length 1.

    If the free motions f feel an Ohmic friction, Φ ∝ ω, it outweighs their inertia however weak it is.
    Then G → i f (fᵀΦf)⁻¹ fᵀ, and KᵀGK is i times the projector on the columns of Kᵀf. Other spectra have no
    such closed form, and are evaluated at a tiny frequency. Four times that frequency shows the error.
    """
    omega = np.tile([green.nearly_zero, 4 * green.nearly_zero], (green.points, 1))
    scattering = SolvedScattering(green, np.arange(green.points), omega)
    pushed = stacks.to_back(scattering.channels).mT @ green.diffusing_on_contacts[:, None]
    directions, strengths, _ = np.linalg.svd(pushed, full_matrices=False)
    exists = np.arange(strengths.shape[-1]) < green.diffusing[:, None]  # the other motions pad the batch
    doubles = np.abs(strengths[:, 1] - 2 * strengths[:, 0]) < _OHMIC * strengths[:, 1]
    is_ohmic = (doubles | ~exists).all(axis=-1)  # also true with no free motion, where the projector is 0
    projector = (directions * exists[:, None, None, :]) @ directions.mT
    stacks.to_back(scattering.amplitudes)[is_ohmic] = 1j * projector[is_ohmic]
    table, eigenchannels, nonunitarity = _measured(scattering, channels)
    error = np.maximum(nonunitarity[:, 0], _largest_between_baths(table[:, 1] - table[:, 0]))
    return Spectra(table[:, :1], eigenchannels[:, :1], error)


def _measured(scattering: SolvedScattering, channels: int) -> tuple[Array, Array, Array]:
    """Return 𝒯, its eigenchannels and the error in unitarity, each with the leading axes (row, node)."""
    table = stacks.to_back(scattering.transmissions)
    eigenchannels = scattering.eigenchannels(channels) if channels else table[..., 0, :0]
    return table, eigenchannels, scattering.unitarity_error()


def _largest_between_baths(table: Array) -> Array:
    return max_abs(table * (1 - np.eye(table.shape[-1])), 2)
