"""Carries out one request of the plan: a stage, a chunk of one, or a product such as a figure."""

import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from mbo.errors import UserError, explained
from mbo.jobs.locations import folder_of
from mbo.jobs.stage_job import StageJob
from mbo.jobs.staleness import require_fingerprints, require_planned_code, write_receipt
from mbo.reports.product import Product
from mbo.study.display import Display
from mbo.study.form import from_plain
from mbo.study.plot import Plot


def work(request: str, output: str) -> int:
    """Do the job that the file `request` describes, and return its exit status.

    `output` is the job's first output. It tells the chunks of a stage apart, since they share a request.
    """
    try:
        _carry_out(Path(request), Path(output))
    except (UserError, OSError) as problem:
        print(explained(problem), file=sys.stderr)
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
    writer.write(
        Product(datasets, outputs, request["code_hash"], from_plain(Display, request["display"]), plot)
    )
    # If this fails, the outputs get no receipt, and Snakemake deletes them.
    require_planned_code([request["module"]], request["code_hash"])
    write_receipt(path, request["fingerprint"], outputs)
