"""Decides from a file's content whether it is current, and keeps a job from using what is not.

A dataset holds its own fingerprint: the hash of the study, the code and the datasets that it came from. A
figure or a table has a receipt in the run's hidden folder, with that fingerprint and the hash of its bytes.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mbo.errors import UserError
from mbo.files import write_text
from mbo.jobs.imported_code import IMPORTED_SOURCES
from mbo.jobs.locations import receipt_of
from mbo.results.fingerprints import code_hash


def fingerprint_of(dataset: Path) -> str | None:
    """Return the fingerprint in a dataset's file, or None if the file is missing, cut short or not ours."""
    attributes = attributes_of(dataset)
    return str(attributes["fingerprint"]) if "fingerprint" in attributes else None


def attributes_of(dataset: Path) -> Mapping[str, Any]:
    """Return a dataset's attributes "fingerprint" and "reused", as far as its file can be read and has them.

    Opening a netCDF file is slow, so it is opened again only if it has been replaced or changed.
    """
    if not dataset.is_file():
        return {}
    status = dataset.stat()
    return _read_attributes(dataset.absolute(), (status.st_ino, status.st_size, status.st_ctime_ns))


@cache
def _read_attributes(dataset: Path, version: tuple[int, ...]) -> Mapping[str, Any]:
    """Read the attributes from the file. `version` serves only as a key of the cache."""
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    import netCDF4

    try:
        with netCDF4.Dataset(dataset) as file:
            return {
                name: file.getncattr(name) for name in ("fingerprint", "reused") if name in file.ncattrs()
            }
    except (OSError, AttributeError, RuntimeError, UnicodeError):
        return {}


def require_fingerprints(folder: Path, expected: dict[str, str]) -> None:
    """Refuse to go on unless the datasets in a study's folder have the `expected` fingerprints, by stage."""
    for stage, fingerprint in expected.items():
        path = folder / f"{stage}.nc"
        if fingerprint_of(path) != fingerprint:
            raise UserError(f"{path} is not from this form of the study. Run again, which recomputes it.")


def require_planned_code(modules: list[str], planned_hash: str) -> None:
    """Refuse to go on unless this job runs the code whose hash it is to stamp on its result.

    A job calls this before its work, so as to waste no time, and again before it stores anything, because
    some modules are imported only when they are first needed.
    """
    if code_hash(modules, IMPORTED_SOURCES) != planned_hash:
        raise UserError(
            f"The code of mbo in {Path(__file__).parents[1]} is not the code that this run was planned with, "
            "so this job keeps no result. Run again, and do not edit or reinstall mbo during a run."
        )


def write_receipt(request: Path, fingerprint: str, outputs: list[Path]) -> None:
    """Record that these outputs, as they are now, were made for this fingerprint."""
    write_text(receipt_of(request), _receipt(fingerprint, outputs))


def has_receipt(request: Path, fingerprint: str, outputs: list[Path]) -> bool:
    """Say whether the outputs were made for this fingerprint, and have not changed since."""
    receipt = receipt_of(request)
    all_exist = all(map(Path.is_file, [receipt, *outputs]))
    return all_exist and receipt.read_bytes() == _receipt(fingerprint, outputs).encode()


def _receipt(fingerprint: str, outputs: list[Path]) -> str:
    return "\n".join([fingerprint, *map(content_hash, outputs)])


def content_hash(path: Path) -> str:
    """Return the hash of a file's bytes, as a receipt holds it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(path: Path) -> dict[str, Any]:
    """Return the mapping in a JSON file of an earlier run. It is empty if the file is missing or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {}
