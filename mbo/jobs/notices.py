"""Writes a notice at the top of each summary and report that a run is about to leave behind.

This is done as the run starts, so the notice is there even if the run fails or is killed.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from mbo.files import atomic, write_if_changed
from mbo.jobs.locations import STATE
from mbo.jobs.plan import Plan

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


def mark_what_is_old(plan: Plan, out: Path) -> None:
    """Put a notice into each summary and report that is not of the planned studies and code."""
    _mark_old_summaries(plan, out)
    _mark_old_reports(plan, out)


def _mark_old_summaries(plan: Plan, out: Path) -> None:
    for study, tasks in plan.tasks.items():
        path = out / study / "summary.txt"
        if path.is_file() and not tasks["summary"].current:
            text = path.read_bytes()
            if not text.startswith(_SUMMARY_NOTICE):
                _rewrite(path, _SUMMARY_NOTICE + text)


def _mark_old_reports(plan: Plan, out: Path) -> None:
    recorded, planned = _recorded_reports(out), plan.study_fingerprints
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
    write_if_changed(out / _REPORTS, json.dumps(_recorded_reports(out) | {name: plan.study_fingerprints}))


def _recorded_reports(out: Path) -> dict[str, dict[str, str]]:
    try:
        return dict(json.loads((out / _REPORTS).read_bytes()))
    except (OSError, ValueError):
        return {}


def _rewrite(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)
