"""Hold `mbo.solve` to the stored values in tests/reference and tests/special_cases.

Each NAME.yaml has its values in NAME.json, as a list of checks. A check names a variable, the stages that
must give it, its dimensions, its values and a tolerance. It may also have these keys:

    isel          the positions to compare, by dimension
    scale         what the deviation is divided by, in place of the largest expected magnitude
    off_diagonal  the diagonal of the last two dimensions is left out
    may_be_nan    NaN also passes
    may_refuse    a StudyError also passes
"""

import json
from functools import cache

import numpy as np
import pytest
from expected_warnings import expected_warnings
from support import REFERENCE, SPECIAL_CASES, solve_expecting

import mbo

SLOW = {"superlattice"}
CHECKS = [
    pytest.param(
        path.with_suffix(".yaml"),
        stage,
        check,
        id=f"{path.stem}-{stage}-{check['variable']}",
        marks=[pytest.mark.slow] * (path.stem in SLOW),
    )
    for folder in (REFERENCE, SPECIAL_CASES)
    for path in sorted(folder.glob("*.json"))
    for check in json.loads(path.read_text())
    for stage in check["stages"]
]


@cache
def solved(study, stage):
    return solve_expecting(study, stage, *expected_warnings(study, stage))


def test_every_reference_study_has_values():
    with_values = {check.values[0] for check in CHECKS}
    assert with_values >= set(REFERENCE.glob("*.yaml")) != set()


@pytest.mark.parametrize(("study", "stage", "check"), CHECKS)
def test_reference_value(study, stage, check):
    try:
        dataset = solved(study, stage)
    except mbo.StudyError:
        if check.get("may_refuse"):
            return
        raise
    found = dataset[check["variable"]].isel(check.get("isel", {})).transpose(*check["dims"]).values
    expected = np.array(check["values"])
    assert found.shape == expected.shape
    if expected.dtype.kind == "U":
        assert (found == expected).all()
        return
    if check.get("off_diagonal"):
        found = found * (1 - np.eye(found.shape[-1]))
    if check.get("may_be_nan"):
        found = np.where(np.isnan(found), expected, found)
    assert np.abs(found - expected).max() <= check["tolerance"] * check.get("scale", np.abs(expected).max())
