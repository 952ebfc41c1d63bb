"""The integrands. Each is a sum over *sources*: every bath, with the factor n_β(ω), and then the vacuum."""

from dataclasses import dataclass

import numpy as np

from mbo.green.sidebands import Ladder, Sidebands
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, diagonal, max_abs, outer, split_axis

_LEAST_VARIANCE = 1e-6  # of the largest. A mode that no bath reaches has only rounding to be measured against


@dataclass(frozen=True)
class Kernels:
    """With the axes (source, quantity, node)."""

    values: Array
    gross: Array  # positive sums, by which panels are judged
    outermost: Array  # the share of the last rungs in those
    commutator: Array  # (node): it integrates to 1, since [Q, P] = i
    counted: Array  # its gross sum


def of_flows(ladder: Ladder, bands: Sidebands) -> Kernels:
    """Each bath's current, and then the power ⟨∂H/∂t⟩."""
    count, omega, vacuum = len(ladder.baths), bands.omega[bands.centre], float(not ladder.classical)
    values = np.zeros((count + 1, count + 1, len(omega)))
    gross, filled = np.zeros((*values.shape[:2], *bands.omega.shape)), np.zeros(())
    for source in range(count):
        green, weighted = _from_bath(ladder, bands, source)
        filled = filled + _kinetic(ladder, green, weighted)
        for target, (bath, density) in enumerate(zip(ladder.baths, bands.densities)):
            arriving = stacks.product(density, weighted[bath.support])
            passed = 2 / np.pi * (arriving * green[bath.support].conj()).real.sum(axis=(0, 1))  # 𝒯ᵏ / 2π
            passed[bands.centre] *= target != source  # a reflection carries no heat
            heating = bands.omega * passed
            pairs = vacuum * heating * (bands.omega < 0)
            values[source, source] += omega * passed.sum(axis=0)
            values[source, target] -= heating.sum(axis=0)
            values[-1, target] -= pairs.sum(axis=0)
            gross[source, source] += omega * np.abs(passed)
            gross[source, target] += heating
            gross[-1, target] += pairs
            gross[source, -1] += np.abs(passed * bands.orders[:, None] * ladder.frequency)
        for order, potential in enumerate(ladder.potentials, 1):  # ½⟨Q V̇ Q⟩
            pulled = np.tensordot(potential, weighted[:, :, :-order], 1)
            overlap = (pulled * green[:, :, order:].conj()).imag.sum(axis=(0, 1, 2))
            values[source, -1] += 2 / np.pi * order * ladder.frequency * overlap
    values[-1, -1], gross[-1, -1] = (vacuum / 2 * own[:-1, -1].sum(axis=0) for own in (values, gross))
    return _summed(ladder, bands, values, gross, filled)


def of_covariance(ladder: Ladder, bands: Sidebands) -> Kernels:
    """The elements of its mean over a period, and then those at the period's start."""
    values, gross, filled = [], [], np.zeros(())
    to_momenta = -1j * bands.omega / ladder.frequencies[:, None, None, None]
    for source in range(len(ladder.baths)):
        green, weighted = _from_bath(ladder, bands, source)
        filled = filled + (kinetic := _kinetic(ladder, green, weighted))
        left, right = (np.concatenate([own, to_momenta * own]) for own in (weighted, green))  # X Φ and X
        mean, start = (
            np.einsum("xckn,yckn->xyn", one, other.conj(), optimize=len(one) > 8).real
            for one, other in (
                (left, right),
                (left.sum(axis=2, keepdims=True), right.sum(axis=2, keepdims=True)),
            )
        )
        values.append(np.concatenate([mean, start]).reshape(-1, mean.shape[-1]))
        gross.append([kinetic, kinetic * bands.omega**2])
    vacuum = float(not ladder.classical)
    with_vacuum = (
        np.array([*own, vacuum / 2 * np.sum(own, axis=0)]) * (2 / np.pi) for own in (values, gross)
    )
    return _summed(ladder, bands, next(with_vacuum), next(with_vacuum), filled)


def covariance_scales(values: Array) -> Array:
    """Return the product of the two standard deviations that belong to each quantity of `of_covariance`.

    The quantities are the last axis, both of their integrals `values` and of the result.
    """
    size = round((values.shape[-1] / 2) ** 0.5)
    variances = np.abs(diagonal(split_axis(values, 2, size, size)))
    deviations = np.sqrt(variances + _LEAST_VARIANCE * max_abs(variances)[..., None])
    return outer(deviations, deviations).reshape(values.shape)


def _from_bath(ladder: Ladder, bands: Sidebands, source: int) -> tuple[Array, Array]:
    """G_k from the bath's sites, and G_k Φ(ω)."""
    green = bands.green[:, ladder.columns[source]]
    return green, stacks.product(green, bands.densities[source][:, :, bands.centre, None])


def _kinetic(ladder: Ladder, green: Array, weighted: Array) -> Array:
    """tr[Ω⁻¹ G_k Φ G_k†], with the axes (sideband, node)."""
    return np.tensordot(1 / ladder.frequencies, (weighted * green.conj()).real.sum(axis=1), 1)


def _summed(ladder: Ladder, bands: Sidebands, values: Array, gross: Array, filled: Array) -> Kernels:
    """`gross` and `filled` still have the axis of the sidebands."""
    outermost = gross[:, :, : ladder.step].sum(axis=2) + gross[:, :, -ladder.step :].sum(axis=2)
    commutator = 2 / (np.pi * ladder.modes) * bands.omega * filled
    return Kernels(
        values, gross.sum(axis=2), outermost, commutator.sum(axis=0), np.abs(commutator).sum(axis=0)
    )
