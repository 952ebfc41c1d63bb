"""The warm process, which imports the libraries once and forks the workers that do a local run's short jobs.

A job (see job.py) connects to its socket, sends its request and its standard error, and gets one byte back,
which is the exit status. A long job is declined and runs by itself, where Snakemake can measure its memory.
The socket lies in a folder that only the user can enter. The warm process passes each connection to a free
worker, or forks a new one, so Snakemake alone decides how many work at once. It ends when its standard input
closes, which happens as soon as the process that started it ends.

Snakemake could run such jobs in threads of its own process. But HDF5 and Matplotlib are not thread-safe, so
the jobs would have to share one core, and one that was killed for its memory would end the whole run.
"""

import gc
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import NoReturn

from mbo.jobs.imported_code import record_imports
from mbo.jobs.job import DECLINED, WARM_ADDRESS, carry_out, is_short, limit_threads, peak_megabytes

# The first modules are imported before any job is served, and the others whenever no job is waiting.
_FOR_STAGES = ("mbo.jobs.work", "scipy.linalg", "scipy.special")
_FOR_PRODUCTS = (
    "mbo.reports.summary",
    "mbo.reports.table",
    "pandas",
    "xarray",
    "matplotlib.figure",
    "mbo.figures.drawers",
    "mbo.figures.paper",
    "mbo.figures.chosen",
)
_LONGEST_MESSAGE = 65_536  # bytes, which is ample for three paths
# A worker whose peak memory has grown by more than this is replaced. That returns the memory to the system,
# and bounds how far the record of a later job can overstate what that job needed.
_MOST_GROWTH_MB = 150
# Drawing makes many objects and little garbage, so Python's frequent collections only cost time.
_OBJECTS_BEFORE_COLLECTING = 200_000
_STDIN, _STDOUT, _STDERR = range(3)


@cache
def start() -> "subprocess.Popen[bytes] | None":
    """Start the warm process as a new Python, unless the environment variable MBO_WARM is empty.

    Jobs can connect at once, and wait while it imports. The cache keeps the process object alive, and with
    it the pipe to its standard input.
    """
    if (listener := _listen()) is None:
        return None
    with listener:
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, pass_fds=[listener.fileno()]
        )


def prepare_to_fork() -> None:
    """Set this process up as a job would be. Call this before NumPy or any code that computes is imported."""
    limit_threads("1")
    record_imports()


def fork(lock: int | None) -> None:
    """Start the warm process as a copy of this one, which spares it all that has been imported so far.

    This process must have called `prepare_to_fork`, and have no other threads. `lock` is the file descriptor
    of the run's lock, which the copy must not go on holding.
    """
    if (listener := _listen()) is None:
        return
    with listener:
        reading, writing = os.pipe()  # the end for writing stays open until this process ends
        sys.stdout.flush()
        if os.fork() == 0:
            quiet = os.open(os.devnull, os.O_WRONLY)
            for source, target in ((reading, _STDIN), (quiet, _STDOUT), (quiet, _STDERR)):
                os.dup2(source, target)
            for descriptor in filter(None, (writing, lock)):
                os.close(descriptor)
            _serve_then_exit(listener)
        os.close(reading)


def _listen() -> socket.socket | None:
    """Open the socket and tell the jobs its address. If there is none, they start by themselves."""
    if os.environ.get(WARM_ADDRESS) == "":
        return None
    address = os.path.join(tempfile.mkdtemp(prefix="mbo-"), "jobs")
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(address)
    except OSError:  # such as a path too long for a socket
        listener.close()
        os.rmdir(os.path.dirname(address))
        return None
    listener.listen(socket.SOMAXCONN)
    os.environ[WARM_ADDRESS] = address
    return listener


def _serve_then_exit(listener: socket.socket) -> NoReturn:
    try:
        _serve(listener)
    finally:
        shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
        os._exit(0)


def _preparations() -> list[Callable[[], object]]:
    """Import what every job needs, and return the steps that prepare for only some of the jobs."""
    for module in _FOR_STAGES:
        import_module(module)
    import_module("mbo.results.provenance").versions()
    catalogue = import_module("mbo.pipeline.catalogue")
    return [
        *(partial(catalogue.stage_named, name) for name in catalogue.STAGES),
        *(partial(import_module, name) for name in _FOR_PRODUCTS),
        lambda: import_module("mbo.figures.saving").warm_up(),
    ]


def _serve(listener: socket.socket) -> None:
    """Give each job that connects to a worker, until standard input closes."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # workers are not waited for
    gc.disable()  # a collection would copy every shared page into the worker that makes it
    idle_steps = _preparations()
    # There is a channel to each worker. A worker sends one byte through it whenever it is free again.
    channels: list[socket.socket] = []
    free: list[socket.socket] = []
    while True:
        watched: list[int | socket.socket] = [_STDIN, listener, *channels]
        ready, _, _ = select.select(watched, [], [], 0 if idle_steps else None)
        if _STDIN in ready:
            return
        if not ready:
            idle_steps.pop(0)()
        for channel in [channel for channel in channels if channel in ready]:
            if _is_still_open(channel):
                free.append(channel)
            else:
                channels.remove(channel)
                free = [other for other in free if other is not channel]
                channel.close()
        if listener in ready:
            if not free:
                # A worker that lacks some of the libraries does one job only, lest it import them itself.
                free.append(_fork_worker([listener, *channels], stays=not idle_steps))
                channels.append(free[-1])
            with listener.accept()[0] as connection, suppress(OSError):  # the job reports a dead worker
                socket.send_fds(free.pop(), [b"!"], [connection.fileno()])


def _is_still_open(channel: socket.socket) -> bool:
    """Read one byte from a socket, and say whether one came before its other end was closed."""
    try:
        return bool(channel.recv(1))
    except OSError:
        return False


def _fork_worker(unwanted: list[socket.socket], stays: bool) -> socket.socket:
    """Fork a worker, which closes the `unwanted` sockets, and return the channel to it."""
    ours, theirs = socket.socketpair()
    gc.freeze()
    if os.fork() == 0:
        try:
            for inherited in (ours, *unwanted):
                inherited.close()
            _work(theirs, stays)
        finally:
            os._exit(0)
    theirs.close()
    return ours


def _work(channel: socket.socket, stays: bool) -> None:
    """Do the jobs that come through the channel: only the first, unless this worker `stays`."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    gc.enable()
    most_memory = peak_megabytes() + _MOST_GROWTH_MB
    while descriptors := socket.recv_fds(channel, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as connection:
            status = _do_job(connection)
            stays = stays and status in (0, DECLINED) and peak_megabytes() <= most_memory
            if stays:  # said before the job ends, so that Snakemake's next job finds this worker free
                channel.send(b"!")
            connection.send(bytes([status]))
        if not stays:
            return
        gc.collect()  # this frees the buffers of figures, and closes the datasets that were read


def _do_job(connection: socket.socket) -> int:
    """Do one job, and return its exit status. The worker ends at once if Snakemake kills the client."""
    finished = threading.Event()

    def end_with_the_client() -> None:
        _is_still_open(connection)
        if not finished.is_set():
            os._exit(1)

    message, (errors,), _, _ = socket.recv_fds(connection, _LONGEST_MESSAGE, 1)
    os.dup2(errors, _STDERR)
    os.close(errors)
    watcher = threading.Thread(target=end_with_the_client, daemon=True)
    watcher.start()
    try:
        folder, request, output = map(os.fsdecode, message.split(b"\0"))
        os.chdir(folder)
        with warnings.catch_warnings():  # Python then forgets which warnings earlier jobs have shown
            return carry_out(request, output) if is_short(request) else DECLINED
    except Exception:
        traceback.print_exc()
        return 1
    finally:
        with suppress(OSError):
            sys.stderr.flush()
        os.dup2(_STDOUT, _STDERR)  # this lets go of the job's log
        finished.set()
        connection.shutdown(socket.SHUT_RD)  # this wakes the watcher
        watcher.join()


if __name__ == "__main__":
    prepare_to_fork()
    _serve_then_exit(socket.socket(fileno=int(sys.argv[1])))
