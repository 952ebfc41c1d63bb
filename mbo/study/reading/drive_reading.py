"""Reads `drive`: a frequency, and the terms that oscillate at its harmonics."""

from typing import Any

from mbo.study import limits
from mbo.study.drive_form import DriveForm, DriveTerm
from mbo.study.origin import Key
from mbo.study.reading.keys.time_keys import DRIVE, DRIVE_TERM
from mbo.study.reading.per_mode import matrix, per_mode
from mbo.study.reading.systems.term_reading import read_rows
from mbo.study.reading.values import ENERGY, FREQUENCY, Reader, Role

_HARMONIC = Role(lowest=1, highest=limits.HARMONICS, whole=True)


def read_drive(reader: Reader, value: Any, sizes: list[int]) -> DriveForm:
    """Read the drive of a system that has these numbers of modes over the sweep."""
    key = ("drive",)
    typed = reader.section(value, key, DRIVE)
    if reader.is_size_swept(sizes):
        raise reader.error(key, "with a drive, the size of the system cannot be swept. Use --set.")
    terms = typed["terms"] if isinstance(typed["terms"], list) and typed["terms"] else [typed["terms"]]
    return DriveForm(
        frequency=reader.number(typed["frequency"], (*key, "frequency"), FREQUENCY),
        terms=[_term(reader, term, (*key, "terms", index), sizes[0]) for index, term in enumerate(terms)],
    )


def _term(reader: Reader, value: Any, key: Key, modes: int) -> DriveTerm:
    typed = DRIVE_TERM.defaults | reader.section(value, key, DRIVE_TERM)
    if typed.keys().isdisjoint(DRIVE_TERM.needs_one_of):
        raise reader.error(key, "this drives nothing. Give a potential or a force, or hopping or pairing.")
    harmonic = reader.number(typed["harmonic"], (*key, "harmonic"), _HARMONIC, sweepable=False)
    phase = reader.number(typed["phase"], (*key, "phase"), Role())
    potential = force = None
    if "potential" in typed:
        potential = matrix(reader, typed["potential"], (*key, "potential"), ENERGY, modes)
    if "force" in typed:
        force = per_mode(reader, typed["force"], (*key, "force"), ENERGY, [modes])
    hopping, pairing = (
        read_rows(reader, typed.get(name, []), (*key, name), [modes]) for name in ("hopping", "pairing")
    )
    return DriveTerm(harmonic, phase, potential, force, hopping or None, pairing or None)
