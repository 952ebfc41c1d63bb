"""Plain text for the terminal and for tables."""

import csv
import io
from math import prod

from mbo.study.study import Study


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 mode" or "3 modes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def described(study: Study) -> str:
    """Return the size of a study in a few words: its modes, its baths and its points."""
    parts = [
        ("up to " if study.swept_length else "") + counted(study.modes, "mode"),
        counted(len(study.baths), "bath"),
    ]
    if study.sweep:
        sizes = " × ".join(f"{size:,} {name}" for name, size in zip(study.sweep, study.shape))
        parts.append(f"{counted(prod(study.shape), 'point')} ({sizes})")
    return ", ".join(parts)


def aligned(rows: list[list[str]]) -> str:
    """Return rows of cells as indented lines, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows)


def csv_cell(text: str) -> str:
    """Return text as a CSV cell that is quoted as needed, and that no spreadsheet reads as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text])
    return line.getvalue()
