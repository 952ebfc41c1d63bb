"""The states of system and baths from which a protocol starts."""

import numpy as np

from mbo.methods.eom.steady_start import steady_mean, steady_start
from mbo.methods.eom.stepping.spans import State, as_columns
from mbo.methods.eom.stepping.switched_equations import SwitchedEquations
from mbo.methods.method import Request
from mbo.numerics.arrays import Array, max_abs, outer
from mbo.numerics.contractions import batch_first
from mbo.numerics.flat import FlatBatch, select_points


def requested_start(equations: SwitchedEquations, controls: Array, request: Request) -> State:
    """Return the state (point) at t = 0, when the `controls` are these. It is NaN where there is none."""
    batch, points, x = FlatBatch(request.shape), equations.channels.points, equations.quadratures
    mean, covariance = np.zeros((1, x)), np.zeros((1, x, x))
    if request.initial is not None:
        moments = zip(request.initial.moments(), (1, 2))
        mean, covariance = (select_points(batch.flat(values, core), points) for values, core in moments)
    if request.starts_steady:
        return _steady_states(equations, controls, mean)
    start = product_states(equations, len(points), mean, covariance)
    return start.only_where(np.full(len(points), request.initial is not None))


def product_states(equations: SwitchedEquations, count: int, mean: Array | float, covariance: Array) -> State:
    """Return so many states with these moments of x, no memory, and no correlation with the baths."""
    states, x = equations.empty_state(count), slice(equations.quadratures)
    of_y = states.mean_products[:, -1].copy()
    of_y[:, x], states.covariance[:, x, x] = mean, covariance
    return State(states.covariance, outer(of_y, of_y), states.correlations)


def _steady_states(equations: SwitchedEquations, controls: Array, displacement: Array) -> State:
    """Return the steady states of system and baths at these controls, with the system displaced."""
    from scipy.linalg import solve_continuous_lyapunov

    channels, x, size = equations.channels, slice(equations.quadratures), equations.size
    noises = (channels.oscillating_noise, channels.fading_noise)
    rates = np.concatenate([noise.rates for noise in noises], axis=-1)  # (point, channel, term)
    amplitudes = np.concatenate([noise.amplitudes for noise in noises], axis=-1)
    drifts, diffusions = (
        batch_first(equations.drift(controls))[..., 0],
        np.zeros((len(rates), size - 1, size - 1)),
    )
    diffusions[:, x, x] = batch_first(equations.diffusion(controls))[..., 0]
    kicks = np.zeros((*rates.shape[:2], size - 1))
    kicks[..., x] = batch_first(equations.switches(controls)[channels.bath_of] * equations.kicks)

    states, means = equations.empty_state(len(rates)), np.ones((len(rates), size))
    for point, drift in enumerate(drifts[:, :-1, :-1]):
        directions = kicks[point].repeat(rates.shape[-1], axis=0)[..., None]
        inputs = amplitudes[point].reshape(-1, 1, 1) * directions
        covariance, correlations = steady_start(drift, inputs, directions, rates[point].ravel())
        if np.isfinite(covariance).all():
            covariance += solve_continuous_lyapunov(drift, -diffusions[point])
        by_term = correlations[..., 0].T.reshape(size - 1, *rates.shape[1:]).astype(complex)
        oscillating, fading = np.split(by_term, [noises[0].count], axis=-1)
        states.correlations[point, :-1] = as_columns(oscillating, fading.real)
        states.covariance[point, :-1, :-1] = covariance
        means[point, :-1] = steady_mean(drift, drifts[point, :-1, -1])
    means[:, x] += displacement
    exists = np.isfinite(max_abs(states.covariance, 2))
    return State(states.covariance, outer(means, means), states.correlations).only_where(exists)
