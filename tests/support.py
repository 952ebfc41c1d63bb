"""Studies and helpers that many tests share."""

import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

import mbo

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SPECIAL_CASES = ROOT / "tests" / "special_cases"
METHODS = ("eom", "dif", "landauer")
DRUDE = {"kind": "drude", "cutoff": 3.0}
OHMIC = {"kind": "ohmic", "cutoff": 1.0}


def brownian(frequency=1.0, damping=4.0):
    return {"kind": "brownian", "frequency": frequency, "damping": damping}


def table(frequencies, values):
    return {"kind": "table", "frequencies": frequencies, "values": values}


def bath(temperature, coupling, spectrum=None, counterterm=False):
    return {
        "temperature": temperature,
        "spectrum": spectrum or brownian(),
        "coupling": coupling,
        "counterterm": counterterm,
    }


def natural(frequencies, potential, baths, /, **more):
    return {
        "units": "natural",
        "system": {"frequencies": frequencies, "potential": potential},
        "baths": baths,
        **more,
    }


def dimer(spectrum=None, hot=0.8, cold=0.15, bond=0.25, strength=0.2, **more):
    baths = {"hot": bath(hot, [strength, 0], spectrum), "cold": bath(cold, [0, 0.15], spectrum)}
    return natural([1.0, 1.1], [[1.0, bond], [bond, 1.1]], baths, **more)


def chain(modes, **more):
    baths = {"left": bath(1.0, {1: 0.25}, brownian(2, 5)), "right": bath(0.3, {-1: 0.15}, brownian(2, 5))}
    return {
        "units": "natural",
        "system": {"chain": {"modes": modes, "frequency": 1.0, "bond": -0.3}},
        "baths": baths,
        **more,
    }


def interface(mass=72.63, left=300, right=300, layers=(), **more):
    """Return a study of silicon against another mass, with a rough sum over k that is quick."""
    crystal = {"file": str(REFERENCE / "data" / "silicon.yaml"), "direction": [0, 0, 1]}
    baths = {
        "left": {"temperature": left, "lead": {"side": "left"}},
        "right": {"temperature": right, "lead": {"side": "right", "masses": {"Si": mass}}},
    }
    system = {"crystal": crystal | ({"layers": list(layers)} if layers else {})}
    return {"system": system, "baths": baths, "tolerance": 0.1} | more


def reference_study(name, **changes):
    return YAML(typ="safe").load(REFERENCE / f"{name}.yaml") | changes


def reference_values(name, variable):
    checks = json.loads((REFERENCE / f"{name}.json").read_text())
    return next(
        (check["dims"], np.array(check["values"])) for check in checks if check["variable"] == variable
    )


def solve_expecting(study, stage, *expected, may=()):
    """Solve a study, and fail unless its accuracy warnings are the expected ones.

    A warning is named by a regular expression for its cause, as the result's attribute `warning_causes`
    lists it, or for the start of its text. Each of `expected` must come, and no other warning may.
    Property tests, which draw their studies, use `may` for the warnings that only some draws give.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mbo.AccuracyWarning)
        result = mbo.solve(study, stage)
    cause_of = {}
    for dataset in [result] if stage else result.children.values():
        cause_of.update(
            zip(dataset.attrs["warnings"].splitlines(), dataset.attrs["warning_causes"].splitlines())
        )
    texts = [str(warning.message) for warning in caught]

    def matches(name, text):
        return re.fullmatch(name, cause_of.get(text, "")) or re.match(name, text)

    missing = [name for name in expected if not any(matches(name, text) for text in texts)]
    unexpected = [
        (cause_of.get(text), text)
        for text in texts
        if not any(matches(name, text) for name in (*expected, *may))
    ]
    assert not missing and not unexpected, f"Missing warnings: {missing}. Unexpected warnings: {unexpected}."
    return result


def spoiled(monkeypatch, stage, variable, change):
    compute = stage.STAGE.compute
    monkeypatch.setitem(
        vars(stage.STAGE),
        "compute",
        lambda *given: (found := compute(*given)) | {variable: change(found[variable])},
    )


def error(found, expected):
    """The largest deviation over the largest expected magnitude. NaN fails any limit."""
    found, expected = np.broadcast_arrays(np.asarray(found), np.asarray(expected))
    return np.abs(found - expected).max() / np.abs(expected).max()


def complex_of(dataset, name):
    return dataset[f"{name}_real"] + 1j * dataset[f"{name}_imag"]


def damaged(text, at, damage):
    """Return a file's text cut off at a character, without that line, or with a Fortran overflow there."""
    before, after = text[:at], text[at:]
    return {
        "cut": before,
        "line": before.rpartition("\n")[0] + "\n" + after.partition("\n")[2],
        "word": f"{before} ***** {after}",
    }[damage]


def write_study(path, study):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(study, indent=1, ensure_ascii=False), encoding="utf-8")
    return path


def command(*arguments):
    return [sys.executable, "-m", "mbo", *map(str, arguments)]


def run_mbo(*arguments, cwd, status=0, env=None):
    done = subprocess.run(command(*arguments), cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def stamps(folder, pattern="*"):
    return {
        path.relative_to(folder).as_posix(): path.stat().st_mtime_ns
        for path in folder.rglob(pattern)
        if path.is_file()
    }
