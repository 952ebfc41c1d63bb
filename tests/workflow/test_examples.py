"""`mbo example` gives a user a study that runs, and harms none of their files."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from mbo.cli import main
from mbo.launcher import examples
from mbo.pipeline.admission import admit

WITH_PHONOPY = {"alkanes-on-gold", "silicon-germanium", "superlattice"}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_here():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_the_list_says_a_sentence_on_each_example_and_names_its_extra(capsys):
    assert main(["example"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.split("\n\n")[0].splitlines())
    assert set(lines) == {path.stem for path in examples.EXAMPLES.glob("*.yaml")}
    assert all(line.endswith(".") for line in lines.values())
    assert {name for name, line in lines.items() if "Needs phonopy" in line} == WITH_PHONOPY
    assert not files_here()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in WITH_PHONOPY))
        for name in examples.example_names()
    ],
)
def test_a_copy_is_admitted_and_reads_every_file_that_came_with_it(name, monkeypatch, capsys):
    if name in WITH_PHONOPY and not find_spec("phonopy"):
        pytest.skip("needs phonopy")
    assert main(["example", name]) == 0
    assert capsys.readouterr().out.endswith(f"mbo run {name}.yaml\n")
    copied, read, read_bytes = set(files_here()) - {Path("mbo-schema.json")}, set(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read.add(path.resolve()) or read_bytes(path))
    admit(f"{name}.yaml")
    assert {path.resolve() for path in copied} <= read


def test_a_copy_points_editors_to_the_schema_beside_it():
    assert main(["example", "cat-state"]) == 0
    first, rest = Path("cat-state.yaml").read_bytes().split(b"\n", 1)
    assert Path(first.decode().removeprefix("# yaml-language-server: $schema=")).is_file()
    assert rest == (examples.EXAMPLES / "cat-state.yaml").read_bytes()


def test_examples_share_their_data_and_may_be_copied_twice():
    assert main(["example", "hexanedithiol"]) == 0 == main(["example", "alkanes.yaml"])
    before = files_here()
    assert main(["example", "alkanes"]) == 0
    assert files_here() == before


@pytest.mark.parametrize("mine", ["alkanes.yaml", "data/alkane-C6/xtbopt.xyz", "data", "data/alkane-C6"])
def test_nothing_is_copied_if_a_file_of_the_user_is_in_the_way(mine, capsys):
    Path(mine).parent.mkdir(parents=True, exist_ok=True)
    Path(mine).write_text("mine")
    assert main(["example", "alkanes"]) == 1
    assert capsys.readouterr().err.startswith(f"{mine} exists")
    assert files_here() == {Path(mine): b"mine"}


@pytest.mark.parametrize(
    ("typed", "advice"), [("oto-engine", "Did you mean otto-engine?"), ("../config", "lists")]
)
def test_a_name_that_is_no_example_gets_advice(typed, advice, capsys):
    assert main(["example", typed]) == 1
    assert advice in capsys.readouterr().err and not files_here()


def test_a_missing_extra_is_named_and_the_data_still_come(monkeypatch, capsys):
    monkeypatch.setattr(examples, "find_spec", lambda name: None)
    assert main(["example", "alkanes-on-gold"]) == 0
    assert "pip install phonopy" in capsys.readouterr().out and Path("data/gold.yaml").is_file()
