"""A protocol: a sequence of strokes, each of which changes the Hamiltonian gradually or at once.

The Hamiltonian is H = ½ xᵀ[M + δM(t)]x − f(t) · x + Σ_α λ_α(t) xᵀC_αF_α + Σ_α h_α. The *switch* λ_α is a
factor on the coupling of bath α, so its spectral density, its counter-term and a loss rate go as λ_α².
Together δM, f and λ are the *controls*.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mbo.errors import ModelError
from mbo.model.bath import Rearrangement
from mbo.model.drive import TimeDependence
from mbo.model.validation import require_real, require_real_symmetric, require_shape
from mbo.numerics.arrays import Array

ENDS = np.array([0.0, 1.0])  # the elapsed shares at which a stroke begins and ends
# A time within this share of a stroke's end counts as that end, since a sum of durations is rounded.
SAME_TIME = 1e-14
SURVEY = np.linspace(0, 1, 257)  # A stroke is sampled at these shares, for pulses that steps might miss.
LEAST_PULSE = 1e-3  # A pulse between those samples may be missed if it is below this share of the range.


class Controls(NamedTuple):
    """The quantities that a protocol sets, at some nodes in time.

    Attributes
    ----------
    change : (..., node, 2n, 2n)
        The change δM against the system's Hamiltonian at t = 0, without counter-terms. It is an energy.
    force : (..., node, 2n)
        The force f, an energy.
    switches : (..., node, bath)
        The factor λ on each bath's coupling.
    """

    change: Array
    force: Array
    switches: Array

    def rearranged(self, change: Rearrangement) -> "Controls":
        """Return the same controls with `change` applied to their batch axes."""
        return Controls(change(self.change, 3), change(self.force, 2), change(self.switches, 2))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return np.broadcast_shapes(self.change.shape[:-3], self.force.shape[:-2], self.switches.shape[:-2])


@dataclass(frozen=True, eq=False)
class Protocol(TimeDependence):
    """Strokes that follow each other from t = 0. After the last, they repeat or the model stays as it is.

    Attributes
    ----------
    durations : (..., stroke)
        The length of each stroke, in inverse energy. It is 0 for a sudden change.
    controls
        Given the index of a stroke and its elapsed shares s (node) in [0, 1], this returns the `Controls`.
        Each stroke starts where the one before it ends. A sudden change has its old values at s = 0, and
        its new ones at s = 1.
    repeats
        Whether the strokes form a cycle.
    pulses
        Given the index of a stroke, this returns some shares within each pulse of the controls that is too
        narrow to show at the shares of `SURVEY`.
    """

    durations: Array
    controls: Callable[[int, Array], Controls]
    repeats: bool = False
    pulses: Callable[[int], Array] = lambda stroke: np.empty(0)

    def check(self, modes: int) -> None:
        """Raise a ModelError unless the durations are valid and the controls fit so many modes."""
        require_real("The protocol's array of durations", self.durations)
        if not self.durations.ndim or not self.strokes or (self.durations < 0).any():
            raise ModelError("A protocol needs one stroke or more, each with a duration of 0 or more.")
        if self.repeats and (self.length == 0).any():
            raise ModelError("The cycle has no length. Give one of its strokes a duration above 0.")
        for controls in self.at_ends:
            require_real_symmetric("The protocol's change of M", controls.change, 2 * modes)
            require_shape("The protocol's force", controls.force, len(ENDS), 2 * modes)
            require_real("The protocol's array of switches", controls.switches)

    @property
    def strokes(self) -> int:
        """The number of strokes."""
        return self.durations.shape[-1]

    @property
    def length(self) -> Array:
        """The time (...) that all the strokes take together."""
        return np.asarray(self.durations.sum(axis=-1))

    @property
    def period(self) -> Array | None:
        """The length (...) of a cycle, or None if the protocol does not repeat."""
        return self.length if self.repeats else None

    @cached_property
    def at_ends(self) -> tuple[Controls, ...]:
        """The controls of each stroke at two nodes, its beginning and its end."""
        return tuple(self.controls(stroke, ENDS) for stroke in range(self.strokes))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of protocols."""
        return np.broadcast_shapes(self.durations.shape[:-1], *(ends.batch_shape for ends in self.at_ends))

    def rearranged(self, change: Rearrangement) -> Self:
        """Return the same protocol with `change` applied to the batch axes of its arrays."""
        return replace(
            self,
            durations=change(self.durations, 1),
            controls=lambda stroke, shares: self.controls(stroke, shares).rearranged(change),
        )

    def locate(self, times: Array) -> tuple[Array, Array]:
        """Return the stroke that is under way at each of the `times` (..., time), and its elapsed share.

        At the time of a sudden change, that change is over. Beyond a protocol that does not repeat, the
        answer is the end of its last stroke.
        """
        ends = np.cumsum(self.durations, axis=-1)[..., None, :]
        slack = SAME_TIME * times
        if self.repeats:
            times = times - np.floor((times + slack) / ends[..., -1]) * ends[..., -1]
        strokes = np.minimum(((times + slack)[..., None] >= ends).sum(axis=-1), self.strokes - 1)
        is_current = strokes[..., None] == np.arange(self.strokes)
        duration = (self.durations[..., None, :] * is_current).sum(axis=-1)
        remaining = (ends * is_current).sum(axis=-1) - times
        shares = np.where(duration > 0, 1 - remaining / np.where(duration > 0, duration, 1), 1)
        return strokes, np.clip(shares, 0, 1)

    def controls_at(self, times: Array) -> Controls:
        """Return the controls at the `times` (..., time), whose axis takes the place of the nodes."""
        strokes, shares = self.locate(times)
        batch, count = np.broadcast_shapes(self.batch_shape, strokes.shape[:-1]), strokes.shape[-1]
        first = self.at_ends[0]
        own_axes = (first.change.shape[-2:], first.force.shape[-1:], first.switches.shape[-1:])
        wholes = [np.empty((*batch, count, *axes)) for axes in own_axes]
        for index in np.ndindex(strokes.shape[:-1]):  # Points with other durations are at other shares.
            along = (at if size > 1 else slice(None) for at, size in zip(index, strokes.shape))
            points = (*[slice(None)] * (len(batch) - len(index)), *along)
            for stroke in np.unique(strokes[index]):
                nodes = np.flatnonzero(strokes[index] == stroke)
                parts = self.controls(int(stroke), shares[index][nodes])
                for whole, part, axes in zip(wholes, parts, own_axes):
                    values = np.broadcast_to(part, (*batch, len(nodes), *axes))[points]
                    node_axis = -1 - len(axes)
                    np.moveaxis(whole[points], node_axis, 0)[nodes] = np.moveaxis(values, node_axis, 0)
        return Controls(*wholes)

    def at(self, times: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return δM(t) and f(t) as `TimeDependence.at` describes. The counter-terms are no part of δM."""
        if derivative:
            raise ModelError("A protocol may have kinks and jumps. Differentiate its controls within a step.")
        change, force, _ = self.controls_at(times)
        return change, force
