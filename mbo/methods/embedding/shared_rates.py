"""The noises of many temperatures as sums over one set of rates, so that work on a rate is done once.

All that the solvers ask of a term exp(−γt) is analytic for Re γ > 0, which is a strip of half-width π/2 in
ln γ. So on panels of that variable, interpolation between fixed rates is exact to rounding.
"""

from math import prod

import numpy as np

from mbo.model.exponentials import Exponentials

_WIDTH, _ORDER, _NEARLY_REAL = 2.0, 28, 0.06
_ANGLES = np.pi * (np.arange(_ORDER) + 0.5) / _ORDER
_NODES, _BARYCENTRIC = np.cos(_ANGLES), (-1.0) ** np.arange(_ORDER) * np.sin(_ANGLES)


def on_shared_rates(noise: Exponentials) -> Exponentials:
    """The same noise. It stays as it is where that would not pay."""
    batch, points = noise.rates.shape[:-1], prod(noise.rates.shape[:-1])
    if points < 24 or noise.amplitudes.shape != noise.rates.shape:
        return noise
    rates, amplitudes = (values.reshape(points, -1) for values in (noise.rates, noise.amplitudes))
    is_fixed = (rates == rates[0]).all(axis=0)
    point, term = np.nonzero((amplitudes != 0) & ~is_fixed)
    logs = np.real_if_close(np.log(rates[point, term]) / _WIDTH, tol=2)
    if not len(point) or np.abs(logs.imag).max() * _WIDTH > _NEARLY_REAL:
        return noise
    panels, panel = np.unique(np.floor(logs.real), return_inverse=True)
    gaps = (2 * (logs - panels[panel]) - 1)[:, None] - _NODES
    shares = _BARYCENTRIC / np.where(gaps == 0, 1e-30, gaps)
    shares = (shares * (amplitudes[point, term] / shares.sum(axis=1))[:, None]).real
    places = ((point * len(panels) + panel) * _ORDER)[:, None] + np.arange(_ORDER)
    weights = np.bincount(places.ravel(), shares.ravel(), points * len(panels) * _ORDER).reshape(points, -1)
    shared = np.exp(_WIDTH * (panels[:, None] + (1 + _NODES) / 2)).ravel()
    return Exponentials(
        np.concatenate([rates[0, is_fixed], shared]).reshape(*[1] * len(batch), -1),
        np.hstack([amplitudes[:, is_fixed], weights]).reshape(*batch, -1),
    )
