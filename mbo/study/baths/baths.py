"""Resolves `baths`."""

from collections.abc import Iterator
from typing import Any

from mbo.study import limits
from mbo.study.baths import (
    contact_baths,  # noqa: F401  (importing a form makes it known)
    leads,  # noqa: F401
)
from mbo.study.baths.bath_form import FORMS, PROBE, BathForm
from mbo.study.baths.coupled_bath import CoupledBath
from mbo.study.formats.text import folded, shown
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import is_one_number, mode_range
from mbo.study.reading.sections import keys_of
from mbo.study.reading.values import TEMPERATURE, Reader
from mbo.study.sweep.entries import modes_named
from mbo.study.systems.system_form import SystemForm


def resolve_baths(reader: Reader, value: Any, modes: list[int], system: SystemForm) -> dict[str, BathForm]:
    key = ("baths",)
    if not isinstance(value, dict) or not value:
        raise reader.error(
            key, "expected one bath or more, each under its name, such as L: {temperature: ...}."
        )
    _check_count(reader, len(value))
    for name in value:
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise reader.error(key, f"{shown(name)} cannot name a bath. Use 1 to 100 printable characters.")
    baths: dict[str, BathForm] = {}
    for name, item in value.items():
        for own, bath in _baths(reader, name, item, modes, system):
            if own in baths:
                raise reader.error((*key, name), f"two baths would be named {own}. Rename one.")
            baths[own] = bath
            _check_count(reader, len(baths))
    return baths


def _check_count(reader: Reader, count: int) -> None:
    if count > limits.BATHS:
        raise reader.error(
            ("baths",), f"{count} baths are over the limit of {limits.BATHS}. Join those at one temperature."
        )


def restore_bath(stored: dict[str, Any]) -> BathForm:
    return _form_of(stored).restore(stored)


def _baths(
    reader: Reader, name: str, value: Any, modes: list[int], system: SystemForm
) -> Iterator[tuple[str, BathForm]]:
    """One bath, or with `each` an independent one on each of some modes, named with the mode's number."""
    key = ("baths", name)
    typed = keys_of(reader.document, value, key, "temperature, spectrum, coupling")
    if len(strengths := [form.required[0] for form in FORMS if form.required[0] in typed]) > 1:
        raise reader.error(
            (*key, strengths[1]), f"{' and '.join(strengths)} each set the strength. Keep one."
        )
    form = _form_of(typed)
    strength = form.required[0]
    if form.follows_system and "counterterm" in typed:
        raise reader.error((*key, "counterterm"), f"{strength} settles the counter-term. Remove this key.")
    if form.needs_masses and not system.has_masses:
        raise reader.error((*key, strength), "this needs a system of masses. Give those, or use friction.")
    if form is CoupledBath and "atoms" in typed:
        raise reader.error((*key, "atoms"), "a bath on atoms needs friction or spring. Give one of those.")
    if not strengths:  # so that a misspelling of any of them is named
        reader.section(
            value,
            key,
            (),
            [
                "temperature",
                "each",
                *dict.fromkeys(own for form in FORMS for own in (*form.required, *form.optional)),
            ],
        )
    given = reader.section(value, key, ("temperature", *form.required), (*form.optional, "each"))
    if "each" not in given:
        temperature = _temperature(reader, given["temperature"], key)
        yield name, form.read(reader, given, key, temperature, modes)
        return
    if "atoms" in given or "lead" in given:
        raise reader.error((*key, "each"), "each is for baths on single modes. Write these baths one by one.")
    if len(modes) > 1:
        raise reader.error(
            (*key, "each"), "the number of baths cannot be swept. Fix the length, and use --set."
        )
    if not is_one_number(given[strength]):
        raise reader.error((*key, strength), "with each, this is one number or an expression in u.")
    ranges = given["each"] if isinstance(given["each"], list) else [given["each"]]
    for text in ranges:
        for mode in modes_named(mode_range(reader, text, (*key, "each"), modes), modes[0]) + 1:
            temperature = _temperature(reader, given["temperature"], key, mode=mode)
            own = given | {strength: {str(mode): given[strength]}}
            yield f"{name}{mode}", form.read(reader, own, key, temperature, modes)


def _temperature(reader: Reader, value: Any, key: Key, mode: int | None = None) -> Any:
    """A swept name or a parameter that is called probe keeps its meaning."""
    is_word = isinstance(value, str) and folded(value) == "probe"
    if is_word and value.strip() not in (*reader.uses, *reader.parameters):
        return PROBE
    if isinstance(value, dict) and value == PROBE:
        return PROBE
    return reader.number(value, (*key, "temperature"), TEMPERATURE, mode=mode)


def _form_of(given: dict[str, Any]) -> type[BathForm]:
    return next((form for form in FORMS if form.required[0] in given), CoupledBath)
