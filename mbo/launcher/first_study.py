"""`mbo init`, which writes a study for the user to start from."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from mbo.errors import StudyError, UserError
from mbo.jobs.locations import BUNDLE
from mbo.launcher.editor_schema import pointed_to_schema
from mbo.pipeline.admission import admit
from mbo.study.systems.cut_crystal import CrystalForces
from mbo.study.systems.molecule import Molecule, in_words
from mbo.study.systems.periodic_cell import CONTACT_DISTANCE, nearest_images, unwrapped

_TEMPLATE = BUNDLE / "config" / "template.yaml"
_USUAL_SUPERCELLS = range(1, 9)  # Nobody computes forces in more unit cells along an edge.
_IF_PERIODIC = [
    "The structure is periodic, so heat also crosses the cell's boundary. For a wire, give each",
    "bath a lead in place of its contact, such as lead: {atoms: [1..4]} for the first period.",
]
_FOR_A_STRUCTURE = """\
# {formula}, between two contacts. Try it with `mbo check FILE`, then `mbo run FILE`.
# The contacts are those of gold, whose phonons end at 160 cm^-1: change them to suit yours.
{remarks}system:
  structure: {{{keys}, numbering: file}}
baths:
  hot: {{temperature: 320, spectrum: {{kind: rubin, cutoff: 160}}, atoms: [{first}], spring: 1.4 eV/Å^2}}
  cold: {{temperature: 280, spectrum: {{kind: rubin, cutoff: 160}}, atoms: [{last}], spring: 1.4 eV/Å^2}}
"""
_FOR_A_CRYSTAL = """\
# An abrupt interface in a crystal. Try it with `mbo check FILE`, then `mbo run FILE`.
# Both halves have the file's forces. On the right, {element} is twice as heavy: change that to suit yours.
system:
  crystal:
{keys}    direction: [0, 0, 1]  # a lattice direction of the unit cell, from left to right
    # layers: [{{periods: 2, masses: {{{element}: {film:.5g}}}}}]  # films between the halves
baths:
  left: {{temperature: 300, lead: {{side: left}}}}
  right: {{temperature: 300, lead: {{side: right, masses: {{{element}: {heavy:.5g}}}}}}}
"""


def write_first_study(
    path: Path,
    structure: Path | None,
    geometry: Path | None,
    unit: str | None = None,
    crystal: Path | None = None,
    supercell: list[int] | None = None,
) -> None:
    """Write a study of a structure between two baths, or of an interface, or else the commented template.

    Parameters
    ----------
    path : Path
        The study file to write. It must not exist yet.
    structure : Path or None
        The file of a Hessian.
    geometry : Path or None
        A file with the atoms, if the Hessian's file or the crystal's has none.
    unit : str, optional
        The unit of a Hessian that is a bare matrix.
    crystal : Path, optional
        One of phonopy's files, in place of a structure.
    supercell : list of int, optional
        The supercell of a crystal whose file does not state it: three numbers, or the nine of a matrix.
    """
    if path.exists():
        raise UserError(f"{path} exists, and is left as it is. Choose another name.")
    if structure and crystal:
        raise UserError("A study has either a structure or a crystal. Give --structure or --crystal.")
    if geometry and not (structure or crystal):
        raise UserError("--geometry goes with --structure or --crystal. Give the file of the forces too.")
    if unit and not structure:
        raise UserError("--unit goes with --structure. Give the Hessian too.")
    if supercell and not crystal:
        raise UserError("--supercell goes with --crystal. Give phonopy's file too.")
    files = {key: file for key, file in (("file", structure or crystal), ("geometry", geometry)) if file}
    if crystal:
        text = _for_a_crystal(files, supercell, path.parent)
    else:
        text = _for_a_structure(files, unit, path.parent) if files else _TEMPLATE.read_text("utf-8")
    text = pointed_to_schema(text, path)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _for_a_crystal(files: dict[str, Path], supercell: list[int] | None, folder: Path) -> str:
    """Return the text of a study in `folder`, of an interface in the crystal of these files."""
    if supercell and len(supercell) not in (3, 9):
        raise UserError("--supercell takes three numbers, such as 2 2 2, or the nine of a matrix by rows.")
    matrix = np.reshape(supercell, (3, 3)).tolist() if supercell and len(supercell) == 9 else supercell
    forces, used = _forces_and_supercell(files, matrix)
    paths = _relative_paths(files, folder)
    lines = [f"{key}: {json.dumps(path, ensure_ascii=False)}" for key, path in paths.items()]
    if used:
        lines.append(f"supercell: {used}" + "  # a guess from the number of atoms: check it" * (not matrix))
    heaviest = forces.masses.argmax()
    return _FOR_A_CRYSTAL.format(
        keys="".join(f"    {line}\n" for line in lines),
        element=forces.elements[heaviest],
        film=1.5 * forces.masses[heaviest],
        heavy=2 * forces.masses[heaviest],
    )


def _forces_and_supercell(files: dict[str, Path], supercell: Any) -> tuple[CrystalForces, Any]:
    """Read a crystal as a run would. If it lacks its supercell, find the n × n × n one that fits."""
    halves = {side: {"temperature": 300, "lead": {"side": side}} for side in ("left", "right")}
    refusals = []
    for trial in [supercell] if supercell else [None, *([count] * 3 for count in _USUAL_SUPERCELLS)]:
        typed = {**files, "supercell": trial, "direction": [0, 0, 1]}
        try:
            crystal = admit({"system": {"crystal": typed}, "baths": halves}, "model")[0].crystal
        except StudyError as refusal:
            refusals.append(str(refusal))
            if "supercell: [" not in refusals[0]:  # A missing supercell is not the cause.
                raise
            continue
        assert crystal is not None
        if trial == supercell or not crystal.forces.repair:  # A wrong guess spoils the forces' symmetry.
            return crystal.forces, trial
    raise UserError(f"{refusals[0]} For mbo init, the options are --geometry FILE and --supercell 2 2 2.")


def _relative_paths(files: dict[str, Path], folder: Path) -> dict[str, Any]:
    return {key: os.path.relpath(file.resolve(), folder.resolve()) for key, file in files.items()}


def _for_a_structure(files: dict[str, Path], unit: str | None, folder: Path) -> str:
    """Return the text of a study in `folder` for the structure in these files."""
    # A study with any bath at all reads the files, and refuses bad ones in the same words as a run would.
    bath = {"temperature": 300, "spectrum": {"kind": "drude", "cutoff": 100}, "atoms": "all", "friction": 1}
    trial = {"system": {"structure": {**files, "unit": unit, "numbering": "file"}}, "baths": {"any": bath}}
    structure = admit(trial, "model")[0].structure
    assert structure is not None
    (molecule,) = structure.molecules.values()
    first, last = _ends(molecule, files["file"])
    keys = _relative_paths(files, folder) | ({"unit": unit} if unit else {})
    remarks = [f"The frozen atoms are left out: {in_words(molecule.frozen)}."] if molecule.frozen else []
    if molecule.bonded_directions():
        remarks += _IF_PERIODIC
    return _FOR_A_STRUCTURE.format(
        formula=molecule.formula,
        remarks="".join(f"# {remark}\n" for remark in remarks),
        keys=", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()),
        first=molecule.label(first),
        last=molecule.label(last),
    )


def _ends(molecule: Molecule, file: Path) -> tuple[int, int]:
    """Return the two moving atoms that are farthest apart, other than hydrogen if there are two such.

    Where the structure goes on into the next cell, the distance is that to an atom's nearest image.
    """
    heavy = np.array(molecule.elements) != "H"
    atoms = np.flatnonzero(heavy | (heavy.sum() < 2))
    positions = unwrapped(molecule.positions, molecule.cell)[atoms]
    bonded_cell = molecule.cell[molecule.bonded_directions()]
    distances = np.linalg.norm(nearest_images(positions[:, None] - positions, bonded_cell), axis=-1)
    if len(bonded_cell) and len(atoms) > 1 and distances.max() < CONTACT_DISTANCE and not molecule.frozen:
        raise UserError(
            f"{file}: the structure is periodic, and its cell is so small that all of its atoms touch, so it "
            "has no two ends for the baths. Compute the Hessian of a longer cell."
        )
    first, last = np.unravel_index(distances.argmax(), distances.shape)
    return int(atoms[first]), int(atoms[last])
