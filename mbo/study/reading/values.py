"""Reads the values of a study: numbers with units, sweep names, lists, matrices and grids.

Each method returns the resolved form: plain numbers in the study's units, the name of a sweep, or an
expression in those.
"""

import numbers
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mbo.errors import StudyError
from mbo.numerics import arithmetic
from mbo.numerics.arithmetic import Node, Number, Operation, evaluate, names_of
from mbo.study import limits
from mbo.study.formats.data_files import DataFile, read_data
from mbo.study.formats.text import NOT_FINITE, NUMBER, Unreadable, folded, plain, shown, suggestion, to_float
from mbo.study.origin import Key, Origin
from mbo.study.reading.conversion import EXAMPLES, converted, quantity_of_unit, shown_in
from mbo.study.reading.expressions import Translation, can_change, is_a_draw, is_a_quantity, is_a_shape
from mbo.study.reading.keys.keywords import FALSE_WORDS, FLAG, TRUE_WORDS, Section
from mbo.study.reading.keys.value_keys import DATA, GRID
from mbo.study.reading.systems.moving_atoms import MovingAtoms
from mbo.study.sweep.entries import FREQUENCY as FREQUENCY_NAME
from mbo.study.sweep.entries import MODE, PROGRESS, REALISATION, SHARE, STROKE, Entry, Grid, is_numeric
from mbo.study.units import Unit, Units

NEARLY_WHOLE = 1e-9  # A computed number that is this close to a whole one has missed it only by rounding.
# These marks after a number show an expression. A unit has none, as its powers follow a letter or a ^.
_ARITHMETIC = re.compile(r"^[-*^]|\+|\s-|-\s|-\D|(?<!\^)\(|(?<!\*)[*/]\s*[\d.]")
_LONGEST_TEXT = 200  # A longer label or title would not fit on a figure.
_LONG_ROW = 200  # A longer row of plain numbers is converted at once, and an error names only the row.


@dataclass(frozen=True)
class Role:
    """The meaning of a number, which decides the units and the values that it may have."""

    quantity: str = "number"
    lowest: float = -np.inf
    highest: float = np.inf
    positive: bool = False
    whole: bool = False
    unit: str | None = None  # The unit of the numbers that name none.

    def complaint(self, values: Any, typed: Any, unit: str | None) -> str | None:
        """Return a sentence on the first rule that a number or an array breaks, or None if it breaks none.

        The sentence quotes the value as it was `typed`, in that `unit`.
        """
        too_low = f"must be {self.lowest:g} or more" if self.lowest else "is negative. It must be 0 or more"
        is_tiny = (self.positive or self.lowest == 0) and (values > 0) & (values < 1 / limits.EXTREME)
        rules = [
            (~np.isfinite(values), "is not a finite number. Give a number"),
            (self.positive and values <= 0, "must be above 0"),
            (values < self.lowest, too_low),
            (values > self.highest, f"is over the limit of {self.highest:,g}. Reduce it".replace("e+0", "e")),
            (abs(values) > limits.EXTREME, "is too large to compute with. Rescale the study"),
            (is_tiny, "is too small to compute with. Rescale the study"),
            (self.whole and values != np.rint(values), "must be a whole number"),
        ]
        for is_broken, text in rules:
            if np.count_nonzero(is_broken):
                suffix = f" {unit}" if unit else ""
                return f"{np.ravel(typed)[np.argmax(is_broken)]:g}{suffix} {text}."
        return None

    def bounding(self, node: Node) -> Node:
        """Return the expression wrapped so that it has no value wherever it breaks this role."""
        if self.whole:
            node = Operation("whole", (node,))
        if np.isfinite([self.lowest, self.highest]).any():
            bounds = np.clip([self.lowest, self.highest], -limits.EXTREME, limits.EXTREME)
            node = Operation("within", (node, *(Number(float(bound)) for bound in bounds)))
        return Operation("positive", (node,)) if self.positive else node


# A prepared study meets the same numbers in every call.
_complaint_about_number = lru_cache(maxsize=4096)(Role.complaint)

ENERGY = Role("energy")
FREQUENCY = Role("energy", positive=True)
TEMPERATURE = Role("temperature", lowest=0)
MASS = Role("mass", positive=True)
POINT_COUNT = Role(lowest=1, highest=limits.GRID_POINTS, whole=True)


class Reader:
    """Reads the values of one study, and remembers where its swept names, parameters and units were used.

    Most methods take a `value` as typed, the `key` at which it stands, for errors, and its `Role`. Where
    `sweepable` is false, a swept name is refused.

    Parameters
    ----------
    document
        Where the study was typed.
    units
        The study's units, "spectroscopic" or "natural".
    sweep
        The values of each swept name or column, as typed.
    """

    def __init__(self, document: Origin, units: str, sweep: dict[str, Any]) -> None:
        self.document, self.units, self.sweep = document, units, sweep
        # Each place that uses a swept name, with its role there and the sign that it is given.
        self.uses: dict[str, list[tuple[Key, Role, int]]] = {name: [] for name in sweep}
        self.references: dict[str, str] = {}  # The full name of each column, such as "case.k" for k.
        self.parameters: dict[str, Any] = {}  # These are kept as they were typed.
        self.parameters_used: set[str] = set()
        self.parameter_places: dict[str, set[str]] = {}  # What each measures where it stands alone.
        # The values as typed to which a protocol takes each parameter, by the index of the stroke.
        self.targets: dict[str, dict[int, Any]] = {}
        self.parameters_changed: set[str] = set()  # Those of them that stand where they can change.
        self.seed: int | None = None  # The ensemble's seed, if there is an ensemble.
        self.has_drawn = False
        # The drawn parameters that stand for one number somewhere, and those that differ from mode to mode.
        self.single_draws: set[str | int] = set()
        self.draws_by_mode: set[str | int] = set()
        self.structures: list[MovingAtoms] = []  # The atoms of each, once the system has been read.
        self.has_leads = False
        self.mode_names: list[str] = []
        self._mentioned: set[str] = set()  # The swept names that stand in expressions.
        self._swept_units: dict[str, list[str]] = {}
        self.units_read = 0  # How many numbers have named a unit.
        self.typed_units: list[tuple[Key, str, str | None]] = []  # The place, quantity and unit of numbers.

    @property
    def stored_units(self) -> Units:
        """The units in which the resolved study holds each quantity."""
        return Units(self.units)

    def sweep_key(self, name: str) -> Key:
        """Return the key at which the values of a swept name or a column were typed."""
        return ("sweep", *self.references.get(name, name).split("."))

    def units_of(self, name: str) -> list[str]:
        """Return the units with which the values of a swept name or a column were typed."""
        if name not in self._swept_units:
            trial = Reader(self.document, self.units, {})
            trial.parameters = self.parameters
            with suppress(StudyError):  # its faults are reported when it is read in earnest
                trial.grid(self.sweep.get(name.rpartition(".")[2]), ("sweep", name), ENERGY)
            self._swept_units[name] = list(dict.fromkeys(unit for _, _, unit in trial.typed_units if unit))
        return self._swept_units[name]

    def unit_of(self, name: str) -> str | None:
        """Return the first unit with which the values of a swept name or a column were typed."""
        return next(iter(self.units_of(name)), None)

    def quantity_of(self, name: str) -> str:
        """Return what a swept name measures, which is known once the model has been read."""
        return next((role.quantity for _, role, _ in self.uses[name] if role.quantity != "number"), "number")

    def mention(self, name: str, key: Key, preferred: str) -> tuple[str, str]:
        """Note that an expression has a swept name, and return its quantity ("number" if bare) and unit."""
        self._mentioned.add(name)
        unit = self.unit_of(name) or next((role.unit for _, role, _ in self.uses[name] if role.unit), None)
        if unit is None:
            self.uses[name].append((key, Role(), 1))
            return "number", ""
        if not self.uses[name]:
            self.label_as(name, key, quantity_of_unit(unit, preferred, self.units) or "energy")
        return self.quantity_of(name), unit

    def label_as(self, name: str, key: Key, quantity: str) -> None:
        """Note that a swept name measures a quantity, without putting bounds on its values."""
        self.uses[name].append((key, Role(quantity), 1))

    def text(self, value: Any, key: Key) -> str:
        """Read one line of text, such as a label or a title."""
        if not np.isscalar(value) or not str(value).isprintable() or len(str(value)) > _LONGEST_TEXT:
            raise self.error(
                key,
                f"expected one line of up to {_LONGEST_TEXT} characters, but found {shown(value)}. Quote it.",
            )
        return str(value)

    def check_label(self, name: str, key: Key, noun: str) -> None:
        """Refuse a name under `key` that could not label a bath or a group in the results."""
        if not (name.strip() and name.isprintable() and len(name) <= limits.NAME_LENGTH):
            advice = f"Use 1 to {limits.NAME_LENGTH} printable characters."
            raise self.error(key, f"{shown(name)} cannot name a {noun}. {advice}")

    def is_size_swept(self, sizes: list[int]) -> bool:
        """Tell whether the sweep changes the system's structure, or gives it several `sizes` in modes."""
        return len(sizes) > 1 or len(self.structures) > 1

    def numbered(self, mode: Any) -> Any:
        """Return the number of the mode that is typed by its name. Anything else is returned as it is."""
        is_a_name = isinstance(mode, str) and plain(mode) in self.mode_names
        return self.mode_names.index(plain(mode)) + 1 if is_a_name else mode

    def typed_unit(self, within: Key, quantity: str) -> Unit | None:
        """Return the unit of the first number of a quantity under a key, or None if it is the study's."""
        for key, kind, unit in self.typed_units:
            if kind == quantity and key[: len(within)] == within:
                return None if unit is None else shown_in(str(unit), quantity, self.units)
        return None

    def error(self, key: Key, message: str) -> StudyError:
        """Return an error that names the file, the line and the key."""
        return self.document.error(key, message)

    def keys_of(self, value: Any, key: Key, example: str) -> dict[str, Any]:
        """Return a mapping with its keys in lower case. An error shows `example` if it is no mapping."""
        if not isinstance(value, dict):
            raise self.error(key, f"expected keys such as {example}, but found {shown(value)}.")
        lowered: dict[str, Any] = {}
        for name, item in value.items():
            if folded(name) in lowered:
                raise self.error((*key, name), "this key is repeated in another letter case. Keep one.")
            lowered[folded(name)] = item
        return lowered

    def section(self, value: Any, key: Key, section: Section) -> dict[str, Any]:
        """Return a mapping's values as typed, and refuse keys that `section` lacks, or needs and misses.

        Letter case is ignored. The values are in the order of their declaration, without empty optional ones.
        """
        required = [keyword for keyword in section.keywords if keyword.required]
        listed = ", ".join(section.offered)
        typed = self.keys_of({} if value is None and not required else value, key, listed)
        # A misspelt key is also a missing one, and the spelling is the cause.
        for name in typed:
            if name not in section.by_name:
                advice = suggestion(name, section.offered) or f" The keys here are {listed}."
                raise self.error((*key, name), f"unknown key.{advice}")
        # A required key that is empty goes on to its reader, which says what it expects, unless advice does.
        kept = {
            name: typed[name]
            for name, keyword in section.by_name.items()
            if name in typed and (typed[name] is not None or (keyword.required and not keyword.advice))
        }
        for keyword in required:
            if keyword.name not in kept and kept.keys().isdisjoint(section.spellings(keyword.name)):
                raise self.error(key, f"the key {keyword.name} is missing. Add {keyword.advice or 'it'}.")
        return kept

    def option(self, typed: dict[str, Any], key: Key, section: Section) -> Any:
        """Read the choice or the flag at `key` from its section `typed`, or return its declared default."""
        keyword = section[str(key[-1])]
        if keyword.name not in typed:
            return keyword.default
        if keyword.value is FLAG:
            return self.flag(typed[keyword.name], key)
        return self.choice(typed[keyword.name], key, keyword.value.options)

    @contextmanager
    def at(self, key: Key, subject: str = "") -> Iterator[None]:
        """Turn an `Unreadable` into an error at this key, whose message starts with `subject`."""
        try:
            yield
        except Unreadable as problem:
            raise self.error(key, f"{subject}{problem}") from None

    def choice(self, value: Any, key: Key, options: Sequence[str]) -> str:
        """Read one of the words in `options`, in any letter case."""
        if not isinstance(value, str) or folded(value) not in options:
            advice = suggestion(value, options) if isinstance(value, str) else ""
            raise self.error(key, f"{shown(value)} is not one of {', '.join(options)}.{advice}")
        return folded(value)

    def flag(self, value: Any, key: Key) -> bool:
        """Read true or false, which may also be typed as yes, no, on, off, 1 or 0."""
        if not np.isscalar(value) or folded(value) not in TRUE_WORDS + FALSE_WORDS:
            raise self.error(key, f"expected true or false, but found {shown(value)}.")
        return folded(value) in TRUE_WORDS

    def setting(self, typed: dict[str, Any], key: Key, role: Role, default: Any = None) -> Any:
        """Read the number at `key` from its section `typed`, or return `default`. It cannot be swept."""
        return self.number(typed[str(key[-1])], key, role, sweepable=False) if key[-1] in typed else default

    def number(
        self, value: Any, key: Key, role: Role, sweepable: bool = True, mode: int | str | None = None
    ) -> Any:
        """Read one entry: a number with perhaps a unit, a swept name, an expression or a random draw.

        `mode` is the value of u at this place, or MODE if the entry stands for many modes.
        """
        if is_a_quantity(value):
            value = f"{value.magnitude} {value.units:~}"
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        unit = role.unit
        if is_a_draw(value):
            return self._expression(value, key, role, sweepable, mode)
        if isinstance(value, str):
            text = plain(value)
            columns = {reference: column for column, reference in self.references.items()}
            unsigned, is_negative = text.removeprefix("-").strip(), text.startswith("-")
            name = columns.get(unsigned, unsigned)
            if name in self.uses and not self._needs_converting(name, role):
                if not sweepable:
                    raise self.error(key, f"{name} is swept, and this value cannot be. Give a number.")
                self.uses[name].append((key, role, -1 if is_negative else 1))
                return "-" * is_negative + self.references.get(name, name)
            if (split := self._split(text, key)) is None:
                return self._expression(text, key, role, sweepable, mode)
            value, unit = split[0], split[1] or unit
        elif isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self.error(key, f"expected a number, but found {shown(value)}.")
        if unit != role.unit:
            role = replace(role, unit=unit)
        number = float(self._checked(_as_float(value), key, role))
        return int(number) if role.whole else number + 0.0

    def _needs_converting(self, name: str, role: Role) -> bool:
        """Return whether an expression has already fixed another unit for the name than this place has."""
        if name not in self._mentioned:
            return False
        if self.unit_of(name) and self.units != "natural":
            return self.quantity_of(name) != role.quantity
        return role.unit is not None

    def _split(self, text: str, key: Key) -> tuple[float, str] | None:
        """Return the number and the unit of a text, or None if it is an expression."""
        if NOT_FINITE.fullmatch(text):
            raise self.error(key, f"{shown(text)} is not a finite number. Give a number.")
        if not (match := NUMBER.match(text)):
            return None
        rest = text[match.end() :].strip()
        if not rest.startswith("1/") and rest[:1] in tuple(",._:0123456789"):
            raise self.error(
                key, f"{shown(text)} is not one number. Use a decimal point and no thousands mark."
            )
        # A word may be both a unit and a name, as m is. The whole rest then counts as a unit if it is one.
        words = set(re.findall(r"[^\W\d]\w*", rest.replace("N/m", "")))
        has_names = bool(words & {*self.uses, *self.parameters, *arithmetic.FUNCTIONS, "pi", "u"})
        if rest.startswith("/") and has_names:
            return None
        is_unit = quantity_of_unit(rest, "energy", self.units) if has_names else not _ARITHMETIC.search(rest)
        return (to_float(match[0]), rest) if is_unit else None

    def _expression(self, value: Any, key: Key, role: Role, sweepable: bool, mode: int | str | None) -> Entry:
        node = self.expression(value, key, role, mode)
        if not (names := names_of(node)):
            number = float(evaluate(node, {})) + 0.0
            if role.whole and abs(number - np.round(number)) < NEARLY_WHOLE:
                number = round(number)
            if complaint := role.complaint(number, number, None):
                raise self.error(key, f"as an expression, {complaint}")
            return number
        if not sweepable and PROGRESS in names:
            raise self.error(key, "a protocol cannot change this value. Give a number.")
        if not sweepable and names != {MODE}:
            raise self.error(key, f"{min(names)} is swept, and this value cannot be. Give a number.")
        is_resolved = isinstance(value, str) and value.startswith("=")
        return self.as_entry(node if is_resolved else role.bounding(node), key)

    def expression(self, value: Any, key: Key, role: Role, mode: int | str | None = None) -> Node:
        """Return the tree of an expression in the study's units. One that starts with "=" is so already."""
        with self.at(key):
            if not (isinstance(value, str) and value.startswith("=")):
                return Translation(self, key, role.quantity, role.unit, mode).of(value)
            try:
                node = arithmetic.parse(value[1:])
                evaluate(node, dict.fromkeys(names_of(node), np.ones(1)))
            except (arithmetic.Malformed, IndexError, OverflowError, MemoryError) as problem:
                raise Unreadable(f"{shown(value)} is not an expression: {problem}. Remove the =.") from None
            for name in names_of(node) - _special_names(key, role, mode):
                column = name.rpartition(".")[2]
                if name == REALISATION and self.seed is not None:
                    self.has_drawn = True
                elif column in self.uses and self.references.get(column, column) == name:
                    self.mention(column, key, role.quantity)
                else:
                    raise Unreadable(f"no sweep is named {shown(name)}. Remove the = to use parameters.")
            return node

    def as_entry(self, node: Node, key: Key) -> str:
        """Return the tree of an expression as an entry, which is "=" followed by its text."""
        try:
            arithmetic.parse(text := arithmetic.written(node))
        except arithmetic.Malformed as problem:
            raise self.error(key, f"with its parameters written in, {problem}.") from None
        return f"={text}"

    def _checked(self, values: Any, key: Key, role: Role) -> Any:
        """Return values in the study's unit, note the typed unit, and refuse what breaks the role."""
        typed = values
        # One note for each place is enough, so a long list adds no more than its first number does.
        latest = [(place[:2], quantity, unit) for place, quantity, unit in self.typed_units[-1:]]
        if (np.count_nonzero(values) or role.unit is not None) and (
            key[:2],
            role.quantity,
            role.unit,
        ) not in latest:
            self.typed_units.append((key, role.quantity, role.unit))
        if role.unit is not None:
            self.units_read += 1
            with self.at(key):
                values = converted(values, str(role.unit), role.quantity, self.units)
        elif role.quantity == "stiffness" and self.units != "natural" and np.any(values):
            advice = "write it after each number, or as {unit: N/m, values: [...]}"
            raise self.error(key, f"force constants need a unit, such as {EXAMPLES['stiffness']}: {advice}.")
        check = _complaint_about_number if isinstance(values, float) else Role.complaint
        if complaint := check(role, values, typed, role.unit):
            raise self.error(key, complaint)
        return values

    def path(self, name: Any, key: Key) -> Path:
        """Return the path of a data file, which is typed relative to the study's folder."""
        if not isinstance(name, str | os.PathLike) or "\0" in os.fspath(name):
            raise self.error(key, f"expected the path of a file, but found {shown(name)}.")
        path = self.document.folder / os.path.expanduser(name)
        if "\\" in os.fspath(name) and not os.path.exists(path):
            path = self.document.folder / Path(os.fspath(name).replace("\\", "/"))
        return path

    def file(self, name: Any, key: Key, **options: Any) -> DataFile:
        """Read a data file of numbers. The options are those of `formats.data_files.read_data`."""
        path = self.path(name, key)
        with self.at(key, f"{path}: "):
            return self.document.read_once(read_data, path, **options)

    def array(
        self, value: Any, key: Key, role: Role, sweepable: bool = True, first: int | None = None
    ) -> Any:
        """Read a list or a matrix, typed in place or as {file, unit}.

        The result is an array, or nested lists if a swept name is in it. `first` is the value of u at the
        start of a list.
        """
        if isinstance(value, dict):
            data = self.section(value, key, DATA)
            if ("file" in data) == ("values" in data):
                raise self.error(key, "give either file or values.")
            role = replace(role, unit=str(data["unit"]) if "unit" in data else role.unit)
            value = data.get("values")
            if "file" in data:
                value = self.file(data["file"], (*key, "file"), wrapped=role.quantity == "stiffness").values
                value = value.ravel() if 1 in value.shape else value
        if is_a_quantity(value):
            value, role = value.magnitude, replace(role, unit=f"{value.units:~}")
        if hasattr(value, "__array__") and (table := np.asarray(value)).dtype.kind not in "fiu":
            value = table.tolist()
        if isinstance(value, list) and value:
            rows = [row.tolist() if isinstance(row, np.ndarray) else row for row in value]
            if len({len(row) if isinstance(row, list) else None for row in rows}) > 1:
                raise self.error(key, "the rows differ in length. Give each the same number of values.")
            if isinstance(rows[0], list):
                value = [self._row(row, (*key, at), role, sweepable, None) for at, row in enumerate(rows)]
            else:
                value = self._row(rows, key, role, sweepable, first)
            return np.array(value) if is_numeric(value) else value
        if not hasattr(value, "__array__") or np.ndim(value) not in (1, 2) or not np.size(value):
            found = "an empty list" if isinstance(value, list) else shown(value)
            raise self.error(
                key, f"expected a list such as [1, 2], a matrix or {{file: NAME}}, but found {found}."
            )
        return self._numbers(value, key, role)

    def _numbers(self, typed: Any, key: Key, role: Role) -> Any:
        """Return plain numbers as a checked array. Adding 0.0 turns −0.0 into 0.0."""
        return (self._checked(np.asarray(typed, float), key, role) + 0.0).astype(int if role.whole else float)

    def _row(self, row: list[Any], key: Key, role: Role, sweepable: bool, first: int | None) -> list[Any]:
        if len(row) > _LONG_ROW and all(isinstance(item, str) and NUMBER.fullmatch(item) for item in row):
            return self._numbers([to_float(item) for item in row], key, role).tolist()
        if role.unit is None and not role.whole and all(type(item) is float for item in row):
            return self._numbers(row, key, role).tolist()
        return [
            self.number(item, (*key, index), role, sweepable, None if first is None else first + index)
            for index, item in enumerate(row)
        ]

    def grid(self, value: Any, key: Key, role: Role, section: Section = GRID) -> Grid:
        """Read a list of values, or a grid such as {start, stop, num}, whose keys are in `section`."""
        if not isinstance(value, dict) or set(DATA.needs_one_of) & set(map(folded, value)):
            values = self.array([value] if np.isscalar(value) else value, key, role, sweepable=False)
            if values.ndim != 1 or len(values) > limits.GRID_POINTS:
                raise self.error(
                    key,
                    f"expected one list of at most {limits.GRID_POINTS:,} values, or {{start, stop, num}}.",
                )
            return Grid(values)
        grid = self.section(value, key, section)
        role = replace(role, unit=str(grid["unit"]) if "unit" in grid else role.unit)
        start = self.setting(grid, (*key, "start"), role, section["start"].default)
        stop = self.setting(grid, (*key, "stop"), role)
        num = self.setting(grid, (*key, "num"), POINT_COUNT)
        spacing = self.option(grid, (*key, "spacing"), section)
        if spacing == "log" and not start * stop > 0:
            raise self.error(key, "log spacing needs a start and a stop of one sign, and neither can be 0.")
        if num == 1 and start != stop:
            raise self.error((*key, "num"), "one point cannot include both ends. Raise num, or give a list.")
        return Grid(None, start, stop, num, spacing)


def _special_names(key: Key, role: Role, mode: int | str | None) -> set[str]:
    """Return the names, besides swept ones, that a resolved expression may hold at this place."""
    names = set()
    if role.quantity == "formula":
        names.add(FREQUENCY_NAME)
    elif mode == MODE:
        names.add(MODE)
    if is_a_shape(key):
        names.add(SHARE)
    elif can_change(key):
        names |= {STROKE, PROGRESS}
    return names


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:  # an int of hundreds of digits
        return np.inf
