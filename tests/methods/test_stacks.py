"""Products that leave out blocks agree with the plain ones."""

import numpy as np
import pytest
from support import error

from mbo.green.broadening import _separate_blocks
from mbo.numerics import stacks


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_product_with_the_blocks_of_some_ports_is_the_whole_product(factor):
    random = np.random.default_rng(0)
    reached = [np.arange(10), np.arange(10, 30), np.arange(25, 37), np.arange(0), np.arange(37, 70, 2)]
    blocks = _separate_blocks(reached, 70)
    assert blocks == [slice(0, 37), slice(37, 70)]
    left, right = factor * random.normal(size=(70, 70, 2, 3)), np.zeros((70, 70, 2, 3), complex)
    for own in reached:
        right[np.ix_(own, own)] += random.normal(size=(len(own), len(own), 2, 3, 2)) @ [1, 1j]
    expected = np.einsum("ij...,jk...->ik...", left, right)
    assert error(stacks.product_with_blocks(left, right, blocks), expected) < 1e-13


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_large_weighted_squares_are_whole(factor):
    random = np.random.default_rng(0)
    k, weights = random.normal(size=(1, 60, 51)), factor * random.normal(size=(2, 3, 60))
    assert (
        error(stacks.weighted_squares(k, weights), np.einsum("ti,rnt,tj->ijrn", k[0], weights, k[0])) < 1e-13
    )
