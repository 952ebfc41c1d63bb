"""Continues the Green function of a surface atom to the real axis, as g(ω) ≈ Σ_j A_j / (γ_j − iω).

The average over k is taken on a contour that keeps a distance η from the bands. It leaves ω = 0 along a ray,
which fixes the limit Im g ∝ ω, and comes down to the real axis above the bands, where Im g must vanish. A
causal and passive sum of poles is fitted to those values. This is repeated with a smaller η, a finer mesh
and more poles, until two fits in a row agree.

While it is fitted, ω is in units of the top of the bands, and g is in units of 1 / (m top²).
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from mbo.decomposition.vector_fitting import VectorFit
from mbo.errors import ModelError
from mbo.model.crystals.free_surface import FreeSurface
from mbo.model.electrode import Surface
from mbo.model.exponentials import Exponentials
from mbo.numerics.arrays import Array, max_abs

TOLERANCE = 1e-2  # the default for the relative difference of two fits in a row
# Each round has a distance η, a mesh, and an error of the fit on the contour at which it stops. The error of
# the mesh falls exponentially with its size times η, and is kept below that of the fit.
_ROUNDS = (
    (0.07, 54, 3e-3),
    (0.05, 72, 1.5e-3),
    (0.035, 114, 7e-4),
    (0.025, 174, 3e-4),
    (0.018, 258, 2e-4),
    (0.0125, 390, 1e-4),
)
# After the first two, a round is not begun if its wave vectors × frequencies × (modes of a layer)³ exceed
# this, which takes about 15 s. A study that names a tolerance may take ten times as long.
_MOST_WORK, _PATIENCE = 6e8, 10
_MOST_TERMS = 90  # more poles than this have only the noise of the mesh left to fit
_PRICE = 0.1  # the fit aims this far below the error at which it stops, so that the poles decide its error
_HEADROOM = 1.015  # the top of the bands was found on a mesh, and may lie higher by this factor
_RAY = np.array([1, 2, 4, 8]) / 15 * np.exp(1.2j)  # the first points of the contour, in units of η
_POWERS = 6  # the terms of the series in iω by which g(0) is extrapolated from the ray
_FAR, _FAR_POINTS = 100, 16  # beyond this frequency g = −1/(mω²) holds to four digits
# A motion that grows at a rate below this share of the top comes from the noise of the force constants, and
# is as good as a free motion.
_NOISE = 0.01
_UNSTABLE_SHARE = 1e-3  # so few wave vectors hold too little weight to matter
# Fits are compared at this distance from the axis, which is about the width of a molecule's resonances.
_RESOLUTION = 0.01
_CHECKED = (np.arange(4000) + 0.5) / 4000 * _HEADROOM  # the frequencies at which they are compared


@dataclass(frozen=True)
class SurfaceFit:
    """A continued Green function with its checks.

    Attributes
    ----------
    surface, rougher
        The last fit, and the one before it.
    distance, mesh
        The distance η from the real axis and the size of the mesh, for the last fit.
    error
        The integral over the bands of the difference between the two fits' Im g, over that of Im g.
    sum_rule_error
        The largest element of ∫ (2mω/π) Im g dω − 1 over the bands.
    slope_error
        The relative difference between the two fits' Im g / ω as ω tends to 0.
    """

    surface: Surface
    rougher: Surface
    distance: float
    mesh: int
    error: float
    sum_rule_error: float
    slope_error: float


def fit_surface(crystal: FreeSurface, tolerance: float | None) -> SurfaceFit:
    """Continue a surface's Green function to `tolerance`, or as closely as the limit on the work allows.

    Raises
    ------
    ModelError
        If the surface is unstable.
    """
    top = crystal.top * _HEADROOM
    if (share := crystal.unstable_share(_NOISE * top, _ROUNDS[0][1])) > _UNSTABLE_SHARE:
        raise ModelError(
            f"once the forces across the cut are dropped, this surface has imaginary frequencies at "
            f"{share:.1%} of the wave vectors. Choose the direction of a denser plane, or a stable crystal."
        )
    most_work, surfaces = _MOST_WORK * (_PATIENCE if tolerance else 1), list[Surface]()
    for distance, mesh, aim in _ROUNDS:
        omega = _contour(distance)
        work = len(crystal.mesh(mesh)[0]) * len(omega) * (3 * len(crystal.stacking.atoms)) ** 3
        if len(surfaces) > 1 and work > most_work:
            break
        # Two fits with as many poles would share the error that comes from having no more.
        fewest = surfaces[-1].poles.count + 1 if surfaces else 0
        poles = _continued(omega, crystal.green(omega * top, mesh) * crystal.mass * top**2, aim, fewest)
        amplitudes = np.moveaxis(crystal.symmetrised(np.moveaxis(poles.amplitudes, -1, 0)), 0, -1)
        surfaces.append(Surface(Exponentials(poles.rates * top, amplitudes / (crystal.mass * top)), top))
        if len(surfaces) > 1:
            last, before = surfaces[-1], surfaces[-2]
            fit = SurfaceFit(last, before, distance * top, mesh, *_checks(last, before, crystal.mass))
            if max(fit.error, fit.sum_rule_error) <= (tolerance or TOLERANCE):
                break
    return fit


def _contour(distance: float) -> Array:
    """Return complex frequencies whose real parts ascend, and which keep `distance` from the bands."""
    along = np.linspace(0, 1, int(1.5 / distance) + 1)[1:] + 1j * distance
    arc = 1 + distance * np.exp(1j * np.pi / 8 * np.arange(3, -1, -1))
    return np.concatenate([distance * _RAY, along, arc, 1 + np.geomspace(1.5 * distance, _FAR, _FAR_POINTS)])


def _continued(omega: Array, green: Array, aim: float, fewest: int) -> Exponentials:
    """Return the shortest passive fit from `fewest` terms up that meets `aim`, as (3, 3, term)."""
    powers, on_ray = (-1j * _RAY[:, None]) ** np.arange(_POWERS), green[: len(_RAY)].reshape(-1, 9)
    series = np.linalg.lstsq(np.vstack([powers.real, powers.imag]), np.vstack([on_ray.real, on_ray.imag]))[0]
    # Above the bands g is small, and its relative error counts.
    weights = np.maximum(1, np.abs(omega))
    size = max(1.0, float(max_abs(green, 3)) / 10)  # a surface that is soft for its bands has a large g
    fit = VectorFit(omega.real, green, series[0].reshape(3, 3), _PRICE * aim, weights, distances=omega.imag)
    trials = []
    for trial in takewhile(lambda trial: trial.count <= min(_MOST_TERMS, len(omega)), fit.trials()):
        trials.append(trial)
        if trial.count >= fewest and fit.errors(trial).max() < aim * size:
            break
    best = min(
        [trial for trial in trials if trial.count >= fewest] or trials,
        key=lambda trial: fit.errors(trial).max(),
    )
    poles = fit.passive(best, fit.errors(best).max())
    amplitudes, (first, second) = np.zeros((3, 3, poles.count), complex), np.triu_indices(3)
    amplitudes[first, second] = amplitudes[second, first] = poles.amplitudes
    return Exponentials(poles.rates, amplitudes)


def _checks(surface: Surface, rougher: Surface, mass: float) -> tuple[float, float, float]:
    """Return the three errors of `SurfaceFit`."""
    omega, both = _CHECKED * surface.top, (surface, rougher)
    fine, rough = (each.poles.laplace(_RESOLUTION * surface.top - 1j * omega).imag for each in both)
    difference = np.linalg.norm(fine - rough, axis=(0, 1)).sum() / np.linalg.norm(fine, axis=(0, 1)).sum()
    # Each pole's part of ∫ ω Im g dω is known in closed form, however narrow it is.
    rates, end = surface.poles.rates, _HEADROOM * surface.top
    integrals = end - rates * (np.log(rates + 1j * end) - np.log(rates - 1j * end)) / 2j
    weight = 2 * mass / np.pi * (surface.poles.amplitudes @ integrals).real
    slope, rough_slope = ((each.poles.amplitudes @ each.poles.rates**-2).real for each in both)
    slope_error = max_abs(slope - rough_slope, 2) / max_abs(slope, 2)
    return float(difference), float(max_abs(weight - np.eye(3), 2)), float(slope_error)
