"""Cutting a crystal into layers keeps its bands, and claims only the symmetries that hold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from spring_crystals import MONOCLINIC, fcc, hcp, spring_crystal, triclinic

from mbo.errors import ModelError
from mbo.methods.landauer.interfaces.layer_recursion import transmissions
from mbo.model.crystals.crystal_repair import with_sum_rule
from mbo.model.crystals.interface import Interface
from mbo.model.crystals.stacking import Stacking

DIRECTIONS = st.tuples(*[st.integers(-2, 2)] * 3).filter(any)


def monoclinic():
    return spring_crystal(MONOCLINIC, [[0, 0, 0]], ["Fe"], [56], 4.6)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sampled_from([fcc(), hcp(), monoclinic(), triclinic(1), triclinic(2)]), DIRECTIONS)
def test_the_layers_have_the_folded_bands_of_the_crystal(crystal, direction):
    stacking, q = Stacking.of(crystal, direction), np.array([0.13, 0.41, 0.29])
    hopping = stacking.hopping.at(q[:2]) * np.exp(2j * np.pi * q[2])
    roots = np.sqrt(stacking.masses).repeat(3)
    bands = np.linalg.eigvalsh(
        (stacking.onsite.at(q[:2]) + hopping + hopping.conj().T) / np.outer(roots, roots)
    )
    folded = q + np.outer(range(stacking.sheets.max() + 1), [0, 0, 1])
    reduced = folded @ np.linalg.inv(np.vstack([stacking.cell, stacking.shift])).T @ crystal.cell.T
    np.testing.assert_allclose(bands, np.sort(crystal.squared_frequencies(reduced).ravel()), atol=1e-12)

    along = np.array(direction) @ crystal.unit_cell
    np.testing.assert_allclose(
        stacking.period / np.linalg.norm(stacking.period), along / np.linalg.norm(along), atol=1e-12
    )
    volume = stacking.area * stacking.period @ stacking.normal
    assert volume == pytest.approx(stacking.sheets_per_period * abs(np.linalg.det(crystal.cell)))


@pytest.mark.parametrize(
    ("crystal", "direction", "plane", "period", "tilt", "rotations"),
    [
        (fcc, [0, 0, 2], (0, 0, 1), 4, 0, 8),
        (fcc, [1, 1, 0], (1, 1, 0), 8**0.5, 0, 4),
        (fcc, [-1, 1, 1], (-1, 1, 1), 48**0.5, 0, 12),
        (hcp, [0, 0, 1], (0, 0, 1), 4.8, 0, 12),
        (hcp, [1, 0, 0], (2, -1, 0), 3, 0, 4),
        (monoclinic, [0, 1, 0], (0, 1, 0), 3.3, 0, 2),
        (monoclinic, [0, 0, 1], (0, 0, 1), np.hypot(0.8, 3.1), np.degrees(np.arctan(0.8 / 3.1)), 4),
    ],
)
def test_the_plane_the_period_and_the_symmetry(crystal, direction, plane, period, tilt, rotations):
    stacking = Stacking.of(crystal(), direction)
    assert (stacking.miller_indices, len(stacking.rotations)) == (plane, rotations)
    assert (np.linalg.norm(stacking.period), stacking.tilt) == pytest.approx((period, tilt))

    masses = stacking.crystal.masses
    interface = Interface.of_masses(stacking, masses, [1.3 * masses], 1.7 * masses)
    k = interface.rotations @ [0.11, 0.27]
    omega = np.full(len(k), 0.55 * stacking.crystal.squared_frequencies([0.5, 0.5, 0]).max() ** 0.5)
    through = transmissions(interface, k, omega)[0]
    assert through[0] > 1e-3
    np.testing.assert_allclose(through, through[0], rtol=1e-6)


def test_a_symmetry_of_the_positions_must_also_hold_for_the_forces_and_the_masses():
    crystal = fcc()
    stretch = np.diag([1.1, 1, 1])
    stretched = replace(crystal, force_constants=stretch @ crystal.force_constants @ stretch)
    assert len(Stacking.of(stretched, [0, 0, 1]).rotations) == 4

    corners = [[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
    stacking = Stacking.of(spring_crystal(4 * np.eye(3), corners, ["Cu"] * 4, [1] * 4, 3), [0, 0, 1])
    assert len(stacking.rotations) == 8
    assert len(Interface.of_masses(stacking, [1] * 4, [[1, 2, 1, 1]], [1] * 4).rotations) == 4


def test_the_sum_rule_leaves_noisy_forces_hermitian_and_no_longer_in_range():
    crystal = triclinic(3)
    noise = np.random.default_rng(0).normal(0, 1e-2, crystal.force_constants.shape)
    mended = with_sum_rule(replace(crystal, force_constants=crystal.force_constants + noise))
    assert len(mended.pairs) == len(crystal.pairs)
    stacking, k = Stacking.of(mended, [1, 0, 1]), np.array([0.2, 0.3])
    np.testing.assert_allclose(stacking.onsite.at(k), stacking.onsite.at(k).conj().T, atol=1e-13)
    forces = stacking.onsite.at(0 * k) + stacking.hopping.at(0 * k) + stacking.hopping.at(0 * k).T
    np.testing.assert_allclose(forces @ np.tile(np.eye(3), (len(stacking.atoms), 1)), 0, atol=1e-13)


@pytest.mark.parametrize(
    ("crystal", "direction", "message"),
    [
        (fcc(), [0, 0, 0], "direction is zero"),
        (fcc(), [1000, 999, 1], "smaller indices"),
        (spring_crystal(np.diag([3.0, 3, 20]), [[0, 0, 0]], ["C"], [12], 4.5), [0, 0, 1], "no force crosses"),
    ],
)
def test_a_direction_that_cannot_be_solved_is_refused(crystal, direction, message):
    with pytest.raises(ModelError, match=message):
        Stacking.of(crystal, direction)
