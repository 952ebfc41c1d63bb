"""Keeps each study's folder true to it: no other study's results, and none that are out of date."""

import json
import os
import shutil
from pathlib import Path

from mbo.errors import UserError
from mbo.figures.selection import STUDY_FIGURES
from mbo.files import PARTIAL, write_if_changed
from mbo.jobs.paths import BUNDLE, STATE, Paths
from mbo.jobs.plan import Plan
from mbo.results.fingerprints import digest
from mbo.stages.catalogue import STAGES, identities
from mbo.study.study import Study


def check_names(studies: list[Path]) -> None:
    seen: dict[str, Path] = {}
    for path in studies:
        name = path.stem
        if (
            name[0] in ".~"
            or not name.isprintable()
            or set(name) & set("{}\\")
            or name != name.strip()
            or len(name.encode()) > 200
        ):
            raise UserError(
                f"{path}: this name cannot name a folder of results. "
                "Use one with no braces or backslash, and no . or ~ first."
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
        if record.is_file() and any(record.parents[1].glob("*.nc")):
            earlier = json.loads(record.read_text(encoding="utf-8"))
            if earlier["file"] != claim["file"] and earlier["hash"] != claim["hash"]:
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


def tidy(out: Path, name: str, study: Study, plan: Plan) -> list[Path]:
    """After a good run: drop its scraps, and move to outdated/ what an earlier form of the study left."""
    folder, fingerprints, outdated = (
        out / name,
        {stage: entry["fingerprint"] for stage, entry in identities(study, STAGES).items()},
        [],
    )
    shutil.rmtree(out / STATE / "chunks" / name, ignore_errors=True)
    for scrap in folder.rglob(f".*{PARTIAL}"):
        scrap.unlink(missing_ok=True)
    for stage in STAGES:
        planned = plan.tasks[name].get(stage)
        request = Path(Paths(f"{out}/").request(name, stage))
        if not planned and not (
            request.is_file() and json.loads(request.read_text())["fingerprint"] == fingerprints[stage]
        ):
            outdated += [folder / f"{stage}.nc", folder / "records" / f"{stage}.json"]
    wanted = {out / file for file in (*plan.products(), *plan.verdicts())}
    extras = [folder / "steady.csv", folder / "records" / "agreed"]
    extras += [
        file for file in folder.glob("figures/*.p[dn][fg]") if file.stem.partition("-")[0] in STUDY_FIGURES
    ]
    moved = [file for file in outdated + [extra for extra in extras if extra not in wanted] if file.is_file()]
    for file in moved:
        (folder / "outdated").mkdir(exist_ok=True)
        file.replace(folder / "outdated" / file.name)
    return moved
