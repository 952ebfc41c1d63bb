"""Carries out one request of the plan: a stage, a chunk of one, or a product such as a figure.

A chunk is an .npz file with the stage's arrays on a block of sweep points. A variable's *core* is its shape
after the swept axes. Cores can differ between chunks, as with the number of poles, so the merged dataset
takes the largest and pads the others.
"""

import json
import os
import resource
import socket
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from mbo.datasets.reading import Result
from mbo.errors import UserError, message_for
from mbo.files import atomic, write_text
from mbo.jobs.locations import arrangement_of, chunk_of, folder_of
from mbo.jobs.staleness import require_fingerprints, require_planned_code, write_receipt
from mbo.pipeline.catalogue import layout_of, open_result, stage_named
from mbo.pipeline.engine import compute, notes_of, warnings_of
from mbo.pipeline.tiling import Tiling
from mbo.reports.product import Product
from mbo.results.provenance import stage_modules, versions
from mbo.results.storage import store
from mbo.study.display import Display
from mbo.study.form import from_plain
from mbo.study.plot import Plot
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, blocks_of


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
    elif output.suffix == ".npz":
        StageJob(path, request["attributes"]).store_chunk(output)
    else:
        StageJob(path, request["attributes"]).store_stage()


def _write_product(path: Path, request: dict[str, Any]) -> None:
    """Have the module that the request names write a summary, a table, a verdict or a figure."""
    folder = folder_of(path)
    require_fingerprints(folder, request["datasets"])
    outputs = [folder.parent / file for file in request["outputs"]]
    datasets = {stage: folder / f"{stage}.nc" for stage in request["datasets"]}
    plot = Plot(**request["plot"]) if "plot" in request else None
    writer = import_module(request["module"])
    require_planned_code([request["module"]], request["code_hash"])
    display = from_plain(Display, request["display"])
    writer.write(Product(datasets, outputs, request["code_hash"], display, plot))
    # If this fails, the outputs get no receipt, and Snakemake deletes them.
    require_planned_code([request["module"]], request["code_hash"])
    write_receipt(path, request["fingerprint"], outputs)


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
        self.regions = list(blocks_of(Tiling(self.stage, self.layout).shape, tuple(arrangement["shape"])))
        names = (chunk_of(self.folder.name, self.layout.stage, name) for name in arrangement["chunks"])
        self.chunk_paths = [self.folder.parent / name for name in names]
        require_fingerprints(self.folder, json.loads(attributes["input_hashes"]))
        self.upstream: dict[str, Result] = {
            stage: open_result(self.folder / f"{stage}.nc") for stage in self.stage.reads
        }

    def store_chunk(self, path: Path) -> None:
        """Compute the chunk that the file `path` is named after, and store it there."""
        region = self.regions[[chunk.stem for chunk in self.chunk_paths].index(path.stem)]
        arrays = compute(self.stage, self.layout, region, self.upstream)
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
        if notes:
            blocks: Any = self._chunks()
            cores = {
                name: tuple(map(max, zip(*(note["cores"][name] for note in notes))))
                for name in self.layout.variables
            }
        else:
            arrays = compute(self.stage, self.layout, self.regions[0], self.upstream)
            blocks, cores = [(self.regions[0], arrays)], self._cores(arrays)
        # A job can outlive a killed run, and must then not overwrite the work of the next one.
        if json.loads(self.request.read_text())["attributes"] != self.attributes:
            raise UserError("The study changed while this job ran. Run again.")
        store(
            self.folder / f"{self.layout.stage}.nc",
            self.layout,
            self.attributes | versions(),
            blocks,
            cores,
            lambda result: warnings_of(self.stage, result, self.upstream),
            self._notes_then_check_code,
        )
        record = self._record() | {
            "fingerprint": self.attributes["fingerprint"],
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

    def _chunks(self) -> Iterator[tuple[Region, Any]]:
        for region, path in zip(self.regions, self.chunk_paths):
            with np.load(path) as chunk:
                yield region, chunk

    def _cores(self, arrays: dict[str, Any]) -> dict[str, tuple[int, ...]]:
        return {name: values.shape[len(self.layout.study.shape) :] for name, values in arrays.items()}

    def _record(self) -> dict[str, Any]:
        """Return the times, host and memory of this job. They stay out of the dataset, whose bytes repeat."""
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, and else kilobytes
        return {
            "started": datetime.fromtimestamp(self.started, UTC).isoformat(timespec="milliseconds"),
            "seconds": round(time.time() - self.started, 3),
            "host": socket.gethostname(),
            "slurm_job": os.environ.get("SLURM_JOB_ID"),
            "threads": int(os.environ["OMP_NUM_THREADS"]),
            "peak_memory_mb": round(peak / (1e6 if sys.platform == "darwin" else 1e3)),
        }
