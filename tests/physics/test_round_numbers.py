"""Whole studies as users type them, with round numbers, identical parts and zeros.

Every stage runs, so the methods check each other, and no reference is needed.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML
from support import SPECIAL_CASES, solve_expecting

SPECTRA = [
    {"kind": "drude", "cutoff": 1},
    {"kind": "drude", "cutoff": 2},
    {"kind": "brownian", "frequency": 1, "damping": 2},
    {"kind": "brownian", "frequency": 2, "damping": 1},
    {"kind": "white"},
]
BATHS = st.fixed_dictionaries(
    {
        "temperature": st.sampled_from([0, 0.5, 1, 2]),
        "spectrum": st.sampled_from(SPECTRA),
        "friction": st.sampled_from([0.1, 0.5, 1, 2]),
    }
)
WIRES = st.fixed_dictionaries(
    {
        "sites": st.integers(1, 3),
        "pinning": st.sampled_from([0, 1, 4]),
        "statistics": st.sampled_from(["quantum", "classical"]),
        "left": BATHS,
        "right": BATHS,
    }
)


def wire(axes, sites, pinning, statistics, left, right):
    """Unit masses on unit springs, which move alike along each of several axes."""
    bonds = np.diff(np.eye(sites), axis=0)
    force_constants = np.kron(bonds.T @ bonds + pinning * np.eye(sites), np.eye(axes))

    def on_site(bath, site):
        return bath | {"friction": {site * axes + axis + 1: bath["friction"] for axis in range(axes)}}

    return {
        "units": "natural",
        "statistics": statistics,
        "system": {"masses": [1] * (sites * axes), "force_constants": force_constants.tolist()},
        "baths": {"left": on_site(left, 0), "right": on_site(right, sites - 1)},
        "initial": {"temperature": 1},
        "times": [0, 1, 10],
        "frequencies": [0, 1, 2],
    }


def assert_close(found, expected):
    size = np.nanmax(np.abs(expected), initial=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * size)


@settings(max_examples=15)
@given(WIRES)
def test_three_identical_axes_equal_one_and_both_are_confirmed(parameters):
    one, three = (solve_expecting(wire(axes, **parameters), None, may=["diverging"]) for axes in (1, 3))
    assert one["comparison"]["verdict"] == three["comparison"]["verdict"] == "confirmed"
    for stage in ("eom", "dif", "landauer"):
        assert_close(three[stage]["steady_current"], 3 * one[stage]["steady_current"])
    assert_close(three["landauer"]["transmission"], 3 * one["landauer"]["transmission"])
    for axis in range(3):
        assert_close(three["eom"]["covariance"][:, axis::3, axis::3], one["eom"]["covariance"])
        assert_close(three["fourier"]["local_temperature"][axis::3], one["fourier"]["local_temperature"])


@pytest.mark.parametrize("friction", [1, 0.1, 0.01])
def test_a_linear_molecule_in_weak_friction_is_confirmed(friction):
    study = YAML(typ="safe").load(SPECIAL_CASES / "linear-molecule.yaml")
    for bath in study["baths"].values():
        bath["friction"] = dict.fromkeys(bath["friction"], friction)
    # Rounding pins the free motions a little, which the currents feel if the friction is weak enough.
    found = solve_expecting(study, None, "diverging", *([".*too small for them"] if friction < 0.1 else []))
    assert found["comparison"]["verdict"] == "confirmed"
    assert_close(found["eom"]["steady_covariance"], found["fourier"]["steady_covariance"])
