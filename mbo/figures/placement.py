"""Places the panels of a finished figure once, so that both of its files are drawn without measuring again.

Most of the time of a figure goes into its ticks. Matplotlib makes a set of lines and labels for each one,
even beyond the ends of its axis, and chooses them all anew whenever it measures or draws any part of a panel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullFormatter, NullLocator

_ROUNDING = 1e-10  # Matplotlib still draws a tick that lies beyond its axis by this share of the length.


class _VisibleTicks(Locator):
    """A locator that keeps only those ticks of another which lie on the axis.

    It chooses them again only when the range of the axis changes, or the room that it has for ticks.
    """

    axis: Any

    def __init__(self, locator: Locator) -> None:
        self._locator = locator
        self._chosen: dict[tuple[float, ...], Any] = {}

    def __call__(self) -> Sequence[float]:
        view = self.axis.get_view_interval()
        circumstances = (*view, self.axis.get_tick_space())
        if circumstances not in self._chosen:
            ticks, scale = np.asarray(self._locator()), self.axis.get_transform()
            start, end = scale.transform(view)
            position = (scale.transform(ticks) - start) / (end - start)
            self._chosen[circumstances] = ticks[(position >= -_ROUNDING) & (position <= 1 + _ROUNDING)]
        return self._chosen[circumstances]


def keep_only_visible_ticks(figure: Figure) -> None:
    """Have each axis that chooses its own ticks make only those that will be drawn."""
    for axis in _every_axis(figure):
        if isinstance(major := axis.get_major_locator(), MaxNLocator | LogLocator):
            axis.set_major_locator(_VisibleTicks(major))
        if isinstance(minor := axis.get_minor_locator(), LogLocator):
            axis.set_minor_locator(_VisibleTicks(minor))


def lay_out(figure: Figure, dpi: float) -> None:
    """Give the figure a canvas of pixels at this resolution, and place its panels on that for good."""
    FigureCanvasAgg(figure).figure.set_dpi(dpi)
    # Ticks point inwards, so neither the frame of a panel nor the minor ticks without labels take any room.
    for panel in figure.axes:
        for side in ("left", "right", "bottom", "top"):
            panel.spines[side].set_in_layout(False)
    unlabelled = {
        axis: axis.get_minor_locator()
        for axis in _every_axis(figure)
        if isinstance(axis.get_minor_formatter(), NullFormatter)
    }
    for axis in unlabelled:
        axis.set_minor_locator(NullLocator())
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for axis, locator in unlabelled.items():
        axis.set_minor_locator(locator)


def pin_axis_labels(figure: Figure) -> None:
    """Keep each axis label where it was last drawn. To place it anew, all the ticks would be measured."""
    for axis in _every_axis(figure):
        in_pixels = axis.label.get_transform().transform(axis.label.get_position())
        axis.set_label_coords(*axis.axes.transAxes.inverted().transform(in_pixels))


def _every_axis(figure: Figure) -> list[Any]:
    return [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
