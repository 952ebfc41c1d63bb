"""A plot that a study has chosen, once it has been held against the stages' variables."""

from dataclasses import dataclass, field

VALUES = ""  # the key of the variable in `log`, `labels` and `limits`. The others are dimensions
LEGEND_ENTRIES = 12  # more curves along one dimension of numbers get a colour bar


@dataclass(frozen=True)
class Plot:
    """Variables and dimensions go by their names in the dataset."""

    stage: str
    y: str
    x: list[str]  # two of them give a colour map
    select: dict[str, list[int]] = field(default_factory=dict)  # the positions that are kept
    diagonal: dict[str, str] = field(default_factory=dict)  # a second index, and the first that it follows
    log: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    limits: dict[str, list[float | None]] = field(default_factory=dict)  # in the units that are shown
    title: str = ""
    columns: dict[str, str] = field(
        default_factory=dict
    )  # a table of cases, and the column that stands for it
    averaged: bool = False  # over the realisations
