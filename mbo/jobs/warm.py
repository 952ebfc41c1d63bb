"""The warm process, which imports the libraries once and forks the workers that do a local run's short jobs.

A job (see job.py) connects to a socket, sends its request and its standard error, and gets one byte back,
which is the exit status. A long job is declined and runs by itself, where Snakemake can measure its memory.
The sockets lie in a folder that only the user can enter. The warm process passes each connection to a free
worker, or forks a new one, so Snakemake alone decides how many work at once. It ends with the run.

Figures need other libraries than stages and reports do. So the warm process splits in two, each with a socket
of its own, and the stages are under way while Matplotlib is still being imported.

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

# Each kind of job has a warm process of its own, which imports these modules for it.
_MODULES = {
    "stages": ("scipy.linalg", "scipy.special", "mbo.reports.summary", "mbo.reports.table"),
    "figures": (
        "xarray",
        "matplotlib.figure",
        "mbo.figures.drawers",
        "mbo.figures.paper",
        "mbo.figures.chosen",
    ),
}
_LONGEST_MESSAGE = 65_536  # bytes, which is ample for three paths
# A worker whose peak memory has grown by more than this is replaced. That returns the memory to the system,
# and bounds how far the record of a later job can overstate what that job needed.
_MOST_GROWTH_MB = 150
_TOLERATED_GROWTH_MB = 100  # below this, freeing the garbage of a job would take longer than it is worth
# Drawing makes many objects and little garbage, so Python's frequent collections only cost time.
_OBJECTS_BEFORE_COLLECTING = 200_000
_STDIN, _STDOUT, _STDERR = range(3)


@cache
def start() -> "subprocess.Popen[bytes] | None":
    """Start the warm process as a new Python, unless the environment variable MBO_WARM is empty.

    Jobs can connect at once, and wait while it imports. The cache keeps the process object alive, and with
    it the pipe to its standard input.
    """
    if not (listeners := listen()):
        return None
    descriptors = [listener.detach() for listener in listeners.values()]
    command = [sys.executable, "-P", "-m", __name__, *map(str, descriptors)]
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, pass_fds=descriptors
    )
    for descriptor in descriptors:
        os.close(descriptor)
    return process


def prepare_to_fork() -> None:
    """Set this process up as a job would be. Call this before NumPy or any code that computes is imported."""
    limit_threads("1")
    record_imports()


def listen() -> dict[str, socket.socket]:
    """Open a socket for each kind of job, and tell the jobs where. Without any, they start by themselves."""
    if os.environ.get(WARM_ADDRESS) == "":
        return {}
    folder = tempfile.mkdtemp(prefix="mbo-")
    try:
        listeners = {
            kind: socket.create_server(
                os.path.join(folder, kind), family=socket.AF_UNIX, backlog=socket.SOMAXCONN
            )
            for kind in _MODULES
        }
    except OSError:  # such as a path too long for a socket
        shutil.rmtree(folder)
        return {}
    os.environ[WARM_ADDRESS] = folder
    return listeners


def serve(listeners: dict[str, socket.socket], lifeline: int) -> NoReturn:
    """Turn this process, which must have called `prepare_to_fork`, into the warm process.

    It serves the `listeners` that `listen` has opened, until the other end of the file descriptor `lifeline`
    is closed. That happens as soon as the process of the run ends.
    """
    if not listeners:
        os._exit(0)
    try:
        quiet = os.open(os.devnull, os.O_WRONLY)
        for source, target in ((lifeline, _STDIN), (quiet, _STDOUT), (quiet, _STDERR)):
            os.dup2(source, target)
        gc.disable()  # a collection would copy every shared page into the worker that makes it
        kind, other = ("stages", "figures") if os.fork() else ("figures", "stages")
        listeners[other].close()
        for step in _preparations(kind):
            if select.select([_STDIN], [], [], 0)[0]:  # the run has ended already
                break
            step()
        _give_jobs_to_workers(listeners[kind])
    finally:
        shutil.rmtree(os.environ[WARM_ADDRESS], ignore_errors=True)
        os._exit(0)


def _preparations(kind: str) -> list[Callable[[], object]]:
    """Return the steps that spare every job of a kind its start-up."""
    steps = [partial(import_module, name) for name in ("mbo.jobs.work", *_MODULES[kind])]
    if kind == "figures":
        return [*steps, lambda: import_module("mbo.figures.saving").warm_up()]
    catalogue = import_module("mbo.pipeline.catalogue")
    steps += [partial(catalogue.stage_named, name) for name in catalogue.STAGES]
    return [*steps, import_module("mbo.results.provenance").versions]


def _give_jobs_to_workers(listener: socket.socket) -> None:
    """Give each job that connects to a worker, until standard input closes."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # workers are not waited for
    # There is a channel to each worker. A worker sends one byte through it whenever it is free again.
    channels: list[socket.socket] = []
    free: list[socket.socket] = []
    while True:
        watched: list[int | socket.socket] = [_STDIN, listener, *channels]
        ready, _, _ = select.select(watched, [], [])
        if _STDIN in ready:
            return
        for channel in [channel for channel in channels if channel in ready]:
            if _is_still_open(channel):
                free.append(channel)
            else:
                channels.remove(channel)
                free = [other for other in free if other is not channel]
                channel.close()
        if listener in ready:
            if not free:
                free.append(_fork_worker([listener, *channels]))
                channels.append(free[-1])
            with listener.accept()[0] as connection, suppress(OSError):  # the job reports a dead worker
                socket.send_fds(free.pop(), [b"!"], [connection.fileno()])


def _is_still_open(channel: socket.socket) -> bool:
    """Read one byte from a socket, and say whether one came before its other end was closed."""
    try:
        return bool(channel.recv(1))
    except OSError:
        return False


def _fork_worker(unwanted: list[socket.socket]) -> socket.socket:
    """Fork a worker, which closes the `unwanted` sockets, and return the channel to it."""
    ours, theirs = socket.socketpair()
    gc.freeze()
    if os.fork() == 0:
        try:
            for inherited in (ours, *unwanted):
                inherited.close()
            _work(theirs)
        finally:
            os._exit(0)
    theirs.close()
    return ours


def _work(channel: socket.socket) -> None:
    """Do the jobs that come through the channel, until one fails or takes much memory."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    gc.enable()
    first_memory = peak_megabytes()
    while descriptors := socket.recv_fds(channel, 1, 1)[1]:
        with socket.socket(fileno=descriptors[0]) as connection:
            status = _do_job(connection)
            growth = peak_megabytes() - first_memory
            stays = status in (0, DECLINED) and growth <= _MOST_GROWTH_MB
            if stays:  # said before the job ends, so that Snakemake's next job finds this worker free
                channel.send(b"!")
            connection.send(bytes([status]))
        if not stays:
            return
        if growth > _TOLERATED_GROWTH_MB:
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
    serve({kind: socket.socket(fileno=int(word)) for kind, word in zip(_MODULES, sys.argv[1:])}, _STDIN)
