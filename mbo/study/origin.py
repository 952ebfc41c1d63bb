"""Where a study was typed, so that an error can name the file, the line and the key."""

from dataclasses import dataclass, field
from pathlib import Path

from mbo.errors import StudyError

# The path to a value, such as ("baths", "L", "spectrum", 0). A number is a position in a list, from 0.
Key = tuple[str | int, ...]
_LONGEST_NAME = 60  # The characters of one name that an error quotes, so that it stays readable.


@dataclass
class Origin:
    """The file of a study and the line of each key. A study from Python or from a result has no lines."""

    name: str = "study"
    folder: Path = Path()  # The paths of data files are relative to this.
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)  # These are keyed by `spelling`.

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
