"""Shows the progress of a long `mbo.solve`, in a terminal or in a notebook.

The bar is plain text, which every notebook can show without widgets. Its length stands for the estimated
cost of the stages. A thread draws it, so that its clock goes on while a slow point is being solved.
"""

import sys
import threading
from dataclasses import replace
from math import prod
from types import TracebackType
from typing import Self

from mbo.datasets.declaration import Stage
from mbo.datasets.reading import Inputs
from mbo.numerics.arrays import Array
from mbo.pipeline.tiling import Tiling

_DELAY = 2.0  # seconds. A shorter solve shows no bar
_INTERVAL = 0.25  # seconds between two drawings
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"


def _is_a_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


def is_watched() -> bool:
    """Tell whether the standard error goes to a terminal or a notebook, where someone can see a bar."""
    return _is_a_notebook() or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """A bar that is shown within a `with` block, once that has taken a while.

    `seconds` is the estimated time of each stage. If there are none, nothing is shown.
    """

    def __init__(self, seconds: dict[str, float]) -> None:
        self._seconds = seconds
        self._shares_done = dict.fromkeys(seconds, 0.0)
        self._stage = ""

    def __enter__(self) -> Self:
        if self._seconds:
            self._has_ended = threading.Event()
            self._thread = threading.Thread(target=self._draw, daemon=True)
            self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._seconds:
            self._has_ended.set()
            self._thread.join()

    def following(self, tiling: Tiling) -> Stage:
        """Return the stage of a tiling, such that each tile that it computes moves the bar."""
        name = self._stage = tiling.layout.stage

        def compute(inputs: Inputs) -> dict[str, Array]:
            arrays = tiling.stage.compute(inputs)
            self._shares_done[name] += prod(inputs.block.shape) / prod(tiling.shape)
            return arrays

        return replace(tiling.stage, compute=compute) if self._seconds else tiling.stage

    def _draw(self) -> None:
        if self._has_ended.wait(_DELAY):
            return
        from tqdm import tqdm  # A short solve need not pay for this import.

        # A notebook cannot take a line back, so there the bar stays.
        total, leave = sum(self._seconds.values()), _is_a_notebook()
        with tqdm(desc=self._stage, total=total, bar_format=_FORMAT, leave=leave, file=sys.stderr) as bar:
            bar.start_t -= _DELAY
            while True:
                has_ended = self._has_ended.is_set()
                done = sum(seconds * self._shares_done[stage] for stage, seconds in self._seconds.items())
                bar.n = min(done, total)  # Rounding may overshoot, about which tqdm would warn.
                bar.set_description_str(self._stage)
                if has_ended:
                    return
                self._has_ended.wait(_INTERVAL)
