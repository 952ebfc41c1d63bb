"""The nodes that Landauer's integrals choose and share, against a fine fixed grid with a plain inverse."""

import numpy as np
import pytest

from mbo.methods.landauer import transport
from mbo.methods.landauer.trace_table import TraceTable
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.spectra.kinds import Brownian, Drude
from mbo.model.system import DenseSystem

BROWNIAN = Brownian(frequency=np.array(1.0), damping=np.array(4.0))


def chain(modes, bonds, baths):
    hopping = np.eye(modes, k=1) + np.eye(modes, k=-1)
    return Model(DenseSystem(np.ones(modes), np.eye(modes) + np.multiply.outer(bonds, hopping)), tuple(baths))


def bath(sites, coupling, temperature, spectrum=BROWNIAN):
    coupling, temperature = np.array(coupling), np.array(temperature)
    return ScalarBath(support=np.array(sites), coupling=coupling, temperature=temperature, spectrum=spectrum)


def on_a_fine_grid(model):
    """Return the nodes, their weights over 2π, and 𝔱 from the last bath into the first, for each system."""
    edges = np.concatenate(
        [[0], np.geomspace(1e-3, 0.5, 30), np.linspace(0.51, 1.5, 150), np.geomspace(1.6, 30, 20)]
    )
    x, w = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    omega, weights = (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel() / (2 * np.pi)
    unit = np.eye(model.modes)
    sigmas = [unit[:, own.support] @ own.self_energy(omega) @ unit[own.support] for own in model.baths]
    potential = model.system.potential.reshape(-1, 1, *unit.shape)
    green = np.linalg.inv(potential - omega[:, None, None] ** 2 * unit - sum(sigmas))
    return omega, weights, 4 * sigmas[0].imag @ green @ sigmas[-1].imag @ green.conj().mT


def bose(omega, temperatures):
    with np.errstate(over="ignore"):
        return 1 / np.expm1(omega / np.reshape(temperatures, (-1, 1)))


def trace(matrices):
    return np.einsum("...aa", matrices).real


BONDS, TEMPERATURES = np.linspace(0.2, 0.3, 4)[:, None], np.geomspace(0.012, 0.4, 40)
WIDE = [bath([0, 1], [[0.2, 0.05], [0.05, 0.1]], 0.17), bath([0, 1], np.diag([0.1, 0.2]), TEMPERATURES)]
ENDS = [bath([0], [[0.25]], TEMPERATURES[::-1]), bath([3], [[0.3]], TEMPERATURES)]


@pytest.mark.parametrize(("modes", "baths"), [(2, WIDE), (4, ENDS)])
def test_a_sweep_whose_weights_are_spread_keeps_the_digits_of_its_coldest_points(monkeypatch, modes, baths):
    ranges, spread = [], TraceTable.spread
    monkeypatch.setattr(TraceTable, "spread", lambda *given: ranges.append(given) or spread(*given))
    model = chain(modes, BONDS, baths)
    found = transport(model)
    assert ranges
    omega, weights, t = on_a_fine_grid(model)
    once, twice, thrice = (trace(power) * weights * omega**2 for power in (t, t @ t, t @ t @ t))
    n, m = (bose(omega, own.temperature) for own in baths)
    bias, activity = n - m, n + m + 2 * n * m
    third = (
        once @ (omega * bias).T + twice @ (3 * omega * bias * activity).T + thrice @ (2 * omega * bias**3).T
    )
    for value, expected in [
        (found.currents[..., 0], once @ (bias / omega).T),
        (found.conductance[..., 0, 1], -once @ (m * (1 + m)).T / TEMPERATURES**2),
        (found.noise[..., 1], once @ activity.T + twice @ (bias**2).T),
        (found.third_cumulant[..., 1], -third),
    ]:
        np.testing.assert_allclose(value, expected, rtol=1e-9)


def test_weights_are_not_spread_where_the_band_would_drown_what_tunnels_below_it():
    cold = np.geomspace(0.015, 0.1, 40)
    model = chain(7, BONDS / 3, [bath([0], [[0.3]], 0.1), bath([6], [[0.3]], cold)])
    rows = [transport(chain(7, bond, model.baths)).conductance for bond in BONDS.ravel() / 3]
    np.testing.assert_allclose(transport(model).conductance, rows, rtol=1e-9)


def test_baths_that_share_a_spectrum_keep_their_places():
    same = Brownian(frequency=np.array(1.0), damping=np.array(4.0))
    first, last = bath([0], [[0.2]], 0.5), bath([1, 2], np.diag([0.0, 0.3]), 0.2, same)
    model = chain(3, 0.2, [first, bath([1], [[0.15]], 0.3, Drude(cutoff=np.array(2.0))), last])
    omega, weights, t = on_a_fine_grid(model)
    m = bose(omega, 0.2)[0]
    expected = -trace(t[0]) @ (weights * omega**2 * m * (1 + m)) / 0.2**2
    assert transport(model).conductance[0, 2] == pytest.approx(expected, rel=1e-10)


def test_a_point_has_the_same_error_alone_as_among_its_like():
    baths = [WIDE[0], bath([0, 1], np.diag([0.1, 0.2]), 0.3)]
    alone, among = (transport(chain(2, bonds, baths)) for bonds in (0.3, np.full(60, 0.3)))
    np.testing.assert_allclose(among.error[-1], alone.error, rtol=1e-2)
