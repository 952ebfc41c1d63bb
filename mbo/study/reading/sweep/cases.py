"""Reads tables of cases. Such a table is one dimension of the sweep.

Each column is a swept name, and each row is a *case*, which gives all of those names a value at once.
"""

import re
from collections.abc import Sized
from itertools import zip_longest
from statistics import median_high
from typing import Any

from mbo.study import limits
from mbo.study.formats.cells import (
    DECIMAL_COMMA,
    cells_of,
    check_decimal_commas,
    content_lines,
    is_heading,
    is_number,
)
from mbo.study.formats.text import NUMBER, Unreadable, decoded, folded, plain, read_bytes
from mbo.study.origin import Key
from mbo.study.reading.conversion import quantity_of_unit
from mbo.study.reading.keys.value_keys import CASES
from mbo.study.reading.sweep.dimensions import check_name
from mbo.study.reading.values import Reader

_HEADING = re.compile(r"\s*(.*?)\s*(?:[\[(]\s*(.+?)\s*[\])])?\s*", re.DOTALL)
_NO_UNIT = ("", "-")  # in a row of units
_COMMENT = re.compile(r"^\s*#")  # only whole lines, since a label or a path may hold any character
_SPACES_BETWEEN_CELLS = re.compile(r" +(?![ \[(])")  # a unit in brackets stays with its name
_NUMBER_WITH_COMMA = re.compile(rf"{DECIMAL_COMMA.pattern}(?=$|\s|[^\W\d])")  # but not 1,3-butadiene


def declare_names(reader: Reader, sweep: dict[str, Any], parameters: Any) -> None:
    """Tell the reader of each swept name, and of each column of a table.

    `parameters` is the study's `parameters:` section, not yet checked. A cell that holds the name of a
    parameter is a value, and not a unit.
    """
    parameter_names = set(parameters) if isinstance(parameters, dict) else set()
    for name, entry in sweep.items():
        columns = _columns(reader, entry, ("sweep", name), parameter_names)
        for column in columns or ():
            check_name(reader, column, ("sweep", name, column))
            if column in sweep or column in reader.sweep:
                raise reader.error(("sweep", name, column), "this name is swept twice. Rename one.")
            reader.references[column] = f"{name}.{column}"
        reader.sweep |= columns or {name: entry}
    reader.uses = {name: [] for name in reader.sweep}


def _columns(reader: Reader, entry: Any, key: Key, parameters: set[str]) -> dict[str, Any] | None:
    """Return the columns as typed, if an entry of the sweep is a table of cases, and otherwise None."""
    if isinstance(entry, dict) and "table" in map(folded, entry):
        entry = reader.section(entry, key, CASES)["table"]
        if isinstance(entry, str):
            return _from_csv(reader, entry, (*key, "table"), parameters)
        if isinstance(entry, dict):
            return _from_columns(reader, entry, key)
        if not (isinstance(entry, list) and entry and isinstance(entry[0], dict)):
            raise reader.error(key, "expected a CSV file, or cases such as [{k: 1, T: 300}, {k: 2, T: 250}].")
    if not (isinstance(entry, list) and entry and isinstance(entry[0], dict)):
        return None
    for index, row in enumerate(entry):
        if not isinstance(row, dict) or not row or row.keys() != entry[0].keys():
            raise reader.error(
                (*key, index), f"give each case the same names: {', '.join(entry[0]) or 'k, T'}."
            )
    return {column: [row[column] for row in entry] for column in entry[0]}


def _from_columns(reader: Reader, columns: dict[str, Any], key: Key) -> dict[str, Any]:
    cells = [column.get("values") if isinstance(column, dict) else column for column in columns.values()]
    lengths = {
        len(items) if isinstance(items, Sized) and not isinstance(items, str) else 0 for items in cells
    }
    if len(lengths) != 1 or 0 in lengths:
        raise reader.error(key, "give each column as a list, and all of one length.")
    return columns


def _from_csv(reader: Reader, name: str, key: Key, parameters: set[str]) -> dict[str, Any]:
    """Read a file in which a row of names, each perhaps with a unit in brackets, heads the cases."""
    path = reader.path(name, key)
    with reader.at(key, f"{path}: "):
        rows, separator = _rows(decoded(reader.document.read_once(read_bytes, path, limits.STUDY_BYTES)))
        column_names, cases = _split_off_header(rows, parameters)
        numbers = {line: [_leading_number(cell) for cell in cells] for line, cells in cases.items()}
        check_decimal_commas(numbers, separator)
        columns: dict[str, Any] = {}
        for heading, *cells in zip(column_names, *cases.values()):
            column, unit = _name_and_unit(heading)
            if column in columns:
                raise Unreadable(f"two columns are named {column}. Rename one.")
            values = [cell.replace(",", ".", 1) if _NUMBER_WITH_COMMA.match(cell) else cell for cell in cells]
            if column:  # the index that pandas and R write has no name
                columns[column] = {"values": values} | ({"unit": unit} if unit else {})
    return columns


def _rows(text: str) -> tuple[dict[int, list[str]], str | None]:
    """Return the cells of each line, by its number, and the separator. A cell may be 3 meV, with a space."""
    lines, separator = content_lines(text, _COMMENT)
    lines = _commented_header(text, lines) | lines
    last = re.sub(r'"[^"]*"', "", next(reversed(lines.values()), ""))
    separator = separator or next((mark for mark in ";\t," if mark in last.strip()), None)
    if separator in (None, ",") and len(last.split()) > 1 and all(map(is_number, plain(last).split())):
        # Only spaces part these numbers. Tabs take their place, so that a name keeps its unit in one cell.
        lines = {number: _SPACES_BETWEEN_CELLS.sub("\t", line.strip()) for number, line in lines.items()}
        separator = "\t"
    return {number: cells_of(line, separator or ",") for number, line in lines.items()}, separator


def _commented_header(text: str, lines: dict[int, str]) -> dict[int, str]:
    """Return the comment above a table that starts with numbers, where `numpy.savetxt` puts the names."""
    first = next(iter(lines), 1)
    if first == 1 or not all(map(is_number, re.findall(r"[^\s,;]+", plain(lines[first])))):
        return {}
    above = text.split("\n")[first - 2]
    return {first - 1: above.lstrip("# \t")} if _COMMENT.match(above) else {}


def _split_off_header(
    rows: dict[int, list[str]], parameters: set[str]
) -> tuple[list[str], dict[int, list[str]]]:
    """Return the row of names and the cases below it. Titles above it are passed over.

    The header is the first row of full width whose cells are all names. If data come before any such row,
    it is the last row above the data. A row of units below the header is joined to it. A row that names
    one of the study's `parameters` is a case, even if that parameter is spelt like a unit, such as K.
    """
    width = median_high(map(len, rows.values())) if rows else 0
    width = max(width, len(next(reversed(rows.values()), [])))
    header = None
    for line, cells in rows.items():
        if len(cells) >= width and _is_row_of_names(cells):
            header = line
            break
        # The data begin at a row that is neither a title nor a header, or is full of numbers with units.
        if not is_heading(cells, width) or (len(cells) >= width and all(map(_leading_number, cells))):
            break
        header = line  # if no better row follows, what is wrong with this one is reported
    cases = {line: cells for line, cells in rows.items() if header is not None and line > header}
    if header is None or not cases:
        raise Unreadable("it needs a row of names such as k,T [K], then a row for each case.")
    column_names, below = rows[header], min(cases)
    if (
        len(cases) > 1
        and len(cases[below]) <= len(column_names)
        and _is_row_of_units(cases[below], parameters)
    ):
        units = [cell.strip("[]() ") for cell in cases.pop(below)]
        column_names = [
            name if unit in _NO_UNIT or _name_and_unit(name)[1] == unit else f"{name} [{unit}]"
            for name, unit in zip_longest(column_names, units, fillvalue="")
        ]
    for number, (line, cells) in enumerate(cases.items(), 1):
        if len(cells) != len(rows[header]) or not all(cells):
            raise Unreadable(
                f"case {number} does not have {len(rows[header])} values. "
                f"Give line {line} one value for each name in line {header}."
            )
    return column_names, cases


def _is_row_of_units(cells: list[str], parameters: set[str]) -> bool:
    units = {cell.strip("[]() ") for cell in cells}.difference(_NO_UNIT)
    # Any known unit passes. "energy" and "spectroscopic" only settle what an ambiguous one would measure.
    return parameters.isdisjoint(re.findall(r"\w+", " ".join(cells))) and all(
        not is_number(unit) and quantity_of_unit(unit, "energy", "spectroscopic") for unit in units
    )


def _is_row_of_names(cells: list[str]) -> bool:
    return any(cells) and all(_name_and_unit(cell)[0].isidentifier() for cell in cells if cell)


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    match = _HEADING.fullmatch(heading)
    assert match is not None
    return match[1], match[2]


def _leading_number(cell: str) -> str:
    """Return the number of a cell such as 1,5 meV, or nothing for a label or an expression."""
    number = _NUMBER_WITH_COMMA.match(cell) or NUMBER.fullmatch(cell.partition(" ")[0])
    return number[0] if number else ""
