"""The local temperature: the one temperature of all baths that would give a mode its kinetic energy.

The thermal part of that energy is tabulated once at trial temperatures, and each mode is read off the table.
"""

import numpy as np

from mbo.numerics.arrays import Array

_STEP, _STENCIL = 0.035, 8  # in ln T, and the trials around each reading
_COLDEST = 1e-4  # of the hottest bath. Beside a bath at T = 0, a lower reading counts as 0


def trial_temperatures(temperatures: Array) -> Array:
    """They span every set of the baths' temperatures, which are the last axis."""
    coldest, hottest = temperatures.min(axis=-1), temperatures.max(axis=-1)
    if not hottest.any():
        return np.empty(0)
    lowest = np.where(coldest > 0, coldest, _COLDEST * hottest)[hottest > 0].min()
    steps = int(np.log(hottest.max() / lowest) / _STEP) + 1
    return np.asarray(lowest * np.exp(_STEP * (np.arange(-_STENCIL // 2, steps + _STENCIL // 2) + 0.5)))


def local_temperatures(kinetic: Array, calibration: Array, trials: Array, temperatures: Array) -> Array:
    """`kinetic` has the axes (point, variant, mode), and `calibration` (point, trial, mode).

    The result is NaN for a mode that no bath reaches.
    """
    coldest, hottest = temperatures.min(axis=-1)[..., None], temperatures.max(axis=-1)[..., None]
    if not len(trials):
        return np.zeros(kinetic.shape)
    with np.errstate(all="ignore"):
        table, reading = np.log(calibration).mT[:, None], np.log(kinetic)[..., None]  # (…, mode, trial)
        below = (table < reading).sum(axis=-1, keepdims=True)
        nearby = (below - _STENCIL // 2).clip(0, len(trials) - _STENCIL) + np.arange(_STENCIL)
        found = np.exp(_interpolated(np.take_along_axis(table, nearby, -1) - reading, np.log(trials)[nearby]))
    is_reached = calibration[:, None, -1] > 0
    found = np.where((below[..., 0] == 0) & (coldest == 0) & is_reached, 0.0, found)
    # Far below the gap of a spectrum the Bose factors underflow, and only equilibrium is still known.
    return np.where(np.isfinite(found) | (coldest < hottest), found, hottest)


def _interpolated(x: Array, y: Array) -> Array:
    """The polynomial through the points along the last axis, at x = 0, by Neville's scheme."""
    for gap in range(1, x.shape[-1]):
        left, right = x[..., :-gap], x[..., gap:]
        y = (right * y[..., :-1] - left * y[..., 1:]) / (right - left)
    return y[..., 0]
