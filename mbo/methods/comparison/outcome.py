"""The results of one method as the comparison sees them, and the findings of a comparison."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from mbo.methods.method import Method
from mbo.numerics.arrays import Array, max_abs

# Stored errors are estimates and not bounds, so a gap may be this many times as large.
ERROR_MARGIN = 10
# Moments may differ by this much beyond the stored errors. Methods usually agree on them to 1e-10.
MOMENT_TOLERANCE = 1e-6
# A resonance or a soft mode magnifies an error of the decomposition by up to about this factor. It decides
# only what counts as a failure, and never what is confirmed.
DECOMPOSITION_MARGIN = 1000


@dataclass(frozen=True)
class Outcome:
    """One method's results for a batch of models, in the solvers' units.

    Attributes
    ----------
    read
        Returns a variable by its name.
    axes
        The number of axes that each of its variables has after the batch. A study has only some of them.
    currents
        The names of the variables that are currents. An error among them is absolute.
    """

    method: Method
    read: Callable[[str], Array]
    axes: dict[str, int]
    currents: Collection[str]

    def has(self, name: str) -> bool:
        """Tell whether the method has returned this variable."""
        return name in self.axes

    def provides(self, quantity: str) -> bool:
        """Tell whether the method has returned this quantity, and offers it for comparison."""
        return quantity in self.method.provides and self.has(quantity)

    def largest(self, name: str) -> Array:
        """Return the largest magnitude of a variable at each point, or 0 if the method lacks it."""
        return max_abs(self.read(name), self.axes[name]) if self.has(name) else np.zeros(())

    def error(self, *quantities: str, absolute: bool = False) -> Array:
        """Add up the relative errors that the method declares for these quantities, or the absolute ones."""
        names = {name for own in quantities if self.provides(own) for name in self.method.provides[own]}
        chosen = [self.largest(name) for name in sorted(names) if (name in self.currents) == absolute]
        return np.asarray(sum(chosen, np.zeros(())))


@dataclass
class Findings:
    """The gaps and other measures that were found, and whether each check passed, by their names."""

    measures: dict[str, Array] = field(default_factory=dict)
    passed: dict[str, Array] = field(default_factory=dict)

    def record_gap(self, name: str, gap: Array) -> None:
        """Keep the largest gap of this name. NaN stands for a gap that does not apply."""
        self.measures[name] = np.fmax(self.measures.get(name, np.nan), gap)

    def record_check(self, name: str, passed: Array) -> None:
        """Keep whether every check of this name has passed."""
        self.passed[name] = self.passed.get(name, True) & passed


def share_a_decomposition(first: Outcome, second: Outcome) -> bool:
    """Tell whether two methods solve the same decomposed model, so that its errors cannot part them."""
    return first.method.uses_decomposition and second.method.uses_decomposition


def largest_of(arrays: Iterable[Array]) -> Array:
    """Return the elementwise maximum of some arrays that are not negative, or 0 if there are none."""
    return np.asarray(reduce(np.maximum, arrays, np.zeros(())))
