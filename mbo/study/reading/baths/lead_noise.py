"""Forgives a wire the small imaginary frequencies that numerical noise leaves, as a molecule is forgiven.

The sum rule frees the translations, but a relaxed wire also twists and bends at almost no cost, and noise can
make that cost negative. There are two remedies, and both leave the translations free:

- A lead that buckles is put under tension, by a spring between the centres of neighbouring layers.
- What is still unstable, such as a twist, is braced by an isotropic spring beside each existing coupling, in
  the system and in the leads alike.

Each is twice as strong as it must be, which turns a negative stiffness into about its absolute value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mbo.model.leads.wire import Wire
from mbo.numerics.arrays import Array, outer, safe_divide, symmetric
from mbo.study.baths.sum_rule import ROUNDING
from mbo.study.systems.molecule import NOISE

# The range of the added springs, over the largest force constant. A wire that needs more is at no minimum.
_WEAKEST, _STRONGEST = 1e-9, 0.05
_LOWEST_FREQUENCY = NOISE / 1000  # In cm⁻¹. No warning names an imaginary frequency as small as this.
_BISECTIONS = 9  # They find a spring, or the frequency, to a few percent.


@dataclass(frozen=True)
class Junction:
    """The force constants of a system and its leads, in amu × (cm⁻¹)², with the masses of their modes."""

    masses: Array
    stiffness: Array
    leads: list[tuple[Array, Array, Array, Array]]  # The masses, onsite, hopping and contact of each.
    directions: int  # The number of modes of one atom.

    def is_stable(self, allowed: float = 0.0) -> bool:
        """Return whether no motion of the whole has an imaginary frequency above `allowed`, in cm⁻¹."""
        relaxed, margin = symmetric(self.stiffness) + allowed**2 * np.diag(self.masses), 0.0
        sizes = np.abs(relaxed.diagonal())
        for masses, onsite, hopping, contact in self.leads:
            sites = np.flatnonzero(contact.any(axis=1))
            wire = Wire.of(masses, onsite + allowed**2 * np.diag(masses), hopping, contact[sites])
            if wire.bands.min() < -ROUNDING:
                return False
            relaxed[np.ix_(sites, sites)] -= wire.softening
            margin = max(margin, wire.softening_precision)
        scale = safe_divide(1.0, np.sqrt(sizes), 1.0)
        return bool(np.linalg.eigvalsh(relaxed * outer(scale, scale))[0] > -margin)

    def buckles(self) -> bool:
        """Return whether a lead has a wave that is imaginary, and more so than any at k = 0."""
        for masses, onsite, hopping, _ in self.leads:
            bands = Wire.of(masses, onsite, hopping, hopping).bands
            if bands.min() < min(bands[0, 0], 0) - ROUNDING:
                return True
        return False

    def under_tension(self, strength: float) -> "Junction":
        """Return the junction with a spring between the centres of the neighbouring layers of each lead."""
        stiffness, leads = self.stiffness, []
        for masses, onsite, hopping, contact in self.leads:
            touched = np.asarray(self._sizes(contact).any(axis=1), float)
            layer = np.ones(len(onsite) // self.directions)
            end, centre = (
                np.kron(atoms[:, None] / atoms.sum(), np.eye(self.directions)) for atoms in (touched, layer)
            )
            spring = strength * np.abs(onsite).max() * len(layer)
            bond = spring * centre @ centre.T
            leads.append((masses, onsite + 2 * bond, hopping - bond, contact - spring * end @ centre.T))
            stiffness = stiffness + spring * end @ end.T
        return replace(self, stiffness=stiffness, leads=leads)

    def braced(self, strength: float) -> "Junction":
        """Return the junction with a spring beside each coupling, of at most twice that coupling's size."""

        def springs(matrix: Array) -> Array:
            return np.asarray(np.minimum(strength * np.abs(self.stiffness).max(), 2 * self._sizes(matrix)))

        unit, leads, within = np.eye(self.directions), [], springs(self.stiffness)
        load = within.sum(axis=1)
        for masses, onsite, hopping, contact in self.leads:
            inside, onwards, attached = map(springs, (onsite, hopping, contact))
            # The first layer has the onsite of all others, so the contact must pull like a layer before it.
            attached = np.where(attached.any(axis=0), attached, attached.any(axis=1, keepdims=True))
            attached = attached * onwards.sum(axis=0) / attached.sum(axis=0)
            layer_load = inside.sum(axis=1) + onwards.sum(axis=0) + onwards.sum(axis=1)
            onsite = onsite + np.kron(np.diag(layer_load) - inside, unit)
            hopping, contact = hopping - np.kron(onwards, unit), contact - np.kron(attached, unit)
            leads.append((masses, onsite, hopping, contact))
            load = load + attached.sum(axis=1)
        return replace(self, stiffness=self.stiffness + np.kron(np.diag(load) - within, unit), leads=leads)

    def _sizes(self, matrix: Array) -> Array:
        """Return the largest element of each block between two atoms."""
        blocks = matrix.reshape(len(matrix) // self.directions, self.directions, -1, self.directions)
        return np.asarray(np.abs(blocks).max(axis=(1, 3)))


def without_noise(junction: Junction) -> tuple[Junction, float] | None:
    """Return a stable junction, and the imaginary frequency in cm⁻¹ that was made real.

    Return None if the junction is stable as it is, or if it is too unstable for noise to be the cause.
    """
    if junction.is_stable() or not junction.is_stable(NOISE):
        return None
    mended = junction
    if junction.buckles() and not junction.under_tension(_STRONGEST).buckles():
        tension = _least(lambda strength: not junction.under_tension(strength).buckles())
        mended = junction.under_tension(2 * tension)
    if not mended.is_stable():
        if not mended.braced(_STRONGEST).is_stable():
            return None
        mended = mended.braced(2 * _least(lambda strength: mended.braced(strength).is_stable()))
    return mended, _least(junction.is_stable, _LOWEST_FREQUENCY, NOISE)


def _least(suffices: Callable[[float], bool], low: float = _WEAKEST, high: float = _STRONGEST) -> float:
    """Return about the least value that suffices, by bisecting its logarithm. `high` must suffice."""
    for _ in range(_BISECTIONS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
