"""Reads the key `display`, and infers the units that a user prefers from those that were typed."""

from typing import Any

from mbo.study.display import Display
from mbo.study.formats.text import shown
from mbo.study.reading.conversion import EXAMPLES, shown_in
from mbo.study.reading.keys.result_keys import DISPLAY, SHOWN_QUANTITIES
from mbo.study.reading.values import Reader
from mbo.study.units import Unit, Units


def read_display(reader: Reader, value: Any, labels: dict[str, str]) -> Display:
    """Return how a study's numbers are to be shown. `labels` are those of the swept names.

    Unless `display` sets one, a quantity has the unit of the first such number of the study, and a swept
    name has the unit in which its values were typed.
    """
    typed = reader.section(value, ("display",), DISPLAY)
    asked = {name: _asked_unit(reader, name, unit) for name, unit in typed.items()}
    units = {quantity: reader.typed_unit((), quantity) for quantity in EXAMPLES}
    units["time"] = reader.typed_unit(("times",), "time") or units["time"]
    frequency = asked.get("energy") or reader.typed_unit(("frequencies",), "energy") or units["energy"]
    units |= {"frequency": frequency} | asked
    quantities = {name: reader.quantity_of(name) for name in reader.uses}
    swept = {
        name: asked.get(quantity) or reader.typed_unit(reader.sweep_key(name), quantity)
        for name, quantity in quantities.items()
        if quantity != "text"
    }
    known = {name: unit for name, unit in units.items() if unit}
    return Display(
        known | _spectral_units(Display(known), reader.stored_units),
        {name: unit for name, unit in swept.items() if unit},
        labels,
        [*asked, *(f"sweep.{name}" for name, quantity in quantities.items() if quantity in asked)],
    )


def _asked_unit(reader: Reader, name: str, unit: Any) -> Unit:
    key, quantity = ("display", name), SHOWN_QUANTITIES[name]
    stored = reader.stored_units[quantity].label
    if not isinstance(unit, str):
        raise reader.error(key, f"expected a unit such as {EXAMPLES[quantity]}, but found {shown(unit)}.")
    if reader.units == "natural" and unit != stored:
        raise reader.error(key, "natural units have no scale. Remove this key, or set units: spectroscopic.")
    with reader.at(key):
        asked = shown_in(unit, quantity, reader.units)
    if asked is None and any(mark in unit for mark in ("°", "deg", "elsius", "ahrenheit")):
        raise reader.error(key, f"{shown(unit)} does not start at absolute zero. Use K or mK.")
    return asked or Unit(stored, 1.0)


def _spectral_units(display: Display, stored: Units) -> dict[str, Unit]:
    """Return the units of what is given per frequency, which follow those of frequency and current."""
    current, frequency = display.of("current", stored), display.of("frequency", stored)
    if frequency.label == stored["energy"].label:
        spectral = Unit(f"{current.label} cm", current.factor / frequency.factor)
        return {"spectral_current": spectral} if "current" in display.units else {}
    label = f"({frequency.label})" if "/" in frequency.label else frequency.label
    return {
        "inverse_energy": Unit(f"1/{label}", 1 / frequency.factor),
        "spectral_current": Unit(f"{current.label}/{label}", current.factor / frequency.factor),
    }
