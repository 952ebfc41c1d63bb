"""Carries out one request."""

import json
import sys
from importlib import import_module
from pathlib import Path

from mbo.errors import UserError, explained
from mbo.jobs.locations import folder_of
from mbo.jobs.stage_job import StageJob
from mbo.jobs.staleness import require_fingerprints, require_planned_code, write_receipt
from mbo.reports.product import Product
from mbo.study.display import Display
from mbo.study.plot import Plot


def work(request: str, output: str) -> int:
    """The exit status."""
    try:
        _work(Path(request), Path(output))
    except (UserError, OSError) as problem:
        print(explained(problem), file=sys.stderr)
    except MemoryError:
        print("The job ran out of memory. Use a smaller --chunk-size, or fewer --cores.", file=sys.stderr)
    else:
        return 0
    return 1


def _work(path: Path, output: Path) -> None:
    request, folder = json.loads(path.read_text()), folder_of(path)
    if "attributes" in request:
        job = StageJob(path, request["attributes"])
        return job.store_chunk(output) if output.suffix == ".npz" else job.store_stage()
    require_fingerprints(folder, request["datasets"])
    outputs = [folder.parent / file for file in request["outputs"]]
    datasets = {stage: folder / f"{stage}.nc" for stage in request["datasets"]}
    plot = Plot(**request["plot"]) if "plot" in request else None
    writer = import_module(request["module"])
    require_planned_code([request["module"]], request["code_hash"])
    writer.write(Product(datasets, outputs, request["code_hash"], Display.restore(request["display"]), plot))
    # If this fails, the outputs get no receipt, and Snakemake deletes them.
    require_planned_code([request["module"]], request["code_hash"])
    return write_receipt(path, request["fingerprint"], outputs)
