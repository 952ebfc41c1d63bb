"""Makes chosen jobs of a run fail or be killed, with no change to mbo's code."""

import os

# Python imports sitecustomize as it starts. The hook sees each file just before it gets its final name.
_HOOK = """
import fnmatch, os, signal, sys

def hook(event, arguments):
    if event == "os.rename":
        for pattern, mishap in {mishaps!r}.items():
            if fnmatch.fnmatch(str(arguments[1]), pattern):
                exec(mishap)

sys.addaudithook(hook)
"""
DISK_FAILS = "raise OSError(5, 'Input/output error')"
JOB_IS_KILLED = "os.kill(os.getpid(), signal.SIGKILL)"
RUN_IS_KILLED = "os.killpg(0, signal.SIGKILL)"  # only for a run that was started in a session of its own


def environment_with(mishaps, folder):
    """Return an environment in which each mishap strikes the jobs that write a file with its pattern."""
    (folder / "hook").mkdir(exist_ok=True)
    (folder / "hook/sitecustomize.py").write_text(_HOOK.format(mishaps=mishaps))
    paths = [str(folder / "hook"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONDONTWRITEBYTECODE": "1"}
