"""The Sobol sequences are SciPy's, and are as even as they should be."""

import numpy as np
import pytest
from scipy.stats import qmc

from mbo.numerics.sobol import Sobol


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_points_are_scipys_however_they_are_asked_for(dimension):
    sequence = Sobol(dimension, np.random.default_rng([3, dimension]))
    found = np.vstack([sequence.next_points(count) for count in (1, 63, 0, 100, 2**16 - 164)])
    expected = qmc.Sobol(dimension, rng=np.random.default_rng([3, dimension])).random(2**16)
    assert np.array_equal(found, expected)


def test_each_cell_of_a_grid_gets_one_point():
    points = Sobol(2, np.random.default_rng(0)).next_points(256)
    assert len(np.unique((16 * points).astype(int), axis=0)) == 256
