"""Plain text for the terminal and for tables."""

import csv
import io
import textwrap
from collections.abc import Sequence
from math import prod

from mbo.study.study import Study

_LINE_WIDTH = 80  # letters, which fit any terminal
_MOST_VALUES_LISTED = 4  # of one swept name, so that a message stays about a line long


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 mode" or "3 modes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def where_all_are(table: str) -> str:
    """Return the words that send a reader to the values that a summary leaves out.

    Results in memory have the same summary as a run, but only a run writes the CSV file `table`.
    """
    return f" (all are in the datasets, and in a run's {table})"


def paragraph(text: str, indent: str = "") -> str:
    """Return text as lines that fit a terminal. The first begins with `indent`, and the others lie deeper."""
    return textwrap.fill(text, _LINE_WIDTH, initial_indent=indent, subsequent_indent=f"{indent}  ")


def mode_title(study: Study, mode: int) -> str:
    """Return the name of a mode, which counts from 0 here, or else its number from 1."""
    return study.names[mode] if study.names else str(mode + 1)


def described(study: Study) -> str:
    """Return the size of a study in a few words: its modes, its baths and its points."""
    parts = [
        "a crystal" if study.crystal else "up to " * bool(study.swept_length) + counted(study.modes, "mode"),
        "no bath" if study.is_closed else counted(len(study.baths), "bath"),
    ]
    if study.sweep:
        sizes = " × ".join(f"{size:,} {name}" for name, size in zip(study.sweep, study.shape))
        parts.append(f"{counted(prod(study.shape), 'point')} ({sizes})")
    return ", ".join(parts)


def describe_region(study: Study, region: Sequence[slice | Sequence[int]]) -> str:
    """Return words for a block of the sweep, such as "6 points (V12 = 200, 400 cm^-1; T = 10, 20, 30 K)".

    `region` has a slice, or a list of positions, for each dimension. Of many values only the ends are given.
    """
    positions = {
        dim: range(size)[span] if isinstance(span, slice) else span
        for dim, size, span in zip(study.grids, study.shape, region)
    }
    parts = []
    for column, (dim, _) in study.columns.items():
        along = positions[dim]
        is_long = len(along) > _MOST_VALUES_LISTED
        shown = [along[0], along[1], along[-1]] if is_long else along
        values = [study.shown_value(column, position) for position in shown]
        if is_long:
            values.insert(-1, "...")
        parts.append(f"{column} = {', '.join(values)}{study.suffix(study.shown_unit(column).label)}")
    return f"{counted(prod(map(len, positions.values())), 'point')} ({'; '.join(parts)})"


def aligned(rows: list[list[str]]) -> str:
    """Return rows of cells as indented lines, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows)


def csv_cell(text: str) -> str:
    """Return text as a CSV cell that is quoted as needed, and that no spreadsheet reads as a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow([f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text])
    return line.getvalue()
