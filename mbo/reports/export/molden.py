"""Writes a structure's normal modes in Molden's format."""

import re

from mbo.datasets.stored_vibrations import vibrations_of
from mbo.numerics.arrays import Array
from mbo.reports.export.frames import Geometry, Index
from mbo.study.block import Block
from mbo.study.formats.contents import BOHR
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at

SIGNATURE = re.compile(rb"\A\[Molden Format\]\r?\n\[Title\]\r?\nNormal modes from mbo\b")


def text_of(study: Study, index: Index) -> str:
    """Return the file for one point of a sweep. Its modes have the numbers that the datasets give them."""
    from periodictable import elements

    geometry, single = Geometry.at(study, index), (0,) * len(index)
    frequencies, displacements = (values[single] for values in vibrations_of(Block(study, point_at(index))))
    atoms = list(zip(geometry.elements, geometry.positions / BOHR))
    place = study.describe(index, study.system.names).encode("ascii", "replace").decode()
    # Some readers take a bracket anywhere for the start of a section.
    lines = ["[Molden Format]", "[Title]", "Normal modes from mbo" + re.sub(r"[\[\]\s]", " ", place)]
    lines.append("[Atoms] AU")
    for number, (element, position) in enumerate(atoms, 1):
        lines.append(f"{element:<2} {number:5d} {elements.symbol(element).number:3d}{_row(position)}")
    lines += ["[FREQ]", *(f"{frequency:12.4f}" for frequency in frequencies)]
    lines += ["[FR-COORD]", *(f"{element:<2}{_row(position)}" for element, position in atoms)]
    lines.append("[FR-NORM-COORD]")
    for number, vector in enumerate(displacements, 1):
        lines += [f"vibration {number}", *map(_row, geometry.with_frozen(vector))]
    return "\n".join([*lines, ""])


def _row(vector: Array) -> str:
    return "".join(f" {value:15.8f}" for value in vector)
