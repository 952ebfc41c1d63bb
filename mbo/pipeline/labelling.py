"""Turns a stage's arrays into the xarray dataset that its file would hold."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from mbo.datasets.layout import Layout
from mbo.datasets.reading import InMemory


def as_dataset(result: InMemory, attributes: dict[str, Any], like: xr.Dataset | None = None) -> xr.Dataset:
    """Return a result with the names, dimensions and coordinates that its file would have.

    `like` is the dataset of another result with the same layout. Its labels are copied, which is much faster
    than making them.
    """
    layout, variables = result.layout, dict[Any, xr.Variable]()
    for name, values in result.arrays.items():
        values = values.squeeze(tuple([axis for axis, has in enumerate(layout.swept(name)) if not has]))
        if words := layout.words(name):
            values = np.array(words, object)[values[..., None]][..., 0]
        stored, dims, described = layout.descriptions[name]
        variables[stored] = xr.Variable(dims, values, described, fastpath=True)
    # The number of poles or of terms can change with the values.
    if like is not None and all(like.variables[name].shape == new.shape for name, new in variables.items()):
        dataset = like.copy(deep=bool(layout.case_columns), data=variables)  # An index cannot be written to.
        dataset.attrs = attributes
        return dataset
    return xr.Dataset(variables, _coordinates_of(layout), attributes)


def _coordinates_of(layout: Layout) -> xr.Coordinates:
    """Return the labels of a dataset's dimensions and the columns of its tables, as a copy of their own."""
    variables, indexes = dict[Any, Any](), dict[Any, Any]()
    for dim, (labels, attributes) in layout.coordinates.items():
        indexes[dim] = PandasIndex(labels.copy(), dim, labels.dtype)
        variables[dim] = indexes[dim].create_variables()[dim]
        variables[dim].attrs = attributes
    for column, (dim, values, attributes) in layout.case_columns.items():
        variables[column] = xr.Variable(dim, values.copy(), attributes)
    return xr.Coordinates(variables, indexes)
