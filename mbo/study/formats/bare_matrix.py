"""Reads a Hessian that is nothing but numbers, such as the hessian.out of DFTB+."""

import re
from math import isqrt
from pathlib import Path

from mbo.study.formats.contents import DAMAGED, Contents, fills_a_hessian
from mbo.study.formats.data_files import read_data
from mbo.study.formats.text import Unreadable

# If this many numbers in a row have the same form, a program printed them, and the last should have it too.
_ALIKE = 8
_LEAST_DECIMALS = 6  # Numbers with fewer decimals may have been typed, with zeros left off the last.
_TAIL = 1000  # So many characters at the end of a file hold those numbers.


def read_bare_matrix(path: Path, text: str) -> Contents:
    """Read the square matrix in a text or .npy file, in the file's own unit. Its rows may be wrapped."""
    values = read_data(path, wrapped=True).values
    if not fills_a_hessian(values.size):
        raise Unreadable(
            f"its {values.size:,} values make no square matrix with three rows for each atom. Give the "
            "whole Hessian, with no row or column numbers."
        )
    if _ends_within_a_number(text):
        raise Unreadable(f"its last number has fewer digits than the others, {DAMAGED}")
    return Contents(values.reshape(isqrt(values.size), -1), is_bare=True)


def _ends_within_a_number(text: str) -> bool:
    """Tell whether a text has no last end of line, and its last number is shorter than those before it."""
    words = re.split(r"[\s,;]+", text[-_TAIL:])[-_ALIKE - 1 :]
    *others, last = (len(word.partition(".")[2]) for word in words)
    is_printed = len(others) == _ALIKE and len(set(others)) == 1 and others[0] >= _LEAST_DECIMALS
    return is_printed and bool(words[-1]) and last < others[0]
