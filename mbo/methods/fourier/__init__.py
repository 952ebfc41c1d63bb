"""Steady moments and the response as integrals over the exact spectra, with no decomposition of the baths.

Let G(ω) = [M − iωσ − Σ_α Σ_α(ω)]⁻¹ be the retarded Green function of the quadratures x = (Q, P). Bath α fills
them with the density D_α(ω) = G Φ_α G†, and Σ_α D_α = (G − G†) / 2i. With the occupations n_α,

    W = Σ_α Re ∫₀^∞ dω/π (1 + 2n_α) D_α          the covariance, Eq. (A14) as t → ∞
    χ(t) = Σ_α Im ∫₀^∞ dω (2/π) D_α* exp(iωt)    the response to a force, Eq. (10)
    T(t) = χ(t) σ                                the propagator of the means, Eq. (12)

A loss channel enters G by its drift, and its diffusion matrix takes the place of (1 + 2n_α) Φ_α in W. It has
no temperature, so a model with loss has no local temperatures and no equilibrium.

The local temperature T_u of a mode is defined by its kinetic energy, with D taken on its position:

    Σ_α ∫ dω ω² [D_α]_uu n(ω, T_α) = Σ_α ∫ dω ω² [D_α]_uu n(ω, T_u)

The sum rule T(0) = 1 measures what the integrals have missed.

integrals.py takes the integrals, in the variables of coordinates.py. pole_windows.py adds the resonances that
are too narrow for it, and diffusion.py keeps free motions accurate. thermometer.py solves for T_u.
Related integrals are in driven_covariance.py for a periodic drive, in variances.py for a few directions of a
large model, and in output_spectrum.py for the field that leaves a loss channel.

The *contacts* are an orthonormal basis of the directions that baths couple to. A *free motion* is a zero
mode, which no spring holds. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and its baths
couple only to Q. Φ = Im Σ is a bath's spectral density. Equation numbers are those of the paper by Tong and
others that docs/method.md cites.
"""

import numpy as np

from mbo.methods.fourier.integrals import Integrals
from mbo.methods.fourier.thermometer import local_temperatures, trial_temperatures
from mbo.methods.observables.fisher import fisher_information
from mbo.model import Model
from mbo.numerics.arrays import Array, blocks, diagonal, max_abs, outer, stack, symmetric, symplectic_form
from mbo.numerics.flat import SharedAxes

MOST_MODES = 64  # Each pair of modes costs an integral, so matrices are given between at most so many.
# If more than this share of a velocity lasts, the steady state is said to depend on it. That is the error at
# which the stage would otherwise warn.
_LEAST_COASTING = 1e-4
_MISSING_MODES = 1e-3  # The integrals count the modes far better than this, unless one never relaxes.
_LEAST_ERROR = 1e-14  # Rounding in the sums over nodes leaves this relative error in W.


def checked_modes(model: Model) -> Array:
    """Return the modes between which matrices are given: all, or in a large network some that baths touch."""
    if model.modes <= MOST_MODES:
        return np.arange(model.modes)
    touched = np.unique(model.support % model.modes)
    return touched[np.linspace(0, len(touched) - 1, min(len(touched), MOST_MODES)).round().astype(int)]


def solve(
    model: Model, times: Array, in_equilibrium: bool = False, has_atoms: bool = False
) -> dict[str, Array]:
    """Compute the steady state and the propagator of a batch of static models.

    Parameters
    ----------
    model : Model
        Any stable model without time dependence.
    times : (time)
        The times t ≥ 0 at which the propagator is wanted, in 1/energy.
    in_equilibrium : bool
        Whether all baths have one temperature, and the energy and the heat capacity are wanted.
    has_atoms : bool
        Whether the modes are x, y and z of atoms in a mechanical model, and results are wanted by atom.

    Returns
    -------
    dict
        The variables of the stage, with the batch's axes first. Matrices are NaN outside the `checked_modes`.

        - `steady_covariance` (2n, 2n) is W. It is NaN if one of those modes never relaxes.
        - `propagator` (time, 2n, 2n) is T(t), and `response_function` is its block from P to Q.
        - `local_temperature` (mode) is T_u, and `relative_error` is the estimated error of the integrals.
        - `internal_energy` is ⟨H_S⟩ without counter-terms, and `heat_capacity` is its derivative by the
          temperature. Both are NaN unless they were asked for.
        - `fisher_information` (bath) is about each bath's temperature, in 1/energy². It needs all of W, and
          is also NaN where `fisher_is_unresolved` says that the error of W hides it, and for a loss channel.
        - `never_relaxes` tells whether a mode that never relaxes has made a steady value NaN.
        - `atom_temperature` (atom) and `atom_current` (atom, atom2), the heat current from one atom to
          another, are there only if they were asked for.
    """
    axes = SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    modes = checked_modes(model)
    tables = [axes.table(bath.temperature) for bath in model.baths]
    temperatures = stack(tables)
    trials = trial_temperatures(temperatures)
    energy_matrix = _energy_matrix(model) if in_equilibrium and not model.has_loss else None
    with_slopes = len(modes) == model.modes and not model.diverging.any(axis=(-2, -1)).all()
    integrals = Integrals(model, modes, tables, trials, times, energy_matrix, has_atoms, with_slopes)
    integrals.run()

    def by_model(values: Array) -> Array:
        """Restore the batch axes of a result that does not depend on temperature."""
        return values.reshape(axes.points + values.shape[1:])

    response = integrals.coordinates.to_phase_space(by_model(integrals.response))
    undamped = by_model(integrals.undamped)
    if integrals.diffusion is not None:
        is_missed = by_model(integrals.diffusion.has_weight_at_zero())
        response, coasts = _with_coasting(model, modes, integrals, response, is_missed)
        undamped = undamped | coasts

    # Friction Γ without memory acts like a part of σ, and gives no slip at t = 0. So T = χ (σ + Γ) for t > 0.
    # At t = 0 the integral gives the mean of χ on both sides of its jump, which is (σ + ΓσΓ)⁻¹.
    sigma, friction = symplectic_form(len(modes)), _friction_between(model, modes)
    at_jump = sigma + friction @ sigma @ friction
    has_started = integrals.times[:, None, None] > 0
    to_propagator = np.where(has_started, (sigma + friction)[..., None, :, :], at_jump[..., None, :, :])
    propagator = response @ to_propagator
    missed = max_abs(diagonal(propagator[..., 0, :, :]) - 1)
    if not integrals.green.is_passive:  # A mode that never relaxes may lie at ω = 0, where no window is cut.
        undamped = undamped | (missed > _MISSING_MODES)
    propagator = _among_all_modes(propagator[..., 1:, :, :], modes, model.modes)
    if model.free.undamped.size:
        propagator = propagator + model.free.free_flight(times)

    covariance = np.where(undamped[..., None, None], np.nan, _covariance(model, modes, integrals, axes))
    energy, heat_capacity, count = np.moveaxis(axes.restored(integrals.equilibrium), -1, 0)
    # The count is tr[σ χ(0)] / 2, which is less than n only if Γ acts on a Q and on its P.
    full_count = model.modes - len(modes) + diagonal(sigma @ np.linalg.inv(at_jump)).sum(axis=-1) / 2
    all_relax = np.abs(count - full_count) < _MISSING_MODES

    readings = local_temperatures(integrals.kinetic, integrals.calibration, trials, temperatures)
    local_temperature = axes.restored(readings)
    is_unreached = by_model((integrals.calibration[:, -1:] == 0).any(axis=(1, 2)))
    lacks_temperature = is_unreached & np.isnan(local_temperature).any(axis=-1)
    lacks_more = (in_equilibrium & ~all_relax) | lacks_temperature
    if model.has_loss:
        local_temperature, lacks_more = np.full(local_temperature.shape, np.nan), np.zeros_like(lacks_more)
    variables = {
        "steady_covariance": model.without_diverging(_among_all_modes(covariance, modes, model.modes)),
        "local_temperature": local_temperature,
        "propagator": propagator,
        "response_function": propagator[..., : model.modes, model.modes :],
        "relative_error": by_model(integrals.error) + missed,
        "internal_energy": np.where(all_relax & ~model.has_quantum_white_noise, energy, np.nan),
        "heat_capacity": np.where(all_relax, heat_capacity, np.nan),
        "never_relaxes": undamped | lacks_more,
    }
    # Gauss's rule has about the square of the estimated error, which is that of the densities themselves.
    error = _LEAST_ERROR + missed + by_model(integrals.error) ** 2
    variables |= _fisher_information(model, integrals, axes, variables["steady_covariance"], error)
    if has_atoms:
        variables["atom_temperature"], variables["atom_current"] = _by_atom(model, integrals, axes)
    return variables


def _covariance(model: Model, modes: Array, integrals: Integrals, axes: SharedAxes) -> Array:
    """Return W between the checked modes, with the terms that the pole of a free motion at ω = 0 adds."""
    correlation = axes.restored(integrals.correlation)[..., None, :, :]  # at the one time t = 0
    covariance = integrals.coordinates.to_phase_space(correlation)[..., 0, :, :]
    if model.free.diffusing.size:
        diffusion, lag = map(axes.restored, integrals.limits_at_zero())
        is_free = model.free.is_diffusing[..., modes].astype(float)
        positions = lag * (is_free[..., :, None] - is_free[..., None, :])
        mixed = diffusion * outer(1 / model.mechanical_system.frequencies[..., modes], is_free)
        covariance = covariance + blocks([[positions, mixed.mT], [mixed, np.zeros(mixed.shape)]])
    return symmetric(covariance)


def _fisher_information(
    model: Model, integrals: Integrals, axes: SharedAxes, covariance: Array, error: Array
) -> dict[str, Array]:
    """Return the Fisher information about each temperature, and where W is known but too rough for it."""
    is_known = np.isfinite(covariance).all(axis=(-2, -1))
    information = np.full(len(model.baths), np.nan)
    if integrals.slopes.size and is_known.any():
        slopes = integrals.slopes[..., None, :, :]  # at the one time t = 0
        by_bath = [axes.restored(slopes[:, :, bath]) for bath in range(len(model.baths))]
        slopes = np.concatenate([integrals.coordinates.to_phase_space(slope) for slope in by_bath], axis=-3)
        information = fisher_information(
            covariance, symmetric(slopes), model.temperatures, error, model.classical
        )
    is_unresolved = is_known & (np.isnan(information) & ~integrals.is_loss).any(axis=-1)
    information = np.where(integrals.is_loss, np.nan, information)
    return {"fisher_information": information, "fisher_is_unresolved": is_unresolved}


def _with_coasting(
    model: Model, modes: Array, integrals: Integrals, response: Array, is_missed: Array
) -> tuple[Array, Array]:
    """Add to χ(t) the term w t of a weight w of Im G at ω = 0, and tell where a velocity lasts.

    Where the panels have missed such a weight, it is what the sum rule χ′(0) = Ω lacks along the
    free motions. In all other directions the sum rule remains a check.
    """
    count, frequencies = len(modes), model.mechanical_system.frequencies[..., modes]
    shapes = model.free.diffusing[..., modes, :]
    along_free = shapes @ np.linalg.pinv(shapes)
    lacking = frequencies[..., None] * (np.eye(count) - response[..., 0, count:, :count])
    weight = along_free @ lacking @ along_free * is_missed[..., None, None]
    times = integrals.times
    factors = np.array([times, np.ones_like(times), np.zeros_like(times)])  # t and its two derivatives
    coasting = integrals.coordinates.to_phase_space(factors[..., None, None] * weight[..., None, None, :, :])
    lasting_share = max_abs(weight / np.sqrt(outer(frequencies, frequencies)), 2)
    return response + coasting, (lasting_share > _LEAST_COASTING) | model.ballistic_motion.any(axis=-1)


def _friction_between(model: Model, modes: Array) -> Array:
    """Return the friction Γ without memory, between the quadratures of the checked modes."""
    quadratures = np.concatenate([modes, model.modes + modes])
    selection = (quadratures[:, None] == model.friction.support).astype(float)
    return np.asarray(selection @ model.friction.matrix @ selection.T)


def _by_atom(model: Model, integrals: Integrals, axes: SharedAxes) -> tuple[Array, Array]:
    """Return each atom's local temperature, and the heat currents between atoms."""
    system, atoms = model.mechanical_system, model.modes // 3
    masses = 1 / integrals.green.batch.flat(system.frequencies, 1)[:, None]
    kinetic, calibration = (
        (velocities * masses).reshape(*velocities.shape[:-1], atoms, 3).sum(axis=-1)
        for velocities in (integrals.kinetic, integrals.calibration)
    )
    temperatures = local_temperatures(kinetic, calibration, integrals.trials, stack(integrals.temperatures))
    # From u to v flows V_uv (⟨Q_v dQ_u/dt⟩ − ⟨Q_u dQ_v/dt⟩) / 2, and the zero-point motion drops out.
    currents = system.stiffness_matrix * axes.restored(integrals.flows)
    currents = currents.reshape(*currents.shape[:-2], atoms, 3, atoms, 3).sum(axis=(-3, -1))
    return axes.restored(temperatures), currents


def _energy_matrix(model: Model) -> Array:
    """Return the M, or in a mechanical model the V, whose energy is reported. It has no counter-terms.

    A bath without a counter-term, such as a lead, leaves its contact springs Σ(0) in V. Along a free motion
    their energy would grow without end, so there it counts as the bath's, as in `Model.system_for_energies`.
    """
    if not model.is_mechanical:
        return model.system.matrix
    potential = model.system.stiffness_matrix
    if not model.free.diffusing.size:
        return potential
    relaxed = potential - model.net_softening.dense(model.modes)
    # Σ(0) has an error of its own, which the diverging ⟨Q²⟩ would magnify unless the motion is projected out.
    shapes = model.free.diffusing
    internal = np.eye(model.modes) - shapes @ (shapes / model.mechanical_system.frequencies[..., None]).mT
    return np.where(model.free.exist[..., None, None], internal.mT @ relaxed @ internal, potential)


def _among_all_modes(matrices: Array, modes: Array, count: int) -> Array:
    """Widen matrices between the quadratures of `modes` to all `count` modes, with NaN elsewhere."""
    if len(modes) == count:
        return matrices
    quadratures = np.concatenate([modes, count + modes])
    full = np.full((*matrices.shape[:-2], 2 * count, 2 * count), np.nan)
    full[..., quadratures[:, None], quadratures] = matrices
    return full
