import subprocess
import sys

import numpy as np
import pytest
import qutip
import routes
from heom_bath import overdamped_environment
from qutip.solver.heom import HEOMSolver
from support import REFERENCE, bath, complex_of, dimer, error, natural, reference_study

import mbo


def test_mesolve_with_our_liouvillian_gives_the_density_stage():
    study = reference_study("fock-state", initial={"ket": qutip.basis(30, 1)})
    density = mbo.solve(study, "density")
    liouvillian = mbo.master_equation(study).to_qutip()
    states = qutip.mesolve(
        liouvillian,
        qutip.fock_dm(30, 1),
        study["times"],
        options={"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**5},
    ).states
    for time, state in zip(study["times"], states):
        assert np.abs((state - mbo.to_qobj(density.sel(time=time))).full()).max() < 1e-5


def test_the_generator_is_the_slope_of_the_density_stage_in_the_studys_unit_of_time():
    step = 1e-3
    study = reference_study(
        "paper-transient",
        initial={"fock": [1, 0]},
        density_matrix={"levels": 14},
        times=[0, 3 - step, 3, 3 + step],
    )
    start, before, rho, after = complex_of(mbo.solve(study, "density"), "density_matrix").values
    equation = mbo.master_equation(study)
    slope = (equation.generator(3) @ rho.ravel(order="F")).reshape(rho.shape, order="F")
    assert error(slope[:30, :30], ((after - before) / (2 * step))[:30, :30]) < 1e-5
    assert error(equation.initial_state, start) < 1e-12


def test_each_baths_auxiliary_operator_gives_its_interaction_energy():
    study = dimer(
        hot=0.4, initial={"fock": [1, 0], "position": [0, 0.5]}, density_matrix={"levels": 16}, times=[2.0]
    )
    rho, positions = mbo.to_qobj(mbo.solve(study, "density").sel(time=2)), routes.quadratures(16, 2)[:2]
    energies = mbo.solve(study, "eom")["interaction_energy"].sel(time=2)
    for name, operators in mbo.master_equation(study).auxiliary(2.0, rho).items():
        assert np.einsum("uij,uji", positions, operators) == pytest.approx(
            energies.sel(bath=name).item(), rel=1e-6
        )


def test_qutips_heom_agrees_on_one_mode():
    levels, times, temperatures = 10, [0, 1, 3, 8], (0.8, 1.3)
    lower = qutip.destroy(levels)
    environments = [
        (overdamped_environment(0.05, t, 1), (lower + lower.dag()) / 2**0.5) for t in temperatures
    ]
    solver = HEOMSolver(lower.dag() * lower, environments, 5, options={"progress_bar": "", "nsteps": 10**6})
    baths = {f"b{t}": bath(t, [0.05]) for t in temperatures}
    density = mbo.solve(
        natural([1], [[1]], baths, initial={"fock": [1]}, times=times, density_matrix={"levels": 25}),
        "density",
    )
    theirs = [state.full() for state in solver.run(qutip.fock_dm(levels, 1), times).states]
    assert np.abs(complex_of(density, "density_matrix")[:, :levels, :levels] - theirs).max() < 1e-3


def test_the_core_imports_neither_qutip_nor_snakemake():
    script = (
        "import sys, mbo; mbo.master_equation(sys.argv[1]).generator(1); assert not {'qutip', "
        "'snakemake'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, REFERENCE / "fock-state.yaml"], check=True)
