"""Decimation, which checks every lead, stays stable over its many steps."""

from pathlib import Path

from mbo.methods.landauer import check_leads
from mbo.pipeline.admission import admit
from mbo.study.block import Block

NANOTUBE = Path(__file__).parents[2] / "config" / "examples" / "nanotube.yaml"


def test_decimation_agrees_with_the_waves_of_a_nanotube():
    self_energy_error, _ = check_leads(Block.at_first_point(admit(NANOTUBE)[0]).model)
    assert self_energy_error < 1e-7
