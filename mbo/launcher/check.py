"""`mbo check`: what a run would compute, and how large it would be."""

from math import prod
from pathlib import Path

from mbo.jobs.folders import check_names
from mbo.jobs.planning import Admitted, chunk_count
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import layout_of, stage_named
from mbo.pipeline.tiling import Tiling
from mbo.reports.junction_lines import structure_lines
from mbo.reports.words import aligned, described
from mbo.study.block import Block
from mbo.study.limits import size_in_words
from mbo.study.study import Study

JOB_BYTES = 2.5e8  # Python, its libraries, and the slabs that the solvers work in
_MOST_WORK = 1e9  # points × modes³ that are worth testing for stability before a run


def check(path: Path, chunk_size: int | None, overrides: dict[str, str]) -> str:
    entry = Admitted(path, *admit(path, overrides=overrides))
    check_names([path])
    rows = [["stage", "size", "time", "memory a job", "chunks"]]
    for stage in entry.stages:
        costs = Tiling(stage_named(stage, entry.study), layout_of(stage, entry.study))
        chunk, seconds = costs.chunk(chunk_size), costs.of_chunk(costs.shape).seconds
        time = "< 1 s" if seconds < 1 else f"{seconds:.0f} s" if seconds < 200 else f"{seconds / 60:,.0f} min"
        sizes = costs.layout.size(entry.study.shape), JOB_BYTES + costs.of_chunk(chunk).memory
        rows.append(
            [
                stage,
                size_in_words(sizes[0]),
                time,
                size_in_words(float(f"{sizes[1]:.2g}")),
                str(chunk_count(costs, chunk)),
            ]
        )
    return "\n".join(
        [
            f"{path} is valid: {described(entry.study)}.",
            *structure_lines(entry.study, with_frequencies=True),
            *_unstable(entry.study),
            "A run would compute, by estimate:",
            aligned(rows),
        ]
    )


def _unstable(study: Study) -> list[str]:
    models = study.combinations(study.model_names, study.shape)
    if models == 1 or models * max(study.modes, 15) ** 3 > _MOST_WORK:
        return []
    blocks = (Block(study, region) for region in study.distinct_regions(study.model_names))
    count = (
        sum(
            int((~block.model.stable).sum()) * prod(block.shape) // block.model.stable.size
            for block in blocks
        )
        * prod(study.shape)
        // models
    )
    return [f"{count:,} of the points are unstable, and will be NaN."] if count else []
