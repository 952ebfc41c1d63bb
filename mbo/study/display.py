"""How a study's numbers are shown in figures, summaries and messages. Datasets are not affected."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from mbo.study.formats.text import shown
from mbo.study.reading.conversion import EXAMPLES, shown_in
from mbo.study.reading.values import Reader
from mbo.study.units import QUANTITIES, Unit, Units

_KEYS = {quantity: quantity for quantity in EXAMPLES} | {"frequency": "energy"}


@dataclass(frozen=True)
class Display:
    """Here a unit's factor takes a stored number to the one that is shown."""

    units: dict[str, Unit] = field(default_factory=dict)  # by quantity, and "frequency" for frequencies
    swept: dict[str, Unit] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # of swept names
    asked: list[str] = field(default_factory=list)  # what the key `display` set: QUANTITY or sweep.NAME

    def of(self, quantity: str, stored: Units) -> Unit:
        return self.units.get(quantity) or Unit(stored[_KEYS.get(quantity, quantity)].label, 1.0)

    def of_variable(self, name: str, label: str) -> Unit:
        """For a variable or a coordinate that is no swept name, and is stored in the unit `label`."""
        quantity = next((own for own, (unit, *_) in QUANTITIES.items() if unit == label), "")
        if quantity == "energy" and ("frequency" in name or name.startswith("pole")):
            quantity = "frequency"
        return self.units.get(quantity) or Unit(label, 1.0)

    def as_asked(self) -> "Display":
        """For steady.csv, which scripts read: its units must not follow how a number was typed."""
        return replace(
            self,
            units={name: unit for name, unit in self.units.items() if name in self.asked},
            swept={name: unit for name, unit in self.swept.items() if f"sweep.{name}" in self.asked},
        )

    def as_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Display":
        units: dict[str, Any] = {
            key: {name: Unit(**unit) for name, unit in stored[key].items()} for key in ("units", "swept")
        }
        return cls(**stored | units)


def resolve_display(reader: Reader, value: Any, labels: dict[str, str]) -> Display:
    """By default a quantity has the unit of the first such number of the study, and a swept name its own."""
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
        known | _derived(Display(known), Units(reader.units)),
        {name: unit for name, unit in swept.items() if unit},
        labels,
        [*asked, *(f"sweep.{name}" for name, quantity in quantities.items() if quantity in asked)],
    )


def _asked_unit(reader: Reader, name: str, unit: Any) -> Unit:
    key, own = ("display", name), Units(reader.units)[_KEYS[name]].label
    if not isinstance(unit, str):
        raise reader.error(key, f"expected a unit such as {EXAMPLES[_KEYS[name]]}, but found {shown(unit)}.")
    if reader.units == "natural" and unit != own:
        raise reader.error(key, "natural units have no scale. Remove this key, or set units: spectroscopic.")
    with reader.at(key):
        found = shown_in(unit, _KEYS[name], reader.units)
    if found is None and any(mark in unit for mark in ("°", "deg", "elsius", "ahrenheit")):
        raise reader.error(key, f"{shown(unit)} does not start at absolute zero. Use K or mK.")
    return found or Unit(own, 1.0)


def _derived(display: Display, stored: Units) -> dict[str, Unit]:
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
