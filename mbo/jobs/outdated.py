"""Finds the files that mbo wrote for an earlier form of a study, and moves them to outdated/.

Users keep files of their own among the results, some of them copies of ours. So a file counts as ours only
if both its name and its content say so.
"""

import itertools
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

from mbo.jobs.locations import receipt_of, request_of
from mbo.jobs.staleness import content_hash

_NUMBERED_FIGURE = re.compile(r"bath-\d+")
# How each kind of file shows that mbo wrote it: a figure by its metadata, and the table by its header.
_SIGNATURES = {
    ".png": re.compile(rb"tEXtSoftware\0mbo "),
    ".pdf": re.compile(rb"/Creator \(mbo "),
    ".csv": re.compile(rb"\A(?:[^\n]*\],)?bath,status\b"),
}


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


def set_aside(file: Path, folder: Path) -> Path:
    """Move a file into a folder, and return its new path. If its name is taken there, it gets a number."""
    folder.mkdir(exist_ok=True)
    numbered = (f"{file.stem}.{number}{file.suffix}" for number in itertools.count(2))
    free = next(name for name in itertools.chain([file.name], numbered) if not os.path.lexists(folder / name))
    return file.rename(folder / free)
