"""The script that every rule runs, as `python -S job.py THREADS REQUEST OUTPUT…`.

The request is a JSON file that says what to compute. Importing the libraries takes longer than a short job,
so such a job is handed to the run's warm process (see warm.py), which has imported them already. That is why
this script imports next to nothing until it must do the work itself. With the option -S, Python does not
even look for the installed packages until then.
"""

import _socket  # the core of the module socket, whose own imports would double the time of a handover
import os
import resource
import site
import sys

WARM_ADDRESS = "MBO_WARM"  # the environment variable with the folder of the warm process's sockets
DECLINED = 255  # the warm process's answer for a job that must run in a process of its own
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


def peak_megabytes() -> int:
    """Return the most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, and else kilobytes
    return round(peak / (1e6 if sys.platform == "darwin" else 1e3))


def points_of_chunk(request: str, output: str) -> str | None:
    """Return the words for the sweep points of the job with this request and output, if it is a chunk."""
    points, _ = _arrangement(request)
    return points.get(os.path.splitext(os.path.basename(output))[0])


def is_short(request: str) -> bool:
    """Say whether the plan expects the jobs of this request to be short enough for the warm process."""
    _, short = _arrangement(request)
    return short


def _arrangement(request: str) -> tuple[dict[str, str], bool]:
    import json

    with open(f"{os.path.splitext(request)[0]}.how", "rb") as file:
        arrangement = json.load(file)
    return arrangement.get("points", {}), arrangement["short"]


def carry_out(request: str, output: str) -> int:
    """Do a job in this process, and return its exit status."""
    if points := points_of_chunk(request, output):  # said first, since a job that is killed can say nothing
        print(LOG_HEADING.format(points), file=sys.stderr, flush=True)
    from mbo.jobs.work import work

    return work(request, output)


def _hand_over(request: str, output: str) -> int:
    """Offer the job to the warm process, and return its exit status or `DECLINED`."""
    kind = "figures" if output.endswith(".png") else "stages"
    message = b"\0".join(map(os.fsencode, (os.getcwd(), request, output)))
    log = sys.stderr.fileno().to_bytes(4, sys.byteorder)  # as a C int. The worker then writes to our log
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(os.path.join(os.environ[WARM_ADDRESS], kind))
        connection.sendmsg([message], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, log)])
        status = connection.recv(1)
    except OSError:
        return DECLINED
    finally:
        connection.close()
    if not status:
        print("The job was killed, perhaps for its memory.", file=sys.stderr)
    return status[0] if status else 1


def main(threads: str, request: str, output: str, *_: str) -> int:
    """Carry out a request, here or in the warm process, and return the exit status."""
    if threads == "1" and os.environ.get(WARM_ADDRESS):
        status = _hand_over(request, output)
        if status != DECLINED:
            return status
    limit_threads(threads)
    site.main()
    # A conda environment that Snakemake has made holds the libraries, but not mbo itself.
    sys.path.append(os.path.dirname(os.path.dirname(os.path.dirname(__file__))))
    from mbo.jobs.imported_code import record_imports

    record_imports()
    return carry_out(request, output)


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)  # as shells report Ctrl-C
