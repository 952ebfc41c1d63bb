"""Resolves a bath's `spectrum`: one term, or a weighted list of them."""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from mbo.model.spectra.kinds import Formula, Function, Sum, UserFunction
from mbo.model.spectra.spectrum import KINDS, Spectrum
from mbo.model.spectra.tabulated import Rows, Table
from mbo.numerics.arithmetic import names_of
from mbo.numerics.arrays import Array
from mbo.study.reading.baths.tables import read_table
from mbo.study.reading.document import Key
from mbo.study.reading.sections import keys_of
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import FREQUENCY, Entry, Point, names_in, plain_fields, references_in, restored

USE_A_TABLE = "For sampled data, such as an interpolant has, use kind: table with its frequencies and values."


@dataclass(frozen=True, eq=False)
class Term:
    kind: str
    weight: Entry
    parameters: dict[str, Entry] = field(default_factory=dict)  # of a named kind
    frequencies: Array | None = None  # of a table
    values: Array | None = None
    function: UserFunction | None = None
    formula: str | None = None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Term":
        kind, weight = stored["kind"], stored["weight"]
        if kind == "table":
            return cls(kind, weight, {}, restored(stored["frequencies"]), restored(stored["values"]))
        if kind == "formula":
            return cls(kind, weight, formula=stored["formula"])
        return cls(
            kind, weight, {key: stored[key] for key in stored if key not in ("kind", "weight", "function")}
        )

    def as_plain(self) -> dict[str, Any]:
        plain = plain_fields(self)
        if self.function is not None:
            plain["function"] = self.function.name
        return plain | plain.pop("parameters")

    @property
    def entries(self) -> object:
        return [self.weight, self.parameters, self.formula]

    @property
    def names(self) -> set[str]:
        return set(names_in(self.entries))

    @property
    def has_poles(self) -> bool:
        return self.kind in KINDS and KINDS[self.kind].poles is not Spectrum.poles

    @property
    def is_users_code(self) -> bool:
        return self.function is not None or not KINDS.get(self.kind, Table).__module__.startswith("mbo.")

    def build(self, point: Point) -> Spectrum:
        if self.kind == "table":
            return Table(Rows.of(np.asarray(self.frequencies, float), np.asarray(self.values, float).clip(0)))
        if self.function is not None:
            return Function(self.function)
        if self.formula is not None:
            names = tuple(references_in(self.formula))
            return Formula(self.formula[1:], FREQUENCY, names, tuple(map(point.number, names)))
        return KINDS[self.kind](**{key: point.number(entry) for key, entry in self.parameters.items()})


def build_spectrum(terms: tuple[Term, ...], point: Point) -> Spectrum:
    parts = tuple(term.build(point) for term in terms)
    if len(terms) == 1 and terms[0].weight == 1:
        return parts[0]
    return Sum(tuple(point.number(term.weight) for term in terms), parts)


def read_spectrum(reader: Reader, value: Any, key: Key, coupling: str) -> tuple[Term, ...]:
    """`coupling` is as `read_table` takes it."""
    if isinstance(value, list) and value:
        return tuple(_term(reader, term, (*key, index), coupling) for index, term in enumerate(value))
    return (_term(reader, value, key, coupling),)


def _term(reader: Reader, value: Any, key: Key, coupling: str) -> Term:
    if hasattr(value, "spectral_density") and not callable(value):  # such as an environment of QuTiP
        raise reader.error(
            key, f"give a function of ω, such as this object's spectral_density. {USE_A_TABLE}"
        )
    given = (
        {"function": value}
        if callable(value)
        else keys_of(reader.document, value, key, "kind: drude, cutoff: 900")
    )
    weight = reader.number(given.pop("weight", 1.0), (*key, "weight"), Role(lowest=0))
    if "function" in given and set(given) <= {"function", "kind"}:
        if not callable(given["function"]):
            raise reader.error(
                key, "a function can be given only from Python. In a study file, use kind: formula or table."
            )
        return Term("function", weight, function=UserFunction(given["function"]))
    if "kind" not in given:
        raise reader.error(
            key, f"the key kind is missing. Add one of {', '.join([*KINDS, 'formula', 'table'])}."
        )
    kind = reader.choice(given.pop("kind"), (*key, "kind"), [*KINDS, "formula", "table"])
    if kind == "table":
        return Term(kind, weight, {}, *read_table(reader, given, key, coupling))
    if kind == "formula":
        text, key = reader.section(given, key, ["formula"])["formula"], (*key, "formula")
        if FREQUENCY not in names_of(node := reader.expression(text, key, Role("formula"))):
            raise reader.error(key, "expected an expression in omega, such as omega * exp(-omega / 900).")
        return Term(kind, weight, formula=reader.as_entry(node, key))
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
