"""The reference set: values from frequency quadrature or a finite bath, with no decomposition."""

import json
from functools import cache

import pytest
from support import REFERENCE, error, solve_quietly

CHECKS = [
    pytest.param(path.with_suffix(".yaml"), stage, check, id=f"{path.stem}-{stage}-{check['variable']}")
    for path in sorted(REFERENCE.glob("*.json"))
    for check in json.loads(path.read_text())
    for stage in check["stages"]
]
solved = cache(solve_quietly)


def test_every_case_is_here():
    assert len({check.values[0] for check in CHECKS}) == 30


@pytest.mark.parametrize(("study", "stage", "check"), CHECKS)
def test_reference_value(study, stage, check):
    found = solved(study, stage)[check["variable"]].transpose(*check["dims"])
    assert error(found, check["values"]) <= check["tolerance"]
