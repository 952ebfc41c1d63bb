"""Fails the run if the methods disagree."""

from pathlib import Path

from mbo.errors import UserError
from mbo.files import write_text
from mbo.results.storage import Stored
from mbo.stages.comparison import disagreement


def write(results: dict[str, Stored], path: Path) -> None:
    for message in disagreement(results["comparison"]):
        raise UserError(f"{message} The datasets are kept: see check_passed in comparison.nc.")
    write_text(path, f"{results['comparison'].attributes['fingerprint']}\n")
