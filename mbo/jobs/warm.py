"""A process that imports the libraries once, and forks for each small job of a local run.

Its socket lies in a folder that only the user can enter. It ends with the process that started it.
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

_FOR_STAGES = ("mbo.jobs.work", "scipy.linalg", "scipy.special")
_FOR_THE_REST = (
    "mbo.reports.summary",
    "mbo.reports.table",
    "mbo.figures.drawers",
    "mbo.figures.paper",
    "mbo.figures.chosen",
)


@cache
def start() -> "subprocess.Popen[bytes] | None":
    """Jobs can connect at once, and wait while it imports. An empty MBO_WARM turns it off."""
    if os.environ.get(WARM_ADDRESS) == "":
        return None
    address = os.path.join(tempfile.mkdtemp(prefix="mbo-"), "jobs")
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(address)
        except OSError:  # such as a path too long for a socket; jobs then start by themselves
            os.rmdir(os.path.dirname(address))
            return None
        listener.listen(1024)
        os.environ[WARM_ADDRESS] = address
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        quiet = subprocess.DEVNULL
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, pass_fds=[listener.fileno()]
        )


def _serve(listener: socket.socket) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # children are not waited for
    gc.disable()  # a collection would copy every shared page into the child that makes it
    limit_threads("1")
    record_imports()
    for module in _FOR_STAGES:
        import_module(module)
    import_module("mbo.results.provenance").versions()
    catalogue = import_module("mbo.pipeline.catalogue")
    # The first stages run while the plotting libraries load.
    later: list[Callable[[], object]] = [
        *(partial(catalogue.stage_named, name) for name in catalogue.STAGES),
        *(partial(import_module, name) for name in _FOR_THE_REST),
        _warm_up_figures,
    ]
    while sys.stdin not in (ready := select.select([listener, sys.stdin], [], [], 0 if later else None)[0]):
        if not ready:
            later.pop(0)()
            continue
        with listener.accept()[0] as line:
            gc.freeze()
            if os.fork() == 0:
                gc.enable()
                listener.close()
                _work_for(line)


def _warm_up_figures() -> None:
    import_module("mbo.figures.saving").warm_up()


def _work_for(line: socket.socket) -> None:
    def end_with_the_client() -> None:
        with suppress(OSError):
            line.recv(1)
        os._exit(1)

    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        message, (errors,), _, _ = socket.recv_fds(line, 1 << 16, 1)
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
            line.send(bytes([status]))
        os._exit(0)


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as inherited:
        try:
            _serve(inherited)
        finally:
            shutil.rmtree(os.path.dirname(inherited.getsockname()), ignore_errors=True)
    os._exit(0)
