"""The local temperature of a mode: the one temperature of all baths that would give it its kinetic energy.

The thermal part of that energy is tabulated once at trial temperatures. Each mode's temperature is then read
off the table, by interpolating ln T as a function of the logarithm of the energy.

A *variant* is one set of the baths' temperatures for the same model.
"""

import numpy as np

from mbo.numerics.arrays import Array

# The trials lie this far apart in ln T, and a reading uses the nearest few. Its error goes as the step to the
# power of their number, which is 2e-12.
_STEP, _STENCIL = 0.035, 8
# Beside a bath at T = 0 the table must end somewhere. A reading below this share of the hottest counts as 0.
_COLDEST = 1e-4


def trial_temperatures(temperatures: Array) -> Array:
    """Return trial temperatures (trial) that span the baths' `temperatures` (..., bath), with a margin."""
    coldest, hottest = temperatures.min(axis=-1), temperatures.max(axis=-1)
    if not hottest.any():
        return np.empty(0)
    lowest = np.where(coldest > 0, coldest, _COLDEST * hottest)[hottest > 0].min()
    steps = int(np.log(hottest.max() / lowest) / _STEP) + 1
    return np.asarray(lowest * np.exp(_STEP * (np.arange(-_STENCIL // 2, steps + _STENCIL // 2) + 0.5)))


def local_temperatures(kinetic: Array, calibration: Array, trials: Array, temperatures: Array) -> Array:
    """Read each mode's temperature off the table.

    Parameters
    ----------
    kinetic : (point, variant, mode)
        The thermal kinetic energies, in any unit.
    calibration : (point, trial, mode)
        The same with all baths at each of the `trials`.
    trials : (trial)
        The result of `trial_temperatures`.
    temperatures : (point, variant, bath)
        The baths' true temperatures.

    Returns
    -------
    (point, variant, mode)
        The local temperatures. Out of equilibrium, that of a mode which no bath reaches is NaN.
    """
    if not len(trials):
        return np.zeros(kinetic.shape)
    coldest, hottest = temperatures.min(axis=-1)[..., None], temperatures.max(axis=-1)[..., None]
    with np.errstate(all="ignore"):
        table, reading = np.log(calibration).mT[:, None], np.log(kinetic)[..., None]  # (..., mode, trial)
        below = (table < reading).sum(axis=-1, keepdims=True)
        nearby = (below - _STENCIL // 2).clip(0, len(trials) - _STENCIL) + np.arange(_STENCIL)
        local = np.exp(_interpolate(np.take_along_axis(table, nearby, -1) - reading, np.log(trials)[nearby]))
    is_reached = calibration[:, None, -1] > 0
    local = np.where((below[..., 0] == 0) & (coldest == 0) & is_reached, 0.0, local)
    # Far below the gap of a spectrum the Bose factors underflow, and only equilibrium is still known.
    return np.where(np.isfinite(local) | (coldest < hottest), local, hottest)


def _interpolate(x: Array, y: Array) -> Array:
    """Evaluate at x = 0 the polynomial through the points along the last axis, by Neville's scheme."""
    for gap in range(1, x.shape[-1]):
        left, right = x[..., :-gap], x[..., gap:]
        y = (right * y[..., :-1] - left * y[..., 1:]) / (right - left)
    return y[..., 0]
