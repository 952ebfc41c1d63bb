"""A periodic structure between two leads gives the same interface as the crystal that it was cut from."""

from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.vibrations import VibrationsData
from scipy import constants
from spring_crystals import fcc, hessian_of, triclinic
from support import solve_expecting

import mbo
from mbo.methods.landauer.interfaces.layer_recursion import transmissions
from mbo.model.crystals.interface import Interface
from mbo.model.crystals.stacking import Stacking
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.lead_doubts import lead_doubts
from mbo.study.sweep.regions import whole

WAVENUMBER = 521.4709  # √(eV/Å²/amu) in cm⁻¹


def study_of(atoms, hessian, size):
    """Return the study whose leads repeat the first and the last `size` atoms."""
    return {
        "system": {"structure": VibrationsData(atoms, hessian.swapaxes(1, 2))},
        "baths": {
            "hot": {"temperature": 310, "lead": {"atoms": [f"1..{size}"]}},
            "cold": {"temperature": 290, "lead": {"atoms": [f"{-size}..-1"]}},
        },
    }


def resolved(study):
    return admit(study, "model")[0]


def interface_of(study):
    (interface,), _ = Block.at_first_point(resolved(study)).interfaces
    return interface


def slab_of(stacking, width, layers, is_closed=False):
    """Cut a slab from a crystal, with twice the mass in its right half. It is closed if its ends touch."""
    steps = np.array(list(product(range(layers), range(width), range(width))))
    positions = (steps @ np.vstack([stacking.shift, stacking.cell]))[:, None] + stacking.positions
    cell = np.vstack([width * stacking.cell, layers * stacking.shift])
    masses = np.outer(1 + (steps[:, 0] >= layers // 2), stacking.masses).ravel()
    atoms = Atoms(
        stacking.elements * len(steps),
        positions.reshape(-1, 3),
        masses=masses,
        cell=cell,
        pbc=[True, True, is_closed],
    )
    atoms.wrap(pbc=[True, True, False])
    hessian = hessian_of(
        stacking.crystal, atoms.positions, np.tile(stacking.atoms, len(steps)), cell[atoms.pbc]
    )
    return study_of(atoms, hessian, len(atoms) // layers)


def folded(cell, wide_cell, k):
    """Return the reduced wave vectors of a cell that fall on k in a cell that is no narrower."""
    ratio = cell @ np.linalg.pinv(wide_cell)
    width = round(abs(np.linalg.det(ratio)) ** -0.5)
    return (k + np.array(list(product(range(width), repeat=2)))) @ ratio.T


@pytest.mark.parametrize("has_defect", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("crystal", "direction", "is_closed"),
    [(fcc(), [0, 0, 1], True), (fcc(), [1, 1, 1], False), (triclinic(1), [0, 1, 0], False)],
)
def test_a_slab_transmits_what_its_crystal_does(crystal, direction, is_closed, has_defect):
    stacking = Stacking.of(crystal, direction)
    study = slab_of(stacking, 3, 6, is_closed)
    if has_defect:  # It is too weak to scatter, but the slab no longer repeats in a smaller cell.
        data, atom = study["system"]["structure"], 27 * len(stacking.atoms)
        mass = float(data.get_atoms().get_masses()[atom]) + 1e-7
        study["system"]["structure"] = {"file": data, "masses": {atom + 1: mass}}
    slab, k = interface_of(study), np.array([0.06, 0.11])
    masses = resolved(study).structure.molecules["structure"].masses
    left = masses[np.argsort(stacking.atoms[: len(crystal.masses)])]
    direct = Interface.of_masses(stacking, left, [], 2 * crystal.masses)
    for omega in np.array([0.3, 0.5]) * crystal.squared_frequencies([0.5, 0.5, 0]).max() ** 0.5:
        waves = folded(direct.cell, slab.cell, k)
        expected = transmissions(direct, waves, np.full(len(waves), omega))[0].sum()
        turned = slab.rotations @ k
        through = transmissions(slab, turned, np.full(len(turned), omega * WAVENUMBER))[0]
        assert expected > 0.1
        np.testing.assert_allclose(through, expected, rtol=1e-4)
    assert slab.area == pytest.approx(direct.area * (9 if has_defect else 1))
    assert len(slab.rotations) == len(direct.rotations)


def cubic_junction(widths=(3, 3), pin=0.0):
    """Join simple cubic lattices with the springs 1 and 2 eV/Å² by one of 0.7. All are isotropic."""
    sites = np.array(list(product(range(6), *map(range, widths))))
    springs = np.zeros((len(sites), len(sites)))
    for (first, site), step in product(enumerate(sites), np.eye(3, dtype=int)):
        spring = 0.7 if site[0] == 2 and step[0] else 1 + (site[0] > 2)
        for second in np.flatnonzero((sites == (site + step) % [7, *widths]).all(axis=1)):
            np.add.at(springs, ([first, second], [second, first]), -spring)
    springs += np.diag(pin - springs.sum(axis=1))
    masses, cell = np.where(sites[:, 0] > 2, 50.0, 20.0), 2.5 * np.array([12, *widths])
    atoms = Atoms(f"C{len(sites)}", 2.5 * sites, masses=masses, cell=cell, pbc=True)
    return study_of(atoms, springs[:, :, None, None] * np.eye(3), len(sites) // 6)


def closed_form(omega, across):
    """Return the transmission of `cubic_junction` at each value of 2 − cos k_y − cos k_z."""
    # Each k is three chains. A free end has the dynamic stiffness K (exp(−iq) − 1).
    cosines = 1 + across - omega**2 / 2 * np.array([[20 / 1], [50 / 2]])
    left, right = [[1], [2]] * (np.exp(-1j * np.arccos(cosines.clip(-1, 1))) - 1)
    is_open = (np.abs(cosines) < 1).all(axis=0)
    through = 4 * 0.7**2 * left.imag * right.imag
    return 3 * np.divide(
        through, np.abs(left * right + 0.7 * (left + right)) ** 2, out=0 * through, where=is_open
    )


def test_forces_that_change_across_the_interface_meet_the_closed_form():
    slab, k = interface_of(cubic_junction()), np.array([0.06, 0.11])
    across = (1 - np.cos(2 * np.pi * folded(2.5 * np.eye(3)[1:], slab.cell, k))).sum(axis=1)
    for omega in (0.2, 0.3, 0.4):
        expected = closed_form(omega, across).sum()
        assert expected > 0.1
        assert transmissions(slab, k[None], np.array([omega * WAVENUMBER]))[0] == pytest.approx(
            expected, rel=1e-5
        )


def test_the_values_per_area_can_be_had_without_the_cell_at_k_0():
    study = cubic_junction() | {"statistics": "classical", "tolerance": 0.01, "stages": ["heat_per_area"]}
    study["frequencies"] = [150]
    with pytest.warns(UserWarning, match="heat_per_area has them alone"):
        results = mbo.solve(study)
    assert set(results.children) == {"model", "wave_vectors", "heat_per_area"}
    assert "transmission" not in results["heat_per_area"]
    cosines, step = np.cos(np.pi * (np.arange(40) + 0.5) / 40), 0.005
    across = (2 - cosines[:, None] - cosines).ravel()
    integral = step * sum(closed_form(omega, across).mean() for omega in np.arange(step / 2, 1, step))
    expected = constants.k * integral * WAVENUMBER * 100 * constants.c / 2.5e-10**2
    assert results["heat_per_area"]["conductance_per_area"][0, 0] == pytest.approx(expected, rel=0.01)


def test_swept_masses_give_an_interface_each():
    study = cubic_junction()
    study["sweep"] = {"m": [20, 35], "T": [100, 300]}
    study["baths"]["hot"]["temperature"] = "T"
    study["system"]["structure"] = {"file": study["system"]["structure"], "masses": {"1..9": "m"}}
    interfaces, which = Block(resolved(study), whole((2, 2))).interfaces
    assert [interfaces[index].left.masses[0] for index in which.ravel()] == [20, 35]


def test_the_warnings_say_whether_there_is_a_value_per_area():
    wide, narrow, pinned = (
        dict(lead_doubts(resolved(study)))
        for study in (cubic_junction(), cubic_junction(widths=(1, 3)), cubic_junction(pin=1.0))
    )
    assert set(wide) == {"periodic_across"} and "Use conductance_per_area" in wide["periodic_across"]
    assert "too narrow" in narrow["narrow_slab"]
    assert "no sum over k, because its atoms are held in place" in pinned["periodic_across"]


def test_an_end_that_is_wrapped_along_the_flow_gives_no_wrong_value():
    study = cubic_junction()
    data = study["system"]["structure"]
    atoms = data.get_atoms()
    atoms.positions[4] += atoms.cell[0]
    study["system"]["structure"] = VibrationsData(atoms, data.get_hessian())
    assert "boundary cuts through an end" in dict(lead_doubts(resolved(study)))["periodic_across"]


def test_a_sheet_has_no_area():
    study = cubic_junction(widths=(1, 3))
    data = study["system"]["structure"]
    atoms = data.get_atoms()
    atoms.cell[1, 1] = 20
    study["system"]["structure"] = VibrationsData(atoms, data.get_hessian())
    assert not resolved(study).is_an_interface
    assert (
        "A sheet that repeats in one has no area"
        in solve_expecting(study, "model", "periodic_across").warnings
    )


@pytest.mark.slow
def test_the_conductance_per_area_of_a_slab_is_the_integral_of_the_closed_form():
    study = cubic_junction() | {"statistics": "classical"}
    found = solve_expecting(study, "landauer", "periodic_across")
    omega, waves = (np.arange(200) + 0.5) / 200 * 0.7, np.pi * (np.arange(40) + 0.5) / 40
    across = (2 - np.cos(waves) - np.cos(waves)[:, None]).ravel()
    mean = np.mean([closed_form(each, across).mean() for each in omega])
    # A classical mode holds k_B T, so the conductance is k_B / A times the integral of 𝒯 dω/2π.
    expected = 1.380649e-23 / 2.5e-10**2 * mean * 0.7 * WAVENUMBER * 2.99792458e10
    assert found.conductance_per_area.values[0, 0] == pytest.approx(expected, rel=0.01)
    assert np.abs(found.steady_flux.values) == pytest.approx(20 * expected, rel=0.02)


@pytest.mark.parametrize("change", [{"temperature": "probe"}, {"switch": 0.5}])
def test_a_lead_that_the_sum_over_k_cannot_describe_gives_no_value_per_area(change):
    study = cubic_junction(widths=(1, 2))
    study["baths"]["cold"] |= change
    assert admit(study, "landauer")[1] == ["model", "landauer"]
    assert "no lead.from, probe, switch" in dict(lead_doubts(resolved(study)))["periodic_across"]
