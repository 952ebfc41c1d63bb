"""Limit cycles, which the EOM finds by steps in time: an Otto engine, a map of it, and a slow drive."""

from functools import partial
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_lyapunov

import mbo
from benchmarks.models import REFERENCE
from benchmarks.timing import best_of, error, estimated, in_eighs, in_turns, report, solving

OTTO = REFERENCE / "otto.yaml"
SLOW_DRIVE = Path(__file__).with_name("slow-drive.yaml")
ACCURACY = 1e-8


def engine(contact=6, coupling=0.6):
    """Return otto.yaml with another duration of the long strokes and another coupling, which may be names."""
    study = YAML(typ="safe").load(OTTO)
    strokes = study["protocol"]["strokes"]
    strokes[1]["duration"] = strokes[4]["duration"] = contact
    for bath in study["baths"].values():
        bath["coupling"] = [coupling]
    return study


def noise_of(study):
    """Return each bath's noise as (rates, amplitudes), with first one term for its conjugate pair."""
    dataset, noises = mbo.solve(study, "decomposition"), []
    for bath in range(2):
        rates, amplitudes = (
            (dataset[f"noise_{name}_real"] + 1j * dataset[f"noise_{name}_imag"]).values[bath]
            for name in ("rate", "amplitude")
        )
        kept = (
            np.flatnonzero(rates.imag > 0).tolist()
            + np.flatnonzero((rates.imag == 0) & (rates.real > 0)).tolist()
        )
        noises.append((rates[kept], amplitudes[kept] * (1 + (rates[kept].imag > 0))))
    return noises


def currents_by_solve_ivp(noises, contact, coupling, rtol=1e-10):
    """Return the engine's mean heat currents, from two passes over one period of the moment equations.

    The first pass gives the periodic correlations with the noise, and the second the periodic covariance
    and the heats. That is quicker than waiting for the cycle to settle, which takes eight periods. The script
    is given the decomposition for nothing, and computes no work, no states within the cycle and no errors.
    The terms of the noise are stiff, and LSODA with their rates as a diagonal Jacobian is the fastest solver.
    """
    # The variables are Q, P and each bath's reaction coordinate with its velocity.
    fixed, linear = np.zeros((6, 6)), np.zeros((2, 6, 6))
    fixed[0, 1] = 1
    for bath, z in enumerate((2, 4)):
        fixed[z, z + 1], fixed[z + 1, z], fixed[z + 1, z + 1] = 1, -6.25, -3
        linear[bath, z + 1, 0], linear[bath, 1, z] = 6.25, coupling
    # Each real term of the noise is a row of N, and each complex one is two.
    rates = np.concatenate([np.append(rate[0], rate) for rate, _ in noises])
    sizes = coupling * np.concatenate(
        [np.append([size[0].real, size[0].imag], size[1:].real) for _, size in noises]
    )
    counts = [len(rate) + 1 for rate, _ in noises]
    terms, pairs, bath_of = len(rates), np.array([0, counts[0]]), np.repeat([0, 1], counts)
    decay = np.diag(rates.real)
    decay[pairs, pairs + 1], decay[pairs + 1, pairs] = -rates[pairs].imag, rates[pairs].imag
    totals = 1.0 * (bath_of == np.arange(2)[:, None])
    sources = totals * sizes
    totals[[0, 1], pairs + 1] = 0
    slopes, end = totals @ decay, 6 * terms
    strokes = [  # the duration, the bath in contact, and its switch and the stiffness at the share s
        (3, 0, lambda s: (np.sin(np.pi * s / 2) ** 2, 2.25)),
        (contact, 0, lambda s: (np.cos(np.pi * s / 2) ** 2, 2.25)),
        (2, 0, lambda s: (0, 2.25 - 1.61 * s)),
        (3, 1, lambda s: (np.sin(np.pi * s / 2) ** 2, 0.64)),
        (contact, 1, lambda s: (np.cos(np.pi * s / 2) ** 2, 0.64)),
        (2, 1, lambda s: (0, 0.64 + 1.61 * s)),
    ]
    period = sum(duration for duration, _, _ in strokes)

    def slope(time, state, duration, bath, course):
        switch, stiffness = course(time / duration)
        drift = fixed + switch * linear[bath]
        drift[1, 0] = -stiffness - coupling * switch**2
        rows, change = state[: end + 36].reshape(-1, 6), np.zeros(len(state))  # N, and then Uᵀ
        moved = rows @ drift.T
        moved[:terms] -= decay @ rows[:terms]
        moved[:terms, 1] += switch * sources[bath]
        change[: end + 36] = moved.ravel()
        if len(state) > end + 36:  # The second pass has W from 0 on, its heats, and their forms in W(0).
            covariance, velocity = state[end + 36 : end + 72].reshape(6, 6), 3 + 2 * bath
            half = drift @ covariance
            half[1] += switch * (totals[bath] @ rows[:terms])
            change[end + 36 : end + 72] = (half + half.T).ravel()
            heat = end + 72 + 37 * bath
            change[heat] = switch * (coupling * covariance[0, velocity] - slopes[bath] @ rows[:terms, 0])
            form = (switch * coupling * rows[terms:, :1]) * rows[terms:, velocity]
            change[heat + 1 : heat + 37] = form.ravel()
        return change

    def over_a_period(correlations, further):
        state = np.concatenate([correlations.ravel(), np.eye(6).ravel(), np.zeros(further)])
        diagonal = -np.pad(rates.real.repeat(6), (0, len(state) - end))[None]
        for stroke in strokes:
            options = {"jac": lambda *_: diagonal, "lband": 0, "uband": 0, "rtol": rtol, "atol": rtol / 10}
            state = solve_ivp(slope, (0, stroke[0]), state, "LSODA", args=stroke, **options).y[:, -1]
        return state[:end].reshape(-1, 6), state[end : end + 36].reshape(6, 6).T, state[end + 36 :]

    new, propagator, _ = over_a_period(np.zeros((terms, 6)), 0)
    new = new + 0j
    new[pairs] += 1j * new[pairs + 1]
    periodic = np.linalg.solve(
        np.eye(6) - np.exp(-rates * period)[:, None, None] * propagator, new[..., None]
    )
    periodic[pairs + 1] = periodic[pairs].imag
    _, propagator, rest = over_a_period(periodic.real, 36 + 2 * 37)
    covariance = solve_discrete_lyapunov(propagator, rest[:36].reshape(6, 6))
    return -rest[36:].reshape(2, 37) @ np.append(1, covariance) / period


def _by_script(contact=6, coupling=0.6):
    return partial(currents_by_solve_ivp, noise_of(engine(contact, coupling)), contact, coupling)


def _by_the_eom(name, study, most, expected, allowed):
    seconds, dataset = solving(study, "eom")
    yield in_eighs(name, seconds, most, error(dataset["steady_current"], expected), allowed)
    yield estimated(study, seconds, "eom")


def limit_cycle():
    yield from _by_the_eom("limit cycle", OTTO, 0.05, _by_script()(rtol=1e-12), ACCURACY)


def slow_drive():
    """Time the EOM, and check its currents against the sum over sidebands."""
    expected = mbo.solve(SLOW_DRIVE, "landauer")["steady_current"].values
    yield from _by_the_eom("slow drive", SLOW_DRIVE, 0.5, expected, 10 * ACCURACY)


def cycle_maps():
    """Time the script on three points of the map, and run it again more tightly for the true values."""
    contacts, couplings = np.linspace(3, 12, 30).tolist(), np.linspace(0.2, 0.8, 30).tolist()
    study = engine("contact", "strength") | {"sweep": {"contact": contacts, "strength": couplings}}
    sample = [(3, 25), (15, 14), (26, 4)]
    scripts = [_by_script(contacts[row], couplings[column]) for row, column in sample]
    by_scripts = partial(best_of, 3, lambda: [script() for script in scripts])
    (baseline, rough), (seconds, dataset) = in_turns(3, by_scripts, partial(solving, study, "eom", 1))
    expected = np.array([script(rtol=1e-12) for script in scripts])
    miss = error(dataset["steady_current"].values[tuple(np.transpose(sample))], expected)
    ratio = 900 * baseline / len(sample) / seconds
    text = f"{seconds:.1f} s, {ratio:.1f} × (must reach 30), error {miss:.0e}"
    text += f", and the script's {error(rough, expected):.0e}"
    yield report("map of limit cycles", text, ratio >= 30 and miss < ACCURACY)
    yield estimated(study, seconds, "eom")
