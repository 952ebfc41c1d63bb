"""The types in which the keys of a study are declared.

A `Keyword` is one key, and its `Value` says what may be typed after it. A `Section` is a mapping with fixed
keys. Bounds, and rules that involve several sections, are left to the readers.
"""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any


@dataclass(frozen=True, eq=False)
class Value:
    """The scalars, lists and mappings that may be typed in one place. `a | b` allows what either does.

    Attributes
    ----------
    scalars
        The JSON types that a scalar may have.
    options
        The words among which a scalar must be, in any letter case. If there are none, it is free.
    items, lengths
        What a list holds, and its least and greatest length.
    mapping
        The keys of a mapping. It is a function if they are known only later, as users' kinds of spectrum are.
    """

    scalars: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    items: "Value | None" = None
    lengths: tuple[int, int] | None = None
    mapping: "Layout | Callable[[], Layout] | None" = None

    def __or__(self, other: "Value") -> "Value":
        """Return this value, with those of the other's scalar, list and mapping that it lacks."""
        return Value(
            self.scalars or other.scalars,
            self.options if self.scalars else other.options,
            self.items or other.items,
            self.lengths if self.items else other.lengths,
            self.mapping or other.mapping,
        )


ANYTHING = Value()
TEXT = Value(("string", "number", "boolean"))  # An editor takes 12 and true for no text, but mbo does.
UNIT = Value(("string", "number"))
TRUE_WORDS, FALSE_WORDS = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
FLAG = Value(("boolean", "string", "integer"), TRUE_WORDS + FALSE_WORDS)
NAMES_OF_STAGES = ("stage",)  # This stands for options that only `mbo.pipeline` knows.
STAGE = Value(("string",), NAMES_OF_STAGES)


def choice_of(*options: str) -> Value:
    """Return the value that is one of these words."""
    return Value(("string",), options)


def list_of(items: Value, lengths: tuple[int, int] | None = None) -> Value:
    """Return the value that is a list of these items."""
    return Value(items=items, lengths=lengths)


def one_or_list_of(item: Value) -> Value:
    """Return the value that is one item, or a list of them."""
    return item | list_of(item)


def mapping_of(layout: "Layout | Callable[[], Layout]") -> Value:
    """Return the value that is a mapping with these keys."""
    return Value(mapping=layout)


@dataclass(frozen=True, eq=False)
class Keyword:
    """One key of a study.

    Attributes
    ----------
    name, value, description
        The key in lower case, what may be typed after it, and what that means, in whole sentences.
    quantity
        What its numbers measure, as a name in `mbo.study.units.QUANTITIES`. That decides their unit.
    required
        If true, the key must be typed.
    advice
        What to add if it is missing or empty, such as "the path of the Hessian".
    default
        The value that the reader takes if the key is left out, as a user would type it.
    if_absent
        A sentence on what happens if the key is left out, where no `default` says that.
    goes_with
        Another key of the section, without which this one means nothing.
    see
        The page of the manual that says more.
    is_stored
        If true, only mbo writes the key, in the study that it stores with a result. It is never offered.
    replaces
        The required key in whose place this one may stand.
    """

    name: str
    value: Value
    description: str
    _: KW_ONLY
    quantity: str = ""
    required: bool = False
    advice: str = ""
    default: Any = None
    if_absent: str = ""
    goes_with: str = ""
    see: str = ""
    is_stored: bool = False
    replaces: str = ""

    @property
    def when_left_out(self) -> str:
        """A sentence on what happens if the key is left out, or nothing if then nothing is added."""
        if self.required:
            return "It is required."
        if self.default is None:
            return self.if_absent
        if isinstance(self.default, list):
            return f"It is `[{', '.join(self.default)}]`."
        typed = str(self.default).lower().removesuffix(".0")
        return f"It is `{typed}`."


@dataclass(frozen=True, eq=False)
class Section:
    """A mapping with fixed keys.

    Attributes
    ----------
    name
        A dotted path such as "system.structure", by which the manual and the schema refer to the section.
    keywords
        Its keys.
    needs_one_of
        Keys of which at least one must be typed.
    description
        What the section stands for, if it is one of several `Kinds`.
    """

    name: str
    keywords: list[Keyword]
    needs_one_of: tuple[str, ...] = ()
    description: str = ""

    @cached_property
    def by_name(self) -> dict[str, Keyword]:
        """The keys under their names, in the order of their declaration."""
        return {keyword.name: keyword for keyword in self.keywords}

    @cached_property
    def offered(self) -> list[str]:
        """The names of the keys that are meant for users."""
        return [keyword.name for keyword in self.keywords if not keyword.is_stored]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The values that stand for the keys that are left out."""
        return {keyword.name: keyword.default for keyword in self.keywords if keyword.default is not None}

    def __getitem__(self, name: str) -> Keyword:
        """Return the key of this name."""
        return self.by_name[name]

    def spellings(self, name: str) -> list[str]:
        """Return the name of a key, followed by those that may stand in its place."""
        return [name, *(keyword.name for keyword in self.keywords if keyword.replaces == name)]

    def part(self, name: str, required: Iterable[str], optional: Iterable[str] = ()) -> "Section":
        """Return a section with only some of these keys. Its name is this one's, followed by `name`."""
        return Section(
            f"{self.name}.{name}",
            [replace(self[word], required=True) for word in required]
            + [replace(self[word], required=False) for word in optional],
        )


@dataclass(frozen=True, eq=False)
class Named:
    """A mapping whose keys the user chooses, such as the names of baths or the numbers of modes."""

    value: Value
    description: str  # It says what one entry is.


@dataclass(frozen=True, eq=False)
class Alternatives:
    """A mapping that has one of several layouts. The first case of which it has any key applies."""

    name: str
    cases: "list[tuple[tuple[str, ...], Layout]]"
    otherwise: "Layout"


@dataclass(frozen=True, eq=False)
class Kinds:
    """A mapping in which the word after one key, the `selector`, decides the other keys."""

    name: str
    selector: Keyword
    sections: dict[str, Section] = field(default_factory=dict)


Layout = Section | Named | Alternatives | Kinds


def stored(name: str, what: str, replaces: str = "") -> Keyword:
    """Declare a key that only mbo writes, and that holds `what`."""
    description = f"Only mbo writes this key, in the study that it stores with a result. It holds {what}."
    return Keyword(name, ANYTHING, description, is_stored=True, replaces=replaces)
