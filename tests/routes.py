"""Other routes to the right answer. They share no code with mbo."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad_vec


def brownian_response(omega, frequency=1.0, damping=4.0):
    return frequency**2 / (frequency**2 - omega**2 - 1j * damping * omega)


def green(omega, potential, baths, frequencies):
    """`baths` are (temperature, coupling matrix, response function)."""
    softening = sum(coupling * response(omega) for _, coupling, response in baths)
    return np.linalg.inv(potential - omega**2 * np.diag(1 / frequencies) - softening)


def over_frequency(integrand, end=np.inf, points=()):
    edges = [0, *points, end]
    return sum(quad_vec(integrand, low, high, epsabs=1e-14, epsrel=1e-11)[0] for low, high in pairwise(edges))


def steady_covariance(potential, baths, frequencies, points=(0.5, 1, 2, 5)):
    def integrand(omega):
        g = green(omega, potential, baths, frequencies)
        noise = sum(
            coupling * response(omega).imag / np.tanh(omega / (2 * t)) for t, coupling, response in baths
        )
        rows = np.vstack([g, -1j * omega * g / frequencies[:, None]])
        return (rows @ noise @ rows.conj().T).real / np.pi

    return over_frequency(integrand, points=points)


def finite_bath(potential, baths, edges, times, position):
    """Means and covariances of a system with Ω = 1 in its ground state, and the heat from each bath.

    `baths` are (temperature, mode, Φ). Each becomes oscillators at Gauss nodes, and all is diagonalised.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    omega, width = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    n, count = len(potential), len(omega)
    squares = np.concatenate([np.diag(potential), *[omega**2] * len(baths)])
    hessian, quanta = np.diag(squares), np.full(len(squares), 0.5)
    hessian[:n, :n] = potential
    parts = [slice(n + index * count, n + (index + 1) * count) for index in range(len(baths))]
    for part, (temperature, mode, density) in zip(parts, baths):
        hessian[mode, part] = hessian[part, mode] = np.sqrt(2 / np.pi * omega * density(omega) * width)
        quanta[part] = 0.5 / np.tanh(omega / (2 * temperature))
    variances = np.concatenate([quanta / np.sqrt(squares), quanta * np.sqrt(squares)])
    start = np.pad(position, (0, 2 * len(squares) - n))
    values, vectors = np.linalg.eigh(hessian)
    rates, system = np.sqrt(values), np.r_[:n, len(squares) : len(squares) + n]
    means, covariances, heats = [], [], []
    for time in times:
        cos, sin = np.cos(rates * time), np.sin(rates * time)
        flow = np.block(
            [[(vectors * f) @ vectors.T for f in row] for row in ((cos, sin / rates), (-sin * rates, cos))]
        )
        means.append(flow[system] @ start)
        covariances.append(flow[system] * variances @ flow[system].T)
        lost = (variances - flow**2 @ variances - (flow @ start) ** 2).reshape(2, -1)
        heats.append([(squares * lost[0] + lost[1])[part].sum() / 2 for part in parts])
    return np.array(means), np.array(covariances), np.array(heats)


def quadratures(levels, modes):
    """q1…qn, p1…pn in the product Fock basis."""
    lower = np.diag(np.sqrt(np.arange(1, levels)), 1)
    singles = (lower + lower.T) / np.sqrt(2), 1j * (lower.T - lower) / np.sqrt(2)
    return [
        np.kron(np.kron(np.eye(levels**u), x), np.eye(levels ** (modes - u - 1)))
        for x in singles
        for u in range(modes)
    ]


def moments_of(rho, operators):
    applied = [x @ rho for x in operators]
    mean = np.array([np.trace(product).real for product in applied])
    second = np.array([[np.sum(x.T * product).real for product in applied] for x in operators])  # tr(x y ρ)
    return mean, second - np.outer(mean, mean)
