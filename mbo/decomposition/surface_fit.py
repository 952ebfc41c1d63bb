"""Continues the Green function of a surface atom to the real axis, as g(ω) ≈ Σ_j A_j / (γ_j − iω).

The average over k is taken on a contour that keeps a distance η from the bands. It leaves ω = 0 along a ray,
which fixes the limit Im g ∝ ω, and comes down to the real axis above the bands, where Im g must vanish. A
causal and passive sum of poles is fitted to those values.

This is repeated with a smaller η and a finer mesh, until two fits agree. All frequencies in this file are in
units of the top of the bands, and g is in units of 1 / (m top²).
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from mbo.decomposition.vector_fitting import VectorFit
from mbo.model.crystals.free_surface import FreeSurface
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array

_RAY = 0.004 * 2.0 ** np.arange(4) * np.exp(1.2j)


def _contour(distance):
    ray = _RAY * distance / 0.06
    along = np.linspace(0, 1, int(1.5 / distance) + 1)[1:] + 1j * distance
    arc = 1 + distance * np.exp(1j * np.pi / 8 * np.arange(3, -1, -1))
    return np.concatenate([ray, along, arc, 1 + np.geomspace(1.5 * distance, 100, 16)])


def _fit(surface, omega, green, aim, most=48):
    powers = (-1j * omega[:4, None] / abs(omega[3])) ** np.arange(6)
    rows = green[:4].reshape(4, 9)
    static = np.linalg.lstsq(np.vstack([powers.real, powers.imag]), np.vstack([rows.real, rows.imag]))[0][0]
    weights = np.maximum(1, np.abs(omega))
    fit = VectorFit(omega.real, green, static.reshape(3, 3), aim, weights, distances=omega.imag)
    trials = []
    for trial in takewhile(lambda trial: trial.count <= most, fit.trials()):
        trials.append(trial)
        if fit.errors(trial).max() < aim:
            break
    best = min(trials, key=lambda trial: fit.errors(trial).max())
    poles = fit.passive(best, fit.errors(best).max())
    print(best.count, fit.errors(best).max(), fit.errors(poles).max(), best.rates.real.min())
    return poles
