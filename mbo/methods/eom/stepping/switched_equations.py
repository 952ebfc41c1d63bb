"""The equations of motion of one model, and its flows of energy, as functions of the controls.

With q = Cᵀx, bath α has the interaction λ_α q · F_α and the force F_α = F_α^B − f_α z. Its memory obeys
dz/dt = −μz + λ_α q. Each bath has memory of its own, since each has its own switch λ_α. Its noise F_α^B is
split into independent *channels*, the eigenvectors of its couplings, and each channel into exponential terms.

All that the controls change is in one matrix, that of the energy H_S + Σ_α H_SB = ½ yᵀHy + Σ_α λ_α q · F_α^B:

    dx/dt = σ ∂(energy)/∂x + Σ_α λ_α² Γ_α x,        J_α = λ_α ⟨q · dF_α/dt⟩,        power = ⟨∂(energy)/∂t⟩.

A loss channel has the drift Γ_α and the diffusion D_α, and its current is the rate at which those change the
energy. The axis `flow` holds the heat of each bath, the work on each switch, and then the work on the system.
"""

from dataclasses import dataclass

import numpy as np

from mbo.errors import ModelError
from mbo.methods.eom.stepping.spans import Forms
from mbo.model import Model
from mbo.model.exponentials import Exponentials, partners
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, symmetric
from mbo.numerics.flat import OnePoint

_LEAST_WEIGHT = 1e-14  # of the largest eigenvalue of a coupling; a smaller one is the rounding of a zero


@dataclass(frozen=True)
class _Channel:
    bath: int
    direction: Array  # (2n): the channel couples to direction · x
    response: Exponentials
    noise: Exponentials


def _channels(model: Model, point: OnePoint) -> list[_Channel]:
    def scaled(terms: Exponentials, weight: float) -> Exponentials:
        rates, amplitudes = point.own(terms.rates, 1), point.own(terms.amplitudes, 1)
        return Exponentials(rates[amplitudes != 0], weight * amplitudes[amplitudes != 0])

    channels = []
    for number, bath in enumerate(model.baths):
        if bath.friction().any():
            raise ModelError(
                f"Bath {number + 1} has friction with no cutoff, which a protocol cannot take. "
                "Give its spectrum a cutoff, as the kind drude has."
            )
        if not (bath.exponentials or isinstance(bath, LossChannel)):
            raise ValueError(f"bath {number + 1} has no exponentials, which the EOM needs.")
        sites = np.eye(2 * model.modes)[bath.support]
        for part in bath.exponentials:
            weights, directions = np.linalg.eigh(point.own(part.coupling, 2))
            response, noise = part.decomposition.response, part.decomposition.noise
            channels += [
                _Channel(number, direction @ sites, scaled(response, weight), scaled(noise, weight))
                for weight, direction in zip(weights, directions.T)
                if abs(weight) > _LEAST_WEIGHT * np.abs(weights).max()
            ]
    return channels


class SwitchedEquations:
    """The equations at one point of a batch.

    The methods take the controls as one vector with any leading axes, which `packed` makes.
    """

    def __init__(self, model: Model, point: OnePoint) -> None:
        channels, baths = _channels(model, point), len(model.baths)
        self.quadratures = x = 2 * model.modes
        self.baths, self.size = baths, x + sum(channel.response.count for channel in channels) + 1
        self.symplectic = np.zeros((self.size, self.size))
        self.symplectic[:x, :x] = np.eye(x, k=model.modes) - np.eye(x, k=-model.modes)
        self.matrix = point.own(model.system.matrix, 2)

        # These have the axes (bath, y, y2). The first two go with λ, and the others with λ².
        self.reads, self.forces = np.zeros((2, baths, self.size, self.size))
        self.counterterms, self.losses, self.diffusions = np.zeros((3, baths, self.size, self.size))
        self.fading = np.zeros((self.size, self.size))  # −μ
        for number, bath in enumerate(model.baths):
            block = (number, bath.support[:, None], bath.support)
            self.losses[block] = point.own(bath.markovian_drift(), 2)
            self.diffusions[block] = point.own(bath.markovian_diffusion(), 2)
            # With the decomposed Σ(0) added below, a fit's error cannot pin or upset a soft motion.
            self.counterterms[block] = -point.own(bath.net_softening(), 2)
        first = x
        for channel in channels:
            self._add_memory(channel, slice(first, first := first + channel.response.count))

        # Of a conjugate pair of the noise's terms only one is kept, with twice its amplitude.
        noises = [Exponentials(np.zeros(0), np.zeros(0)), *(channel.noise for channel in channels)]
        noise = Exponentials.sum_of(noises)
        is_kept = noise.rates.imag >= 0
        doubled = noise.amplitudes * np.where(noise.rates.imag > 0, 2, 1)
        self.noise = Exponentials(noise.rates[is_kept], doubled[is_kept]).real_if_possible()
        self.channel_of = np.repeat(np.arange(len(channels)), [each.count for each in noises[1:]])[is_kept]
        self.bath_of = np.array([channel.bath for channel in channels], int)
        self.directions = np.zeros((len(channels), self.size))  # (channel, y)
        self.directions[:, :x] = np.reshape([channel.direction for channel in channels], (-1, x))
        self.kicks = self.directions @ self.symplectic.T  # (channel, y): where each noise enters dy/dt
        # The rows (bath, k, y) with ⟨q · F_α^B⟩ = Re Σ_k row_k · N_k.
        is_own = self.bath_of[self.channel_of] == np.arange(baths)[:, None]
        self.noise_rows = is_own[..., None] * self.directions[self.channel_of]

    def _add_memory(self, channel: _Channel, memory: slice) -> None:
        """Give a channel its memory, in which a conjugate pair z, z* is held as Re z ± Im z."""
        rates, amplitudes = channel.response.rates, channel.response.amplitudes
        x, direction = slice(self.quadratures), channel.direction
        # Memory is scaled to be read as strongly as it pushes, so that the conditioning is the physics'.
        strength = np.sqrt(np.abs(amplitudes))
        rotation = rates.imag[:, None] * np.eye(len(rates))[partners(rates)]
        self.fading[memory, memory] = -np.diag(rates.real) - rotation
        self.reads[channel.bath, memory, x] = np.outer(strength, direction)
        self.forces[channel.bath, x, memory] = -np.outer(
            direction, (amplitudes.real - amplitudes.imag) / strength
        )
        self.counterterms[channel.bath, x, x] += (amplitudes / rates).sum().real * np.outer(
            direction, direction
        )

    @staticmethod
    def packed(change: Array, force: Array, switches: Array) -> Array:
        """Join δM (node, 2n, 2n), f (node, 2n) and λ (node, bath) into vectors (node, control)."""
        return np.concatenate([change.reshape(len(change), -1), force, switches], axis=-1)

    def switches(self, controls: Array) -> Array:
        """Return λ, with the axes (..., bath)."""
        return controls[..., -self.baths :]

    def _driven(self, controls: Array) -> Array:
        """Return the matrix (..., y, y2) of ½ xᵀδMx − f · x."""
        x, leading = self.quadratures, controls.shape[:-1]
        matrix = np.zeros((*leading, self.size, self.size))
        matrix[..., :x, :x] = controls[..., : x * x].reshape(*leading, x, x)
        matrix[..., :x, -1] = matrix[..., -1, :x] = -controls[..., x * x : -self.baths]
        return matrix

    def system_matrix(self, controls: Array) -> Array:
        """Return the matrix (..., y, y2) of H_S, with its force and its counter-terms."""
        matrix = self._driven(controls) + np.tensordot(self.switches(controls) ** 2, self.counterterms, 1)
        matrix[..., : self.quadratures, : self.quadratures] += self.matrix
        return np.asarray(matrix)

    def _gradient(self, controls: Array) -> Array:
        """Return H, whose rows x give the gradient of the energy without the noise."""
        return np.asarray(
            self.system_matrix(controls) + np.tensordot(self.switches(controls), self.forces, 1)
        )

    def _memory_drift(self, controls: Array) -> Array:
        return np.asarray(self.fading + np.tensordot(self.switches(controls), self.reads, 1))

    def drift(self, controls: Array) -> Array:
        """Return 𝔸, with the axes (..., y, y2)."""
        lost = np.tensordot(self.switches(controls) ** 2, self.losses, 1)
        return np.asarray(self.symplectic @ self._gradient(controls) + self._memory_drift(controls) + lost)

    def diffusion(self, controls: Array) -> Array:
        """Return what the loss channels add to d𝕎/dt, with the axes (..., y, y2)."""
        return np.tensordot(self.switches(controls) ** 2, self.diffusions, 1)

    def _parts_of_the_energy(self, linear: Array, squared: Array, system: Array) -> Forms:
        """Return forms along `flow` that are 0 for the heats, given what stands for λ, λ² and 2H_S."""
        linear, squared = linear[..., None, None], squared[..., None, None]
        of_moments = np.zeros((*system.shape[:-2], 2 * self.baths + 1, self.size, self.size))
        of_noise = np.zeros((*of_moments.shape[:-2], *self.noise_rows.shape[1:]), self.noise.rates.dtype)
        of_moments[..., self.baths : -1, :, :] = (
            linear * symmetric(self.forces) + squared * self.counterterms / 2
        )
        of_moments[..., -1, :, :] = system / 2
        of_noise[..., self.baths : -1, :, :] = linear * self.noise_rows
        return Forms(of_moments, of_noise)

    def sudden_work(self, before: Array, after: Array) -> Forms:
        """Return the flows of a sudden change, which are the jumps in the parts of the energy."""
        old, new = self.switches(before), self.switches(after)
        return self._parts_of_the_energy(new - old, new**2 - old**2, self._driven(after - before))

    def interactions(self, controls: Array) -> Forms:
        """Return the interaction energy λ_α ⟨q · F_α⟩ of each bath."""
        switches = self.switches(controls)[..., None, None]
        return Forms(switches * symmetric(self.forces), switches * self.noise_rows)

    def flow_rates(self, controls: Array, slopes: Array) -> Forms:
        """Return the currents and powers along `flow`, given the controls and their rates of change."""
        switches, speeds = self.switches(controls), self.switches(slopes)
        forms = self._parts_of_the_energy(speeds, 2 * switches * speeds, self._driven(slopes))
        factors = switches[..., None, None]
        of_moments = factors * self.forces @ self._memory_drift(controls)[..., None, :, :]
        of_noise = -factors * self.noise.rates[:, None] * self.noise_rows
        if self.losses.any():
            gradient, losses = self._gradient(controls)[..., None, :, :], factors**2 * self.losses
            of_moments = of_moments + losses.mT @ gradient
            of_moments[..., -1, -1] += (factors**2 * self.diffusions * gradient).sum(axis=(-2, -1)) / 2
            of_noise = of_noise + np.tensordot(switches, self.noise_rows, 1)[..., None, :, :] @ losses
        forms.of_moments[..., : self.baths, :, :] = symmetric(of_moments)
        forms.of_correlations[..., : self.baths, :, :] = of_noise
        return forms
