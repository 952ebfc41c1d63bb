"""The current, the interaction energy and the heat of each bath in time, which are called its *exchanges*.

Each is a quadratic form of the amplitudes (see steady.py), plus terms that are linear in the noise. In the
notation of kernels.py and convolutions.py, a bath's own noise adds

    ⟨q · F^B⟩ = Σ_a w_a m_a                           to its interaction energy,
    ⟨q · dF^B/dt⟩ = Σ_a w_a (e_a r − λ_a m_a)         to its current.

If the bath holds its interaction, its current is the power of its force, and its noise adds
−⟨dq/dt · F^B⟩ = −Σ_a w_a λ_a m_a instead. The heat is the integral of the current. By the equation of motion,
(λ_a + λ_b) ∫⟨ξ_a ξ_b⟩ dt is the change of ⟨ξ_a ξ_b⟩, less the integrated noise.
"""

import numpy as np

from mbo.methods.eom.real_form import FROM_TWINS, RealForm, real_rows
from mbo.methods.eom.steady import Lyapunov
from mbo.numerics.arrays import Array, merge_axes


class Exchanges:
    """The factors of the exchanges. The axis `exchange` runs over all currents, then energies, then heats.

    Parameters
    ----------
    steady, real_form
        The steady state of the model, and the real form of its amplitudes.
    at_start : (..., a, b)
        The moments ⟨ξ_a ξ_b⟩(0).

    Attributes
    ----------
    heat_from_forms : (..., part α, part β, a)
        The share of the factors of ∫m_βa dt in the heat of α that the quadratic forms give.
    """

    def __init__(self, steady: Lyapunov, real_form: RealForm, at_start: Array) -> None:
        exponents, is_apart = steady.expansion.exponents[..., None, :], ~steady.holds_interaction[..., None]
        self._count = len(steady.parts)
        energies, currents = steady.force_forms(0) * is_apart[..., None], steady.force_forms(1)
        if not is_apart.all():
            currents = np.where(is_apart[..., None], currents, steady.power_forms())
        heats = currents * steady.inverse_sums[..., None, :, :]
        forms = np.concatenate([currents, energies, heats], -3)
        self._forms = merge_axes(real_form.of_forms(forms), 2)  # (exchange, a × b)
        forms = forms * at_start[..., None, :, :]
        self._forms_of_decays = merge_axes(real_form.of_forms(forms), 2, 1)  # (exchange × a, b)
        self._heat_offsets = forms[..., -self._count :, :, :].real.sum(axis=(-2, -1))[..., None]

        # These are the factors of m_βa, with the axes (part α, part β, a).
        own, is_own = steady.with_noise(steady.expansion.contact_shapes), np.eye(self._count)[..., None]
        in_energies = is_own * (own * is_apart)[..., None, :]
        in_currents = is_own * (-own * exponents)[..., None, :]
        if steady.decomposed.markovian_drifts:  # The noise moves q against the force of each loss channel.
            in_currents = in_currents + steady.weights(steady.against_noise()) * ~is_apart[..., None]
        of_forward = np.concatenate([in_currents, in_energies, in_energies], -3)
        of_forward = FROM_TWINS * of_forward  # It is to meet twin pairs, as (exchange, part × 2 × a).
        self._of_forward = merge_axes(np.concatenate([of_forward.real, -of_forward.imag], -1), 2)
        self._of_noise = real_rows(own * is_apart)  # the factors of r_α e_a in the current of α: (part, a)
        self.heat_from_forms = steady.weights(steady.drives_of(heats))
        self._of_accumulated = merge_axes(real_rows(self.heat_from_forms + in_currents), 2)

    def of_the_start(self, real_decays: Array) -> Array:
        """Return the exchanges (..., exchange, time) without noise, from Re e + Im e as (..., a, time)."""
        gradients = self._forms_of_decays @ real_decays
        gradients = gradients.reshape(*gradients.shape[:-2], -1, *real_decays.shape[-2:])
        values = np.einsum("...fat,...at->...ft", gradients, real_decays)
        values[..., -self._count :, :] -= self._heat_offsets
        return np.asarray(values)

    def of_the_noise(
        self, real_decays: Array, spread: Array, noises: Array, forward: Array, accumulated: Array
    ) -> Array:
        """Return what the noise adds to the exchanges, with the axes (..., exchange, time).

        Parameters
        ----------
        real_decays : (..., a, time)
            The values of Re e_a + Im e_a.
        spread : (..., a, b, time)
            What the noise adds to ⟨h_a h_b⟩.
        noises : (..., part, time)
            The noises r_α.
        forward : (..., part, 2, a, time)
            The twin pairs of the m_αa (see real_form.py).
        accumulated : (..., part, a, time)
            The real form of the ∫m_αa dt.
        """
        values = self._of_forward @ merge_axes(forward, 3, 1)
        values += (merge_axes(spread, 2, 1).mT @ self._forms.mT).mT  # BLAS is faster in this order.
        values[..., : self._count, :] += noises * (self._of_noise @ real_decays)
        values[..., -self._count :, :] += self._of_accumulated @ merge_axes(accumulated, 2, 1)
        return np.asarray(values)

    def by_kind(self, values: Array) -> tuple[Array, Array, Array]:
        """Cut (..., exchange, time) into the currents, the energies and the heats, each (..., time, part)."""
        values, count = values.mT, self._count
        return values[..., :count], values[..., count:-count], values[..., -count:]
