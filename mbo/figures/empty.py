"""Says in each panel that has nothing to show why that is."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mbo.figures.points import Data
from mbo.figures.style import literal, note
from mbo.numerics.arrays import Array

_MOST_LETTERS = 260  # of a reason, which fill a small panel


def explain_empty_panels(figure: Figure, data: Data) -> None:
    """Write a reason into each panel whose values are all NaN, or all but the first, as at t = 0.

    The reason is the first warning or note of the datasets that speaks of NaN. A panel that already holds a
    remark is left alone.
    """
    remarks = (
        line
        for kind in ("warnings", "notes")
        for dataset in data.values()
        for line in dataset.attrs.get(kind, "").splitlines()
    )
    reason = next((line for line in remarks if "NaN" in line), "The summary says why.")
    for axes in figure.axes:
        finite = [] if axes.texts else _finite_values(axes)
        if not finite or any(flags[1:].any() or flags.all() for flags in finite):
            continue
        is_empty = not any(flags.any() for flags in finite)
        opening = "No value to draw." if is_empty else "Only the first point has a value."
        note(axes, f"{opening} {literal(reason, _MOST_LETTERS)}")
        if is_empty:
            axes.tick_params(which="both", left=False, right=False, labelleft=False)
        for line in axes.get_lines():
            if line.get_transform() == axes.transData:  # The axis spans the values that are missing too.
                axes.update_datalim(np.nan_to_num(line.get_xydata()), updatey=False)
            else:
                line.set_visible(False)  # A line at 0 would cross the text.
        axes.autoscale_view(scaley=False)


def _finite_values(axes: Any) -> list[Array]:
    """Return, for each curve, map or set of bars in a panel, which of its values are finite."""
    drawn = [line.get_ydata() for line in axes.get_lines() if line.get_transform() == axes.transData]
    drawn += [shape.get_array() for shape in (*axes.collections, *axes.images)]
    drawn += [getattr(bars, "datavalues", None) for bars in axes.containers]
    values: list[Array] = [np.ma.asarray(array, float).filled(np.nan) for array in drawn if array is not None]
    return [np.isfinite(array).ravel() for array in values if array.size]
