"""Deals with the files of earlier runs: marks old summaries and reports, and moves others to outdated/.

Users keep files of their own among the results, some of them copies of ours. So a file counts as ours only
if both its name and its content say so.
"""

import itertools
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mbo.files import PARTIAL, atomic, write_if_changed
from mbo.jobs.locations import STATE, earlier_results_of, receipt_of, request_of
from mbo.jobs.plan import Plan
from mbo.jobs.staleness import content_hash, read_record

_SCRAP = f".{'[0-9a-f]' * 24}{PARTIAL}"  # the names that `mbo.files.atomic` gives
_NUMBERED_FIGURE = re.compile(r"bath-\d+")
# How each kind of file shows that mbo wrote it: a figure by its metadata, and the table by its header.
_SIGNATURES = {
    ".png": re.compile(rb"tEXtSoftware\0mbo "),
    ".pdf": re.compile(rb"/Creator \(mbo "),
    ".csv": re.compile(rb"\A(?:[^\n]*\],)?bath,status\b"),
}
_REPORTS = f"{STATE}/reports.json"  # for each report, the fingerprint of every study that it shows
_REPORT_SIGNATURE = b"multimode Brownian oscillators, computed by mbo"  # from workflow/report/workflow.rst
_SUMMARY_NOTICE = (
    b"OUT OF DATE. This summary is from an earlier run, and a later one has not\n"
    b"finished. The table, figures and datasets beside it may be old too. Run the\n"
    b"study again to replace them.\n\n"
)
_REPORT_NOTICE = (
    b'<div role="alert" style="position:fixed;left:0;right:0;bottom:0;z-index:99999;padding:1em;'
    b'background:#b00020;color:white;font:bold 1.2em sans-serif;text-align:center">'
    b"OUT OF DATE. This report is from an earlier run, and the study or the code has changed since. "
    b"Run again with --report to replace it.</div>"
)


def unwanted_products(out: Path, study: str, figure_kinds: list[str], wanted: set[str]) -> Iterator[str]:
    """List the figures and tables that mbo wrote for a study, except those that are still `wanted`.

    A file with a receipt must still have the content that its job gave it. A file with none, as in a folder
    whose hidden state is gone, must have a name that mbo gives by itself, and must carry our signature.
    All paths are from the folder of results.
    """
    receipts = dict(_receipts(out, study))
    for name, expected in receipts.items():
        if name not in wanted and (out / name).is_file() and content_hash(out / name) == expected:
            yield name
    figures = [
        file
        for file in sorted((out / study).glob("figures/*"))
        if file.suffix in (".png", ".pdf")
        and (file.stem in figure_kinds or _NUMBERED_FIGURE.fullmatch(file.stem))
    ]
    for file in [*figures, out / study / "steady.csv"]:
        name = file.relative_to(out).as_posix()
        if name in wanted or name in receipts or not file.is_file():
            continue
        if _SIGNATURES[file.suffix].search(file.read_bytes()):
            yield name


def _receipts(out: Path, study: str) -> Iterator[tuple[str, str]]:
    """Pair each output that a job of this study has written with the hash that it had then."""
    for request in sorted((out / request_of(study, "summary")).parent.glob("*.json")):
        try:
            outputs = json.loads(request.read_bytes())["outputs"]
            _, *hashes = receipt_of(request).read_text().split("\n")
        except (OSError, ValueError, KeyError):
            continue
        # The paper's figures lie outside the folder of their study, and are never moved.
        yield from (pair for pair in zip(outputs, hashes) if pair[0].startswith(f"{study}/"))


def tidy(plan: Plan, out: Path) -> list[Path]:
    """Clean the folder of results after a complete run, and return the new paths of the files it moved.

    Chunks, the earlier results that gave points, half-written files and the records of other chunks are
    deleted. Outdated files are moved.
    """
    for study, tasks in plan.tasks.items():
        shutil.rmtree(out / STATE / "chunks" / study, ignore_errors=True)
        shutil.rmtree(out / earlier_results_of(study), ignore_errors=True)
        for scrap in (out / study).rglob(_SCRAP):
            scrap.unlink(missing_ok=True)
        chunks = {f"{stage}-{chunk}" for stage, task in tasks.items() for chunk in task.chunks}
        for record in (out / study).glob("records/chunks/*.tsv"):
            if record.stem not in chunks:
                record.unlink()
    return [
        _set_aside(out / name, out / Path(name).parts[0] / "outdated")
        for name in plan.outdated
        if (out / name).is_file()
    ]


def _set_aside(file: Path, folder: Path) -> Path:
    """Move a file into a folder, and return its new path. If its name is taken there, it gets a number."""
    folder.mkdir(exist_ok=True)
    numbered = (f"{file.stem}.{number}{file.suffix}" for number in itertools.count(2))
    free = next(name for name in itertools.chain([file.name], numbered) if not os.path.lexists(folder / name))
    return file.rename(folder / free)


def mark_what_is_old(plan: Plan, out: Path) -> None:
    """Put a notice into each summary and report that is not of the planned studies and code.

    This is done as the run starts, so the notice is there even if the run fails or is killed.
    """
    for study, tasks in plan.tasks.items():
        path = out / study / "summary.txt"
        if path.is_file() and not tasks["summary"].current:
            text = path.read_bytes()
            if not text.startswith(_SUMMARY_NOTICE):
                _rewrite(path, _SUMMARY_NOTICE + text)

    recorded, planned = read_record(out / _REPORTS), plan.study_fingerprints
    old = [
        name
        for name, shown in recorded.items()
        if any(shown[study] != planned[study] for study in shown.keys() & planned.keys())
    ]
    if "report.html" not in recorded:  # nothing vouches for a report there
        old.append("report.html")
    for name in old:
        with suppress(FileNotFoundError, IsADirectoryError, PermissionError):  # it is no longer ours to mark
            page = (out / name).read_bytes()
            if _REPORT_SIGNATURE in page and _REPORT_NOTICE not in page:
                _rewrite(out / name, page.replace(b"<body>", b"<body>" + _REPORT_NOTICE, 1))


def record_report(plan: Plan, out: Path, report: Path) -> None:
    """Note what a report is about to show, so that later runs can find it and tell whether it is old."""
    name = os.path.relpath(report.resolve(), out.resolve())
    reports = read_record(out / _REPORTS) | {name: plan.study_fingerprints}
    write_if_changed(out / _REPORTS, json.dumps(reports))


def _rewrite(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)
