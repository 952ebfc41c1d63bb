"""Resolves `baths`: their temperatures, spectra and couplings."""

import re
from dataclasses import MISSING, fields
from functools import cache
from typing import Any

import numpy as np
from pydantic import create_model

from mbo.baths.kinds import UserFunction
from mbo.baths.spectrum import KINDS
from mbo.study import limits, schema
from mbo.study.conversion import converted
from mbo.study.data_files import DataFile
from mbo.study.document import Key
from mbo.study.system import per_mode
from mbo.study.text import Unreadable, shown
from mbo.study.values import ENERGY, TEMPERATURE, Reader, Role

_UNIT_IN_HEADER = re.compile(r"[(\[/_] ?(meV|eV|THz|GHz|Hz|[Hh]artree|a\.u\.|rad/[pf]?s)(?![A-Za-z])")
_LARGEST_AT_ZERO = 0.05


def resolve_baths(reader: Reader, value: Any, modes: list[int]) -> dict[str, Any]:
    if not isinstance(value, dict) or not value:
        raise reader.error(
            ("baths",), "expected one bath or more, each under its name, such as L: {temperature: ...}."
        )
    if len(value) > limits.BATHS:
        raise reader.error(
            ("baths",),
            f"{len(value)} baths are over the limit of {limits.BATHS}. Join those at one temperature.",
        )
    baths = {}
    for name, item in value.items():
        key = ("baths", name)
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise reader.error(
                ("baths",), f"{shown(name)} cannot name a bath. Use 1 to 100 printable characters."
            )
        bath = reader.section(schema.Bath, item, key)
        terms: list[tuple[Key, Any]] = [((*key, "spectrum"), bath.spectrum)]
        if isinstance(bath.spectrum, list) and bath.spectrum:
            terms = [((*key, "spectrum", index), term) for index, term in enumerate(bath.spectrum)]
        baths[name] = {
            "temperature": reader.number(bath.temperature, (*key, "temperature"), TEMPERATURE),
            "spectrum": [_term(reader, term, place) for place, term in terms],
            "coupling": per_mode(reader, bath.coupling, (*key, "coupling"), ENERGY, modes, allow_matrix=True),
            "counterterm": reader.flag(bath.counterterm, (*key, "counterterm")),
        }
    return baths


def _term(reader: Reader, value: Any, key: Key) -> dict[str, Any]:
    given = (
        {"function": value}
        if callable(value)
        else schema.keys_of(reader.document, value, key, "kind: drude, cutoff: 900")
    )
    weight = reader.number(given.pop("weight", 1.0), (*key, "weight"), Role(lowest=0))
    if "function" in given and set(given) <= {"function", "kind"}:
        return {"kind": "function", "weight": weight, "function": _function(reader, given["function"], key)}
    if "kind" not in given:
        raise reader.error(key, f"the key kind is missing. Add one of {', '.join([*KINDS, 'table'])}.")
    kind = reader.choice(given.pop("kind"), (*key, "kind"), [*KINDS, "table"])
    if kind == "table":
        return {
            "kind": kind,
            "weight": weight,
            **_table(reader, reader.section(schema.Table, given, key), key),
        }
    term, parameters = {"kind": kind, "weight": weight}, fields(KINDS[kind])
    numbers = reader.section(
        _section_with(tuple((field.name, field.default) for field in parameters)), given, key
    )
    for field in parameters:
        lowest, highest = field.metadata.get("within") or (-np.inf, np.inf)
        role = Role(field.metadata.get("quantity", "number"), lowest, highest, positive=True)
        term[field.name] = reader.number(getattr(numbers, field.name), (*key, field.name), role)
    return term


@cache
def _section_with(defaults: tuple[tuple[str, Any], ...]) -> type[schema.Section]:
    keys: dict[str, Any] = {name: (Any, ... if default is MISSING else default) for name, default in defaults}
    return create_model("Term", __base__=schema.Section, **keys)


def _function(reader: Reader, function: Any, key: Key) -> UserFunction:
    if not callable(function):
        raise reader.error(key, "a function can be given only from Python. In a study file, use kind: table.")
    return UserFunction(function)


def _table(reader: Reader, table: schema.Table, key: Key) -> dict[str, Any]:
    if table.file is not None and table.frequencies is None and table.values is None:
        data, key, subject = reader.file(table.file, (*key, "file")), (*key, "file"), f"{table.file}: "
    elif table.file is None and table.frequencies is not None and table.values is not None:
        columns = [
            reader.array(getattr(table, name), (*key, name), Role(), False)
            for name in ("frequencies", "values")
        ]
        if columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
            raise reader.error(key, "frequencies and values must be two lists of one length.")
        data, subject = DataFile(np.column_stack(columns)), ""
    else:
        raise reader.error(key, "a table needs either file, or frequencies and values.")
    with reader.at(key, subject):
        omega, density = _checked_rows(data).T
        if table.frequency_unit is not None:
            omega = converted(omega, str(table.frequency_unit), "energy", reader.units)
        elif reader.units != "natural" and (named := _UNIT_IN_HEADER.search(data.header)):
            raise Unreadable(
                f"its header mentions {named[1]}. Say what the first column is in, "
                f"with frequency_unit: {named[1]} or frequency_unit: cm^-1."
            )
    return {"frequencies": omega + 0.0, "values": density + 0.0}


def _checked_rows(data: DataFile) -> Any:
    rows = data.values
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise Unreadable(
            f"a table has two columns, ω and Φ, and this has {rows.shape[-1] if rows.ndim > 1 else 1}. "
            "Keep just those. With decimal commas, separate the columns by semicolons."
        )
    if not 2 <= len(rows) <= limits.TABLE_ROWS:
        raise Unreadable(f"it has {len(rows):,} rows. Give from 2 to {limits.TABLE_ROWS:,}.")
    steps = np.diff(rows[:, 0]) * np.sign(rows[-1, 0] - rows[0, 0])
    faults = [
        (rows[:, 0] < 0, "has a negative frequency. Give Φ for ω ≥ 0 only"),
        (
            (rows[:, 0] > 0) & (rows[:, 0] < 1e-30 * rows[:, 0].max()),
            "has a frequency too small to compute with. Set it to 0",
        ),
        (rows[:, 1] < 0, "has a negative Φ, which no bath has. Set it to 0"),
        (
            np.append(False, steps <= 0),
            "repeats a frequency or is out of order. Give ω in the first column, sorted, and each value once",
        ),
        (
            (rows[:, 0] == 0) & (rows[:, 1] > _LARGEST_AT_ZERO * rows[:, 1].max()),
            "has Φ > 0 at ω = 0, where it must vanish. If the column is Φ/ω, multiply it by ω",
        ),
    ]
    for broken, text in faults:
        if broken.any():
            raise Unreadable(f"{data.place(int(broken.argmax()))} {text}.")
    if not rows[:, 1].any():
        raise Unreadable("Φ is 0 in every row. Check the second column.")
    return rows[np.argsort(rows[:, 0])]
