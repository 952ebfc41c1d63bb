"""Reads the key `parameters`, which names numbers, and the new values that `--set` gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mbo.study.formats.text import NUMBER, plain, shown, suggestion, to_float
from mbo.study.reading.expressions import is_a_draw
from mbo.study.reading.sweep.dimensions import check_name
from mbo.study.reading.values import Reader


def declare_parameters(reader: Reader, value: Any, overrides: Mapping[str, Any]) -> None:
    """Tell the reader of each parameter as typed. It is converted at each place where it is used."""
    if not isinstance(value, dict):
        raise reader.error(
            ("parameters",), f"expected names with values, such as T0: 300 K, but found {shown(value)}."
        )
    for name in overrides:
        if name not in value:
            advice = suggestion(name, value) or " Add it under parameters, and put it in place of a number."
            raise reader.error(("parameters",), f"--set {shown(name)}: there is no such parameter.{advice}")
    for name, item in (value | dict(overrides)).items():
        check_name(reader.document, name, key := ("parameters", name))
        if name in reader.uses:
            raise reader.error(key, "this name is also swept. Remove it here or there.")
        if hasattr(item, "magnitude") and hasattr(item, "units"):
            item = f"{item.magnitude} {item.units:~}"
        if isinstance(item, bool) or not (np.isscalar(item) or is_a_draw(item)):
            raise reader.error(key, f"expected a number or an expression, but found {shown(item)}.")
        reader.parameters[name] = item


def recorded_parameters(reader: Reader, overrides: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the parameters for the resolved study's record, and refuse an override that nothing uses."""
    for name in overrides.keys() - reader.parameters_used:
        raise reader.error(
            ("parameters", name),
            "--set would change nothing, as this is never used. Put it in place of a number.",
        )
    return {
        name: to_float(plain(item)) if isinstance(item, str) and NUMBER.fullmatch(plain(item)) else item
        for name, item in reader.parameters.items()
    } or None
