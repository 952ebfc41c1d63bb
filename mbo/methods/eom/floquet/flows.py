"""Heat and work under a drive.

The power of a bath's force, −⟨dQ/dt · F_α⟩, and that of the drive, ½⟨Q V̇ Q⟩ − ḟ · ⟨Q⟩, are each a periodic
quadratic form of y and a linear rest. The axis `flow` runs over the baths, and then the drive. In harmonics,

    form = Σ_m e^(zt) Σ_ab C_ab ξ_a ξ_b,   z = −imω_d
    (λ_a + λ_b + z) ∫ e^(zt) ⟨ξ_a ξ_b⟩ dt = [e^(zt) ⟨ξ_a ξ_b⟩] − Σ_α excitation_ab ∫ e^(zt) (m_a + m_b) dt

Harmonics −m are the conjugates of m, and count by doubling those.
"""

from functools import cached_property

import numpy as np

from mbo.methods.eom.convolutions import convolve, grown
from mbo.methods.eom.floquet.moments import DrivenMoments, Instants
from mbo.numerics.arrays import Array, concatenate, outer, real_product, stack, symmetric


class Flows:
    def __init__(self, moments: DrivenMoments) -> None:
        self.moments, self.motion, self.n = moments, (motion := moments.motion), moments.n
        self.positions = np.eye(self.n, len(motion.drift))  # rows that read Q from y
        self.probes = motion.contacts.T @ self.positions  # BᵀQ
        self.velocities = self.probes @ motion.drift
        self.forces = np.tensordot(motion.owners.T, np.array(motion.forces), 1)  # (bath, contact, y)
        self.orders = np.arange(motion.harmonics + motion.drive.harmonics + 1)
        self.rates = -1j * self.orders * motion.drive.frequency  # z
        self.phases = np.linspace(0, 2 * np.pi, 2 * motion.harmonics + 2 * len(self.orders), endpoint=False)
        doubled = np.where(self.orders, 2, 1)[:, None]
        self.analysis = (
            doubled * np.exp(1j * np.outer(self.orders, self.phases)) / len(self.phases)
        )  # (m, phase)
        self.rows = motion.rows(self.phases)

    def means(self) -> Array:
        """Over a period of the limit cycle: (flow)."""
        forms, weights = self._harmonic(0), []
        for part in range(len(self.motion.couplings)):
            own = -2 * np.einsum("fab,ab->fa", forms, self.moments.kernel(part))
            weights.append(own + self._own_noise(part, 0))
        of_noise = real_product(concatenate(self.moments.transforms)[..., None, :], concatenate(weights))[
            ..., 0, :
        ]
        return np.asarray(of_noise + self._of_the_forced_motion[0][0].real)

    def observed(self, now: Instants) -> dict[str, Array]:
        motion, size, mean = self.motion, 2 * self.n, now.forced + now.fading
        moments = now.covariance + outer(mean, mean)

        def expected(left: Array, right: Array) -> Array:
            return np.asarray(np.tensordot(moments, left.T @ right, ((-2, -1), (1, 2))))

        energy, power = -expected(self.probes, self.forces), expected(self.velocities, self.forces)
        current = -expected(self.probes, self.forces @ motion.drift)
        for felt, owner, m, fresh in zip(self.moments.felt, motion.owners, now.forward, now.fresh):
            direct, moving = (
                np.einsum("tca,ac->ta", rows @ now.rows, felt) for rows in (self.probes, self.velocities)
            )
            energy = energy - (direct * m).sum(axis=-1).real[..., None] * owner
            power = power + (moving * m).sum(axis=-1).real[..., None] * owner
            current = current + (direct * (motion.exponents * m - fresh)).sum(axis=-1).real[..., None] * owner
        potential, force = motion.drive.at(now.phases, derivative=1)
        stretch = (potential * moments[..., : self.n, : self.n]).sum(axis=(-2, -1)) / 2
        return {
            "mean": np.broadcast_to(mean, moments.shape[:-1])[..., :size],
            "covariance": now.covariance[..., :size, :size],
            # With white friction the interaction counts as the bath's energy, as it does without a drive.
            "heat_current": np.where(motion.has_friction, power, current),
            "interaction_energy": np.where(motion.has_friction, 0, energy),
            "power": stretch - (force * mean[..., : self.n]).sum(axis=-1),
        }

    def since_the_start(self, now: Instants, mean: Array, covariance: Array) -> dict[str, Array]:
        """The heats and the work."""
        assert now.times is not None and now.integrals is not None
        times, exponents, (adjoints, from_noise) = now.times, self.motion.exponents, self._antiderivatives
        offset, waves = self.moments.offset(mean), np.exp(times[:, None] * self.rates)  # (time, m)
        to_y = np.eye(len(self.motion.drift), 2 * self.n)
        start = to_y @ covariance @ to_y.T + outer(offset, offset)
        later = np.einsum(
            "...tyz,mfyz->...tmf", now.covariance + outer(now.fading, now.fading), adjoints, optimize=True
        )
        total = (later * waves[..., None]).sum(axis=-2) - np.einsum("...yz,mfyz->...f", start, adjoints)[
            ..., None, :
        ]
        periodic, crossed = self._of_the_forced_motion
        total = total + grown(self.rates, times[:, None]) @ periodic
        amplitudes = (offset @ self.motion.sources.T)[..., None, :]
        for order, z in enumerate(self.rates):
            total = total + (amplitudes * grown(exponents + z, times[:, None])) @ crossed[order].T
            decays = np.exp(times[:, None] * (exponents + z))
            parts = zip(self.moments.noises, self.motion.is_white, now.integrals, from_noise[order])
            for noise, is_white, integral, weights in parts:
                summed = integral.accumulated  # ∫ e^(zt) m_a dt
                if order:
                    shifted = convolve(noise, exponents + z, times, decays, is_white).forward
                    summed = (waves[:, order, None] * integral.forward - shifted) / z
                total = total + summed @ weights.T
        energies = self.observed(now)["interaction_energy"]
        started = times > 0  # at t = 0 the sums above leave only rounding
        return {
            "heat": (total.real[..., :-1] + energies) * started[:, None],
            "work": total.real[..., -1] * started,
        }

    @cached_property
    def _factors(self) -> list[tuple[Array, Array]]:
        """Each form is Σ_c (left y)_c (right y)_c, with the axes (phase, c, y)."""
        stretching = self.motion.drive.at(self.phases, derivative=1)[0] / 2 @ self.positions
        return [*((self.velocities, force) for force in self.forces), (self.positions, stretching)]

    def _harmonic(self, order: int) -> Array:
        """C, with the axes (flow, a, b)."""
        size, weights = self.rows.shape[-1], self.analysis[order][:, None, None]
        return symmetric(
            np.array(
                [
                    (weights * (left @ self.rows)).reshape(-1, size).T @ (right @ self.rows).reshape(-1, size)
                    for left, right in self._factors
                ]
            )
        )

    def _own_noise(self, part: int, order: int) -> Array:
        """−⟨dQ/dt · F^B⟩ is Σ_a m_a times this: (flow, a)."""
        direct = self.analysis[order] @ np.einsum(
            "pca,ac->pa", self.velocities @ self.rows, self.moments.felt[part]
        )
        return np.outer(np.append(self.motion.owners[part], 0), direct)

    @cached_property
    def _antiderivatives(self) -> tuple[Array, list[list[Array]]]:
        """The factors of e^(zt) ⟨y yᵀ⟩, as (m, flow, y, y2), and those of ∫ e^(zt) m_a dt for each part."""
        adjoints, from_noise, sources = [], [], self.motion.sources
        for order in range(len(self.orders)):
            forms = self._harmonic(order) * self.moments.inverse_of_sums(order)
            adjoints.append(sources.T @ forms @ sources)
            from_noise.append(
                [
                    self._own_noise(part, order)
                    - 2 * np.einsum("fab,ab->fa", forms, self.moments.excitation(part))
                    for part in range(len(self.motion.couplings))
                ]
            )
        return np.array(adjoints), from_noise

    @cached_property
    def _of_the_forced_motion(self) -> tuple[Array, Array]:
        """Its own flows (m, flow), and their terms that are linear in the fading motion (m, flow, a)."""
        forced = self.motion.forced_mean(self.phases)[..., None]
        gradients = stack(
            [
                (left.mT @ (right @ forced) + right.mT @ (left @ forced))[..., 0]
                for left, right in self._factors
            ],
            1,
        )  # (phase, flow, y)
        linear = np.zeros(gradients.shape)
        linear[:, -1] = -self.motion.drive.at(self.phases, derivative=1)[1] @ self.positions
        own = ((gradients / 2 + linear) @ forced)[..., 0]
        return self.analysis @ own, np.tensordot(self.analysis, (gradients + linear) @ self.rows, 1)
