"""`mbo init`: a study to start from."""

import json
import os
from pathlib import Path

import numpy as np

from mbo.errors import UserError
from mbo.jobs.locations import BUNDLE
from mbo.pipeline.admission import admit

_FOR_A_STRUCTURE = """\
# {formula}, between two contacts. Try it with `mbo check FILE`, then `mbo run FILE`.
# The contacts are those of gold, whose phonons end at 160 cm^-1: change them to suit yours.
system:
  structure: {{{files}}}
baths:
  hot: {{temperature: 320, spectrum: {{kind: rubin, cutoff: 160}}, atoms: [{first}], spring: 1.4 eV/Å^2}}
  cold: {{temperature: 280, spectrum: {{kind: rubin, cutoff: 160}}, atoms: [{last}], spring: 1.4 eV/Å^2}}
"""


def write_first_study(path: Path, structure: Path | None, geometry: Path | None) -> None:
    if path.exists():
        raise UserError(f"{path} exists, and is left as it is. Choose another name.")
    if geometry and not structure:
        raise UserError("--geometry goes with --structure. Give the Hessian too.")
    files = {key: file for key, file in (("file", structure), ("geometry", geometry)) if file}
    text = (
        _for_a_structure(files, path.parent)
        if files
        else (BUNDLE / "config" / "template.yaml").read_text("utf-8")
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _for_a_structure(files: dict[str, Path], folder: Path) -> str:
    """The ends are the two atoms farthest apart, other than hydrogen if there are two such."""
    bath = {"temperature": 300, "spectrum": {"kind": "drude", "cutoff": 100}, "atoms": [1], "friction": 1}
    structure = admit({"system": {"structure": files}, "baths": {"any": bath}}, "model")[0].structure
    assert structure is not None
    (molecule,) = structure.molecules.values()
    heavy = np.array(molecule.elements) != "H"
    atoms = np.flatnonzero(heavy | (heavy.sum() < 2))
    distances = np.linalg.norm(molecule.positions[atoms, None] - molecule.positions[atoms], axis=-1)
    first, last = (
        molecule.label(int(atoms[at])) for at in np.unravel_index(distances.argmax(), distances.shape)
    )
    paths = (
        f"{key}: {json.dumps(os.path.relpath(file.resolve(), folder.resolve()), ensure_ascii=False)}"
        for key, file in files.items()
    )
    return _FOR_A_STRUCTURE.format(formula=molecule.formula, files=", ".join(paths), first=first, last=last)
