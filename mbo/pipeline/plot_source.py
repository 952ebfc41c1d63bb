"""A variable that a plot names, with what is known of it before it is computed."""

import re
from typing import Any

from mbo.datasets.layout import Layout
from mbo.pipeline.lookup import Labels
from mbo.study.origin import Key
from mbo.study.plot import VALUES, Quantity
from mbo.study.reading.values import Reader
from mbo.study.study import Study


class Source:
    """The dimensions, labels and unit of a variable, and the `Quantity` that the plot's reader fills in.

    Parameters
    ----------
    reader, study
        The reader that reports a mistake, and the study.
    layout, variable
        The layout of the variable's stage, and its declared name.
    named
        The names that the plot uses as dimensions. A column of a table of cases that is among them stands in
        for the table's dimension.
    """

    def __init__(self, reader: Reader, study: Study, layout: Layout, variable: str, named: list[str]) -> None:
        self.study, self.layout, self.variable = study, layout, variable
        stored = layout.stored(variable)
        self.quantity = Quantity(layout.stage, stored, stored)
        self.dims, self.coordinates = layout.dims(variable), dict(layout.coordinates)
        for name in named:
            if name in layout.case_columns and (dim := layout.case_columns[name][0]) in self.dims:
                self.quantity.columns[dim], self.coordinates[name] = name, layout.case_columns[name][1:]
                self.dims = tuple(name if other == dim else other for other in self.dims)
        self.labels = Labels(reader, study, self.coordinates, stored, layout.unit(variable).label)
        self.is_words = layout.variables[variable].quantity == "words"

    @property
    def measure(self) -> str:
        """A key that is the same for variables that can share an axis.

        With ħ = k_B = 1, numbers in natural units can be compared if they have the same power of E. In
        any units, a multiple of k_B can be compared with a pure number.
        """
        if self.layout.variables[self.variable].quantity in ("words", "flag"):
            return f"the words of {self.quantity.name}"
        unit = self.labels.unit(VALUES)[1].label
        if not self.study.units.natural:
            return "1" if unit == "k_B" else unit
        above, _, below = unit.partition("/")
        return f"E^{_power_of_energy(above) - _power_of_energy(below):g}"

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, after the selection."""
        select = self.quantity.select
        return {
            dim: len(select[dim]) if dim in select else self._length(dim)
            for dim in self.dims
            if dim not in self.quantity.diagonal
        }

    def _length(self, dim: str) -> int:
        return len(self.coordinates[dim][0]) if dim in self.coordinates else self.layout.length(dim)

    def is_called(self, name: str) -> bool:
        """Tell whether this is the variable's declared or stored name."""
        return name in (self.variable, self.quantity.variable)

    def is_numeric(self, dim: str) -> bool:
        """Tell whether a dimension has no labels of text."""
        return dim not in self.coordinates or self.coordinates[dim][0].dtype.kind != "U"

    def in_shown_unit(self, axis: str, value: Any, key: Key) -> float:
        """Return a typed number in the unit that an axis shows, which is also that of a bare number."""
        number, has_a_unit = self.labels.number(axis, value, key)
        return number * self.labels.unit(axis)[1].factor if has_a_unit else number


def _power_of_energy(product: str) -> float:
    """Return the power of E in a product of natural units, such as 2 for "k_B E^2"."""
    return sum(float(power or 1) for power in re.findall(r"\bE\b(?:\^(-?[\d.]+))?", product))
