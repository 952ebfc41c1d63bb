"""Resolves `baths`."""

from typing import Any

from mbo.study import limits
from mbo.study.bath_form import FORMS, BathForm
from mbo.study.coupled_bath import CoupledBath
from mbo.study.document import Key
from mbo.study.sections import keys_of
from mbo.study.text import shown
from mbo.study.values import TEMPERATURE, Reader


def resolve_baths(reader: Reader, value: Any, modes: list[int]) -> dict[str, BathForm]:
    key = ("baths",)
    if not isinstance(value, dict) or not value:
        raise reader.error(
            key, "expected one bath or more, each under its name, such as L: {temperature: ...}."
        )
    if len(value) > limits.BATHS:
        raise reader.error(
            key, f"{len(value)} baths are over the limit of {limits.BATHS}. Join those at one temperature."
        )
    for name in value:
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise reader.error(key, f"{shown(name)} cannot name a bath. Use 1 to 100 printable characters.")
    return {name: _bath(reader, item, (*key, name), modes) for name, item in value.items()}


def restore_bath(stored: dict[str, Any]) -> BathForm:
    return _form_of(stored).restore(stored)


def _bath(reader: Reader, value: Any, key: Key, modes: list[int]) -> BathForm:
    form = _form_of(keys_of(reader.document, value, key, "temperature, spectrum, coupling"))
    given = reader.section(value, key, ("temperature", *form.required), form.optional)
    temperature = reader.number(given["temperature"], (*key, "temperature"), TEMPERATURE)
    return form.read(reader, given, key, temperature, modes)


def _form_of(given: dict[str, Any]) -> type[BathForm]:
    return next((form for form in FORMS if form.required[0] in given), CoupledBath)
