"""Heat and work under a periodic drive.

The baths couple to q = Cᵀx, and exert the forces F_α = F_α^B − f_α y. The power of such a force is
−⟨dq/dt · F_α⟩, and that of the drive is ½⟨xᵀ Ṁ x⟩ − ḟ · ⟨x⟩, where

    dq/dt = Cᵀ[𝔸 + σ δM(t)] y − Cᵀσ f(t) + CᵀσC Σ_β F_β^B.

So each power is a periodic quadratic form of y, plus terms that are linear in y or in the noise. The axis
`flow` runs over the baths, and then the drive. A form is split into harmonics, Σ_m e^(zt) Σ_ab A_mab ξ_a ξ_b
with z = −imω_d, and each is integrated by the equation of motion (see ../kernels.py for the notation):

    (λ_a + λ_b + z) ∫ e^(zt) ⟨ξ_a ξ_b⟩ dt = [e^(zt) ⟨ξ_a ξ_b⟩] − Σ_α b_a η_α b_b ∫ e^(zt) (m_αa + m_αb) dt.

The harmonics −m are the conjugates of m, and are counted by doubling those.

The *contacts* are an orthonormal basis of the directions that baths couple to.
"""

from functools import cached_property

import numpy as np

from mbo.methods.embedding.decomposed_model import symplectic_product
from mbo.methods.eom.convolutions import forward_integral, integrated_exponential
from mbo.methods.eom.floquet.moments import DrivenMoments, Instants
from mbo.numerics.arrays import Array, concatenate, outer, real_product, stack, symmetric


class Flows:
    """The flows of energy from the baths and from the drive, at one point of a batch."""

    def __init__(self, moments: DrivenMoments) -> None:
        motion, drive = moments.motion, moments.motion.drive
        self.moments, self.motion = moments, motion
        self.orders = np.arange(motion.harmonics + drive.harmonics + 1)  # m
        self.rates = -1j * self.orders * drive.frequency  # z
        # So many phases resolve every harmonic of a product of two rows and the drive.
        self.phases = np.linspace(0, 2 * np.pi, 2 * motion.harmonics + 2 * len(self.orders), endpoint=False)
        weights = np.where(self.orders, 2, 1)[:, None] / len(self.phases)
        self.to_harmonics = weights * np.exp(1j * np.outer(self.orders, self.phases))  # (m, phase)
        self.rows = motion.rows(self.phases)

        # The following are rows that act on y.
        self.quadratures = np.eye(moments.size, len(motion.drift))  # x
        self.coordinates = motion.contacts.T @ self.quadratures  # q
        self.forces = np.tensordot(motion.membership.T, motion.memory_forces, 1)  # (bath, contact, y)
        self.to_velocities = -symplectic_product(motion.contacts).T  # Cᵀσ
        self.velocities, self.forced_velocities = self._velocities(self.phases)

        self.velocity_rows = self.velocities @ self.rows  # (phase, contact, a)
        self.commutator = self.to_velocities @ motion.contacts

    def _velocities(self, phases: Array) -> tuple[Array, Array]:
        """Return dq/dt without the noise, as rows (phase, contact, y) and a constant (phase, contact)."""
        change, force = self.motion.drive.at_phases(phases)
        rows = self.coordinates @ self.motion.drift + self.to_velocities @ change @ self.quadratures
        return rows, -force @ self.to_velocities.T

    def means(self) -> Array:
        """Return the mean flows over a period of the limit cycle, with the axes (..., flow)."""
        weights = concatenate(self._noise_weights(self._form(0) * self.moments.inverse_sums, 0))
        of_noise = real_product(concatenate(self.moments.transforms)[..., None, :], weights)[..., 0, :]
        return np.asarray(of_noise + self._of_the_forced_motion[0][0].real)

    def observed(self, now: Instants) -> dict[str, Array]:
        """Return the moments of x, the heat currents, the interaction energies and the power at instants."""
        motion, size, mean = self.motion, self.moments.size, now.forced + now.fading
        moments = now.covariance + outer(mean, mean)

        def expected(rows: Array, forces: Array) -> Array:
            return np.asarray(np.tensordot(moments, rows.T @ forces, ((-2, -1), (1, 2))))

        velocities, forced_velocities = self._velocities(now.phases)
        power = np.tensordot(velocities @ moments, self.forces, ((-2, -1), (1, 2)))
        power = power + np.einsum(
            "...ty,tby->...tb", mean, np.tensordot(forced_velocities, self.forces, (1, 1))
        )
        energy = -expected(self.coordinates, self.forces)  # ⟨q · F⟩
        current = -expected(self.coordinates, self.forces @ motion.drift)  # ⟨q · dF/dt⟩
        for part, inputs in enumerate(self.moments.coupled_inputs):
            with_q = np.einsum("tca,ac->ta", self.coordinates @ now.rows, inputs)
            with_velocity = np.einsum("tca,ac->ta", velocities @ now.rows, inputs)
            m, bath = now.forward[part], motion.membership[part]
            with_slope = now.forward_rates[part] - motion.exponents * m  # ∫₀ᵗ exp(λτ) r′(τ) dτ + r(0)
            power = power - (with_velocity * m).sum(axis=-1).real[..., None] * bath
            if self.commutator.any():  # The noise moves q against the force of every bath.
                against_noise = now.rows.mT @ self.forces.mT[:, None] * (inputs @ self.commutator.T)
                power = power + np.einsum("bta,...ta->...tb", against_noise.sum(axis=-1), m).real
            energy = energy + (with_q * m).sum(axis=-1).real[..., None] * bath
            current = current + (with_q * with_slope).sum(axis=-1).real[..., None] * bath
        change_rate, force_rate = motion.drive.at_phases(now.phases, derivative=1)
        is_white = motion.is_white @ motion.membership > 0
        of_the_change = (change_rate * moments[..., :size, :size]).sum(axis=(-2, -1)) / 2
        return {
            "mean": np.broadcast_to(mean, moments.shape[:-1])[..., :size],
            "covariance": now.covariance[..., :size, :size],
            # Without memory the interaction counts as the bath's energy, as it does without a drive.
            "heat_current": np.where(is_white, power, current),
            "interaction_energy": np.where(is_white, 0, energy),
            "power": of_the_change - (force_rate * mean[..., :size]).sum(axis=-1),
        }

    def integrals(self, now: Instants, mean: Array, covariance: Array) -> Array:
        """Integrate each flow from t = 0, where x had this mean and covariance, as (..., time, flow)."""
        assert now.times is not None and now.integrals is not None
        times, exponents = now.times, self.motion.exponents
        column = times[:, None]
        of_moments, of_noise = self._antiderivatives
        offset, waves = self.moments.initial_offset(mean), np.exp(column * self.rates)  # (time, m)
        start = self.quadratures.T @ covariance @ self.quadratures + outer(offset, offset)
        end = now.covariance + outer(now.fading, now.fading)
        at_start = np.einsum("...yz,mfyz->...f", start, of_moments)
        at_end = np.einsum("...tyz,mfyz->...tmf", end, of_moments, optimize=True)
        total = (at_end * waves[..., None]).sum(axis=-2) - at_start[..., None, :]
        periodic, linear = self._of_the_forced_motion
        total = total + integrated_exponential(self.rates, column) @ periodic
        amplitudes = (offset @ self.motion.sources.T)[..., None, :]
        for order, z in enumerate(self.rates):
            total = total + amplitudes * integrated_exponential(exponents + z, column) @ linear[order].T
            for part, integral in enumerate(now.integrals):
                accumulated = integral.accumulated  # ∫ e^(zt) m_a dt
                if order:
                    noise, is_white = self.moments.noises[part], self.motion.is_white[part]
                    shifted = forward_integral(noise, exponents + z, times, is_white)
                    accumulated = (waves[:, order, None] * integral.forward - shifted) / z
                total = total + accumulated @ of_noise[order][part].T
        return np.asarray(total.real * (column > 0))  # At t = 0 the sums leave only rounding.

    @cached_property
    def _factors(self) -> list[tuple[Array, Array]]:
        """The rows (phase, c, y) that write the quadratic form of each flow as Σ_c (left y)_c (right y)_c."""
        is_changed = np.asarray(self.motion.drive.potentials.any(axis=(0, 1)))
        is_changed[0] = True  # A force alone would otherwise leave no row.
        change_rate = self.motion.drive.at_phases(self.phases, derivative=1)[0]
        of_the_drive = (self.quadratures[is_changed], change_rate[:, is_changed] / 2 @ self.quadratures)
        return [*((self.velocities, force) for force in self.forces), of_the_drive]

    def _form(self, order: int) -> Array:
        """Return one harmonic A_m of the quadratic forms, with the axes (flow, a, b)."""
        weights = self.to_harmonics[order][:, None, None]
        forms = [
            np.tensordot(weights * (left @ self.rows), right @ self.rows, ((0, 1), (0, 1)))
            for left, right in self._factors
        ]
        return symmetric(np.array(forms))

    def _noise_weights(self, divided_form: Array, order: int) -> list[Array]:
        """Return each part's factors (flow, a) of e^(zt) m_a, given A_m / (λ_a + λ_b + z)."""
        rows = np.tensordot(self.to_harmonics[order], self.rows, 1)
        velocities = np.tensordot(self.to_harmonics[order], self.velocity_rows, 1)
        by_part = []
        for part, inputs in enumerate(self.moments.coupled_inputs):
            weights = -2 * np.einsum("fab,ab->fa", divided_form, self.moments.excitation(part))
            # The noise does work on the motion, and it moves q against the memory force of every bath.
            weights[:-1] -= np.outer(self.motion.membership[part], (velocities * inputs.T).sum(axis=0))
            weights[:-1] += (self.forces @ rows * (self.commutator @ inputs.T)).sum(axis=1)
            by_part.append(weights)
        return by_part

    @cached_property
    def _antiderivatives(self) -> tuple[Array, list[list[Array]]]:
        """The factors (m, flow, y, y2) of e^(zt) ⟨y yᵀ⟩, and for each m those of `_noise_weights`."""
        of_moments, of_noise, sources = [], [], self.motion.sources
        for order, z in enumerate(self.rates):
            divided_form = self._form(order) * self.moments.inverse_of(self.moments.sums + z)
            of_moments.append(sources.T @ divided_form @ sources)
            of_noise.append(self._noise_weights(divided_form, order))
        return np.array(of_moments), of_noise

    @cached_property
    def _of_the_forced_motion(self) -> tuple[Array, Array]:
        """The flows (m, flow) of the forced motion alone, and the factors (m, flow, a) of ⟨ξ_a⟩ in them."""
        forced = self.motion.forced_mean(self.phases)[..., None]
        by_flow = [left.mT @ (right @ forced) + right.mT @ (left @ forced) for left, right in self._factors]
        gradients = stack(by_flow, 1)[..., 0]  # (phase, flow, y)
        linear = np.empty(gradients.shape)
        linear[:, :-1] = np.einsum("pc,bcy->pby", self.forced_velocities, self.forces)
        linear[:, -1] = -self.motion.drive.at_phases(self.phases, derivative=1)[1] @ self.quadratures
        flows = ((gradients / 2 + linear) @ forced)[..., 0]
        return self.to_harmonics @ flows, np.tensordot(self.to_harmonics, (gradients + linear) @ self.rows, 1)
