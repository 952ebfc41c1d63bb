"""Compiled functions work whatever state numba's cache is in."""

import importlib.util
import sys

import numba
import pytest

SOURCE = "from mbo.numerics.compiled import compiled\n\n@compiled\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_function(tmp_path, monkeypatch):
    """Import the same function anew at each call, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "kernel.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        return module.twice

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_cache_is_written_anew(fresh_function, tmp_path, suffix, kept):
    assert fresh_function()(1) == 2
    (path,) = tmp_path.rglob(f"*.{suffix}")
    damaged = path.read_bytes()[: int(kept * path.stat().st_size)]
    path.write_bytes(damaged)
    assert fresh_function()(2) == 4
    assert path.stat().st_size > len(damaged)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_cannot_be_read_or_replaced_is_ignored(fresh_function, tmp_path, suffix):
    assert fresh_function()(1) == 2
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.unlink()
    path.mkdir()  # unlike a file's permissions, this stops root too
    assert fresh_function()(2) == 4


def test_no_folder_for_a_cache_is_needed(fresh_function, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert fresh_function()(2) == 4
    assert not list(tmp_path.rglob("*.nbi"))


def test_an_error_of_the_function_itself_is_raised(fresh_function):
    with pytest.raises(numba.TypingError):
        fresh_function()(None)
