"""Semi-infinite leads, against whole numbers, Rubin's closed form and the reference set."""

import numpy as np
import pytest
from support import ROOT, error, reference_study, solve_expecting
from wires import perfect, transmitted, two_masses, wire_of_atoms

import mbo
from mbo.model.leads.thinning import Thinning
from mbo.model.leads.wire import Wire

TUBE = ROOT / "config" / "examples" / "data" / "nanotube"


def test_a_perfect_nanotube_transmits_whole_numbers():
    unit = 16.02176634 / (1.66053906892e-27 * (2 * np.pi * 2.99792458e10) ** 2)  # eV/Å², for cm⁻¹ and amu
    onsite, hopping = (np.load(TUBE / f"{name}.npy") * unit for name in ("onsite", "hopping-right"))
    omega = np.concatenate([np.geomspace(0.01, 10, 7), np.linspace(33, 1850, 23)])
    found = transmitted(perfect(np.full(48, 12.011), onsite, hopping), omega)
    bonds = hopping * np.exp(1j * np.linspace(0, np.pi, 801))[:, None, None]
    above = np.linalg.eigvalsh(onsite + bonds + bonds.conj().mT)[..., None] / 12.011 > omega**2
    assert np.abs(found[:7] - 4).max() < 1e-3
    assert np.abs(found - np.diff(above, axis=0).sum(axis=(0, 1)))[7:].max() < 1e-7


def test_the_nanotube_with_a_defect_has_the_reference_transmission():
    found = transmitted(ROOT / "config" / "examples" / "nanotube.yaml", [5, 205, 575, 1105, 1605])
    assert error(found, [3.98215885759, 5.9051832761, 5.11711171541, 10.7284442931, 2.97340300053]) < 1e-7


@pytest.mark.parametrize("rank", [20, 24])
def test_a_thick_wire_and_its_mirror_image_have_the_self_energy_of_decimation(rank, monkeypatch):
    random = np.random.default_rng(rank)
    here, there = random.normal(size=(2, 24, rank))  # springs, each along a direction of either layer
    onsite, hopping = here @ here.T + there @ there.T + 3 * np.eye(24), -here @ there.T
    for own in (hopping, hopping.T):
        wire = Wire(np.linspace(1, 2, 24), onsite, own, np.eye(24))
        omega = np.linspace(0.05, 1.05, 9) * wire.top
        found = wire.self_energy(omega)
        assert max(map(error, found, map(wire.by_decimation, omega))) < 1e-6  # what its broadening leaves
        with monkeypatch.context() as patch:
            patch.setattr("mbo.model.leads.wire._THICK", 24)
            assert max(map(error, found, wire.self_energy(omega))) < 1e-9
        quick = Thinning(wire.onsite, wire.hopping)
        assert np.isfinite(quick.greens((omega / wire.unit) ** 2, False)).all()


def test_thinning_gives_way_where_its_layers_resonate():
    """Twenty chains of unit masses and springs, with ω = 2 sin(k/2) and Σ = exp(ik)."""
    wire = Wire(np.ones(20), 2 * np.eye(20), -np.eye(20), np.eye(20))
    k = np.pi * np.array([1 / 16, 1 / 8, 1 / 4, 1 / 4 + 1e-7, 1 / 2, 0.3, 15 / 16])
    assert error(wire.self_energy(2 * np.sin(k / 2)), np.exp(1j * k)[:, None, None] * np.eye(20)) < 1e-9


def test_a_thick_wire_keeps_its_digits_beside_its_band_edges_and_far_above_them():
    """Twenty chains with different springs s, mixed by a rotation. Each has Σ = s exp(ik)."""
    springs, turn = np.linspace(1, 2, 20), np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
    hopping = -turn * springs @ turn.T
    edge = 2 * np.sqrt(springs[7])
    omega = np.array([*edge * (1 + np.array([-1e-3, -1e-6, -1e-9, 1e-9, 1e-6, 1e-3])), 30, 3e3])
    half = omega[:, None] / np.sqrt(4 * springs)  # sin(k/2)
    factors = -1 / (half + 1j * np.sqrt(1 - half**2 + 0j) * np.where(half < 1, 1, -1)) ** 2
    found = Wire(np.ones(20), -2 * hopping, hopping, hopping).self_energy(omega)
    assert max(map(error, found, turn * (springs * factors)[:, None] @ turn.T)) < 1e-9


def test_bands_that_cross_are_no_obstacle():
    assert error(transmitted(two_masses(1, 1), [1e-5, 1, np.sqrt(2), 1.999, 2.1]), [1, 1, 1, 1, 0]) < 1e-6


def test_a_chain_as_a_lead_is_rubins_bath_in_time_too():
    rubin = reference_study(
        "rubin-defect", times=[0, 2, 9], initial={"position": [0, 1, 0]}, sweep={"m": [1, 2.5]}
    )
    leads = rubin | {
        "system": {"masses": [1, "m", 1], "force_constants": 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)}
    }
    wire = {"masses": 1, "onsite": 2, "hopping": -1}
    leads["baths"] = {
        "left": {"temperature": 0.9, "lead": wire | {"contact": [-1, 0, 0]}},
        "right": {"temperature": 0.3, "lead": wire | {"contact": [0, 0, -1]}},
    }
    found = solve_expecting(leads, None, "diverging", "Unconfirmed at m = 1:.*damping_error")
    expected = solve_expecting(rubin, None, "diverging")
    assert error(found["landauer"]["steady_current"], expected["landauer"]["steady_current"]) < 1e-9
    assert error(found["eom"]["mean"][..., 1], expected["eom"]["mean"][..., 1]) < 1e-3
    assert error(found["eom"]["steady_current"], expected["landauer"]["steady_current"]) < 1e-4
    assert found["comparison"]["agrees"].all()


def test_only_a_lighter_mass_binds_a_state_above_a_chains_band():
    """Its frequency is 2 / √(m (2 − m)). The poles that a fit puts at the band's edge are not bound."""
    masses = np.array([0.9, 0.99, 0.999, 1, 1.001, 1.01])
    study = reference_study("rubin-defect", sweep={"m": masses.tolist()})
    found = solve_expecting(study, "eom", "diverging", "undamped")["undamped_frequency"].values
    assert np.abs(found - 2 / np.sqrt(masses * (2 - masses)))[:3].max() < 1e-7
    assert np.isnan(found[3:]).all()


def test_a_lead_whose_self_energy_diverges_is_fitted():
    found = solve_expecting(two_masses(1, 2), "comparison", "decomposition", "diverging")
    assert found["current_discrepancy"] < 1e-3
    assert found["agrees"]


@pytest.mark.parametrize(("miss", "complaint"), [(1e-5, mbo.AccuracyWarning), (-1e-5, mbo.StudyError)])
def test_a_broken_sum_rule_is_named_and_its_remedy_works(miss, complaint):
    study = perfect(np.ones(1), np.array([[2 + miss]]), -np.eye(1), frequencies=[1e-3])
    with pytest.raises(complaint, match="sum_rule: true"):
        mbo.solve(study, "landauer")
    study["baths"]["L"]["lead"]["sum_rule"] = True
    assert error(mbo.solve(study, "landauer")["transmission"][0, 0, 1], 1) < 1e-8


def test_a_lead_may_be_the_outermost_layer_of_a_structure():
    with pytest.raises(mbo.StudyError, match="too thin"):
        mbo.solve(wire_of_atoms([1], [9]), "model")
    assert error(transmitted(wire_of_atoms([1, 2], [8, 9]), [0.01, 30, 75, 100, 140]), [3, 3, 2, 1, 0]) < 1e-6


def test_frequencies_solved_together_may_lie_inside_on_and_beyond_the_bands():
    """Two chains of unit masses with the springs 1 and 4, where Σ = spring × exp(ik) and k may be complex."""
    springs = np.array([1.0, 4.0])
    wire = Wire(np.ones(2), 2 * np.diag(springs), -np.diag(springs), np.diag(springs))
    omega = np.random.default_rng(0).permutation(np.arange(101) / 20)
    half = omega[:, None] / (2 * np.sqrt(springs))  # sin(k/2)
    factors = (np.sqrt(1 - half**2 + 0j) + 1j * half) ** 2
    factors = np.where(half > 1, 1 / factors, factors)
    assert error(wire.self_energy(omega), (springs * factors)[..., None] * np.eye(2)) < 1e-8
