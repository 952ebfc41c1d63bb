"""Reads a table or a matrix of numbers from a text, CSV or .npy file."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass
from math import isqrt
from pathlib import Path

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.formats.cells import cells_of, check_decimal_commas, content_lines, is_heading, is_number
from mbo.study.formats.text import NOT_FINITE, NUMBER, Unreadable, decoded, plain, read_bytes, shown, to_float

# A % that ends a cell, as in 12.5%, starts no comment. Dropping it would change the number a hundredfold.
_COMMENT = re.compile(r"""#|(?<!\d)%|%(?!["']?\s*(?:$|[,;]|[-+.]?\d))|!|//|^\s*@""")
_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")
USE_SEMICOLONS = " With decimal commas, separate the columns by semicolons."
NPY_MAGIC = b"\x93NUMPY"  # Every .npy file starts with these bytes.
# The quick checks of a file's length allow a blank line after each row, so many lines of header and
# comments, and so many words in all for each number.
_SPARE_LINES, _WORDS_PER_VALUE = 10_000, 1.01


@dataclass(frozen=True)
class DataFile:
    """The numbers of a file, with what is needed to name a row in a message and to find the columns' units.

    Attributes
    ----------
    values : (row, column)
        The numbers. An .npy file keeps its own shape.
    lines
        The line of each row, from 1, if the file is text.
    header
        All the text above the first row.
    """

    values: Array
    lines: list[int] | None = None
    header: str = ""

    def place(self, row: int) -> str:
        """Return words for where the row with this index stands, such as "line 12"."""
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


def read_data(
    path: Path, allow_complex: bool = False, most_rows: int = limits.GRID_POINTS, wrapped: bool = False
) -> DataFile:
    """Read a file of finite numbers, or raise `Unreadable`.

    Parameters
    ----------
    path
        The file. Its content, and not its name, shows whether it is text.
    allow_complex
        If true, a number may have an imaginary part.
    most_rows
        The limit on the rows, by which a much longer file is refused before it is parsed.
    wrapped
        If true, the file may be a square matrix whose rows each run over several lines.
    """
    data = read_bytes(path, limits.DATA_BYTES)
    if path.suffix.lower() in _SPREADSHEETS:
        raise Unreadable("it is a workbook. Export the sheet as CSV.")
    if data.startswith(NPY_MAGIC):
        table = _from_npy(data, allow_complex)
    else:
        _check_length(data, most_rows)
        table = _from_text(decoded(data), allow_complex, wrapped)
    if not np.isfinite(table.values).all():
        row = int(np.argwhere(~np.isfinite(table.values))[0, 0])
        raise Unreadable(f"{table.place(row)} has NaN or an infinite value. Correct or remove it.")
    return table


def _check_length(data: bytes, most_rows: int) -> None:
    """Refuse a file with far too many lines or values, before time is spent on parsing it."""
    if (lines := max(data.count(b"\n"), data.count(b"\r"))) > 2 * most_rows + _SPARE_LINES:
        raise Unreadable(f"it has {lines:,} lines, and the limit is {most_rows:,} rows. Keep fewer.")
    if len(data) > 2 * limits.DATA_VALUES:  # A value and its separator take at least two bytes.
        is_a_gap = np.isin(np.arange(256), list(b" \t\r\n,;"))[np.frombuffer(data, np.uint8)]
        words = np.count_nonzero(is_a_gap[1:] > is_a_gap[:-1])  # Each word ends where a gap begins.
        if words > _WORDS_PER_VALUE * limits.DATA_VALUES:
            raise Unreadable(f"it has over {limits.DATA_VALUES:,} values. Keep fewer.")


def _from_npy(data: bytes, allow_complex: bool) -> DataFile:
    try:
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError):
        raise Unreadable(
            "it is cut short, or holds Python objects. Save an array of numbers with numpy.save."
        ) from None
    if values.dtype.kind not in ("fiuc" if allow_complex else "fiu") or not values.size:
        raise Unreadable(
            f"it holds {values.size} values of type {values.dtype}. Save an array of real numbers."
        )
    return DataFile(np.atleast_1d(values).astype(complex if allow_complex else float))


def _from_text(text: str, allow_complex: bool, wrapped: bool) -> DataFile:
    """Parse a table that may have comments, and headings above its first row."""
    content, declared = content_lines(text, _COMMENT)
    lines = {number: plain(line) for number, line in content.items()}
    if not lines:
        raise Unreadable("it has no numbers. Give one row to a line.")
    if wrapped and list(lines.values())[-1].strip() == "$end":
        lines.popitem()
    # A line this far down is past any header, and is not a last line that was cut short.
    separator = declared or _separator(list(lines.values())[len(lines) * 3 // 4])
    rows = {number: cells_of(line, separator) for number, line in lines.items()}
    columns = len(next(reversed(rows.values())))
    for number in list(rows):
        if not is_heading(rows[number], columns):
            break
        del rows[number]
    if not rows:
        raise Unreadable(
            "it has no row of numbers. Separate the columns by spaces, tabs, commas or semicolons."
        )
    check_decimal_commas(rows, separator)
    first, values = next(iter(rows)), []
    counts = [len(cells) for cells in rows.values()]
    size = isqrt(sum(counts))
    # The lines of a wrapped matrix differ in length, and outnumber the values in any one of them.
    if wrapped and len(set(counts)) > 1 and size**2 == sum(counts) and max(counts) < len(counts):
        flat = [_value(cell, number, allow_complex=False) for number, cells in rows.items() for cell in cells]
        return DataFile(np.reshape(flat, (size, size)))
    for number, cells in rows.items():
        values.append([_value(cell, number, allow_complex) for cell in cells])
        if len(cells) != len(rows[first]):
            advice = USE_SEMICOLONS if separator == "," else " Make the rows alike."
            raise Unreadable(
                f"line {number} has {len(cells)} columns, but line {first} has {len(rows[first])}.{advice}"
            )
    return DataFile(np.array(values), list(rows), "\n".join(text.split("\n")[: first - 1]))


def _separator(line: str) -> str | None:
    """Return the separator of a row of numbers, or None for white space. A comma may also mark decimals."""
    if ";" in line:
        return ";"
    spaced = cells_of(line, None)
    if "\t" in line and not any(cell.endswith(",") for cell in spaced):
        return None
    return "," if "," in line and not (len(spaced) > 1 and all(map(is_number, spaced))) else None


def _value(cell: str, line: int, allow_complex: bool) -> complex:
    """Convert one cell, or refuse it by its line. NaN and infinity are left for the caller to refuse."""
    if NUMBER.fullmatch(cell):
        return to_float(cell)
    if is_number(cell):
        return np.nan if NOT_FINITE.fullmatch(cell) else to_float(cell.replace(",", "."))
    if allow_complex:
        with suppress(ValueError):
            return complex(cell.replace("i", "j"))
    what = f"{shown(cell)}, which is not a number" if cell else "an empty cell"
    raise Unreadable(f"line {line} has {what}. Correct it, or start the line with # to skip it.")
