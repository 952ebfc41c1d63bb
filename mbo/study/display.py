"""Says how a study's numbers are shown in figures, summaries and messages. Datasets are not affected."""

from dataclasses import dataclass, field, replace

from mbo.study.form import Form
from mbo.study.units import QUANTITIES, Unit, Units

# A frequency is stored as an energy, but can be shown in another unit than energies are.
QUANTITY_OF = {"frequency": "energy"}


@dataclass(frozen=True)
class Display(Form):
    """The units and labels to show. Here a unit's factor takes a stored number to the one that is shown."""

    units: dict[str, Unit] = field(default_factory=dict)  # These are keyed by quantity, or "frequency".
    swept: dict[str, Unit] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # The text that stands for a swept name.
    asked: list[str] = field(default_factory=list)  # What `display` set, as QUANTITY or sweep.NAME.

    def of(self, quantity: str, stored: Units) -> Unit:
        """Return the unit in which to show a quantity of a study whose units are `stored`."""
        return self.units.get(quantity) or Unit(stored[QUANTITY_OF.get(quantity, quantity)].label, 1.0)

    def of_variable(self, name: str, label: str) -> Unit:
        """Return the unit in which to show a variable, or an unswept coordinate, stored in `label`."""
        quantity = next((quantity for quantity, (unit, *_) in QUANTITIES.items() if unit == label), "")
        if quantity == "energy" and ("frequency" in name or name.startswith("pole")):
            quantity = "frequency"
        return self.units.get(quantity) or Unit(label, 1.0)

    def as_asked(self) -> "Display":
        """Return the display with only the units that were asked for.

        Scripts read steady.csv, so its units must not follow how some number happened to be typed.
        """
        return replace(
            self,
            units={name: unit for name, unit in self.units.items() if name in self.asked},
            swept={name: unit for name, unit in self.swept.items() if f"sweep.{name}" in self.asked},
        )
