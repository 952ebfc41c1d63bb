"""Defines the request that the job of a report or a figure is given."""

from dataclasses import dataclass
from pathlib import Path

from mbo.pipeline.catalogue import open_result
from mbo.results.storage import Stored
from mbo.study.display import Display
from mbo.study.plot import Plot


@dataclass(frozen=True)
class Product:
    """A request for one report or figure: what it reads, what it writes, and how values are shown."""

    datasets: dict[str, Path]  # by stage. Their fingerprints have been checked
    outputs: list[Path]
    code_hash: str
    display: Display
    plot: Plot | None = None

    def results(self) -> dict[str, Stored]:
        """Open the datasets, and return them by stage."""
        return {stage: open_result(path, self.display) for stage, path in self.datasets.items()}
