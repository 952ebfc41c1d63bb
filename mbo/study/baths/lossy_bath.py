"""A Markovian loss channel, as a study states it.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, safe_divide
from mbo.study.baths.bath_form import BathForm, Host
from mbo.study.sweep.entries import EachMode, PerMode, Point, touched_by


@dataclass(frozen=True, eq=False, kw_only=True)
class LossyBath(BathForm):
    """A Markovian channel that drains quanta. It has either an `occupation` or a `temperature`."""

    required = ("loss",)
    optional = ("occupation",)
    needs_temperature = False
    follows_system = True

    temperature: Any = None
    """The temperature that gives n̄ at the frequency of each mode."""
    loss: PerMode
    """The rate κ at which each mode loses quanta."""
    occupation: EachMode | None = None
    """The number n̄ of quanta in the channel, for all its modes or for each."""

    @property
    def touches_momenta(self) -> bool:
        """A loss channel always touches the momenta, since it damps P as it does Q."""
        return True

    @property
    def obstacle(self) -> None:
        """Nothing prevents a decomposition, since a channel without memory needs no exponentials."""
        return None

    @property
    def coupling_entries(self) -> object:
        """The entries of the drift and the diffusion. The temperature is one, since it sets n̄."""
        return [self.loss, self.occupation, self.temperature]

    def support(self, modes: int) -> Array:
        """Return the ascending modes, from 0, whose rate can be other than 0."""
        return touched_by(self.loss, modes)

    def build(self, point: Point, host: Host, temperature: Array) -> LossChannel:
        """Return the channel at a block of points."""
        modes = host.system.modes
        lossy = self.support(modes)
        if self.occupation is not None:
            quanta = point.per_mode(self.occupation, modes)[..., lossy]
        elif host.classical:
            quanta = temperature[..., None] / host.system.site_frequencies[..., lossy]
        else:
            exponent = safe_divide(host.system.site_frequencies[..., lossy], temperature[..., None], np.inf)
            quanta = np.exp(-exponent) / -np.expm1(-exponent)
        rates = point.per_mode(self.loss, modes)[..., lossy]
        return replace(
            LossChannel.on_modes(lossy, modes, rates, quanta, host.classical), temperature=temperature
        )
