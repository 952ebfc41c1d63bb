"""The routines that make a transient at many times fast give what the plain ones give."""

import numpy as np
import pytest
from support import DRUDE, bath, brownian, natural

import mbo
from mbo.methods.embedding.propagator import as_complex, decays_at
from mbo.numerics.stacks import pivoted_inverse, to_back, to_front


@pytest.mark.parametrize("size", [1, 2, 4, 6])
def test_a_long_batch_is_inverted_even_with_zeros_on_the_diagonal(size):
    matrices = np.random.default_rng(0).normal(size=(3, 200, size, size))
    matrices[0, 0] = np.eye(size)[::-1]
    found = to_back(pivoted_inverse(to_front(matrices)))
    np.testing.assert_allclose(found, np.linalg.inv(matrices), rtol=1e-9, atol=1e-12)


def test_a_singular_matrix_spoils_only_its_own_inverse():
    matrices = np.tile(2 * np.eye(4), (600, 1, 1))
    matrices[0] = 1
    with np.errstate(all="ignore"):
        found = to_back(pivoted_inverse(to_front(matrices)))
    assert not np.isfinite(found[0]).all()
    assert (found[1:] == np.eye(4) / 2).all()


@pytest.mark.parametrize(
    "exponents",
    [
        [0, -2, -2, -1 + 3j, -1 - 3j, -1 + 3j, -1 - 3j, -1 - 3j],
        [[-1 + 3j, -1 - 3j, -2], [-1, -2 + 1j, -2 - 1j]],
        [[-1 + 3j, -1 - 3j], [-1, -1]],
    ],
)
def test_decays_are_exponentials_wherever_the_conjugate_pairs_lie(exponents):
    exponents, times = np.array(exponents, complex), np.linspace(0, 5, 7)
    expected = np.exp(times[:, None] * exponents[..., None, :])
    np.testing.assert_allclose(as_complex(decays_at(exponents, times)), expected, rtol=1e-15)


@pytest.mark.parametrize("frequencies", [[1.0, 1.2], [1.0, 1.2, 0.9]])
def test_many_times_give_what_a_few_of_them_give_alone(frequencies):
    """Few times take none of the long loops. The sweep passes from complex poles of a bath to real ones."""
    modes, times = len(frequencies), np.linspace(0, 12, 301)
    potential = np.diag(frequencies) + 0.1 * (np.eye(modes, k=1) + np.eye(modes, k=-1))
    spectrum = {"kind": "brownian", "frequency": 2, "damping": "damping"}
    baths = {
        "hot": bath("T", [0.1] + [0] * (modes - 1), spectrum),
        "cold": bath(0.1, [0] * (modes - 1) + [0.2], DRUDE),
    }
    more = {"sweep": {"damping": [1, 9], "T": [0, 2]}, "initial": {"position": [1] * modes}}
    many, few = (
        mbo.solve(natural(frequencies, potential.tolist(), baths, times=own.tolist(), **more), "eom")
        for own in (times, times[::30])
    )
    for name in ("mean", "covariance", "heat_current", "heat", "normal_mode_energy", "friction", "diffusion"):
        np.testing.assert_allclose(many[name].isel(time=slice(0, None, 30)), few[name], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("names", [("damping", "T"), ("T", "damping")])
@pytest.mark.parametrize("statistics", ["classical", "quantum"])
def test_a_sweep_of_a_spectrum_and_a_temperature_gives_what_its_points_give_alone(names, statistics):
    """Products over such a grid come back with their axes in any order in memory."""

    def solved(damping, temperature, **more):
        baths = {
            "hot": bath(temperature, [0.1, 0], brownian(1.3, damping)),
            "cold": bath(0.1, [0, 0.2], DRUDE),
        }
        more |= {"statistics": statistics, "times": np.linspace(0, 9, 70).tolist()}
        return mbo.solve(natural([1, 1.2], [[1, 0.1], [0.1, 1.2]], baths, **more), "eom")

    swept, alone = solved("damping", "T", sweep={name: [2, 3] for name in names}), solved(3, 2)
    for name in ("steady_current", "steady_covariance", "covariance", "heat", "diffusion"):
        np.testing.assert_allclose(swept[name].sel(damping=3, T=2), alone[name], rtol=1e-8, atol=1e-11)
