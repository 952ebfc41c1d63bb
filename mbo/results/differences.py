"""Holds a stored dataset against a fresh one."""

import numpy as np
import xarray as xr

from mbo.datasets.layout import Layout
from mbo.datasets.scales import Pair, estimate
from mbo.study.block import Block


def differences(old: xr.Dataset, fresh: xr.Dataset, layout: Layout) -> dict[str, float]:
    """For each variable that both have; infinite if it differs in its shape, labels or NaNs."""
    frequency = float(Block.at_first_point(layout.study).system.site_frequencies.max())
    fresh = _without_later_labels(fresh, old)

    def pair(name: str) -> Pair:
        variable, factor = layout.variables[name], layout.unit(name).factor
        was, new = (
            np.nan_to_num(one[layout.stored(name)].values / factor, posinf=0, neginf=0)
            for one in (old, fresh)
        )
        return Pair(name, variable.quantity, was, new, sum(layout.swept(name)), frequency, pair)

    found = {str(name): np.inf for name in old.variables if name not in fresh.variables}
    declared = {layout.stored(name): name for name in layout.variables}
    for stored in (str(name) for name in fresh.variables if name in old.variables):
        was, new, name = old[stored].values, fresh[stored].values, declared.get(stored)
        if name and layout.variables[name].scale is estimate:
            continue
        if was.shape != new.shape or (was.dtype.kind == "f") != (new.dtype.kind == "f"):
            found[stored] = np.inf
        elif new.dtype.kind != "f":
            found[stored] = 0.0 if (was == new).all() else np.inf
        elif (np.isfinite(was) != np.isfinite(new)).any():
            found[stored] = np.inf
        elif name:
            found[stored] = layout.variables[name].scale(pair(name))
        else:
            found[stored] = float((np.abs(new - was) / (np.abs(new) + 1e-300)).max())
    return found


def _without_later_labels(fresh: xr.Dataset, old: xr.Dataset) -> xr.Dataset:
    """A later release may have more checks."""
    known = old["check"].values if "check" in old.dims else ()
    return fresh.sel(check=known) if len(known) and np.isin(known, fresh["check"]).all() else fresh
