"""Measures how far a stored dataset lies from one that has just been computed, for `mbo reproduce`."""

import numpy as np
import xarray as xr

from mbo.datasets.layout import Layout
from mbo.datasets.scales import Pair, estimate
from mbo.study.block import Block

_TINY = 1e-300  # near the smallest float. It only keeps a coordinate of zero from giving 0/0


def _equally_padded(dataset: xr.Dataset, other: xr.Dataset, layout: Layout) -> xr.Dataset:
    """Pad each dimension without labels, such as the poles, with NaN to its length in the other dataset.

    A result that has reused points keeps the padding of the sweep that they came from.
    """
    unlabelled = (dim for dim in dataset.dims if dim in other.dims and dim not in layout.coordinates)
    lacking = {dim: other.sizes[dim] - dataset.sizes[dim] for dim in unlabelled if dim not in dataset.coords}
    widths = {dim: (0, length) for dim, length in lacking.items() if length > 0}
    return dataset.pad(widths) if widths else dataset


def differences(old: xr.Dataset, fresh: xr.Dataset, layout: Layout) -> dict[str, float]:
    """Return the relative difference between two datasets in each variable of the older one.

    Parameters
    ----------
    old, fresh : xarray.Dataset
        The stored result of a stage, and the same stage computed again.
    layout : Layout
        The stage's layout. Each of its variables declares the scale on which it is compared.

    Returns
    -------
    dict of str to float
        The dimensionless difference, by the stored name of each variable and coordinate. It is infinite if
        the fresh dataset lacks the variable, or if the two differ in their shape, labels or NaNs. Estimates
        of error are left out.
    """
    first = Block.at_first_point(layout.study)
    # The variables of a crystal are each compared on their own size, and so need no such scale.
    frequency_scale = float(first.system.site_frequencies.max()) if layout.study.has_a_model else 0.0
    old_checks = old["check"].values if "check" in old.dims else ()
    if len(old_checks) and np.isin(old_checks, fresh["check"]).all():
        fresh = fresh.sel(check=old_checks)  # A comparison may have gained checks since it was stored.

    old, fresh = _equally_padded(old, fresh, layout), _equally_padded(fresh, old, layout)

    def pair(name: str) -> Pair:
        """Return the old and fresh values of a variable in internal units, with zero where not finite."""
        factor = layout.unit(name).factor
        was, new = (
            np.nan_to_num(dataset[layout.stored(name)].values / factor, posinf=0, neginf=0)
            for dataset in (old, fresh)
        )
        quantity = layout.variables[name].quantity
        return Pair(name, quantity, was, new, sum(layout.swept(name)), frequency_scale, pair)

    difference = {str(name): np.inf for name in old.variables if name not in fresh.variables}
    declared = {layout.stored(name): name for name in layout.variables}
    for stored in (str(name) for name in fresh.variables if name in old.variables):
        was, new = old[stored].values, fresh[stored].values
        name = declared.get(stored)  # None for a coordinate
        if name and layout.variables[name].scale is estimate:
            continue
        if was.shape != new.shape or (was.dtype.kind == "f") != (new.dtype.kind == "f"):
            difference[stored] = np.inf
        elif new.dtype.kind != "f":
            difference[stored] = 0.0 if (was == new).all() else np.inf
        elif (np.isfinite(was) != np.isfinite(new)).any():
            difference[stored] = np.inf
        elif name:
            difference[stored] = layout.variables[name].scale(pair(name))
        else:
            difference[stored] = float((np.abs(new - was) / (np.abs(new) + _TINY)).max())
    return difference
