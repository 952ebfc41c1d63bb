"""Writes whole arrays of numbers as text, since formatting them one by one would take most of a table's time.

A *cell* is a row of bytes, which holds a text in UTF-8 and any amount of filler. Cells are put side by side
as arrays, and the filler is removed at the end.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from mbo.numerics.arrays import Array

_FILLER = b"\xff"  # which UTF-8 never uses
_DIGITS = 12
_EXPONENTS = range(-290, 291)  # within which the power of ten that scales a number is itself a normal float
# Scaling a number to 12 whole digits errs by up to 2e-4, so a remainder above this may round either way.
_SURE_REMAINDER = 0.499


def text_cells(texts: Iterable[str], width: int = 0) -> Array:
    """Return texts as cells, with the axes (text, byte). They are `width` bytes wide, or else just fit."""
    encoded = [text.encode() for text in texts]
    width = width or max([1, *map(len, encoded)])
    return np.frombuffer(b"".join(text.ljust(width, _FILLER) for text in encoded), np.uint8).reshape(
        -1, width
    )


def joined(cells: list[Array]) -> bytes:
    """Return the text of arrays of cells, row by row. All their axes but the last are broadcast."""
    rows = np.broadcast_shapes(*(column.shape[:-1] for column in cells))
    table = np.concatenate([np.broadcast_to(column, (*rows, column.shape[-1])) for column in cells], axis=-1)
    return table.tobytes().translate(None, _FILLER)


def number_cells(values: Array) -> Array:
    """Return the cells f",{value:.12g}" of an array of numbers, with the axes (..., byte).

    Each is looked up in six pieces: the comma with the sign and any leading zeros, four groups of three
    digits, and the exponent. Python formats the few others, such as 0, NaN and those close to a tie.
    """
    numbers = np.asarray(values, float).ravel()
    scales, wholes, starts, groups, ends = _pieces()
    with np.errstate(all="ignore"):
        exponents = np.fmin(np.fmax(np.floor(np.log10(abs(numbers))), _EXPONENTS[0]), _EXPONENTS[-1])
        decade = exponents.astype(np.intp) - _EXPONENTS[0]
        scaled = abs(numbers) * scales[decade]
        rounded = np.rint(scaled)
        has_all_digits = (scaled >= 10.0 ** (_DIGITS - 1)) & (rounded < 10.0**_DIGITS)
        is_sure = has_all_digits & (abs(scaled - rounded) < _SURE_REMAINDER)
    cells = np.empty((len(numbers), 4), np.uint64)
    cells[:, 0], cells[:, 3] = starts[2 * decade + (numbers < 0)], ends[decade]
    digits, is_last = np.where(is_sure, rounded, 0).astype(np.int64), np.ones(len(numbers), bool)
    for position in reversed(range(4)):
        before = digits // 1000
        group, digits = digits - 1000 * before, before
        point = np.clip(wholes - 3 * position, -1, 3) + 1
        cells.view(np.uint32)[:, 2 + position] = groups[(2000 * point)[decade] + 2 * group + is_last]
        is_last &= group == 0
    text = cells.view(np.uint8)
    text[~is_sure] = text_cells((f",{number:.12g}" for number in numbers[~is_sure].tolist()), text.shape[1])
    return text.reshape(*np.shape(values), text.shape[1])


@cache
def _pieces() -> tuple[Array, Array, Array, Array, Array]:
    """Return the tables of `number_cells`, in which a piece of text is one unsigned integer.

    Returns
    -------
    scales : (exponent,)
        The factor that gives a number 12 whole digits.
    wholes : (exponent,)
        The number of digits before the point, or −1 if the point is in the start.
    starts : (exponent × sign,)
        The text before the digits.
    groups : (point × digits × is_last,)
        Three digits, as `_group` writes them.
    ends : (exponent,)
        The text after the digits.
    """
    scales, wholes, starts, ends = [], [], [], []
    for exponent in _EXPONENTS:
        is_plain = -4 <= exponent < _DIGITS
        zeros = "0." + "0" * (-exponent - 1) if is_plain and exponent < 0 else ""
        scales.append(float(f"1e{_DIGITS - 1 - exponent}"))
        wholes.append(-1 if zeros else exponent + 1 if is_plain else 1)
        starts += [f",{zeros}", f",-{zeros}"]
        ends.append("" if is_plain else f"e{exponent:+03d}")
    triples = [f"{number:03d}" for number in range(1000)]
    groups = (_group(digits, point, last) for point in range(-1, 4) for digits in triples for last in (0, 1))
    return (
        np.array(scales),
        np.array(wholes),
        text_cells(starts, 8).view(np.uint64).ravel(),
        text_cells(groups, 4).view(np.uint32).ravel(),
        text_cells(ends, 8).view(np.uint64).ravel(),
    )


def _group(digits: str, point: int, is_last: int) -> str:
    """Return three digits with the decimal point after `point` of them. At −1 and 3 it is in another piece.

    A group `is_last` if only zeros follow it, and then its fraction loses its trailing zeros.
    """
    whole, fraction = digits[: max(point, 0)], digits[max(point, 0) :]
    fraction = fraction.rstrip("0") if is_last else fraction
    return f"{whole}.{fraction}" if fraction and point >= 0 else whole + fraction
