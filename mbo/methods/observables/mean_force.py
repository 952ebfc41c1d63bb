"""The thermodynamics of a system that is in equilibrium with its baths, at any strength of coupling.

The free energy is F = −T ln(Z_total / Z_baths): G. W. Ford, J. T. Lewis and R. F. O'Connell, Phys. Rev. Lett.
55, 2273 (1985). With K(ω) = M − iωσ − Σ(ω), the count N(ω) = −arg det K(ω) / π rises from 0 to the number n
of modes, and dN/dω is the density of states that the system adds to the baths. By parts,

    F = F_classical + ∫₀^∞ dω (n − N) [½ coth(ω/2T) − T/ω],    F_classical = (T/2) ln det [K(0)/T],
    S = −∂F/∂T = ∫₀^∞ dω N ∂n(ω)/∂T,                           where n(ω) is the Bose occupation.

The Hamiltonian of mean force H* = ½ xᵀM*x + E* gives the reduced state as ρ = exp[(F − H*)/T].
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.green.first_panels import Panels, panels_for_everything
from mbo.green.integrator import Evaluation, integrate
from mbo.green.narrow_poles import WINDOW, cut_out_narrow_poles
from mbo.green.switching_sizes import ELEMENTS_AT_ONCE
from mbo.methods.observables.fisher import LARGEST_ERROR, blur_of_ratios
from mbo.methods.observables.gaussian import normal_form
from mbo.model import Model
from mbo.model.statistics import occupation, occupation_slope
from mbo.numerics.arrays import EPSILON, Array, safe_divide, symplectic_form
from mbo.numerics.flat import SharedAxes, select_points
from mbo.numerics.panels import gauss

_RULE = gauss(20)
_TOLERANCE = 1e-7  # This bounds the Legendre tail, and Gauss's rule gives the integral nearly its square.
_SMALL_EXPONENT = 1e-2  # Below this ω/T, two terms of a series give ½ coth(ω/2T) − T/ω to twelve digits.


def free_energy_and_entropy(model: Model) -> tuple[Array, Array, Array]:
    """Return F, S and their estimated relative error, for a batch of static models with one temperature.

    F is an energy, and S is in units of k_B. Both are NaN unless K(0) is positive, since a free motion has no
    partition function. F is also NaN under quantum white noise, whose zero-point energy diverges.
    """
    temperature, size = model.temperatures[..., 0], 2 * model.modes
    static = model.system.matrix - model.net_softening.dense(size)
    is_bound = (np.linalg.eigvalsh(static)[..., 0] > 0) & (model.free_motion_count == 0)
    log_frequencies = np.where(is_bound, np.linalg.slogdet(static)[1] / 2, np.nan)
    log_states = model.modes * np.log(np.where(temperature > 0, temperature, 1)) - log_frequencies
    classical = -temperature * log_states
    if model.classical:
        return classical, np.where(temperature > 0, model.modes + log_states, np.nan), np.zeros(())
    correction, entropy, error = _quantum_integrals(model)
    free_energy = np.where(model.has_quantum_white_noise, np.nan, classical + correction)
    return free_energy, np.where(is_bound, entropy, np.nan), error


def _quantum_integrals(model: Model) -> tuple[Array, Array, Array]:
    """Return the integrals for F − F_classical and for S, and their relative error."""
    green, axes = Green(model), SharedAxes.of(model.batch_shape, model.temperatures.shape[:-1])
    temperatures = axes.table(model.temperatures[..., 0])
    matrices = green.batch.flat(model.with_counterterms.matrix, 2)
    converges = green.batch.flat(~model.has_quantum_white_noise)

    def evaluate(panels: Panels) -> Evaluation:
        omega, temperature = _RULE.nodes(panels.lower, panels.upper), temperatures[panels.owner]
        whole, fraction = _count_states(green, matrices, panels.owner, omega)
        above = (model.modes - whole - fraction) * select_points(converges, panels.owner)[:, None]
        n = occupation(omega, temperature, classical=False)
        exponent = safe_divide(omega[:, None], temperature[..., None], np.inf)
        small = np.minimum(exponent, _SMALL_EXPONENT)
        excess = np.where(exponent < _SMALL_EXPONENT, small / 12 - small**3 / 720, n + 0.5 - 1 / exponent)
        slope = occupation_slope(omega, temperature, n, classical=False)
        integrands = np.stack([above[:, None] * excess, (whole + fraction)[:, None] * slope], axis=1)
        half_width = (panels.upper - panels.lower)[:, None, None] / 2
        integral, tail = _RULE.integrate(integrands * half_width[..., None])
        # The phases are rounded, which shows in the count wherever they cancel.
        noise = 2 * model.modes * EPSILON * np.abs(fraction).max(axis=-1)[:, None, None]
        return Evaluation(integral, tail, rounding=noise * half_width)

    coldest = temperatures[temperatures > 0].min(initial=np.inf)
    panels, poles = cut_out_narrow_poles(panels_for_everything(green, coldest, temperatures.max()))
    cost_of_a_node = 4 * matrices.shape[-1] ** 2 + 8 * temperatures.shape[1]
    batch = max(1, ELEMENTS_AT_ONCE // (_RULE.order * cost_of_a_node))
    measures = integrate(evaluate, panels, points=green.points, tolerance=_TOLERANCE, batch=batch)
    # The count steps at the centre of each narrow pole's window, which a symmetric rule integrates exactly.
    windows = Panels(poles.owner, poles.middle * (1 - WINDOW), poles.middle * (1 + WINDOW))
    for start in range(0, len(windows), batch):
        some = windows[start : start + batch]
        measures.total[some.points] += some.sum_by_point(evaluate(some).size)
    correction, entropy = (axes.restored(measures.total[:, kind]) for kind in range(2))
    return correction, entropy, axes.restored(safe_divide(measures.error, np.abs(measures.total)).max(axis=1))


def _count_states(green: Green, matrices: Array, owner: Array, omega: Array) -> tuple[Array, Array]:
    """Return N(ω) at the nodes (row, node), as a whole number and a rest that keeps its digits if small.

    Elimination gives det K as a product of pivots. Since Im K ≤ 0, each has a phase between −π and 0, so the
    sum of their phases needs no unwinding.
    """
    size = matrices.shape[-1]
    sigma = symplectic_form(size // 2)
    matrix = select_points(matrices, owner)[:, None] - 1j * omega[..., None, None] * sigma
    for bath in green.baths:
        self_energy = bath.rearranged(lambda values, _: select_points(values, owner)).self_energy(omega)
        matrix[..., bath.support[:, None], bath.support] -= self_energy
    whole, fraction = np.zeros(omega.shape), np.zeros(omega.shape)
    for _ in range(size):
        pivot, column, row = matrix[..., -1, -1], matrix[..., :-1, -1:], matrix[..., -1:, :-1]
        is_negative = pivot.real < 0
        whole += is_negative
        fraction -= np.angle(np.where(is_negative, -pivot, pivot)) / np.pi
        matrix = matrix[..., :-1, :-1] - column * (row / pivot[..., None, None])
    return whole, fraction


def hamiltonian_of_mean_force(
    covariance: Array, temperature: Array, free_energy: Array, error: Array, classical: bool
) -> tuple[Array, Array]:
    """Return the matrix M* = 2iTσ arcoth(2iWσ), which is classically T W⁻¹, and the constant E*.

    Parameters
    ----------
    covariance : (..., 2n, 2n)
        The covariance W in equilibrium.
    temperature, free_energy : (...)
        T and F, as energies.
    error : (...)
        The relative error of the elements of W.
    classical : bool
        Whether the statistics are classical.

    Returns
    -------
    (..., 2n, 2n) and (...)
        M* and E*, as energies. They are NaN where a mode is so nearly pure that the error of W hides them.
    """
    ratios, basis = normal_form(covariance, classical)
    gap = (1 - ratios**2).min(axis=-1)
    is_resolved = blur_of_ratios(covariance, basis, error) < LARGEST_ERROR * gap
    ratios = np.where(is_resolved[..., None], ratios, 0)
    weights = safe_divide(np.arctanh(ratios), ratios, 1.0)
    matrix = ((basis * weights[..., None, :]) @ basis.conj().mT).real
    # Each normal mode has the partition function √(ν² − ¼), or classically ν, and det W = Π ν² = |det B|⁻².
    log_partition = np.log1p(-(ratios**2)).sum(axis=-1) / 4 - np.linalg.slogdet(basis)[1]
    temperature = np.where(is_resolved, temperature, np.nan)
    return temperature[..., None, None] * matrix, free_energy + temperature * log_partition
