"""Makes a Phonopy object from phonopy's files, or from an ASE crystal with a calculator.

`phonopy.load` is not used. It takes FORCE_SETS and BORN from the working folder, whichever crystal they
belong to, and its YAML parser runs code that a file names.
"""

import gzip
import io
import lzma
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.formats.contents import DAMAGED
from mbo.study.formats.text import Unreadable, decoded, read_bytes

_HDF5_MAGIC = b"\x89HDF"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
# The files that phonopy leaves beside its YAML, in the order in which it prefers them.
_FORCE_FILES = ("FORCE_CONSTANTS", "force_constants.hdf5", "FORCE_SETS")
_CELL_FILES = ("phonopy_disp.yaml", "phonopy.yaml", "phonopy_params.yaml")
_UNIT_CELLS = ("POSCAR-unitcell", "POSCAR")  # POSCAR-001 and its like are displaced supercells.
# FORCE_SETS and FORCE_CONSTANTS start with one or two counts, or with a displacement and its force.
_FIRST_LINE_OF_FORCES = re.compile(r"\s*(\d+(\s+\d+)?|(\S*\d\S*[ \t]+){5}\S*\d)[ \t]*\n")
_SYMMETRY_TOLERANCE = 1e-5  # phonopy's default, in the calculator's unit of length
_SAME_PLACE = 1e-4  # in units of the supercell's vectors
_MOST_ATOMS = 2_000  # The force constants between all atoms of such a supercell take 300 MB.
_HEAD, _TAIL = 1000, 200  # So many characters hold a file's first two lines, and its last two numbers.
_LONGEST_DETAIL = 150  # So many characters of another library's error are quoted, which may run to pages.


@contextmanager
def failing_as(message: str) -> Iterator[None]:
    """Turn any error into `Unreadable`. Parsers of other libraries raise whatever they run into."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as problem:
        detail = " ".join(str(problem).split())[:_LONGEST_DETAIL]
        raise Unreadable(message.replace("{detail}", detail)) from None


def phonopy_of_file(path: Path, geometry: Path | None, supercell: Array | None) -> Any:
    """Return the Phonopy object of a YAML file, or of a file of forces whose cell is in `geometry`."""
    text = _text_of(path)
    if _is_yaml(text):
        if geometry is not None:
            raise Unreadable("it has a cell of its own. Remove geometry.")
        data = _read_yaml(text)
        phonon = _with_cell_of(data, supercell)
        if data.force_constants is not None:
            return _with_force_constants(phonon, data.force_constants)
        if has_forces(data.dataset):
            with failing_as(f"its displacements and forces do not fit its supercell, {DAMAGED}"):
                phonon.dataset = data.dataset
            return phonon
        forces = _first_beside(path, _FORCE_FILES)
        if forces is None:
            raise Unreadable(
                "it has no forces. Put FORCE_SETS or FORCE_CONSTANTS beside it, or give the "
                "phonopy_params.yaml that phonopy --save-params writes."
            )
        with _naming(f"{forces.name} beside it"):
            return _with_forces_of(phonon, forces)
    if text and not _FIRST_LINE_OF_FORCES.match(text):
        raise Unreadable(
            "it is none of phonopy's files. Give its YAML, or FORCE_SETS, FORCE_CONSTANTS or "
            "force_constants.hdf5 with the unit cell under geometry."
        )
    beside = _first_beside(path, _CELL_FILES)
    poscar = _first_beside(path, _UNIT_CELLS)
    if (cell_file := geometry or beside or poscar) is None:
        raise Unreadable(
            "it has forces but no cell. Add geometry, with phonopy_disp.yaml or the POSCAR of the unit cell. "
            "With a POSCAR, add the supercell too, such as supercell: [2, 2, 2]."
        )
    with _naming(f"its geometry {cell_file.name}"):
        phonon = _read_cell(cell_file, supercell)
    if beside and beside != cell_file:
        _require_same_units(phonon, beside)
    return _with_forces_of(phonon, path)


def phonopy_of_atoms(atoms: Any, supercell: Array | None) -> Any:
    """Return the Phonopy object of an ASE crystal, with the forces that its calculator gives."""
    from phonopy.structure.atoms import PhonopyAtoms

    if atoms.calc is None:
        raise Unreadable("these atoms have no calculator. Set one, as in atoms.calc = EMT().")
    if not atoms.pbc.all() or atoms.cell.rank < 3:
        raise Unreadable("these atoms are not periodic in three directions. Give a bulk crystal.")
    cell = PhonopyAtoms(
        symbols=atoms.get_chemical_symbols(),
        cell=np.array(atoms.cell),
        scaled_positions=atoms.get_scaled_positions(),
        masses=atoms.get_masses(),
        magnetic_moments=atoms.get_initial_magnetic_moments() if atoms.has("initial_magmoms") else None,
    )
    phonon = _new_phonopy(cell, supercell)
    # Opposite displacements cancel the cubic forces, and those that remain in a cell that is not relaxed.
    phonon.generate_displacements(is_plusminus=True)
    originals = [phonon.supercell.u2u_map[atom] for atom in phonon.supercell.s2u_map]
    forces = []
    for displaced in phonon.supercells_with_displacements:
        copy = atoms[originals]  # This keeps the charges, moments and tags that a calculator may need.
        copy.set_constraint()
        copy.cell, copy.positions, copy.calc = displaced.cell, displaced.positions, atoms.calc
        with failing_as("its calculator failed on a supercell: {detail}. Give one that takes any cell."):
            forces.append(copy.get_forces())
    phonon.forces = np.array(forces)
    return phonon


def has_forces(dataset: Any) -> bool:
    """Return whether a dataset of phonopy has forces, rather than displacements alone."""
    return bool(dataset) and any("forces" in entry for entry in dataset.get("first_atoms", [dataset]))


def with_primitive(phonon: Any, primitive_matrix: Any, has_symmetry: bool = True) -> Any:
    """Return a Phonopy object with the same supercell as `phonon`, another primitive cell, and no forces.

    The supercell's symmetry is slow to find, and is needed only to make force constants from displacements.
    """
    return _new_phonopy(
        phonon.unitcell, phonon.supercell_matrix, primitive_matrix, phonon.calculator,
        phonon.symmetry.tolerance, phonon.supercell, has_symmetry,
    )  # fmt: skip


def _first_beside(path: Path, names: tuple[str, ...]) -> Path | None:
    """Return the first file of these names that lies in the same folder as `path`, if any does."""
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


@contextmanager
def _naming(file: str) -> Iterator[None]:
    """Put these words for a file in front of the message of an `Unreadable`."""
    try:
        yield
    except Unreadable as problem:
        raise Unreadable(f"{file}: {problem}") from None


def _text_of(path: Path) -> str:
    """Return a file's text, unpacked if need be. That of an HDF5 file is empty."""
    data = read_bytes(path, limits.DATA_BYTES)
    if not data.strip():
        raise Unreadable(f"it is empty, {DAMAGED}")
    for magic, open_packed in _OPENERS.items():
        if data.startswith(magic):
            with failing_as(f"it cannot be unpacked, {DAMAGED}"), open_packed(io.BytesIO(data)) as packed:
                data = packed.read(limits.DATA_BYTES + 1)
            if len(data) > limits.DATA_BYTES:
                raise Unreadable("it is too large once unpacked. Give force_constants.hdf5 instead.")
    return "" if data.startswith(_HDF5_MAGIC) else decoded(data)


def _is_yaml(text: str) -> bool:
    return re.search(r"^(phonopy|phono3py|unit_cell|supercell_matrix):", text, re.M) is not None


def _require_whole_last_line(text: str) -> None:
    """Refuse a file that is cut within its last number, which would otherwise be read as another number."""
    decimals = re.findall(r"\.(\d*)", text[-_TAIL:])
    is_shorter = len(decimals) < 2 or len(decimals[-1]) < len(decimals[-2]) or "." not in text.split()[-1]
    if not text.endswith("\n") and is_shorter:
        raise Unreadable(f"its last line is not complete, {DAMAGED}")


def _read_yaml(text: str) -> Any:
    """Return phonopy's record of a YAML file, with the tolerance of its symmetry under `configuration`."""
    import yaml
    from phonopy.interface.phonopy_yaml import load_phonopy_yaml

    with failing_as(f"phonopy cannot read it, {DAMAGED}"):
        tree = yaml.load(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        data = load_phonopy_yaml(tree)
        header = tree.get("phonopy") or tree.get("phono3py") or {}
        data.configuration = {"tolerance": float(header.get("symmetry_tolerance", _SYMMETRY_TOLERANCE))}
        data.calculator = data.calculator or header.get("calculator")
        if data.unitcell is None:
            raise Unreadable(f"it has no unit_cell, {DAMAGED}")
        if "force_constants" in tree and data.force_constants is None:
            raise Unreadable(f"its force_constants are not complete, {DAMAGED}")
    return data


def _with_cell_of(data: Any, supercell: Array | None) -> Any:
    """Return the Phonopy object, without forces, of a YAML file's record."""
    stated = data.supercell_matrix
    if stated is not None and supercell is not None and not np.array_equal(stated, supercell):
        raise Unreadable(f"it has the supercell {np.asarray(stated).tolist()} of its own. Remove supercell.")
    phonon = _new_phonopy(
        data.unitcell, supercell if stated is None else stated, data.primitive_matrix, data.calculator,
        data.configuration["tolerance"], data.supercell,
    )  # fmt: skip
    if data.nac_params is not None and len(data.nac_params["born"]) == len(phonon.primitive):
        phonon.nac_params = {"factor": 1.0} | data.nac_params
    return phonon


def _new_phonopy(
    cell: Any,
    supercell: Array | None,
    primitive_matrix: Any = None,
    calculator: str | None = None,
    tolerance: float = _SYMMETRY_TOLERANCE,
    listed_atoms: Any = None,
    has_symmetry: bool = True,
) -> Any:
    """Return a Phonopy object whose supercell is in the order of `listed_atoms`, if that is given."""
    from phonopy import Phonopy

    if supercell is None:
        raise Unreadable("the supercell of the forces is not known. Add it, such as supercell: [2, 2, 2].")
    if not 0 < (count := round(np.linalg.det(supercell)) * len(cell)) <= _MOST_ATOMS:
        raise Unreadable(f"the supercell has {count} atoms. Give one with 1 to {_MOST_ATOMS} atoms.")
    for is_smith_form in (False, True):  # These are phonopy's two ways to order a supercell's atoms.
        with failing_as("phonopy cannot build its cells: {detail} Check the unit cell and the supercell."):
            phonon = Phonopy(
                cell,
                supercell,
                primitive_matrix="auto" if primitive_matrix is None else primitive_matrix,
                symprec=tolerance,
                is_symmetry=has_symmetry,
                calculator=calculator,
                use_SNF_supercell=is_smith_form,
            )
        if listed_atoms is None:
            return phonon
        if len(listed_atoms) == count:
            steps = listed_atoms.scaled_positions - phonon.supercell.scaled_positions
            if np.abs(steps - steps.round()).max() < _SAME_PLACE:
                return phonon
    raise Unreadable(f"its supercell is not the one that its unit cell gives, {DAMAGED}")


def _read_cell(path: Path, supercell: Array | None) -> Any:
    """Return the Phonopy object, without forces, of a geometry. Its format tells the units of the forces."""
    from phonopy.interface.calculator import read_crystal_structure

    text = _text_of(path)
    if _is_yaml(text):
        return _with_cell_of(_read_yaml(text), supercell)
    calculator = "qe" if "ATOMIC_SPECIES" in text else "vasp"
    with failing_as(
        "it is no whole POSCAR, input of pw.x or YAML of phonopy. Give the phonopy_disp.yaml of the "
        "calculation, which also has its units."
    ):
        cell, _ = read_crystal_structure(path, interface_mode=calculator)
        if cell is None or not cell.volume > 0:
            raise ValueError
    # phonopy takes the atoms of a POSCAR that names no elements for H, He and so on.
    if calculator == "vasp" and not set(cell.symbols) <= set(re.findall(r"[A-Z][a-z]?", text)):
        raise Unreadable("it names no elements. Add a line with their symbols, above the numbers of atoms.")
    return _new_phonopy(cell, supercell, calculator=calculator)


def _require_same_units(phonon: Any, record: Path) -> None:
    """Refuse a geometry whose format implies other units than the YAML beside the forces states."""
    from phonopy.physical_units import get_calculator_physical_units as units_of

    named = re.search(r"^ +calculator: *\"?(\w+)", _text_of(record), re.M)
    with failing_as(f"{record.name} beside it names an unknown calculator, {DAMAGED}"):
        if named and units_of(named[1]).factor != units_of(phonon.calculator).factor:
            raise Unreadable(
                f"{record.name} beside it says that its forces are in the units of {named[1]}, which are "
                f"not those of the geometry. Give {record.name} as the geometry."
            )


def _with_forces_of(phonon: Any, path: Path) -> Any:
    """Add the content of FORCE_SETS, FORCE_CONSTANTS or an HDF5 file, whatever its name is."""
    from phonopy.file_IO import parse_FORCE_SETS_from_strings

    text = _text_of(path)
    # FORCE_CONSTANTS has two numbers on its first line or on its second, and FORCE_SETS has one or six.
    widths = [len(line.split()) for line in text[:_HEAD].split("\n") if line.strip()][:2]
    if text:
        _require_whole_last_line(text)
    if not text or 2 in widths:
        return _with_force_constants_of(phonon, path, is_hdf5=not text)
    count = len(phonon.supercell)
    with failing_as(f"phonopy cannot read it as FORCE_SETS, {DAMAGED}"):
        if widths[0] == 1:
            _require_atoms(int(text.split(maxsplit=1)[0]), phonon)
        # At an early end phonopy would search for another line until its stack overflows. This one stops it.
        dataset: Any = parse_FORCE_SETS_from_strings(text + "\n# end\n", natom=count)
        if any(entry["forces"].shape != (count, 3) for entry in dataset.get("first_atoms", [])):
            raise ValueError
        phonon.dataset = dataset
    return phonon


def _with_force_constants_of(phonon: Any, path: Path, is_hdf5: bool) -> Any:
    """Add the content of FORCE_CONSTANTS or of an HDF5 file, and check which atoms its rows are for."""
    from phonopy.cui.load_helper import read_force_constants_from_hdf5
    from phonopy.file_IO import parse_FORCE_CONSTANTS

    def read(rows: Array | None) -> Any:
        if is_hdf5:
            return read_force_constants_from_hdf5(path, p2s_map=rows, calculator=phonon.calculator)
        return parse_FORCE_CONSTANTS(path, p2s_map=rows)

    with failing_as(f"phonopy cannot read it as force constants, {DAMAGED} If it is packed, unpack it."):
        constants = read(None)
    phonon = _with_force_constants(phonon, constants)
    if len(constants) < len(phonon.supercell):
        with failing_as("its rows are for other atoms than the primitive cell's. Give phonopy's YAML."):
            read(phonon.primitive.p2s_map)
    return phonon


def _with_force_constants(phonon: Any, constants: Array) -> Any:
    """Add force constants, whose rows are the atoms of the supercell, the unit cell or the primitive cell."""
    if np.ndim(constants) != 4 or constants.shape[2:] != (3, 3):
        raise Unreadable(f"its force constants are not 3 × 3 blocks, {DAMAGED}")
    _require_atoms(constants.shape[1], phonon)
    if len(constants) not in (len(phonon.supercell), len(phonon.primitive)):
        if len(constants) != len(phonon.unitcell):
            raise Unreadable(
                f"it has the force constants of {len(constants)} atoms, but the primitive cell has "
                f"{len(phonon.primitive)}. Write them again with phonopy --full-fc."
            )
        phonon = with_primitive(phonon, np.eye(3))
    phonon.force_constants = constants
    return phonon


def _require_atoms(count: int, phonon: Any) -> None:
    if count != len(phonon.supercell):
        raise Unreadable(
            f"it has forces on {count} atoms, but the supercell has {len(phonon.supercell)}. Give the "
            f"geometry and the supercell of the calculation. This unit cell has {len(phonon.unitcell)} atoms."
        )
