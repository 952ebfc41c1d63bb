"""The local, global and Redfield equations and their fidelities, against QuTiP and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from support import DRUDE, bath, dimer, error, natural, reference_study, run_mbo, solve_expecting, write_study

import mbo
from mbo.methods.master_equations.generators import KINDS, generator_of
from mbo.methods.master_equations.moment_equations import evolve, steady_state
from mbo.methods.observables.fidelity import fidelity
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.loss import LossChannel
from mbo.model.spectra.kinds import Drude
from mbo.numerics.arrays import symplectic_form

ALL = list(KINDS)
COLD = 0.25  # so that six levels of each mode are enough


def solve(study, *expected, kinds=ALL, lamb_shift=False):
    study = study | {"approximations": {"kinds": kinds, "lamb_shift": lamb_shift}}
    return solve_expecting(study, "approximations", *expected)


def drude(omega):
    return 3 * omega / (9 + omega**2)


def quadratures(qutip, levels):
    lowering = [qutip.destroy(levels) & qutip.qeye(levels), qutip.qeye(levels) & qutip.destroy(levels)]
    return lowering, [(a + a.dag()) / 2**0.5 for a in lowering] + [
        1j * (a.dag() - a) / 2**0.5 for a in lowering
    ]


def quadratic(matrix, x):
    # The truncation spoils [Q, P] = i at the highest level, and would give that level half its energy.
    missing = sum(
        (matrix[u, u] + matrix[u + 2, u + 2]) * (1 + 1j * (x[u] * x[u + 2] - x[u + 2] * x[u])) for u in (0, 1)
    )
    return sum(matrix[i, j] * x[i] * x[j] for i in range(4) for j in range(4)) / 2 + missing / 4


def covariance_of(rho, x):
    return np.array([[(a * b * rho).tr().real for a in x] for b in x])


def power(w):  # QuTiP takes an argument of any other name for the time
    return 2 * COLD / 3 if abs(w) < 1e-9 else 2 * drude(w) / -np.expm1(-w / COLD)


def dissipator(qutip, kind, hamiltonian, coupled):
    """Build a bath's superoperator from its definition in the eigenstates of the Hamiltonian."""
    energies, states = np.linalg.eigh(hamiltonian.full())
    gaps, elements = energies - energies[:, None], states.conj().T @ coupled.full() @ states

    def weighted(weights):
        return qutip.Qobj(states @ (elements * weights) @ states.conj().T, dims=coupled.dims)

    if kind == "redfield":
        half = weighted(np.vectorize(power)(gaps) / 2)
        gain = qutip.sprepost(half, coupled) + qutip.sprepost(coupled, half.dag())
        return gain - qutip.spre(coupled * half) - qutip.spost(half.dag() * coupled)
    quanta = [*gaps[0, 1:3], *-gaps[0, 1:3]]
    return sum(power(gap) * qutip.lindblad_dissipator(weighted(abs(gaps - gap) < 0.05)) for gap in quanta)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_general_hamiltonian_with_a_bath_and_loss_agrees_with_qutip(kind, is_complex):
    qutip = pytest.importorskip("qutip")
    matrix = np.array(
        [[1, 0.05, 0.02, 0.06], [0.05, 1.3, -0.04, 0], [0.02, -0.04, 1, 0.03], [0.06, 0, 0.03, 1.3]]
    )
    matrix = matrix if is_complex else matrix * np.kron(np.eye(2), np.ones((2, 2)))
    direction = np.array([0.2, 0.3 * is_complex])
    warm = ScalarBath(
        support=np.array([0, 2]),
        temperature=np.array(COLD),
        coupling=np.outer(direction, direction),
        spectrum=Drude(np.array(3.0)),
    )
    model = Model(GeneralHamiltonian(matrix), (warm, LossChannel.on_modes([1], 2, 0.1, 0.01)))
    generator = generator_of(model, kind, lamb_shift=False)
    steady = steady_state(generator, np.ones(4))
    _, later = evolve(generator, np.zeros(4), np.eye(4) / 2, np.array([3.0]))

    lowering, x = quadratures(qutip, 6)
    hamiltonian = quadratic(matrix, x)
    unperturbed = quadratic(matrix * np.tile(np.eye(2), (2, 2)), x) if kind == "local" else hamiltonian

    coupled = direction[0] * x[0] + direction[1] * x[2]
    if is_complex:
        thermal = dissipator(qutip, kind, unperturbed, coupled)
    else:  # With complex operators, QuTiP's tensor is not the one that the definition gives.
        cutoff = -1 if kind == "redfield" else 0.1
        tensor = qutip.bloch_redfield_tensor(
            unperturbed, [(coupled, power)], sec_cutoff=cutoff, fock_basis=True
        )
        thermal = tensor - qutip.liouvillian(unperturbed)
    dissipators = [
        thermal,
        0.101 * qutip.lindblad_dissipator(lowering[1]) + 0.001 * qutip.lindblad_dissipator(lowering[1].dag()),
    ]
    total = (qutip.liouvillian(hamiltonian) + sum(dissipators)).to("dense")
    rho = qutip.steadystate(total)
    assert error(steady.covariance, covariance_of(rho, x)) < 1e-5
    assert error(steady.currents, [(hamiltonian * part(rho)).tr().real for part in dissipators]) < 1e-3
    evolved = qutip.mesolve(total, qutip.fock_dm([6, 6], [0, 0]), [0, 3]).states[-1]
    assert error(later[0], covariance_of(evolved, x)) < 1e-5


@pytest.mark.slow
def test_the_fidelity_is_the_square_of_qutips():
    qutip = pytest.importorskip("qutip")
    _, x = quadratures(qutip, 20)
    random, states, means, covariances = np.random.default_rng(1), [], [], []
    for _ in range(2):
        noise, shift = 0.12 * random.normal(size=(4, 4)), 0.3 * random.normal(size=4)
        exponent = quadratic(2 * np.eye(4) + noise + noise.T, x) + sum(f * q for f, q in zip(shift, x))
        states.append(rho := (-exponent).expm().unit())
        means.append(mean := np.array([(q * rho).tr().real for q in x]))
        covariances.append(covariance_of(rho, x) - np.outer(mean, mean))
    found = fidelity(*covariances, means[0] - means[1])
    # QuTiP's own function adds up the square roots of rounding errors, which singular values avoid.
    assert error(found, qutip.fidelity(*states) ** 2) < 1e-4
    assert error(found, np.linalg.norm((states[0].sqrtm() * states[1].sqrtm()).full(), "nuc") ** 2) < 1e-7


@pytest.mark.parametrize(
    "quanta", [([0, 0], [0, 0]), ([0, 0], [2, 0.5]), ([0, 1], [3, 0]), ([1e-9, 1], [2e-9, 1])]
)
def test_the_fidelity_keeps_its_digits_at_and_near_pure_states(quanta):
    noise = 0.3 * np.random.default_rng(2).normal(size=(4, 4))
    transform = expm(symplectic_form(2) @ (noise + noise.T))
    first, second = np.array(quanta, float)
    covariances = [transform * np.tile(each + 0.5, 2) @ transform.T for each in (first, second)]
    expected = np.prod(np.sqrt((1 + first) * (1 + second)) - np.sqrt(first * second)) ** -2
    assert error(fidelity(*covariances), expected) < 1e-13


def test_one_oscillator_relaxes_at_the_golden_rule_rate_with_its_lamb_shift():
    times = np.array([0, 0.5, 7, 300])
    study = natural([1], [[1]], {"b": bath(0.7, [0.1], DRUDE, True)}, times=list(times))
    found = solve(study | {"initial": {"position": [1]}}, kinds=["global"], lamb_shift=True).squeeze()
    rate, shift = 0.1 * drude(1), 0.1 * (1 - 9 / 10) / 2
    assert error(found["mean"][:, 0], np.exp(-rate * times / 2) * np.cos((1 + shift) * times)) < 1e-12
    assert error(found["covariance"][:, 0, 0], 0.5 - np.expm1(-rate * times) / np.expm1(1 / 0.7)) < 1e-12
    assert abs(found["fidelity"][0] - 1) < 1e-13


def test_redfield_with_the_lamb_shift_is_exact_to_first_order_in_the_coupling():
    study = dimer(DRUDE, sweep={"eta": [1e-3, 1e-4]})
    study["baths"] = {"hot": bath(0.8, ["eta", 0], DRUDE, True), "cold": bath(0, [0, "eta"], DRUDE)}
    exact = mbo.solve(study, "eom")["steady_covariance"]
    for lamb_shift, ratio in ((True, 100), (False, 10)):
        found = solve(study, kinds=["redfield"], lamb_shift=lamb_shift)["steady_covariance"].squeeze()
        # The populations of the normal modes need the next order, but the coherence ⟨Q₁P₂⟩ does not.
        gaps = abs(found - exact)[:, 0, 3].values
        assert gaps[0] / gaps[1] > 0.9 * ratio


def test_redfields_anomalous_diffusion_is_the_principal_value():
    found = solve(
        natural([1], [[1]], {"b": bath(0.7, [0.01], DRUDE, True)}), kinds=["redfield"], lamb_shift=True
    )

    def weight(omega):
        return -0.01 * drude(omega) / np.tanh(omega / 1.4) / (np.pi * (1 + omega))

    principal = (
        quad(weight, 1e-12, 2, weight="cauchy", wvar=1)[0] + quad(lambda w: weight(w) / (w - 1), 2, np.inf)[0]
    )
    momentum = 0.5 / np.tanh(1 / 1.4)
    expected = np.diag([(momentum + principal) / (1 + 0.01 / 10), momentum])
    assert error(found["steady_covariance"][0], expected) < 1e-8


def test_degenerate_normal_modes_do_not_depend_on_their_basis():
    potential = 1.2 * np.eye(3) - 0.1  # a ring, with one level of two modes
    rotation = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]
    found = []
    for turn in (np.eye(3), rotation):
        baths = {
            f"b{site}": bath(temperature, (0.05 * np.outer(turn[:, site], turn[:, site])).tolist())
            for site, temperature in enumerate([1.0, 0.4, 0.0])
        }
        study = natural([1] * 3, (turn @ potential @ turn.T).tolist(), baths)
        found.append(solve(study, kinds=["global", "redfield"]))
    turn = np.kron(np.eye(2), rotation)
    assert error(found[1]["steady_current"], found[0]["steady_current"]) < 1e-11
    assert error(found[1]["steady_covariance"], turn @ found[0]["steady_covariance"].values @ turn.T) < 1e-11


def test_a_dark_mode_leaves_the_currents_of_the_bright_one():
    common = [[0.05, 0.05], [0.05, 0.05]]
    study = natural([1, 1], [[1, 0], [0, 1]], {"hot": bath(1, common, DRUDE), "cold": bath(0, common, DRUDE)})
    found = solve(study, "undamped", "master_equation")
    assert error(found["steady_current"].sel(bath="hot"), 0.05 * drude(1) / np.expm1(1)) < 1e-12
    assert found["steady_covariance"].isnull().all() and found["status"] == "ok"


def test_only_the_local_equation_carries_heat_uphill():
    baths = {"hot": bath(1.0, [0.02, 0], DRUDE), "cold": bath(0.9, [0, 0.02], DRUDE)}
    found = solve(natural([1.5, 1], [[1.5, 0.1], [0.1, 1]], baths))
    assert list(found["entropy_production_rate"].values < 0) == [True, False, False]


def test_redfield_breaks_positivity_from_a_squeezed_state():
    study = natural([1], [[1]], {"b": bath(0, [0.1], DRUDE)}, times=[0, 0.05, 0.2])
    found = solve(study | {"initial": {"covariance": [[0.1, 0], [0, 2.5]]}})
    assert found["fidelity"].isnull().values.tolist() == [[False] * 3, [False] * 3, [False, True, True]]
    assert "breaks positivity" in found.attrs["notes"]


def test_a_free_motion_is_nan_at_its_point_and_refused_if_it_is_everywhere():
    baths = {"hot": bath(1, [0.1, 0], DRUDE, True), "cold": bath(0.5, [0, 0.1], DRUDE, True)}
    study = natural([1, 1], [[1, "k"], ["k", 1]], baths, sweep={"k": [-0.5, -1]}, approximations=ALL)
    found = solve_expecting(study, "approximations", "master_equation", may=["free.*", "diverg.*"])
    assert found["steady_current"].isnull().any("bath").values.tolist() == [[False] * 3, [False, True, True]]
    with pytest.raises(mbo.StudyError, match="free motion"):
        mbo.solve(study | {"sweep": {"k": [-1]}})


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (reference_study("driven-dimer", approximations=ALL), "constant in time"),
        (reference_study("probes", approximations=ALL), "probe|classical"),
        (dimer(statistics="classical", approximations=ALL), "classical"),
        (dimer(approximations=["lokal"]), "local"),
        (dimer(approximations=["local", "local"]), "repeated"),
        (dimer(approximations=[]), "empty"),
    ],
)
def test_what_has_no_meaning_is_refused(study, words):
    with pytest.raises(mbo.StudyError, match=words):
        mbo.solve(study)


def test_with_only_loss_channels_every_equation_is_exact():
    study = natural([1, 1], [[1, 0.2], [0.2, 1]], {"leak": {"loss": {1: 0.1, 2: 0.2}, "occupation": 0.1}})
    found = solve(study | {"times": [0, 2], "initial": {"position": [1, 0]}})
    assert error(found["fidelity"], 1) < 1e-10 and error(found["steady_fidelity"], 1) < 1e-10


def test_the_local_equation_takes_a_negative_detuning_of_a_lossy_mode():
    found = solve(reference_study("optomechanics"), kinds=["local"])
    assert found["is_defined"].all() and (found["steady_fidelity"] > 0.9).all()


@pytest.mark.slow
def test_the_summary_and_the_table_list_each_equation(tmp_path):
    baths = {"hot": bath(1.0, [0.02, 0], DRUDE), "cold": bath(0.9, [0, 0.02], DRUDE)}
    study = natural([1.5, 1], [[1.5, 0.1], [0.1, 1]], baths, approximations=ALL, stages=["landauer"])
    run_mbo("run", write_study(tmp_path / "s.yaml", study), cwd=tmp_path)
    summary = " ".join((tmp_path / "results/s/summary.txt").read_text().split())
    assert summary.count("breaks the second law") == 1 and summary.count("currents are off by") == 3
    assert "steady_fidelity_redfield" in (tmp_path / "results/s/steady.csv").read_text()
    assert (tmp_path / "results/s/figures/approximations.png").exists()
