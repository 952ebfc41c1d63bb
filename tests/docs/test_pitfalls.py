"""The examples on the page of pitfalls print what the page says, and agree with closed forms."""

import io
import re
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import constants
from support import ROOT

PAGE = ROOT / "docs" / "pitfalls.md"
CODE = "\n".join(re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S))
COUPLING = 0.2  # of the page's Drude bath, whose cutoff is 1


@pytest.fixture(scope="module")
def page():
    """Run the page as one script, and return its variables with its output."""
    variables = {}
    with redirect_stdout(io.StringIO()) as output:
        exec(compile(CODE, PAGE, "exec"), variables)
    return SimpleNamespace(**variables, output=output.getvalue())


def close_to(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=1e-11)


def test_each_example_prints_its_comment(page):
    assert page.output.splitlines() == re.findall(r"^print\(.*  # (.*)", CODE, re.M)


def test_the_frequency_is_the_root_of_omega_times_v(page):
    assert [page.squared, page.plain] == close_to([np.sqrt(2 * 4), 2])


def test_equipartition_holds_in_the_softened_potential(page):
    assert [page.softened, page.restored] == close_to([1 / (1 - COUPLING), 1])


def test_hertz_are_an_ordinary_frequency(page):
    terahertz = constants.tera * constants.centi / constants.c
    assert [page.ordinary, page.angular] == close_to([terahertz, terahertz / (2 * np.pi)])


def test_the_amplitude_decays_at_half_the_rate_of_loss(page):
    assert [page.quanta, page.amplitude] == close_to(np.exp([-1, -0.5]))


def test_a_weak_bath_drains_energy_at_the_golden_rule_rate(page):
    density = 1e-4 / 2  # J(1). The golden rule is right to first order in the coupling, which is below 1e-3.
    assert [page.copied, page.converted] == close_to([density, 2 * np.pi * density], rel=1e-3)


def test_each_lost_quantum_carries_the_frequency_of_its_frame(page):
    flux = 0.2 * 0.2 / (0.2 + 0.2)
    assert [page.laboratory, page.rotating] == close_to([100 * flux, -flux])


def test_only_a_loss_channel_has_the_limit_of_sideband_cooling(page):
    # Both limits hold up to terms of the order of the bond squared.
    assert [page.with_loss, page.with_bath] == pytest.approx([(0.4 / 4) ** 2, 0], abs=0.002**2)


def test_each_thermal_start_has_its_own_potential(page):
    bond = 0.5
    steady = 1 / (1 - COUPLING - bond**2)
    assert page.spreads == close_to([1, 1 / (1 - bond**2), steady])
    # Both product states start with the energy 2T. In the end H_S has η⟨Q²⟩/2 more, and the coupling −η⟨Q²⟩.
    assert page.heats == close_to([-COUPLING * steady / 2, -COUPLING * steady / 2, 0])


def test_heat_and_work_are_positive_into_the_system(page):
    conductance, ground_variance = 0.2 * 0.2 / (0.2 + 0.2), 0.5
    assert [page.hot, page.cold] == close_to([conductance, -conductance])
    assert page.work == close_to((0.5 - 1) * ground_variance / 2)


def test_the_temperatures_follow_from_the_matsubara_sums(page):
    temperature, terms = 0.05, 100_000
    matsubara = 2 * np.pi * temperature * np.arange(-terms, terms + 1)
    stiffness = 1 - COUPLING / (1 + np.abs(matsubara))
    tail = 1 / (2 * np.pi**2 * temperature * terms)  # The terms of both sums fall as T/ν².
    position = temperature * np.sum(1 / (matsubara**2 + stiffness)) + tail
    momentum = temperature * np.sum(stiffness / (matsubara**2 + stiffness)) + tail
    occupation = (position + momentum - 1) / 2
    expected = [momentum, 1 / np.log1p(1 / occupation), temperature]
    assert [page.kinetic, page.effective, page.local] == close_to(expected, rel=1e-6)


def test_the_conductance_turns_over_with_the_friction(page):
    friction = np.array([0.1, 1, 10])
    assert page.conductances == close_to(friction / (2 + 2 * friction**2))


def test_each_wire_conducts_its_bandwidth_over_two_pi(page):
    cosines = np.cos([np.pi / 4, 3 * np.pi / 4])
    pinning = 4 - 2 * np.add.outer(cosines, cosines)
    bandwidths = np.sqrt(4 + pinning) - np.sqrt(pinning)
    assert [page.centre, page.zone] == close_to(np.array([2, bandwidths.mean()]) / (2 * np.pi), rel=1e-6)
