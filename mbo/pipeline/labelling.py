"""Turns a stage's arrays into the xarray dataset that its file would hold."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from mbo.datasets.layout import Layout
from mbo.datasets.reading import InMemory

# The index and the coordinate of each dimension that has labels. No caller can change an index.
Labels = dict[Hashable, tuple[PandasIndex, xr.Variable]]


def labels_of(layout: Layout) -> Labels:
    """Return the labels of a layout's dimensions."""
    labels = Labels()
    for dim, (values, described) in layout.coordinates.items():
        index = PandasIndex(values.copy(), dim, values.dtype)
        coordinate = index.create_variables()[dim]
        coordinate.attrs = described
        labels[dim] = index, coordinate
    return labels


def as_dataset(result: InMemory, attributes: dict[str, Any], labels: Labels | None = None) -> xr.Dataset:
    """Return a result with the names, dimensions and coordinates that its file would have.

    `labels` are those of the result's layout, if they are at hand.
    """
    layout, variables = result.layout, dict[Hashable, xr.Variable]()
    for name, values in result.arrays.items():
        if not all(swept := layout.swept(name)):
            values = values.squeeze(tuple(axis for axis, has in enumerate(swept) if not has))
        if layout.variables[name].words:
            values = np.array(layout.words(name), object)[values[..., None]][..., 0]
        stored, dims, described = layout.descriptions[name]
        variables[stored] = xr.Variable(dims, values, described, fastpath=True)
    indexes = dict[Hashable, xr.Index]()
    for dim, (index, coordinate) in (labels_of(layout) if labels is None else labels).items():
        indexes[dim], variables[dim] = index, coordinate.copy(deep=False)
    for column, (table, values, described) in layout.case_columns.items():
        variables[column] = xr.Variable(table, values.copy(), described)
    # The public constructor merges and aligns its arguments, which takes as long as solving a small model.
    # These fit by construction. This one still checks their lengths, and a test holds the two to each other.
    return xr.Dataset._construct_direct(
        variables, {*indexes, *layout.case_columns}, attrs=dict(attributes), indexes=indexes
    )
