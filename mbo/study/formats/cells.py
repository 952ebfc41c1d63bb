"""Splits the text of any table into rows of cells, however a spreadsheet or a program saved it."""

import csv
import re

from mbo.study.formats.text import NOT_FINITE, NUMBER, Unreadable, plain, shown

DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eEdD][+-]?\d+)?", re.ASCII)
# A number such as 1,234 reads as well with a thousands mark as with a decimal comma.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A word has a letter, and is neither a mark for a missing value nor a number with one mistyped character.
_WORD = re.compile(r"^(?!(?i:n/?a|null|none)$)(?![^\W\d]?[\d.,]+$).*[^\W\d]")
_DECLARED_SEPARATOR = re.compile(r'(?i)\A(\s*)"?sep=([,;|\t ])"?[,;\t ]*$', re.MULTILINE)
_END_OF_CELL = r"""(?=["']? *(?:$|[,;|\t])| +[-+.]?\d)"""
# These are what spreadsheets and programs write in place of a number that they could not compute.
_FAILED_CELL = re.compile(
    r"(?i:#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!))"
    # Newer errors and translated ones, such as #SPILL!, #WERT!, #¡VALOR!, #N/D and #NV.
    rf"|#(?:[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я_./0]+[!?]|[NН]/[A-ZД]|NV|NA|GETTING_DATA|SAKNAS|PUUTTUU){_END_OF_CELL}"
    r"|\bErr: ?[57]\d\d\b"  # LibreOffice
    r"|(?<=\d\.)#(?:INF|IND|[QS]NAN)"  # the C library of Windows
    # A column that is too narrow shows only hashes. A line of nothing else is a comment.
    r"|(?<=[,;])#{3,}(?=$|[,;])|(?<=\d\t)#{3,}(?=$|\t)|^#{3,}(?=[,;\t][-+.]?\d)"
)


def content_lines(text: str, comment: re.Pattern[str]) -> tuple[dict[int, str], str | None]:
    """Return the lines that hold cells, by their number from 1, and the separator that the file declares.

    Comments and empty rows are left out. A spreadsheet's error is refused in any column, because most of them
    start with # and would pass for a comment. Excel declares a separator by a first line such as `sep=;`.
    """
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        text = declared[1] + text[declared.end() :]
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        remark = comment.search(line)
        content = line[: remark.start()] if remark else line
        failed = _FAILED_CELL.search(line) if "#" in line or "Err:" in line else None
        is_within_a_comment = failed and line[len(content) : failed.start()].strip()
        if failed and not is_within_a_comment:
            raise Unreadable(f"line {number} has the spreadsheet error {failed[0]}. Correct or remove it.")
        if plain(content).strip(',;"\t '):
            lines[number] = content
    return lines, declared[2] if declared and declared[2] != " " else None


def cells_of(line: str, separator: str | None) -> list[str]:
    """Split a line at a separator, or at any white space for None. Empty cells at its end are dropped."""
    if separator and '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator)
    cells = [part.strip().strip("\"'") for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    """Tell whether a cell is one number, with a decimal point or a decimal comma."""
    return any(pattern.fullmatch(cell) for pattern in (NUMBER, DECIMAL_COMMA, NOT_FINITE))


def is_heading(cells: list[str], columns: int) -> bool:
    """Tell whether a row is a title or a header. A first row of data with a slip must not pass for one."""
    numbers = [cell for cell in cells if is_number(cell)]
    words = [cell for cell in cells if cell not in numbers and _WORD.search(cell)]
    if not numbers:
        return bool(words) or not any(re.search(r"\d", cell) for cell in cells)
    if len(cells) != columns:
        return bool(words)
    # A title such as "Sample 3" has as many cells as a row of two columns.
    numbered_title = cells[0].isalpha() and len(cells[0]) > 2 and cells[0] in words and cells[-1].isdigit()
    return len(words) > len(numbers) or (numbered_title and len(numbers) == 1 and float(numbers[0]) > 0)


def check_decimal_commas(rows: dict[int, list[str]], separator: str | None) -> None:
    """Refuse a table whose commas could mark either decimals or thousands. `rows` are keyed by line."""
    commas = [
        (line, cell) for line, cells in rows.items() for cell in cells if "," in cell and is_number(cell)
    ]
    if not commas:
        return
    points = [cell for cells in rows.values() for cell in cells if "." in cell and is_number(cell)]
    if separator == ";":  # there a comma marks decimals, unless the table has points too
        marked = [*points, *(cell for _, cell in commas)]
        is_unclear = bool(points) and any(_THOUSANDS.fullmatch(cell.replace(".", ",")) for cell in marked)
    else:
        is_unclear = bool(points) or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if is_unclear:
        line, cell = commas[0]
        raise Unreadable(
            f"the comma of {shown(cell)} in line {line} could mark decimals or thousands. "
            "Use one decimal mark throughout, and none for thousands."
        )
