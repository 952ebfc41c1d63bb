"""Keeps each study's folder true to it."""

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


def check_names(studies: list[Path]) -> None:
    seen: dict[str, Path] = {}
    for path in studies:
        name = path.stem
        if (
            name[0] in ".~"
            or not name.isprintable()
            or UNUSABLE.search(name)
            or name != name.strip()
            or len(name.encode()) > 200
        ):
            raise UserError(
                f"{path}: this name cannot name a folder of results. "
                "Use one with no { }, < > or backslash, and no . or ~ first."
            )
        if (other := seen.setdefault(name.casefold(), path)) is not path:
            raise UserError(
                f"{other} and {path} would both write to the folder {name}. Rename one, "
                "or run it with another --out."
            )


def claim_folders(out: Path, studies: list[tuple[Path, Study]]) -> None:
    """Refuse a folder whose results come from another file, unless that held the same study."""
    claims = {}
    for path, study in studies:
        bundled = path.resolve().parent == BUNDLE / "config" / "paper"
        claim = {
            "file": f"mbo's own {path.name}" if bundled else os.path.relpath(path.resolve(), out.resolve()),
            "hash": digest(study.to_json()),
        }
        record = out / path.stem / "records" / "source.json"
        earlier = _claim_in(record) if any(record.parents[1].glob("*.nc")) else None
        if earlier and earlier["file"] != claim["file"] and earlier["hash"] != claim["hash"]:
            source = (
                earlier["file"]
                if earlier["file"].startswith("mbo's")
                else os.path.normpath(out / earlier["file"])
            )
            raise UserError(
                f"{path}: {record.parents[1]} holds the results of another study, {source}. "
                "Rename this file, choose another --out, or delete that folder."
            )
        claims[record] = claim
    for record, claim in claims.items():
        write_if_changed(record, json.dumps(claim))


def _claim_in(record: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads(record.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return None
