"""The adaptive integrator over frequency and Filon's rule, against closed forms."""

import numpy as np
import pytest

from mbo.green import first_panels
from mbo.green.dressed import Green
from mbo.green.first_panels import Panels
from mbo.green.integrator import Evaluation, integrate
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.spectra.kinds import Drude
from mbo.model.system import DenseSystem
from mbo.numerics.panels import gauss, gauss_error

RULE = gauss(20)


def integral_from_0_to_2(integrand, points, **options):
    def evaluate(panels):
        values = integrand(panels.owner, RULE.nodes(panels.lower, panels.upper))
        sums = values @ RULE.sum_and_tail * (panels.upper - panels.lower)[:, None] / 2
        return Evaluation(sums[:, 0], gauss_error(sums))

    panels = Panels(np.arange(points), np.zeros(points), np.full(points, 2.0))
    return integrate(evaluate, panels, points=points, tolerance=1e-10, **options)


@pytest.mark.parametrize("batch", [None, 1, 3])
def test_each_point_resolves_its_own_resonance(batch):
    widths = np.array([1.0, 1e-2, 1e-5])

    def lorentzian(owner, omega):
        return widths[owner, None] / ((omega - 0.7) ** 2 + widths[owner, None] ** 2)

    measures = integral_from_0_to_2(lorentzian, 3, batch=batch)
    assert measures.total == pytest.approx(np.arctan(1.3 / widths) + np.arctan(0.7 / widths), rel=1e-10)
    assert measures.converged.all()
    assert (measures.relative_error < 1e-9).all()


def test_a_singularity_that_is_given_up_is_within_the_error():
    powers = np.array([-0.9, 1.0])
    measures = integral_from_0_to_2(lambda owner, omega: omega ** powers[owner, None], 2)
    assert measures.converged.tolist() == [False, True]
    assert 0 < 2**0.1 / 0.1 - measures.total[0] < measures.error[0] < 1e-2


def test_filons_rule_holds_from_slow_to_fast_waves():
    edges = np.append(0, np.geomspace(1e-6, 50, 40))
    lower, upper, times = edges[:-1], edges[1:], np.array([0, 1e-7, 1e-3, 1, 1e3])
    values, exact = np.exp(-RULE.nodes(lower, upper)), 1 / (1 - 1j * times)
    assert RULE.fourier_integral(values, lower, upper, times) == pytest.approx(exact, abs=1e-13)
    weights = RULE.oscillating_weights(lower, upper, times)
    assert np.einsum("ptn,pn->t", weights, values) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("support", [[0], [0, 1]])
def test_sampling_ahead_gives_the_panels_of_plain_bisection(monkeypatch, support):
    bath = ScalarBath(
        support=np.array(support),
        temperature=np.array(1.0),
        coupling=np.multiply.outer([0.2, 1e-3, 1e-8], np.eye(len(support))),
        spectrum=Drude(cutoff=np.array(3.0)),
    )
    green = Green(Model(DenseSystem(np.ones(2), np.array([[1.0, 0.3], [0.3, 1.4]])), (bath,)))
    ahead = first_panels.first_panels(green, 1.0, 1.0)
    monkeypatch.setattr(first_panels, "_MOST_HALVINGS", 1)
    plain = first_panels.first_panels(green, 1.0, 1.0)
    assert (plain.upper - plain.lower).min() < 1e-8
    assert ahead.owner.tolist() == plain.owner.tolist()
    assert ahead.upper == pytest.approx(plain.upper, rel=1e-14)
    assert ((ahead.lower[1:] == ahead.upper[:-1]) | (ahead.lower[1:] == 0)).all()
