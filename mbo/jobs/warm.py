"""The warm process, which imports the libraries once and then forks for each small job of a local run.

A job (see job.py) connects to its socket, sends its request and its standard error, and gets one byte back,
which is the exit status. The socket lies in a folder that only the user can enter. The warm process ends when
its standard input closes, which happens as soon as the process that started it ends.
"""

import gc
import json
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
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module

from mbo.jobs.imported_code import record_imports
from mbo.jobs.job import WARM_ADDRESS, limit_threads

# The first modules are imported before any job is served, and the others whenever no job is waiting.
_FOR_STAGES = ("mbo.jobs.work", "scipy.linalg", "scipy.special")
_FOR_PRODUCTS = (
    "mbo.reports.summary",
    "mbo.reports.table",
    "mbo.figures.drawers",
    "mbo.figures.paper",
    "mbo.figures.chosen",
)
_LONGEST_MESSAGE = 65_536  # bytes, which is ample for three paths


@cache
def start() -> "subprocess.Popen[bytes] | None":
    """Start the warm process, unless the environment variable MBO_WARM is empty.

    Jobs can connect at once, and wait while it imports. The cache keeps the process object alive, and with
    it the pipe to its standard input.
    """
    if os.environ.get(WARM_ADDRESS) == "":
        return None
    address = os.path.join(tempfile.mkdtemp(prefix="mbo-"), "jobs")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # such as a path too long for a socket; jobs then start by themselves
            os.rmdir(os.path.dirname(address))
            return None
        listener.listen(socket.SOMAXCONN)
        os.environ[WARM_ADDRESS] = address
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, pass_fds=[listener.fileno()]
        )


def _serve(listener: socket.socket) -> None:
    """Fork for each job that connects, until standard input closes."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # children are not waited for
    gc.disable()  # a collection would copy every shared page into the child that makes it
    limit_threads("1")
    record_imports()
    for module in _FOR_STAGES:
        import_module(module)
    import_module("mbo.results.provenance").versions()
    catalogue = import_module("mbo.pipeline.catalogue")
    idle_steps: list[Callable[[], object]] = [
        *(partial(catalogue.stage_named, name) for name in catalogue.STAGES),
        *(partial(import_module, name) for name in _FOR_PRODUCTS),
        lambda: import_module("mbo.figures.saving").warm_up(),
    ]
    while True:
        ready, _, _ = select.select([listener, sys.stdin], [], [], 0 if idle_steps else None)
        if sys.stdin in ready:
            return
        if not ready:
            idle_steps.pop(0)()
            continue
        with listener.accept()[0] as connection:
            gc.freeze()
            if os.fork() == 0:
                gc.enable()
                listener.close()
                _work_for(connection)


def _work_for(connection: socket.socket) -> None:
    """Do one job in the forked child, and end the child. It ends at once if Snakemake kills the client."""

    def end_with_the_client() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(1)

    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        message, (errors,), _, _ = socket.recv_fds(connection, _LONGEST_MESSAGE, 1)
        os.dup2(errors, sys.stderr.fileno())
        threading.Thread(target=end_with_the_client, daemon=True).start()
        folder, request, output = json.loads(message)
        os.chdir(folder)
        status = import_module("mbo.jobs.work").work(request, output)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stderr.flush()
        with suppress(OSError):
            connection.send(bytes([status]))
        os._exit(0)


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as inherited:
        try:
            _serve(inherited)
        finally:
            shutil.rmtree(os.path.dirname(inherited.getsockname()), ignore_errors=True)
    os._exit(0)
