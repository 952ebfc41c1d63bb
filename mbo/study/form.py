"""The base class of the parts of a resolved study, and how pydantic stores them as JSON and restores them.

A form is a frozen dataclass whose fields are the keys under which it is stored. The docstring below a field
is that key's description. Pydantic acts only when a study is stored or restored. Making a form in Python
checks nothing, because the readers in `mbo.study.reading` have done so, and know the line that is at fault.
"""

from collections.abc import Collection, Mapping
from functools import cache
from operator import itemgetter
from typing import Annotated, Any, Union

import numpy as np
from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    Tag,
    TypeAdapter,
    WrapSerializer,
)
from typing_extensions import TypedDict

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

    Parameters
    ----------
    forms
        Each form under the key that selects it. The first of these keys that the stored mapping has decides.
        A key within another is written with a dot, as in "lead.side".
    nested
        The keys whose forms have all their fields below the key, as in {"chain": {"modes": 5, ...}}.
    """
    keys = {form: key for key, form in forms.items()}

    def key_of(value: Any) -> str | None:
        if isinstance(value, dict):
            return next((key for key in forms if _has(value, key)), None)
        return keys.get(type(value))

    choices = tuple(
        Annotated[_below(key, form) if key in nested else form, Tag(key)] for key, form in forms.items()
    )
    union = Annotated[Union[choices], Discriminator(key_of)]  # type: ignore[valid-type]  # noqa: UP007
    return GetPydanticSchema(lambda _, handler: handler.generate_schema(union))


def _has(stored: Any, key: str) -> bool:
    first, _, rest = key.partition(".")
    return isinstance(stored, dict) and first in stored and (not rest or _has(stored[first], rest))


def _below(key: str, form: type) -> Any:
    mapping = TypedDict(f"{form.__name__}Section", {key: form})  # type: ignore[misc]
    return Annotated[
        mapping, AfterValidator(itemgetter(key)), WrapSerializer(lambda value, store: store({key: value}))
    ]


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_plain(value: Any, kind: Any = None) -> Any:
    """Return a form as mappings, lists, numbers and text. Fields that are None are left out.

    `kind` is the annotated type of the value, where its class does not say enough.
    """
    kind = kind or type(value)
    return _adapter(kind).dump_python(value, by_alias=True, exclude_none=True)


def from_plain(kind: Any, stored: Any) -> Any:
    """Return the form of the type `kind` that `to_plain` has turned into `stored`."""
    return _adapter(kind).validate_python(stored)
