from types import SimpleNamespace

import pytest

from mbo.cli import main


@pytest.fixture
def mbo_here(tmp_path, monkeypatch, capsys):
    """Run a command of mbo in tmp_path and in this process, which spares the time to import the libraries.

    It is not for `mbo run`, which changes the environment and holds a lock until its process ends.
    """
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        actual = main(list(map(str, arguments)))
        stdout, stderr = capsys.readouterr()
        assert actual == status, stdout + stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr)

    return command
