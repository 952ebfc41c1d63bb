"""Lists every kind of file that mbo recognises as a structure, with its reader or else the way out."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mbo.study.formats.ase_data import geometry_format, read_ase_geometry, read_ase_json
from mbo.study.formats.contents import Contents, groups_of
from mbo.study.formats.cp2k import read_cp2k_output
from mbo.study.formats.fchk import read_fchk
from mbo.study.formats.gamess import read_gamess_dat, read_gamess_log
from mbo.study.formats.gaussian_log import read_gaussian_log
from mbo.study.formats.geometries import is_molfile, read_molfile, read_xyz
from mbo.study.formats.nwchem import is_nwchem_hessian, read_nwchem_hessian, read_nwchem_output
from mbo.study.formats.orca import read_orca
from mbo.study.formats.turbomole import read_turbomole
from mbo.study.formats.vasp import read_vasprun

# Both take a file's path and its text. In the text of a binary file, each byte is one character.
Test = Callable[[Path, str], bool]
Read = Callable[[Path, str], Contents]

_HEAD = 50_000  # A program names itself within so many characters, even after a job script's own output.


@dataclass(frozen=True)
class Format:
    """A kind of file. A message says "it is `name`. `way_out`" if a file of this kind gives no Hessian."""

    name: str
    matches: Test
    way_out: str
    read: Read | None = None
    has_only_atoms: bool = False


def _starts(pattern: str) -> Test:
    """Return the test that a file's text begins with a pattern."""
    return lambda path, text: bool(re.match(pattern, text[:_HEAD]))


def _says(pattern: str, within: int | None = _HEAD) -> Test:
    """Return the test that a pattern occurs within so many first characters, or for None anywhere."""
    return lambda path, text: bool(re.search(pattern, text[:within], re.M))


def _named(pattern: str) -> Test:
    """Return the test that a file's whole name matches a pattern, in any letter case."""
    return lambda path, text: bool(re.fullmatch(pattern, path.name, re.I))


def _either(*tests: Test) -> Test:
    return lambda path, text: any(test(path, text) for test in tests)


def _of_text(read: Callable[[str], Contents]) -> Read:
    return lambda path, text: read(text)


def _read_by_ase(path: Path, text: str) -> Contents:
    return read_ase_geometry(path)


_COPY_AGAIN = "Copy it again from the calculation, once that has finished."
_TO_ORCA = "Give the .hess file that ORCA writes in a job with Freq or NumFreq."
_TO_XTB = "Give the file named hessian that xtb writes with --hess or --ohess, with xtbopt.xyz beside it."
_TO_VASP = "Give the vasprun.xml of a finished run with IBRION = 5, 6, 7 or 8."
_TO_GAMESS = "Give the .dat file of a finished job with RUNTYP=HESSIAN, and keep its log beside it."
_TO_CP2K = "Give the main output of a finished run with RUN_TYPE VIBRATIONAL_ANALYSIS and PRINT_LEVEL MEDIUM."
_TO_QCHEM = (
    "Run the frequency job with IQMOL_FCHK = TRUE, or GUI = 2 in older versions, and give its .fchk file."
)
_TO_ASE = (
    "In Python, make the finished Vibrations object vib, call vib.get_vibrations().write('vibrations.json'), "
    "and give that file."
)
_TO_MATRIX = "give the Hessian as a bare matrix in a text or .npy file, with its unit and its geometry."
_THROUGH_PHONOPY = (
    "For a crystal, compute the force constants with phonopy, and give its file under system.crystal. "
    f"For a molecule, {_TO_MATRIX}"
)
_TO_GEOMETRY = "Under file, give the Hessian of a frequency calculation. This file may go under geometry."

# The first entry that matches a file decides. So a file that merely looks like another comes before that one,
# and the entries that go by little more than a name or a banner come last.
FORMATS = (
    Format(
        "the folder of ASE's Vibrations, which holds only forces",
        lambda path, text: path.is_dir() and any(path.glob("cache.*.json")),
        _TO_ASE,
    ),
    Format("a folder", lambda path, text: path.is_dir(), "Give the file in it that holds the Hessian."),
    Format("an empty file", lambda path, text: not text or text.isspace(), _COPY_AGAIN),
    Format(
        "a Git LFS pointer, and not the file that it stands for",
        _starts(r"version https://git-lfs"),
        "Run git lfs pull in its repository.",
    ),
    Format("a web page", _starts(r"(?i)\s*<(!doctype html|html)"), "Download the raw file that it shows."),
    Format("a workbook", _named(r".*\.(xlsx?|ods|numbers)"), f"Export the sheet as CSV, and {_TO_MATRIX}"),
    Format("an archive of NumPy's arrays", _named(r".*\.npz"), f"Use numpy.save, and {_TO_MATRIX}"),
    Format(
        "an archive or a compressed file",
        _starts(
            r"(?s)\x1f\x8b|PK\x03\x04|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar"
        ),
        "Unpack it, and give the file that holds the Hessian.",
    ),
    Format(
        "a Python pickle, which mbo does not open because it can run code",
        _starts(r"\x80[\x02-\x05]"),
        f"Load it yourself. Save ASE's VibrationsData with its write(), or {_TO_MATRIX}",
    ),
    Format("ASE's trajectory, which holds no Hessian", _starts(r"- of Ulm|AFFormat"), _TO_ASE),
    Format("one displacement from the cache of ASE's Vibrations", _starts(r'\s*\{\s*"forces"'), _TO_ASE),
    Format(
        "one of phonopy's files, which describe a crystal",
        _either(
            _named(r"FORCE_SETS|FORCE_CONSTANTS|force_constants\.hdf5|phonopy.*\.yaml"),
            _says(r"^phonopy: *\n +version:"),
        ),
        "Give it under system.crystal, and not system.structure. mbo init takes it with --crystal.",
    ),
    Format("Q-Chem's scratch file HESS", _starts(r"\s*\$hessian\s+Dimension"), _TO_QCHEM),
    Format("xtb's log, which holds no Hessian", _says(r"^ +\| +x T B +\||^ +\* xtb version \d"), _TO_XTB),
    Format(
        "ORCA's .hess file",
        _says(r"^[ \t]*\$orca_hessian_file\b", within=None),
        _TO_ORCA,
        lambda path, text: read_orca(groups_of(text)),
    ),
    Format(
        "a file of Turbomole or xtb that has no Hessian",
        _says(r"^[ \t]*\$(hessian|nprhessian|coord)(\s|\Z)", within=None),
        "Run aoforce or xtb --hess, and give the file control or hessian that it leaves.",
        lambda path, text: read_turbomole(groups_of(text), path),
    ),
    Format(
        "a formatted checkpoint file that has no Hessian",
        _says(r"^(Atomic numbers|Number of atoms) +I ", within=None),
        "Give the whole .fchk file of a frequency job.",
        _of_text(read_fchk),
    ),
    Format("ASE's JSON", _starts(r"\s*\{"), _TO_ASE, _of_text(read_ase_json)),
    Format(
        "a geometry, which has no Hessian",
        lambda path, text: is_molfile(text),
        _TO_GEOMETRY,
        _of_text(read_molfile),
        has_only_atoms=True,
    ),
    Format(
        "VASP's POSCAR or CONTCAR, which has no Hessian",
        lambda path, text: geometry_format(path) == "vasp",
        _TO_VASP,
        _read_by_ase,
        has_only_atoms=True,
    ),
    Format(
        "a geometry, which has no Hessian",
        lambda path, text: bool(geometry_format(path)),
        _TO_GEOMETRY,
        _read_by_ase,
        has_only_atoms=True,
    ),
    Format(
        "a geometry, which has no Hessian",
        _starts(r"\s*\d{1,9}[ \t]*\n"),
        _TO_GEOMETRY,
        _of_text(read_xyz),
        has_only_atoms=True,
    ),
    Format(
        "VASP's vasprun.xml, but it has no Hessian",
        _says(r"^\s*(<\?xml.*>\s*)?<modeling>"),
        _TO_VASP,
        _of_text(read_vasprun),
    ),
    Format("Q-Chem's output", _says(r"Welcome to Q-Chem|Q-Chem, Inc\."), _TO_QCHEM),
    Format(
        "xtb's g98.out, which has normal modes but no Hessian",
        _says(r"frequency output generated by the xtb"),
        _TO_XTB,
    ),
    Format(
        "Gaussian's log, but no job in it ends with a Hessian",
        _either(
            _says(r"Entering Gaussian System|Gaussian, Inc\.|Entering Link 1|^ SCF Done:"),
            _says(r"^ ?1([\\|])1\1", within=None),
        ),
        "Give the whole log of a finished job with Freq. If that ends in no archive entry, as with #T, give "
        "the .fchk file that formchk makes from its .chk.",
        _of_text(read_gaussian_log),
    ),
    Format(
        "GAMESS's log, from which only the atoms are read",
        _says(r"GAMESS VERSION|EXECUTION OF GAMESS|Firefly version"),
        _TO_GAMESS,
        _of_text(read_gamess_log),
        has_only_atoms=True,
    ),
    Format(
        "a file of GAMESS that has no $HESS",
        _says(r"^ ?\$(DATA|HESS) *$"),
        _TO_GAMESS,
        _of_text(read_gamess_dat),
    ),
    Format(
        "CP2K's output, but its last run has no Hessian",
        _says(r"^ *(CP2K|VIB)\| "),
        _TO_CP2K,
        _of_text(read_cp2k_output),
    ),
    Format("NWChem's Hessian", is_nwchem_hessian, _COPY_AGAIN, _of_text(read_nwchem_hessian)),
    Format(
        "NWChem's output, from which only the atoms are read",
        _says(r"Northwest Computational Chemistry Package|NWChem Input Module"),
        "Give the .hess file of the frequency task, and keep this output beside it.",
        _of_text(read_nwchem_output),
        has_only_atoms=True,
    ),
    Format("ORCA's output, which holds no Hessian", _says(r"\* O +R +C +A \*"), _TO_ORCA),
    Format("ORCA's file of orbitals, which holds no Hessian", _named(r".*\.gbw"), _TO_ORCA),
    Format(
        "Gaussian's binary checkpoint file",
        _named(r".*\.chk"),
        "Convert it with Gaussian's formchk, and give the .fchk file. The job's log will also do.",
    ),
    Format(
        "Gaussian's input file",
        _named(r".*\.(gjf|com)"),
        "Run it with Freq, and give the log or the .fchk file.",
    ),
    Format(
        "a Molden file, which has at most rounded normal modes, and no Hessian",
        _says(r"(?i)^\s*\[(Molden Format|FREQ|FR-COORD)\]"),
        "Give the file in which the program left its Hessian, such as ORCA's .hess or CP2K's main output.",
    ),
    Format(
        "the vibspectrum of xtb or Turbomole, which has only frequencies",
        _says(r"^\$vibrational spectrum"),
        "Give the file named hessian from the same calculation, or Turbomole's control.",
    ),
    Format("CP2K's binary Hessian, which lacks the masses", _named(r".*-Hessian-\d+\.hess"), _TO_CP2K),
    Format("VASP's OUTCAR", _either(_named(r"OUTCAR.*"), _starts(r"\s*vasp\.\d")), _TO_VASP),
    Format("VASP's DYNMAT, which lacks the atoms", _named(r"DYNMAT.*"), _TO_VASP),
    Format(
        "one of VASP's files that hold no Hessian",
        _named(r"(INCAR|OSZICAR|XDATCAR|POSCAR|CONTCAR).*|vaspout\.h5"),
        _TO_VASP,
    ),
    Format(
        "a file of Quantum ESPRESSO, whose dynamical matrices mbo does not read",
        _either(
            _starts(r"\s*Dynamical matrix file"), _says(r"^ +Program (PWSCF|PHONON) "), _named(r".*\.dyn\d*")
        ),
        _THROUGH_PHONOPY,
    ),
    Format(
        "a file of CASTEP, whose force constants mbo does not read",
        _either(
            _named(r".*\.(castep|castep_bin|phonon|check)"), _says(r"CCC +AA +SSS|^ *Number of branches ")
        ),
        _THROUGH_PHONOPY,
    ),
    Format(
        "one of the outputs of DFTB+ that hold no Hessian",
        _either(_named(r"detailed\.out|dftb_(in|pin)\.hsd"), _says(r"^\| +DFTB\+ ")),
        "Give the hessian.out of Driver = SecondDerivatives, with unit: hartree/bohr^2 and its geometry.",
    ),
)


def format_of(path: Path, text: str) -> Format | None:
    """Return the first kind of file that this one matches, or None if it is in no program's format."""
    return next((kind for kind in FORMATS if kind.matches(path, text)), None)
