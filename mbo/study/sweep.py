"""Resolves `sweep`. A name takes its unit and its bounds from the places where it is used."""

import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.document import Document
from mbo.study.entries import Grid
from mbo.study.text import NOT_FINITE, folded, shown
from mbo.study.units import Units
from mbo.study.values import Reader, Role


def checked_sweep(document: Document, sweep: Any) -> dict[str, Any]:
    if not isinstance(sweep, dict):
        raise document.error(
            ("sweep",),
            f"expected names with their values, such as T_R: [300, 400], but found {shown(sweep)}.",
        )
    if len(sweep) > limits.SWEPT_NAMES:
        raise document.error(
            ("sweep",), f"{len(sweep)} names are over the limit of {limits.SWEPT_NAMES}. Sweep fewer."
        )
    for name in sweep:
        regular = (
            name.isidentifier()
            and name[0] != "_"
            and len(name) <= 50
            and unicodedata.is_normalized("NFC", name)
        )
        if not regular or NOT_FINITE.fullmatch(name):
            raise document.error(
                ("sweep", name),
                "a sweep's name is a letter followed by letters, digits or _, and is not a number. "
                "Rename it.",
            )
    return sweep


def take_labels(reader: Reader) -> dict[str, str]:
    """Those of the swept names. What is left of each entry is then its values."""
    labels = {}
    for name, entry in reader.sweep.items():
        for key in [key for key in entry if folded(key) == "label"] if isinstance(entry, dict) else []:
            labels[name] = reader.text(entry.pop(key), ("sweep", name, key))
    return labels


def resolve_name(reader: Reader, name: str, value: Any) -> Grid:
    key, uses = ("sweep", name), reader.uses[name]
    if not uses:
        raise reader.error(
            key, "this name is never used. Put it in place of a number of the model, or remove it."
        )
    units = Units(reader.units)
    roles = [Role(role.quantity, unit=role.unit) for _, role, _ in uses]
    grids = [reader.grid(value, key, role) for role in dict.fromkeys(roles)]
    values = grids[0].points()
    if any(not np.array_equal(values, other.points()) for other in grids):
        raise reader.error(key, "this name is used for quantities with different units. Use a name for each.")
    if any(role.whole for _, role, _ in uses):
        # A geometric grid meets whole numbers only to rounding.
        values = np.where(np.abs(values - values.round()) < 1e-9, values.round(), values)
    for place, role, sign in uses:
        typed = reader.typed_unit(key, role.quantity)
        if complaint := role.complaint(
            sign * values, sign * values * (typed.factor if typed else 1), typed.label if typed else None
        ):
            raise reader.error(
                key, f"as {'.'.join(part for part in place if isinstance(part, str))}, {complaint}"
            )
    if len(np.unique(values)) < len(values):
        raise reader.error(key, "a value is repeated, and results are looked up by value. Give each once.")
    grid = Grid(values.astype(int)) if any(role.whole for _, role, _ in uses) else grids[0]
    return replace(grid, unit=units[roles[0].quantity].label)
