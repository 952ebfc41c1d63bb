"""The mode of operation of a periodically driven model as a thermal machine, and its performance."""

import numpy as np

from mbo.numerics.arrays import Array, safe_divide

OPERATIONS = ("none", "cools", "pumps", "does work", "only heats")


def operation(currents: Array, power: Array, temperatures: Array, error: Array) -> dict[str, Array]:
    """Classify a machine by its currents and its power, averaged over a period.

    It *cools* if it takes heat from the coldest baths, and *pumps* if it takes heat from a bath that is as
    warm as all others. Otherwise it *does work* if the power is negative, and *only heats* if it is positive.

    Parameters
    ----------
    currents, temperatures : (..., bath)
        The heat current out of each bath, and its temperature.
    power : (...)
        The power that the drive puts in.
    error : (...)
        The error of those flows. A smaller flow counts as none.

    Returns
    -------
    dict of (...)
        "operation" is the index into `OPERATIONS`. "performance" is the heat drawn over the power, or an
        engine's efficiency. "carnot_performance" is Carnot's bound on it, or NaN if the baths have more than
        two temperatures.
    """
    cold, hot = temperatures.min(axis=-1), temperatures.max(axis=-1)
    is_cold, is_hot = temperatures == cold[..., None], temperatures == hot[..., None]
    drawn, from_cold = currents.clip(0).sum(axis=-1), (currents * is_cold).sum(axis=-1)
    cools, pumps = (cold < hot) & (from_cold > error), (cold == hot) & (drawn > error)
    cases = [cools, pumps, power < -error, power > error]
    efficiency = safe_divide(-power, (currents * is_hot).sum(axis=-1))
    performances = [safe_divide(from_cold, power), safe_divide(drawn, power), efficiency]
    carnot = np.select(cases[:3], [safe_divide(cold, hot - cold), np.inf, 1 - safe_divide(cold, hot)], np.nan)
    return {
        "operation": np.select(cases, [1, 2, 3, 4], 0),
        "performance": np.select(cases[:3], performances, np.nan),
        "carnot_performance": np.where((is_cold | is_hot).all(axis=-1), carnot, np.nan),
    }
