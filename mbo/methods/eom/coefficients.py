"""The coefficients of each bath in the time-local master equation, the paper's Eq. (13).

They are derived from the moments, and never the other way round. With the bath's force F_α = F_α^B − f_α y,

    [Γ̃_α Γ_α] = −C f_α exp(𝔸t) T(t)⁻¹,        [ζ_α ζ̃_α] = [Γ̃_α Γ_α] W − ½ C ⟨{F_α, δxᵀ}⟩.

The first says how the mean force depends on the present mean of x = (Q, P). It is Eq. (19), and its sum over
baths is Eq. (18). The second groups terms by whose force they belong to, and not as Eq. (22) does. In it
the initial covariance cancels, so only the noise's shares of both moments are used.

The *contacts* are an orthonormal basis of the directions that baths couple to. Equation numbers are those of
the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass

import numpy as np

from mbo.methods.embedding.propagator import decays_at, product_in_time, sum_over_terms
from mbo.methods.eom.transient import Snapshots, Transient
from mbo.numerics.arrays import EPSILON, Array, max_abs, merge_axes
from mbo.numerics.stacks import pivoted_inverse, to_back, to_front

_TRUSTED_ERROR = 3e-7  # Rounding may leave this relative error, which keeps six digits.
_ROUNDING = 1e-14  # A term of the expansion or an error of a bath that is smaller than this counts as 0.
_ERROR_OF_A_CIRCLE = 1e-15  # A circle of poles stands in for poles that meet to this absolute error.
_HARMLESS_GAIN = 30  # T⁻¹ may always magnify an error this much, so that early times survive a rough fit.
_SAFE_EXPONENT = 100  # Up to this many decay times, exp(λt) is far from underflow and overflow.


@dataclass(frozen=True)
class Coefficients:
    """The coefficients, as energies with the axes (..., time, bath, mode, mode2).

    The axis `mode` names the Q_u that the bath couples to. If any bath couples to a momentum, that axis runs
    over all 2n quadratures. The coefficients are NaN at the times that are not `trusted`.
    """

    frequency_shift: Array  # Γ̃
    friction: Array  # Γ
    anomalous_diffusion: Array  # ζ
    diffusion: Array  # ζ̃
    trusted: Array  # (..., time): false where T(t) is too near singular


def coefficients(transient: Transient, times: Array, snapshots: Snapshots, bath_error: Array) -> Coefficients:
    """Return each bath's time-local coefficients, by the formulas at the top of this module.

    Parameters
    ----------
    transient
        The solution from an initial state.
    times : (time)
        The times, in inverse units of energy.
    snapshots
        The result of `transient.at(times)`.
    bath_error : (...)
        The relative error of the baths' decomposed response.
    """
    decomposed, expansion = transient.decomposed, transient.expansion
    sizes = max_abs(expansion.shapes.mT) * max_abs(expansion.sources)
    slowest = np.where(sizes > _ROUNDING, expansion.exponents.real, -np.inf).max(axis=-1, keepdims=True)
    relative, exponents, divided_out = expansion.exponents - slowest, expansion.exponents, 1.0
    propagator, forces = snapshots.propagator, snapshots.memory_propagator
    if (np.abs(slowest) * times.max() > _SAFE_EXPONENT).any() or (relative.real > 0).any():
        # The slowest decay is divided out, since it cancels and would underflow.
        exponents = np.minimum(relative.real, 0) + 1j * relative.imag
        decays = decays_at(exponents, times)
        propagator = sum_over_terms(expansion.shapes, decays, expansion.sources)
        forces = sum_over_terms(transient.memory_forces, decays, expansion.sources)
        with np.errstate(over="ignore"):
            divided_out = np.exp(-slowest * times)
    with np.errstate(all="ignore"):
        inverse = pivoted_inverse(to_front(propagator))
        amplification = np.abs(inverse).max(axis=(0, 1))
        rounding = (EPSILON * sizes[..., None, :] @ np.exp(exponents.real[..., None] * times))[..., 0, :]
        # An approximate bath is right to an absolute error, which T⁻¹ magnifies as T decays.
        error = np.where(bath_error > _ROUNDING, bath_error, _ERROR_OF_A_CIRCLE * expansion.has_circles)
        allowed = np.maximum(_HARMLESS_GAIN, error[..., None] ** -0.5)
        fits_hold = (error[..., None] == 0) | (amplification * divided_out < allowed)
        trusted = (rounding * amplification < _TRUSTED_ERROR) & fits_hold
    # The rows of all baths are stacked, for one product at each time.
    drift = product_in_time(forces, to_back(inverse * np.where(trusted, -1, np.nan)))
    with_forces = merge_axes(snapshots.noise_force_covariances, 2, 1)
    diffusion = product_in_time(drift, snapshots.noise_covariance) - with_forces
    n, contacts = decomposed.modes, decomposed.phase_space_contacts
    contacts = contacts if contacts[n:].any() else contacts[:n]
    are_modes = contacts.shape == (n, n) and not np.count_nonzero(contacts != np.eye(n))

    def by_bath_and_mode(stacked: Array) -> Array:
        by_part = stacked.reshape(*stacked.shape[:-2], len(decomposed.couplings), -1, 2 * n)
        return decomposed.by_bath(by_part if are_modes else product_in_time(contacts, by_part), -3)

    drift, diffusion = by_bath_and_mode(drift), by_bath_and_mode(diffusion)
    return Coefficients(drift[..., :n], drift[..., n:], diffusion[..., :n], diffusion[..., n:], trusted)
