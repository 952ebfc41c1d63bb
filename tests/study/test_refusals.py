"""Bad input is refused with its file, line, key and fix."""

import re

import numpy as np
import pytest
from support import dimer

import mbo
from mbo.pipeline.admission import admit
from mbo.study.formats import data_files

GOOD = """\
system:
  frequencies: [1600, 1600]
  potential: [[1600, 800], [800, 1600]]
baths:
  L:
    temperature: 275
    spectrum: {kind: brownian, frequency: 1600, damping: 6400}
    coupling: [320, 160]
"""
BOMB = "a: &a0 [1, 1]\n" + "".join(f"b{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12))
CHANGES = [
    ("temperature", "temprature", "line 6, baths.L.temprature: unknown key. Did you mean temperature?"),
    ("damping", "dampnig", "line 7, baths.L.spectrum.dampnig: unknown key. Did you mean damping?"),
    ("brownian", "brownain", "baths.L.spectrum.kind: 'brownain' is not one of"),
    ("    temperature: 275\n", "", "line 5, baths.L: the key temperature is missing"),
    ("275", "275\n    temperature: 3", "line 7, baths.L.temperature: this key is repeated from line 6"),
    ("275", "275\n    Temperature: 3", "repeated in another letter case"),
    ("[320, 160]", "[320, 160, 1]", "line 8, baths.L.coupling: 3 values for a system of 2 modes"),
    ("[320, 160]", "320", "1 value for a system of 2 modes"),
    ("[320, 160]", "{3: 320}", "there is no mode '3'"),
    ("[320, 160]", "{2: 320, -1: 3}", "can be the same mode"),
    ("[320, 160]", "[320, -1]", "positive semi-definite"),
    ("[320, 160]", "[[1, 2], [2, 1]]", "line 8, baths.L.coupling: the matrix is not positive semi-definite"),
    ("[320, 160]", "[[1, 2], [2]]", "the rows differ in length"),
    ("[320, 160]", "{file: eta.txt}", "eta.txt: there is no such file"),
    (
        "[800, 1600]]",
        "[700, 1600]]",
        "line 3, system.potential: the matrix is not symmetric: element (1, 2) is 800",
    ),
    ("[1600, 1600]", "[1600, 0]", "system.frequencies[2]: 0 must be above 0"),
    ("275", "-3", "line 6, baths.L.temperature: -3 is negative"),
    ("275", ".nan", "is not a finite number"),
    ("275", "1e99", "is too large to compute with"),
    ("275", "true", "'true' is not a number"),
    ("275", "4,2", "Use a decimal point"),
    ("275", "T", "'T' is not a number, and no sweep or parameter has that name"),
    ("275", "3 fs", "'fs' is not a unit of temperature"),
    ("275", "3 blips", "'blips' is not a known unit"),
    ("275", "3 K**9**9**9", "is not a known unit"),
    ("6400", "6.4e15", "line 7, baths.L.spectrum.damping: this differs from the system's frequencies"),
    ("6400", "5 1/ps", "could be an ordinary or an angular frequency"),
    ("275", "!!python/name:os.system x", "means nothing in a study"),
    ("    temperature", "\ttemperature", "use spaces"),
    ("[320, 160]", "[320, 160", "not valid YAML"),
    ("275", "[" * 5000, "nested more than 20 levels"),
    ("275", "&self [*self]", "nested more than 20 levels"),
    (
        "frequencies: [1600, 1600]\n  potential",
        "masses: [1, 2]\n  force_constants",
        "force constants need a unit",
    ),
    (
        "frequencies: [1600, 1600]\n  potential: [[1600, 800], [800, 1600]]",
        "chain: {modes: 1e6, frequency: 1, bond: 0}",
        "over the limit of 100,000",
    ),
]
ADDITIONS = [
    ("sweep: {T: [1, 2]}", "line 9, sweep.T: this name is never used"),
    ("sweep: {time: [1, 2]}\ninitial: {position: [time, 0]}", "line 9, sweep.time: results have a dimension"),
    ("sweep: {T: [1, -2]}\ninitial: {temperature: T}", "sweep.T: as initial.temperature, -2 is negative"),
    ("sweep: {x: [1, 1]}\ninitial: {position: [x, 0]}", "a value is repeated"),
    (
        "sweep: {x: {start: 0, stop: 1, num: 3, spacing: log}}\ninitial: {position: [x, 0]}",
        "log spacing needs",
    ),
    (
        "sweep: {x: &g {start: 0, stop: 1, num: 99999}, y: *g}\ninitial: {position: [x, y]}",
        "points are over the limit",
    ),
    (
        "sweep: {x: {start: 0, stop: 1, num: 99999}}\ninitial: {position: [x, 0]}\ntimes: {stop: 1, "
        "num: 99999}",
        "Use fewer sweep points or times",
    ),
    ("times: {stop: 1, num: 1e12}", "times.num: 1e+12 is over the limit"),
    ("times: [0, 2, 1]", "times must ascend"),
    (
        "initial: {covariance: [[0.4,0,0,0],[0,1,0,0],[0,0,0.5,0],[0,0,0,1]]}",
        "violates the uncertainty principle",
    ),
    ("initial: {fock: [1, 0], temperature: 3}", "each set the whole state"),
    ("initial: {fock: [1.5, 0]}", "must be a whole number"),
    ("initial: {ket: [1, 0, 0]}", "3 basis states do not fit 2 modes"),
    ("initial: {density_matrix: [[1,0,0,0],[0,1,0,0],[0,0,0,0],[0,0,0,0]]}", "the trace is 2"),
    (
        "times: [1]\ndensity_matrix: {levels: 500}",
        "line 10, density_matrix.levels: 250,000 basis states would not fit in memory. Use at most 64",
    ),
    ("density_matrix: {levels: 5}", "needs times"),
    ("stages: [landaur]", "Did you mean landauer?"),
    ("#" * 1_100_000, "the limit is 1 MB"),
    (BOMB, "over 1,000,000 values"),
]


@pytest.mark.parametrize(
    ("text", "message"),
    [pytest.param(GOOD.replace(old, new), message, id=message[:40]) for old, new, message in CHANGES]
    + [pytest.param(GOOD + added, message, id=message[:40]) for added, message in ADDITIONS]
    + [("", "expected keys"), ("- 1", "expected keys"), ("\0\1\2\3binary", "not a text file")],
)
def test_a_bad_study_file(tmp_path, text, message):
    (path := tmp_path / "junction.yaml").write_text(text)
    with pytest.raises(mbo.StudyError, match=f"^{re.escape(str(path))}.*{re.escape(message)}"):
        mbo.solve(path, "eom")


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (dimer(lambda w: -w * np.exp(-w)), "nowhere positive"),
        (dimer(lambda w: np.sin(w) * np.exp(-w)), "negative at"),
        (dimer(lambda w: w), "decay as"),
        (dimer(lambda w: np.exp(-w)), "vanish as"),
        (dimer(hot=float("nan")), "not a finite number"),
        (dimer(hot="3 K"), "natural units have no scale"),
        (dimer({"kind": "ohmic", "cutoff": 1}, decomposition={"method": "poles"}), "has no exact poles"),
        (3, "path of a YAML file or a mapping"),
    ],
)
def test_a_bad_study_from_python(study, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.solve(study, "eom")


def test_an_unknown_stage():
    with pytest.raises(mbo.StudyError, match="Did you mean landauer"):
        mbo.solve(dimer(), "landaur")


def test_a_huge_table_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    (path := tmp_path / "huge.dat").write_bytes(b"1 1\n" * 5_000_000)
    monkeypatch.delattr(data_files, "_from_text")
    with pytest.raises(mbo.StudyError, match="5,000,000 lines, and the limit is 100,000 rows"):
        mbo.solve(dimer({"kind": "table", "file": path}), "landauer")


def test_a_long_inline_list_is_read_and_its_faults_are_placed(tmp_path):
    times = [str(number) for number in range(30_000)]
    (path := tmp_path / "s.yaml").write_text(f"{GOOD}times: [{', '.join(times)}]")
    assert admit(path)[0].times.points().tolist() == list(range(30_000))
    path.write_text(path.read_text().replace(" 700,", " 7OO,"))
    with pytest.raises(mbo.StudyError, match=r"line 9, times\[701\]"):
        admit(path)
