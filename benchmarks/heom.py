"""The paper's steady current by QuTiP's hierarchical equations of motion, beside ours."""

import numpy as np

from benchmarks import models
from benchmarks.baselines import COUPLINGS, KELVIN, WATT, landauer_by_quad
from benchmarks.timing import best_of, error, report, solving
from tests.heom_bath import overdamped_environment

LEVELS, PADE_TERMS, DEPTH, END = (8, 4), 2, 2, 150  # levels of the lower and the upper normal mode


def _current_by_heom():
    import qutip
    from qutip.solver.heom import HEOMSolver

    squares, shapes = np.linalg.eigh([[1, 0.5], [0.5, 1]])
    lowers = [
        qutip.destroy(LEVELS[0]) & qutip.qeye(LEVELS[1]),
        qutip.qeye(LEVELS[0]) & qutip.destroy(LEVELS[1]),
    ]
    hamiltonian = sum(np.sqrt(square) * a.dag() * a for square, a in zip(squares, lowers)).to("CSR")
    positions = [
        sum(c * (a + a.dag()) / (4 * square) ** 0.25 for c, square, a in zip(row, squares, lowers)).to("CSR")
        for row in shapes
    ]
    baths = [
        (overdamped_environment(eta[u, u], KELVIN * temperature, PADE_TERMS, (name, u)), positions[u])
        for name, eta, temperature in zip("LR", COUPLINGS, (275, 475))
        for u in range(2)
    ]
    solver = HEOMSolver(
        hamiltonian,
        baths,
        DEPTH,
        options={"progress_bar": "", "store_ados": True, "nsteps": 10**7, "rtol": 1e-7, "atol": 1e-10},
    )
    state = solver.run(qutip.ket2dm(hamiltonian.groundstate()[1]), [0, END]).ado_states[-1]
    first_tier = (
        (u, state.extract(label)) for u in range(2) for label in state.filter(level=1, tags=[("L", u)])
    )
    return (
        WATT
        * sum((1j * qutip.commutator(positions[u], hamiltonian) * rho).tr() for u, rho in first_tier).real
    )


def heom():
    expected = landauer_by_quad()
    seconds, current = best_of(1, _current_by_heom)
    print(f"     {'heom: QuTiP':34} {seconds:.0f} s, error {error(current, expected):.0e}")
    seconds, dataset = solving(models.junction(), "eom")
    miss = error(dataset["steady_current"].sel(bath="L"), expected)
    yield report("heom: mbo", f"{seconds:.4f} s, error {miss:.0e}", miss < 1e-8)
