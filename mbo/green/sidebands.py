"""The Green function of a periodically driven model, from the exact self-energies.

A force at the frequency ω moves the system at all *sidebands* ω_k = ω + kω_d. With the amplitudes M_m of the
drive, where M_−m is the complex conjugate of M_m, the responses G_k solve

    [K(ω_k) − Σ(ω_k)] G_k + Σ_m M_m G_k−m = δ_k0.

The dynamic stiffness is K(ω) = M − iωσ, and the *coordinates* are all 2n quadratures. If the model is
mechanical and only V and the forces on Q are driven, K(ω) = V − ω²Ω⁻¹ between the n positions is enough.

A loss channel with the drift Γ has σΓ in place of Σ, at every frequency, and so the Hermitian Φ = −iσΓ.

If the highest harmonic is m, then m neighbouring sidebands make a *rung* of a ladder. Only neighbouring rungs
couple, so the equations are solved as a continued fraction of matrices, from both ends to the rung that holds
k = 0. Matrices have their own two axes first, as in (coordinate, column, sideband, node).

A *node* is a frequency at which a quadrature samples. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a
diagonal Ω, and its baths couple only to Q. Φ = Im Σ is a bath's spectral density.
"""

from dataclasses import dataclass

import numpy as np

from mbo.green.broadening import loss_self_energy
from mbo.model import Model
from mbo.model.drive import PeriodicDrive
from mbo.model.loss import LossChannel
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, max_abs, symplectic_form
from mbo.numerics.flat import OnePoint

_TOLERANCE = 1e-10  # relative, which leaves some digits above the rounding of the continued fraction
MOST_SIDEBANDS = 400  # on each side. A drive that needs more is so slow that time steps serve better
# This share of ω_d stands in for ω = 0, where some spectra are 0/0. A lead's Σ is lost in rounding below it.
_NEARLY_ZERO = 1e-13
_FIRST_HARMONICS = 8  # of the forced motion, for each harmonic of the drive. They are doubled as needed
_LAST_HARMONIC = 1e-9  # the share of its last amplitude, whose square is lost in the rounding of the flows


@dataclass(frozen=True)
class Sidebands:
    """The solution at some frequencies ω, which are the nodes."""

    orders: Array  # k: (sideband,)
    omega: Array  # ω_k: (sideband, node)
    densities: list[Array]  # each bath's Φ(ω_k), with Φ(−ω) = −Φ(ω)*: (site, site2, sideband, node)
    green: Array  # G_k, with a column for each site of any bath: (coordinate, column, sideband, node)

    @property
    def centre(self) -> int:
        """The index of the sideband k = 0."""
        return int(-self.orders[0])


class Ladder:
    """The equations for the sidebands of one `point` of a model. Unless it is `driven`, the drive is off.

    Attributes
    ----------
    frequency : float
        The drive's frequency ω_d.
    tolerance : float
        The relative error that integrals over frequency aim at.
    step : int
        The highest harmonic of the drive, which is the number of sidebands in a rung.
    potentials : (harmonic, coordinate, coordinate2)
        The amplitudes M_m for m = 1, 2…
    momentum_scale : (mode,)
        The positive coefficients Ω of ½P² in the isolated oscillators.
    resonances : (frequency,)
        The frequencies of the normal modes, with loss but without other baths and the drive.
    """

    def __init__(self, model: Model, point: OnePoint, driven: bool) -> None:
        assert isinstance(model.time_dependence, PeriodicDrive)
        system, drive = model.with_counterterms, model.time_dependence.rearranged(point.own)
        self.modes, self.classical = model.modes, model.classical
        self.baths = [bath.rearranged(point.own) for bath in model.baths]
        self.momentum_scale = point.own(system.isolated_oscillators[1], 1)
        self._support, self.tolerance = model.support, model.tolerance or _TOLERANCE
        self._in_phase_space = drive.in_phase_space or not model.is_mechanical
        if self._in_phase_space:
            drive, sigma = drive.general(), symplectic_form(self.modes)
            self._static, self._inertia = point.own(system.matrix, 2), 1j * sigma
            drift = point.own(model.markovian_drift.dense(2 * self.modes), 2)
            squares = np.abs(np.linalg.eigvals(sigma @ self._static + drift)) ** 2
        else:
            self._static = point.own(system.stiffness_matrix, 2)
            self._inertia = np.diag(1 / self.momentum_scale)
            root = np.sqrt(self.momentum_scale)
            squares = np.linalg.eigvalsh(self._static * np.outer(root, root))
        self.resonances = np.sqrt(squares.clip(np.finfo(float).tiny))
        self.coordinates = len(self._static)
        self.frequency, self.step = float(drive.frequency), drive.harmonics
        self.potentials, self._forces = drive.potentials * driven, drive.forces * driven
        # The blocks M_(k−l) couple the sidebands within a rung, and to those of the rung below.
        zeros = np.zeros(self.potentials.shape, complex)
        by_order = np.concatenate([zeros[:1], self.potentials, zeros, self.potentials[::-1].conj()])
        gaps = np.subtract.outer(np.arange(self.step), np.arange(self.step))
        self._within, self._from_below = (
            by_order[gaps + offset].swapaxes(1, 2).reshape(self.step * self.coordinates, -1, 1)
            for offset in (0, self.step)
        )

    def at(self, omega: Array, rungs: int) -> Sidebands:
        """Solve for forces at the frequencies `omega` (node,), with so many `rungs` on each side of k = 0."""
        orders = np.arange(-rungs * self.step, (rungs + 1) * self.step)
        shifted = omega + orders[:, None] * self.frequency
        stiffness, densities = self._stiffness(shifted)
        size = self.coordinates

        def rung(number: int) -> Array:
            block = np.broadcast_to(self._within, (*self._within.shape[:2], len(omega))).copy()
            for sideband in range(self.step):
                rows = slice(sideband * size, (sideband + 1) * size)
                block[rows, rows] = stiffness[:, :, (number + rungs) * self.step + sideband]
            return block

        # The response on each rung is its `ratios` times that on the next rung towards the centre.
        from_above = self._from_below.conj().swapaxes(0, 1)
        centre, ratios = rung(0), {}
        for side, inward, outward in ((1, self._from_below, from_above), (-1, from_above, self._from_below)):
            from_outer_rungs = np.zeros(())
            for number in range(side * rungs, 0, -side):
                ratios[number] = -stacks.product(stacks.inverse(rung(number) + from_outer_rungs), inward)
                from_outer_rungs = stacks.product(outward, ratios[number])
            centre = centre + from_outer_rungs
        responses = {0: stacks.inverse(centre)[:, self._support]}
        for number in sorted(ratios, key=abs):
            responses[number] = stacks.product(ratios[number], responses[number - np.sign(number)])
        green = np.array([responses[number] for number in sorted(responses)])
        green = green.reshape(len(orders), size, -1, len(omega))
        return Sidebands(orders, shifted, densities, np.ascontiguousarray(np.moveaxis(green, 0, 2)))

    def from_bath(self, bands: Sidebands, source: int) -> tuple[Array, Array]:
        """Return G_k from the sites of one bath, and G_k Φ(ω), as (coordinate, site, sideband, node)."""
        green = bands.green[:, np.searchsorted(self._support, self.baths[source].support)]
        return green, stacks.product(green, bands.densities[source][:, :, bands.centre, None])

    def momenta(self, bands: Sidebands, response: Array) -> Array:
        """Return the rows for P of a `response` from `from_bath`. A mechanical model has P = −iω_k Ω⁻¹ Q."""
        if self._in_phase_space:
            return response[self.modes :]
        return np.asarray(-1j * bands.omega / self.momentum_scale[:, None, None, None] * response)

    def _stiffness(self, omega: Array) -> tuple[Array, list[Array]]:
        """Return K − Σ and each bath's Φ, at frequencies (sideband, node) of either sign."""
        inertia = self._inertia[..., None, None] * (omega if self._in_phase_space else omega**2)
        stiffness = (self._static[..., None, None] - inertia).astype(complex)
        nearly_zero = _NEARLY_ZERO * self.frequency
        densities: list[Array] = []
        for bath in self.baths:
            if isinstance(bath, LossChannel):
                sigma = loss_self_energy(bath)[..., None, None] * np.ones(omega.shape)
                densities.append(-1j * sigma)
                stiffness[np.ix_(bath.support, bath.support)] -= sigma
                continue
            lowest = nearly_zero if len(bath.band_edges()) else 0.0
            positive = np.where(np.abs(omega) > lowest, np.abs(omega), nearly_zero)
            sigma = bath.self_energy(positive.ravel()).reshape(*omega.shape, len(bath.support), -1)
            sigma = stacks.to_front(sigma)
            densities.append(sigma.imag * (omega / positive))
            stiffness[np.ix_(bath.support, bath.support)] -= sigma.real + 1j * densities[-1]
        return stiffness, densities

    def forced_flows(self) -> Array:
        """Return what the mean motion adds to each bath's current, and then to the power, as (bath + 1,).

        The forces drive a periodic mean Σ_k x_k e^(−ikω_d t). It adds −Σ_k kω_d x_k† Φ_α(kω_d) x_k to the
        current J_α, and the mean of ½ xᵀṀx − ḟ · x over a period to the power.
        """
        if not self._forces.any():
            return np.zeros(len(self.baths) + 1)
        count = _FIRST_HARMONICS * self.step
        while True:
            omega, densities, forces, mean = self._forced_motion(count)
            if max_abs(mean[: self.step], 2) <= _LAST_HARMONIC * max_abs(mean, 2) or count > MOST_SIDEBANDS:
                break
            count *= 2
        currents = [
            -np.einsum("k,ku,uvk,kv", omega, mean[:, bath.support].conj(), phi[..., 0], mean[:, bath.support])
            for bath, phi in zip(self.baths, densities)
        ]
        power = (1j * omega[:, None] * forces * mean.conj()).sum()
        for order, potential in enumerate(self.potentials, 1):
            power -= 1j * order * self.frequency * (mean[order:].conj() * (mean[:-order] @ potential)).sum()
        return np.array([*currents, power]).real

    def _forced_motion(self, count: int) -> tuple[Array, list[Array], Array, Array]:
        """Return kω_d, each Φ there, and the amplitudes f_k and x_k (k, coordinate), for |k| ≤ `count`."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        omega = np.arange(-count, count + 1) * self.frequency
        stiffness, densities = self._stiffness(omega[:, None])
        for bath in self.baths:  # k = 0 needs Σ at ω = 0 itself, which a sub-ohmic Σ nears only slowly
            near = bath.self_energy(np.array([_NEARLY_ZERO * self.frequency])).real[0]
            stiffness[bath.support[:, None], bath.support, count, 0] += near - bath.static_self_energy()
        matrix = sparse.block_diag(list(stacks.to_back(stiffness[..., 0])))
        forces = np.zeros((len(omega), self.coordinates), complex)
        for order, (potential, force) in enumerate(zip(self.potentials, self._forces), 1):
            coupling = sparse.kron(sparse.eye(len(omega), k=-order), potential)
            matrix = matrix + coupling + coupling.conj().T
            forces[count + order], forces[count - order] = force, force.conj()
        return omega, densities, forces, spsolve(matrix.tocsc(), forces.ravel()).reshape(forces.shape)
