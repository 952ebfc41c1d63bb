"""The numbers that one of a study's `plots` shows, and the CSV file that holds them."""

from pathlib import Path

import numpy as np
import xarray as xr

from mbo.figures import points
from mbo.figures.categories import case_names, numbering_column
from mbo.files import atomic
from mbo.reports.words import csv_cell
from mbo.study.derived_form import FLAGS
from mbo.study.plot import Plot, Quantity
from mbo.study.sweep.entries import REALISATION

FLAG = "value flag"  # The coordinate that holds each value's position in FLAGS. No swept name has a space.
_AVERAGES = ("realisations", "standard_error", "geometric_mean")  # as `points.averaged` names them


def selected(dataset: xr.Dataset, quantity: Quantity, plot: Plot) -> xr.DataArray:
    """Return the values of a quantity, with the plot's dimensions last.

    A dimension that has a single value left becomes a scalar coordinate. A variable that has flags gets them
    as the coordinate `FLAG`, and a dimension of named cases or modes gets the attribute `names`.
    """
    values = _cut(dataset[quantity.variable], quantity, plot)
    if quantity.averaged:
        values = points.averaged(values)
    if flag_name := values.attrs.get("ancillary_variables"):
        flags = _cut(dataset[flag_name], quantity, plot).fillna(0)
        if quantity.averaged:
            flags = gravest(flags, REALISATION)
        values = values.assign_coords({FLAG: flags.variable.astype(int)})
    study = points.study_of(dataset)
    for dim in set(study.grids) & set(values.coords) - set(plot.log):
        if not numbering_column(study, dim) and (names := case_names(study, dim)):
            by_label = dict(zip(dataset[dim].values.tolist(), names))
            values = values.assign_coords({dim: values[dim].assign_attrs(names=by_label).variable})
    for dim in {"mode", "mode2"} & set(values.coords) - {*plot.log, *plot.limits}:
        if study.names:
            by_number = dict(enumerate(study.names, 1))
            values = values.assign_coords({dim: values[dim].assign_attrs(names=by_number).variable})
    return values.rename(quantity.name)


def _cut(values: xr.DataArray, quantity: Quantity, plot: Plot) -> xr.DataArray:
    values = values.swap_dims(quantity.columns)
    values = values.assign_coords(
        {dim: np.arange(1, size + 1) for dim, size in values.sizes.items() if dim not in values.coords}
    )
    values, kept = values.isel(quantity.select).load(), [*plot.dims, *[REALISATION] * quantity.averaged]
    for second, first in quantity.diagonal.items():
        values = values.sel({second: values[first]}).drop_vars(second)
    values = values.squeeze([dim for dim, size in values.sizes.items() if size == 1 and dim not in kept])
    return values.transpose(..., *plot.dims, missing_dims="ignore")


def gravest(flags: xr.DataArray, dim: str) -> xr.DataArray:
    """Return the gravest of the flags along a dimension."""
    result = xr.zeros_like(flags.isel({dim: 0}, drop=True))
    for words in ("at the edge", "unconfirmed", "unstable or missing"):  # Each overrides those before it.
        result = result.where((flags != FLAGS.index(words)).all(dim), FLAGS.index(words))
    return result


def companions(values: xr.DataArray) -> list[str]:
    """Return the coordinates that describe the values themselves, and not where they lie."""
    averages = _AVERAGES if set(_AVERAGES) <= set(values.coords) else ()
    return [name for name in (*averages, FLAG) if name in values.coords]


def write_table(quantities: list[xr.DataArray], plot: Plot, path: Path) -> None:
    """Write a row for each point, with the coordinates first, the quantities last and units in the header.

    A quantity is repeated along the dimensions that only the others have.
    """
    quantities = list(xr.align(*quantities, join="outer")) if len(quantities) > 1 else quantities
    sizes = {dim: size for values in quantities for dim, size in values.sizes.items()}
    sizes = {dim: sizes[dim] for dim in [*(dim for dim in sizes if dim not in plot.dims), *plot.dims]}
    columns = {dim: next(values[dim] for values in quantities if dim in values.dims) for dim in sizes}
    for values in quantities:
        for name, coordinate in values.coords.items():
            if name == FLAG:
                words = np.array(FLAGS)[coordinate.fillna(0).values.astype(int)]
                columns[f"{values.name}_flag"] = coordinate.copy(data=words)
            elif name in companions(values):
                columns[f"{values.name}_{name}" if len(quantities) > 1 else name] = coordinate
            elif coordinate.ndim:
                columns.setdefault(name, coordinate)
    columns |= {values.name: values for values in quantities}

    def title(name: object, variable: xr.DataArray) -> str:
        unit = variable.attrs.get("units", "1")
        return csv_cell(str(name) if unit == "1" else f"{name} [{unit}]")

    def cells(variable: xr.DataArray) -> list[str]:
        texts = [
            csv_cell(cell) if isinstance(cell, str) else f"{cell:.15g}"
            for cell in variable.values.ravel().tolist()
        ]
        spread = xr.Variable(variable.dims, np.array(texts, object).reshape(variable.shape)).set_dims(sizes)
        return list(spread.values.ravel())

    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(map(title, columns, columns.values())) + "\n")
        file.writelines(",".join(row) + "\n" for row in zip(*map(cells, columns.values())))
