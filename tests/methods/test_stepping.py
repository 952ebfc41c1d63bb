"""The EOM's solver for protocols, against closed forms, the static solver and a plain integration."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import DRUDE, OHMIC, bath, brownian, dimer, error, natural, reference_study, solve_expecting

from mbo.methods.eom.stepping.collocation import FALLING, OVERLAPS, RADAU, RISING, exponential_moments
from mbo.methods.eom.stepping.spans import Decays, Sequences, State, Transfer, repeated

slow = pytest.mark.slow
OFF = {"off": bath(1, [0.2]) | {"switch": 0}}


def oscillator(baths, strokes, repeat=False, **more):
    protocol = {"strokes": strokes, "repeat": repeat}
    return natural([1], [["k"]], baths, **({"parameters": {"k": 1}, "protocol": protocol} | more))


@pytest.mark.parametrize("z", [0, 0.3, 39, 41, 2 + 39j, 0.1 + 41j, 30 + 30j, 1e4])
def test_the_noise_is_integrated_exactly_on_both_sides_of_the_change_of_rule(z):
    moments = exponential_moments(np.array([z + 0.0]))[0]
    falling, rising = moments @ FALLING, moments @ RISING
    cube, end = RADAU.nodes**3, min(1, 100 / (np.real(z) + 1))

    def integral(function):
        return quad(
            lambda u: function(u) * np.exp(-z * u), 0, end, complex_func=True, epsabs=1e-14, limit=200
        )[0]

    assert abs(falling @ cube - integral(lambda u: u**3)) < 1e-13
    assert abs(rising @ cube - integral(lambda u: (1 - u) ** 3)) < 1e-13
    assert abs(moments @ OVERLAPS.sum(axis=(1, 2)) - integral(lambda u: 2 * (1 - u))) < 1e-13


@pytest.mark.parametrize(
    "study",
    [
        dimer(DRUDE),
        pytest.param(dimer(DRUDE, cold=0), marks=slow),
        pytest.param(dimer(OHMIC), marks=slow),
        pytest.param(dimer({"kind": "drude", "cutoff": 500}, statistics="classical"), marks=slow),
        pytest.param(reference_study("momentum-bath"), marks=slow),
        pytest.param(reference_study("optomechanics"), marks=slow),
        pytest.param(reference_study("magnetic-field"), marks=slow),
    ],
)
def test_a_cycle_that_changes_nothing_is_the_static_model(study):
    study = {key: value for key, value in study.items() if key != "frequencies"}
    study["times"] = [0.01, 1.5, 40]
    static = solve_expecting(study, "eom")
    cycle = solve_expecting(study | {"protocol": {"repeat": True, "strokes": [{"duration": 3}]}}, "eom")
    for name in ("covariance", "heat", "heat_current", "energy", "interaction_energy", "steady_covariance"):
        assert error(cycle[name], static[name]) < 1e-7, name
    assert (
        np.abs(cycle.steady_current - static.steady_current).max() < 1e-7 * np.abs(static.heat_current).max()
    )
    assert error(cycle.cycle_covariance.isel(phase=5), static.steady_covariance) < 1e-7


@pytest.mark.parametrize("sizes", [[1], [2, 3], [6, 1, 8], [13, 13]])
def test_sequences_of_maps_compose_as_their_maps_act_in_turn(sizes):
    count, ranks = sum(sizes), np.concatenate([np.arange(size) for size in sizes])
    rng = np.random.default_rng(count)
    square, columns = rng.normal(size=(2, count, 3, 3)) / 2, rng.normal(size=(3, count, 3, 8))
    square[0, :, -1] = [0, 0, 1]  # The last variable is the constant.
    # Each of two channels has one complex term and two real ones.
    oscillating = rng.normal(size=(count, 1, 2, 2)).view(complex) / 2
    decays = Decays(oscillating, columns[0, :, :1] / 2)
    maps = Transfer(square[0], decays, columns[1], square[1] + square[1].mT, columns[2])
    start = State(np.eye(3), np.ones((3, 3)), columns[0, 0])
    sequences, starts = Sequences(maps, ranks), start[None][np.zeros(len(sizes), int)]
    by_states, by_maps = sequences.states_at_starts(starts), sequences.maps_to_starts()(start)
    ends, powers = sequences.whole(start), repeated(maps, ranks.astype(float))(start)

    def assert_equal(found, expected):
        assert error(found.moments, expected.moments) < 1e-12
        assert error(found.correlations, expected.correlations) < 1e-12

    for sequence, rows in enumerate(np.split(np.arange(count), np.cumsum(sizes)[:-1])):
        in_turn = start
        for row in rows:
            assert_equal(by_states[row], in_turn)
            assert_equal(by_maps[row], in_turn)
            in_turn, again = maps[row](in_turn), start
            for _ in range(ranks[row]):
                again = maps[row](again)
            assert_equal(powers[row], again)
        assert_equal(ends[sequence], in_turn)


def test_a_switched_loss_channel_with_a_force_and_a_ramp_follows_its_master_equation():
    baths = {"drain": {"loss": [0.3], "occupation": 0.7, "switch": "on_"}}
    strokes = [{"duration": 2, "to": {"k": 2, "f": 0.5, "on_": -1.5}}]
    study = oscillator(baths, strokes, parameters={"k": 1, "f": 0, "on_": 0.5}, times=[0.7, 1.9])
    study["system"]["force"] = ["f"]
    found = solve_expecting(study, "eom")

    def rates(t, values):
        mean, covariance = values[:2], values[2:6].reshape(2, 2)
        matrix, force, kappa = np.diag([1 + t / 2, 1]), np.array([t / 4, 0]), 0.3 * (0.5 - t) ** 2
        sigma, moments = np.array([[0, 1], [-1, 0]]), covariance + np.outer(mean, mean)
        drift, diffusion = sigma @ matrix - kappa / 2 * np.eye(2), 1.2 * kappa * np.eye(2)
        current = np.trace(matrix @ (diffusion - kappa * moments)) / 2 + kappa / 2 * force @ mean
        spreading = drift @ covariance + covariance @ drift.T + diffusion
        return [*(drift @ mean - sigma @ force), *spreading.ravel(), current, (moments[0, 0] - mean[0]) / 4]

    start = [0, 0, 0.5, 0, 0, 0.5, 0, 0]
    expected = solve_ivp(rates, (0, 2), start, "DOP853", [0.7, 1.9], rtol=1e-12, atol=1e-13).y.T
    assert error(found["mean"], expected[:, :2]) < 1e-9
    assert error(found.covariance, expected[:, 2:6].reshape(2, 2, 2)) < 1e-9
    assert error(found.heat[:, 0], expected[:, 6]) < 1e-9
    assert error(found.work, expected[:, 7]) < 1e-9
    assert error(found.power[1], rates(1.9, expected[1])[7]) < 1e-8


def test_a_particle_that_is_released_at_once_flies_freely():
    times = np.array([0, 1, 1e6])
    found = solve_expecting(oscillator(OFF, [{"duration": 0, "to": {"k": 0}}], times=times.tolist()), "eom")
    assert error(found.covariance[:, 0, 0] / (1 + times**2), 0.5) < 1e-9
    assert error(found.work, -0.25) < 1e-12
    assert not found.heat.any()


def test_a_cycle_with_no_limit_has_the_growth_rate_and_the_transient_of_its_transfer_matrix():
    quarter = np.pi / 2  # Each stroke turns the oscillator by a quarter, so a period doubles one quadrature.
    strokes = [{"duration": quarter}, {"duration": 0, "to": {"k": 4}}, {"duration": quarter / 2}]
    study = oscillator(OFF, [*strokes, {"duration": 0, "to": {"k": 1}}], True, times=[15 * quarter])
    found = solve_expecting(study, "eom", "unstable")
    assert error(found.growth_rate, np.log(2) / (1.5 * quarter)) < 1e-9
    assert error(found.covariance[0, 1, 1], 4.0**10 / 2) < 1e-9
    assert np.isnan(found.steady_power) and np.isnan(found.stroke_heat).all()


def test_a_million_periods_end_on_the_limit_cycle():
    found = solve_expecting(reference_study("otto", times=[22e6, 22e6 + 22]), "eom")
    assert error(found.heat.diff("time")[0], found.stroke_heat.sum("stroke")) < 1e-7
    assert error(found.switching_work.diff("time")[0], found.stroke_switching_work.sum("stroke")) < 1e-7
    assert error(found.covariance[1], found.cycle_start_covariance) < 1e-9


@slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_stored_error_covers_the_true_one_and_follows_the_tolerance(tolerance):
    baths = {"weak": bath(1, [1e-4], DRUDE, True)}
    strokes = [{"duration": 9, "to": {"k": 1.3}, "shape": "smooth"}, {"duration": 11, "to": {"k": 1}}]
    study = oscillator(baths, strokes, True, statistics="classical")  # A classical noise needs no truncation.
    exact, rough = (
        solve_expecting(study | more, "eom", may=["steps"]) for more in ({}, {"tolerance": tolerance})
    )
    assert error(rough.cycle_covariance, exact.cycle_covariance) <= rough.step_error < max(tolerance, 1e-5)


@slow
@pytest.mark.parametrize("shape", ["sqrt(s)", "s + exp(-((s - 0.37)/0.003)**2)"])
def test_a_shape_with_a_cusp_or_a_narrow_pulse_is_followed(shape):
    found = solve_expecting(
        oscillator(OFF, [{"duration": 2, "to": {"k": 2}, "shape": shape}], times=[2]), "eom"
    )

    def rates(t, values):
        stiffness = 1 + eval(shape, {"sqrt": np.sqrt, "exp": np.exp, "s": t / 2})
        return [*values[2:], *(-stiffness * values[:2])]

    end = solve_ivp(rates, (0, 2), [1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-13, max_step=0.005).y[:, -1]
    covariance = end.reshape(2, 2) @ end.reshape(2, 2).T / 2
    assert error(found.covariance[0], covariance) < 1e-8
    assert error(found.work, covariance[0, 0] + covariance[1, 1] / 2 - 0.5) < 1e-8


@pytest.mark.parametrize(
    "pulse, area",
    [
        ("exp(-((s - at)/w)**2)", np.sqrt(np.pi)),
        ("-max(0, 1 - abs(s - at)/w)", -1),
        ("(tanh((s - at)/w + 5) - tanh((s - at)/w - 5)) / 10", 2),
    ],
)
def test_a_pulse_of_any_narrowness_acts_as_its_kick(pulse, area):
    def study(shape, **more):
        return oscillator(OFF, [{"duration": 2, "to": {"k": 1.001}, "shape": shape}], times=[2], **more)

    sweep = {"at": [0.3217, 0.7003], "w": [1e-5, 1e-7]}
    found = solve_expecting(study(f"s + 100 * ({pulse}) / w", sweep=sweep), "eom", may=["steps"])
    for at in sweep["at"]:

        def propagator(first, last):
            def rates(t, values):
                return [*values[2:], *(-(1 + t / 2000) * values[:2])]

            return (
                solve_ivp(rates, (first, last), [1, 0, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, 2)
            )

        whole = propagator(2 * at, 2) @ [[1, 0], [-0.2 * area, 1]] @ propagator(0, 2 * at)
        for width in sweep["w"]:
            assert error(found.covariance.sel(at=at, w=width)[0], whole @ whole.T / 2) < 10 * width


def test_the_second_method_leaves_a_narrow_pulse_unchecked_but_not_a_wiggle():
    def is_checked(shape):
        study = oscillator(OFF, [{"duration": 2, "to": {"k": 2}, "shape": shape}], times=[2])
        return np.isfinite(solve_expecting(study, "spectral").checked_error).all()

    assert is_checked(f"s + sin({20 * np.pi} * s)")
    assert not is_checked("s + exp(-((s - 0.3217)/1e-5)**2)")


def test_each_point_of_a_sweep_is_the_study_by_itself():
    """The points differ in their channels, their memory, their terms of noise, and in having a limit."""

    def study(duration, temperature, coupling, damping, **more):
        baths = {"only": bath(temperature, [coupling], brownian(1, damping), True)}
        strokes = [{"duration": duration, "to": {"k": 2}}, {"duration": 1.3, "to": {"k": 1}}]
        return oscillator(baths, strokes, True, times=[0, 3, 20], **more)

    sweep = {"d": [0, 1.3, 5], "T": [0, 1], "c": [0, 0.05], "g": [1, 4]}
    causes = ["unstable", "undamped"]
    swept = solve_expecting(study(*sweep, sweep=sweep), "eom", *causes)
    for point in [(0, 1, 0.05, 4), (5, 0, 0.05, 1), (1.3, 1, 0.05, 1), (5, 0, 0, 4)]:
        alone, part = solve_expecting(study(*point), "eom", may=causes), swept.sel(dict(zip(sweep, point)))
        for name in (
            "covariance",
            "work",
            "stroke_heat",
            "cycle_heat_current",
            "cycle_control",
            "never_relaxes",
        ):
            np.testing.assert_allclose(part[name], alone[name], rtol=1e-9, atol=1e-11, err_msg=name)


def test_a_cycle_that_relaxes_very_slowly_keeps_its_digits():
    # At such weak coupling a current over the coupling is linear in the coupling.
    def heats(coupling):
        baths = {"a": bath(1, [coupling], DRUDE, True), "b": bath(3, [coupling], brownian(), True)}
        strokes = [{"duration": 3, "to": {"k": 2}}, {"duration": 11.3, "to": {"k": 1}}]
        return solve_expecting(oscillator(baths, strokes, True), "eom").steady_current / coupling

    assert error(heats(1e-6), 2 * heats(1e-5) - heats(1.9e-5)) < 2e-6


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("duration", [0.01, 1])
def test_the_energy_and_the_power_are_accurate_within_a_quick_stroke(duration, unit):
    def stiffness(s):
        return 1.5 + np.tanh(10 * (s - 0.5)) / np.tanh(5) / 2

    def slopes(s, moments):
        qq, qp, pp = moments
        return duration * np.array([2 * qp, pp - stiffness(s) * qq, -2 * stiffness(s) * qp])

    shares = np.linspace(0, 0.975, 40)
    qq, _, pp = solve_ivp(slopes, (0, 1), [0.5, 0, 0.5], "DOP853", shares, rtol=1e-13, atol=1e-15).y
    power = 5 / np.cosh(10 * (shares - 0.5)) ** 2 / np.tanh(5) / duration * qq / 2
    stroke = {"duration": duration / unit, "to": {"k": 2}, "shape": "(1 + tanh(10*(s - 0.5))/tanh(5))/2"}
    study = oscillator(None, [stroke], times=shares * duration / unit)
    study["system"] = {"frequencies": [unit], "potential": [[f"k * {unit}"]]}
    eom = solve_expecting(study, "eom")
    assert error(eom["energy"] / unit, (stiffness(shares) * qq + pp) / 2) < 1e-9
    assert error(eom["power"] / unit**2, power) < 1e-7
