"""Reads text and numbers however an editor or a spreadsheet saved them, and quotes them in messages."""

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from mbo.study.limits import size_in_words

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
NOT_FINITE = re.compile(r"[+-]?\.?(?:nan|inf|infinity)", re.IGNORECASE)
# Word processors put in these minus signs and spaces, which look like the plain ones.
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_FORTRAN = str.maketrans("dD", "ee")  # Fortran writes the exponent of a double as 1.0d-3.
_LONGEST_COMPARED = 100  # No key is this long, and comparing words takes a time quadratic in their length.
_LONGEST_SHOWN = 60  # A quoted value of this many characters leaves room on its line for the message.


class Unreadable(ValueError):
    """A fault in a value or a file, with its fix. The caller adds where in the study it stands."""


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the content of a file, or refuse one that is missing or has over `limit` bytes."""
    try:
        if not path.is_file():
            raise Unreadable("it is a folder or a device, not a file." if path.exists() else _missing(path))
        if (size := path.stat().st_size) > limit:
            raise Unreadable(
                f"it has {size_in_words(size)}, and the limit is {size_in_words(limit)}. Make it smaller."
            )
        return path.read_bytes()
    except OSError as problem:
        raise Unreadable(f"it cannot be read: {problem.strerror}.") from None


def _missing(path: Path) -> str:
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    return f"there is no such file.{suggestion(path.name, neighbours) or ' Check the path.'}"


def decoded(data: bytes) -> str:
    """Return a file's bytes as text with plain line ends. They may be UTF-8, -16, -32 or Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data.count(0) > len(data) // 4:  # Without a byte order mark, UTF-16 shows by its many zero bytes.
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
        except UnicodeDecodeError:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends a file with \x1a.
        if not re.search(r"[\x00-\x08\x0e-\x1f]", text):
            return text.replace("\ufeff", "").replace("\u00a0", " ")
    raise Unreadable("it is not a text file. Save it as plain text or CSV, in UTF-8.")


def plain(text: str) -> str:
    """Return the text with ASCII minus signs and spaces, and with no white space at its ends."""
    return text.translate(_LOOKALIKES).strip()


def to_float(number: str) -> float:
    """Convert a text that matches `NUMBER`, which allows Fortran's exponents."""
    return float(number.translate(_FORTRAN))


def folded(key: object) -> str:
    """Return a key or a name in lower case and without outer spaces, as it is compared."""
    return str(key).strip().casefold()


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean …?" with the known name that is nearest to `word`, or "" if none is near."""
    by_case = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold()[:_LONGEST_COMPARED], by_case, n=1)
    return f" Did you mean {by_case[nearest[0]]}?" if nearest else ""


def shown(value: object) -> str:
    """Return a user's value as a short and printable text, for a message."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."
