"""Sums and linear systems with the batch last, on both sides of each change of routine."""

import numpy as np
import pytest
from support import error

from mbo.numerics.contractions import contract, solve_augmented


@pytest.mark.parametrize("order, batch", [(1, 200), (9, 3), (9, 200), (40, 200)])
def test_systems_are_solved_whether_or_not_they_need_row_swaps(order, batch):
    rng = np.random.default_rng(order)
    matrices = np.eye(order) + rng.normal(size=(batch, order, order)) / (4 * order)
    matrices[0], matrices[1] = np.eye(order)[::-1], np.eye(order)[::-1] + 1e-13 * matrices[1]
    solutions = rng.normal(size=(batch, order, 3))
    systems = np.concatenate([matrices, matrices @ solutions], axis=-1).transpose(1, 2, 0).copy()
    assert error(solve_augmented(systems).transpose(2, 0, 1), solutions) < 1e-13


@pytest.mark.parametrize("size", [3, 20])
def test_a_contraction_broadcasts_its_batch(size):
    rng = np.random.default_rng(size)
    left, right = rng.normal(size=(5, size, size)), rng.normal(size=(2, 1, size, size))
    found = contract("ij,kj->ik", left.transpose(1, 2, 0), right.transpose(2, 3, 0, 1))
    assert error(found.transpose(2, 3, 0, 1), left @ right.mT) < 1e-14
