"""Text and numbers, however an editor or a spreadsheet saved them."""

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from mbo.study.limits import size_in_words

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
NOT_FINITE = re.compile(r"[+-]?\.?(?:nan|inf|infinity)", re.IGNORECASE)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_FORTRAN = str.maketrans("dD", "ee")


class Unreadable(ValueError):
    """What is wrong with a value or a file. The caller adds where in the study it stands."""


def read_bytes(path: Path, limit: int) -> bytes:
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
    """Text with plain line ends, from UTF-8, UTF-16 or Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data.count(0) > len(data) // 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = (
                data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
                .replace("\r\n", "\n")
                .replace("\r", "\n")
                .rstrip("\x1a")
            )
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\x00-\x08\x0e-\x1f]", text):
            return text.replace("\ufeff", "").replace("\u00a0", " ")
    raise Unreadable("it is not a text file. Save it as plain text or CSV, in UTF-8.")


def plain(text: str) -> str:
    return text.translate(_LOOKALIKES).strip()


def to_float(number: str) -> float:
    return float(number.translate(_FORTRAN))


def folded(key: object) -> str:
    """A key or a kind, whatever its letter case."""
    return str(key).strip().casefold()


def suggestion(word: str, known: Iterable[str]) -> str:
    by_case = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold()[:100], by_case, n=1)
    return f" Did you mean {by_case[nearest[0]]}?" if nearest else ""


def shown(value: object) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
