"""A plot that a study has chosen, once it has been held against the stages' variables."""

from dataclasses import dataclass, field

VALUES = ""  # This stands for a variable's own values, where other names of axes are dimensions.
LEGEND_ENTRIES = 12  # More curves than this along one dimension of numbers get a colour bar, and no legend.


@dataclass
class Quantity:
    """One variable that a plot draws. It and its dimensions go by their names in the dataset."""

    stage: str
    """The stage whose dataset holds the variable."""
    variable: str
    """The variable that is drawn."""
    name: str
    """Its name in the plot, which ends in the stage if the plot takes the variable from several stages."""
    label: str = ""
    """The user's words for it in the legend."""
    select: dict[str, list[int]] = field(default_factory=dict)
    """The positions that are kept along some dimensions."""
    diagonal: dict[str, str] = field(default_factory=dict)
    """Each second index of a matrix whose diagonal is drawn, with the first index that it follows."""
    columns: dict[str, str] = field(default_factory=dict)
    """Each table of cases, with the column that stands for it."""
    averaged: bool = False
    """If true, the variable is averaged over the realisations."""


@dataclass
class Level:
    """A constant, such as a bound, that is drawn as a level line. Its value is in the unit that is shown."""

    value: float
    label: str


@dataclass
class ResultAxis:
    """An axis or a colour scale, with the quantities of one unit that it measures."""

    quantities: list[Quantity]
    levels: list[Level] = field(default_factory=list)
    is_log: bool = False
    label: str | None = None
    """The label that replaces the default one."""
    limits: list[float | None] | None = None
    """The two ends, in the unit that is shown."""


@dataclass
class Plot:
    """One chosen plot: curves along one dimension, or colour maps over two."""

    panels: list[ResultAxis]
    """The vertical axis of each of the stacked panels, or the one colour scale of maps."""
    dims: list[str]
    """The dimension along which curves run, or the two dimensions of a colour map."""
    against: ResultAxis | None = None
    """The horizontal axis, if it shows a result in place of the dimension."""
    log: list[str] = field(default_factory=list)
    """The dimensions whose axes are logarithmic."""
    labels: dict[str, str] = field(default_factory=dict)
    """The labels that replace those of some dimensions."""
    limits: dict[str, list[float | None]] = field(default_factory=dict)
    """The ends of the axes of some dimensions, in the units that are shown."""
    title: str = ""
    """The title above the plot."""

    @property
    def drawn(self) -> list[Quantity]:
        """The quantities of all the panels."""
        return [quantity for panel in self.panels for quantity in panel.quantities]

    @property
    def quantities(self) -> list[Quantity]:
        """All the quantities that are read, beginning with any on the horizontal axis."""
        return (self.against.quantities if self.against else []) + self.drawn

    @property
    def stages(self) -> list[str]:
        """The stages whose datasets are read."""
        return list(dict.fromkeys(quantity.stage for quantity in self.quantities))

    @property
    def caption(self) -> str:
        """A sentence for the report, in reStructuredText."""
        drawn = " and ".join(
            f"``{quantity.variable}`` of the {quantity.stage} stage" for quantity in self.drawn
        )
        against = f"``{self.against.quantities[0].variable}`` along " if self.against else ""
        return f"{drawn} against {against}``{'`` and ``'.join(self.dims)}``."
