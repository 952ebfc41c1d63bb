"""Leads at band edges, with flat bands or identical axes, with noisy forces, and in periodic cells."""

import numpy as np
import pytest
from ase import Atoms
from ase.vibrations import VibrationsData
from support import SPECIAL_CASES, error, solve_expecting
from wires import perfect, transmitted, two_masses, wire_of_atoms

import mbo
from mbo.model.leads.wire import Wire
from mbo.pipeline.admission import admit
from mbo.study.study import Study

EV_PER_A2 = 16.02176634 / (1.66053906892e-27 * (2 * np.pi * 2.99792458e10) ** 2)  # in amu × (cm⁻¹)²


def rubin(omega):
    """Return Σ of a chain of unit masses and springs."""
    return 1 - omega**2 / 2 + omega * np.sqrt(omega**2 / 4 - 1 + 0j)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("atoms", [1, 2, 3, 4])
def test_identical_axes_and_folded_bands_give_rubins_self_energy(axes, atoms):
    onsite = 2 * np.eye(atoms) - np.eye(atoms, k=1) - np.eye(atoms, k=-1)
    matrices = onsite, -np.eye(atoms, k=1 - atoms), -np.eye(1, atoms)
    wire = Wire(np.ones(axes * atoms), *(np.kron(matrix, np.eye(axes)) for matrix in matrices))
    special = np.array([0, 1, np.sqrt(2), np.sqrt(3), 2, 3])
    omega = np.outer(special, 1 + np.array([0, 1e-15, -1e-15, 1e-13, -1e-13, 1e-9])).ravel()
    assert error(wire.self_energy(omega), rubin(omega)[:, None, None] * np.eye(axes)) < 2e-6


@pytest.mark.parametrize("angle", [0, 0.6])
def test_a_flat_band_that_the_contact_does_not_see_changes_nothing(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    onsite, hopping = (turn @ np.diag(values) @ turn.T for values in ([2.0, 1.0], [-1.0, 0.0]))
    omega = np.array([0, 0.5, 1, 1 + 1e-12, 2])
    found = Wire(np.ones(2), onsite, hopping, turn.T[:1]).self_energy(omega)
    assert error(found[:, 0, 0], rubin(omega)) < 1e-6


def test_a_wire_transmits_through_the_frequency_of_a_flat_band():
    study = perfect(np.ones(2), np.diag([2.0, 1.0]), np.diag([-1.0, 0.0]))
    study["system"]["force_constants"] = np.diag([2.0, 1.5])
    for bath in study["baths"].values():
        bath["lead"]["contact"] = np.diag([-1.0, -0.1])
    assert error(transmitted(study, [0.5, 1, 1.5]), [1, 1, 1]) < 1e-6


def test_a_lead_of_separate_dimers_carries_no_heat():
    study = perfect(np.ones(2), 2 * np.eye(2), np.array([[0, 0], [-1.0, 0]]), frequencies=[0, 0.5, 1, 3**0.5])
    found = mbo.solve(study, "landauer")
    assert np.abs(found["steady_current"]).max() < 1e-9


def test_a_diatomic_wire_has_finite_values_on_its_band_edges():
    found = transmitted(two_masses(1, 2), [0, 0.5, 1, 1.2, np.sqrt(2), 1.6, np.sqrt(3)])
    assert error(found[[0, 1, 3, 5]], [1, 1, 0, 1]) < 1e-5
    assert ((found > -1e-9) & (found < 1 + 1e-6)).all()


def test_the_cut_does_not_pin_a_wire_whose_far_forces_it_drops():
    study = wire_of_atoms([1, 2], [8, 9])
    data = study["system"]["structure"]
    springs = 2e-3 * (np.eye(9, k=3) + np.eye(9, k=-3))
    hessian = data.get_hessian_2d() + np.kron(np.diag(springs.sum(axis=1)) - springs, np.eye(3))
    study["system"]["structure"] = VibrationsData.from_2d(data.get_atoms(), hessian)
    assert error(transmitted(study, [0.05, 0.5]), [3, 3]) < 1e-4


def test_a_wire_that_is_pinned_on_purpose_stays_pinned():
    study = wire_of_atoms([1, 2], [8, 9])
    data = study["system"]["structure"]
    hessian = data.get_hessian_2d() + 0.1 * np.eye(27)  # The gap ends at 11.7 cm⁻¹.
    study["system"]["structure"] = VibrationsData.from_2d(data.get_atoms(), hessian)
    assert error(transmitted(study, [11, 13]), [0, 3]) < 1e-6


def noisy_ladder(imaginary):
    """Return two carbon chains, whose motion against each other has an imaginary frequency in cm⁻¹."""
    rung = -12 * imaginary**2 / 2 / EV_PER_A2 * np.array([[1, -1], [-1, 1]])
    study = perfect(np.full(2, 12.0), 2 * np.eye(2) + rung, -np.eye(2))
    del study["units"]
    study["system"]["force_constants"] = {"values": 2 * np.eye(2) + rung, "unit": "eV/Å^2"}
    for bath, temperature in zip(study["baths"].values(), (301, 299)):
        bath["temperature"] = temperature
        bath["lead"] |= {"unit": "eV/Å^2", "sum_rule": True}
    return study


def triangular_wire(strain):
    """Return a prism of nine triangles with central springs, whose bonds along the wire are strained."""
    angles = 2 * np.pi * np.arange(3) / 3
    positions = np.array([[1.5 * np.cos(a), 1.5 * np.sin(a), 2.4 * z] for z in range(9) for a in angles])
    hessian = np.zeros((27, 3, 27, 3))
    for i, j in np.argwhere(~np.eye(27, dtype=bool)):
        bond = positions[i] - positions[j]
        if (length := np.linalg.norm(bond)) < 3.6:
            along = np.outer(bond, bond) / length**2
            block = 2 * (along + strain * (np.eye(3) - along) * (length < 2.5))
            hessian[i, :, j] -= block
            hessian[i, :, i] += block
    baths = {
        "L": {"temperature": 301, "lead": {"atoms": ["1..3"], "sum_rule": True}},
        "R": {"temperature": 299, "lead": {"atoms": ["-3..-1"], "sum_rule": True}},
    }
    return {"system": {"structure": VibrationsData(Atoms("Au27", positions), hessian)}, "baths": baths}


def test_a_soft_mode_of_a_wire_is_forgiven_as_in_a_molecule():
    study = noisy_ladder(0.44)
    with pytest.warns(mbo.AccuracyWarning, match=r"0\.4\di cm\^-1, which was taken for noise") as caught:
        mbo.solve(study, "model")
    assert len(caught) == 1
    assert error(transmitted(study, [0.1, 1, 100]), [1, 2, 2]) < 1e-4


def test_a_stored_study_remembers_what_was_forgiven():
    resolved = admit(noisy_ladder(0.44), "model")[0]
    assert 0.42 < Study.from_json(resolved.to_json()).leads["L"].imaginary_frequency < 0.46


def test_a_wire_that_buckles_slightly_is_forgiven():
    with pytest.warns(mbo.AccuracyWarning, match="taken for noise"):
        mbo.solve(triangular_wire(-3e-3), "model")
    omega = [3, 8, 20]
    assert error(transmitted(triangular_wire(-3e-3), omega), transmitted(triangular_wire(0), omega)) < 1e-3


def test_a_truly_unstable_wire_is_not_sent_to_the_sum_rule():
    with pytest.raises(mbo.StudyError, match="at no minimum") as caught:
        mbo.solve(noisy_ladder(11), "model")
    assert "sum_rule" not in str(caught.value)


def test_a_swept_lead_is_not_sent_to_a_key_that_it_cannot_take():
    study = perfect(np.ones(1), [["k"]], -np.eye(1), sweep={"k": [2 - 1e-5, 2.5]})
    with pytest.raises(mbo.StudyError, match="add up to 0"):
        mbo.solve(study, "model")


def in_a_cell(cell, pbc, zigzag=0.0):
    study = wire_of_atoms([1, 2], [9, 10], count=10)
    data = study["system"]["structure"]
    atoms = data.get_atoms()
    atoms.positions[:, 1] = zigzag * (-1) ** np.arange(10)
    atoms.set_cell(cell)
    atoms.set_pbc(pbc)
    atoms.wrap()
    study["system"]["structure"] = VibrationsData.from_2d(atoms, data.get_hessian_2d())
    return study


@pytest.mark.parametrize(
    "study",
    [
        SPECIAL_CASES / "periodic-slab.yaml",
        in_a_cell([26, 2.6, 15], True),
        in_a_cell([40, 2.6, 15], True),
        in_a_cell([26, 2.6, 2.6], [False, False, True]),
    ],
)
def test_a_structure_that_repeats_across_the_flow_gets_a_warning(study):
    narrow = [] if isinstance(study, dict) else ["narrow_slab"]
    warnings = solve_expecting(study, "model", "periodic_across", *narrow).attrs["warnings"]
    assert "k = 0 alone" in warnings and "not a conductance per area" in warnings


@pytest.mark.parametrize(
    "study",
    [
        in_a_cell([26, 12, 12], True),
        in_a_cell([40, 12, 12], True),
        in_a_cell([26, 2.6, 2.6], [True, False, False]),
        in_a_cell([26, 12, 12], True, zigzag=0.5),  # It lies on a face of the cell.
    ],
)
def test_a_wire_in_vacuum_gets_no_warning(study):
    assert mbo.solve(study, "model").attrs["warnings"] == ""


def test_the_sum_rule_is_imposed_where_a_lead_has_three_modes_and_the_system_has_four():
    """Three separate chains cross the system, and a fourth mass hangs on the first of them."""
    study = perfect(np.ones(3), 2 * np.eye(3), -np.eye(3))
    springs = [[3, 0, 0, -1], [0, 2, 0, 0], [0, 0, 2, 0], [-1, 0, 0, 1]]
    study["system"] = {"masses": np.ones(4), "force_constants": springs}
    for bath in study["baths"].values():
        bath["lead"] |= {"contact": -np.eye(4, 3), "sum_rule": True}
    # At ω = 1 the hanging mass resonates, and shuts its chain.
    assert error(transmitted(study, [1e-4, 1]), [3, 2]) < 1e-6


def test_an_unstable_junction_is_sent_to_the_sum_rule_only_if_that_helps():
    study = perfect(np.ones(1), 2 * np.eye(1), -np.eye(1))
    study["system"]["force_constants"] = [[2 - 1e-4]]
    with pytest.raises(mbo.StudyError, match="sum_rule: true"):
        mbo.solve(study, "model")
    study["baths"]["L"]["lead"]["sum_rule"] = True
    assert error(transmitted(study, [1e-3]), [1]) < 1e-8
    study = noisy_ladder(0)
    study["system"]["force_constants"]["values"] = 2 * np.eye(2) - np.array([[1, -1], [-1, 1]]) / 4
    with pytest.raises(mbo.StudyError, match="at no minimum"):
        mbo.solve(study, "model")
