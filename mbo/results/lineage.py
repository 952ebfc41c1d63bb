"""The record of which points of a dataset were solved in earlier runs, for other sweeps.

A dataset's *lineage* lists those runs, oldest first. The points that have been kept since any one of them
form a rectangle, which lies within that of each later run. So a point was solved by the first run that has
it. The attribute `reused` holds, by stage, the lineage of the dataset and those of the datasets upstream.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import prod
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.results.matching import ABSENT, with_sweep
from mbo.study.form import from_plain, to_plain, without_numpy
from mbo.study.study import Study
from mbo.study.sweep.entries import Grid


@dataclass(frozen=True)
class EarlierRun:
    """An earlier result of a stage, and the points of the present sweep that have been kept since.

    Attributes
    ----------
    sweep, realisations
        Its sweep as a study stores it, and the size of its ensemble if it had one.
    kept
        For each dimension of the present sweep, a "1" for each value that has been kept, and else a "0".
    source
        Its fingerprint, and the versions of the software that made it.
    fit_warnings
        The warnings, by cause, of the fit that its points rest on.
    """

    sweep: dict[str, Any]
    realisations: int | None
    kept: list[str]
    source: dict[str, str]
    fit_warnings: dict[str, str]

    @classmethod
    def of(cls, study: Study, source: dict[str, str], fit_warnings: dict[str, str]) -> "EarlierRun":
        """Return the run that solved a study, with all its points kept."""
        grids = {name: to_plain(study.grids[name]) for name in study.swept_names}
        sweep = json.loads(json.dumps(grids, default=without_numpy))
        kept = ["1" * size for size in study.shape]
        return cls(sweep, study.ensemble.size if study.ensemble else None, kept, source, fit_warnings)

    @property
    def is_kept(self) -> list[Array]:
        """For each dimension of the present sweep, whether each of its values has been kept."""
        return [np.frombuffer(marks.encode(), "S1") == b"1" for marks in self.kept]

    @property
    def count(self) -> int:
        """The number of points that have been kept since this run, with those that it had kept itself."""
        return prod(marks.count("1") for marks in self.kept)

    def study_from(self, study: Study) -> Study:
        """Return a study with this run's sweep in place of its own."""
        grids = {name: from_plain(Grid, grid) for name, grid in self.sweep.items()}
        if study.ensemble is None or self.realisations is None:
            return with_sweep(study, grids)
        ensemble = replace(study.ensemble, size=self.realisations)
        return with_sweep(replace(study, ensemble=ensemble), grids | ensemble.grids)


Lineage = list[EarlierRun]
Lineages = dict[str, Lineage]  # by stage. A stage that has reused nothing may be left out


def carried_over(lineage: Lineage, positions: list[Array]) -> Lineage:
    """Return a lineage for a new sweep, whose values lie at `positions` in the sweep that it was for.

    Runs that no longer give any point are left out.
    """
    carried: Lineage = []
    for run in lineage:
        flags = (was_kept[where] & (where != ABSENT) for was_kept, where in zip(run.is_kept, positions))
        moved = replace(run, kept=["".join(np.where(is_kept, "1", "0").tolist()) for is_kept in flags])
        if moved.count > kept_count(carried):
            carried.append(moved)
    return carried


def kept_count(lineage: Lineage) -> int:
    """Return the number of points that come from all the runs of a lineage together."""
    return lineage[-1].count if lineage else 0


def shared_length(*lineages: Lineage) -> int:
    """Return for how many runs, from the oldest on, lineages have the same points from the same sweeps."""
    length = 0
    for first, *others in zip(*lineages):
        origin = (first.sweep, first.realisations, first.kept)
        if any((run.sweep, run.realisations, run.kept) != origin for run in others):
            break
        length += 1
    return length


def origins(lineage: Lineage) -> list[dict[str, Any]]:
    """Return how many points each run of a lineage has solved, with the fingerprint of its result."""
    return [
        {"points": run.count - kept_count(lineage[:number]), **run.source}
        for number, run in enumerate(lineage)
    ]


def lineages_in(attributes: Mapping[str, Any]) -> Lineages:
    """Return the lineages that `lineage_attributes` has stored among a dataset's attributes."""
    stored = json.loads(attributes.get("reused", "{}"))
    return {stage: [EarlierRun(**run) for run in runs] for stage, runs in stored.items()}


def lineage_attributes(lineages: Lineages) -> dict[str, str]:
    """Return the attribute that holds lineages. A dataset that rests on no earlier run has none."""
    plain = {stage: list(map(asdict, runs)) for stage, runs in lineages.items() if runs}
    return {"reused": json.dumps(plain)} if plain else {}
