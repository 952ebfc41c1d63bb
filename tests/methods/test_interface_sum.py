"""The transmission of an interface at each (k, ω), and its sum, on lattices that are built by hand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad

from mbo.methods.landauer.interfaces import combine, sample, sampling_density, zone_sum
from mbo.methods.landauer.interfaces.layer_recursion import transmissions
from mbo.methods.landauer.interfaces.zone_wedge import Wedge
from mbo.model.crystals import decimation, half_crystal
from mbo.model.crystals.interface import Interface, PlanarLayer
from mbo.model.crystals.planar_block import PlanarBlock

NEIGHBOURS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
REVERSAL = np.array([np.eye(2), -np.eye(2)], int)
SQUARE = np.eye(2, 3)
HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0]])
HEAVY = 2.5


def lattice_rotations(cell):
    turns = np.array(list(product((1, 0, -1), repeat=4))).reshape(-1, 2, 2)
    metric = cell @ cell.T
    return turns[np.abs(turns @ metric @ turns.mT - metric).max((1, 2)) < 1e-9]


def cubic_layer(mass, copies=1):
    """Return a plane of the simple cubic lattice with unit springs, with some identical polarisations."""
    one = np.eye(copies)
    onsite = PlanarBlock(np.array([6 * one, -one, -one, -one, -one]), NEIGHBOURS)
    return PlanarLayer(onsite, PlanarBlock(-one[None], NEIGHBOURS[:1]), np.full(copies, float(mass)))


def stack(left, middle, right, rotations=REVERSAL):
    return Interface(left=left, middle=tuple(middle), right=right, cell=SQUARE, rotations=rotations)


def mass_step(copies=1):
    heavy = cubic_layer(HEAVY, copies)
    return stack(cubic_layer(1, copies), [heavy], heavy, lattice_rotations(SQUARE))


def step_transmission(k, omega, masses=(1, HEAVY)):
    across = 4 * (np.sin(np.pi * k) ** 2).sum(axis=-1)
    left, right = (np.arccos(np.clip(1 - (mass * omega**2 - across) / 2, -1, 1)) for mass in masses)
    return np.sin(left) * np.sin(right) / np.maximum(np.sin((left + right) / 2) ** 2, 1e-20)


def step_integral(weight):
    """Return ∫ dω/2π weight(ω) ⟨𝒯⟩ for the step in mass, by Gauss's rule inside the band at each k."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    k = np.stack(np.meshgrid(*[(nodes + 1) / 4] * 2), axis=-1)[:, :, None]
    across = 4 * (np.sin(np.pi * k) ** 2).sum(axis=-1)
    low = np.sqrt(across)
    width = np.maximum(np.sqrt((4 + across) / HEAVY) - low, 0)
    omega = low + width * (nodes + 1) / 2
    values = width * weight(omega) * step_transmission(k, omega)
    return np.einsum("abc,a,b,c", values, weights, weights, weights) / (16 * np.pi)


def capacity(temperature):
    return lambda omega: (omega / (2 * temperature) / np.sinh(omega / (2 * temperature))) ** 2


def random_layer(rng, size, onward=None, rank=None):
    """Return a layer with no symmetry, whose blocks are complex at a general k."""
    own, along_x, along_y = 0.3 * rng.normal(size=(3, size, size))
    onsite = np.array([own + own.T + 6 * np.eye(size), along_x, along_x.T, along_y, along_y.T])
    hopping = 0.6 * rng.normal(size=(3, size, onward or size))
    hopping[:, rank or size :] = 0
    masses = rng.uniform(1, 1.5, size)
    return PlanarLayer(PlanarBlock(onsite, NEIGHBOURS), PlanarBlock(hopping, NEIGHBOURS[:3]), masses)


def random_points(count, low=1.2, high=2.8):
    rng = np.random.default_rng(5)
    return rng.random((count, 2)), rng.uniform(low, high, count)


def solve(interface, temperatures, tolerance=0.01, parts=1, **options):
    temperatures = np.array(temperatures, float)
    return combine([sample(interface, temperatures, tolerance, n, parts, **options) for n in range(parts)])


@pytest.mark.parametrize("route", [half_crystal.both_surfaces, half_crystal.both_surfaces_by_waves])
def test_a_chain_has_its_closed_green_function(route):
    # Decimation meets a singular block at √2, and the two waves coincide at the band's edges.
    omega = np.array([0.3, 1, 2**0.5, 3, 1 + 0.1j, 2j, 0, 2])
    expected = np.exp(2j * np.arcsin(omega / 2 + 1e-30j))
    green = route(np.array([[2.0]]), np.array([[-1.0]]), np.ones(1), omega)[:, :, 0, 0]
    assert np.abs(green - expected)[:, :-1].max() < 1e-6
    assert np.abs(green - expected)[:, -1].max() < 1e-3  # the edge feels the root of the damping


def test_the_surface_at_a_complex_frequency_is_that_of_a_thick_slab():
    layer, k, omega = random_layer(np.random.default_rng(0), 4, rank=2), np.array([0.13, 0.37]), 2 + 0.3j
    onsite, hopping, shift = layer.onsite.at(k), layer.hopping.at(k), np.eye(40, k=1)
    slab = np.kron(np.eye(40), onsite - omega**2 * np.diag(layer.masses))
    slab += np.kron(shift, hopping) + np.kron(shift.T, hopping.conj().T)
    green = half_crystal.surface_green(onsite, hopping, layer.masses, omega)
    np.testing.assert_allclose(green, np.linalg.inv(slab)[:4, :4], atol=1e-10)


@pytest.mark.parametrize("rank", [5, 2])
def test_a_perfect_crystal_transmits_each_band_that_crosses_the_frequency(rank):
    layer = random_layer(np.random.default_rng(1), 5, rank=rank)
    k, omega = random_points(30)
    onward = np.exp(2j * np.pi * np.arange(400) / 400)[:, None, None, None] * layer.hopping.at(k)
    matrices = layer.onsite.at(k) + onward + onward.conj().mT
    below = (np.linalg.eigvalsh(matrices - omega[:, None, None] ** 2 * np.diag(layer.masses)) < 0).sum(
        axis=-1
    )
    crossings = np.abs(below - np.roll(below, 1, axis=0)).sum(axis=0) / 2
    result = transmissions(stack(layer, [layer] * 3, layer), k, omega)
    assert crossings.max() >= 2
    np.testing.assert_allclose(result.through, crossings, atol=1e-4)
    np.testing.assert_array_equal(result.modes.T, [crossings] * 2)


@pytest.mark.parametrize("copies", [1, 3])
def test_a_step_in_mass_has_its_closed_transmission_also_in_degenerate_bands(copies):
    k, omega = random_points(200, 0.1, 2)
    k = np.vstack([k / 3, np.zeros((3, 2))])
    omega = np.concatenate([omega, [1e-3, 1, (2 / HEAVY) ** 0.5]])
    through = transmissions(mass_step(copies), k, omega).through
    np.testing.assert_allclose(through, copies * step_transmission(k, omega), atol=1e-4)


def test_a_flat_band_carries_nothing():
    def with_flat_band(mass):
        layer = cubic_layer(mass, 2)
        hopping = PlanarBlock(np.diag([-1.0, 0])[None], NEIGHBOURS[:1])
        return replace(layer, hopping=hopping)

    k, omega = random_points(100, 0.1, 2)
    interface = stack(with_flat_band(1), [with_flat_band(HEAVY)], with_flat_band(HEAVY))
    through = transmissions(interface, k / 3, omega).through
    np.testing.assert_allclose(through, step_transmission(k / 3, omega), atol=1e-4)


def test_layers_of_several_sizes_agree_with_one_dense_inverse():
    rng = np.random.default_rng(2)
    left, right = random_layer(rng, 3), random_layer(rng, 4, rank=3)
    middle = [random_layer(rng, 3, 5), random_layer(rng, 5, 2), random_layer(rng, 2, 4)]
    k, omega = random_points(12, 1.8, 2.6)
    expected = []
    for wave, frequency in zip(k, omega):
        matrix, start = np.zeros((14, 14), complex), 0
        for layer in [*middle, right]:
            end = start + len(layer.masses)
            matrix[start:end, start:end] = layer.onsite.at(wave) - frequency**2 * np.diag(layer.masses)
            if layer is not right:
                hopping = layer.hopping.at(wave)
                onward = slice(end, end + hopping.shape[1])
                matrix[start:end, onward], matrix[onward, start:end] = hopping, hopping.conj().T
            start = end
        widths = []
        for half, inwards, place in (
            (left, left.hopping.at(wave).conj().T, slice(0, 3)),
            (right, right.hopping.at(wave), slice(10, 14)),
        ):
            green = half_crystal.both_surfaces_by_waves(half.onsite.at(wave), inwards, half.masses, frequency)
            energy = inwards @ green[0] @ inwards.conj().T
            matrix[place, place] -= energy
            widths.append(1j * (energy - energy.conj().T))
        corner = np.linalg.inv(matrix)[:3, 10:]
        expected.append(np.trace(widths[0] @ corner @ widths[1] @ corner.conj().T).real)
    assert max(expected) > 0.1
    np.testing.assert_allclose(
        transmissions(stack(left, middle, right), k, omega).through, expected, atol=1e-6
    )


def test_a_superlattice_of_500_periods_agrees_with_its_transfer_matrix():
    light, heavy = cubic_layer(1), cubic_layer(HEAVY)
    omega = np.linspace(0.05, 1.45, 29)  # beyond 0.9 lies a gap, in which the waves die by many orders
    result = transmissions(stack(light, [heavy, light] * 500, light), np.zeros((29, 2)), omega)
    # For N periods, 1/𝒯 − 1 is that of one period times sin²(Nθ)/sin²θ, with θ the Bloch phase.
    one = ((HEAVY - 1) * omega**2) ** 2 / (4 - (2 - omega**2) ** 2)
    cosine = (2 - omega**2) * (2 - HEAVY * omega**2) / 2 - 1
    phase = np.arccos(np.clip(cosine, -0.999999, 0.999999))
    expected = np.where(np.abs(cosine) < 1, 1 / (1 + one * (np.sin(500 * phase) / np.sin(phase)) ** 2), 0)
    np.testing.assert_allclose(result.through, expected, atol=1e-6)


@pytest.mark.parametrize(
    "cell", [SQUARE, HEXAGONAL, np.array([[1, 0, 0], [0.5, 2, 0]]), np.diag([1, 7, 0])[:2]]
)
def test_the_wedge_of_each_group_has_the_mean_of_the_whole_zone(cell):
    everything = lattice_rotations(cell)
    mirror = everything[np.linalg.det(everything) < 0][0]
    steps = (np.arange(150) + 0.5) / 150
    for group in (
        everything,
        everything[np.linalg.det(everything) > 0],
        np.concatenate([REVERSAL, REVERSAL @ mirror]),
        REVERSAL,
        REVERSAL[:1],
    ):
        k = np.sqrt(steps)[:, None, None] * Wedge.of(cell, group).rim(steps)
        for offset in ([1, 0], [0, 1], [1, 1], [1, -1], [2, 1]):
            assert abs(np.exp(2j * np.pi * k @ (offset @ group).T).mean()) < 5e-3


@pytest.mark.parametrize("parts", [1, 4])
def test_the_sum_meets_the_closed_form_at_unequal_temperatures(parts):
    result = solve(mass_step(), [[0.3, 2], [2, 0], [0, 0]], 0.005, parts)
    warm, hot = step_integral(capacity(0.3)), step_integral(capacity(2))
    conductance = np.array([[warm, -hot], [hot, 0], [0, 0]])[:, None] * [[1], [-1]]
    warm, hot = (step_integral(lambda omega, t=t: omega / np.expm1(omega / t)) for t in (0.3, 2))
    flux = np.outer([warm - hot, hot, 0], [1, -1])
    assert (np.abs(result.conductance - conductance) <= result.conductance_error).all()
    assert (np.abs(result.flux - flux) <= result.flux_error).all()
    assert result.relative_error.max() <= 0.005
    assert max(result.unitarity_error.max(), result.self_energy_error) < 1e-5


def test_the_classical_conductance_does_not_depend_on_temperature():
    result = solve(mass_step(), [[0, 3], [0.01, 0.01]], classical=True)
    expected = step_integral(np.ones_like)
    np.testing.assert_allclose(np.abs(result.conductance), expected, rtol=0.01)
    np.testing.assert_allclose(result.flux[:, 0], [-3 * expected, 0], rtol=0.01)


def test_a_sweep_down_to_the_cube_law_meets_the_tolerance_throughout():
    temperatures = np.array([1e-5, 1e-3, 1])
    result = solve(mass_step(), np.transpose([temperatures] * 2))
    # For long waves, 𝒯 is Fresnel's, and ⟨𝒯⟩ = mismatch ω²/4π.
    mismatch = quad(
        lambda x: 4 * np.sqrt((1 - x) * (HEAVY - x)) / (np.sqrt(1 - x) + np.sqrt(HEAVY - x)) ** 2, 0, 1
    )
    cube_law = np.pi**2 / 30 * temperatures[:2] ** 3
    expected = [*(mismatch[0] * cube_law), step_integral(capacity(1))]
    np.testing.assert_allclose(result.conductance[:, 0, 0], expected, rtol=0.01)
    assert result.relative_error.max() <= 0.01
    # The crystals have ω² mass/4π modes.
    assert result.curve_conductance[0] == pytest.approx(expected[0], rel=0.01)
    assert result.radiation_limit[0] == pytest.approx(cube_law[0], rel=0.05)
    assert result.diffuse_mismatch[0] == pytest.approx(cube_law[0] * HEAVY / (1 + HEAVY), rel=0.05)


def test_neither_symmetry_nor_a_wrong_sound_cone_changes_the_sum(monkeypatch):
    expected = step_integral(capacity(0.2))
    whole_zone = solve(replace(mass_step(), rotations=REVERSAL[:1]), [0.2, 0.2])
    monkeypatch.setattr(sampling_density, "_CONE_MARGIN", 0.9)
    narrow_cone = solve(mass_step(), [0.2, 0.2], 0.02)
    for result in (whole_zone, narrow_cone):
        assert abs(result.conductance[0, 0] - expected) <= result.conductance_error[0, 0] <= 0.02 * expected


@pytest.mark.slow
def test_a_sound_cone_that_is_guessed_too_small_loses_no_heat_in_the_cold(monkeypatch):
    monkeypatch.setattr(sampling_density, "_CONE_MARGIN", 0.6)
    light = cubic_layer(1)
    result = solve(stack(light, [light], light), [1e-4, 1e-4], 0.03)
    np.testing.assert_allclose(result.conductance[0, 0], np.pi**2 / 30 * 1e-12, rtol=0.03)


def test_the_curves_of_the_transmission():
    frequencies = np.array([0, 0.4, 1.1, 2.5, 9])
    result = solve(mass_step(), [1, 1], frequencies=frequencies)
    k = np.stack(np.meshgrid(*[(np.arange(200) + 0.5) / 400] * 2), axis=-1).reshape(-1, 1, 2)
    expected = step_transmission(k, frequencies).mean(axis=0)
    assert (np.abs(result.requested_transmission - expected) <= result.requested_error + 2e-4).all()
    assert result.requested_error.max() < 0.1 * expected.max()

    fine = (result.frequencies[:, None] + result.frequencies[0] * np.array([-2, 0, 2]) / 3).ravel()
    for curve, masses in zip([result.transmission, *result.modes], [(1, HEAVY), (1, 1), (HEAVY, HEAVY)]):
        expected = step_transmission(k[::7], fine, masses).mean(axis=0).reshape(-1, 3).mean(axis=1)
        assert np.abs(curve - expected).mean() < 0.1 * expected.mean()


def test_a_tolerance_out_of_reach_stops_at_the_budget_with_its_error(monkeypatch):
    monkeypatch.setattr(zone_sum, "_MOST_POINTS", 8192)
    result = solve(mass_step(), [1, 1], 1e-9)
    assert result.points == 8192
    assert abs(result.conductance[0, 0] - step_integral(capacity(1))) <= result.conductance_error[0, 0]
    assert 1e-4 < result.relative_error < 0.05


def test_a_failed_decimation_is_repaired(monkeypatch):
    decimate = decimation.decimate
    monkeypatch.setattr(decimation, "decimate", lambda *arguments: 1.01 * decimate(*arguments))
    k, omega = random_points(20, 0.5, 1.2)
    through = transmissions(mass_step(), k / 5, omega).through
    np.testing.assert_allclose(through, step_transmission(k / 5, omega), atol=1e-5)


def test_the_second_route_sees_the_advanced_solution_which_is_unitary_too(monkeypatch):
    retarded = half_crystal.both_surfaces
    monkeypatch.setattr(half_crystal, "both_surfaces", lambda *arguments: retarded(*arguments).conj().mT)
    result = solve(mass_step(), [1, 1])
    assert result.unitarity_error < 1e-5
    assert min(result.self_energy_error, result.relative_error) > 0.5


def test_a_layer_that_absorbs_breaks_unitarity(monkeypatch):
    monkeypatch.setattr(zone_sum, "_FIRST_POINTS", 16)  # each failed point is solved again, which is slow
    light = cubic_layer(1)
    lopsided = replace(light, onsite=PlanarBlock(light.onsite.matrices[:4], NEIGHBOURS[:4]))
    result = solve(stack(light, [lopsided], light), [1, 1])
    assert min(result.unitarity_error, result.relative_error) > 0.1


def test_crystals_that_share_no_wave_are_not_said_to_be_exactly_zero():
    light = cubic_layer(1)
    pinned = replace(light, onsite=PlanarBlock(np.array([[[30.0]]]), NEIGHBOURS[:1]))
    result = solve(stack(light, [light], pinned), [1, 1])
    assert result.conductance[0, 0] == 0 < result.conductance_error[0, 0]


@pytest.mark.slow
def test_the_stored_error_covers_the_true_one():
    temperatures = np.array([[0.2, 0.2], [2, 2]])
    expected = [step_integral(capacity(temperature)) for temperature in temperatures[:, 0]]
    ratios = []
    for trial in range(60):  # a part's number is its seed, so these trials are independent
        result = combine([sample(mass_step(), temperatures, 0.02, 2 * trial + n, 2) for n in range(2)])
        ratios.append((result.conductance[:, 0, 0] - expected) / result.conductance_error[:, 0, 0])
    assert (np.abs(ratios) > 1).mean() <= 0.03
    assert 0.2 < np.std(ratios) < 0.45


@pytest.mark.slow
def test_a_crystal_that_is_soft_along_one_oblique_line_obeys_the_cube_law():
    # This is a sheared simple lattice with one soft spring, so its sound cone is a thin, oblique needle.
    offsets, soft = np.array([[0, 0], [3, 1], [-3, -1], [1, 0], [-1, 0]]), 0.02
    onsite = PlanarBlock(np.array([4 + 2 * soft, -1, -1, -soft, -soft])[:, None, None], offsets)
    layer = PlanarLayer(onsite, PlanarBlock(-np.ones((1, 1, 1)), offsets[3:4]), np.ones(1))
    result = solve(stack(layer, [layer], layer), [1e-5, 1e-5], 0.1)
    expected = np.pi**2 / 30 * 1e-15 / np.sqrt(soft)
    assert abs(result.conductance[0, 0] - expected) <= result.conductance_error[0, 0]
    assert result.relative_error <= 0.1
