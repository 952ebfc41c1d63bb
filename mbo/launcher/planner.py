"""Plans a run in a process of its own, so that the command can import Snakemake in the meantime.

Planning loads the stages of mbo. So the same process then stays as the warm process (see jobs/warm.py), and
the command itself never has to load them.
"""

import os
import pickle
import socket
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from mbo.errors import UserError, message_for
from mbo.jobs import warm
from mbo.jobs.folders import clear_stale_lock, hold_lock
from mbo.jobs.job import WARM_ADDRESS
from mbo.jobs.plan import Plan
from mbo.jobs.settings import Settings


class Planner:
    """A copy of this process that checks the studies, locks their folder of results and plans the run.

    This process must have called `warm.prepare_to_fork`, and have no other threads.

    Parameters
    ----------
    settings : Settings
        The studies, and the folder for their results.
    has_local_jobs : callable
        Given the plan, it tells whether jobs will run on this machine, and so need a warm process.
    """

    def __init__(self, settings: Settings, has_local_jobs: Callable[[Plan], bool]) -> None:
        ours, theirs = socket.socketpair()
        sys.stdout.flush()
        if os.fork() == 0:
            ours.close()
            _plan_then_exit(theirs, settings, has_local_jobs)
        theirs.close()
        self._channel = ours  # The warm process ends when this is closed.

    def plan(self) -> Plan:
        """Wait for the plan, or raise a UserError if the run is refused. The lock is ours from then on."""
        # The lock comes with the first byte, as `_answer` sends it.
        is_answering, locks, _, _ = socket.recv_fds(self._channel, 1, 1)
        if not is_answering:
            raise UserError("The planning of the run has failed or was killed, perhaps for its memory.")
        for lock in locks:  # It stays open until this process ends.
            os.set_inheritable(lock, False)
        with self._channel.makefile("rb") as stream:
            answer, address = pickle.load(stream)
        if isinstance(answer, str):
            raise UserError(answer)
        os.environ[WARM_ADDRESS] = address
        plan: Plan = answer
        return plan


def _plan_then_exit(
    channel: socket.socket, settings: Settings, has_local_jobs: Callable[[Plan], bool]
) -> NoReturn:
    """Answer with the plan or with the message of a refusal, and then serve the run's jobs."""
    try:
        plan, lock = _locked_plan(settings)
        listeners = warm.listen() if has_local_jobs(plan) else {}
        try:
            _answer(channel, plan, os.environ[WARM_ADDRESS] if listeners else "", lock)
        finally:  # If the command has been killed, this only removes the sockets.
            warm.serve(listeners, channel.fileno())
    except (UserError, OSError) as problem:
        _answer(channel, message_for(problem))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def _locked_plan(settings: Settings) -> tuple[Plan, int | None]:
    """Return the plan, and the file descriptor of the lock if the file system has locks."""
    from mbo.jobs.planning import admit_all, make_plan

    studies = admit_all(settings)
    lock = hold_lock(settings.out)
    clear_stale_lock(settings.out, forced=False)
    return make_plan(studies, settings), lock


def _answer(channel: socket.socket, answer: Plan | str, address: str = "", lock: int | None = None) -> None:
    """Send the answer and the address of the warm process, and hand the lock over."""
    sys.stdout.flush()
    socket.send_fds(channel, [b"!"], [] if lock is None else [lock])
    if lock is not None:
        os.close(lock)
    channel.sendall(pickle.dumps((answer, address)))
