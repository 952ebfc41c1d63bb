import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def crystals_are_read_once():
    """Read each crystal of the repository only once, since phonopy takes half a second every time.

    No test changes those files. A crystal that a test writes or builds is always read anew.
    """
    from mbo.study.reading.systems import crystal_reading

    read = crystal_reading.read_crystal
    read_once = cache(read)
    folders = [Path(__file__).resolve().parents[1] / name for name in ("config", "tests")]

    def shared(source, geometry=None, supercell=None):
        is_ours = isinstance(source, Path) and any(map(source.resolve().is_relative_to, folders))
        if is_ours and geometry is None and supercell is None:
            return read_once(source.resolve())
        return read(source, geometry, supercell)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crystal_reading, "read_crystal", shared)
        yield


@pytest.fixture
def mbo_here(tmp_path, monkeypatch, capsys):
    """Run a command of mbo in tmp_path and in this process, which spares the time to import the libraries.

    It is not for `mbo run`, which changes the environment and holds a lock until its process ends.
    """
    from mbo.cli import main

    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        actual = main(list(map(str, arguments)))
        stdout, stderr = capsys.readouterr()
        assert actual == status, stdout + stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr)

    return command
