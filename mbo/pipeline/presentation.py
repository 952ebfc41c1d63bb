"""What a summary or a figure needs to know of a study, beyond what its datasets hold.

A study's name, `display` and `plots` change no value, so they stay out of the datasets, and an edit to them
reruns no stage. A tree of results has them as the attributes of its root. A folder has them in `RECORD`.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from mbo.study.display import Display
from mbo.study.form import from_plain, to_plain
from mbo.study.study import Study

# This file lists runs, the latest first. Each has the fingerprints of its `datasets`, and its `presentation`.
RECORD = "records/runs.json"


@dataclass(frozen=True)
class Presentation:
    """A study's name, the units and labels in which it is shown, and its plots as they were typed."""

    name: str = "study"
    display: Display = field(default_factory=Display)
    plots: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> Self:
        """Return the presentation of a study that has just been read."""
        return cls(Path(study.document.name).stem, study.display, study.plots or {})

    @classmethod
    def from_attributes(cls, attributes: Mapping[Any, Any]) -> Self:
        """Return the presentation that `attributes` has stored, or the default one if there is none."""
        if "display" not in attributes:
            return cls()
        display = from_plain(Display, json.loads(attributes["display"]))
        return cls(attributes.get("study_name", cls.name), display, json.loads(attributes.get("plots", "{}")))

    def attributes(self) -> dict[str, str]:
        """Return the presentation as text, which a netCDF file can hold."""
        return {
            "study_name": self.name,
            "display": json.dumps(to_plain(self.display), ensure_ascii=False),
            "plots": json.dumps(self.plots, ensure_ascii=False, default=_as_typed),
        }


def _as_typed(value: Any) -> Any:
    """Return NumPy's values as Python's, and anything else, such as a quantity of pint's, as text."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def recorded_runs(folder: Path) -> list[dict[str, Any]]:
    """Return the runs that a study's folder records. There are none if the record is missing or damaged."""
    try:
        runs = json.loads((folder / RECORD).read_bytes())["runs"]
        return [{key: dict(run[key]) for key in ("datasets", "presentation")} for run in runs]
    except (OSError, KeyError, TypeError, ValueError):
        return []
