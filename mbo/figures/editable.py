"""A figure that keeps its look outside mbo, and that a notebook or a script can show."""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure

_NOTEBOOK_DPI = 130  # at which the type is about as large as a notebook's own


class StyledFigure(Figure):
    """A matplotlib figure that is always drawn in the `style` that it was made in.

    Matplotlib makes ticks and finds fonts only when it draws, and then from its global settings. Those
    belong to the user, so they are set aside while this figure is drawn. Pyplot does not know of the figure
    until `show` is called, and a notebook therefore shows it only once.
    """

    style: dict[str, Any]

    def _styled(self) -> AbstractContextManager[None]:
        return matplotlib.style.context(["default", self.style])

    def draw(self, renderer: Any) -> None:
        """Draw the figure in its own style."""
        with self._styled():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        """Return the box around all that the figure draws."""
        with self._styled():
            return super().get_tightbbox(*arguments, **options)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure as `matplotlib.figure.Figure.savefig` does, by default as sharp as `mbo run`."""
        with self._styled():
            super().savefig(*arguments, **options)

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and call `pyplot.show`, which in a script opens a window and waits."""
        from matplotlib import pyplot

        if not pyplot.fignum_exists(getattr(self.canvas.manager, "num", -1)):
            pyplot.figure(FigureClass=lambda **options: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """Return the image that a notebook shows if pyplot has not been set up there."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=_NOTEBOOK_DPI)
        return image.getvalue()
