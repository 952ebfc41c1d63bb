"""Tables and matrices from text, CSV and .npy files."""

import csv
import io
import re
from dataclasses import dataclass
from math import isqrt
from pathlib import Path

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.text import NOT_FINITE, NUMBER, Unreadable, decoded, plain, read_bytes, shown, to_float

_COMMENT = re.compile(r"(#|%|!|//|^\s*@).*")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eEdD][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WORD = re.compile(r"^(?!(?i:n/?a|null|none)$)(?![^\W\d]?[\d.,]+$).*[^\W\d]")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)")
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
    if failed := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        line = text.count("\n", 0, failed.start()) + 1
        raise Unreadable(f"line {line} has the spreadsheet error {failed[0]}. Correct or remove it.")
    stripped = (plain(_COMMENT.sub("", line)) for line in text.split("\n"))
    lines = {number: line for number, line in enumerate(stripped, 1) if line.strip(',;"\t ')}
    if not lines:
        raise Unreadable("it has no numbers. Give one row to a line.")
    if wrapped and list(lines.values())[-1].strip() == "$end":
        lines.popitem()
    separator = _separator(list(lines.values())[len(lines) * 3 // 4])
    rows = {number: _fields(line, separator) for number, line in lines.items()}
    columns = len(next(reversed(rows.values())))
    for number in list(rows):
        if not _is_heading(rows[number], columns):
            break
        del rows[number]
    if not rows:
        raise Unreadable(
            "it has no row of numbers. Separate the columns by spaces, tabs, commas or semicolons."
        )
    _check_commas(rows, separator)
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
    spaced = _fields(line, None)
    if "\t" in line and not any(field.endswith(",") for field in spaced):
        return None
    return "," if "," in line and not (len(spaced) > 1 and all(map(_is_number, spaced))) else None


def _fields(line: str, separator: str | None) -> list[str]:
    if separator and '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator)
    fields = [part.strip().strip("\"'") for part in parts]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _is_number(field: str) -> bool:
    return any(pattern.fullmatch(field) for pattern in (NUMBER, _DECIMAL_COMMA, NOT_FINITE))


def _is_heading(fields: list[str], columns: int) -> bool:
    """A title or a header. A first row of data with a slip in it must not pass for one."""
    numbers = [field for field in fields if _is_number(field)]
    words = [field for field in fields if field not in numbers and _WORD.search(field)]
    if not numbers:
        return bool(words) or not any(re.search(r"\d", field) for field in fields)
    if len(fields) != columns:
        return bool(words)
    numbered_title = (
        fields[0].isalpha() and len(fields[0]) > 2 and fields[0] in words and fields[-1].isdigit()
    )
    return len(words) > len(numbers) or (numbered_title and len(numbers) == 1 and float(numbers[0]) > 0)


def _check_commas(rows: dict[int, list[str]], separator: str | None) -> None:
    commas = [
        (number, field)
        for number, fields in rows.items()
        for field in fields
        if "," in field and _is_number(field)
    ]
    if not commas:
        return
    points = any("." in field for fields in rows.values() for field in fields)
    if points or (separator != ";" and all(_THOUSANDS.fullmatch(field) for _, field in commas)):
        number, field = commas[0]
        raise Unreadable(
            f"the comma of {shown(field)} in line {number} could mark decimals or thousands. "
            "Use one decimal mark throughout, and none for thousands."
        )


def _value(field: str, line: int, allow_complex: bool) -> complex:
    if NUMBER.fullmatch(field):
        return to_float(field)
    if _is_number(field):
        return np.nan if NOT_FINITE.fullmatch(field) else to_float(field.replace(",", "."))
    if allow_complex:
        try:
            return complex(field.replace("i", "j"))
        except ValueError:
            pass
    what = f"{shown(field)}, which is not a number" if field else "an empty cell"
    raise Unreadable(f"line {line} has {what}. Correct it, or start the line with # to skip it.")
