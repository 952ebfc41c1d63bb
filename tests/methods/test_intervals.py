"""Bounds on expressions over intervals, against dense samples, and the pulses that they reveal."""

import numpy as np
import pytest

from mbo.numerics.arithmetic import FUNCTIONS, evaluate, parse
from mbo.numerics.intervals import bounds, hidden_pulses

GRID = np.linspace(0, 1, 257)
POWERS = ["s**2", "s**3", "s**-1", "s**-2", "s**0.5", "s**s", "0.5**s"]


@pytest.mark.parametrize(
    "text", [*(f"{name}(s)" for name in FUNCTIONS), *POWERS, "max(s, -2*s)", "(1 - s) * s", "s / (s + 1)"]
)
def test_bounds_hold_every_value_and_close_in_on_it(text):
    node, (lows, highs) = parse(text), np.sort(np.random.default_rng(0).uniform(-7, 7, (2, 200)), axis=0)
    values = evaluate(node, {"s": np.linspace(lows, highs, 300)})
    lower, upper = bounds(node, {}, "s", (lows, highs))
    slack = 1e-12 * np.abs(values)
    assert (np.isnan(values) | ((lower <= values + slack) & (values - slack <= upper))).all()
    lower, upper = bounds(node, {}, "s", (np.array(0.7), np.array(0.7 + 1e-9)))
    assert upper - lower < 1e-7


@pytest.mark.parametrize(
    "text",
    [
        "s",
        "sqrt(s)",
        "3*s**2 - 2*s**3",
        "s + sin(60*s)",
        "abs(s - 0.3)",
        "tanh((s - 0.3)/1e-6)",
        "1e6*s - 999999*s",
    ],
)
def test_round_peaks_kinks_and_edges_are_no_pulses(text):
    assert not len(hidden_pulses(parse(text), {}, "s", GRID, 1e-3))


@pytest.mark.parametrize("width", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("height", [-0.003, 1, 1e6])
def test_a_pulse_is_found_whatever_its_width_and_height(width, height):
    places = np.array([[0.001], [0.3217], [0.9]])
    node = parse(f"s + {height} * exp(-((s - at)/{width})**2)")
    distances = np.abs(hidden_pulses(node, {"at": places}, "s", GRID, 1e-3) - places)
    assert distances.min(axis=0).max() < 5 * width and distances.min(axis=1).max() < 2 * width
