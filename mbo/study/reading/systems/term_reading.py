"""Reads the keys `hopping`, `pairing` and `cyclotron` of `system`."""

import re
from dataclasses import fields
from typing import Any

import numpy as np

from mbo.study.origin import Key
from mbo.study.reading.per_mode import mode_range
from mbo.study.reading.values import ENERGY, Reader, Role
from mbo.study.systems.quadratic_terms import QuadraticTerms, Rows, ends_of
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import FullMatrix

TERM_KEYS = tuple(field.name for field in fields(QuadraticTerms))


def read_quadratic_terms(
    reader: Reader, value: Any, system: SystemForm, sizes: list[int]
) -> QuadraticTerms | None:
    """Return the terms in the section `system`, which was typed as `value`, or None if it has none."""
    typed = reader.keys_of(value, ("system",), "")
    terms = {}
    for name in TERM_KEYS:
        key, rows = ("system", name), typed.get(name)
        rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
        if rows is None or rows == []:
            continue
        if isinstance(system, FullMatrix):
            raise reader.error(key, "hamiltonian is the whole of M. Put this term into that matrix.")
        if isinstance(system, Structure):
            raise reader.error(
                key,
                "a structure has rigid motions, which only a real potential can leave free. "
                "Give masses and force_constants that pin them, or remove this key.",
            )
        terms[name] = read_rows(reader, rows, key, sizes)
    return QuadraticTerms(**terms) if terms else None


def read_rows(reader: Reader, typed: Any, key: Key, sizes: list[int]) -> Rows:
    """Read the rows of hopping, of pairing or of a magnetic field, as the end of `key` says."""
    typed = typed.tolist() if isinstance(typed, np.ndarray) else typed
    is_field = key[-1] == "cyclotron"
    layout, lengths = ("[u, v, rate]", (3,)) if is_field else ("[u, v, g] or [u, v, g, phase]", (3, 4))
    if not (isinstance(typed, list) and all(isinstance(row, list) for row in typed)):
        raise reader.error(key, f"expected a list of {layout}, such as [[1, 2, 0.1]].")
    rows: Rows = []
    for index, row in enumerate(typed):
        place = (*key, index)
        if len(row) not in lengths:
            raise reader.error(place, f"this row has {len(row)} values. Give {layout}.")
        ends: list[int | float | str] = [_mode(reader, end, place, sizes) for end in row[:2]]
        if key[-1] != "pairing" and any(np.ptp(ends_of([ends], size)) == 0 for size in sizes):
            advice = "Give the two modes of the plane." if is_field else "Change its frequency instead."
            raise reader.error(place, f"this joins a mode to itself. {advice}")
        strength = reader.number(row[2], (*place, 2), ENERGY)
        phase = [] if is_field else [reader.number(row[3], (*place, 3), Role()) if row[3:] else 0.0]
        rows.append([*ends, strength, *phase])
    return rows


def _mode(reader: Reader, typed: Any, key: Key, sizes: list[int]) -> int:
    """Read one mode, which counts from 1 or backwards from -1. Parameters may give its number."""
    is_formula = isinstance(typed, str) and any(
        name in reader.parameters for name in re.findall(r"\w+", typed)
    )
    if isinstance(typed, float) or (is_formula and typed not in reader.mode_names):
        typed = reader.number(typed, key, Role(whole=True), sweepable=False)
    mode = mode_range(reader, typed, key, sizes)
    if ".." in mode:
        raise reader.error(key, "a row joins two single modes. Write a row for each pair.")
    return int(mode)
