"""What every rule runs: `python job.py THREADS REQUEST OUTPUT…`.

A small job is handed to the run's warm process, so this script imports next to nothing until it must.
"""

import json
import os
import socket
import sys

WARM_ADDRESS = "MBO_WARM"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads(threads: str) -> None:
    """Before NumPy is imported. A finished file is never written again, so HDF5 needs no locks."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, threads))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def _handed_over(request: str, output: str) -> int | None:
    """The exit status, or None if the job must run here."""
    with (
        open(f"{os.path.splitext(request)[0]}.how", "rb") as arrangement,
        socket.socket(socket.AF_UNIX) as line,
    ):
        if not json.load(arrangement)["small"] or not os.environ.get(WARM_ADDRESS):
            return None
        try:
            line.connect(os.environ[WARM_ADDRESS])
            socket.send_fds(
                line, [json.dumps([os.getcwd(), request, output]).encode()], [sys.stderr.fileno()]
            )
            status = line.recv(1)
        except OSError:
            return None
    if not status:
        print("The job was killed, perhaps for its memory.", file=sys.stderr)
    return status[0] if status else 1


def main(threads: str, request: str, output: str, *_: str) -> int:
    if threads == "1" and (status := _handed_over(request, output)) is not None:
        return status
    limit_threads(threads)
    sys.path.append(os.path.dirname(os.path.dirname(os.path.dirname(__file__))))  # for a conda environment
    from mbo.jobs.imported_code import record_imports

    record_imports()
    from mbo.jobs.work import work

    return work(request, output)


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
