"""Tables of cases and of numbers are split into cells alike, and a failed cell is never dropped."""

import numpy as np
import pytest
from support import SPECIAL_CASES, dimer

import mbo
from mbo.pipeline.admission import admit
from mbo.study.formats.data_files import read_data
from mbo.study.formats.text import Unreadable


def cases_in(text, folder):
    (path := folder / "cases.csv").write_text(text)
    study, _ = admit(dimer(hot="T", bond="k", sweep={"case": {"table": str(path)}}))
    return {name: column.points().tolist() for name, column in study.grids["case"].table.items()}


def numbers_in(text, folder):
    (path := folder / "numbers.csv").write_text(text)
    return read_data(path, False, 100).values


@pytest.mark.parametrize(
    "text",
    [
        "Cases of March 2024\nk,T\n0.1,2\n0.25,3\n",
        "Run 7, second try\n\nCases,,\nk,T,\n0.1,2,\n0.25,3,\n,,\n",
        "k,T\n0.1,2,\n0.25,3,\n",
        "sep=;\nk;T\n0,1;2\n0,25;3\n",
        "k;T\n0,1;2\n2.5e-1;3\n",
        "sep=|\nk|T\n0.1|2\n0.25|3\n",
        '"sep=,"\n"k","T"\n"0,1","2"\n"0,25","3"\n',
        "Cases; all of them\nk\tT\n0,1\t2\n0,25\t3\n",
        "# k T\n1.0e-01 2.0e+00\n2.5e-01 3.0e+00\n",
        "# Rows with #N/A were removed.\nk,T\n0.1,2\n# #N/A,4\n#####\n0.25,3\n",
    ],
)
def test_both_kinds_of_table_are_read_alike(text, tmp_path):
    assert cases_in(text, tmp_path) == {"k": [0.1, 0.25], "T": [2, 3]}
    np.testing.assert_array_equal(numbers_in(text, tmp_path), [[0.1, 2], [0.25, 3]])


def test_a_row_of_units_is_no_case_unless_it_names_parameters(tmp_path):
    (path := tmp_path / "cases.csv").write_text("k,T\nK,mK\n2,3000\n")
    study = dimer(hot="T", bond="k", sweep={"case": {"table": str(path)}})
    named = admit(study | {"parameters": {"K": 0.1, "mK": 7}})[0]
    assert named.grids["case"].table["T"].points().tolist() == [7, 3000]
    path.write_text("k,T\n-,[mK]\n0.1,3000\n")
    measured = admit(study | {"units": "spectroscopic"})[0]
    assert measured.grids["case"].table["T"].points() == pytest.approx([3])


@pytest.mark.parametrize("text", ["k;T\n0,1;1.500\n", "k;T\n0.1;1,500\n", "k\tT\n0\t1,500\n"])
def test_a_mark_that_could_be_for_thousands_is_refused(text, tmp_path):
    with pytest.raises(mbo.StudyError, match="could mark decimals or thousands"):
        cases_in(text, tmp_path)


def test_labels_are_kept_as_typed(tmp_path):
    cases = cases_in("name;k;T\n1,3-butadiene;0,1;2\nrun #2 (5%);0,25;3\n", tmp_path)
    assert cases == {"name": ["1,3-butadiene", "run #2 (5%)"], "k": [0.1, 0.25], "T": [2, 3]}


@pytest.mark.parametrize("row", ["{},2,1", "0.2,{},1", "0.2,2,{}"])
@pytest.mark.parametrize(
    "cell",
    [
        "#N/A",
        "#DIV/0!",
        "#VALUE!",
        "#NAME?",
        '"#REF!"',
        "#SPILL!",
        "#NV",
        "#¡VALOR!",
        "Err:502",
        "1.#INF",
        "####",
    ],
)
def test_a_failed_cell_is_refused_with_its_line(row, cell, tmp_path):
    text = f"k,T,unused\n{row.format(cell)}\n0.1,2,1\n0.3,3,1\n"
    with pytest.raises(mbo.StudyError, match="line 2 has the spreadsheet error"):
        cases_in(text, tmp_path)
    with pytest.raises(Unreadable, match="line 2 has the spreadsheet error"):
        numbers_in(text, tmp_path)


def test_the_study_with_a_failed_case_is_refused():
    with pytest.raises(mbo.StudyError, match="line 3 has the spreadsheet error #N/A"):
        admit(SPECIAL_CASES / "spreadsheet-error.yaml")


def test_a_percent_sign_does_not_start_a_comment(tmp_path):
    with pytest.raises(Unreadable, match="line 1 has '5%'"):
        numbers_in("1,5%\n2,7%\n", tmp_path)


@pytest.mark.parametrize("text", ["0.1,2\n0.2,3\n", "k,T\n0.1\n0.2,3\n", "k,T\n0.1,2,5\n0.2,3,5\n", "k,T\n"])
def test_cases_that_do_not_match_a_header_are_refused(text, tmp_path):
    with pytest.raises(mbo.StudyError, match=r"needs a row of names|Give line 2 one value"):
        cases_in(text, tmp_path)
