"""Checks the keys of a section of a study: none may be unknown or missing, and letter case is ignored."""

from collections.abc import Sequence
from typing import Any

from mbo.study.formats.text import folded, shown, suggestion
from mbo.study.origin import Key, Origin


def keys_of(document: Origin, value: Any, key: Key, example: str) -> dict[str, Any]:
    """Return a mapping with its keys in lower case. `example` shows some keys, if the value is no mapping."""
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
    """Return a section's values as typed, in the order of the names. Empty optional keys are left out."""
    known = [*required, *optional]
    typed = keys_of(document, {} if value is None and not required else value, key, ", ".join(known))
    # A misspelt key is also a missing one, and the spelling is the cause.
    for name in typed:
        if name not in known:
            advice = suggestion(name, known) or f" The keys here are {', '.join(known) or 'kind and weight'}."
            raise document.error((*key, name), f"unknown key.{advice}")
    for name in required:
        if name not in typed:
            raise document.error(key, f"the key {name} is missing. Add it.")
    return {name: typed[name] for name in known if name in required or typed.get(name) is not None}
