"""Tables of cases: a dimension of the sweep along which several names move together."""

import csv
import io
import re
from collections.abc import Sized
from typing import Any

from mbo.study import limits
from mbo.study.document import Key
from mbo.study.sweep import check_name
from mbo.study.text import decoded, folded, read_bytes
from mbo.study.values import Reader

_HEADING = re.compile(r"\s*(.*?)\s*(?:[\[(]\s*(.+?)\s*[\])])?\s*", re.DOTALL)


def declare_names(reader: Reader, sweep: dict[str, Any]) -> None:
    """Tells the reader of each swept name, and of each column of a table."""
    for name, entry in sweep.items():
        columns = _columns(reader, entry, ("sweep", name))
        for column in columns or ():
            check_name(reader.document, column, ("sweep", name, column))
            if column in sweep or column in reader.sweep:
                raise reader.error(("sweep", name, column), "this name is swept twice. Rename one.")
            reader.references[column] = f"{name}.{column}"
        reader.sweep |= columns or {name: entry}
    reader.uses = {name: [] for name in reader.sweep}


def _columns(reader: Reader, entry: Any, key: Key) -> dict[str, Any] | None:
    if isinstance(entry, dict) and "table" in map(folded, entry):
        entry = reader.section(entry, key, ["table"])["table"]
        if isinstance(entry, str):
            return _from_csv(reader, entry, (*key, "table"))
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
        len(column) if isinstance(column, Sized) and not isinstance(column, str) else 0 for column in cells
    }
    if len(lengths) != 1 or 0 in lengths:
        raise reader.error(key, "give each column as a list, and all of one length.")
    return columns


def _from_csv(reader: Reader, name: str, key: Key) -> dict[str, Any]:
    """The first row names the columns, each with perhaps a unit in brackets."""
    path = reader.path(name, key)
    with reader.at(key, f"{path}: "):
        text = decoded(read_bytes(path, limits.STUDY_BYTES))
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    delimiter = next((mark for mark in ";\t," if lines and mark in lines[0]), ",")
    try:
        rows = list(csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as problem:
        raise reader.error(key, f"{path} is not a CSV file ({problem}). Check its quotes.") from None
    if len(rows) < 2:
        raise reader.error(key, f"{path} needs a row of names, then a row for each case.")
    for number, row in enumerate(rows[1:], 1):
        if len(row) != len(rows[0]) or not all(cell.strip() for cell in row):
            raise reader.error(
                key, f"{path}: case {number} does not have {len(rows[0])} values. Complete it."
            )
    columns: dict[str, Any] = {}
    for heading, *cells in zip(*rows):
        match = _HEADING.fullmatch(heading)
        assert match is not None
        if match[1] in columns:
            raise reader.error(key, f"{path}: two columns are named {match[1]}. Rename one.")
        if delimiter == ";":  # as spreadsheets write where the comma is the decimal mark
            cells = [re.sub(r"^\s*([+-]?\d*),(\d)", r"\1.\2", cell) for cell in cells]
        columns[match[1]] = {"values": [cell.strip() for cell in cells]} | (
            {"unit": match[2]} if match[2] else {}
        )
    return columns
