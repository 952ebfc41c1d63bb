"""What a rule runs: `python -m mbo.jobs.job TASK THREADS REQUEST [OUTPUT]`."""

import json
import os
import sys
from importlib import import_module
from pathlib import Path

from mbo.errors import UserError

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(task: str, threads: str, request_path: str, output: str = "") -> None:
    # Before NumPy is imported. A finished file is never written again, so HDF5 needs no locks.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, threads))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    request = Path(request_path)
    folder = request.parents[3] / request.parent.name
    if task in ("stage", "chunk"):
        from mbo.jobs.stage_job import StageJob

        job = StageJob(request, folder)
        job.store_stage() if task == "stage" else job.store_chunk(Path(output))
    elif task == "figures":
        from mbo.figures.saving import draw

        draw(json.loads(request.read_text()), folder)
    else:
        from mbo.stages.catalogue import open_result

        results = {
            stage: open_result(folder / f"{stage}.nc") for stage in json.loads(request.read_text())["stages"]
        }
        import_module(f"mbo.reports.{task}").write(results, Path(output))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        sys.exit("The job ran out of memory. Use a smaller --chunk-size, or fewer --cores.")
    except (UserError, OSError) as problem:
        sys.exit(str(problem))
