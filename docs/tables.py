"""Fills the generated tables of the manual from the declarations in the code.

Run `python docs/tables.py` for all pages, or name the pages. A table stands in its page between two lines:

    <!-- generated: variables landauer -->
    <!-- end generated -->

The first word after the colon names one of `GENERATORS`, and the other words are its arguments.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

from key_tables import keys
from variable_tables import dimensions, index, variables

DOCS = Path(__file__).parent
# Each generator takes the further words of its marker, and returns Markdown with no final newline.
GENERATORS: dict[str, Callable[..., str]] = {
    "keys": keys,
    "variables": variables,
    "dimensions": dimensions,
    "index": index,
}
_OPENING = re.compile(r"^<!-- generated: (.+) -->$", re.MULTILINE)
_CLOSING = "<!-- end generated -->"


def pages() -> list[Path]:
    """Return the pages of the manual, which are the README and those in this folder and its tutorials."""
    return [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("tutorials/*.md"))]


def filled(text: str) -> str:
    """Return the text of a page with a fresh table between each pair of markers."""
    start, *markers_and_rests = _OPENING.split(text)
    pieces = [start]
    for marker, rest in zip(markers_and_rests[::2], markers_and_rests[1::2]):
        generator, *arguments = marker.split()
        if generator not in GENERATORS:
            raise ValueError(f"'{marker}' names no generator. They are {', '.join(GENERATORS)}.")
        if _CLOSING not in rest:
            raise ValueError(f"'{marker}' has no end. Put the line {_CLOSING} after it.")
        table = GENERATORS[generator](*arguments)
        # Without the blank lines, some renderers take a marker for a row of the table.
        pieces.append(f"<!-- generated: {marker} -->\n\n{table}\n\n{rest[rest.index(_CLOSING) :]}")
    return "".join(pieces)


def main(names: list[str]) -> None:
    """Rewrite those of these pages, or of all pages, whose tables have drifted."""
    for page in map(Path, names or pages()):
        text = page.read_text(encoding="utf-8")
        try:
            fresh = filled(text)
        except ValueError as problem:
            sys.exit(f"{page}: {problem}")
        if fresh != text:
            page.write_text(fresh, encoding="utf-8")
            print(f"Rewrote {page}.")


if __name__ == "__main__":
    main(sys.argv[1:])
