"""Tables and matrices from text, CSV and .npy files."""

import io
import re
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


@dataclass(frozen=True)
class DataFile:
    values: Array
    lines: list[int] | None = None  # of the rows, in a text file
    header: str = ""

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"


def read_data(path: Path, allow_complex: bool, most_rows: int, wrapped: bool = False) -> DataFile:
    """If the rows of a square matrix may be `wrapped`, lines of unequal length are read as one."""
    data = read_bytes(path, limits.DATA_BYTES)
    if path.suffix.lower() in _SPREADSHEETS:
        raise Unreadable("it is a workbook. Export the sheet as CSV.")
    if not data.startswith(b"\x93NUMPY"):
        _check_length(data, most_rows)
    found = (
        _from_npy(data, allow_complex)
        if data.startswith(b"\x93NUMPY")
        else _from_text(decoded(data), allow_complex, wrapped)
    )
    if not np.isfinite(found.values).all():
        row = int(np.argwhere(~np.isfinite(found.values))[0, 0])
        raise Unreadable(f"{found.place(row)} has NaN or an infinite value. Correct or remove it.")
    return found


def _check_length(data: bytes, most_rows: int) -> None:
    """Before any line is parsed. Blank lines and comments are allowed for."""
    if (lines := max(data.count(b"\n"), data.count(b"\r"))) > 2 * most_rows + 10_000:
        raise Unreadable(f"it has {lines:,} lines, and the limit is {most_rows:,} rows. Keep fewer.")
    if len(data) > 2 * limits.DATA_VALUES:
        separates = np.zeros(256, bool)
        separates[list(b" \t\r\n,;")] = True
        gaps = separates[np.frombuffer(data, np.uint8)]
        if np.count_nonzero(gaps[1:] > gaps[:-1]) > 1.01 * limits.DATA_VALUES:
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
    content, declared = content_lines(text, _COMMENT)
    lines = {number: plain(line) for number, line in content.items()}
    if not lines:
        raise Unreadable("it has no numbers. Give one row to a line.")
    if wrapped and list(lines.values())[-1].strip() == "$end":
        lines.popitem()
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
    counts = [len(fields) for fields in rows.values()]
    if (
        wrapped
        and len(set(counts)) > 1
        and (n := isqrt(sum(counts))) ** 2 == sum(counts)
        and max(counts) < len(counts)
    ):
        flat = [_value(field, number, False) for number, fields in rows.items() for field in fields]
        return DataFile(np.reshape(flat, (n, n)))
    for number, fields in rows.items():
        values.append([_value(field, number, allow_complex) for field in fields])
        if len(fields) != len(rows[first]):
            advice = (
                " With decimal commas, separate the columns by semicolons."
                if separator == ","
                else " Make the rows alike."
            )
            raise Unreadable(
                f"line {number} has {len(fields)} columns, but line {first} has {len(rows[first])}.{advice}"
            )
    return DataFile(np.array(values), list(rows), "\n".join(text.split("\n")[: first - 1]))


def _separator(line: str) -> str | None:
    if ";" in line:
        return ";"
    spaced = cells_of(line, None)
    if "\t" in line and not any(field.endswith(",") for field in spaced):
        return None
    return "," if "," in line and not (len(spaced) > 1 and all(map(is_number, spaced))) else None


def _value(field: str, line: int, allow_complex: bool) -> complex:
    if NUMBER.fullmatch(field):
        return to_float(field)
    if is_number(field):
        return np.nan if NOT_FINITE.fullmatch(field) else to_float(field.replace(",", "."))
    if allow_complex:
        try:
            return complex(field.replace("i", "j"))
        except ValueError:
            pass
    what = f"{shown(field)}, which is not a number" if field else "an empty cell"
    raise Unreadable(f"line {line} has {what}. Correct it, or start the line with # to skip it.")
