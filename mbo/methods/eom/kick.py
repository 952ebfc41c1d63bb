"""The response of a static model to a kick, which displaces the system from the joint steady state.

The motion is linear, so the displacement moves as it would with no noise, and the fluctuations about it stay
those of the steady state. Every quadratic quantity is therefore its steady value, plus the same form of the
means. The baths are not displaced, so the means of the memory variables start at 0, as in a product state.
"""

import numpy as np

from mbo.methods.embedding.propagator import decays_at, sum_over_terms, summed_propagator
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.eom.transient import Snapshots, Transient
from mbo.numerics.arrays import Array


class Kick(Transient):
    """The way of a static model back to its steady state. It has no meaning unless every motion relaxes.

    Parameters
    ----------
    steady
        The steady state of the model.
    displacement : (..., 2n)
        The mean of x = (Q, P) just after the kick.
    """

    def __init__(self, steady: Lyapunov, displacement: Array) -> None:
        super().__init__(steady, displacement, np.zeros((2 * steady.decomposed.modes,) * 2))

    def at(self, times: Array) -> Snapshots:
        """Return the state at the `times`, which have one axis and are in inverse units of energy."""
        decays = decays_at(self.expansion.exponents, times)
        of_the_means = self.exchanges.of_the_start(decays[..., 0, :, :] + decays[..., 1, :, :])
        currents, energies, heats = self.exchanges.by_kind(of_the_means)
        steady_currents = self.steady.currents()[..., None, :]
        heats = heats + steady_currents * times[:, None]
        heats[..., times == 0, :] = 0

        def at_every_time(values: Array, core: int) -> Array:
            shape = (*self.batch_shape, len(times), *values.shape[-core:])
            return np.broadcast_to(np.expand_dims(values, -core - 1), shape)

        covariance = at_every_time(self.steady.covariance(), 2)
        return Snapshots(
            propagator=summed_propagator(self.expansion, times, decays),
            memory_propagator=sum_over_terms(self.memory_forces, decays, self.expansion.sources),
            covariance=covariance,
            noise_covariance=covariance,
            currents=currents + steady_currents,
            interaction_energies=energies + self.steady.interaction_energies()[..., None, :],
            heats=heats,
            noise_force_covariances=at_every_time(self.steady.force_covariances(), 3),
        )
