"""The base class of the parts of a resolved study, and how pydantic stores them as JSON and restores them.

A form is a frozen dataclass whose fields are the keys under which it is stored. The docstring below a field
is that key's description. Pydantic acts only when a study is stored or restored. Making a form in Python
checks nothing, because the readers in `mbo.study.reading` have done so, and know the line that is at fault.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, GetPydanticSchema, PlainSerializer, PlainValidator, TypeAdapter

from mbo.numerics.arrays import Array


class Form:
    """A part of a resolved study. Each subclass is declared with `@dataclass(frozen=True, eq=False)`."""

    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)


def without_numpy(value: Any) -> Any:
    """Return a NumPy array as nested lists, a NumPy number as Python's, and anything else as it is."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


# An array of any shape, which is stored as nested lists. Whole numbers stay whole.
StoredArray = Annotated[
    Array, PlainValidator(np.array, json_schema_input_type=list[Any]), PlainSerializer(without_numpy)
]


def one_of(forms: Mapping[str, type], nested: Collection[str] = ()) -> GetPydanticSchema:
    """Return the annotation of a field that holds one of several forms.

    Pydantic looks into a form only when a study has it. A union would have it prepare for all of them, which
    would take a large share of the time of `mbo check`.

    Parameters
    ----------
    forms
        Each form under the key that selects it. The first of these keys that the stored mapping has decides.
        A key within another is written with a dot, as in "lead.side".
    nested
        The keys whose forms have all their fields below the key, as in {"chain": {"modes": 5, ...}}.
    """
    keys = {form: key for key, form in forms.items()}

    def restore(stored: Any) -> Any:
        key = next((key for key in forms if _has(stored, key)), None)
        if key is None:
            raise ValueError(f"one of the keys {', '.join(forms)} is needed")
        return from_plain(forms[key], stored[key] if key in nested else stored)

    def store(form: Form) -> Any:
        key = keys[type(form)]
        return {key: to_plain(form)} if key in nested else to_plain(form)

    either = Annotated[Any, PlainValidator(restore), PlainSerializer(store)]
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(either))


def _has(stored: Any, key: str) -> bool:
    first, _, rest = key.partition(".")
    return isinstance(stored, dict) and first in stored and (not rest or _has(stored[first], rest))


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_plain(form: Any) -> Any:
    """Return a form as mappings, lists, numbers and text. Fields that are None are left out."""
    kind: Any = type(form)
    return _adapter(kind).dump_python(form, by_alias=True, exclude_none=True)


def from_plain(kind: Any, stored: Any) -> Any:
    """Return the form of the type `kind` that `to_plain` has turned into `stored`."""
    return _adapter(kind).validate_python(stored)
