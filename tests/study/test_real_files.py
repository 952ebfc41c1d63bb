"""Structure files as calculations leave them: with frozen atoms, stale geometries, cells and isotopes."""

import json

import numpy as np
import pytest
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian
from ase.data import atomic_masses
from ase.io import read, write
from ase.vibrations import VibrationsData
from ruamel.yaml import YAML
from scipy.spatial.transform import Rotation
from support import SPECIAL_CASES, error, solve_expecting

import mbo
from mbo.launcher.first_study import write_first_study
from mbo.pipeline.admission import admit
from mbo.reports.junction_lines import structure_lines

DATA = SPECIAL_CASES / "data"
BOHR, HARTREE = 0.529177210544, 27.211386245981
BUTANE = read(DATA / "stale-geometry" / "aligned.xyz")
XTB_TEXT = (DATA / "stale-geometry" / "hessian").read_text()
HESSIAN = np.array(XTB_TEXT.split()[1:], float).reshape(42, 42)  # in hartree/bohr²
SLAB = DATA / "renumbered-atoms" / "slab.json"


def junction(structure, hot="all", cold="all"):
    contact = {"spectrum": {"kind": "rubin", "cutoff": 160}, "spring": "1.4 eV/Å^2"}
    baths = {
        "hot": contact | {"temperature": 320, "atoms": hot},
        "cold": contact | {"temperature": 280, "atoms": cold},
    }
    return {"system": {"structure": structure}, "baths": baths}


def study_of(structure, *contacts):
    return admit(junction(structure, *contacts), "model")[0]


def molecule_of(structure):
    return study_of(structure).structure.molecules["structure"]


def assert_warnings(structure, *expected):
    solve_expecting(junction(structure), "model", *expected)


def modes(atoms):
    return [3 * atom + axis for atom in atoms for axis in range(3)]


def vibrations(frozen=(), atoms=BUTANE):
    moving = [atom for atom in range(14) if atom not in frozen]
    block = HESSIAN[np.ix_(modes(moving), modes(moving))]
    return VibrationsData.from_2d(atoms, block * HARTREE / BOHR**2, moving)


def assert_frequencies(structure, frozen=(), atoms=BUTANE):
    """Compare with ASE's frequencies, leaving out the six lowest in case they are rigid motions."""
    expected = vibrations(frozen, atoms).get_frequencies().real
    assert np.abs(molecule_of(structure).frequencies() - expected)[0 if frozen else 6 :].max() < 0.05


def xtb_folder(folder, hessian=HESSIAN, atoms=BUTANE, geometry="xtbopt.xyz"):
    (folder / "hessian").write_text("$hessian\n" + "\n".join(f"{value:.10f}" for value in hessian.ravel()))
    if geometry:
        write(folder / geometry, atoms)
    return {"file": folder / "hessian"}


def cleared(frozen):
    hessian = HESSIAN.copy()
    hessian[modes(frozen)] = hessian[:, modes(frozen)] = 0
    return hessian


def projected(hessian):
    motions = [np.tile(axis, 14) for axis in np.eye(3)]
    motions += [np.cross(axis, BUTANE.positions).ravel() for axis in np.eye(3)]
    basis = np.linalg.qr(np.transpose(motions))[0]
    return (projector := np.eye(42) - basis @ basis.T) @ hessian @ projector


def turned(degrees):
    turn = Rotation.from_rotvec(np.radians(degrees) * np.array([0.6, 0, 0.8]))
    return Atoms(BUTANE.symbols, turn.apply(BUTANE.positions))


def coord(positions, option="", marked=()):
    rows = (
        f"{x:.12f} {y:.12f} {z:.12f} {symbol.lower()}{' f' * (atom in marked)}"
        for atom, ((x, y, z), symbol) in enumerate(zip(positions, BUTANE.symbols))
    )
    return "\n".join([f"$coord {option}", *rows, ""])


@pytest.mark.parametrize(
    "way",
    ["zeros", "xtb", "xtb-constant", "fix", "coord", "extxyz", "FixAtoms", "FixCartesian", "key", "partial"],
)
def test_frozen_atoms_are_left_out_and_named_however_they_are_stated(tmp_path, way):
    frozen, fixed = [0, 5, 8], BUTANE.copy()
    fixed.set_constraint(FixCartesian(frozen) if way == "FixCartesian" else FixAtoms(frozen))
    if way == "zeros":
        structure = xtb_folder(tmp_path, cleared(frozen))
    elif way.startswith("xtb"):
        diagonal = np.diag(np.isin(range(42), modes(frozen)) * (2.0 if "constant" in way else 0.0))
        structure = xtb_folder(tmp_path, projected(cleared(frozen) + diagonal))
    elif way == "fix":  # xtb's `$fix atoms:` clears the forces on those atoms
        forces = HESSIAN * ~np.isin(range(42), modes(frozen))[:, None]
        structure = xtb_folder(tmp_path, projected((forces + forces.T) / 2))
    elif way == "coord":
        (tmp_path / "coord").write_text(coord(BUTANE.positions / BOHR, marked=frozen))
        structure = xtb_folder(tmp_path, geometry=None)
    elif way == "extxyz":
        structure = xtb_folder(tmp_path, atoms=fixed)
    elif way.startswith("Fix"):
        vibrations(frozen, fixed).write(tmp_path / "vibrations.json")
        structure = {"file": tmp_path / "vibrations.json"}
    else:
        hessian = vibrations(frozen).get_hessian_2d() * BOHR**2 / HARTREE if way == "partial" else HESSIAN
        structure = xtb_folder(tmp_path, hessian) | {"frozen": [1, "H6", 9]}
    assert_frequencies(structure, frozen)
    assert_warnings(structure, *([] if "frozen" in structure else [".*numbering: file"]))
    structure |= {"numbering": "file", "masses": {"C1": 13}}
    assert_warnings(structure)
    summary = " ".join(" ".join(structure_lines(study_of(structure, ["C2"], [-1]))).split())
    assert "hot on C2; cold on H14" in summary and "C1, H6, H9" in summary
    for name in (1, "C1", "first C", "1..3"):
        with pytest.raises(mbo.StudyError, match="C1 is frozen"):
            study_of(structure, [name])
    assert study_of(structure, ["C"]).baths["hot"].atoms == [[1, 2, 3]]


def test_atoms_that_are_only_marked_can_be_set_free(tmp_path):
    (tmp_path / "coord").write_text(coord(BUTANE.positions / BOHR, marked=[0]))
    structure = xtb_folder(tmp_path, geometry=None)
    with pytest.raises(mbo.StudyError, match=r"add frozen: \[\]"):
        study_of(structure, [1])
    assert_frequencies(structure | {"frozen": []})


def test_the_file_that_xtb_wrote_with_frozen_atoms_equals_the_one_without():
    with pytest.raises(mbo.StudyError, match="The frozen atoms are C1, H5, H7, H8"):
        mbo.solve(SPECIAL_CASES / "xtb-frozen.yaml", "model")
    whole = molecule_of({"file": DATA / "mol-geometry" / "hessian", "project": False}).hessian
    moving = modes([1, 2, 3, 5, *range(8, 14)])
    assert error(molecule_of(DATA / "xtb-frozen" / "hessian").hessian, whole[np.ix_(moving, moving)]) < 1e-3


def test_frozen_atoms_whose_hold_was_projected_away_are_reported(tmp_path):
    with pytest.raises(mbo.StudyError, match="atoms 1, 4 were frozen"):
        study_of(xtb_folder(tmp_path, projected(cleared([0, 3]))))
    with pytest.raises(mbo.StudyError, match="all of its atoms are frozen"):
        study_of(xtb_folder(tmp_path) | {"frozen": "all"})
    floating = np.zeros((45, 45))
    floating[:42, :42] = HESSIAN
    structure = xtb_folder(tmp_path, floating, BUTANE + Atoms("Au", [[3, 3, 3]]))
    assert_warnings(structure, ".*not held by its frozen atoms Au15")


def test_an_xtb_input_that_fixes_one_atom_is_noticed(tmp_path):
    (tmp_path / "xtb.inp").write_text("$fix\n freeze: 3\n$end\n")
    with pytest.raises(mbo.StudyError, match=r"xtb\.inp beside it fixes one atom"):
        study_of(xtb_folder(tmp_path, projected(cleared([2]))))
    assert_frequencies(xtb_folder(tmp_path) | {"frozen": []})


def test_numbering_decides_which_atoms_a_study_means():
    assert_warnings({"file": SLAB}, ".*its atom 1 is the file's Au5")
    for numbering, conductance in ((None, 37.9), ("hessian", 37.9), ("file", 33.9)):
        structure = {"file": SLAB, "numbering": numbering}
        result = solve_expecting(junction(structure, ["Au5"], ["Au9"]), "landauer", "structure")
        assert float(result["steady_current"][0]) / 40e-12 == pytest.approx(conductance, abs=0.05)
        assert ("numbering" in result.attrs["warnings"]) == (numbering is None)
    again = solve_expecting(json.loads(result.attrs["study"]), "model", "structure")
    assert again["support"].values[:, 0].tolist() == [1, 13]
    assert again["atom"].values.tolist() == list(range(5, 14))


@pytest.mark.parametrize(
    "stale", [turned(3), turned(90), BUTANE[[1, 0, *range(2, 14)]], BUTANE[[*range(12), 13, 12]]]
)
def test_a_stale_geometry_is_refused_or_passed_over(tmp_path, stale):
    structure = xtb_folder(tmp_path, atoms=stale)
    with pytest.raises(mbo.StudyError, match=r"xtbopt\.xyz does not fit the Hessian"):
        study_of(structure)
    write(tmp_path / "right.xyz", BUTANE)
    assert_frequencies(structure)
    assert "right.xyz" in " ".join(structure_lines(study_of(structure)))
    with pytest.raises(mbo.StudyError, match=r"xtbopt\.xyz does not fit the Hessian"):
        study_of(structure | {"geometry": tmp_path / "xtbopt.xyz"})


def test_a_stale_geometry_that_is_not_used_for_a_projection_gets_a_warning(tmp_path):
    assert_warnings(xtb_folder(tmp_path, atoms=turned(40)) | {"project": False}, ".*rotational sum rule")


def test_a_geometry_that_was_not_optimised_still_fits(tmp_path):
    """A bond under tension is stiff across itself, so its rotations are not free."""
    hessian = np.kron([[1, -1], [-1, 1]], np.diag([0.05, 0.05, 0.5]))
    structure = xtb_folder(tmp_path, hessian, Atoms("N2", [[0, 0, 0], [0, 0, 1.2]]))
    assert_warnings(structure, ".*optimise it more tightly")


@pytest.mark.parametrize("name", ["mol", "V3000", "xtbopt.pdb", "geo.gen"])
def test_other_geometry_formats_are_found_and_read(tmp_path, name):
    atoms = list(enumerate(zip(BUTANE.symbols, BUTANE.positions), 1))
    if name == "mol":
        lines = [f"{x:10.4f}{y:10.4f}{z:10.4f} {symbol:3} 0  0" for _, (symbol, (x, y, z)) in atoms]
        lines = [" 14  0  0     0  0            999 V2000", *lines, "M  ISO  1   5   2"]
    else:
        lines = [
            f"M  V30 {n} {symbol} {x} {y} {z} 0{' MASS=2' * (n == 5)}" for n, (symbol, (x, y, z)) in atoms
        ]
        heading = ["  0  0  0     0  0            999 V3000", "M  V30 COUNTS 14 0 0 0 0", "M  V30 BEGIN ATOM"]
        lines = [*heading, *lines, "M  V30 END ATOM"]
    expected = BUTANE.copy()
    if "." not in name:
        (tmp_path / "xtbopt.sdf").write_text("\n".join(["14", "", "", *lines, "M  END", ""]))
        expected[4].mass = 2.0141018
    assert_frequencies(xtb_folder(tmp_path, geometry=name if "." in name else None), atoms=expected)


def test_the_mol_file_of_xtb_gives_the_frequencies_of_its_xyz():
    assert_warnings(DATA / "mol-geometry" / "hessian")
    expected = molecule_of(DATA / "stale-geometry" / "hessian").frequencies()
    assert error(molecule_of(DATA / "mol-geometry" / "hessian").frequencies(), expected) < 1e-3


@pytest.mark.parametrize("file", ["control", "hessian"])
def test_isotopes_of_control_hold_for_the_files_that_it_names(tmp_path, file):
    xtb_folder(tmp_path, geometry=None)
    (tmp_path / "coord").write_text(coord(BUTANE.positions / BOHR))
    atoms = (
        "$atoms\nc  1-4 \\\n basis =c 6-31G\nh  5,7-8, \\\n 14 \\\n mass =2.0141\nh 6,9-13 \\\n basis =h x\n"
    )
    (tmp_path / "control").write_text(f"$coord file=coord\n{atoms}$hessian file=hessian\n$end\n")
    heavy = BUTANE.copy()
    heavy.set_masses(np.where(np.isin(range(14), [4, 6, 7, 13]), 2.0141, atomic_masses[BUTANE.numbers]))
    assert_frequencies({"file": tmp_path / file}, atoms=heavy)


@pytest.mark.parametrize("way", ["$cell", "$lattice", "slab", "Lattice", "pbc", "POSCAR"])
def test_a_cell_is_recognised_in_each_format(tmp_path, way):
    boxed = Atoms(BUTANE.symbols, BUTANE.positions, cell=[14, 15, 16, 80, 95, 110], pbc=True)
    boxed.pbc[2] = way not in ("slab", "pbc")
    boxed.wrap()  # the molecule now lies across the boundaries
    cell, fractions = boxed.cell[boxed.pbc], boxed.get_scaled_positions()
    rows = "\n".join(" ".join(map(str, row)) for row in cell / BOHR)
    texts = {
        "$cell": coord(fractions, "frac") + "$periodic 3\n$cell angs\n14 15 16 80 95 110\n",
        "$lattice": coord(fractions, "frac") + f"$periodic 3\n$lattice\n{rows}\n",
        "slab": coord(boxed.positions, "angs") + "$periodic 2\n$cell angs\n14 15 110\n",
    }
    name = "coord" if way in texts else way if way == "POSCAR" else "xtbopt.xyz"
    structure = xtb_folder(tmp_path, atoms=boxed, geometry=None if way in texts else name)
    text = texts.get(way) or (tmp_path / name).read_text()
    (tmp_path / name).write_text(text.replace('pbc="T T T"', ""))
    molecule = molecule_of(structure)
    assert error(molecule.cell, cell) < 1e-9 and error(molecule.positions, boxed.positions) < 1e-8
    assert_warnings(structure, "The structure is in a periodic cell")
    assert first_study(tmp_path, structure["file"]) == ["C1", "C4"]


def first_study(folder, file, geometry=None, unit=None):
    write_first_study(folder / "first.yaml", file, geometry, unit)
    admit(folder / "first.yaml", "model")
    study = YAML(typ="safe").load(folder / "first.yaml")
    assert study["system"]["structure"]["numbering"] == "file"
    return [bath["atoms"][0] for bath in study["baths"].values()]


def ring(folder, count):
    """Write a gold chain that is periodic along z."""
    atoms = Atoms(
        f"Au{count}", [[0, 0, 2.5 * atom] for atom in range(count)], cell=[9, 9, 2.5 * count], pbc=True
    )
    shift = np.roll(np.eye(count), 1, axis=0)
    hessian = np.kron(2 * np.eye(count) - shift - shift.T, np.diag([0.2, 0.2, 2]))
    VibrationsData.from_2d(atoms, hessian).write(folder / "ring.json")
    return folder / "ring.json"


def test_a_first_study_keeps_its_baths_apart_across_the_boundary(tmp_path):
    with pytest.raises(mbo.errors.UserError, match="no two ends"):
        first_study(tmp_path, ring(tmp_path, 3))
    assert first_study(tmp_path, ring(tmp_path, 8)) == ["Au1", "Au5"]
    assert_warnings(tmp_path / "ring.json", r".*touches its own images along \(0, 0, 20\) Å\.")


@pytest.mark.parametrize(
    ("file", "ends"), [("frozen-atoms/frozen.fchk", ["S2", "S7"]), ("xtb-frozen/hessian", ["C2", "C4"])]
)
def test_a_first_study_has_its_baths_on_moving_atoms(tmp_path, file, ends):
    assert first_study(tmp_path, DATA / file) == ends


@pytest.mark.parametrize("name", ["matrix.txt", "wrapped.txt", "matrix.npy"])
def test_the_advice_for_a_bare_matrix_leads_to_a_structure(tmp_path, name):
    structure = {"file": tmp_path / name}
    if name.endswith(".npy"):
        np.save(tmp_path / name, HESSIAN)
    else:
        np.savetxt(tmp_path / name, HESSIAN.reshape(-1, 4 if "wrapped" in name else 42))
    write(tmp_path / "atoms.xyz", BUTANE)
    with pytest.raises(mbo.StudyError, match=r"add its unit and its geometry .* unit: hartree/bohr\^2"):
        study_of(structure)
    with pytest.raises(mbo.StudyError, match="Add geometry"):
        study_of(structure := structure | {"unit": "hartree/bohr^2"})
    assert_frequencies(structure := structure | {"geometry": tmp_path / "atoms.xyz"})
    assert first_study(tmp_path, *(structure[key] for key in ("file", "geometry", "unit"))) == ["C1", "C4"]
    with pytest.raises(mbo.StudyError, match=r"structure\.unit"):
        study_of(structure | {"unit": "K"})
    with pytest.raises(mbo.StudyError, match="only a bare matrix"):
        study_of(structure | xtb_folder(tmp_path))
