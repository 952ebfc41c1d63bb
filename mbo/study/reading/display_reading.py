"""Reads the key `display`, and infers the units that a user prefers from those that were typed."""

from typing import Any

from mbo.study.display import QUANTITY_OF, Display
from mbo.study.formats.text import shown
from mbo.study.reading.conversion import EXAMPLES, shown_in
from mbo.study.reading.values import Reader
from mbo.study.units import Unit, Units

_KEYS = {quantity: quantity for quantity in EXAMPLES} | QUANTITY_OF


def read_display(reader: Reader, value: Any, labels: dict[str, str]) -> Display:
    """Return how a study's numbers are to be shown. `labels` are those of the swept names.

    Unless `display` sets one, a quantity has the unit of the first such number of the study, and a swept
    name has the unit in which its values were typed.
    """
    asked = {
        name: _asked_unit(reader, name, unit)
        for name, unit in reader.section(value, ("display",), optional=list(_KEYS)).items()
    }
    units = {quantity: reader.typed_unit((), quantity) for quantity in EXAMPLES}
    units["time"] = reader.typed_unit(("times",), "time") or units["time"]
    units["frequency"] = (
        asked.get("energy") or reader.typed_unit(("frequencies",), "energy") or units["energy"]
    )
    units |= asked
    quantities = {
        name: reader.quantity_of(name) for name in reader.uses if reader.quantity_of(name) != "text"
    }
    swept = {
        name: asked.get(quantity)
        or reader.typed_unit(("sweep", *reader.references.get(name, name).split(".")), quantity)
        for name, quantity in quantities.items()
    }
    known = {name: unit for name, unit in units.items() if unit}
    return Display(
        known | _spectral_units(Display(known), Units(reader.units)),
        {name: unit for name, unit in swept.items() if unit},
        labels,
        [*asked, *(f"sweep.{name}" for name, quantity in quantities.items() if quantity in asked)],
    )


def _asked_unit(reader: Reader, name: str, unit: Any) -> Unit:
    key, stored = ("display", name), Units(reader.units)[_KEYS[name]].label
    if not isinstance(unit, str):
        raise reader.error(key, f"expected a unit such as {EXAMPLES[_KEYS[name]]}, but found {shown(unit)}.")
    if reader.units == "natural" and unit != stored:
        raise reader.error(key, "natural units have no scale. Remove this key, or set units: spectroscopic.")
    with reader.at(key):
        asked = shown_in(unit, _KEYS[name], reader.units)
    if asked is None and any(mark in unit for mark in ("°", "deg", "elsius", "ahrenheit")):
        raise reader.error(key, f"{shown(unit)} does not start at absolute zero. Use K or mK.")
    return asked or Unit(stored, 1.0)


def _spectral_units(display: Display, stored: Units) -> dict[str, Unit]:
    """Return the units of what is given per frequency, which follow those of frequency and current."""
    current, frequency = display.of("current", stored), display.of("frequency", stored)
    if frequency.label == stored["energy"].label:
        per_frequency = {}
    else:
        label = f"({frequency.label})" if "/" in frequency.label else frequency.label
        per_frequency = {"inverse_energy": Unit(f"1/{label}", 1 / frequency.factor)}
    if not per_frequency and "current" not in display.units:
        return {}
    label = per_frequency["inverse_energy"].label[1:] if per_frequency else " cm"
    return per_frequency | {
        "spectral_current": Unit(current.label + label, current.factor / frequency.factor)
    }
