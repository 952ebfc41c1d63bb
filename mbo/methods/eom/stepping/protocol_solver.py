"""The EOM's solver for a protocol: the transient, the heat and work of each stroke, and the limit cycle.

Each point of a batch needs its own steps. The steps of many points lie in one stack, so that they all go
through the same operations on arrays.

EOM stands for the equations of motion.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mbo.methods.embedding.accuracy import current_bounds, relative_response_error
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.eom.stepping.channels import grouped_channels
from mbo.methods.eom.stepping.spans import State
from mbo.methods.eom.stepping.starts import requested_start
from mbo.methods.eom.stepping.steps import Stepper
from mbo.methods.eom.stepping.strokes import Samples, Strokes
from mbo.methods.eom.stepping.subdivision import Subdivision
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.eom.stepping.timeline import LEAST_DECAY, Instants, Timeline
from mbo.methods.method import Request
from mbo.methods.observables.energies import mode_energies
from mbo.methods.observables.machine import operation
from mbo.model import Model
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import EPSILON, Array, max_abs, safe_divide, symmetric
from mbo.numerics.contractions import batch_first
from mbo.numerics.flat import FlatBatch

_MARGIN = 10  # Estimated errors are widened by this factor, since they give only the order of magnitude.

# The axes of the variables, after those of the batch.
_OF_GROWTH = {"growth_rate": "", "never_relaxes": "", "step_error": ""}
_OF_EVERY_PROTOCOL = {
    "stroke_heat": "stroke bath",
    "stroke_work": "stroke",
    "stroke_switching_work": "stroke bath",
    "step_error": "",
    "first_law_residual": "",
}
_OF_TRANSIENTS = {
    **dict.fromkeys(("power", "energy", "work"), "time"),
    **dict.fromkeys(("heat_current", "interaction_energy", "heat", "switching_work"), "time bath"),
    "mean": "time x",
    "covariance": "time x x",
    "mode_energy": "time mode",
}
_OF_CYCLES = _OF_GROWTH | {
    "cycle_mean": "phase x",
    "cycle_covariance": "phase x x",
    "cycle_heat_current": "phase bath",
    "cycle_power": "phase",
    "steady_current": "bath",
    "steady_power": "",
    "steady_covariance": "x x",
    "cycle_start_covariance": "x x",
    "current_floor": "",
}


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
    axes = _OF_EVERY_PROTOCOL | (_OF_CYCLES if protocol.repeats else {})
    if request.times is not None:
        axes |= _OF_TRANSIENTS | ({"propagator": "time x x"} if request.with_matrices else {})
    variables = _gathered(model, protocol, request, axes, with_flows=True)
    return variables | _as_a_machine(model, protocol, variables) if protocol.repeats else variables


def growth_in_steps(model: Model, request: Request) -> dict[str, Array]:
    """Return only the `growth_rate`, `never_relaxes` and `step_error` of a cycle, which cost far less.

    The arguments are those of `solve_in_steps`.
    """
    assert model.protocol is not None
    return _gathered(model, model.protocol, request, _OF_GROWTH, with_flows=False)


def _gathered(
    model: Model, protocol: Protocol, request: Request, axes: dict[str, str], with_flows: bool
) -> dict[str, Array]:
    """Return the variables that have these axes, for the whole batch."""
    batch = FlatBatch(request.shape)
    sizes = {"x": 2 * model.modes, "mode": model.modes, "bath": len(model.baths), "stroke": protocol.strokes}
    sizes |= {"time": 0 if request.times is None else len(request.times), "phase": len(request.phases)}
    shapes = {name: tuple(sizes[axis] for axis in own.split()) for name, own in axes.items()}
    variables = {name: np.full((batch.points, *shape), np.nan) for name, shape in shapes.items()}
    wanted = np.flatnonzero(np.broadcast_to(batch.flat(np.asarray(request.is_wanted)), batch.points))
    samples = Samples(protocol, batch, model.system.matrix)
    with np.errstate(all="ignore"):  # A motion may grow until it overflows, and is NaN from there on.
        for channels in grouped_channels(model, batch, wanted):
            equations, strokes = SwitchedEquations(model, batch, channels), Strokes(samples, channels.points)
            for points, solved in _Group(equations, strokes, request, with_flows).solve(model.tolerance):
                for name in solved.keys() & variables.keys():
                    variables[name][channels.points[points]] = solved[name]
    for values in variables.values():
        values[np.isinf(values)] = np.nan
    if protocol.repeats:
        variables["never_relaxes"] = variables["never_relaxes"] != 0
    return {name: values.reshape((*request.shape, *shapes[name])) for name, values in variables.items()}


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
    }


class _Group:
    """The solution at the points of a batch that have the same channels.

    The `Subdivision` chooses the steps, and hands them over as a `Timeline` for some of the points at a time.
    The transient, the flows of each stroke and the limit cycle are then read from that timeline.
    """

    def __init__(
        self, equations: SwitchedEquations, strokes: Strokes, request: Request, with_flows: bool
    ) -> None:
        self.equations, self.strokes, self.request, self.with_flows = equations, strokes, request, with_flows
        self.times = np.empty(0) if request.times is None else request.times
        self.own_strokes = slice(strokes.durations.shape[1])
        has_a_start = len(self.times) or not strokes.repeats
        self.start = requested_start(equations, strokes.first, request) if has_a_start else None
        if not strokes.repeats:
            # The model stays as it is after the protocol. That stroke also gives the rates at the very end.
            rests = self.times.max(initial=0) - strokes.durations.sum(axis=-1)
            # If no time lies beyond the protocol, the rest is so brief that one step takes it.
            brief = safe_divide(1, max_abs(batch_first(equations.drift(strokes.last)), 3), otherwise=1)
            strokes.add_a_rest(np.where(rests > 0, rests, brief))
        self.subdivision = Subdivision(Stepper(equations), strokes, self.start, with_flows)

    def solve(self, tolerance: float | None) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Yield some of the points with some of their variables, until all are solved."""
        for timeline in self._within_tolerance(np.arange(len(self.strokes.durations)), tolerance):
            yield timeline.points, self._of_the_steps(timeline)
            if not self.with_flows:
                continue
            variables, residual = self._transient(timeline)
            variables |= self._by_stroke(timeline)
            variables["first_law_residual"] = np.maximum(variables["first_law_residual"], residual)
            yield timeline.points, variables
            if self.strokes.repeats and _relaxes(timeline).any():
                relaxing = timeline.restricted(_relaxes(timeline))
                yield relaxing.points, self._of_the_cycle(relaxing)

    def _within_tolerance(self, points: Array, tolerance: float | None) -> Iterator[Timeline]:
        """Yield the steps of some points at a time. Those that a tolerance spoils get the full accuracy."""
        is_spoilt = np.zeros(len(self.strokes.durations), bool)
        for timeline in self.subdivision.timelines(points, tolerance):
            if tolerance:
                # Slow relaxation magnifies the errors of the steps, and rough steps can feign or hide it.
                is_doubtful = ~_relaxes(timeline) if self.strokes.repeats else False
                is_spoilt[timeline.points] = is_doubtful | (self._step_error(timeline) > tolerance)
            if (is_good := ~is_spoilt[timeline.points]).any():
                yield timeline.restricted(is_good)
        if is_spoilt.any():
            yield from self.subdivision.timelines(np.flatnonzero(is_spoilt), None)

    def _step_error(self, timeline: Timeline) -> Array:
        """Return the error of one pass, times the number of periods over which it builds up."""
        errors = timeline.error + EPSILON * timeline.sizes
        if self.strokes.repeats:
            until_forgotten = -1 / np.expm1(timeline.growth_rate * timeline.length)
            until_the_end = 1 + self.times.max(initial=0) / timeline.length
            errors *= np.where(_relaxes(timeline), until_forgotten, until_the_end)
        return np.minimum(errors, 1)

    def _of_the_steps(self, timeline: Timeline) -> dict[str, Array]:
        """Return the variables that need no flows: the error of the steps, and the growth of a cycle."""
        variables = {"step_error": self._step_error(timeline)}
        if self.strokes.repeats:
            variables |= {"growth_rate": timeline.growth_rate, "never_relaxes": ~_relaxes(timeline)}
        return variables

    def _residual(self, points: Array, start: State, energies: Array, flows: Array) -> Array:
        """Return the largest share of the energies by which heat and work miss the change in ⟨H_S + Σ H_SB⟩.

        The `energies` (point, time, part) are those at some times, and the `flows` those since the start.
        """
        equations = self.equations.at(points)
        observables = equations.energies(self.strokes.first[..., points])
        reading = equations.read(start[None])
        first, later = reading(observables).T, np.concatenate([-energies, flows], axis=-1)
        # The terms of an indefinite H_S may cancel from the start.
        terms = reading.size_of_terms(observables[-1]).T
        scale = np.abs(first).sum(axis=-1) + np.abs(later).sum(axis=-1) + terms
        return max_abs(np.nan_to_num(safe_divide(first.sum(axis=-1) + later.sum(axis=-1), scale)))

    def _on_the_cycle(self, equations: SwitchedEquations, now: Instants) -> dict[str, Array]:
        """Return the variables (..., instant) that are stored for a limit cycle and for a transient."""
        rates = now.reading(equations.flow_rates(now.controls, now.slopes)[..., 0, :])
        return {
            "mean": now.reading.mean,
            "covariance": (now.reading.covariance + now.reading.covariance.swapaxes(0, 1)) / 2,
            "heat_current": rates[: equations.baths],
            "power": rates[equations.baths :].sum(axis=0),
        }

    def _in_the_transient(self, equations: SwitchedEquations, now: Instants) -> dict[str, Array]:
        """Return the variables (..., instant) of a transient, which add energies and flows since t = 0."""
        assert now.flows is not None and now.propagator is not None
        x, baths = slice(equations.quadratures), equations.baths
        energies = now.reading(equations.energies(now.controls)[..., 0, :])
        system = GeneralHamiltonian(batch_first(equations.system_matrix(now.controls))[..., 0])
        return self._on_the_cycle(equations, now) | {
            "propagator": now.propagator[x, x],
            "energy": energies[-1],
            "mode_energy": mode_energies(system, batch_first(now.reading.matrix[:, x])[:, None])[:, 0].T,
            "interaction_energy": energies[:-1],
            "heat": now.flows[:baths],
            "work": now.flows[baths:].sum(axis=0),
            "switching_work": now.flows[baths:-1],
        }

    def _history(
        self,
        timeline: Timeline,
        instants: Iterator[Instants],
        count: int,
        observed: Callable[[SwitchedEquations, Instants], dict[str, Array]],
    ) -> dict[str, Array]:
        """Return the variables (point, time, ...) that are observed at the instants of so many times."""
        history: dict[str, Array] = {}
        for now in instants:
            for name, values in observed(self.equations.at(timeline.points[now.points]), now).items():
                if name not in history:
                    history[name] = np.empty((len(timeline.points), count, *values.shape[:-1]))
                history[name][now.points, now.times] = batch_first(values)
        return history

    def _transient(self, timeline: Timeline) -> tuple[dict[str, Array], Array | float]:
        """Return the variables at the study's times, if it has any, and the first law's largest residual."""
        if not (self.start and len(self.times)):
            return {}, 0.0
        start, times = self.start[timeline.points], np.tile(self.times, (len(timeline.points), 1))
        instants = timeline.in_the_transient(start, times)
        history = self._history(timeline, instants, len(self.times), self._in_the_transient)
        history["propagator"][np.isnan(start.count[:, 0, 0])] = np.nan
        of_system = history["work"] - history["switching_work"].sum(axis=-1)
        energies = np.dstack([history["interaction_energy"], history["energy"]])
        flows = np.dstack([history["heat"], history["switching_work"], of_system])
        return history, self._residual(timeline.points, start, energies, flows)

    def _by_stroke(self, timeline: Timeline) -> dict[str, Array]:
        """Return the flows of each stroke in one pass, and the first law's residual over that pass."""
        points, baths = timeline.points, self.equations.baths
        equations, flows = self.equations.at(points), timeline.by_stroke(timeline.stretches.flows)
        if self.strokes.repeats:
            start = timeline.limit_cycle
            flows[~_relaxes(timeline)] = np.nan
        else:
            assert self.start
            start = self.start[points]
        at_the_end = equations.read(timeline.whole(start)[None])
        energies = at_the_end(equations.energies(self.strokes.last[..., points]))
        residual = self._residual(points, start, energies.T, flows.reshape(len(points), 1, -1))
        flows = flows[:, self.own_strokes]
        return {
            "stroke_heat": flows[..., :baths],
            "stroke_work": flows[..., baths:].sum(axis=-1),
            "stroke_switching_work": flows[..., baths:-1],
            "first_law_residual": residual,
        }

    def _of_the_cycle(self, timeline: Timeline) -> dict[str, Array]:
        """Return the variables of the limit cycle, for points that all have one."""
        cycle, period, stretches = timeline.limit_cycle, timeline.length[:, None], timeline.stretches
        instants = timeline.on_the_cycle(self.request.phases / (2 * np.pi) * period)
        at_phases = self._history(timeline, instants, len(self.request.phases), self._on_the_cycle)
        x, baths = slice(self.equations.quadratures), self.equations.baths
        flows = timeline.by_stroke(stretches.flows)
        mean_flows = flows.sum(axis=1) / period
        error = timeline.total(stretches.imbalance) + np.abs(flows.sum(axis=(-2, -1)))
        error += self._step_error(timeline) * np.abs(flows).sum(axis=(-2, -1))
        return {f"cycle_{name}": values for name, values in at_phases.items()} | {
            "steady_current": mean_flows[:, :baths],
            "steady_power": mean_flows[:, baths:].sum(axis=-1),
            "steady_covariance": symmetric(timeline.total(stretches.covariance_integral)) / period[..., None],
            "cycle_start_covariance": cycle.covariance[:, x, x],
            "current_floor": error / timeline.length,
        }


def _relaxes(timeline: Timeline) -> Array:
    """Tell at which points every motion decays over a period, by more than the steps' error could feign."""
    return np.asarray(-timeline.growth_rate * timeline.length > LEAST_DECAY + _MARGIN * timeline.error)
