"""Records where a study was typed, so that an error can name the file, the line and the key."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from mbo.errors import StudyError

# The path to a value, such as ("baths", "L", "spectrum", 0). A number is a position in a list, from 0.
Key = tuple[str | int, ...]
_Content = TypeVar("_Content")
_LONGEST_NAME = 60  # The characters of one name that an error quotes, so that it stays readable.


@dataclass
class Origin:
    """The file of a study and the line of each key. A study from Python or from a result has no lines."""

    name: str = "study"
    folder: Path = Path()  # The paths of data files are relative to this.
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)  # These are keyed by `spelling`.
    # Each call that `read_once` has made, with its result.
    files: list[tuple[tuple[Any, ...], Any]] = field(default_factory=list, repr=False, kw_only=True)

    def read_once(self, read: Callable[..., _Content], *arguments: Any, **options: Any) -> _Content:
        """Return what a reader of data files gives, which is kept for when the study is read again.

        The caller must not change the result. An argument may be an object that stands in for a file, such as
        one of ASE's, and it is then known by its identity.
        """
        call = (read, options, *arguments)
        for earlier, kept in self.files:
            if len(earlier) == len(call) and all(map(_is_same, earlier, call)):
                return cast(_Content, kept)
        self.files.append((call, content := read(*arguments, **options)))
        return content

    @staticmethod
    def spelling(key: Key) -> tuple[str, ...]:
        """Return the one spelling of a key, whatever the letter case in which it was typed."""
        return tuple(str(name).strip().casefold() for name in key)

    def error(self, key: Key, message: str, line: int | None = None) -> StudyError:
        """Return an error that names the file, the line and the key, with list positions counted from 1.

        The line is by default that of the key, or of the nearest key around it that was typed.
        """
        enclosing = (self.spelling(key[:end]) for end in range(len(key), 0, -1))
        line = line or next((self.lines[path] for path in enclosing if path in self.lines), None)
        steps = (f"[{name + 1}]" if isinstance(name, int) else f".{name[:_LONGEST_NAME]}" for name in key)
        place = ", ".join(filter(None, (self.name, f"line {line}" if line else "", "".join(steps)[1:])))
        return StudyError(f"{place}: {message}")


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (
        type(one) is type(other) and isinstance(one, Path | int | list | dict) and one == other
    )
