"""How a study's numbers are shown in figures, summaries and messages. Datasets are not affected."""

from dataclasses import asdict, dataclass, field
from typing import Any

from mbo.study.conversion import EXAMPLES
from mbo.study.entries import Grid
from mbo.study.units import Unit, Units
from mbo.study.values import Reader


@dataclass(frozen=True)
class Display:
    """Here a unit's factor takes a stored number to the one that is shown."""

    units: dict[str, Unit] = field(default_factory=dict)  # by quantity, and "frequency" for that axis
    swept: dict[str, Unit] = field(default_factory=dict)

    def of(self, quantity: str, stored: Units) -> Unit:
        return self.units.get(quantity) or Unit(stored[quantity].label, 1.0)

    def as_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Display":
        units = {
            key: {name: Unit(**unit) for name, unit in stored[key].items()} for key in ("units", "swept")
        }
        return cls(**stored | units)


def typed_display(reader: Reader, grids: dict[str, Grid]) -> Display:
    """Each quantity in the unit of the first such number of the study, and each swept name in its own."""
    units = {quantity: reader.typed_unit((), quantity) for quantity in EXAMPLES}
    for name, key, quantity in (("time", "times", "time"), ("frequency", "frequencies", "energy")):
        units[name] = reader.typed_unit((key,), quantity) or units[quantity]
    swept = {name: reader.typed_unit(("sweep", name), reader.uses[name][0][1].quantity) for name in grids}
    return Display(*({name: unit for name, unit in found.items() if unit} for found in (units, swept)))
