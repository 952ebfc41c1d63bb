"""Files from Windows and from spreadsheets mean what clean ones mean."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import constants
from support import REFERENCE, ROOT, dimer

import mbo
from mbo.pipeline.admission import admit

CLEAN = (REFERENCE / "paper-transient.yaml").read_text()
ROWS = "0.5 0.001\n1 0.25\n1.5 0.125\n2.25 0\n"
WAVENUMBER = constants.h * constants.c * 100


def resolved(source):
    return json.loads(admit(source)[0].to_json())


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("# Ångström\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("-2", "\u22122"),
        CLEAN.replace("6400", "6.4D3").replace("0.5,", "5e-1,"),
        CLEAN.replace("kind: brownian", "Kind: BROWNIAN").replace("system", "System"),
        CLEAN.replace("500", '"500 K"').replace("6400", "6400 cm⁻¹"),
    ],
    ids=range(9),
)
def test_a_study_file(tmp_path, content):
    assert resolved(saved(tmp_path / "s.yaml", content)) == resolved(REFERENCE / "paper-transient.yaml")


def test_baths_named_on_and_no_keep_their_names(tmp_path):
    study = saved(tmp_path / "s.yaml", CLEAN.replace("  L:", "  on:").replace("  R:", "  no:"))
    assert mbo.solve(study, "landauer")["bath"].values.tolist() == ["on", "no"]


def table_of(path, content):
    return resolved(dimer({"kind": "table", "file": saved(path, content)}))["baths"]["hot"]["spectrum"][0]


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS.replace("\n", "\r\n").encode("utf-16"),
        ("ω,Φ\n" + ROWS.replace(" ", ",")).encode("utf-8-sig"),
        "Spectrum of run 7 at 300 K\n\nomega\tPhi\n" + ROWS.replace(" ", "\t") + "\n\n",
        "# comment, with a comma\n" + ROWS.replace("\n", "  # note\n\n"),
        "omega;Phi\n" + ROWS.replace(" ", ";").replace(".", ",") + ";\n",
        ROWS.replace(" ", "\t").replace(".", ","),
        "".join('"{}","{}"\n'.format(*row.split()) for row in ROWS.replace(".", ",").splitlines()),
        "Sample 3\n" + ROWS,
        "\n".join(reversed(ROWS.splitlines())),
        ROWS.replace("0.001", "1.0D\u22123"),
    ],
    ids=range(11),
)
def test_a_table(tmp_path, content):
    found = table_of(tmp_path / "phi.csv", content)
    assert (found["frequencies"], found["values"]) == ([0.5, 1, 1.5, 2.25], [0.001, 0.25, 0.125, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ROWS.replace(" ", ",").replace(".", ","), "separate the columns by semicolons"),
        (ROWS.replace("0.25", "0,25"), "could mark decimals or thousands"),
        ("1,000\t1\n2,000\t2\n", "could mark decimals or thousands"),
        (ROWS.replace("0.25", "-0.25"), "line 2 has a negative Φ"),
        (ROWS.replace("0.25", "NaN"), "line 2 has NaN"),
        (ROWS.replace("0.001", "O.001"), "line 1 has 'O.001'"),
        (ROWS.replace("0.5", "O.5"), "line 1 has 'O.5'"),
        (ROWS.replace("1.5", "1"), "line 3 repeats a frequency"),
        (ROWS.replace("\n", " 7\n"), "two columns, ω and Φ, and this has 3"),
        ("omega Phi\n" + ROWS.replace("0.5", "n/a"), "line 2 has 'n/a'"),
        (ROWS.replace("1.5", "#DIV/0!"), "line 3 has the spreadsheet error"),
        ("0 1\n" + ROWS, "must vanish"),
        ("", "no numbers"),
    ],
)
def test_an_ambiguous_or_wrong_table_names_the_cause(tmp_path, content, message):
    with pytest.raises(mbo.StudyError, match=f"baths.hot.spectrum.file: .*phi.csv: .*{message}"):
        table_of(tmp_path / "phi.csv", content)


def test_a_table_whose_header_names_another_unit(tmp_path):
    saved(tmp_path / "phi.csv", "energy (meV), Phi\n10, 1\n20, 0\n")
    text = CLEAN.replace("kind: brownian, frequency: 1600, damping: 6400", "kind: table, file: phi.csv", 1)
    with pytest.raises(mbo.StudyError, match="unit: meV"):
        resolved(saved(tmp_path / "s.yaml", text))
    found = resolved(saved(tmp_path / "s.yaml", text.replace("phi.csv", "phi.csv, frequency_unit: meV")))
    assert found["baths"]["L"]["spectrum"][0]["frequencies"][0] == pytest.approx(
        0.01 * constants.e / WAVENUMBER
    )


def test_matrices_from_files(tmp_path):
    np.save(tmp_path / "v.npy", [[1600, 800], [800, 1600]])
    saved(tmp_path / "v.txt", "1600 800\n800 1600\n")
    saved(tmp_path / "v.csv", "a;b\n1600,0;800\n800;1600\n")
    for name in ("v.npy", "v.txt", "v.csv"):
        study = saved(tmp_path / "s.yaml", CLEAN.replace("[[1600, 800], [800, 1600]]", f"{{file: {name}}}"))
        assert resolved(study) == resolved(REFERENCE / "paper-transient.yaml")


@pytest.mark.parametrize(
    ("written", "joules"),
    [
        ("6.2 meV", 6.2e-3 * constants.e),
        ("48 THz", 48e12 * constants.h),
        ("48 rad/ps", 48e12 * constants.hbar),
        ("300 K", 300 * constants.k),
        ("25 °C", 298.15 * constants.k),
        ("2 kJ/mol", 2e3 / constants.N_A),
        ("1e-3 hartree", 1e-3 * constants.value("Hartree energy")),
        ("200 1/cm", 200 * WAVENUMBER),
        ("200cm-1", 200 * WAVENUMBER),
    ],
)
def test_quantities_with_units(tmp_path, written, joules):
    text = CLEAN.replace("6400", written).replace("500", written).replace("400]", "2 ps]")
    found = resolved(saved(tmp_path / "s.yaml", text))
    assert found["baths"]["R"]["spectrum"][0]["damping"] == pytest.approx(joules / WAVENUMBER)
    assert found["baths"]["R"]["temperature"] == pytest.approx(joules / constants.k)
    assert found["times"]["values"][-1] == pytest.approx(2000)


@pytest.mark.parametrize(
    "path",
    [ROOT / "config/template.yaml", *sorted(ROOT.glob("config/*/*.yaml")), *sorted(REFERENCE.glob("*.yaml"))],
    ids=lambda path: path.stem,
)
def test_a_resolved_study_is_a_study_that_resolves_to_itself(path):
    assert resolved(resolved(path)) == resolved(path)


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--version"], "numpy"), (["check", str(REFERENCE / "chain.yaml")], "pint xarray scipy snakemake")],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mbo", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "mbo.cli" in imported and not imported & set(unwanted.split())
