"""The EOM at any time, in closed form: no time is reached by way of an earlier one.

    ⟨ξ_a ξ_b⟩(t) = e_a e_b ⟨ξ_a ξ_b⟩(0)
                 + Σ_α (kicks_a η_α kicks_b) (e_a p_b + e_b p_a − m_a − m_b) / (λ_a + λ_b)

where e_a = exp(λ_a t), and m and p are the `Convolutions` of bath α.
"""

from dataclasses import dataclass

import numpy as np

from mbo.baths.exponentials import Exponentials, partners
from mbo.numerics.arrays import Array, merged, outer, real_product, stack, symmetric
from mbo.solvers.convolutions import Convolutions, convolve, resonant_half
from mbo.solvers.expansion import Expansion
from mbo.solvers.network import Network
from mbo.solvers.response import carried
from mbo.solvers.steady import Moments

_CANCELLING = 1e3


@dataclass(frozen=True)
class Snapshots:
    """Time is the first axis after the batch."""

    mean: Array
    covariance: Array
    currents: Array
    interaction_energies: Array
    heats: Array
    force_covariances: list[Array]  # ½⟨{BᵀF_α, δxᵀ}⟩


class Transient(Moments):
    def __init__(
        self,
        network: Network,
        expansion: Expansion,
        noises: list[Exponentials],
        mean: Array,
        covariance: Array,
    ) -> None:
        super().__init__(network, expansion, noises)
        self.baths = range(len(noises))
        self.start = (expansion.sources @ mean[..., None])[..., 0]
        self.spread = expansion.sources @ covariance @ expansion.sources.mT
        self.kernels = [self.drive(bath) * self.inverse_sums for bath in self.baths]
        flows = [self.pull(bath, 1) for bath in self.baths]
        heats = [flow * self.inverse_sums for flow in flows]
        forms = flows + [self.pull(bath, 0) for bath in self.baths] + heats
        self.square_forms = stack(forms, -3)
        self.forms = merged(self.square_forms, 2)
        # By the equation of motion, (λ_a + λ_b) ∫⟨ξ_a ξ_b⟩ dt is its change, less the integrated drive.
        self.heat_drives = [
            stack([-2 * (heat * drive).sum(axis=-1) for heat in heats], -2)
            for drive in map(self.drive, self.baths)
        ]
        initial = merged(self.spread + outer(self.start, self.start), 2)[..., None, :]
        self.heat_offset = real_product(initial, self.forms[..., 2 * len(noises) :, :])
        self.resonant = [self._resonant_pairs(bath) for bath in self.baths]
        for kernel, (first, second, drives) in zip(self.kernels, self.resonant):
            kernel[..., first, second] *= drives == 0

    @property
    def cost_of_a_time(self) -> int:
        return int(
            np.prod(np.broadcast_shapes(self.spread.shape, *(t[..., None].shape for t in self.transforms)))
        )

    def at(self, times: Array) -> Snapshots:
        expansion, count = self.expansion, len(self.noises)
        lam = expansion.exponents
        decays = np.exp(times[:, None] * lam[..., None, :])
        integrals = [convolve(noise, lam, times, decays) for noise in self.noises]
        spread = self._spread_at(times, decays, integrals)
        centre = decays * self.start[..., None, :]
        values = real_product(merged(spread, 2), self.forms)
        if self.start.any():
            pulled = centre @ merged(self.square_forms.swapaxes(-3, -2), 1, 2)
            values = (
                values
                + np.einsum(
                    "...fa,...a->...f", pulled.reshape(*pulled.shape[:-1], 3 * count, -1), centre
                ).real
            )
        currents, energies, heats = (
            values[..., :count],
            values[..., count : 2 * count],
            values[..., 2 * count :],
        )
        heats = heats - self.heat_offset
        for integral, drives in zip(integrals, self.heat_drives):
            heats = heats + real_product(integral.accumulated, drives)
        own = [self._own_noise(bath, decays, integrals[bath]) for bath in self.baths]
        own_currents, own_energies, own_heats = (stack(list(parts)) for parts in zip(*own))

        moments = _real_moments(spread, lam)
        with_x = (merged(moments, 2, 1) @ _real_rows(expansion.shapes).mT).reshape(*moments.shape[:-1], -1)
        covariance = _real_rows(expansion.shapes)[..., None, :, :] @ with_x
        force_covariances = [
            -_real_rows(force)[..., None, :, :] @ with_x
            - carried(felt.mT, integral.forward, expansion.shapes.mT)
            for force, felt, integral in zip(expansion.forces, self.felt, integrals)
        ]
        return Snapshots(
            mean=real_product(centre, expansion.shapes),
            covariance=symmetric(covariance),
            currents=currents + own_currents,
            interaction_energies=energies + own_energies,
            heats=heats + own_heats,
            force_covariances=force_covariances,
        )

    def _spread_at(self, times: Array, decays: Array, integrals: list[Convolutions]) -> Array:
        """The covariance of ξ, as half of it plus the transpose."""
        lam = self.expansion.exponents
        # Time is the last axis here: with few terms and many times, that makes the loops long.
        e = np.ascontiguousarray(decays.mT)
        half = self.spread[..., None] / 2 * e[..., None, :, :]
        for kernel, integral in zip(self.kernels, integrals):
            half = half + kernel[..., None] * np.ascontiguousarray(integral.backward.mT)[..., None, :, :]
        half *= e[..., None, :]
        for bath, (kernel, integral) in enumerate(zip(self.kernels, integrals)):
            half -= kernel[..., None] * np.ascontiguousarray(integral.forward.mT)[..., None, :]
            first, second, drives = self.resonant[bath]
            if len(first):
                exact = resonant_half(self.noises[bath], lam[..., first], lam[..., second], times)
                half[..., first, second, :] += exact.mT * drives[..., None]
        return np.ascontiguousarray(np.moveaxis(half + half.swapaxes(-3, -2), -1, -3))

    def _resonant_pairs(self, bath: int) -> tuple[Array, Array, Array]:
        """Pairs that are strongly driven but hardly damped, such as a bound state's, and their drive."""
        lam, drive = np.abs(self.expansion.exponents), self.drive(bath)
        noise = np.abs(self.transforms[bath]).max(axis=tuple(range(self.transforms[bath].ndim - 1)))
        gaps = np.abs(self.sums)
        found = (gaps < 1e-4 * lam[..., None]) & (np.abs(drive) * noise[:, None] > _CANCELLING * gaps)
        first, second = np.nonzero((found | found.mT).reshape(-1, *found.shape[-2:]).any(axis=0))
        return first, second, (drive * (found | found.mT))[..., first, second]

    def _own_noise(self, bath: int, decays: Array, integral: Convolutions) -> tuple[Array, Array, Array]:
        """What ⟨Q · F_α^B⟩ adds to the bath's current, interaction energy and heat."""
        direct = self.direct[bath][..., None, :]
        turned = direct * self.expansion.exponents[..., None, :]
        energy = -real_product(integral.forward, direct)[..., 0]
        current = (
            real_product(integral.forward, turned)[..., 0]
            - integral.noise * real_product(decays, direct)[..., 0]
        )
        return current, energy, real_product(integral.accumulated, turned)[..., 0] + energy


def _real_rows(rows: Array) -> Array:
    """Rows that act on h = Re ξ + Im ξ, which holds a conjugate pair in two real numbers."""
    return rows.real - rows.imag


def _real_moments(moments: Array, exponents: Array) -> Array:
    """⟨h_a h_b⟩ from ⟨ξ_a ξ_b⟩. Real products are four times cheaper."""
    index = partners(exponents)
    flat = index.reshape(-1, index.shape[-1])
    if (flat == flat[0]).all():
        return moments.imag + moments.real[..., flat[0]]
    index = index.reshape((1,) * (moments.ndim - index.ndim - 2) + index.shape)
    return moments.imag + np.take_along_axis(moments.real, index[..., None, None, :], -1)
