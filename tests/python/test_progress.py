"""A long `mbo.solve` shows a bar to someone who is watching, and can be interrupted."""

import io
import os
import pty
import signal
import subprocess
import sys
import termios
import threading

import pytest
from support import dimer, write_study

import mbo
from mbo.pipeline import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "is_shown"), [(Terminal, 0, True), (Terminal, 600, False), (io.StringIO, 0, False)]
)
def test_only_a_long_solve_in_a_terminal_shows_a_bar(stream, delay, is_shown, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    mbo.solve(dimer(), "comparison")
    assert "100%" in sys.stderr.getvalue() if is_shown else not sys.stderr.getvalue()
    assert not [thread for thread in threading.enumerate() if "_draw" in thread.name]


@pytest.mark.slow
def test_an_interrupt_ends_the_bar_and_leaves_python_usable(tmp_path):
    sweep = {name: {"start": 0.1, "stop": 0.3, "num": 300} for name in ("g", "c")}
    write_study(tmp_path / "long.yaml", dimer(bond="g", strength="c", sweep=sweep))
    write_study(tmp_path / "short.yaml", dimer())
    code = """if True:
        import mbo, signal
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A test in the background ignores it.
        try:
            mbo.solve("long.yaml")
        except KeyboardInterrupt:
            print(mbo.solve("short.yaml", "comparison")["verdict"].item())
    """
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    arguments = [sys.executable, "-c", code]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, stderr=theirs) as process:
        try:
            os.close(theirs)
            shown = b""
            while b"%|" not in shown:
                shown += os.read(ours, 1000)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == b"confirmed\n"
        finally:
            process.kill()
            os.close(ours)
