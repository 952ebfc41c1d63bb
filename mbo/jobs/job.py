"""The script that every rule runs, as `python job.py THREADS REQUEST OUTPUT…`.

The request is a JSON file that says what to compute. Importing the libraries takes longer than a small job,
so such a job is handed to the run's warm process (see warm.py), which has imported them already. That is why
this script imports next to nothing until it must do the work itself.
"""

import json
import os
import socket
import sys
from typing import Any

WARM_ADDRESS = "MBO_WARM"  # the environment variable with the path of the warm process's socket
LOG_HEADING = "This chunk has {}."  # the first line of a chunk's log, which names its points
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads(threads: str) -> None:
    """Set the number of threads for linear algebra. This works only before NumPy is imported."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, threads))
    # Some clusters' file systems have no locks. HDF5 needs none, as a finished file is never written again.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def points_of_chunk(request: str, output: str) -> str | None:
    """Return the words for the sweep points of the job with this request and output, if it is a chunk."""
    chunk = os.path.splitext(os.path.basename(output))[0]
    points: dict[str, str] = _arrangement(request).get("points", {})
    return points.get(chunk)


def _arrangement(request: str) -> Any:
    with open(f"{os.path.splitext(request)[0]}.how", "rb") as file:
        return json.load(file)


def _hand_over(request: str, output: str) -> int | None:
    """Have the warm process do the job. Return its exit status, or None if the job must run here."""
    if not _arrangement(request)["small"] or not os.environ.get(WARM_ADDRESS):
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[WARM_ADDRESS])
            message = json.dumps([os.getcwd(), request, output]).encode()
            socket.send_fds(connection, [message], [sys.stderr.fileno()])  # so that it writes to our log
            status = connection.recv(1)
        except OSError:
            return None
    if not status:
        print("The job was killed, perhaps for its memory.", file=sys.stderr)
    return status[0] if status else 1


def main(threads: str, request: str, output: str, *_: str) -> int:
    """Carry out a request, here or in the warm process, and return the exit status."""
    if points := points_of_chunk(request, output):  # said first, since a job that is killed can say nothing
        print(LOG_HEADING.format(points), file=sys.stderr, flush=True)
    status = _hand_over(request, output) if threads == "1" else None
    if status is not None:
        return status
    limit_threads(threads)
    # A conda environment that Snakemake has made holds the libraries, but not mbo itself.
    sys.path.append(os.path.dirname(os.path.dirname(os.path.dirname(__file__))))
    from mbo.jobs.imported_code import record_imports

    record_imports()
    from mbo.jobs.work import work

    return work(request, output)


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)  # as shells report Ctrl-C
