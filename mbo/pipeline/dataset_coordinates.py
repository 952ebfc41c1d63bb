"""Makes the coordinates of a dataset that is returned from memory."""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from mbo.datasets.layout import Layout


def coordinates_of(layout: Layout) -> xr.Coordinates:
    """Return the labels of a dataset's dimensions and the columns of its tables, as a copy of their own."""
    entries = {name: (name, *entry) for name, entry in layout.coordinates.items()} | layout.case_columns
    frozen = tuple(
        (name, dim, values.dtype, values.tobytes(), tuple(attributes.items()))
        for name, (dim, values, attributes) in entries.items()
    )
    return _indexed(frozen).copy(deep=True)


# Indexes are slow to build, and a prepared study needs the same ones in each call.
@lru_cache(maxsize=8)
def _indexed(frozen: tuple[tuple[Any, ...], ...]) -> xr.Coordinates:
    return xr.Coordinates(
        {
            name: (dim, np.frombuffer(values, dtype).copy(), dict(attrs))
            for name, dim, dtype, values, attrs in frozen
        }
    )
