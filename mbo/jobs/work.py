"""Carries out one request of the plan: a stage, a chunk of one, or a product such as a figure.

A chunk is an .npz file with the stage's arrays on a block of sweep points. A variable's *core* is its shape
after the swept axes. Cores can differ between chunks, as with the number of poles, so the merged dataset
takes the largest and pads the others. If a stage's work has parts, several chunks may share one block.
"""

import json
import os
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mbo.datasets.declaration import APPROXIMATION
from mbo.datasets.reading import Result, merged_warnings
from mbo.errors import UserError, message_for
from mbo.files import atomic, write_text
from mbo.jobs.job import peak_megabytes
from mbo.jobs.locations import arrangement_of, chunk_of, folder_of
from mbo.jobs.staleness import content_hash, require_fingerprints, require_planned_code, write_receipt
from mbo.pipeline.catalogue import layout_of, open_result, stage_named
from mbo.pipeline.engine import compute, notes_of, warnings_of
from mbo.pipeline.growth import Arrays, Growth, earlier_cores, joined
from mbo.pipeline.tiling import Tiling, spans_of_parts
from mbo.reports.product import Product
from mbo.results.lineage import Lineages, kept_count, lineage_attributes, lineages_in, origins
from mbo.results.matching import earlier_positions
from mbo.results.provenance import stage_modules, versions
from mbo.results.storage import store
from mbo.study.display import Display
from mbo.study.form import from_plain
from mbo.study.plot import Plot
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, blocks_of, shape_of


def work(request: str, output: str) -> int:
    """Do the job that the file `request` describes, and return its exit status.

    `output` is the job's first output. It tells the chunks of a stage apart, since they share a request.
    """
    try:
        _carry_out(Path(request), Path(output))
    except (UserError, OSError) as problem:
        print(message_for(problem), file=sys.stderr)
    except MemoryError:
        print("The job ran out of memory. Use a smaller --chunk-size, or fewer --cores.", file=sys.stderr)
    else:
        return 0
    return 1


def _carry_out(path: Path, output: Path) -> None:
    request = json.loads(path.read_text())
    if "attributes" not in request:  # only a dataset has them
        _write_product(path, request)
        return
    with closing(StageJob(path, request["attributes"])) as job:
        if output.suffix == ".npz":
            job.store_chunk(output)
        else:
            job.store_stage()


def _write_product(path: Path, request: dict[str, Any]) -> None:
    """Have the module that the request names write a summary, a table, a verdict or a figure."""
    folder = folder_of(path)
    require_fingerprints(folder, request["datasets"])
    outputs = [folder.parent / file for file in request["outputs"]]
    datasets = {stage: folder / f"{stage}.nc" for stage in request["datasets"]}
    plot = from_plain(Plot, request["plot"]) if "plot" in request else None
    writer = import_module(request["module"])
    require_planned_code([request["module"]], request["code_hash"])
    display = from_plain(Display, request["display"])
    writer.write(Product(datasets, outputs, request["code_hash"], display, plot))
    # If this fails, the outputs get no receipt, and Snakemake deletes them.
    require_planned_code([request["module"]], request["code_hash"])
    write_receipt(path, request["fingerprint"], outputs)


def _load(chunks: list[Path], swept_axes: int) -> Arrays:
    """Return the variables of one block, from the chunks that hold its parts."""
    pieces = []
    for chunk in chunks:
        with np.load(chunk) as arrays:
            pieces.append({name: values for name, values in arrays.items() if name != "notes"})
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces], swept_axes) for name in pieces[0]}


class StageJob:
    """A stage of one study, ready to be computed from the datasets in that study's folder.

    Parameters
    ----------
    request : Path
        The file of the stage's request.
    attributes : dict
        The attributes that the plan gives to the dataset, among them the study and the fingerprint.
    """

    def __init__(self, request: Path, attributes: dict[str, Any]) -> None:
        self.started = time.time()
        self.request = request
        self.folder = folder_of(request)
        arrangement = json.loads(arrangement_of(request).read_text())
        display = from_plain(Display, arrangement["display"])
        study = replace(Study.from_json(attributes["study"]), display=display)
        self.attributes, self.stage = attributes, stage_named(attributes["stage"], study)
        self.layout = layout_of(attributes["stage"], study)
        self._require_planned_code()
        self.arrangement = arrangement
        self.lineage = lineages_in(arrangement).get(self.layout.stage, [])
        self.growth = Growth(self.stage, self.layout, self.lineage[-1].is_kept) if self.lineage else None
        if self.growth:  # its regions hold only the new points
            self.regions = [tuple(slice(*span) for span in region) for region in arrangement["regions"]]
        else:
            self.regions = list(blocks_of(Tiling(self.stage, self.layout).shape, tuple(arrangement["shape"])))
        self.parts = self.stage.parts(self.layout.study)
        self.spans = spans_of_parts(self.parts, arrangement["parts"])
        names = (chunk_of(self.folder.name, self.layout.stage, name) for name in arrangement["chunks"])
        self.chunk_paths = [self.folder.parent / name for name in names]
        require_fingerprints(self.folder, json.loads(attributes["input_hashes"]))
        sources = {stage: open_result(self.folder / f"{stage}.nc") for stage in self.stage.reads}
        self.upstream: dict[str, Result] = dict(sources)
        self.open_results = list(sources.values())
        self.lineages: Lineages = {}
        for source in sources.values():
            self.lineages |= lineages_in(source.attributes)
        self.lineages[self.layout.stage] = self.lineage

    def close(self) -> None:
        """Close the datasets that the job has opened."""
        for result in self.open_results:
            result.close()

    def store_chunk(self, path: Path) -> None:
        """Compute the chunk that the file `path` is named after, and store it there."""
        block, span = divmod([chunk.stem for chunk in self.chunk_paths].index(path.stem), len(self.spans))
        arrays = self._compute(self.regions[block], self.spans[span])
        self._require_planned_code()
        notes = json.dumps({"cores": self._cores(arrays), "record": self._record()})
        with atomic(path) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, notes=notes, **arrays)

    def store_stage(self) -> None:
        """Store the dataset, from its chunks if it has any, and beside it the record of how its jobs ran."""
        notes = []
        for path in self.chunk_paths:
            with np.load(path) as chunk:
                notes.append(json.loads(chunk["notes"].item()))
        solved: list[tuple[Region, Callable[[], Arrays]]]
        if notes:
            count = len(self.spans)
            solved = [
                (region, partial(_load, self.chunk_paths[block * count : (block + 1) * count], len(region)))
                for block, region in enumerate(self.regions)
            ]
            all_cores = [note["cores"] for note in notes]
        else:
            solved = [(region, self._compute(region).copy) for region in self.regions]
            all_cores = [self._cores(load()) for _, load in solved]
        blocks: Iterator[tuple[Region, Arrays]] = ((region, load()) for region, load in solved)
        if self.growth:
            earlier = self._earlier_result()
            positions = earlier_positions(self.layout.study, earlier.study)
            assert positions is not None
            blocks = joined(self.growth, earlier, positions, solved)
            all_cores.append(earlier_cores(self.layout, earlier))
        cores = {
            name: tuple(map(max, zip(*(each[name] for each in all_cores)))) for name in self.layout.variables
        }
        # A job can outlive a killed run, and must then not overwrite the work of the next one.
        if json.loads(self.request.read_text())["attributes"] != self.attributes:
            raise UserError("The study changed while this job ran. Run again.")
        dataset = self.folder / f"{self.layout.stage}.nc"
        store(
            dataset,
            self.layout,
            self.attributes | versions() | lineage_attributes(self.lineages),
            blocks,
            cores,
            self._warnings,
            self._notes_then_check_code,
        )
        record = self._record() | {
            "fingerprint": self.attributes["fingerprint"],
            "sha256": content_hash(dataset),
            "points_solved": sum(prod(shape_of(region)) for region in self.regions),
            "points_reused": kept_count(self.lineage),
            "reused": origins(self.lineage),
            "fit_warnings": self._fit_warnings(),
            "chunks": [note["record"] for note in notes],
        }
        write_text(self.folder / "records" / f"{self.layout.stage}.json", json.dumps(record, indent=1))

    def _notes_then_check_code(self, result: Result) -> list[str]:
        """Return the result's notes. They are the last of the stage's code to run before the file is kept."""
        notes = notes_of(self.stage, result, self.upstream)
        self._require_planned_code()
        return notes

    def _require_planned_code(self) -> None:
        require_planned_code(stage_modules(*self.layout.modules), self.attributes["code_hash"])

    def _compute(self, region: Region, parts: range | None = None) -> Arrays:
        if self.growth:
            return self.growth.compute(region, self.upstream, parts)
        return compute(self.stage, self.layout, region, self.upstream, parts=parts)

    def _earlier_result(self) -> Result:
        path = self.folder.parent / self.arrangement["earlier"]
        if not path.is_file() or content_hash(path) != self.arrangement["earlier_hash"]:
            raise UserError(f"{path} has changed since this run was planned. Run again.")
        self.open_results.append(earlier := open_result(path))
        return earlier

    def _fit_warnings(self) -> dict[str, str]:
        """Return the warning of any fit that this stage reads, which must stay with the points on it."""
        fits = (result for stage, result in self.upstream.items() if stage_named(stage).fitted_to_sweep)
        return {cause: text for cause, text in merged_warnings(fits).items() if cause == APPROXIMATION}

    def _warnings(self, result: Result) -> dict[str, str]:
        """Return the result's warnings, with any of an earlier fit that the present fit does not repeat."""
        warnings = warnings_of(self.stage, result, self.upstream)
        earlier = {cause: text for run in self.lineage for cause, text in run.fit_warnings.items()}
        for cause in earlier.keys() - self._fit_warnings().keys():
            text = f"Some points are kept from an earlier sweep, which had this warning. {earlier[cause]}"
            warnings[cause] = f"{warnings[cause]} {text}" if cause in warnings else text
        return warnings

    def _cores(self, arrays: dict[str, Any]) -> dict[str, tuple[int, ...]]:
        """Return the core of each variable, as it is once all the parts of its block are joined."""
        cores = {name: values.shape[len(self.layout.study.shape) :] for name, values in arrays.items()}
        if self.parts == 1:
            return cores
        return {name: (self.parts, *core[1:]) for name, core in cores.items()}

    def _record(self) -> dict[str, Any]:
        """Return the times, host and memory of this job. They stay out of the dataset, whose bytes repeat."""
        return {
            "started": datetime.fromtimestamp(self.started, UTC).isoformat(timespec="milliseconds"),
            "seconds": round(time.time() - self.started, 3),
            "host": socket.gethostname(),
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "threads": int(os.environ["OMP_NUM_THREADS"]),
            "peak_memory_mb": peak_megabytes(),
        }
