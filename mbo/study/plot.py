"""A plot that a study has chosen, once it has been held against the stages' variables."""

from dataclasses import dataclass, field

VALUES = ""  # This key stands for the variable in `log`, `labels` and `limits`. Other keys are dimensions.
LEGEND_ENTRIES = 12  # More curves than this along one dimension of numbers get a colour bar, and no legend.


@dataclass(frozen=True)
class Plot:
    """One chosen plot, in which variables and dimensions go by their names in the dataset."""

    stage: str
    """The stage whose dataset is drawn."""
    y: str
    """The variable that is drawn."""
    x: list[str]
    """The dimension along the horizontal axis, or two dimensions for a colour map."""
    select: dict[str, list[int]] = field(default_factory=dict)
    """The positions that are kept along some dimensions."""
    diagonal: dict[str, str] = field(default_factory=dict)
    """Each second index of a matrix whose diagonal is drawn, with the first index that it follows."""
    log: list[str] = field(default_factory=list)
    """The axes that are logarithmic."""
    labels: dict[str, str] = field(default_factory=dict)
    """The labels that replace those of some axes."""
    limits: dict[str, list[float | None]] = field(default_factory=dict)
    """The ends of some axes, in the units that are shown."""
    title: str = ""
    """The title above the plot."""
    columns: dict[str, str] = field(default_factory=dict)
    """Each table of cases, with the column that stands for it."""
    averaged: bool = False
    """Whether the variable is averaged over the realisations."""

    @property
    def stages(self) -> list[str]:
        """The stages whose datasets are read."""
        return [self.stage]

    @property
    def caption(self) -> str:
        """A sentence for the report, in reStructuredText."""
        return f"``{self.y}`` of the {self.stage} stage against ``{'`` and ``'.join(self.x)}``."
