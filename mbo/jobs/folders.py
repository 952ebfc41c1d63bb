"""Makes sure that each folder of results belongs to one study.

A study's folder is named after the stem of its file, so two files with one stem could overwrite each other.
"""

import json
import os
import re
from pathlib import Path

from mbo.errors import UserError
from mbo.files import write_if_changed
from mbo.jobs.locations import BUNDLE
from mbo.results.fingerprints import digest
from mbo.study.study import Study

UNUSABLE = re.compile(r"[{}\\]|<\w+>")  # Snakemake would take these for wildcards or path variables
_LONGEST_NAME = 200  # bytes. Most file systems allow 255, and some of our files add to the name


def check_names(studies: list[Path]) -> None:
    """Refuse study files whose stems cannot name a folder, or would name the same one."""
    seen: dict[str, Path] = {}
    for path in studies:
        name = path.stem
        if (
            name[0] in ".~"
            or not name.isprintable()
            or UNUSABLE.search(name)
            or name != name.strip()
            or len(name.encode()) > _LONGEST_NAME
        ):
            raise UserError(
                f"{path}: this name cannot name a folder of results. "
                "Use one with no { }, < > or backslash, and no . or ~ first."
            )
        first = seen.setdefault(name.casefold(), path)  # some file systems ignore case
        if first is not path:
            raise UserError(
                f"{first} and {path} would both write to the folder {name}. Rename one, "
                "or run it with another --out."
            )


def claim_folders(out: Path, studies: list[tuple[Path, Study]]) -> None:
    """Record in each study's folder under `out` which file its results come from.

    A folder that holds datasets is refused if both the file and the study in it differ from its record. So a
    study may be edited, or moved, but not replaced by another. Nothing is written unless all studies pass.
    """
    claims = {}
    for path, study in studies:
        folder = out / path.stem
        is_bundled = path.resolve().parent == BUNDLE / "config" / "paper"
        file = f"mbo's own {path.name}" if is_bundled else os.path.relpath(path.resolve(), out.resolve())
        claim = {"file": file, "hash": digest(study.to_json())}
        record = folder / "records" / "source.json"
        earlier = _read_claim(record) if any(folder.glob("*.nc")) else None
        if earlier and earlier["file"] != claim["file"] and earlier["hash"] != claim["hash"]:
            source = earlier["file"]
            if not source.startswith("mbo's"):
                source = os.path.normpath(out / source)
            raise UserError(
                f"{path}: {folder} holds the results of another study, {source}. "
                "Rename this file, choose another --out, or delete that folder."
            )
        claims[record] = claim
    for record, claim in claims.items():
        write_if_changed(record, json.dumps(claim))


def _read_claim(record: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads(record.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return None
