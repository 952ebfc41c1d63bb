"""The scripts that a user would write and other routes to check by. The paper's model is in 1600 cm⁻¹."""

import numpy as np
from scipy import constants
from scipy.integrate import quad, quad_vec, solve_ivp

UNIT = 1600.0
JOULE = constants.h * constants.c * 100 * UNIT
KELVIN, WATT, FEMTOSECOND = constants.k / JOULE, JOULE**2 / constants.hbar, 1e-15 * JOULE / constants.hbar
COUPLINGS = np.diag([0.2, 0.1]), np.diag([0.1, 0.2])


def landauer_by_quad(bond=800.0, right=475.0, damping=6400.0, left=275.0):
    """Return the paper's current J_L in W, by one adaptive integral."""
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
    """Return Fig. 2's covariance from the moment equations with memory variables.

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


def sweep_by_numpy(bonds, rights, coupling=320.0):
    """Return J_L in W on 34 Gauss panels that were picked for this model, with the axes (bond, right)."""
    x, w = np.polynomial.legendre.leggauss(16)
    edges = np.concatenate([[0], np.geomspace(0.01, 0.3, 8), np.linspace(0.35, 1.6, 22), [2.2, 3.5, 6, 10]])
    half = np.diff(edges)[:, None] / 2
    omega, weights = (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()
    s, near = 1 / (1 - omega**2 - 4j * omega), coupling / UNIT
    potential = np.eye(2) + bonds[:, None, None, None] / UNIT * (1 - np.eye(2))
    green = np.linalg.inv(potential - (omega**2 + (near + 0.1) * s)[:, None, None] * np.eye(2))
    passed = 4 * s.imag**2 * np.einsum("a,...ab,b->...", [near, 0.1], np.abs(green) ** 2, [0.1, near])
    with np.errstate(over="ignore"):
        n = 1 / np.expm1(omega / (KELVIN * np.append(275.0, rights))[:, None])
    return passed * omega * weights @ (n[0] - n[1:]).T * WATT / (2 * np.pi)


def endless_chain_current():
    """Return the current of a long `models.chain`, whose mean 𝒯 is that of two contacts in series."""

    def integrand(k):
        omega = np.sqrt(1 - 0.6 * np.cos(k))
        sigma = np.array([0.25, 0.15]) * 4 / (4 - omega**2 - 5j * omega)
        contacts = 4 * sigma.imag * 0.3 * np.sin(k) / np.abs(0.3 * np.exp(-1j * k) - sigma) ** 2
        bias = 1 / np.expm1(omega) - 1 / np.expm1(omega / 0.3)
        return 0.3 * np.sin(k) * bias / (np.sum(1 / contacts) - 1)

    return quad(integrand, 0, np.pi, epsabs=0, epsrel=1e-12)[0] / (2 * np.pi)


def chain_current_by_lyapunov(masses):
    """Return the current of one of `models.random_chains`, from the Lyapunov equation for ⟨y yᵀ⟩."""
    n, ends = len(masses), np.zeros(len(masses))
    ends[[0, -1]] = 1
    springs = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) / np.sqrt(np.outer(masses, masses))
    poles, shapes = np.linalg.eig(np.block([[np.zeros((n, n)), np.eye(n)], [-springs, -np.diag(ends)]]))
    kicks, sums = np.linalg.inv(shapes)[:, n], poles[:, None] + poles
    pulled = shapes[-1] * kicks  # how the hot end's noise reaches the cold end's velocity
    return -2 * (pulled @ np.where(np.abs(sums) > 1e-12, 1 / np.where(sums == 0, 1, sums), 0) @ pulled).real


def refrigerator_by_quad_vec(frequency, cold):
    """Return the cold bath's current by the sideband formula, with three sidebands on each side."""
    orders, modes = np.arange(-3, 4), np.array([0.6, 2.3])
    couplings, dampings = np.array([0.02, 0.05]), np.array([0.5, 1.0])
    driving = np.kron(np.eye(7, k=1) + np.eye(7, k=-1), [[0, 0.03], [0.03, 0]])

    def integrand(omega):
        shifted = (omega + orders * frequency)[:, None]
        sigma = couplings * modes**2 / (modes**2 - shifted**2 - 1j * dampings * shifted)
        stiffness = np.diag((modes + couplings - shifted**2 / modes - sigma).ravel()) + driving
        green = np.linalg.inv(stiffness)[::2, 6:8]
        flux = 4 * shifted * sigma.imag[:, :1] * np.abs(green) ** 2 * sigma.imag[3]  # (k, source)
        n = 1 / np.expm1(shifted / np.atleast_1d(cold))
        return flux.sum(axis=1) @ n - flux[:, 0].sum() * n[3] - flux[:, 1].sum() / np.expm1(omega / 0.5)

    with np.errstate(over="ignore"):
        return np.squeeze(quad_vec(integrand, 0, 15, epsabs=0, epsrel=1e-8)[0]) / (2 * np.pi)


def nanotube_by_sisl(folder, omega):
    """Return 𝒯 at frequencies in cm⁻¹, from sisl's one recursion for both leads and one dense solve."""
    import sisl
    from scipy import sparse

    def load(name):
        return np.load(folder / f"{name}.npy")

    masses = np.loadtxt(folder / "masses.txt")
    roots = np.sqrt(masses.repeat(336 // len(masses)))
    mass = np.loadtxt(folder / "lead-masses.txt").flat[0]
    cell = sisl.Geometry(np.zeros((48, 3)), sisl.Atom(6), sisl.Lattice([1, 1, 1], nsc=[3, 1, 1]))
    blocks = {0: load("onsite"), 1: load("hopping-right"), -1: load("hopping-left")}
    rows = np.hstack([blocks[offset] for offset in cell.lattice.sc_off[:, 0]]) / mass
    wire = sisl.Hamiltonian.fromsp(cell, sparse.csr_matrix(rows))
    leads = sisl.RecursiveSI(wire, "+A", eta=0)
    device, found = load("device") / np.outer(roots, roots), []
    unit = constants.e * 1e20 / constants.atomic_mass / (200 * np.pi * constants.c) ** 2
    for square in omega**2 / unit:
        left, right = leads.self_energy_lr(square + 1e-10j)
        inverse = square * np.eye(336) - device + 0j
        inverse[:48, :48] -= left
        inverse[-48:, -48:] -= right
        across = np.linalg.solve(inverse, np.eye(336, 48))[-48:]
        found.append(4 * np.trace(right.imag @ across @ left.imag @ across.conj().T).real)
    return np.array(found)
