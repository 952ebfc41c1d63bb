"""The keys of a section of a study: none unknown, none missing, in any letter case."""

from collections.abc import Sequence
from typing import Any

from mbo.study.formats.text import folded, shown, suggestion
from mbo.study.origin import Key, Origin


def keys_of(document: Origin, value: Any, key: Key, example: str) -> dict[str, Any]:
    """A mapping with its keys in lower case."""
    if not isinstance(value, dict):
        raise document.error(key, f"expected keys such as {example}, but found {shown(value)}.")
    lowered: dict[str, Any] = {}
    for name, item in value.items():
        if folded(name) in lowered:
            raise document.error((*key, name), "this key is repeated in another letter case. Keep one.")
        lowered[folded(name)] = item
    return lowered


def section(
    document: Origin, value: Any, key: Key, required: Sequence[str] = (), optional: Sequence[str] = ()
) -> dict[str, Any]:
    """The values as typed, in the order of the names given. An optional key with no value is left out."""
    known = [*required, *optional]
    given = keys_of(document, {} if value is None and not required else value, key, ", ".join(known))
    # A misspelt key is also a missing one, and the spelling is the cause.
    for name in given:
        if name not in known:
            advice = suggestion(name, known) or f" The keys here are {', '.join(known) or 'kind and weight'}."
            raise document.error((*key, name), f"unknown key.{advice}")
    for name in required:
        if name not in given:
            raise document.error(key, f"the key {name} is missing. Add it.")
    return {name: given[name] for name in known if name in required or given.get(name) is not None}
