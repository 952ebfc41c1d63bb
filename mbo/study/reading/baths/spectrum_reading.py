"""Reads a bath's `spectrum`, which is one term or a weighted list of them."""

from dataclasses import fields
from typing import Any

import numpy as np

from mbo.model.spectra.kinds import UserFunction
from mbo.model.spectra.spectrum import KINDS
from mbo.numerics.arithmetic import names_of
from mbo.study.baths.spectra import Term
from mbo.study.origin import Key
from mbo.study.reading.baths.tables import read_table
from mbo.study.reading.keys.bath_keys import FORMULA, OTHER_KINDS, WEIGHT, section_of_shape
from mbo.study.reading.values import Reader, Role
from mbo.study.sweep.entries import FREQUENCY, Entry

USE_A_TABLE = "For sampled data, such as an interpolant has, use kind: table with its frequencies and values."


def read_spectrum(reader: Reader, value: Any, key: Key, coupling: str) -> tuple[Term, ...]:
    """Return the terms of a spectrum.

    `coupling` says what multiplies the spectrum, which decides the unit of a table. It is "plain" for
    zeros and ones, "scaled" for other bare numbers, "with a unit", or "shape" for a friction or a spring.
    """
    if isinstance(value, list) and value:
        return tuple(_term(reader, term, (*key, index), coupling) for index, term in enumerate(value))
    return (_term(reader, value, key, coupling),)


def _term(reader: Reader, value: Any, key: Key, coupling: str) -> Term:
    if hasattr(value, "spectral_density") and not callable(value):  # such as an environment of QuTiP
        raise reader.error(
            key, f"give a function of ω, such as this object's spectral_density. {USE_A_TABLE}"
        )
    typed = {"function": value} if callable(value) else reader.keys_of(value, key, "kind: drude, cutoff: 900")
    weight = reader.number(typed.pop("weight", WEIGHT.default), (*key, "weight"), Role(lowest=0))
    if "function" in typed and set(typed) <= {"function", "kind"}:
        if not callable(typed["function"]):
            raise reader.error(
                key, "a function can be given only from Python. In a study file, use kind: formula or table."
            )
        return Term("function", weight, function=UserFunction(typed["function"]))
    kinds = [*KINDS, *OTHER_KINDS]
    if "kind" not in typed:
        raise reader.error(key, f"the key kind is missing. Add one of {', '.join(kinds)}.")
    kind = reader.choice(typed["kind"], (*key, "kind"), kinds)
    if kind == "table":
        return Term(kind, weight, {}, *read_table(reader, typed, key, coupling))
    if kind == "formula":
        text, key = reader.section(typed, key, FORMULA)["formula"], (*key, "formula")
        if FREQUENCY not in names_of(node := reader.expression(text, key, Role("formula"))):
            raise reader.error(key, "expected an expression in omega, such as omega * exp(-omega / 900).")
        return Term(kind, weight, formula=reader.as_entry(node, key))
    return Term(kind, weight, _parameters(reader, kind, typed, key))


def _parameters(reader: Reader, kind: str, typed: dict[str, Any], key: Key) -> dict[str, Entry]:
    """Read the parameters of a named shape. Its dataclass fields declare their defaults, units and bounds."""
    section = section_of_shape(kind)
    typed = section.defaults | reader.section(typed, key, section)
    parameters = {}
    for field in fields(KINDS[kind]):
        lowest, highest = field.metadata.get("within") or (-np.inf, np.inf)
        role = Role(field.metadata.get("quantity", "number"), lowest, highest, positive=True)
        parameters[field.name] = reader.number(typed[field.name], (*key, field.name), role)
    return parameters
