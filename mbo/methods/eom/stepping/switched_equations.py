"""The equations of motion of some models, and their flows of energy, as functions of the controls.

With q = Cᵀx, bath α has the interaction λ_α q · F_α and the force F_α = F_α^B − f_α z. Its memory obeys
dz/dt = −μz + λ_α q. Each bath has memory of its own, since each has its own switch λ_α. Its noise is F_α^B.

All that the controls change is in the energy H_S + Σ_α H_SB = ½ yᵀHy + Σ_α λ_α q · F_α^B:

    dx/dt = σ ∂(energy)/∂x + Σ_α λ_α² Γ_α x,        J_α = λ_α ⟨q · dF_α/dt⟩,        power = ⟨∂(energy)/∂t⟩.

A loss channel has the drift Γ_α and the diffusion D_α, and its current is the rate at which those change the
energy. The axis `flow` holds the heat of each bath, the work on each switch, and then the work on the system.
Energies and flows are returned as the observables of readings.py.
"""

from copy import copy
from typing import Self

import numpy as np

from mbo.methods.eom.stepping.channels import Channels
from mbo.methods.eom.stepping.readings import Reading
from mbo.methods.eom.stepping.spans import Forms, State, as_columns
from mbo.model import Model
from mbo.numerics.arrays import Array, merge_axes, symmetric
from mbo.numerics.contractions import batch_last, contract
from mbo.numerics.flat import FlatBatch, select_points


class SwitchedEquations:
    """The equations at the points of a batch that share some `channels`.

    Work is laid out in *rows*, such as steps, and `at` tells the equations which point each row belongs to.
    Their methods then take controls with the axes (control, node, row), and return arrays whose last axes are
    (node, row). The controls are δM, then f and then λ, as one vector.
    """

    def __init__(self, model: Model, batch: FlatBatch, channels: Channels) -> None:
        points, count, memories = len(channels.points), len(channels.bath_of), channels.response.count
        self.channels, self.baths, self.quadratures = channels, len(model.baths), 2 * model.modes
        baths, x = self.baths, self.quadratures
        self.size, self.memory = x + memories + 1, slice(x, x + memories)
        self.sum_columns = slice(self.size, self.size + 2 * count)  # of a reading
        self._owners = np.arange(points)

        def own(values: Array) -> Array:
            return select_points(batch.flat(values, 2), channels.points)

        # These go with λ², and have the axes (point, bath, x, x2).
        counterterms, losses, diffusions = np.zeros((3, points, baths, x, x))
        for number, bath in enumerate(model.baths):
            block = (slice(None), number, bath.support[:, None], bath.support)
            losses[block], diffusions[block] = own(bath.markovian_drift()), own(bath.markovian_diffusion())
            # With the decomposed Σ(0) added below, a fit's error cannot pin or upset a soft motion.
            counterterms[block] = -own(bath.net_softening())
        self.has_loss = bool(losses.any() or diffusions.any())

        # A conjugate pair z, z* of memory variables is held as Re z ± Im z. Memory is scaled to be read as
        # strongly as it pushes, so that the conditioning is the physics'.
        rates, amplitudes = channels.response.rates, channels.response.amplitudes
        self.read_strengths = np.sqrt(np.abs(amplitudes))  # (point, memory)
        self.push_strengths = -(amplitudes.real - amplitudes.imag) / self.read_strengths
        identity = np.eye(memories)
        fading = -rates.real[..., None] * identity - rates.imag[..., None] * identity[channels.partners]
        # These are each bath's directions (point, bath, x, ·), for each channel and for each memory variable.
        touches = channels.directions.mT[:, None] * (channels.bath_of == np.arange(baths)[:, None, None])
        of_memory = touches[..., channels.channel_of_memory]
        reads = (of_memory * self.read_strengths[:, None, None]).mT
        forces = of_memory * self.push_strengths[:, None, None]
        counterterms += (of_memory * (amplitudes / rates).real[:, None, None]) @ of_memory.mT
        # These are the observables ⟨q · F_α⟩, and the part of ⟨q · dF_α/dt⟩ that does not go with λ.
        couplings, currents = np.zeros((2, points, baths, x, self.sum_columns.stop + 1))
        couplings[..., self.memory], currents[..., self.memory] = forces, forces @ fading[:, None]
        couplings[..., self.size : -1 : 2], currents[..., self.size + 1 : -1 : 2] = touches, -touches

        # From here on the points are the last axis.
        self._matrix, self._directions = batch_last(own(model.system.matrix)), batch_last(channels.directions)
        self._counterterms = batch_last(counterterms)
        self._losses, self._diffusions = batch_last(losses), batch_last(diffusions)
        self._fading, self._reads, self._feedback = map(batch_last, (fading, reads, forces @ reads))
        self._couplings, self._currents = batch_last(couplings), batch_last(currents)
        self._sums = _two_sums(channels)
        self.noise_columns = self._sums.shape[1]

    def at(self, owners: Array) -> Self:
        """Return the equations for rows that belong to these points."""
        rows = copy(self)
        rows._owners = owners
        return rows

    def _own(self, values: Array) -> Array:
        """Return each row's part (..., 1, row) of an array whose last axis runs over the points."""
        return (values if values.shape[-1] == 1 else values.take(self._owners, axis=-1))[..., None, :]

    def _weighted(self, weights: Array, matrices: Array) -> Array:
        """Return the sum over the baths of weights (bath, node, row) times matrices (bath, ·, ·, point)."""
        return contract("b,bij->ij", weights, self._own(matrices))

    @property
    def directions(self) -> Array:
        """The direction (channel, x, row) that each channel couples to."""
        return self._own(self._directions)[..., 0, :]

    @property
    def kicks(self) -> Array:
        """The direction (channel, x, row) in which each channel's force enters dx/dt."""
        return _times_sigma(self.directions.swapaxes(0, 1)).swapaxes(0, 1)

    def empty_state(self, *leading: int) -> State:
        """Return states with these leading axes, in which all is 0 but the constant 1."""
        covariance, mean_products = np.zeros((2, *leading, self.size, self.size))
        mean_products[..., -1, -1] = 1
        return State(covariance, mean_products, np.zeros((*leading, self.size, self.noise_columns)))

    def read(self, states: State) -> Reading:
        """Return the readings (..., state, row) of states with the leading axes (state, row)."""
        x = slice(self.quadratures)
        sums = states.correlations[..., x, :] @ select_points(self._sums, self._owners)
        parts = (states.covariance[..., x, :], states.mean_products[..., x, :], sums, states.count[..., 0, 0])
        return Reading.of(*(batch_last(part, 2) for part in parts))

    def as_forms(self, observables: Array) -> Forms:
        """Return observables, given with the axes (row, quantity, x, column), as forms of the whole state."""
        x, leading = slice(self.quadratures), (*observables.shape[:-2], self.size)
        of_moments = np.zeros((*leading, self.size))
        of_correlations = np.zeros((*leading, self.noise_columns))
        of_moments[..., x, :] = observables[..., : self.size]
        of_moments[..., -1, -1] = observables[..., -1].sum(axis=-1)
        sums = select_points(self._sums, self._owners).mT[:, None]
        of_correlations[..., x, :] = observables[..., self.sum_columns] @ sums
        return Forms(symmetric(of_moments), of_correlations)

    def switches(self, controls: Array) -> Array:
        """Return λ, with the axes (bath, ...)."""
        return controls[-self.baths :]

    def _change(self, controls: Array) -> Array:
        return controls[: self.quadratures**2].reshape(self.quadratures, -1, *controls.shape[1:])

    def _force(self, controls: Array) -> Array:
        return controls[self.quadratures**2 : -self.baths]

    def system_matrix(self, controls: Array) -> Array:
        """Return the matrix (x, x2, ...) of H_S, with its counter-terms."""
        counterterms = self._weighted(self.switches(controls) ** 2, self._counterterms)
        return np.asarray(counterterms + self._change(controls) + self._own(self._matrix))

    def _quadratic(self, matrix: Array, force: Array) -> Array:
        """Return the observable xᵀ matrix x − force · x."""
        observable = np.zeros((*self._couplings.shape[1:3], *force.shape[1:]))
        observable[:, : self.quadratures], observable[:, self.size - 1] = matrix, -force
        return observable

    def _gradient(self, controls: Array) -> Array:
        """Return ∂(energy)/∂x, with the columns of a reading."""
        of_the_system = self._quadratic(self.system_matrix(controls), self._force(controls))
        return np.asarray(of_the_system + self._weighted(self.switches(controls), self._couplings))

    def system_drift(self, controls: Array) -> Array:
        """Return the block (x, x2, ...) of 𝔸."""
        drift = _times_sigma(self.system_matrix(controls))
        return drift + self._weighted(self.switches(controls) ** 2, self._losses) if self.has_loss else drift

    def forcing(self, controls: Array) -> Array:
        """Return the rate (x, ...) at which the force moves x."""
        return -_times_sigma(self._force(controls))

    def drift(self, controls: Array) -> Array:
        """Return 𝔸, with the axes (y, y2, ...)."""
        x, memory, switches = slice(self.quadratures), self.memory, self.switches(controls)
        drift = np.zeros((self.size, self.size, *controls.shape[1:]))
        drift[x, x], drift[x, -1] = self.system_drift(controls), self.forcing(controls)
        drift[x, memory] = _times_sigma(self._weighted(switches, self._couplings[:, :, memory]))
        drift[memory, x], drift[memory, memory] = (
            self._weighted(switches, self._reads),
            self._own(self._fading),
        )
        return drift

    def diffusion(self, controls: Array) -> Array:
        """Return what the loss channels add to the block (x, x2, ...) of d𝕎/dt."""
        return self._weighted(self.switches(controls) ** 2, self._diffusions)

    def energies(self, controls: Array) -> Array:
        """Return the observables of each bath's interaction energy λ_α ⟨q · F_α⟩, and then that of H_S."""
        interactions = self.switches(controls)[:, None, None] * self._own(self._couplings)
        of_the_system = self._quadratic(self.system_matrix(controls) / 2, self._force(controls))
        return np.concatenate([interactions, of_the_system[None]])

    def flow_rates(self, controls: Array, slopes: Array, pace: Array | float = 1.0) -> Array:
        """Return the observables of the currents and powers, as derivatives by some measure of progress.

        The `slopes` are the derivatives of the controls by that measure, and `pace` (node, row) is that of
        time. A sudden change has the pace 0, so it does work and passes no heat.
        """
        switches, speeds = self.switches(controls)[:, None, None], self.switches(slopes)[:, None, None]
        x, paced = slice(self.quadratures), pace * switches
        rates = np.empty((2 * self.baths + 1, *self._couplings.shape[1:3], *controls.shape[1:]))
        heats, works = rates[: self.baths], rates[self.baths : -1]
        np.multiply(paced, self._own(self._currents), out=heats)
        heats[:, :, x] += paced * switches * self._own(self._feedback)
        np.multiply(speeds, self._own(self._couplings), out=works)
        works[:, :, x] += speeds * switches * self._own(self._counterterms)
        rates[-1] = self._quadratic(self._change(slopes) / 2, self._force(slopes))
        if self.has_loss:
            gradient = self._gradient(controls)
            lost = contract("bvu,vc->buc", self._own(self._losses), gradient)
            lost[:, :, -1] = contract("buv,uv->bu", self._own(self._diffusions), gradient[:, x]) / 2
            heats += paced * switches * lost
        return rates


def _times_sigma(values: Array) -> Array:
    """Multiply the first axis by σ, which swaps the rows of Q and P, and changes the sign of the latter."""
    modes = len(values) // 2
    return np.concatenate([values[modes:], -values[:modes]])


def _two_sums(channels: Channels) -> Array:
    """Return the weights (point, k, channel · 2) that give Σ_k N_k and Σ_k γ_k N_k of each channel."""
    is_own = np.eye(len(channels.bath_of))[:, None, :, None]
    weights = (
        np.stack([np.ones_like(terms.rates), terms.rates.conj()], axis=1)[:, None] * is_own
        for terms in (channels.oscillating_noise, channels.fading_noise)
    )
    return merge_axes(as_columns(*weights), 2, 1).mT
