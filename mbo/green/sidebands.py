"""The sidebands G_k of one model. Matrices have their own two axes first: (mode, column, sideband, node).

With M harmonics, M neighbouring sidebands make a *rung*. Only neighbouring rungs couple, so the system is
solved as a continued fraction of matrices, from both ends to the rung that holds k = 0.
"""

from dataclasses import dataclass

import numpy as np

from mbo.model import Model
from mbo.numerics import stacks
from mbo.numerics.arrays import Array, max_abs
from mbo.numerics.flat import OnePoint

MOST_SIDEBANDS = 400  # on each side


@dataclass(frozen=True)
class Sidebands:
    orders: Array  # k
    omega: Array  # ω_k: (sideband, node)
    densities: list[Array]  # Φ_α(ω_k) between the bath's sites
    green: Array  # G_k, with a column for each source

    @property
    def centre(self) -> int:
        return int(-self.orders[0])


class Ladder:
    def __init__(self, model: Model, point: OnePoint, driven: bool) -> None:
        assert model.drive is not None
        system, drive = model.with_counterterms.dense(), model.drive.rearranged(point.own)
        self.frequencies, self.potential = point.own(system.frequencies, 1), point.own(system.potential, 2)
        self.baths, self.classical = [bath.rearranged(point.own) for bath in model.baths], model.classical
        self.frequency, self.step = float(drive.frequency), drive.harmonics
        self.potentials, self.forces = drive.potentials * driven, drive.forces * driven
        self.modes, self.support = model.modes, model.support
        self.columns = [np.searchsorted(self.support, bath.support) for bath in self.baths]
        # V_(k−l) within a rung, and from the rung below.
        zero = np.zeros((self.step, self.modes, self.modes))
        by_order = np.concatenate([zero[:1], self.potentials, zero, self.potentials[::-1].conj()])
        gaps = np.subtract.outer(np.arange(self.step), np.arange(self.step))
        self.within, self.from_below = (
            by_order[gaps + offset].swapaxes(1, 2).reshape(self.step * self.modes, -1, 1)
            for offset in (0, self.step)
        )

    @property
    def resonances(self) -> Array:
        """Those of H_S, which only seed the panels."""
        root = np.sqrt(self.frequencies)
        return np.asarray(np.sqrt(np.linalg.eigvalsh(self.potential * np.outer(root, root)).clip(1e-300)))

    def at(self, omega: Array, rungs: int) -> Sidebands:
        """The response to a force at ω on each mode of the support, with so many rungs on each side."""
        orders = np.arange(-rungs * self.step, (rungs + 1) * self.step)
        shifted = omega + orders[:, None] * self.frequency
        stiffness, densities = self._stiffness(shifted)
        n, size = self.modes, self.step * self.modes

        def rung(number: int) -> Array:
            block = np.broadcast_to(self.within, (size, size, len(omega))).copy()
            for at in range(self.step):
                own = slice(at * n, (at + 1) * n)
                block[own, own] = stiffness[:, :, (number + rungs) * self.step + at]
            return block

        from_above, centre, carriers = self.from_below.conj().swapaxes(0, 1), rung(0), {}
        for side, inward, outward in ((1, self.from_below, from_above), (-1, from_above, self.from_below)):
            felt = np.zeros(())
            for number in range(side * rungs, 0, -side):
                carriers[number] = -stacks.product(stacks.inverse(rung(number) + felt), inward)
                felt = stacks.product(outward, carriers[number])
            centre = centre + felt
        found = {0: stacks.inverse(centre)[:, self.support]}
        for number in sorted(carriers, key=abs):
            found[number] = stacks.product(carriers[number], found[number - np.sign(number)])
        green = np.array([found[number] for number in sorted(found)]).reshape(len(orders), n, -1, len(omega))
        return Sidebands(orders, shifted, densities, np.ascontiguousarray(np.moveaxis(green, 0, 2)))

    def _stiffness(self, omega: Array) -> tuple[Array, list[Array]]:
        """χ̂⁻¹ and each Φ, at frequencies of either sign."""
        stiffness = np.empty((self.modes, self.modes, *omega.shape), complex)
        stiffness[...] = self.potential[..., None, None]
        for mode, frequency in enumerate(self.frequencies):
            stiffness[mode, mode] -= omega**2 / frequency
        densities, at = [], np.maximum(np.abs(omega), 1e-13 * self.frequency).ravel()
        for bath in self.baths:
            sigma = stacks.to_front(bath.self_energy(at).reshape(*omega.shape, len(bath.support), -1))
            densities.append(sigma.imag * np.sign(omega))
            stiffness[np.ix_(bath.support, bath.support)] -= sigma.real + 1j * densities[-1]
        return stiffness, densities

    def forced_flows(self) -> Array:
        """What the periodic mean ⟨Q⟩ = Σ_k q_k e^(−ikω_d t) adds to each current, and then to the power."""
        if not self.forces.any():
            return np.zeros(len(self.baths) + 1)
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        count = 8 * self.step
        while True:
            omega = np.arange(-count, count + 1) * self.frequency
            stiffness, densities = self._stiffness(omega[:, None])
            for bath in self.baths:  # at ω = 0 itself, which a sub-ohmic Σ nears only slowly
                near = bath.self_energy(np.array([1e-13 * self.frequency])).real[0]
                stiffness[bath.support[:, None], bath.support, count, 0] += near - bath.static_self_energy()
            matrix = sparse.block_diag(list(stacks.to_back(stiffness[..., 0])))
            pushes = np.zeros((len(omega), self.modes), complex)
            for order, (potential, force) in enumerate(zip(self.potentials, self.forces), 1):
                coupling = sparse.kron(sparse.eye(len(omega), k=-order), potential)
                matrix = matrix + coupling + coupling.conj().T
                pushes[count + order], pushes[count - order] = force, force.conj()
            q = spsolve(matrix.tocsc(), pushes.ravel()).reshape(pushes.shape)
            if max_abs(q[: self.step], 2) <= 1e-9 * max_abs(q, 2) or count > MOST_SIDEBANDS:
                break
            count *= 2
        flows = [
            -np.einsum("k,ku,uvk,kv", omega, q[:, bath.support].conj(), density[..., 0], q[:, bath.support])
            for bath, density in zip(self.baths, densities)
        ]
        power = (1j * omega[:, None] * pushes * q.conj()).sum()  # −ḟ · ⟨Q⟩
        for order, potential in enumerate(self.potentials, 1):
            power -= 1j * order * self.frequency * (q[order:].conj() * (q[:-order] @ potential)).sum()
        return np.array([*flows, power]).real
