"""`mbo check`, which validates a study and estimates what a run of it would cost."""

from math import prod
from pathlib import Path

from mbo.datasets.unstable_points import follows_growth
from mbo.jobs.folders import check_names
from mbo.jobs.planning import chunk_count
from mbo.jobs.reuse import NewPoints, Standing, standings
from mbo.pipeline.admission import admit
from mbo.pipeline.catalogue import identities, layout_of, stage_named
from mbo.pipeline.tiling import Tiling
from mbo.reports.crystal_lines import crystal_lines
from mbo.reports.junction_lines import structure_lines
from mbo.reports.words import aligned, described
from mbo.results.lineage import kept_count
from mbo.study.block import Block
from mbo.study.limits import size_in_words
from mbo.study.study import Study

JOB_BYTES = 2.5e8  # Python, its libraries, and the slabs that the solvers work in
_MOST_WORK = 1e9  # points × modes³ that are worth testing for stability before a run
_OVERHEAD_MODES = 15  # a smaller model takes as long to test as one of this size
_LONGEST_IN_SECONDS = 200  # a longer time is easier to read in minutes
_SLAB_ADVICE = (
    "The stage landauer also solves the slab's whole cell at k = 0. In a wide cell that\n"
    "  can take many times this estimate. For the values per area alone, set\n"
    "  stages: [heat_per_area]."
)


def check(path: Path, chunk_size: int | None, overrides: dict[str, str], out: Path = Path("results")) -> str:
    """Return the text that `mbo check` prints for a study file, or raise a UserError if it is not valid.

    `chunk_size` is the most sweep points in one job, and `overrides` has new values of its parameters.
    If the folder `out` has results of the study, the estimate is for the points that are left to do.
    """
    study, stages = admit(path, overrides=overrides)
    check_names([path])
    progress = {}
    if (out / path.stem).is_dir():
        fingerprints = {stage: each["fingerprint"] for stage, each in identities(study, stages).items()}
        progress = standings(study, fingerprints, out, path.stem)
    rows = [["stage", "size", "time", "memory a job", "chunks", *(["points left"] if progress else [])]]
    for stage in stages:
        tiling = Tiling(stage_named(stage, study), layout_of(stage, study))
        chunk, standing = tiling.chunk(chunk_size), progress.get(stage, Standing(is_current=False))
        left, chunks = prod(tiling.shape), chunk_count(tiling, chunk, tiling.parts_of_chunk(chunk_size))
        seconds = tiling.of_chunk(tiling.shape).seconds
        if standing.is_current:
            left, chunks, seconds = 0, 0, 0
        elif standing.reuse:
            new = NewPoints.of(study, stage, standing.reuse, chunk_size)
            left -= kept_count(standing.reuse.lineage)
            chunks = 1 if new.is_one_job else new.chunks
            seconds = sum(one.seconds for one in new.costs) * tiling.parts / new.parts
        size = size_in_words(tiling.layout.size(study.shape))
        job_bytes = JOB_BYTES + tiling.of_chunk(chunk).memory
        memory = size_in_words(float(f"{job_bytes:.2g}"))
        row = [stage, size, _time_in_words(seconds), memory, str(chunks)]
        rows.append([*row, f"{left:,} of {prod(tiling.shape):,}"] if progress else row)
    lines = [f"{path} is valid: {described(study)}.", *structure_lines(study, with_frequencies=True)]
    lines += crystal_lines(study, with_doubts=True)
    is_a_slab = study.is_an_interface and study.has_a_model
    advice = [_SLAB_ADVICE] * (is_a_slab and "landauer" in stages)
    return "\n".join([*lines, *_unstable(study), "A run would compute, by estimate:", aligned(rows), *advice])


def _time_in_words(seconds: float) -> str:
    if seconds < 1:
        return "< 1 s"
    return f"{seconds:.0f} s" if seconds < _LONGEST_IN_SECONDS else f"{seconds / 60:,.0f} min"


def _unstable(study: Study) -> list[str]:
    """Return a line that counts a sweep's unstable points, if there are any and it is quick to tell."""
    if not study.has_a_model:
        return []
    if not study.is_mechanical or study.protocol:  # Its stability needs the baths' decomposition.
        return []
    models = study.combinations(study.model_names, study.shape)
    if models == 1 or models * max(study.modes, _OVERHEAD_MODES) ** 3 > _MOST_WORK:
        return []
    blocks = (Block(study, region) for region in study.distinct_regions(study.model_names))
    unstable_models = sum(
        int((~block.model.stable).sum()) * prod(block.shape) // block.model.stable.size for block in blocks
    )
    count = unstable_models * prod(study.shape) // models  # each model recurs at, say, every temperature
    outcome = "will have only a transient" if follows_growth(study) else "will be NaN"
    return [f"{count:,} of the points are unstable, and {outcome}."] if count else []
