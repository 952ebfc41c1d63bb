"""Each of phonopy's formats gives phonopy's own frequencies, and a damaged file gives a clear error."""

import gzip
import lzma
import sys
from contextlib import suppress

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from hypothesis import given, settings
from hypothesis import strategies as st
from phonopy import Phonopy
from phonopy.file_IO import write_FORCE_CONSTANTS, write_force_constants_to_hdf5, write_FORCE_SETS
from phonopy.interface.vasp import write_vasp
from phonopy.structure.atoms import PhonopyAtoms
from spring_crystals import fcc, hcp, hessian_of, spring_crystal, triclinic

from mbo.study.formats.crystal_data import read_crystal
from mbo.study.formats.text import Unreadable

TERAHERTZ = 15.633302  # √(eV/Å²/amu) / 2π
BOHR, RYDBERG, HARTREE = 0.5291772, 13.605693, 27.211386
# Each calculator's units of length and of stiffness, in Å and eV/Å².
UNITS = {
    None: (1, 1),
    "qe": (BOHR, RYDBERG / BOHR**2),
    "abinit": (BOHR, 1 / BOHR),
    "cp2k": (1, HARTREE / BOHR),
}
FORMATS = [
    "yaml",
    "yaml.xz",
    "yaml.gz",
    "yaml of forces",
    "beside",
    "FORCE_SETS",
    "FORCE_CONSTANTS",
    "compact",
    "hdf5",
]
pytestmark = pytest.mark.filterwarnings("ignore:.*Point group symmetries of supercell")
Q = np.array([[0.13, 0.41, 0.29], [0.5, 0.07, -0.33]])


def phonopy_of(crystal, supercell=(2, 2, 2), calculator=None):
    """Return the Phonopy object of a crystal of springs, with both its force constants and its forces."""
    length, stiffness = UNITS[calculator]
    cell = PhonopyAtoms(
        symbols=crystal.elements, cell=crystal.cell / length, positions=crystal.positions / length
    )
    phonon = Phonopy(cell, supercell, primitive_matrix="P", calculator=calculator)
    big = phonon.supercell
    atoms = [big.u2u_map[atom] for atom in big.s2u_map]
    constants = hessian_of(crystal, big.positions * length, atoms, big.cell * length) / stiffness
    phonon.generate_displacements()
    phonon.forces = [
        -np.array(shift["displacement"]) @ constants[shift["number"]]
        for shift in phonon.dataset["first_atoms"]
    ]
    phonon.force_constants = constants
    return phonon


def written(phonon, form, folder):
    """Write the files of one format, and return the arguments of `read_crystal`."""
    if form.startswith("yaml"):
        text = (
            str(phonon.to_phonopy_yaml({"force_constants": "of" not in form, "force_sets": "of" in form}))
            + "\n"
        )
        pack = {"yaml.xz": lzma.compress, "yaml.gz": gzip.compress}.get(form, bytes)
        (folder / form).write_bytes(pack(text.encode()))
        return (folder / form,)
    if form in ("beside", "FORCE_SETS"):
        write_FORCE_SETS(phonon.dataset, folder / "FORCE_SETS")
    elif form == "hdf5":
        write_force_constants_to_hdf5(phonon.force_constants, str(folder / form))
    else:
        rows = phonon.primitive.p2s_map
        write_FORCE_CONSTANTS(phonon.force_constants[rows if form == "compact" else ...], folder / form, rows)
    if form == "beside" or phonon.calculator:
        cells = Phonopy(phonon.unitcell, phonon.supercell_matrix, "P", calculator=phonon.calculator)
        (folder / "phonopy_disp.yaml").write_text(str(cells.to_phonopy_yaml()))
        return (folder / ("phonopy_disp.yaml" if form == "beside" else form),)
    write_vasp(folder / "POSCAR", phonon.unitcell)
    return folder / form, folder / "POSCAR", phonon.supercell_matrix


def assert_same_bands(crystal, phonon):
    phonon.run_qpoints(Q)
    q = Q @ (crystal.cell @ np.linalg.inv(phonon.primitive.cell * UNITS[phonon.calculator][0])).T
    np.testing.assert_allclose(
        TERAHERTZ * crystal.squared_frequencies(q) ** 0.5, phonon.qpoints.frequencies, rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    crystal=st.sampled_from([triclinic(1), hcp(), fcc()]),
    supercell=st.sampled_from([(2, 2, 2), (3, 2, 2), [[2, 1, 0], [0, 2, 0], [0, 0, 2]]]),
    calculator=st.sampled_from(list(UNITS)),
)
def test_the_frequencies_are_those_of_phonopy(tmp_path_factory, form, crystal, supercell, calculator):
    phonon = phonopy_of(crystal, supercell, calculator)
    assert_same_bands(
        read_crystal(*written(phonon, form, tmp_path_factory.mktemp("crystal"))).crystal, phonon
    )


@pytest.mark.parametrize("calculator", ["qe", "cp2k"])
def test_the_units_of_each_calculator_give_the_springs_back(tmp_path, calculator):
    found = read_crystal(*written(phonopy_of(fcc(), (3, 3, 3), calculator), "yaml of forces", tmp_path))
    np.testing.assert_allclose(found.crystal.cell, fcc().cell, atol=1e-6)
    np.testing.assert_allclose(found.crystal.squared_frequencies(Q), fcc().squared_frequencies(Q), rtol=1e-5)
    assert not (found.repair or found.edge_force or found.imaginary_frequency or found.may_be_polar)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_a_truncated_file_is_refused_unless_all_that_matters_is_there(tmp_path, form):
    phonon = phonopy_of(fcc())
    arguments = written(phonon, form, tmp_path)
    file = tmp_path / "FORCE_SETS" if form == "beside" else arguments[0]
    whole = file.read_bytes()
    for share in (0, 0.05, 0.4, 0.8, 0.9, 0.97):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(Unreadable):
            read_crystal(*arguments)
    file.write_bytes(whole[:-1])
    with suppress(Unreadable):
        assert_same_bands(read_crystal(*arguments).crystal, phonon)


@pytest.mark.parametrize("form", ["yaml", "FORCE_SETS", "FORCE_CONSTANTS"])
@pytest.mark.parametrize("word", ["nan", "*****", "", "1e3"])
def test_a_damaged_number_is_refused(tmp_path, form, word):
    arguments = written(phonopy_of(fcc()), form, tmp_path)
    text = arguments[0].read_text()
    point = text.rindex(".")
    arguments[0].write_text(text[: point - 2] + word + text[point + 1 :].lstrip("0123456789"))
    with pytest.raises(Unreadable):
        read_crystal(*arguments)


def test_random_displacements_with_an_input_of_pw_x(tmp_path):
    phonon = phonopy_of(fcc(), calculator="qe")
    constants = phonon.force_constants
    displacements = np.random.default_rng(0).normal(0, 0.02, (3, 8, 3))
    forces = -np.einsum("ijab,sjb->sia", constants, displacements)
    write_FORCE_SETS({"displacements": displacements, "forces": forces}, tmp_path / "FORCE_SETS")
    cell = "\n".join(" ".join(map(str, row)) for row in fcc().cell)
    (tmp_path / "copper.in").write_text(
        "&system\n ibrav = 0\n nat = 1\n ntyp = 1\n/\nATOMIC_SPECIES\nCu 63.546 Cu.upf\n"
        f"ATOMIC_POSITIONS crystal\nCu 0 0 0\nCELL_PARAMETERS angstrom\n{cell}\n"
    )
    assert_same_bands(
        read_crystal(tmp_path / "FORCE_SETS", tmp_path / "copper.in", [2, 2, 2]).crystal, phonon
    )


def test_files_in_the_working_folder_are_not_picked_up(tmp_path, monkeypatch):
    (file,) = written(phonopy_of(fcc()), "beside", tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other").mkdir()
    with pytest.raises(Unreadable, match="it has no forces"):
        read_crystal(file.rename(tmp_path / "other" / file.name))


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    forces, geometry, _ = written(phonopy_of(fcc()), "FORCE_SETS", tmp_path)
    geometry = geometry.rename(tmp_path / "cell")
    for arguments, message in [
        ((forces,), "Add geometry"),
        ((forces, geometry), "Add it, such as supercell"),
        ((forces, geometry, [3, 3, 3]), "forces on 8 atoms, but the supercell has 27"),
        ((forces, geometry, [2, 2.5, 2]), "three whole numbers"),
        ((geometry,), "none of phonopy's files"),
        ((bulk("Cu"), None, [2, 2, 2]), "no calculator"),
    ]:
        with pytest.raises(Unreadable, match=message):
            read_crystal(*arguments)
    monkeypatch.setitem(sys.modules, "phonopy", None)
    with pytest.raises(Unreadable, match="pip install phonopy"):
        read_crystal(forces)


@pytest.mark.slow
def test_a_cubic_cell_is_reduced_unless_its_masses_differ():
    corners = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
    phonon = phonopy_of(spring_crystal(4 * np.eye(3), corners, ["Cu"] * 4, [1] * 4, 3))
    crystal = read_crystal(phonon).crystal
    np.testing.assert_allclose(crystal.unit_cell, 4 * np.eye(3))
    q = Q @ (crystal.cell @ np.linalg.inv(fcc().cell)).T
    np.testing.assert_allclose(crystal.squared_frequencies(q), fcc().squared_frequencies(Q))
    phonon.masses = [63, 65, 63, 63]
    assert_same_bands(read_crystal(phonon).crystal, phonon)


@pytest.mark.slow
def test_an_ase_crystal_has_the_frequencies_of_ase(tmp_path):
    from ase.phonons import Phonons

    atoms = bulk("Al", a=4.0)
    atoms.calc = EMT()
    crystal = read_crystal(atoms, supercell=[3, 3, 3]).crystal
    phonons = Phonons(
        atoms, EMT(), supercell=(3, 3, 3), name=tmp_path / "forces", use_mean_minimum_images=True
    )
    phonons.run()
    phonons.read()
    q = np.array([[1, 0, 0], [1, 2, 0]]) / 3  # Both are exact here, however they interpolate.
    electronvolts = 0.06465415 * crystal.squared_frequencies(q) ** 0.5
    np.testing.assert_allclose(electronvolts, phonons.band_structure(q), rtol=2e-3)


def test_doubts_are_reported():
    phonon = phonopy_of(triclinic(1))
    found = read_crystal(phonon)
    assert found.may_be_polar and found.edge_force and not found.born_charge
    phonon.nac_params = {
        "born": np.array([2.2 * np.eye(3), -2.2 * np.eye(3)]),
        "dielectric": np.eye(3),
        "factor": 14.4,
    }
    constants = phonon.force_constants.copy()
    constants[range(16), range(16)] += 0.05 * np.abs(constants).max() * np.eye(3)
    phonon.force_constants = constants
    found = read_crystal(phonon)
    assert (found.born_charge, found.repair) == pytest.approx((2.2, 0.05 / 1.05), rel=1e-6)


def test_slightly_imaginary_bands_are_noise_and_others_are_refused():
    def with_shear_spring(shear):
        phonon = phonopy_of(spring_crystal(3 * np.eye(3), [[0, 0, 0]], ["Pb"], [1], 3.1), (3, 3, 3))
        traces = np.trace(phonon.force_constants, axis1=2, axis2=3)
        phonon.force_constants = phonon.force_constants + shear * traces[..., None, None] * np.eye(3)
        phonon.masses = [200]
        return read_crystal(phonon)

    # At q = (0, ½, ½), a wave along x meets only the negative springs: ω² = 8 × shear × K / m.
    expected = 521.4709 * (8e-4 * 20 / 9 / 200) ** 0.5
    assert with_shear_spring(-1e-4).imaginary_frequency == pytest.approx(expected)
    with pytest.raises(Unreadable, match="unstable, with the imaginary frequency"):
        with_shear_spring(-0.05)
