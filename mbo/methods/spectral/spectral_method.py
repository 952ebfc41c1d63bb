"""The spectral method's results: the moments at the checked times and on a cycle, each with its error.

Everything is computed twice, with polynomials of two degrees in time. Their difference and the error of the
integral over frequency make up the error. A result that would cost too much, or whose error stays large,
is NaN.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from mbo.methods.method import LARGEST_ERROR, Features, Method, Request
from mbo.methods.spectral import noise_integral
from mbo.methods.spectral.cycle_flows import mean_flows
from mbo.methods.spectral.itinerary import Itinerary, State
from mbo.methods.spectral.langevin import Langevin
from mbo.methods.spectral.passages import Passage, Waves
from mbo.model import Model
from mbo.model.protocol import Protocol
from mbo.numerics.arrays import Array, diagonal, max_abs, outer, safe_divide
from mbo.numerics.panels import gauss

_ORDERS = (12, 10)  # These are the nodes of a panel in time, for the result and for its error.
_TOLERANCE = 1e-6  # The comparison allows moments to differ by this much anyway.
_USELESS_ERROR = LARGEST_ERROR / 10  # With a larger error, a result could neither confirm nor refute.
_REFINEMENTS = (1, 2, 4, 8)
# These bound the work on one model to a few seconds and some hundred MB. They count numbers and not time, so
# that results repeat.
_MOST_PANELS = 2000
_MOST_KERNEL_NUMBERS = 1e7
_MOST_OPERATIONS = 3e9
_MOST_OPERATIONS_FOR_FLOWS = 2e10  # These are an engine's main result, and so are worth some ten seconds.
_MOST_FREQUENCIES = 20_000
_FEWEST_FREQUENCIES = 1000  # The first panels alone take about so many.
_OVERHEAD = 1000  # Handling one frequency at one instant costs as much as this many multiplications.
_LASTING = 0.5  # A motion that keeps less than this share of itself over a period has only broad peaks.
_COARSE_RULE = gauss(17)  # It shows the error that `noise_integral.RULE` leaves in the flows of a cycle.


@dataclass(frozen=True)
class _Variants:
    """The points that share one model: their temperatures (variant, bath), and their initial moments."""

    temperatures: Array
    classical: bool
    mean: Array
    covariance: Array
    starts_steady: bool


def solve(model: Model, request: Request) -> dict[str, Array]:
    """Return the moments at the checked times, and the limit cycle of a protocol that repeats.

    Parameters
    ----------
    model
        A model with a drive or a protocol, whose baths' responses have been decomposed into exponentials.
    request
        The shape of the batch, the checked times and the initial state.

    Returns
    -------
    dict
        The variables of the stage `spectral` by name, with ħ = k_B = 1. Each has the axes of the batch first.
    """
    size, shape, times, baths = 2 * model.modes, request.shape, request.checked_times, len(model.baths)
    axes: dict[str, tuple[int, ...]] = {
        "checked_mean": (len(times), size),
        "checked_covariance": (len(times), size, size),
        "checked_error": (len(times),),
        "cycle_start_covariance": (size, size),
        "cycle_error": (),
        "steady_current": (baths,),
        "steady_power": (),
        "current_error": (),
    }
    results = {name: np.full((*shape, *own), np.nan) for name, own in axes.items()}
    if model.friction.matrix.any():  # White friction is no sum of memory variables.
        return results
    if model.protocol and any(len(model.protocol.pulses(stroke)) for stroke in range(model.protocol.strokes)):
        return results  # Panels of equal length would miss so narrow a pulse.
    mean, covariance = (
        request.initial.moments() if request.initial else (np.zeros(size), np.zeros((size, size)))
    )
    of_responses = [part.decomposition.response for bath in model.baths for part in bath.exponentials]
    models = np.broadcast_shapes(
        (1,) * len(shape), model.batch_shape, *(of.rates.shape[:-1] for of in of_responses)
    )
    numbers = np.broadcast_to(np.arange(np.prod(models, dtype=int)).reshape(models), shape)
    for number, index in enumerate(np.ndindex(models)):
        is_here = (numbers == number) & request.is_wanted
        if not is_here.any():
            continue
        variants = _Variants(
            np.broadcast_to(model.temperatures, (*shape, baths))[is_here],
            model.classical,
            np.broadcast_to(mean, (*shape, size))[is_here],
            np.broadcast_to(covariance, (*shape, size, size))[is_here] * (not request.starts_steady),
            request.starts_steady,
        )
        # A motion that grows may overflow, and is then left unchecked.
        with np.errstate(over="ignore", invalid="ignore"), suppress(np.linalg.LinAlgError):
            for name, values in _solve_one(Langevin.at_point(model, models, index), variants, times).items():
                results[name][is_here] = values
    return results


def _solve_one(equation: Langevin, variants: _Variants, times: Array) -> dict[str, Array]:
    results: dict[str, Array] = {}
    if len(times):
        means, covariances, errors = zip(*(_converged(equation, variants, time)[:3] for time in times))
        results["checked_mean"], results["checked_covariance"] = np.stack(means, 1), np.stack(covariances, 1)
        results["checked_error"] = np.stack(errors, 1)
    if equation.repeats and isinstance(equation.schedule, Protocol):
        _, covariance, error, itineraries, edges = _converged(equation, variants, None)
        results |= {"cycle_start_covariance": covariance, "cycle_error": error}
        if np.isfinite(error).any():
            results |= _flows(itineraries, edges, variants)
    return results


def _converged(
    equation: Langevin, variants: _Variants, time: float | None
) -> tuple[Array, Array, Array, list[Itinerary], Array]:
    """Return the mean, the covariance and their relative error at a time, or for None at a cycle's start.

    The itineraries and the panels in frequency that gave them are returned too.
    """
    best = (variants.mean * np.nan, variants.covariance * np.nan, np.full(len(variants.mean), np.inf))
    used, edges = list[Itinerary](), np.empty(0)
    for refinement in _REFINEMENTS:
        itineraries = [Itinerary(equation, order, refinement) for order in _ORDERS]
        frequencies = _affordable_frequencies(itineraries[0], time)
        if frequencies < _FEWEST_FREQUENCIES:
            break
        fine, coarse = (_reach(itinerary, variants, time) for itinerary in itineraries)
        if fine is None or coarse is None:
            break
        density, known = partial(_density, equation, variants, fine[0]), _known_moments(variants, *fine)
        numbers = len(equation.inlets[1]) * (8 * equation.order + len(variants.mean) * equation.size**2)
        numbers += _panels(itineraries[0], time)

        def scale_of(noise: Array, known: Array = known[1]) -> Array:
            deviations = np.sqrt(np.abs(diagonal(known + noise.reshape(known.shape))))
            return outer(deviations, deviations).ravel()

        first = noise_integral.first_edges(equation, _resonances(itineraries[0], time))
        noise, error, edges = noise_integral.integrate(
            density, first, scale_of, _TOLERANCE, frequencies, numbers
        )
        density, other = partial(_density, equation, variants, coarse[0]), _known_moments(variants, *coarse)
        other_noise = noise_integral.on_panels(density, edges[:-1], edges[1:], numbers)[0].sum(axis=1)
        misses = np.stack([np.abs(noise - other_noise + (known[1] - other[1]).ravel()), error])
        in_time, in_frequency = max_abs(safe_divide(misses, scale_of(noise)).reshape(2, *known[1].shape), 2)
        covariance = known[1] + noise.reshape(known[1].shape)
        extent = np.sqrt(np.abs(diagonal(covariance)) + known[0] ** 2)
        in_time = np.maximum(in_time, max_abs(safe_divide(other[0] - known[0], extent)))
        best, used = (known[0], covariance, in_time + in_frequency), itineraries
        if not (in_time > np.maximum(_TOLERANCE, in_frequency)).any():
            break
    mean, covariance, error = best
    blank = np.where((error <= _USELESS_ERROR) & np.isfinite(covariance).all(axis=(1, 2)), 1, np.nan)
    return mean * blank[:, None], covariance * blank[:, None, None], error * blank, used, edges


def _panels(itinerary: Itinerary, time: float | None) -> int:
    """Count the different panels in time that lead to a time, or round the cycle."""
    durations = itinerary.equation.durations
    passed = np.clip((np.inf if time is None else time) - (np.cumsum(durations) - durations), 0, durations)
    return 1 + sum(itinerary.panels(duration) for duration in passed if duration > 0)


def _affordable_frequencies(itinerary: Itinerary, time: float | None) -> float:
    equation, panels = itinerary.equation, _panels(itinerary, time)
    unknowns, order = itinerary.order * equation.size, equation.order
    if panels > _MOST_PANELS or panels * (unknowns + order) ** 2 > _MOST_KERNEL_NUMBERS:
        return 0
    squarings = np.log2(2 + (time or 0) * equation.speed)
    per_inlet = order * (panels * itinerary.order + order * (len(equation.durations) + squarings))
    return float(min(_MOST_FREQUENCIES, _MOST_OPERATIONS / (len(equation.inlets[1]) * per_inlet)))


def _reach(
    itinerary: Itinerary, variants: _Variants, time: float | None
) -> tuple[State, Passage | None] | None:
    """Return the state at a time with the passage to it, or that at a cycle's start, if it exists."""
    if time is None:
        state = itinerary.cycle()
        return None if state is None else (state, None)
    state, passage = (
        itinerary.steady() if variants.starts_steady else itinerary.at_rest(),
        itinerary.to_time(time),
    )
    return None if state is None else (state.after(passage), passage)


def _known_moments(variants: _Variants, state: State, passage: Passage | None) -> tuple[Array, Array]:
    """Return the mean, and the part of the covariance that needs no integral over frequency."""
    size = variants.mean.shape[-1]
    onward = passage.propagator[:size, :size].real if passage else np.zeros((size, size))
    return (
        variants.mean @ onward.T + state.mean[:size].real,
        onward @ variants.covariance @ onward.T + state.diffusion[:size, :size].real,
    )


def _density(equation: Langevin, variants: _Variants, state: State, omega: Array) -> Array:
    """Return Σ_α Re[Y_α Φ_α (1 + 2n_α) Y_α†]/π, with the axes (variant × 2n × 2n, frequency)."""
    response = state.response(Waves(omega))[..., : equation.size]
    densities, thermal = noise_integral.noise_spectra(
        equation, omega, variants.temperatures, variants.classical
    )
    by_inlet = ((densities @ response)[..., None] * response.conj()[..., None, :]).real
    summed = thermal.swapaxes(0, 1) @ by_inlet.reshape(*response.shape[:2], -1)
    return np.asarray(summed.reshape(len(omega), -1).T)


def _resonances(itinerary: Itinerary, time: float | None) -> Array:
    """Return the frequencies at which the response may have a peak so narrow that panels could miss it."""
    equation, size = itinerary.equation, itinerary.equation.size
    peaks, period = [], equation.durations.sum()
    for stroke, share in ((0, 0.0), (len(equation.durations) - 1, 1.0)):
        poles = np.linalg.eigvals(equation.full_drift(equation.coefficients(stroke, np.array([share]))))
        peaks.append(np.abs(poles.imag)[np.abs(poles.imag) > np.abs(poles.real)])
    if (
        equation.repeats
        and (time is None or time > period)
        and np.isfinite(itinerary.period.propagator).all()
    ):
        multipliers = np.linalg.eigvals(itinerary.period.propagator)
        lasting = multipliers[np.argsort(-np.abs(multipliers))[:size]]
        angles = np.angle(lasting[np.abs(lasting) > _LASTING])
        sidebands = np.arange(2 + equation.speed * period / (2 * np.pi))
        peaks.append((angles[:, None] + 2 * np.pi * sidebands).ravel() / period)
    return np.concatenate(peaks)


def _flows(itineraries: list[Itinerary], edges: Array, variants: _Variants) -> dict[str, Array]:
    """Return the currents and the power of a cycle with their absolute error, if they can be afforded."""
    equation, lower, upper = itineraries[0].equation, edges[:-1], edges[1:]
    instants, inlets = _panels(itineraries[0], None) * _ORDERS[0], len(equation.inlets[1])
    each = _OVERHEAD + inlets * (equation.order**2 + (equation.size + inlets) ** 2)
    if instants * len(lower) * noise_integral.RULE.order * each > _MOST_OPERATIONS_FOR_FLOWS:
        return {}
    flows = []
    for itinerary, rule in zip(itineraries, (noise_integral.RULE, _COARSE_RULE)):
        start = itinerary.cycle()
        assert start is not None
        omega, weights = rule.nodes(lower, upper).ravel(), rule.node_weights(lower, upper).ravel()
        flows.append(mean_flows(itinerary, start, omega, weights, variants.temperatures, variants.classical))
    # The first law is not built in, so what the flows leave over is an error too.
    error = max_abs(flows[0] - flows[1]) + np.abs(flows[0].sum(axis=-1))
    return {"steady_current": flows[0][:, :-1], "steady_power": flows[0][:, -1], "current_error": error}


def _obstacle(features: Features) -> str | None:
    if features.has_protocol or (features.is_time_dependent and features.has_times):
        return None
    return "the spectral method checks a protocol, or a drive at given times. Use the fourier stage."


METHOD = Method(
    title="the spectral method",
    solve=solve,
    # The flows of a cycle are compared by ../comparison/time_dependent.py, since they may be unchecked.
    provides=dict.fromkeys(("checked_mean", "checked_covariance"), ("checked_error",)),
    obstacle=_obstacle,
    uses_decomposition=True,
)
