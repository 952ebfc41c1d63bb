"""A worker takes one short job after another, unless a job has failed or has taken much memory."""

import os
import subprocess
import sys

from mbo.jobs import job

# This runs a job for each further argument, which is the code that stands in for that job's work.
JOBS = """
import os, subprocess, sys
from mbo.jobs import job, warm

def carry_out(request, code):
    print(os.getpid(), file=sys.stderr)
    return int(eval(code) is None)

warm.carry_out, warm.is_short = carry_out, lambda request: True
warm._preparations = lambda kind: []
listeners, (lifeline, ours) = warm.listen(), os.pipe()
if os.fork() == 0:
    os.close(ours)
    warm.serve(listeners, lifeline)
for code in sys.argv[1:]:
    done = subprocess.run([sys.executable, "-S", job.__file__, "1", "-", code], stderr=subprocess.PIPE)
    print(done.returncode, done.stderr.split()[0].decode())
"""


def test_a_worker_is_kept_until_a_job_fails_is_killed_or_takes_much_memory():
    codes = ["0", "0", "b'x' * 300_000_000", "None", "os.kill(os.getpid(), 9)", "0", "0"]
    command, environment = [sys.executable, "-c", JOBS, *codes], os.environ.copy()
    environment.pop(job.WARM_ADDRESS, None)
    lines = subprocess.check_output(command, env=environment, text=True, timeout=100).splitlines()
    statuses, workers = zip(*map(str.split, lines))
    assert statuses == ("0", "0", "0", "1", "1", "0", "0")
    assert [workers.index(worker) for worker in workers] == [0, 0, 0, 3, 4, 5, 5]
