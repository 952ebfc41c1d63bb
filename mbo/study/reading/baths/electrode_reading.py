"""Reads the key `electrode` of a bath: a crystal, the direction of its surface, and how that is turned."""

from typing import Any

from mbo.study.baths.electrode_bath import CrystalFace
from mbo.study.origin import Key
from mbo.study.reading.baths.bond_reading import read_directions
from mbo.study.reading.keys.bath_keys import ELECTRODE
from mbo.study.reading.systems.crystal_reading import read_cut_crystal
from mbo.study.reading.systems.stack_reading import read_masses
from mbo.study.reading.values import Reader


def read_crystal_face(reader: Reader, value: Any, key: Key) -> CrystalFace:
    """Read {file, direction, normal, masses}. A normal that is left out stays None."""
    typed = reader.section(value, key, ELECTRODE)
    cut = read_cut_crystal(reader, typed, key)
    normal = read_directions(reader, typed["normal"], (*key, "normal")) if "normal" in typed else None
    masses: Any = read_masses(reader, typed, key, cut.forces.elements, None)
    if any(isinstance(mass, str) for mass in (masses or {}).values()):
        raise reader.error(
            (*key, "masses"),
            "these cannot be swept or drawn, since a surface is computed once for the whole sweep. Give "
            "numbers, or a parameter that you change with --set.",
        )
    return CrystalFace(direction=cut.direction, forces=cut.forces, normal=normal, masses=masses)
