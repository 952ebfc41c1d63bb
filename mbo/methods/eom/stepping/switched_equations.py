"""The equations of motion of one model, and its flows of energy, as functions of the controls.

With q = Cᵀx, bath α has the interaction λ_α q · F_α and the force F_α = F_α^B − f_α z. Its memory obeys
dz/dt = −μz + λ_α q. Each bath has memory of its own, since each has its own switch λ_α. Its noise F_α^B is
split into independent *channels*, the eigenvectors of its couplings, and each channel into exponential terms.

All that the controls change is in one matrix, that of the energy H_S + Σ_α H_SB = ½ yᵀHy + Σ_α λ_α q · F_α^B:

    dx/dt = σ ∂(energy)/∂x + Σ_α λ_α² Γ_α x,        J_α = λ_α ⟨q · dF_α/dt⟩,        power = ⟨∂(energy)/∂t⟩.

A loss channel has the drift Γ_α and the diffusion D_α, and its current is the rate at which those change the
energy. The axis `flow` holds the heat of each bath, the work on each switch, and then the work on the system.

Energies and flows see the noise only through two sums over each channel, Σ_k N_k and Σ_k γ_k N_k.
So their forms act on the state that `summed` returns, which has these sums in place of the N_k.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mbo.errors import ModelError
from mbo.methods.eom.stepping.spans import Forms, State
from mbo.model import Model
from mbo.model.exponentials import Exponentials, partners
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, symmetric, symplectic_form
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
        self.symplectic[:x, :x] = symplectic_form(model.modes)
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
        self.memory = slice(x, self.size - 1)
        # For each memory variable: its rate μ, and how strongly it reads q and pushes back on it.
        self.memory_rates = np.zeros(self.size - 1 - x, complex)
        self.read_strengths, self.push_strengths = np.zeros((2, len(self.memory_rates)))
        self.partners = np.arange(len(self.memory_rates))  # the variable with the conjugate rate
        counts = [channel.response.count for channel in channels]
        self.channel_of_memory = np.repeat(np.arange(len(channels)), counts)
        first = x
        for channel in channels:
            self._add_memory(channel, slice(first, first := first + channel.response.count))

        # Of a conjugate pair of the noise's terms only one is kept, with twice its amplitude.
        noises = [Exponentials(np.zeros(0), np.zeros(0)), *(channel.noise for channel in channels)]
        noise = Exponentials.sum_of(noises)
        is_kept = noise.rates.imag >= 0
        doubled = noise.amplitudes * np.where(noise.rates.imag > 0, 2, 1)
        noise = Exponentials(noise.rates[is_kept], doubled[is_kept]).real_if_possible()
        kind = np.result_type(noise.rates, noise.amplitudes)
        self.noise = Exponentials(noise.rates.astype(kind), noise.amplitudes.astype(kind))
        self.channel_of = np.repeat(np.arange(len(channels)), [each.count for each in noises[1:]])[is_kept]
        self.bath_of = np.array([channel.bath for channel in channels], int)
        self.directions = np.zeros((len(channels), self.size))  # (channel, y)
        self.directions[:, :x] = np.reshape([channel.direction for channel in channels], (-1, x))
        self.kicks = self.directions @ self.symplectic.T  # (channel, y): where each noise enters dy/dt
        is_own = self.channel_of == np.arange(len(channels))[:, None]
        self.sums = np.concatenate([is_own, is_own * self.noise.rates])  # (sum, k)
        bounds = np.searchsorted(self.channel_of, np.arange(len(channels) + 1))
        self.terms_of = [slice(*pair) for pair in pairwise(bounds)]  # those of each channel's noise
        # The rows (bath, y, sum) that give ⟨q · F_α^B⟩ from the sums.
        rows = (self.bath_of == np.arange(baths)[:, None])[:, None] * self.directions.T
        self.noise_rows = np.concatenate([rows, 0 * rows], axis=-1)
        self._couplings = symmetric(self.forces)
        # The fixed forms from which `flow_rates` is made: (flow, power of λ, y · y2) and (flow, y, sum).
        # The work on the system has no fixed form, so its row is 0.
        heats = symmetric(np.stack([self.forces @ self.fading, self.forces @ self.reads], axis=1))
        works = np.stack([self._couplings, self.counterterms], axis=1)
        self._flows_of_moments = np.concatenate([heats, works, 0 * works[:1]]).reshape(2 * baths + 1, 2, -1)
        slope_rows = np.concatenate([0 * rows, -rows], axis=-1)
        self._flows_of_noise = np.concatenate([slope_rows, self.noise_rows, 0 * slope_rows[:1]])

    def summed(self, state: State) -> State:
        """Return the state with the correlations (..., y, sum) on which the forms of this class act."""
        # This is Re Σ_k N_k sums_k, as one real product.
        sums = state.correlations.view(float) @ self.sums.conj().view(float).T
        return State(state.covariance, state.mean_products, sums)

    def _add_memory(self, channel: _Channel, memory: slice) -> None:
        """Give a channel its memory, in which a conjugate pair z, z* is held as Re z ± Im z."""
        rates, amplitudes = channel.response.rates, channel.response.amplitudes
        x, direction = slice(self.quadratures), channel.direction
        # Memory is scaled to be read as strongly as it pushes, so that the conditioning is the physics'.
        strength = np.sqrt(np.abs(amplitudes))
        push, partner = -(amplitudes.real - amplitudes.imag) / strength, partners(rates)
        own = slice(memory.start - self.quadratures, memory.stop - self.quadratures)
        self.memory_rates[own], self.partners[own] = rates, own.start + partner
        self.read_strengths[own], self.push_strengths[own] = strength, push
        self.fading[memory, memory] = -np.diag(rates.real) - rates.imag[:, None] * np.eye(len(rates))[partner]
        self.reads[channel.bath, memory, x] = np.outer(strength, direction)
        self.forces[channel.bath, x, memory] = np.outer(direction, push)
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
        matrix = self._driven(controls) + _weighted(self.switches(controls) ** 2, self.counterterms)
        matrix[..., : self.quadratures, : self.quadratures] += self.matrix
        return np.asarray(matrix)

    def _gradient(self, controls: Array) -> Array:
        """Return H, whose rows x give the gradient of the energy without the noise."""
        return np.asarray(self.system_matrix(controls) + _weighted(self.switches(controls), self.forces))

    def _memory_drift(self, controls: Array) -> Array:
        return np.asarray(self.fading + _weighted(self.switches(controls), self.reads))

    def drift(self, controls: Array) -> Array:
        """Return 𝔸, with the axes (..., y, y2)."""
        lost = _weighted(self.switches(controls) ** 2, self.losses)
        return np.asarray(self.symplectic @ self._gradient(controls) + self._memory_drift(controls) + lost)

    def system_drift(self, controls: Array) -> tuple[Array, Array]:
        """Return the block (..., x, x2) of 𝔸, and the rate (..., x) at which the force moves x."""
        x, squares = self.quadratures, self.switches(controls) ** 2
        sigma = self.symplectic[:x, :x]
        change = controls[..., : x * x].reshape(*controls.shape[:-1], x, x)
        # The product with σ swaps the rows of Q and P, and changes the sign of the latter.
        drift = np.concatenate([change[..., x // 2 :, :], -change[..., : x // 2, :]], axis=-2)
        drift += sigma @ self.matrix
        drift += _weighted(squares, sigma @ self.counterterms[:, :x, :x] + self.losses[:, :x, :x])
        return drift, _weighted(controls[..., x * x : -self.baths], sigma)

    def diffusion(self, controls: Array) -> Array:
        """Return what the loss channels add to d𝕎/dt, with the axes (..., y, y2)."""
        return _weighted(self.switches(controls) ** 2, self.diffusions)

    def interactions(self, controls: Array) -> Forms:
        """Return the interaction energy λ_α ⟨q · F_α⟩ of each bath."""
        switches = self.switches(controls)[..., None, None]
        return Forms(switches * self._couplings, switches * self.noise_rows)

    def flow_rates(self, controls: Array, slopes: Array, pace: Array | float = 1.0) -> Forms:
        """Return the currents and powers along `flow`, as derivatives by some measure of progress.

        The `slopes` are the derivatives of the controls by that measure, and `pace` (...) is that of time.
        A sudden change has the pace 0, so it does work and passes no heat.
        """
        switches, speeds, baths = self.switches(controls), self.switches(slopes), self.baths
        paced = np.asarray(pace)[..., None] * switches
        # Each heat and each switching work is the sum of a form that goes with λ and one that goes with λ².
        linear = np.concatenate([paced, speeds, 0 * speeds[..., :1]], axis=-1)
        squared = linear * np.concatenate([switches, switches, speeds[..., :1]], axis=-1)
        factors = np.stack([linear, squared], axis=-1).reshape(-1, 2 * baths + 1, 2).swapaxes(0, 1)
        of_moments = np.empty((*linear.shape, self.size, self.size))
        by_flow = of_moments.reshape(-1, 2 * baths + 1, self.size**2).swapaxes(0, 1)
        np.matmul(factors, self._flows_of_moments, out=by_flow)
        of_noise = linear[..., None, None] * self._flows_of_noise
        of_moments[..., -1, :, :] = self._driven(slopes / 2)
        if self.losses.any():
            gradient, squares = self._gradient(controls)[..., None, :, :], (paced * switches)[..., None, None]
            losses = squares * self.losses
            of_moments[..., :baths, :, :] += symmetric(losses.mT @ gradient)
            of_moments[..., :baths, -1, -1] += (squares * self.diffusions * gradient).sum(axis=(-2, -1)) / 2
            of_noise[..., :baths, :, :] += losses.mT @ _weighted(switches, self.noise_rows)[..., None, :, :]
        return Forms(of_moments, of_noise)


def _weighted(weights: Array, arrays: Array) -> Array:
    """Return Σ_i weights[..., i] arrays[i]."""
    flat = weights.reshape(-1, len(arrays)) @ arrays.reshape(len(arrays), -1)
    return flat.reshape(*weights.shape[:-1], *arrays.shape[1:])
