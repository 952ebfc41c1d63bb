"""Puts new values of parameters into a resolved study, without reading it again.

The study is read once more with a swept name behind each parameter. Every number that a parameter sets then
comes out as an expression, which holds the conversion of its unit and has no value outside its bounds. Set
beside the study as it was read with numbers, this *open* study shows where those numbers stand, and how each
follows from the parameters.

Whatever this cannot vouch for is left to the readers: a parameter that cannot be swept, a value that is out
of range, and a value that may change which variables the results have.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from mbo.errors import ModelError, StudyError
from mbo.numerics.arithmetic import evaluate, names_of, parsed
from mbo.study.formats.text import folded
from mbo.study.limits import EXTREME
from mbo.study.reading.document import Document
from mbo.study.reading.resolve import check_numbers, read_study
from mbo.study.reading.values import Reader
from mbo.study.study import Study

Values = Mapping[str, float]
# Builds one part of a study from the number for which each expression stands.
Builder = Callable[[Values], Any]
_SUFFIX = "_as_swept"  # It turns the name of a parameter into that of the swept name behind it.
# These fields record how a study was typed, or come from readers that refuse a swept name.
_NOT_COMPARED = ("grids", "parameters", "derived", "display", "plots", "document")
# Numbers from this size up mark places in a study's JSON, since no number of a study is so large.
_LEAST_MARK = 1e10 * EXTREME
_QUOTED = r'"(?:[^"\\]|\\.)*"'  # A text in JSON, within which nothing is a mark.


class Differs(Exception):
    """The parameters change a study in more than some of its numbers."""


def read_open(document: Document, stages: Sequence[str], names: Iterable[str]) -> Study | None:
    """Return the study with a swept name behind each of these parameters, or None if one cannot be swept."""
    content = {folded(key): value for key, value in document.content.items()}
    # The size of a solution in time depends on the numbers, and it takes far longer than the readers do.
    if content.get("drive") is not None or content.get("protocol") is not None:
        return None
    # A derived formula has its parameters written into its text.
    words = set(re.findall(r"\w+", str(content.pop("derived", ""))))
    if not words.isdisjoint(content.get("parameters") or ()):
        return None
    swept = {name: name + _SUFFIX for name in names}
    if not set(swept.values()).isdisjoint(sweep := content.get("sweep") or {}):
        return None
    content["sweep"] = sweep | {name: [1.0] for name in swept.values()}
    try:
        return read_study(replace(document, content=content), stages, swept, lambda *_: {})[1]
    except (StudyError, ModelError):
        return None


class Refill:
    """A checked study, and the places in it of the numbers that some parameters set.

    Parameters
    ----------
    study, open_study
        The study as it was read with numbers, and as `read_open` gives it.
    names
        The parameters that are open.
    seen
        The study as each stage sees it, which is without some of its keys.

    Raises
    ------
    Differs
        If the parameters change more than some numbers of the study.
    """

    def __init__(self, study: Study, open_study: Study, names: Iterable[str], seen: Iterable[Study]) -> None:
        self._study = study
        self._numbers: dict[str, float] = {}  # The numbers that the study has, by the expression for each.
        swept = open_study.grids.keys() - study.grids.keys()
        keys = [field.name for field in fields(study) if field.name not in _NOT_COMPARED]
        # The builder of each field of the study that holds any of those numbers.
        self._builders = _builders(vars(study), vars(open_study), keys, swept, self._numbers)
        self._reader = Reader(study.document, study.units.name, {})
        self._names = list(names)
        self._templates = {each: self._template(each) for each in set(seen)}

    def at(self, values: Values) -> dict[Study, Study] | None:
        """Return what each study of `seen` becomes at these values, or None if it must be read again."""
        if any(abs(value) > EXTREME for value in values.values()):
            return None
        swept: dict[str, Any] = {name + _SUFFIX: float(value) for name, value in values.items()}
        numbers = {entry: float(evaluate(parsed(entry[1:]), swept)) for entry in self._numbers}
        if not all(_is_alike(number, self._numbers[entry]) for entry, number in numbers.items()):
            return None
        changed = self._changed_fields(values, numbers)
        study = self._study.with_numbers(changed)
        if study.is_in_equilibrium != self._study.is_in_equilibrium:
            return None
        try:
            check_numbers(self._reader, study, self._study)
        except (StudyError, ModelError):  # The readers quote the fault in the units that were typed.
            return None
        in_order = [*map(values.__getitem__, self._names), *numbers.values()]
        return {
            each: each.with_numbers(changed, template.format(*in_order))
            for each, template in self._templates.items()
        }

    def _changed_fields(self, values: Values, numbers: Values) -> dict[str, Any]:
        changed = {name: build(numbers) for name, build in self._builders.items()}
        return changed | {"parameters": {**(self._study.parameters or {}), **values}}

    def _template(self, study: Study) -> str:
        """Return a study's JSON as a format string, with a field for each open parameter and each number.

        Every result stores that text, and writing it anew would take a tenth of a small model's call.
        """
        marks = [_LEAST_MARK * (1 + number) for number in range(len(self._names) + len(self._numbers))]
        values, numbers = dict(zip(self._names, marks)), dict(zip(self._numbers, marks[len(self._names) :]))
        marked = study.with_numbers(self._changed_fields(values, numbers)).to_json()
        places = {repr(mark): f"{{{place}}}" for place, mark in enumerate(marks)}
        escaped = marked.replace("{", "{{").replace("}", "}}")
        pattern = "|".join([_QUOTED, *map(re.escape, places)])
        template = re.sub(pattern, lambda match: places.get(match[0], match[0]), escaped)
        present = [*map((study.parameters or {}).get, self._names), *self._numbers.values()]
        if template.format(*present) != study.to_json():  # A form stores a number in another guise.
            raise Differs
        return template


def _is_alike(number: float, earlier: float) -> bool:
    """Tell whether a number is in range, and can take the place of another with no change of layout.

    A 0 takes a mode out of a bath's support, a sign decides whether a model is mechanical, and a coupling of
    1 gives a table another unit.
    """
    return number * earlier > 0 and number != 1 and 1 / EXTREME <= abs(number) <= EXTREME


def _builders(
    parts: Any, open_parts: Any, keys: Iterable[Any], swept: set[str], numbers: dict[str, float]
) -> dict[Any, Builder]:
    """Return a builder for each of the `parts` at these keys that holds a number of the parameters."""
    builders = {key: _builder(parts[key], open_parts[key], swept, numbers) for key in keys}
    return {key: build for key, build in builders.items() if build}


def _builder(part: Any, open_part: Any, swept: set[str], numbers: dict[str, float]) -> Builder | None:
    """Return what builds a part of a study anew, or None if no parameter sets any of it.

    `swept` are the names behind the parameters. Each expression in them is added to `numbers`.
    """
    if isinstance(part, float) and isinstance(open_part, str):
        is_an_expression = open_part.startswith("=") and names_of(parsed(open_part[1:])) <= swept
        if not is_an_expression or "whole(" in open_part:  # A whole number counts or selects something.
            raise Differs
        numbers[open_part] = part
        return lambda new: new[open_part]
    if isinstance(part, np.ndarray) and isinstance(open_part, list):
        entries = np.array(open_part, object)
        if entries.shape != part.shape or part.dtype != float:
            raise Differs
        places = zip(*np.nonzero(entries != part))
        inner = _builders(part, entries, places, swept, numbers)
        return lambda new: _with_items(part.copy(), inner, new)
    if type(part) is not type(open_part):
        raise Differs
    if is_dataclass(part) and not isinstance(part, type):
        names = [field.name for field in fields(part)]
        inner = _builders(vars(part), vars(open_part), names, swept, numbers)
        return (lambda new: replace(part, **_with_items({}, inner, new))) if inner else None
    if isinstance(part, dict) and list(part) == list(open_part):
        inner = _builders(part, open_part, part, swept, numbers)
        return (lambda new: _with_items(dict(part), inner, new)) if inner else None
    if isinstance(part, list | tuple) and len(part) == len(open_part):
        inner = _builders(part, open_part, range(len(part)), swept, numbers)
        return (lambda new: type(part)(_with_items(list(part), inner, new))) if inner else None
    if part is open_part or np.array_equal(part, open_part):
        return None
    raise Differs


def _with_items(container: Any, builders: dict[Any, Builder], numbers: Values) -> Any:
    for key, build in builders.items():
        container[key] = build(numbers)
    return container
