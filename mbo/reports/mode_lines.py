"""The summary's lines on how many quanta a drive leaves in the modes.

A drive can cool a mode far below its bath while every flow between the baths runs from hot to cold, as in
sideband cooling. The baths' currents alone would miss that.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mbo.datasets.reading import Inputs, Result
from mbo.model.loss import LossChannel
from mbo.model.statistics import occupation
from mbo.numerics.arrays import Array
from mbo.reports.words import mode_title
from mbo.study.block import Block
from mbo.study.sweep.regions import point_at

_MOST_MODES = 3  # that get a sentence, so that the summary fits on a screen
_MOST_POINTS = 8  # at which the baths are built to compare the modes with them
_COLDER = 0.9  # Coupling alone shifts an occupation by some percent, which is not worth the word "colder".


@dataclass(frozen=True)
class _Comparison:
    """A mode's quanta at one point of the sweep, beside those that the coldest bath on it would give."""

    mode: int
    index: tuple[int, ...]
    quanta: float
    bath: str
    thermal_quanta: float

    @property
    def ratio(self) -> float:
        return self.quanta / self.thermal_quanta if self.thermal_quanta > 0 else np.inf


def mode_lines(results: Mapping[str, Result]) -> Iterator[str]:
    """Yield a sentence for each of the few modes that lie furthest below their baths, on the limit cycle."""
    for each in _comparisons(results)[:_MOST_MODES]:
        study = results["observables"].study
        least = f" at the least,{study.describe(each.index)}" if study.shape else ""
        text = f"Mode {mode_title(study, each.mode)}"
        text += " is colder than its bath. It" * bool(each.ratio < _COLDER)
        yield (
            f"{text} holds a mean of {each.quanta:.4g} quanta{least}, where equilibrium with {each.bath} "
            f"would give {each.thermal_quanta:.4g}."
        )


def cools_a_mode(results: Mapping[str, Result]) -> bool:
    """Tell whether a mode holds clearly fewer quanta than any bath on it would give it."""
    return any(each.ratio < _COLDER for each in _comparisons(results))


def _comparisons(results: Mapping[str, Result]) -> list[_Comparison]:
    """Compare each mode with its baths where it has the fewest quanta. The most cooled comes first."""
    observables = results.get("observables")
    if observables is None or not observables.study.drive or observables.study.is_closed:
        return []
    study, quanta = observables.study, observables.everywhere("steady_occupation")
    coldest_at: dict[tuple[int, ...], list[int]] = {}
    for mode in np.flatnonzero(np.isfinite(quanta).reshape(-1, study.modes).any(axis=0)).tolist():
        lowest = np.unravel_index(np.nanargmin(quanta[..., mode]), quanta.shape[:-1])
        coldest_at.setdefault(tuple(map(int, lowest)), []).append(mode)
    comparisons = []
    for index, modes in list(coldest_at.items())[:_MOST_POINTS]:
        thermal = _thermal_quanta(Inputs(Block(study, point_at(index)), dict(results)))
        for mode in (mode for mode in modes if np.isfinite(thermal[:, mode]).any()):
            bath = int(np.nanargmin(thermal[:, mode]))
            comparisons.append(
                _Comparison(mode, index, quanta[index][mode], list(study.baths)[bath], thermal[bath, mode])
            )
    return sorted(comparisons, key=lambda each: each.ratio)


def _thermal_quanta(inputs: Inputs) -> Array:
    """Return the quanta (bath, mode) that each bath would give each isolated mode that it touches."""
    block, temperatures = inputs.block, inputs.read("model", "bath_temperature").ravel()
    # A mode with no positive frequency, as in a rotating frame, has no thermal state.
    is_bound = block.system.isolated_diagonal.ravel()[block.modes :] > 0
    quanta = np.full((len(block.baths), block.modes), np.nan)
    for number, bath in enumerate(block.baths):
        touched = bath.support % block.modes
        if isinstance(bath, LossChannel):
            quanta[number, touched] = np.where(bath.rates > 0, bath.occupation, np.nan).ravel()
        else:
            omega = block.system.site_frequencies.reshape(-1, 1)
            thermal = occupation(
                omega, np.full(omega.shape, temperatures[number]), block.study.classical
            ).ravel()
            quanta[number, touched] = np.where(is_bound, thermal, np.nan)[touched]
    return quanta
