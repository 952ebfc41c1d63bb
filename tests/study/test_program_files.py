"""Random molecules are written in the layouts of Gaussian, GAMESS, VASP, CP2K, NWChem and DFTB+, and read."""

import re
import textwrap
from dataclasses import dataclass, replace

import numpy as np
import periodictable
import pytest
from ase.data import atomic_masses, atomic_numbers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.spatial.transform import Rotation
from support import damaged, error

import mbo
from mbo.launcher.first_study import write_first_study
from mbo.pipeline.admission import admit

BOHR = constants.value("Bohr radius") * 1e10
ATOMIC_UNIT = constants.value("Hartree energy") / constants.value("Bohr radius") ** 2  # in N/m
DEUTERIUM = 2.0141
BOX = np.array([[25.0, 0, 0], [3, 24, 0], [-2, 1, 26]])


@dataclass(frozen=True)
class Sample:
    """A molecule in Å, amu and hartree/bohr², of which the program displaced the atoms `moving`."""

    elements: list
    positions: np.ndarray
    masses: np.ndarray
    hessian: np.ndarray
    moving: list

    @property
    def atoms(self):
        return [
            (number, element, atomic_numbers[element], *place, mass)
            for number, (element, place, mass) in enumerate(
                zip(self.elements, self.positions, self.masses), 1
            )
        ]

    @property
    def is_moving(self):
        return np.isin(range(len(self.elements)), self.moving)

    @property
    def block(self):
        return self.hessian[np.ix_(*[self.is_moving.repeat(3)] * 2)]

    @property
    def mass_weighted(self):
        roots = np.sqrt(self.masses[self.moving]).repeat(3)
        return self.block / np.outer(roots, roots)

    def padded(self, diagonal):
        moves = self.is_moving.repeat(3)
        return self.hessian * np.outer(moves, moves) + np.diag(diagonal * ~moves)


def sample(seed, count=5, frozen=()):
    """Return atoms at a minimum, with a spring between each pair. The second atom is deuterium."""
    random = np.random.default_rng(seed)
    elements = ["S", "H", *map(str, random.choice(["C", "N", "O", "Cl", "Au"], count - 2))]
    masses = np.array([atomic_masses[atomic_numbers[element]] for element in elements])
    masses[1] = DEUTERIUM
    positions = random.uniform(-2, 2, (count, 3))
    hessian = np.zeros((3 * count, 3 * count))
    for first, second in zip(*np.triu_indices(count, 1)):
        stretch = np.zeros((count, 3))
        stretch[first], stretch[second] = (bond := positions[first] - positions[second]), -bond
        hessian += random.uniform(0.05, 0.3) * np.outer(stretch, stretch) / (bond @ bond)
    return Sample(elements, positions, masses, hessian, [atom for atom in range(count) if atom not in frozen])


def lines_of(values, form, width):
    return ["".join(form % value for value in values[at : at + width]) for at in range(0, len(values), width)]


def triangle(matrix):
    return matrix[np.tril_indices(len(matrix))]


def xyz(molecule):
    rows = [f"{element} {x:.8f} {y:.8f} {z:.8f}" for _, element, _, x, y, z, _ in molecule.atoms]
    return "\n".join([str(len(rows)), "", *rows, ""])


def gaussian_job(molecule, route="freq", separator="\\", z_matrix=False, hessian=None):
    rule = " " + "-" * 69
    lines = [" Entering Link 1", rule, f" #n b3lyp/sto-3g {route}", rule, " Charge =  0 Multiplicity = 1"]
    for (_, element, _, x, y, z, _), moves in zip(molecule.atoms, molecule.is_moving):
        lines.append(f" {element:20}{moves - 1:2d} {x:10.5f}{y:10.5f}{z:10.5f}")
    turned = Rotation.from_rotvec([0.3, -1, 0.5]).apply(molecule.positions)
    for name, positions in (("Input", molecule.positions), ("Standard", turned)):
        lines += [f"      {name} orientation:  ", rule, " Center  Atomic", " Number  Number", rule]
        table = [(-1, 1, 1, 1)] * z_matrix + [
            (atom[2], *place) for atom, place in zip(molecule.atoms, positions)
        ]
        lines += [
            f"{at:7d}{z:11d}{0:12d}    {lines_of(place, '%12.6f', 3)[0]}"
            for at, (z, *place) in enumerate(table, 1)
        ]
        lines.append(rule)
    atoms = [f"{element},{x:.10f},{y:.10f},{z:.10f}" for _, element, _, x, y, z, _ in molecule.atoms]
    if z_matrix:
        atoms = [
            "X",
            "S,1,1.",
            "H,2,B1,1,90.",
            *(f"{name},3,B1,2,A1,1,D1,0" for name in molecule.elements[2:]),
        ]
        atoms += ["", "B1=1.1", "A1=109.", "D1=60."]
    fields = ["1", "1", "GINC-NODE", "Freq", "RB3LYP", "", f"#n {route}", "", "A title", "", "0,1", *atoms]
    fields += ["", "Version=ES64L-G16RevA.03", "HF=-1.5", "PG=C01 [X(C1)]"]
    if "freq" in route:
        lines += [
            f" Atom{at:6d} has atomic number{z:3d} and mass{m:10.5f}" for at, _, z, *_, m in molecule.atoms
        ]
        values = triangle(molecule.hessian if hessian is None else hessian)
        fields += ["NImag=0", "", ",".join(f"{value:.8f}" for value in values), "", "0.,0.,0.", ""]
    entry = separator.join([*fields, "", "@"])
    lines += [" " + entry[at : at + 70] for at in range(0, len(entry), 70)]
    return "\n".join([*lines, "", "", " Normal termination of Gaussian 16", ""])


def gaussian(molecule, **options):
    return {"job.log": gaussian_job(sample(0), "opt") + gaussian_job(molecule, **options)}


def gamess_atoms(molecule, after=""):
    return [
        f"ATOM{at:<6d}{z:5.1f}{x:18.10f}{y:18.10f}{w:18.10f}{after}"
        for at, _, z, x, y, w, _ in molecule.atoms
    ]


def gamess_hessian(matrix):
    lines = [
        f"{row % 100:2d}{part:3d}{line}"
        for row, values in enumerate(matrix, 1)
        for part, line in enumerate(lines_of(values, "%15.8E", 5), 1)
    ]
    return [" $HESS", "ENERGY IS      -75.0 E(NUC) IS        9.1", *lines, " $END"]


def gamess(molecule, symmetric=False, aimpac=False):
    """Write a geometry search from another start, which ends with a guessed Hessian and then the true one."""

    def listed(rows):
        """Symmetry leaves at least one atom of each element."""
        return (
            [rows[molecule.elements.index(name)] for name in sorted(set(molecule.elements))]
            if symmetric
            else rows
        )

    start = replace(molecule, positions=molecule.positions[::-1])
    basis = "\n   S          1\n     1         0.0483000000  1.00000000\n"
    lines = [" $DATA  ", "A title", "C1       0", *listed(gamess_atoms(start, basis)), " $END      "]
    for step in (start, molecule):
        lines += [
            " COORDINATES OF SYMMETRY UNIQUE ATOMS (ANGS)",
            "   ATOM   CHARGE   X   Y   Z",
            " " + "-" * 60,
        ]
        lines += [*listed(gamess_atoms(step)), "--- RHF ORBITALS --- GENERATED AT 13:38"]
    lines += ["CAUTION, APPROXIMATE HESSIAN!", *gamess_hessian(np.eye(len(molecule.hessian)) / 3)]
    lines += gamess_hessian(molecule.padded(1e-8))
    lines += ["----- START OF NORMAL MODES FOR -MOLPLT- PROGRAM -----", "ATOMIC MASSES"]
    lines += [*lines_of(molecule.masses, "%12.5f", 5), "MODE     1   FREQUENCY=  28.33185 (CM**-1)"]
    for at, element, z, *place, _ in molecule.atoms * aimpac:
        bohrs = lines_of(np.array(place) / BOHR, "%12.8f", 3)[0]
        lines.append(f"  {element.upper():2}{at:4d}    (CENTRE{at:3d}) {bohrs}  CHARGE ={z:5.1f}")
    return {"job.dat": "\n".join([*lines, ""])}


def gamess_with_log(molecule):
    heading = [" ATOM      ATOMIC                      COORDINATES (BOHR)", "           CHARGE   X   Y   Z"]
    atoms = gamess_atoms(replace(molecule, positions=molecule.positions / BOHR))
    return gamess(molecule, symmetric=True) | {
        "job.log": "\n".join([" GAMESS VERSION = 1", *heading, *atoms, "", ""])
    }


def vasp(molecule, unit="", cell=BOX, flags=None):
    def table(name, rows):
        return [f'<varray name="{name}" >', *(f" <v> {row} </v>" for row in rows), "</varray>"]

    def numeric(name, matrix):
        return table(name, [lines_of(row, "%17.8f", len(row))[0] for row in matrix])

    angular_squares = molecule.mass_weighted * ATOMIC_UNIT / constants.atomic_mass
    in_unit = (2e12 * np.pi) ** 2 if unit else constants.eV * 1e20 / constants.atomic_mass
    lines = ['<?xml version="1.0" encoding="ISO-8859-1"?>', "<modeling>", "<parameters><separator>"]
    lines += [f'<v name="POMASS">{" ".join(map(str, molecule.masses))}</v>', "</separator></parameters>"]
    lines += ['<atominfo><array name="atomtypes" ><set>']
    lines += [
        f"<rc><c> 1</c><c>{name:2}</c><c>{atomic_masses[z]}</c></rc>" for _, name, z, *_ in molecule.atoms
    ]
    lines += ["</set></array></atominfo>", '<structure name="initialpos" ><crystal>', *numeric("basis", cell)]
    lines += ["</crystal>", *numeric("positions", molecule.positions @ np.linalg.inv(cell) % 1)]
    if flags or not molecule.is_moving.all():
        lines += table("selective", flags or ["T T T" if moves else "F F F" for moves in molecule.is_moving])
    lines += [
        "</structure>",
        "<calculation><dynmat>",
        f'<i name="unit" type="string">{unit} </i>' * bool(unit),
    ]
    lines += [*numeric("hessian", -angular_squares / in_unit), "</dynmat></calculation>", "</modeling>", ""]
    return {"vasprun.xml": "\n".join(lines)}


def cp2k(molecule, cell=BOX, periodic="XYZ"):
    lines = ["  **** ****  PROGRAM STARTED AT   2024", " CP2K| Data directory path    /data\0\0\0"]
    lines.append(" GLOBAL| Run type                        VIBRATIONAL_ANALYSIS")
    for name, vector in zip("abc", cell):
        lines.append(f" CELL| Vector {name} [angstrom]:  {lines_of(vector, '%10.3f', 3)[0]}   |{name}| = 1.0")
    lines += [f" CELL| Periodicity        {periodic}", f"        - Atoms:    {len(molecule.elements)}", ""]
    lines += [
        " MODULE QUICKSTEP: ATOMIC COORDINATES IN ANGSTROM",
        "",
        "   Atom Kind Element  X Y Z Z(eff) Mass",
    ]
    lines += [
        "{:7d}    1 {:2}{:5d}{:14.6f}{:14.6f}{:14.6f}   1.0000{:9.4f}".format(*atom)
        for atom in molecule.atoms
    ]
    for atom in molecule.moving:
        lines += [f" VIB| REPLICA Nr.    1- Energy and Forces for particle:{atom + 1:5d}  coordinate: X + DX"]
    lines.append(" VIB| Hessian in cartesian coordinates")
    matrix = molecule.mass_weighted * 1e6 * constants.value("electron mass in u")
    for start in range(0, len(matrix), 5):
        lines += ["", " " * 8 + lines_of(range(start + 1, len(matrix) + 1), "%13d", 5)[0]]
        for row, values in enumerate(matrix):
            element = molecule.elements[molecule.moving[row // 3]]
            lines.append(f"{row + 1:6d}  {element:4}{lines_of(values[start:], '%13.6f', 5)[0]}")
    return {"job.out": "\n".join([*lines, " VIB| Cartesian Low frequencies --- 0.1", ""])}


def nwchem(molecule, task="freq"):
    def with_d(values, form):
        return "".join(form % value for value in values).replace("E", "D")

    lines = ["  Northwest Computational Chemistry Package (NWChem) 7.3.0"]
    for step in (replace(molecule, positions=molecule.positions[::-1]), molecule):
        lines += [" Output coordinates in angstroms (scale by  1.889725989 to convert to a.u.)", ""]
        lines += ["  No.       Tag          Charge          X              Y              Z", " ---- ----"]
        lines += [
            f"{at:5d} {name}{at:<9d}{z:11.4f}{x:15.8f}{y:15.8f}{w:15.8f}"
            for at, name, z, x, y, w, _ in step.atoms
        ]
        lines += ["", "      Atomic Mass ", "      ----------- ", ""]
        lines += [*(f"      {name}{at:<12d}{mass:12.6f}" for at, name, *_, mass in step.atoms), ""]
    if task == "freq":
        lines += [
            " ------- Atom information -------",
            "     atom    #    X    Y    Z    mass",
            " " + "-" * 74,
        ]
        for at, name, _, *place, mass in molecule.atoms:
            lines.append(f"    {name:5}{at:5d}{with_d([*np.array(place) / BOHR, mass], '%15.7E')}")
        lines.append(" " + "-" * 74)
    return {
        "job.hess": with_d(triangle(molecule.padded(1.0)), "%21.10E\n"),
        "run.out": "\n".join([*lines, ""]),
    }


def dftb(molecule, geometry="geo_end.xyz"):
    lines = [line for row in molecule.padded(0) for line in lines_of(row, "%16.10f", 4)]
    kinds = sorted(set(molecule.elements))
    rows = [f"{at} {kinds.index(name) + 1} {x} {y} {z}" for at, name, _, x, y, z, _ in molecule.atoms]
    gen = "\n".join([f"{len(rows)} C", " ".join(kinds), *rows, ""])
    return {
        "hessian.out": "\n".join([*lines, ""]),
        geometry: gen if geometry.endswith("gen") else xyz(molecule),
    }


WRITERS = {
    "gaussian": gaussian,
    "gaussian on windows": lambda molecule: gaussian(molecule, separator="|"),
    "gaussian from a z-matrix": lambda molecule: gaussian(molecule, z_matrix=True),
    "gaussian without frozen rows": lambda molecule: gaussian(molecule, hessian=molecule.block),
    "gamess": gamess,
    "gamess with aimpac": lambda molecule: gamess(molecule, symmetric=True, aimpac=True),
    "gamess with its log": gamess_with_log,
    "vasp 5": vasp,
    "vasp 6": lambda molecule: vasp(molecule, "THz^2"),
    "cp2k": cp2k,
    "nwchem": nwchem,
    "nwchem without frequencies": lambda molecule: nwchem(molecule, "hessian"),
    "dftb": dftb,
    "dftb with gen": lambda molecule: dftb(molecule, "geo_end.gen"),
}
PROGRAMS = ["gaussian", "gamess", "vasp 6", "cp2k", "nwchem", "dftb"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Return a function that saves files in a new folder, and gives the structure that names the first."""

    def save(files):
        folder = tmp_path_factory.mktemp("program")
        for name, text in files.items():
            (folder / name).write_text(text)
        first, *others = (folder / name for name in files)
        bare = {"unit": "hartree/bohr^2", "geometry": others[0]} if first.name == "hessian.out" else {}
        return {"file": first, "numbering": "file", **bare}

    return save


def read(structure):
    bath = {"temperature": 300, "spectrum": {"kind": "drude", "cutoff": 100}, "atoms": "all", "friction": 1}
    study, *_ = admit({"system": {"structure": structure}, "baths": {"bath": bath}}, "model")
    return study.structure.molecules["structure"]


def assert_is(found, molecule, has_masses=True):
    assert found.elements == [molecule.elements[atom] for atom in molecule.moving]
    # CP2K prints a mass to four decimals, and the Hessian is only as exact as that.
    assert error(found.hessian, molecule.block * ATOMIC_UNIT) < 2e-5
    positions = molecule.positions[molecule.moving]
    assert np.abs((found.positions - found.positions[0]) - (positions - positions[0])).max() < 2e-6
    assert not found.is_periodic
    if has_masses:  # Tables of standard weights differ in the fourth digit.
        assert np.abs(found.masses / molecule.masses[molecule.moving] - 1).max() < 1e-3


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.integers(8, 10), st.sampled_from([(), (0, 2, 4)]))
def test_a_random_molecule_is_read_back(saved, name, seed, count, frozen):
    molecule = sample(seed, count, frozen)
    assert_is(read(saved(WRITERS[name](molecule))), molecule, has_masses="dftb" not in name)


@pytest.mark.parametrize("name", PROGRAMS)
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from(["cut", "line", "word"]))
def test_a_damaged_copy_is_refused_or_still_whole(saved, name, seed, damage):
    molecule = sample(1)
    files = WRITERS[name](molecule)
    first = next(iter(files))
    at = np.random.default_rng(seed).integers(len(files[first]))
    files[first] = damaged(files[first], at, damage)
    try:
        found = read(saved(files))
    except mbo.StudyError as problem:
        assert "system.structure" in str(problem)
        assert first in str(problem)
    else:
        assert_is(found, molecule, has_masses=name != "dftb")


@pytest.mark.parametrize("name", ["nwchem", "dftb"])
@pytest.mark.parametrize("lost", [2, 5, 9])
def test_a_cut_within_the_last_number_is_noticed(saved, name, lost):
    files = WRITERS[name](sample(1))
    first = next(iter(files))
    with pytest.raises(mbo.StudyError, match="cut short"):
        read(saved(files | {first: files[first][:-lost]}))


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize("by_program", [(), (0, 2)])
def test_the_study_freezes_atoms_by_the_numbers_of_the_file(saved, name, by_program):
    structure = saved(WRITERS[name](sample(2, 7, by_program))) | {"frozen": [1, 3, 5, 6]}
    assert_is(read(structure), sample(2, 7, (0, 2, 4, 5)), has_masses=name != "dftb")


@pytest.mark.parametrize("name", PROGRAMS)
def test_init_writes_a_study_that_reads_the_file(saved, name):
    structure = saved(WRITERS[name](sample(3)))
    path = structure["file"].with_name("study.yaml")
    write_first_study(path, structure["file"], structure.get("geometry"), structure.get("unit"))
    assert mbo.solve(path, "model").sizes["mode"] == 15


def test_gaussian_gives_its_last_frequency_job(saved):
    jobs = gaussian_job(sample(4, 6)) + gaussian_job(sample(5))
    assert_is(read(saved({"job.log": jobs + gaussian_job(sample(6), "sp")})), sample(5))
    with pytest.raises(mbo.StudyError, match="last frequency job left no Hessian"):
        read(saved({"job.log": jobs[: jobs.rindex(" 1\\1\\")]}))
    with pytest.raises(mbo.StudyError, match="no job in it ends with a Hessian"):
        read(saved({"job.log": gaussian_job(sample(6), "opt")}))


def test_gaussian_marks_frozen_atoms_in_three_ways(saved):
    text, held = gaussian_job(sample(7)), sample(7, frozen=(0, 2, 3))
    assert_is(read(saved({"job.log": " MicOpt= -2 -1 -2 -2 -1\n" + text})), held)
    head, _, entry = text.replace("\n ", "\n").partition("1\\1\\")
    entry = "1\\1\\" + entry.partition("@")[0].replace("\n", "") + "@"
    flags = iter(held.is_moving - 1)
    entry = re.sub(r"\\([A-Z][a-z]?),", lambda atom: f"\\{atom[1]}(Fragment=1,Spin=0),{next(flags)},", entry)
    structure = saved({"job.log": head + "\n".join(textwrap.wrap(entry, 70))})
    assert_is(read(structure), held)
    assert_is(read(structure | {"frozen": []}), sample(7))


def test_the_guessed_hessian_of_gamess_is_refused(saved):
    text = gamess(sample(8))["job.dat"]
    with pytest.raises(mbo.StudyError, match="HSSEND"):
        read(saved({"job.dat": text[: text.rindex(" $HESS")]}))


def test_a_file_of_gamess_that_breaks_off_before_its_masses_is_refused(saved):
    head, heading, _ = gamess(sample(8))["job.dat"].partition("----- START OF NORMAL MODES")
    dipoles = " $DIPDR\n 1.0E-01 2.0E-01 3.0E-01\n $END\n"
    for ending in (dipoles[:5], dipoles[:20], dipoles[:-2], heading[:3], dipoles + heading[:-1], heading):
        with pytest.raises(mbo.StudyError, match=r"masses.* cut short"):
            read(saved({"job.dat": head + ending}))
    for ending in ("", dipoles, dipoles.rstrip()):  # A job with no vibrational analysis ends like this.
        found = read(saved({"job.dat": head + ending}))
        assert list(found.masses) == [periodictable.elements.symbol(name).mass for name in found.elements]


def test_a_hessian_without_atoms_asks_for_the_output(saved):
    with pytest.raises(mbo.StudyError, match="Add geometry, with GAMESS's log"):
        read(saved(gamess(sample(8, 8), symmetric=True)))
    files = nwchem(sample(8))
    with pytest.raises(mbo.StudyError, match="Add geometry, with NWChem's output"):
        read(saved({"job.hess": files["job.hess"]}))
    assert_is(read(saved({"job.hess": files["job.hess"], "final.xyz": xyz(sample(8))})), sample(8), False)


def test_an_output_of_nwchem_that_ends_within_its_search_is_refused(saved):
    files = nwchem(sample(8), "hessian")
    files["run.out"] = " NWChem Geometry Optimization\n" + files["run.out"]
    with pytest.raises(mbo.StudyError, match=r"run\.out, NWChem's geometry search in it has no end"):
        read(saved(files))


def test_a_cell_is_kept_where_the_atoms_touch_their_images(saved):
    cell = np.array([[5.0, 0, 0], [1, 6, 0], [0, 0, 30]])
    assert error(read(saved(vasp(sample(9), cell=cell))).cell, cell) < 1e-9
    assert error(read(saved(cp2k(sample(9), cell, "XY"))).cell, cell[:2]) < 1e-9
    assert_is(read(saved(cp2k(sample(9), cell, "NONE"))), sample(9))


def test_an_atom_of_vasp_that_moves_along_one_axis_is_refused(saved):
    files = vasp(sample(9, frozen=(0,)), flags=["F F T", "T T F", *["T T T"] * 3])
    with pytest.raises(mbo.StudyError, match="atom 1 move along only some axes"):
        read(saved(files))


def test_cp2k_gives_the_last_of_its_appended_runs(saved):
    assert_is(read(saved({"job.out": cp2k(sample(4, 6))["job.out"] + cp2k(sample(5))["job.out"]})), sample(5))


@pytest.mark.parametrize("heading", ["", "# From GAMESS VERSION 2018\n", "# Q-Chem, Inc.\n"])
def test_a_bare_matrix_may_look_like_the_file_of_a_program(saved, heading):
    column = "".join(f"{value:21.10E}\n" for value in sample(1).hessian.ravel()).replace("E", "D")
    assert_is(read(saved({"hessian.out": heading + column, "geo.xyz": xyz(sample(1))})), sample(1), False)
