"""A map of a cavity and a mirror with loss channels, against batched solves of the Lyapunov equation."""

import warnings
from functools import partial

import numpy as np

import mbo
from benchmarks.models import grid
from benchmarks.timing import best_of, estimated, in_turns, report, solving

CAVITY_LOSS, MIRROR_LOSS, MIRROR_QUANTA = 0.4, 0.005, 10.0


def cooling_map(points=200):
    """Return the study. The strongest couplings make the model unstable."""
    return {
        "units": "natural",
        "sweep": {"detuning": grid(0.3, 2, points), "g": grid(0.01, 0.45, points)},
        "system": {
            "names": ["cavity", "mirror"],
            "frequencies": ["detuning", 1],
            "hopping": [["cavity", "mirror", "-g"]],
            "pairing": [["cavity", "mirror", "-g"]],
        },
        "baths": {
            "light": {"loss": {"cavity": CAVITY_LOSS}, "occupation": 0},
            "support": {"loss": {"mirror": MIRROR_LOSS}, "occupation": MIRROR_QUANTA},
        },
    }


def covariances_by_numpy(detunings, couplings):
    """Solve AW + WAᵀ + D = 0 as 16 linear equations at each point where the drift A is stable."""
    losses, unit = np.tile([CAVITY_LOSS, MIRROR_LOSS], 2), np.eye(4)
    hamiltonian = np.tile(unit, (len(detunings), len(couplings), 1, 1))
    hamiltonian[..., 0, 0] = hamiltonian[..., 2, 2] = detunings[:, None]
    hamiltonian[..., 0, 1] = hamiltonian[..., 1, 0] = -2 * couplings
    drift = (np.eye(4, k=2) - np.eye(4, k=-2)) @ hamiltonian - np.diag(losses) / 2
    diffusion = np.diag(losses * (np.tile([0, MIRROR_QUANTA], 2) + 0.5))
    is_stable = np.linalg.eigvals(drift).real.max(axis=-1) < 0
    equations = np.kron(drift[is_stable], unit) + np.kron(unit, drift[is_stable])
    covariances = np.full(drift.shape, np.nan)
    covariances[is_stable] = np.linalg.solve(equations, -diffusion.ravel()).reshape(-1, 4, 4)
    return covariances


def optomechanics():
    study = cooling_map()
    by_numpy = partial(covariances_by_numpy, *(np.linspace(**axis) for axis in study["sweep"].values()))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model has no steady state", mbo.AccuracyWarning)
        (seconds, dataset), (baseline, expected) = in_turns(
            3, partial(solving, study, "eom", 1), partial(best_of, 1, by_numpy)
        )
    covariances = dataset["steady_covariance"].values
    same_points = np.array_equal(np.isnan(covariances), np.isnan(expected))
    miss = np.nanmax(np.abs(covariances - expected).max(axis=(-2, -1)) / np.abs(expected).max(axis=(-2, -1)))
    text = f"{seconds:.2f} s, {seconds / baseline:.1f} × the script (at most 2), error {miss:.0e}"
    yield report("optomechanics: eom", text, seconds <= 2 * baseline and same_points and miss < 1e-9)
    yield estimated(study, seconds, "eom")
