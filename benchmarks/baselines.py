"""The scripts that a user would write for the paper's model, in units of 1600 cm⁻¹."""

import numpy as np
from scipy import constants
from scipy.integrate import quad, solve_ivp

UNIT = 1600.0
JOULE = constants.h * constants.c * 100 * UNIT
KELVIN, WATT, FEMTOSECOND = constants.k / JOULE, JOULE**2 / constants.hbar, 1e-15 * JOULE / constants.hbar
COUPLINGS = np.diag([0.2, 0.1]), np.diag([0.1, 0.2])


def landauer_by_quad(bond=800.0, right=475.0, damping=6400.0, left=275.0):
    """J_L in W."""
    potential, (first, second) = np.array([[1, bond / UNIT], [bond / UNIT, 1]]), COUPLINGS
    unit, total = np.eye(2), first + second

    def integrand(omega):
        s = 1 / (1 - omega**2 - 1j * omega * damping / UNIT)
        green = np.linalg.inv(potential - omega**2 * unit - total * s)
        transmission = 4 * s.imag**2 * np.trace(first @ green @ second @ green.conj().T).real
        return (
            omega
            * transmission
            * (1 / np.expm1(omega / (KELVIN * left)) - 1 / np.expm1(omega / (KELVIN * right)))
        )

    with np.errstate(over="ignore"):
        return quad(integrand, 0, 10, epsabs=0, epsrel=1e-9, limit=200)[0] * WATT / (2 * np.pi)


def moments_by_solve_ivp(decomposition, femtoseconds, method):
    """Fig. 2's covariance from the moment equations with memory variables.

    It is given the decomposition for nothing, shared memory variables, the stiff noise terms M(t) in
    closed form, and no coefficients or currents to compute.
    """

    def terms(part, bath):
        rates, amplitudes = (
            (decomposition[f"{name}_real"] + 1j * decomposition[f"{name}_imag"]).values[bath] / UNIT
            for name in (f"{part}_rate", f"{part}_amplitude")
        )
        return (np.real_if_close(values[np.isfinite(rates)]) for values in (rates, amplitudes))

    rates, amplitudes = terms("response", 0)
    drift, unit = np.zeros((8, 8)), np.eye(2)
    drift[:2, 2:4], drift[2:4, :2] = unit, -np.array([[1, 0.5], [0.5, 1]])
    drift[2:4, 4:] = np.kron(amplitudes, sum(COUPLINGS))
    drift[4:, :2], drift[4:, 4:] = np.vstack([unit, unit]), -np.kron(np.diag(rates), unit)
    poles, vectors = np.linalg.eig(drift)
    inject = np.linalg.inv(vectors)[:, 2:4]
    noise_rates, sizes = zip(*(terms("noise", bath) for bath in range(2)))
    noise_rates = np.concatenate(noise_rates)
    noises = np.concatenate([size[:, None, None] * (inject @ eta) for size, eta in zip(sizes, COUPLINGS)])
    noises = (noises / (noise_rates[:, None] - poles)[..., None]).reshape(len(noise_rates), -1)
    limit = noises.sum(axis=0).reshape(8, 2)

    def slope(time, state):
        fading = (np.exp(-noise_rates * time) @ noises).reshape(8, 2)
        half = drift @ state[8:].reshape(8, 8)
        half[:, 2:4] += (vectors @ (limit - np.exp(poles * time)[:, None] * fading)).real
        return np.concatenate([drift @ state[:8], (half + half.T).ravel()])

    start = np.concatenate([[-2, -2], np.zeros(6), np.diag([0.5] * 4 + [0] * 4).ravel()])
    times = femtoseconds * FEMTOSECOND
    states = solve_ivp(slope, (0, times[-1]), start, method, times, rtol=1e-10, atol=1e-12).y
    return states[8:].T.reshape(-1, 8, 8)[:, :4, :4]
