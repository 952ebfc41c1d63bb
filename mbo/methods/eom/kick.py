"""The response of a static model to a kick, which displaces the system from the joint steady state.

The motion is linear, so the displacement moves as it would with no noise, and the fluctuations about it stay
those of the steady state. Every quadratic quantity is therefore its steady value, plus the same form of the
means. The baths are not displaced, so the means of the memory variables start at 0, as in a product state.
"""

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion
from mbo.methods.embedding.propagator import decays_at, summed_propagator
from mbo.methods.eom.steady import Lyapunov
from mbo.methods.eom.transient import Snapshots, Transient
from mbo.numerics.arrays import Array, stack


class Kick(Transient):
    """The way of a static model back to its steady state. It has no meaning unless every motion relaxes.

    Parameters
    ----------
    decomposed, expansion
        The model, and its motion as a sum over poles.
    displacement : (..., 2n)
        The mean of x = (Q, P) just after the kick.
    """

    def __init__(self, decomposed: DecomposedModel, expansion: Expansion, displacement: Array) -> None:
        super().__init__(decomposed, expansion, displacement, np.zeros((2 * decomposed.modes,) * 2))
        self.steady = Lyapunov(decomposed, expansion)

    def at(self, times: Array) -> Snapshots:
        """Return the state at the `times`, which have one axis and are in inverse units of energy."""
        decays = decays_at(self.expansion.exponents, times)
        currents, energies, heats = np.split(self._forms_of_the_start(decays), 3, axis=-1)
        steady_currents = self.steady.currents()[..., None, :]
        heats = heats - self.heat_offset + steady_currents * times[:, None]
        heats[..., times == 0, :] = 0

        def at_every_time(matrix: Array) -> Array:
            return np.broadcast_to(
                matrix[..., None, :, :], (*self.batch_shape, len(times), *matrix.shape[-2:])
            )

        covariance = at_every_time(self.steady.covariance())
        return Snapshots(
            propagator=summed_propagator(self.expansion, times, decays),
            covariance=covariance,
            noise_covariance=covariance,
            currents=currents + steady_currents,
            interaction_energies=energies + self.steady.interaction_energies()[..., None, :],
            heats=heats,
            force_covariances=stack(
                [at_every_time(self.steady.force_covariance(part)) for part in self.parts], -3
            ),
            decays=decays,
        )
