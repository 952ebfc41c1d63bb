"""Resolves a bath's `spectrum`: one term, or a weighted list of them."""

import re
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from mbo.model.kinds import Function, Sum, UserFunction
from mbo.model.spectrum import KINDS, Spectrum
from mbo.model.tabulated import Rows, Table
from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.conversion import converted
from mbo.study.data_files import DataFile
from mbo.study.document import Key
from mbo.study.entries import Entry, Point, names_in, plain_fields, restored
from mbo.study.sections import keys_of
from mbo.study.text import Unreadable
from mbo.study.values import Reader, Role

_UNIT_IN_HEADER = re.compile(r"[(\[/_] ?(meV|eV|THz|GHz|Hz|[Hh]artree|a\.u\.|rad/[pf]?s)(?![A-Za-z])")
_LARGEST_AT_ZERO = 0.05


@dataclass(frozen=True, eq=False)
class Term:
    kind: str
    weight: Entry
    parameters: dict[str, Entry] = field(default_factory=dict)  # of a kind with a formula
    frequencies: Array | None = None  # of a table
    values: Array | None = None
    function: UserFunction | None = None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Term":
        kind, weight = stored["kind"], stored["weight"]
        if kind == "table":
            return cls(kind, weight, {}, restored(stored["frequencies"]), restored(stored["values"]))
        return cls(
            kind, weight, {key: stored[key] for key in stored if key not in ("kind", "weight", "function")}
        )

    def as_plain(self) -> dict[str, Any]:
        plain = plain_fields(self)
        if self.function is not None:
            plain["function"] = self.function.name
        return plain | plain.pop("parameters")

    @property
    def names(self) -> set[str]:
        return set(names_in([self.weight, self.parameters]))

    @property
    def has_poles(self) -> bool:
        return self.kind in KINDS and KINDS[self.kind].poles is not Spectrum.poles

    @property
    def is_users_code(self) -> bool:
        return self.function is not None or not KINDS.get(self.kind, Table).__module__.startswith("mbo.")

    def build(self, point: Point) -> Spectrum:
        if self.kind == "table":
            return Table(Rows.of(np.asarray(self.frequencies, float), np.asarray(self.values, float)))
        if self.function is not None:
            return Function(self.function)
        return KINDS[self.kind](**{key: point.number(entry) for key, entry in self.parameters.items()})


def build_spectrum(terms: tuple[Term, ...], point: Point) -> Spectrum:
    parts = tuple(term.build(point) for term in terms)
    if len(terms) == 1 and terms[0].weight == 1:
        return parts[0]
    return Sum(tuple(point.number(term.weight) for term in terms), parts)


def read_spectrum(reader: Reader, value: Any, key: Key) -> tuple[Term, ...]:
    if isinstance(value, list) and value:
        return tuple(_term(reader, term, (*key, index)) for index, term in enumerate(value))
    return (_term(reader, value, key),)


def _term(reader: Reader, value: Any, key: Key) -> Term:
    given = (
        {"function": value}
        if callable(value)
        else keys_of(reader.document, value, key, "kind: drude, cutoff: 900")
    )
    weight = reader.number(given.pop("weight", 1.0), (*key, "weight"), Role(lowest=0))
    if "function" in given and set(given) <= {"function", "kind"}:
        if not callable(given["function"]):
            raise reader.error(
                key, "a function can be given only from Python. In a study file, use kind: table."
            )
        return Term("function", weight, function=UserFunction(given["function"]))
    if "kind" not in given:
        raise reader.error(key, f"the key kind is missing. Add one of {', '.join([*KINDS, 'table'])}.")
    kind = reader.choice(given.pop("kind"), (*key, "kind"), [*KINDS, "table"])
    if kind == "table":
        return Term(kind, weight, {}, *_table(reader, given, key))
    return Term(kind, weight, _parameters(reader, KINDS[kind], given, key))


def _parameters(reader: Reader, kind: type[Spectrum], given: dict[str, Any], key: Key) -> dict[str, Entry]:
    defaults = {own.name: own.default for own in fields(kind) if own.default is not MISSING}
    required = [own.name for own in fields(kind) if own.name not in defaults]
    given, found = defaults | reader.section(given, key, required, list(defaults)), {}
    for own in fields(kind):
        lowest, highest = own.metadata.get("within") or (-np.inf, np.inf)
        role = Role(own.metadata.get("quantity", "number"), lowest, highest, positive=True)
        found[own.name] = reader.number(given[own.name], (*key, own.name), role)
    return found


def _table(reader: Reader, given: dict[str, Any], key: Key) -> tuple[Array, Array]:
    table = reader.section(given, key, optional=("file", "frequency_unit", "frequencies", "values"))
    source = table.keys() - {"frequency_unit"}
    if source == {"file"}:
        data, key, subject = (
            reader.file(table["file"], (*key, "file"), most_rows=limits.TABLE_ROWS),
            (*key, "file"),
            f"{table['file']}: ",
        )
    elif source == {"frequencies", "values"}:
        columns = [
            reader.array(table[name], (*key, name), Role(), False) for name in ("frequencies", "values")
        ]
        if columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
            raise reader.error(key, "frequencies and values must be two lists of one length.")
        data, subject = DataFile(np.column_stack(columns)), ""
    else:
        raise reader.error(key, "a table needs either file, or frequencies and values.")
    with reader.at(key, subject):
        omega, density = _checked_rows(data).T
        if "frequency_unit" in table:
            omega = converted(omega, str(table["frequency_unit"]), "energy", reader.units)
        elif reader.units != "natural" and (named := _UNIT_IN_HEADER.search(data.header)):
            raise Unreadable(
                f"its header mentions {named[1]}. Say what the first column is in, "
                f"with frequency_unit: {named[1]} or frequency_unit: cm^-1."
            )
    return omega + 0.0, density + 0.0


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
