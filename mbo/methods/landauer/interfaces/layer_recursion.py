"""The transmission 𝒯(k, ω) of an interface, by a recursion over its layers.

With A_j = onsite − ω² masses and V_j the hopping to the next layer, the left half crystal is carried across
the middle by

    g_j = (A_j − Σ_j)⁻¹,    Σ_j+1 = V_j† g_j V_j.

On the first layer of the right half, G = (A − Σ − Σ_right)⁻¹. The Green function across the middle is then
X = g_1 V_1 ⋯ g_N V_N G, and with Γ = i(Σ − Σ†),

    𝒯 = tr[Γ_left X Γ_right X†].

The waves that come from the right and are not reflected number tr[Γ G Γ_right G†], where Γ is that of the
last Σ. Unitarity makes this equal to 𝒯. No hopping is inverted, so any may be singular.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbo.model.crystals import half_crystal
from mbo.model.crystals.interface import Interface, PlanarLayer
from mbo.model.crystals.planar_block import PlanarBlock
from mbo.numerics.arrays import CACHED_ELEMENTS, Array, max_abs, safe_divide, slices_by_cost

# Damping moves a transmission by more than this only within about 1e-5 of a band edge.
_LARGEST_DEFECT = 1e-3
# A crystal with fewer modes than this has none, for all but rounding and damping.
_NO_MODES = 1e-6
_CACHED_BLOCKS = 8  # layers mostly share their forces, which are then transformed to k only once

Route = Callable[[Array, Array, Array, Array], Array]
BlockAt = Callable[[PlanarBlock], Array]


class Transmissions(NamedTuple):
    """The transmission of an interface, with its checks, at each of some points (k, ω)."""

    through: Array
    """The transmission 𝒯, with the axis (point,)."""
    modes: Array
    """The number of waves that run towards the interface in each crystal, with the axes (point, side)."""
    defect: Array
    """The amount by which 𝒯 breaks unitarity or exceeds the modes, or these are not whole numbers."""


def transmissions(interface: Interface, k: Array, omega: Array) -> Transmissions:
    """Return the transmission at the reduced wave vectors k (point, 2) and the real frequencies ω (point,).

    A point that fails its checks is solved again from the Bloch waves. If that gives no number either, its 𝒯
    is 0, and its defect is the most that 𝒯 could be.
    """
    count = len(omega)
    through, modes, defect = np.empty(count), np.empty((count, 2)), np.empty(count)
    for batch in slices_by_cost(count, largest_layer(interface) ** 2, CACHED_ELEMENTS // 2):
        through[batch], modes[batch], defect[batch] = _solve(
            interface, k[batch], omega[batch], half_crystal.both_surfaces
        )
    for point in np.flatnonzero(defect > _LARGEST_DEFECT):
        again = _solve(interface, k[[point]], omega[[point]], half_crystal.both_surfaces_by_waves)
        if again.defect[0] < defect[point]:
            through[point], modes[point], defect[point] = (values[0] for values in again)
    return Transmissions(through, modes, defect)


def disagreement_of_routes(interface: Interface, k: Array, omega: Array) -> float:
    """Return the mean relative difference between decimation and the Bloch waves, at some points (k, ω).

    It is that of the self-energies, or that of the transmissions as a share of the modes, whichever is
    larger.
    """
    if len(omega) == 0:
        return 0.0
    block_at = _blocks_at(k)
    routes = half_crystal.both_surfaces, half_crystal.both_surfaces_by_waves
    halves = [
        [_self_energies(layer, block_at, omega, route) for layer in (interface.left, interface.right)]
        for route in routes
    ]
    first, second = (_join(interface, k, omega, *sides) for sides in halves)
    differences = [np.abs(first.through - second.through) / np.maximum(second.modes.min(axis=1), 1)]
    differences += [safe_divide(max_abs(a - b, 2), max_abs(b, 2)) for a, b in zip(*halves)]
    return max(float(np.nan_to_num(difference, nan=1.0).mean()) for difference in differences)


def largest_layer(interface: Interface) -> int:
    """Return the number of coordinates in the largest layer."""
    return max(len(layer.masses) for layer in (interface.left, *interface.middle, interface.right))


def _solve(interface: Interface, k: Array, omega: Array, route: Route) -> Transmissions:
    block_at = _blocks_at(k)
    left, right = (_self_energies(half, block_at, omega, route) for half in (interface.left, interface.right))
    return _join(interface, k, omega, left, right)


def _blocks_at(k: Array) -> BlockAt:
    return lru_cache(_CACHED_BLOCKS)(lambda block: block.at(k))


def _diagonal_block(layer: PlanarLayer, block_at: BlockAt, omega: Array) -> Array:
    """Return A = onsite − ω² masses."""
    block = block_at(layer.onsite).copy()
    np.einsum("...aa->...a", block)[...] -= omega[:, None] ** 2 * layer.masses
    return block


def _self_energies(layer: PlanarLayer, block_at: BlockAt, omega: Array, route: Route) -> Array:
    """Return what a layer of a perfect crystal feels from its left and its right, as (2, point, n, n)."""
    hopping = block_at(layer.hopping)
    rightwards, leftwards = route(block_at(layer.onsite), hopping, layer.masses, omega)
    back = hopping.conj().mT
    return np.stack([back @ leftwards @ hopping, hopping @ rightwards @ back])


def _caroli(left: Array, green: Array, right: Array) -> Array:
    """Return tr[Γ_left G Γ_right G†], given the two self-energies."""
    product = (left - left.conj().mT) @ green @ (right - right.conj().mT)
    return np.asarray(-np.einsum("...ab,...ab", product, green.conj()).real)


@np.errstate(invalid="ignore", over="ignore")
def _join(interface: Interface, k: Array, omega: Array, left: Array, right: Array) -> Transmissions:
    """Return the transmissions, given each crystal's pair of self-energies."""
    from mbo.numerics.inverse_kernel import inverses

    block_at, modes = _blocks_at(k), np.empty((len(omega), 2))
    for side, (half, energies) in enumerate([(interface.left, left), (interface.right, right)]):
        bulk = inverses(_diagonal_block(half, block_at, omega) - energies[0] - energies[1])
        modes[:, side] = _caroli(energies[0], bulk, energies[1])

    # Nothing passes where either crystal has no wave.
    through, unreflected = np.zeros((2, len(omega)))
    is_open = modes.min(axis=1) > _NO_MODES
    through[is_open], unreflected[is_open] = _cross_middle(
        interface, k[is_open], omega[is_open], left[0, is_open], right[1, is_open]
    )
    defect = np.abs(through - unreflected) + np.abs(modes - modes.round()).sum(axis=1)
    defect += np.maximum(through - modes.min(axis=1), 0) + np.maximum(-through, 0)
    # No more waves can pass than a layer has coordinates, so a larger defect, or NaN, says nothing.
    most = min(len(interface.left.masses), len(interface.right.masses))
    is_lost = ~(defect < most)
    through[is_lost], modes[is_lost], defect[is_lost] = 0, 0, most
    return Transmissions(through, modes.round(), defect)


def _cross_middle(interface: Interface, k: Array, omega: Array, left: Array, right: Array) -> list[Array]:
    """Return 𝒯 and the number of waves that are not reflected, given the self-energies of the two halves."""
    from mbo.numerics.inverse_kernel import inverses

    block_at, folded, across = _blocks_at(k), left, np.eye(left.shape[-1])
    for layer in interface.middle:
        hopping = block_at(layer.hopping)
        step = inverses(_diagonal_block(layer, block_at, omega) - folded) @ hopping
        folded, across = hopping.conj().mT @ step, across @ step
    green = inverses(_diagonal_block(interface.right, block_at, omega) - folded - right)
    return [_caroli(left, across @ green, right), _caroli(folded, green, right)]
