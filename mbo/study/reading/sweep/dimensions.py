"""Reads the names that a study defines: the values under `sweep`, and the numbers under `parameters`.

A name takes its unit and its bounds from the places where it is used. `--set` gives a parameter a new value.
"""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mbo.study import limits
from mbo.study.formats.text import NOT_FINITE, NUMBER, folded, plain, shown, suggestion, to_float
from mbo.study.origin import Key
from mbo.study.reading.expressions import is_a_draw, is_a_quantity
from mbo.study.reading.keys.value_keys import LABEL
from mbo.study.reading.values import NEARLY_WHOLE, Reader, Role
from mbo.study.sweep.entries import REALISATION, Entry, Grid, Point, names_in, references_in
from mbo.study.units import Unit

_LONGEST_NAME = 50  # A name must fit on the axis of a figure.


def checked_sweep(reader: Reader, sweep: Any) -> dict[str, Any]:
    """Return the key `sweep` as typed, once its names have been found valid and few enough."""
    key = ("sweep",)
    if not isinstance(sweep, dict):
        raise reader.error(
            key, f"expected names with their values, such as T_R: [300, 400], but found {shown(sweep)}."
        )
    if len(sweep) > limits.SWEPT_NAMES:
        raise reader.error(
            key, f"{len(sweep)} names are over the limit of {limits.SWEPT_NAMES}. Sweep fewer."
        )
    for name in sweep:
        check_name(reader, name, ("sweep", name))
    return dict(sweep)  # The labels are taken out of this copy, so that the document can be read again.


def check_name(reader: Reader, name: str, key: Key) -> None:
    """Refuse a swept name or a parameter that could not stand in an expression."""
    is_regular = name.isidentifier() and name[0] != "_" and unicodedata.is_normalized("NFC", name)
    if not is_regular or len(name) > _LONGEST_NAME or NOT_FINITE.fullmatch(name):
        raise reader.error(
            key, "a name is a letter followed by letters, digits or _, and is not a number. Rename it."
        )


def take_labels(reader: Reader, sweep: dict[str, Any]) -> dict[str, str]:
    """Remove the labels from the sweep as typed, and return them by the names that they belong to."""
    labels = {}
    for name, entry in sweep.items():
        if not isinstance(entry, dict):
            continue
        for key in (key for key in entry if folded(key) == LABEL.name):
            labels[name] = reader.text(entry[key], ("sweep", name, key))
            sweep[name] = {other: item for other, item in sweep[name].items() if other != key}
    return labels


def resolve_dimension(reader: Reader, name: str) -> Grid:
    """Return the values of a swept name or a table of cases. The model must have been read."""
    columns = [column for column, reference in reader.references.items() if reference == f"{name}.{column}"]
    if not columns and any(role.quantity == "text" for _, role, _ in reader.uses[name]):
        grid = _column(reader, name)
        if len(np.unique(grid.points())) < len(grid):
            raise reader.error(("sweep", name), "a file is repeated. Give each once.")
        return grid
    if not columns:
        return resolve_name(reader, name)
    if not any(reader.uses[column] for column in columns):
        raise reader.error(("sweep", name), f"no column is ever used. Put {columns[0]} in place of a number.")
    return Grid(table={column: _column(reader, column) for column in columns})


def _column(reader: Reader, name: str) -> Grid:
    """Return one column of a table. One that the model does not use is kept, to label the cases."""
    typed = reader.sweep[name]
    cells = typed.get("values") if isinstance(typed, dict) else typed
    if isinstance(cells, list) and all(role.quantity == "text" for _, role, _ in reader.uses[name]):
        if reader.uses[name]:  # These are the paths of files.
            return Grid(np.array([str(cell) for cell in cells]))
        if not all(NUMBER.match(str(cell)) for cell in cells):
            return Grid(np.array([reader.text(cell, ("sweep", name)) for cell in cells]))
        reader.mention(name, ("sweep", name), "number")
    return resolve_name(reader, name)


def resolve_name(reader: Reader, name: str) -> Grid:
    """Return the values of a swept name in the study's units, checked for each place that uses it."""
    key, value = reader.sweep_key(name), reader.sweep[name]
    uses = sorted(reader.uses[name], key=lambda use: use[1].quantity == "number")
    if any(role.unit for _, role, _ in uses):  # an expression takes the values as those places convert them
        uses = [use for use in uses if use[1] != Role()]
    if not uses:
        raise reader.error(
            key, "this name is never used. Put it in place of a number of the model, or remove it."
        )
    roles = [Role(role.quantity, unit=role.unit) for _, role, _ in uses]
    grids = [reader.grid(value, key, role) for role in dict.fromkeys(roles)]
    values = grids[0].points()
    if any(not np.array_equal(values, other.points()) for other in grids):
        raise reader.error(key, "this name is used for quantities with different units. Use a name for each.")
    if any(role.whole for _, role, _ in uses):
        # A geometric grid meets whole numbers only to rounding.
        values = np.where(np.abs(values - values.round()) < NEARLY_WHOLE, values.round(), values)
    for place, role, sign in uses:
        typed = reader.typed_unit(key, role.quantity) or Unit("", 1)
        if complaint := role.complaint(sign * values, sign * values * typed.factor, typed.label):
            path = ".".join(step for step in place if isinstance(step, str))
            raise reader.error(key, f"as {path}, {complaint}")
    if name not in reader.references and len(np.unique(values)) < len(values):
        raise reader.error(key, "a value is repeated, and results are looked up by value. Give each once.")
    grid = Grid(values.astype(int)) if any(role.whole for _, role, _ in uses) else grids[0]
    return replace(grid, unit=reader.stored_units[roles[0].quantity].label)


def sizes_of(reader: Reader, size: Entry, key: Key) -> list[int]:
    """Return the distinct numbers of modes that the entry `size` takes in the sweep."""
    names = set(names_in(size))
    if len(names) > 1 or REALISATION in names - set(reader.uses):
        raise reader.error(key, "the number of modes can follow one swept name, and no random number.")
    columns = {reference.rpartition(".")[2] for reference in references_in(size)}
    resolved = {column: resolve_name(reader, column) for column in columns}
    point = Point({name: resolved.get(name) or Grid(table=resolved) for name in names})
    sizes = point.number(size)
    if point.undefined().any():
        raise reader.error(
            key, f"the number of modes must be whole, from 1 to {limits.MODES:,}, at every point."
        )
    return [abs(int(size)) for size in dict.fromkeys(sizes.flat)]


def declare_parameters(reader: Reader, value: Any, overrides: Mapping[str, Any]) -> None:
    """Tell the reader of each parameter as typed. It is converted at each place where it is used."""
    if not isinstance(value, dict):
        raise reader.error(
            ("parameters",), f"expected names with values, such as T0: 300 K, but found {shown(value)}."
        )
    for name in overrides:
        if name not in value and name in reader.uses:
            raise reader.error(
                ("parameters",),
                f"cannot set {shown(name)}: it is swept. To give it one value, move it from sweep to "
                "parameters.",
            )
        if name not in value:
            advice = suggestion(name, value) or " Add it under parameters, and put it in place of a number."
            raise reader.error(
                ("parameters",), f"cannot set {shown(name)}: there is no such parameter.{advice}"
            )
    for name, item in (value | dict(overrides)).items():
        check_name(reader, name, key := ("parameters", name))
        if name in reader.uses:
            raise reader.error(key, "this name is also swept. Remove it here or there.")
        if is_a_quantity(item):
            item = f"{item.magnitude} {item.units:~}"
        if isinstance(item, bool) or not (np.isscalar(item) or is_a_draw(item)):
            raise reader.error(key, f"expected a number or an expression, but found {shown(item)}.")
        reader.parameters[name] = item


def recorded_parameters(reader: Reader, overrides: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the parameters for the resolved study's record, and refuse an override that nothing uses."""
    if unused := [name for name in overrides if name not in reader.parameters_used]:
        raise reader.error(
            ("parameters", unused[0]),
            "setting this would change nothing, as it is never used. Put it in place of a number.",
        )
    return {
        name: to_float(plain(item)) if isinstance(item, str) and NUMBER.fullmatch(plain(item)) else item
        for name, item in reader.parameters.items()
    } or None
