"""The EOM's solver for a protocol: the transient, the heat and work of each stroke, and the limit cycle.

Each point of a batch needs its own steps, so the points are solved one by one, each with all its steps at
once. They share the samples of the controls, and the weights that depend only on rates and lengths.

EOM stands for the equations of motion.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mbo.methods.embedding.accuracy import current_bounds, relative_response_error
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.eom.steady_start import steady_mean, steady_start
from mbo.methods.eom.stepping.spans import State
from mbo.methods.eom.stepping.steps import Stepper
from mbo.methods.eom.stepping.strokes import SHARES_AT_ONCE, Stroke
from mbo.methods.eom.stepping.subdivision import Subdivision
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.timeline import LEAST_DECAY, Instants, Timeline
from mbo.methods.eom.stepping.weights import WeightTables
from mbo.methods.method import Request
from mbo.methods.observables.energies import mode_energies
from mbo.methods.observables.machine import operation
from mbo.model import Model
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.protocol import Controls, Protocol
from mbo.numerics.arrays import EPSILON, Array, safe_divide, symmetric
from mbo.numerics.flat import OnePoint, point_by_point

_MARGIN = 10  # Estimated errors are widened by this factor, since they give only the order of magnitude.
_KEPT_ELEMENTS = 1 << 22  # The controls that are kept for other points of the batch take up to 30 MB.
_FEWEST_KEPT = 4  # However large the model, so many sets of controls are kept.


def solve_in_steps(model: Model, request: Request) -> dict[str, Array]:
    """Solve the equations of motion of a model whose time dependence is a protocol.

    Parameters
    ----------
    model
        Any quadratic Hamiltonian, with baths that have been decomposed and have a cutoff.
    request
        The shape of the batch, the initial state, the times, and the phases at which a limit cycle is wanted.

    Returns
    -------
    dict
        The variables of the stage `eom`, with the axes of the batch first. The `energy` and each
        `mode_energy` are those of H_S at that time, with its counter-terms. The variables of a cycle that has
        no limit are NaN, and so is everything at the points that are not wanted.
    """
    protocol = model.time_dependence
    assert isinstance(protocol, Protocol)
    variables = _at_each_point(model, protocol, request, _Point.solve, with_flows=True)
    return variables | _as_a_machine(model, protocol, variables) if protocol.repeats else variables


def growth_in_steps(model: Model, request: Request) -> dict[str, Array]:
    """Return only the `growth_rate`, `never_relaxes` and `step_error` of a cycle, which cost far less.

    The arguments are those of `solve_in_steps`.
    """
    assert model.protocol is not None
    variables = _at_each_point(model, model.protocol, request, _Point.growth, with_flows=False)
    return variables | {"never_relaxes": variables["never_relaxes"] != 0}


def _at_each_point(
    model: Model,
    protocol: Protocol,
    request: Request,
    compute: Callable[["_Point"], dict[str, Array]],
    with_flows: bool,
) -> dict[str, Array]:
    # Points mostly ask for the same shares, and the protocol computes the controls of them all at once.
    @lru_cache(max(_FEWEST_KEPT, _KEPT_ELEMENTS // (SHARES_AT_ONCE * protocol.at_ends[0].change.size)))
    def controls(stroke: int, shares: bytes) -> Controls:
        return protocol.controls(stroke, np.frombuffer(shares))

    tables = WeightTables()

    def solve(point: OnePoint) -> dict[str, Array]:
        with np.errstate(all="ignore"):  # A motion may grow until it overflows, and is NaN from there on.
            stepper = Stepper(SwitchedEquations(model, point), tables, with_flows)
            values = compute(_Point(model, protocol, controls, stepper, request, point))
        leading = (None,) * len(request.shape)
        return {name: np.where(np.isfinite(array), array, np.nan)[leading] for name, array in values.items()}

    return point_by_point(request.shape, request.shape, solve)


def _as_a_machine(model: Model, protocol: Protocol, variables: dict[str, Array]) -> dict[str, Array]:
    """Return the errors of a cycle's mean currents, and what it does as a thermal machine."""
    currents, power = variables["steady_current"], variables["steady_power"]
    decomposed = DecomposedModel.of(model)
    floor, fit_error = current_bounds(model, decomposed)
    floor = floor + np.nan_to_num(variables["current_floor"])
    # A protocol moves zero-point motion too, so a fit's error acts on more than the difference in n.
    all_flows = np.nan_to_num(np.abs(variables["stroke_heat"]).sum(axis=(-2, -1))) / protocol.length
    fit_error = fit_error + _MARGIN * relative_response_error(decomposed) * all_flows
    # A loss channel's current need not be heat, so no flow is large enough to make the model a machine.
    error = np.full_like(floor, np.inf) if model.has_loss else _MARGIN * floor
    return operation(currents, power, model.temperatures, error) | {
        "current_floor": floor,
        "current_fit_error": fit_error,
        "never_relaxes": variables["never_relaxes"] != 0,
    }


class _Point:
    """The solution at one point of a batch."""

    def __init__(
        self,
        model: Model,
        protocol: Protocol,
        controls: Callable[[int, bytes], Controls],
        stepper: Stepper,
        request: Request,
        point: OnePoint,
    ) -> None:
        self.request, self.point, self.repeats = request, point, protocol.repeats
        self.stepper, self.equations = stepper, stepper.equations
        self.x = slice(stepper.equations.quadratures)

        def own_controls(stroke: int) -> Callable[[Array], Array]:
            return lambda shares: self.equations.packed(
                *controls(stroke, shares.tobytes()).rearranged(point.own)
            )

        durations = point.own(protocol.durations, 1)
        self.strokes = [
            Stroke.of(float(duration), own_controls(number)) for number, duration in enumerate(durations)
        ]
        self.count, self.length = len(durations), float(durations.sum())
        self.first, self.last = self.strokes[0].survey[0], self.strokes[-1].survey[-1]
        self.times = np.empty(0) if request.times is None else request.times
        if not self.repeats:
            # The model stays as it is after the protocol. That stroke also gives the rates at the very end.
            rest = self.times.max(initial=0) - self.length
            rest = rest if rest > 0 else 1 / (np.abs(self.equations.drift(self.last)).max() or 1.0)
            self.strokes.append(Stroke(float(rest), lambda shares: np.tile(self.last, (len(shares), 1))))
        self.tolerance = model.tolerance

    def solve(self) -> dict[str, Array]:
        """Return all variables, with no axes of the batch."""
        start = self._start()
        timeline, cycle = self._within_tolerance(start)
        variables, residual = self._transient(timeline, start)
        flows, of_strokes = self._by_stroke(timeline, cycle if self.repeats else start)
        baths = self.equations.baths
        variables |= {
            "stroke_heat": flows[:, :baths],
            "stroke_work": flows[:, baths:].sum(axis=-1),
            "stroke_switching_work": flows[:, baths:-1],
            "step_error": np.array(self._step_error(timeline, cycle) if timeline else np.nan),
            "first_law_residual": np.array(max(residual, of_strokes) if timeline else np.nan),
        }
        return variables | self._of_the_cycle(timeline, cycle, flows) if self.repeats else variables

    def growth(self) -> dict[str, Array]:
        """Return the variables that tell whether a cycle has a limit."""
        return self._growth(*self._within_tolerance(None))

    def _growth(self, timeline: Timeline | None, cycle: State | None) -> dict[str, Array]:
        return {
            "growth_rate": np.array(timeline.growth_rate if timeline else np.nan),
            "never_relaxes": np.array(float(cycle is None)),
            "step_error": np.array(self._step_error(timeline, cycle) if timeline else np.nan),
        }

    def _within_tolerance(self, start: State | None) -> tuple[Timeline | None, State | None]:
        """Return the steps and the start of any limit cycle, or nothing if the point is not wanted."""
        if not self.point.own(np.asarray(self.request.is_wanted), 0):
            return None, None
        timeline, cycle = self._stepped(start, self.tolerance)
        # Slow relaxation magnifies the errors of the steps, and rough steps can feign or hide it.
        is_doubtful = self.repeats and cycle is None
        if self.tolerance and (is_doubtful or self._step_error(timeline, cycle) > self.tolerance):
            return self._stepped(start, None)
        return timeline, cycle

    def _stepped(self, start: State | None, tolerance: float | None) -> tuple[Timeline, State | None]:
        """Return steps that suit all periods, and the start of the limit cycle if there is one."""
        subdivision = Subdivision(self.stepper, self.strokes, tolerance)
        probes = [start] if start else []
        if not (start and start.covariance.any()):  # A state at rest would not show the errors of the motion.
            probes.append(self._product_state(0, np.eye(self.x.stop) / 2))
        timeline = subdivision.timeline(State.joined([probe[None] for probe in probes]), self.repeats)
        return timeline, timeline.limit_cycle if self.repeats and _relaxes(timeline) else None

    def _product_state(self, mean: Array | float, covariance: Array) -> State:
        """Return the state with these moments of x, no memory, and no correlation with the baths."""
        size = self.equations.size
        of_y, covariance_of_y = np.eye(size)[-1], np.zeros((size, size))
        of_y[self.x], covariance_of_y[self.x, self.x] = mean, covariance
        noise = self.equations.noise
        return State(covariance_of_y, np.outer(of_y, of_y), np.zeros((size, noise.count), noise.rates.dtype))

    def _start(self) -> State | None:
        """Return the state before the first stroke, or None if there is none."""
        if self.request.initial is None:
            return self._steady_state(0.0) if self.request.starts_steady else None
        mean, covariance = self.request.initial.moments()
        mean = self.point.own(mean, 1)
        if self.request.starts_steady:
            return self._steady_state(mean)
        return self._product_state(mean, self.point.own(covariance, 2))

    def _steady_state(self, displacement: Array | float) -> State | None:
        """Return the steady state of system and baths at the first controls, with the system displaced."""
        from scipy.linalg import solve_continuous_lyapunov

        equations, noise = self.equations, self.equations.noise
        drift = equations.drift(self.first)
        kicks = equations.switches(self.first)[equations.bath_of, None] * equations.kicks
        directions = kicks[equations.channel_of, :-1, None]
        covariance, correlations = steady_start(
            drift[:-1, :-1], noise.amplitudes[:, None, None] * directions, directions, noise.rates
        )
        if not np.isfinite(covariance).all():
            return None
        covariance += solve_continuous_lyapunov(drift[:-1, :-1], -equations.diffusion(self.first)[:-1, :-1])
        mean = np.append(steady_mean(drift[:-1, :-1], drift[:-1, -1]), 1)
        mean[self.x] += displacement
        state = self._product_state(mean[self.x], np.zeros(()))
        state.covariance[:-1, :-1], state.mean_products[:] = covariance, np.outer(mean, mean)
        by_term = correlations[..., 0].T
        state.correlations[:-1] = by_term if np.iscomplexobj(noise.rates) else by_term.real
        return state

    def _energies(self, controls: Array, state: State) -> Array:
        """Return the interaction energy of each bath, and then that of the system, in a summed state."""
        of_system = (self.equations.system_matrix(controls) * state.moments).sum(axis=(-2, -1)) / 2
        interactions = self.equations.interactions(controls)(state)
        return np.concatenate([interactions, of_system[..., None]], axis=-1)

    def _residual(self, start: State, energies: Array, flows: Array) -> float:
        """Return the largest share of the energies by which heat and work miss the change in ⟨H_S + Σ H_SB⟩.

        The `energies` (..., part) are those at some times, and the `flows` (..., flow) those since the start.
        """
        first = self._energies(self.first, self.equations.summed(start))
        later = np.concatenate([-energies, flows], axis=-1)
        # The terms of an indefinite H_S may cancel from the start.
        at_start = np.abs(self.equations.system_matrix(self.first) * start.moments).sum() / 2
        scale = np.abs(first).sum() + np.abs(later).sum(axis=-1) + at_start
        return float(np.nan_to_num(safe_divide(np.abs(first.sum() + later.sum(axis=-1)), scale)).max())

    def _on_the_cycle(self, now: Instants) -> dict[str, Array]:
        """Return the variables (time, ...) that are stored for a limit cycle as well as for a transient."""
        state, x, baths = now.state, self.x, self.equations.baths
        rates = self.equations.flow_rates(now.controls, now.slopes)(state)
        return {
            "mean": state.mean[:, x],
            "covariance": symmetric(state.covariance[:, x, x]),
            "heat_current": rates[:, :baths],
            "power": rates[:, baths:].sum(axis=-1),
        }

    def _in_the_transient(self, now: Instants) -> dict[str, Array]:
        x, baths, energies = self.x, self.equations.baths, self._energies(now.controls, now.state)
        system = GeneralHamiltonian(self.equations.system_matrix(now.controls)[:, x, x])
        return self._on_the_cycle(now) | {
            "propagator": now.propagator[:, x, x],
            "energy": energies[:, -1],
            "mode_energy": mode_energies(system, now.state.moments[:, None, x, x])[:, 0],
            "interaction_energy": energies[:, :-1],
            "heat": now.flows[:, :baths],
            "work": now.flows[:, baths:].sum(axis=-1),
            "switching_work": now.flows[:, baths:-1],
        }

    def _history(
        self, timeline: Timeline | None, start: State | None, times: Array, with_flows: bool
    ) -> dict[str, Array]:
        """Return the variables at the times, or NaN with no start."""
        observed = self._in_the_transient if with_flows else self._on_the_cycle
        if timeline and start and len(times):
            pieces = [observed(now) for now in timeline.instants(start, times, with_flows)]
            return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        # One blank instant shows which variables there are, and their shapes.
        flows, state = np.zeros(2 * self.equations.baths + 1), self._product_state(0, np.zeros(()))
        blank = Instants(
            self.equations.summed(state), flows, np.eye(self.equations.size), self.first, self.first
        )[None]
        return {name: np.full((len(times), *one.shape[1:]), np.nan) for name, one in observed(blank).items()}

    def _transient(self, timeline: Timeline | None, start: State | None) -> tuple[dict[str, Array], float]:
        """Return the variables at the study's times, if it has any, and the first law's largest residual."""
        if self.request.times is None:
            return {}, 0.0
        history = self._history(timeline, start, self.times, with_flows=True)
        if not self.request.with_matrices:
            del history["propagator"]
        if not (start and len(self.times)):
            return history, 0.0
        of_system = history["work"] - history["switching_work"].sum(axis=-1)
        energies = np.column_stack([history["interaction_energy"], history["energy"]])
        flows = np.column_stack([history["heat"], history["switching_work"], of_system])
        return history, self._residual(start, energies, flows)

    def _by_stroke(self, timeline: Timeline | None, start: State | None) -> tuple[Array, float]:
        """Return the flows (stroke, flow) in one pass, or NaN with no start, and the first law's residual."""
        if not (timeline and start):
            return np.full((self.count, 2 * self.equations.baths + 1), np.nan), 0.0
        flows, end = timeline.by_stroke(start)
        return flows[: self.count], self._residual(
            start, self._energies(self.last, self.equations.summed(end)), flows.ravel()
        )

    def _step_error(self, timeline: Timeline, cycle: State | None) -> float:
        """Return the error of one pass, times the number of periods over which it builds up."""
        periods = 1.0
        if cycle:
            periods = -1 / np.expm1(timeline.growth_rate * self.length)
        elif self.repeats:
            periods += self.times.max(initial=0) / self.length
        return min(1.0, periods * (timeline.error + EPSILON * len(timeline.stretches)))

    def _of_the_cycle(self, timeline: Timeline | None, cycle: State | None, flows: Array) -> dict[str, Array]:
        """Return the variables of the limit cycle, given its `flows` (stroke, flow)."""
        at_phases = self._history(
            timeline, cycle, self.request.phases / (2 * np.pi) * self.length, with_flows=False
        )
        baths, mean_flows = self.equations.baths, flows.sum(axis=0) / self.length
        start = mean = np.full((self.x.stop,) * 2, np.nan)
        error = np.nan
        if timeline and cycle:
            start, mean = cycle.covariance, timeline.mean_covariance(cycle)
            error = (
                timeline.flow_error
                + abs(flows.sum())
                + self._step_error(timeline, cycle) * np.abs(flows).sum()
            )
        return {f"cycle_{name}": values for name, values in at_phases.items()} | {
            "steady_current": mean_flows[:baths],
            "steady_power": mean_flows[baths:].sum(),
            "steady_covariance": symmetric(mean[self.x, self.x]),
            "cycle_start_covariance": start[self.x, self.x],
            "current_floor": np.array(error / self.length),
            **self._growth(timeline, cycle),
        }


def _relaxes(timeline: Timeline) -> bool:
    """Tell whether every motion decays over a period, by more than the steps' error could feign."""
    return -timeline.growth_rate * timeline.length > LEAST_DECAY + _MARGIN * timeline.error
