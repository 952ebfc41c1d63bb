"""A unit means what a chemist means by it, and a parameter means the same wherever it is used."""

import numpy as np
import pytest
from scipy import constants
from support import SPECIAL_CASES

import mbo
from mbo.numerics import draws
from mbo.pipeline.admission import admit
from mbo.study.formats.text import Unreadable
from mbo.study.reading.conversion import converted

HARTREE, BOHR = constants.value("Hartree energy"), constants.value("Bohr radius")
WAVENUMBER = 100 * constants.h * constants.c
ATOMIC_STIFFNESS = HARTREE / BOHR**2
PER_PICOSECOND = constants.hbar * 1e12 / WAVENUMBER


def oscillator(friction=1, frequency=100, **more):
    return {
        "system": {"frequencies": [frequency], "potential": [[100]]},
        "baths": {"L": {"temperature": 300, "spectrum": {"kind": "white"}, "friction": [friction]}},
        **more,
    }


@pytest.mark.parametrize(
    ("quantity", "units", "value"),
    [
        ("stiffness", "Ry/au^2 Ry/a.u.^2 Ry/AU2 Ry*au^-2 Ryd/a0² ry/Bohr^2", ATOMIC_STIFFNESS / 2),
        ("stiffness", "au a.u. Ha/bohr^2 H/a_0^2 Eh/au**2 au/au^2", ATOMIC_STIFFNESS),
        ("stiffness", "eV/AA^2 ev/A^2", constants.e * 1e20),
        ("quartic", "au Ha/au^4", HARTREE / constants.e * (1e-10 / BOHR) ** 4),
        ("energy", "au H Ha rad/au", HARTREE / WAVENUMBER),
        ("energy", "mH mHa mEh", HARTREE / WAVENUMBER / 1000),
        ("rate", "au 1/au au^-1 a.u.-1", HARTREE / WAVENUMBER),
        ("time", "au a.u. atu", constants.hbar / HARTREE * 1e15),
        ("current", "Ha/au", HARTREE**2 / constants.hbar),
    ],
)
def test_abbreviations_have_their_meaning_in_chemistry(quantity, units, value):
    for unit in units.split():
        assert converted(1.0, unit, quantity, "spectroscopic") == pytest.approx(value, rel=1e-8), unit


@pytest.mark.parametrize(
    ("quantity", "units"),
    [
        ("energy", "kcal kJ eV/mol Ha/mol 1/au"),
        ("stiffness", "kcal/A^2 Mdyn/A amu*THz^2 eV/pc^2 eV/mil^2"),
        ("rate", "Ps^-1 rpm Bq 1/a"),
        ("time", "Ps a"),
        ("mass", "au mu t"),
    ],
)
def test_what_pint_would_misread_is_refused(quantity, units):
    for unit in units.split():
        with pytest.raises(Unreadable):
            converted(1.0, unit, quantity, "spectroscopic")


@pytest.mark.parametrize(
    ("spring", "k"),
    [("k", "0.5 au"), ("k", "1 Ry/a.u.^2"), ("2 * k", "0.25 Eh/a0^2"), ("k / 2", "2 Ry/au^2")],
)
def test_atomic_units_pass_through_parameters(spring, k):
    study = oscillator(parameters={"k": k}) | {"system": {"chain": {"modes": 1, "mass": 1, "spring": spring}}}
    assert admit(study)[0].system.spring == pytest.approx(ATOMIC_STIFFNESS / 2, rel=1e-8)


@pytest.mark.parametrize(
    "friction", ["g", "2 * g", "g + 1 meV", "sqrt(g * g)", "max(g, 1 meV)", "g**2 / 1 meV"]
)
@pytest.mark.parametrize(
    "source",
    [
        {"parameters": {"g": "3 THz"}},
        {"parameters": {"g": "h", "h": "3 terahertz"}},
        {"parameters": {"g": {"uniform": ["1 meV", "3 THz"]}}, "ensemble": {"size": 2}},
        {"sweep": {"g": ["1 meV", "3 THz"]}},
        {"sweep": {"g": {"start": 1, "stop": 2, "num": 2, "unit": "GHz"}}},
        {"sweep": {"case": [{"g": "3 THz"}, {"g": "4 THz"}]}},
    ],
)
def test_hertz_is_no_friction_by_any_route(friction, source):
    with pytest.raises(mbo.StudyError, match="plain rate or 2π times one"):
        admit(oscillator(friction, **source))


def test_hertz_is_no_friction_in_a_file_or_by_set():
    with pytest.raises(mbo.StudyError, match="plain rate or 2π times one"):
        admit(SPECIAL_CASES / "hertz-as-friction.yaml")
    with pytest.raises(mbo.StudyError, match="plain rate or 2π times one"):
        admit(oscillator("g", parameters={"g": "3 ps^-1"}), overrides={"g": "3THz"})


@pytest.mark.parametrize(
    ("friction", "value"),
    [("2 * g", 6 * PER_PICOSECOND), ("5 * w / (2 THz)", 10), ("g", 3 * PER_PICOSECOND)],
)
def test_a_friction_that_is_not_ambiguous_is_taken(friction, value):
    study, _ = admit(oscillator(friction, "w", parameters={"g": "3 ps^-1", "w": "4 THz"}))
    assert study.baths["L"].strength[0] == pytest.approx(value)


def test_a_plain_rate_is_no_frequency_through_a_parameter():
    with pytest.raises(mbo.StudyError, match="ordinary or an angular frequency"):
        admit(oscillator(frequency="w", parameters={"w": "3 ps^-1"}))


def test_a_drawn_parameter_has_one_value():
    model = mbo.solve(SPECIAL_CASES / "drawn-parameter.yaml", "model")
    frequencies = model["mode_frequency"].values.ravel()
    np.testing.assert_array_equal(frequencies, model["potential_band"].values.ravel())
    assert frequencies[0] != frequencies[1]


def test_a_draw_differs_between_modes_unless_it_also_stands_for_one_number():
    def masses(mass, **more):
        baths = {"L": {"temperature": 1, "spectrum": {"kind": "drude", "cutoff": 2}, "friction": {1: 0.1}}}
        system = {"chain": {"modes": 3, "mass": mass, "spring": 1}}
        study = {"units": "natural", "ensemble": {"size": 2}, "system": system, "baths": baths, **more}
        return mbo.solve(study, "model")["mass"].values

    draw = {"uniform": [1, 2]}
    assert len(np.unique(masses(draw))) == 6
    assert len(np.unique(masses("m", parameters={"m": draw}))) == 6
    named = masses("m", parameters={"m": draw}, initial={"position": ["m", 0, 0]}, times=[1])
    assert (named == named[:, :1]).all()
    np.testing.assert_allclose(masses(["m", "2 * m", "m * u"], parameters={"m": draw}), named * [1, 2, 3])


@pytest.mark.parametrize("modes", [[0], [1, 2, 3], [7], [298, 301]])
def test_draws_are_the_bits_of_one_generator_for_each_realisation(modes):
    realisations, modes = np.array([[5.0], [2.0]]), np.array(modes)
    drawn = draws.uniform(np.array(3.0), np.array(9.0), realisations, modes, np.array(0.0), np.array(1.0))
    for number, row in zip((5, 2), drawn):
        bits = np.random.Philox(key=[3, 9], counter=[0, 0, 0, number]).random_raw(700)[2 * modes]
        np.testing.assert_array_equal(row, ((bits >> np.uint64(12)) + 0.5) / 2.0**52)


def test_a_step_in_celsius_is_refused_and_the_advice_works():
    def temperature(typed):
        baths = {"L": {"temperature": typed, "spectrum": {"kind": "drude", "cutoff": 200}, "coupling": [10]}}
        study = {"system": {"frequencies": [100], "potential": [[100]]}, "baths": baths}
        return mbo.solve(study | {"parameters": {"T0": "25 °C"}}, "model")["bath_temperature"].item()

    with pytest.raises(mbo.StudyError, match="Write the step in K"):
        temperature("T0 + 5 °C")
    assert temperature("T0 + 5 K") == pytest.approx(303.15)
