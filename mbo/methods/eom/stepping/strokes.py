"""The controls of a stroke, sampled at the nodes of its steps.

Steps come from halving, so they form a binary tree. The whole stroke has the number 1, and the halves of the
step n have the numbers 2n and 2n + 1. Controls are sampled for a *page* of consecutive numbers at once, so
that all the points of a batch ask the protocol for the same few sets of shares.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from mbo.methods.eom.stepping.collocation import LOBATTO
from mbo.model.protocol import ENDS
from mbo.numerics.arrays import Array

_STEPS_ON_A_PAGE = 32  # The first page then holds every step down to a sixteenth of the stroke.
SHARES_AT_ONCE = _STEPS_ON_A_PAGE * len(LOBATTO.nodes)
_SURVEY = np.linspace(0, 1, 257)  # The shares at which a stroke is searched for pulses that steps might miss.
_MISSED = 1e-3  # A step has missed a pulse if it is off by this share of a control's range.
_NEGLIGIBLE = 1e-10  # of the largest control. A smaller miss does not matter, even if the range is as small.


@lru_cache(maxsize=64)
def _shares_of_page(page: int) -> Array:
    """Return the elapsed shares at the nodes of a page's steps. The unused number 0 repeats the step 1."""
    numbers = np.maximum(page * _STEPS_ON_A_PAGE + np.arange(_STEPS_ON_A_PAGE), 1)
    # The step n takes the share s = 2^(−⌊log₂ n⌋) of the stroke, and starts at ns − 1.
    shares = np.ldexp(1.0, 1 - np.frexp(numbers)[1])[:, None]
    return np.ravel(numbers[:, None] * shares - 1 + shares * LOBATTO.nodes)


@lru_cache(maxsize=16)
def _to_the_survey(intervals: int) -> Array:
    """Return the weights (inner point, node) that interpolate within a step over so many intervals."""
    return LOBATTO.values(np.arange(1, intervals) / intervals)


@dataclass(frozen=True)
class Stroke:
    """A stroke of one model. Given elapsed shares (node), `controls` returns the vectors (node, control)."""

    duration: float
    controls: Callable[[Array], Array]
    _pages: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, duration: float, controls: Callable[[Array], Array]) -> "Stroke":
        """Return a stroke. Only the ends of a sudden change matter, so it goes straight between them."""
        if duration:
            return cls(duration, controls)
        before, after = controls(ENDS)
        return cls(
            0.0,
            lambda shares: np.where(shares[:, None] < 1, before + np.outer(shares, after - before), after),
        )

    @cached_property
    def survey(self) -> Array:
        """The controls at evenly spaced shares, of which the first and the last are the ends."""
        return self.controls(_SURVEY)

    @cached_property
    def is_constant(self) -> bool:
        """The value is true if the stroke changes nothing."""
        return bool((self.survey == self.survey[0]).all() and (self._sampled(1) == self.survey[0]).all())

    @cached_property
    def _allowed_miss(self) -> Array:
        return np.asarray(_MISSED * np.ptp(self.survey, axis=0) + _NEGLIGIBLE * np.abs(self.survey).max())

    def _sampled(self, number: int) -> Array:
        page, row = divmod(number, _STEPS_ON_A_PAGE)
        if page not in self._pages:
            controls = self.controls(_shares_of_page(page))
            self._pages[page] = controls.reshape(_STEPS_ON_A_PAGE, len(LOBATTO.nodes), -1)
        return np.asarray(self._pages[page][row])

    def at_nodes(self, start: float, share: float) -> Array:
        """Return the controls (node, control) of the step that takes a `share` from the share `start` on."""
        return self._sampled(1 if self.is_constant else round((1 + start) / share))

    def is_followed(self, start: float, share: float) -> bool:
        """Tell whether the polynomials of such a step pass near all the controls of the survey within it."""
        first, intervals = int(start * (len(_SURVEY) - 1)), int(share * (len(_SURVEY) - 1))
        if intervals < 2 or self.is_constant:
            return True
        miss = (
            _to_the_survey(intervals) @ self.at_nodes(start, share)
            - self.survey[first + 1 : first + intervals]
        )
        return bool((np.abs(miss) <= self._allowed_miss).all())
