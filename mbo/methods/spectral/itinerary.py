"""The states that a model reaches: at some time after its start, or on its limit cycle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mbo.methods.spectral.langevin import Langevin
from mbo.methods.spectral.passages import Passage, Waves, passage_through, standstill
from mbo.numerics.arrays import Array

_PHASE_OF_A_PANEL = 4.0  # The fastest motion turns by this angle in a panel, which ten nodes resolve to 1e-7.
_FEWEST_PANELS = 4  # A stroke has so many at least, to resolve the shape of its controls.
# A motion that decays by less in a period, or in a radian, cannot be told from a lasting one.
_LEAST_DECAY = 1e-9
_SQUARINGS = 40  # So many squarings of a period let every other motion die out.


@dataclass(frozen=True)
class State:
    """A state of y = (x, z), apart from what is left of a given initial state.

    Attributes
    ----------
    mean, diffusion : (y), (y, y2)
        The mean that forces have built up, and the covariance that loss channels have.
    response
        Gives Y(ω), with the axes (frequency, inlet, y).
    """

    mean: Array
    diffusion: Array
    response: Callable[[Waves], Array]

    def after(self, passage: Passage) -> "State":
        """Return the state at the end of a passage that starts from this one."""
        return State(
            *passage.move(self.mean, self.diffusion),
            lambda waves: passage.carry(self.response(waves), waves),
        )


@dataclass(frozen=True, eq=False)
class Itinerary:
    """The passages of one equation, with `order` nodes to a panel and `refinement` times the usual panels."""

    equation: Langevin
    order: int
    refinement: int

    def panels(self, duration: float) -> int:
        """Return the number of panels for a span of time within a stroke."""
        resolved = int(np.ceil(duration * self.equation.speed / _PHASE_OF_A_PANEL))
        return self.refinement * max(_FEWEST_PANELS, resolved)

    def _into(self, stroke: int, elapsed: float) -> Passage:
        if elapsed <= 0:
            return standstill(self.equation)
        shares = (0.0, min(1.0, elapsed / self.equation.durations[stroke]))
        return passage_through(self.equation, stroke, shares, elapsed, self.panels(elapsed), self.order)

    @cached_property
    def _to_strokes(self) -> dict[int, Passage]:
        return {0: standstill(self.equation)}

    def to_stroke(self, stroke: int) -> Passage:
        """Return the passage through all the strokes before this one."""
        known = self._to_strokes
        for last in range(len(known) - 1, stroke):
            known[last + 1] = known[last].then(self._into(last, self.equation.durations[last]))
        return known[stroke]

    @property
    def period(self) -> Passage:
        """The passage through all the strokes."""
        return self.to_stroke(len(self.equation.durations))

    def to_time(self, time: float) -> Passage:
        """Return the passage from 0 to a time. Sudden changes need no care, since y does not jump."""
        ends, legs = np.cumsum(self.equation.durations), []
        if self.equation.repeats and time >= ends[-1]:
            count, time = divmod(time, ends[-1])
            legs.append(self.period.repeated(int(count)))
        stroke = int(np.searchsorted(ends, time, side="right"))
        elapsed = time - (ends[stroke - 1] if stroke else 0.0)
        legs.append(self.to_stroke(stroke))
        if stroke < len(ends):
            legs.append(self._into(stroke, elapsed))
        elif elapsed > 0:  # The controls keep their last values, so that all panels are alike.
            count = self.panels(elapsed)
            held = passage_through(self.equation, stroke - 1, (1.0, 1.0), elapsed / count, 1, self.order)
            legs.append(held.repeated(count))
        return reduce(Passage.then, legs)

    def at_rest(self) -> State:
        """Return the state of a product start, in which the baths have not yet acted."""
        nothing = standstill(self.equation)
        return State(nothing.shift, nothing.diffusion, nothing.response)

    def steady(self) -> State | None:
        """Return the steady state before the first stroke, or None if some motion never decays."""
        from scipy.linalg import solve_continuous_lyapunov

        equation = self.equation
        now, (columns, owners) = equation.coefficients(0, np.zeros(1)), equation.inlets
        drift, into_y = equation.full_drift(now), np.eye(equation.order, equation.size)
        poles = np.linalg.eigvals(drift)
        if (poles.real >= -_LEAST_DECAY * np.abs(poles.imag)).any():
            return None
        sources, resolve = (into_y @ columns * now.switches[0, owners]).T, _resolvent(drift)
        return State(
            -np.linalg.solve(drift, into_y @ now.forcing[0]),
            solve_continuous_lyapunov(drift, -into_y @ now.diffusion[0] @ into_y.T + 0j),
            lambda waves: resolve(-1j * waves.omega, sources[None]),
        )

    def cycle(self) -> State | None:
        """Return the state at the start of the limit cycle, or None if some motion never decays."""
        period = self.period
        if not np.isfinite(period.propagator).all():
            return None
        if np.abs(np.linalg.eigvals(period.propagator)).max() >= 1 - _LEAST_DECAY:
            return None
        settled, resolve = period.repeated(2**_SQUARINGS), _resolvent(period.propagator)

        def response(waves: Waves) -> Array:
            turns = np.exp(-1j * period.duration * waves.omega)
            return resolve(turns, turns[:, None, None] * period.response(waves))

        return State(settled.shift, settled.diffusion, response)


def _resolvent(matrix: Array) -> Callable[[Array, Array], Array]:
    """Return the function that applies (s − matrix)⁻¹ to vectors (frequency, inlet, y), given s (frequency).

    Schur's form serves all s at once, and unlike an eigenbasis it exists where poles meet.
    """
    from scipy.linalg import schur

    triangle, basis = schur(matrix, output="complex")

    def resolve(shifts: Array, vectors: Array) -> Array:
        sources = np.moveaxis(vectors @ basis.conj(), -1, 0)
        solution = np.zeros((len(matrix), len(shifts), vectors.shape[1]), complex)
        for row in reversed(range(len(matrix))):
            known = sources[row] + np.tensordot(triangle[row, row + 1 :], solution[row + 1 :], 1)
            solution[row] = known / (shifts - triangle[row, row])[:, None]
        return np.asarray(np.tensordot(solution, basis, (0, 1)))

    return resolve
