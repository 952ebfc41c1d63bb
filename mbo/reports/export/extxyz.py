"""Writes frames as extended XYZ, which is an XYZ file whose comment lines name further columns."""

import re

import numpy as np

from mbo.numerics.arrays import Array
from mbo.reports.export.frames import Frame, Geometry

SIGNATURE = re.compile(rb"\A\d+\r?\n[^\n]* generator=mbo\b")
_UNITS = {"Time": "fs", "temperature": "K", "kinetic_temperature": "K", "heat_out": "pW", "heat_flux": "pW*A"}
_VACUUM = 10.0  # In Å. The format needs a box along a direction that is not periodic too.


def text_of(frame: Frame) -> str:
    """Return the lines of one frame."""
    geometry = frame.geometry
    columns = {"pos": geometry.positions} | frame.columns
    properties = ["species:S:1", *(f"{name}:R:{values.shape[1]}" for name, values in columns.items())]
    rows = [
        f"{element:<2}" + "".join(f" {value:16.9g}" for value in values)
        for element, values in zip(geometry.elements, np.hstack(list(columns.values())))
    ]
    if not geometry.moves.all():  # This is ASE's mark for the atoms that are not frozen.
        properties.append("move_mask:L:1")
        rows = [f"{row} {'T' if moves else 'F'}" for row, moves in zip(rows, geometry.moves)]
    header = [f"Properties={':'.join(properties)}", "generator=mbo"]
    if periodic := len(geometry.cell):
        header.insert(0, 'Lattice="' + " ".join(f"{value:.9f}" for value in _box(geometry).flat) + '"')
    header.append('pbc="' + " ".join("T" * periodic + "F" * (3 - periodic)) + '"')
    units = ", ".join(f"{name} in {_UNITS[name]}" for name in _UNITS if name in frame.labels | columns)
    header += [_pair(key, value) for key, value in (frame.labels | {"units": units}).items()]
    return "\n".join([str(len(rows)), " ".join(header), *rows, ""])


def _pair(key: str, value: str | float) -> str:
    """Return key=value. Readers disagree on escapes, so a character that would need one becomes _."""
    key = re.sub(r"\W", "_", key, flags=re.ASCII)
    if isinstance(value, float):
        return f"{key}={value:.10g}"
    return key + '="' + re.sub(r"[^\w .,:/*+()-]", "_", value, flags=re.ASCII) + '"'


def _box(geometry: Geometry) -> Array:
    """Return the periodic lattice vectors, followed by others at right angles that span the atoms."""
    across = np.linalg.svd(geometry.cell)[2][len(geometry.cell) :]
    box = np.vstack(
        [geometry.cell, across * (np.ptp(across @ geometry.positions.T, axis=1) + _VACUUM)[:, None]]
    )
    if len(across) and np.linalg.det(box) < 0:
        box[-1] *= -1
    return box
