"""Turns a stage's arrays into the xarray dataset that its file would hold."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from mbo.datasets.layout import Layout
from mbo.datasets.reading import InMemory
from mbo.numerics.arrays import Array

# These are the index and the coordinate of each dimension that has labels. An index is immutable, so several
# datasets may share one.
Labels = dict[str, tuple[PandasIndex, xr.Variable]]
# The names of the baths and the numbers of the modes recur in every stage, and pandas is slow to index them.
# So such an index is made once, unless it has more labels than this.
_MOST_SHARED_LABELS = 10_000


def labels_of(layout: Layout) -> Labels:
    """Return the labels of a layout's dimensions."""
    labels = {}
    for dim, (values, _) in layout.coordinates.items():
        if values.dtype.kind in "Ui" and len(values) <= _MOST_SHARED_LABELS:  # names or whole numbers
            labels[dim] = _shared_index(dim, values.tobytes(), values.dtype)
        else:
            labels[dim] = _new_index(dim, values.copy())
    return labels


def _new_index(dim: str, values: Array) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex(pd.Index(values, name=dim), dim, values.dtype)
    return index, index.create_variables()[dim]


@lru_cache(maxsize=64)
def _shared_index(dim: str, values: bytes, dtype: np.dtype[Any]) -> tuple[PandasIndex, xr.Variable]:
    return _new_index(dim, np.frombuffer(values, dtype))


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
        variables[dim].attrs = layout.coordinates[dim][1]
    for column, (table, values, described) in layout.case_columns.items():
        variables[column] = xr.Variable(table, values.copy(), described)
    # The public constructor merges and aligns its arguments, which takes as long as solving a small model.
    # The variables here fit by construction, so xarray's private constructor is used. It still checks their
    # lengths, and a test compares its result with that of the public one.
    return xr.Dataset._construct_direct(
        variables, {*indexes, *layout.case_columns}, attrs=dict(attributes), indexes=indexes
    )
