"""Tables as people have them, and the advice that a refusal gives."""

import re

import numpy as np
import pytest
from scipy import constants
from scipy.interpolate import interp1d
from support import bath, dimer

import mbo
from mbo.pipeline.admission import admit
from mbo.study.reading.conversion import EXAMPLES, converted

WAVENUMBER = constants.h * constants.c * 100
EV, HARTREE = constants.e / WAVENUMBER, constants.value("Hartree energy") / WAVENUMBER
THZ, RAD_PS = 1e12 * constants.h / WAVENUMBER, 1e12 * constants.hbar / WAVENUMBER


def read(folder, header, coupling=1, rows="0.01 0.002\n0.02 0.001\n", **keys):
    """The first row's ω and Φ, in cm⁻¹."""
    (folder / "phi.dat").write_text(f"{header}\n{rows}", encoding="utf-8")
    spectrum = {"kind": "table", "file": folder / "phi.dat", **keys}
    study = {
        "system": {"frequencies": [300], "potential": [[300]]},
        "baths": {"b": bath(300, [coupling], spectrum, True)},
    }
    form = admit(study | ({"sweep": {"g": ["1 eV"]}} if coupling == "g" else {}))[0].baths["b"]
    strength = EV if coupling == "g" else form.coupling[0]
    return form.terms[0].frequencies[0], form.terms[0].values[0] * strength


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("# omega (eV)  J (eV)", EV, EV),
        ("omega[meV] J(omega)[eV]", EV / 1000, EV),
        ("omega/eV J/eV", EV, EV),
        ("omega / eV  J / meV", EV, EV / 1000),
        ("omega_THz Phi_meV", THZ, EV / 1000),
        ("omega eV J eV", EV, EV),
        ("# frequency in terahertz, spectral density in electron volts", THZ, EV),
        ("Energy (Hartree)\tJ (Ha)", HARTREE, HARTREE),
        ("# omega (a.u.)  J (a.u.)", HARTREE, HARTREE),
        ("# omega in atomic units, J in atomic units", HARTREE, HARTREE),
        ("omega J\neV meV", EV, EV / 1000),
        ("omega J\n(rad/ps) (cm⁻¹)", RAD_PS, 1),
        ("ω (cm-1)  Φ (kJ/mol)", 1, 1e3 / constants.N_A / WAVENUMBER),
        ("w (K) J (K)", constants.k / WAVENUMBER, constants.k / WAVENUMBER),
        ("# Au contact at 300 K, cutoff 20 meV\n# omega (1/cm)  DOS (arb. units)", 1, 1),
        ("omega J(omega)", 1, 1),
    ],
)
def test_a_headers_units_are_read(tmp_path, header, first, second):
    assert read(tmp_path, header) == pytest.approx((0.01 * first, 0.002 * second))


@pytest.mark.parametrize(
    ("header", "coupling", "first", "second"),
    [
        ("# All energies are in eV", 1, EV, EV),
        ("# column 1: omega in meV\n# column 2: J in meV", 1, EV / 1000, EV / 1000),
        ("omega (eV)  J", 1, EV, EV),
        ("Spectrum of run seven, in eV", 1, EV, EV),
        ("omega (eV)  J (eV)", 0.5, EV, EV / 2),
        ("omega (cm^-1)  J (a.u.)", 1, 1, HARTREE),
        ("omega (1/ps)  J (cm^-1)", 1, THZ, 1),
        ("omega (cm^-1)  J (eV^2)", 1, 1, EV / 1000),
        ("omega (10^-3 eV)  J (cm^-1)", 1, THZ, 1),
    ],
)
def test_an_unclear_unit_is_refused_and_the_advice_works(tmp_path, header, coupling, first, second):
    keys = {}
    while len(keys) <= 2:
        try:
            found = read(tmp_path, header, coupling, **keys)
            break
        except mbo.StudyError as refusal:
            key, unit = re.search(r"with (\w*unit): ([^\s,]+)", str(refusal)).groups()
            assert key not in keys
            keys[key] = unit
    assert keys and found == pytest.approx((0.01 * first, 0.002 * second))


@pytest.mark.parametrize("coupling", ["1 eV", "g"])
def test_a_unit_on_the_coupling_keeps_its_meaning(tmp_path, coupling):
    assert read(tmp_path, "omega (eV)  J (eV)", coupling, frequency_unit="eV") == pytest.approx(
        (0.01 * EV, 0.002 * EV)
    )
    with pytest.raises(mbo.StudyError, match="both unit and coupling"):
        read(tmp_path, "omega (eV)  J (eV)", coupling, unit="eV")


def test_a_key_that_contradicts_the_header_is_refused(tmp_path):
    for keys in ({"frequency_unit": "meV"}, {"unit": "meV"}):
        with pytest.raises(mbo.StudyError, match="Correct one"):
            read(tmp_path, "omega (eV)  J (eV)", **keys)
    assert read(tmp_path, "omega (eV)  J (eV)", unit=1) == pytest.approx((0.01 * EV, 0.002))


def test_a_column_by_number_or_by_name(tmp_path):
    header, rows = "omega (cm^-1), left (eV), right (meV)", "1, 2, 3\n2, 1, 1\n"
    for column in (3, "right", "Right (meV)"):
        assert read(tmp_path, header, rows=rows, column=column) == pytest.approx((1, 3e-3 * EV))
    for column, message in (
        (None, "column: 2, or up to 3"),
        (1, "from 2 to 3"),
        (4, "from 2 to 3"),
        ("rigth", "Did you mean right"),
    ):
        with pytest.raises(mbo.StudyError, match=message):
            read(tmp_path, header, rows=rows, column=column)


def test_a_two_sided_spectrum_must_be_odd(tmp_path):
    assert read(tmp_path, "", rows="-2 -1\n-1 -3\n1e-17 0\n1 3\n2 1\n") == (1, 3)
    for rows in ("-2 1\n-1 3\n1 3\n2 1\n", "-2 0\n-1 -1\n1 3\n2 1\n"):
        with pytest.raises(mbo.StudyError, match="only its rows for ω ≥ 0"):
            read(tmp_path, "", rows=rows)


def test_ripple_counts_as_zero_with_a_note():
    def study(dip):
        return dimer({"kind": "table", "frequencies": [0.5, 1, 2, 3, 4], "values": [0.5, 1, 0.3, dip, 0]})

    with pytest.warns(mbo.AccuracyWarning, match="dips below 0 by 9e-04") as warned:
        found = mbo.solve(study(-9e-4), "landauer")["steady_current"]
    assert len(warned) == 1 and (found == mbo.solve(study(0), "landauer")["steady_current"]).all()
    with pytest.raises(mbo.StudyError, match="row 4 has a negative"):
        mbo.solve(study(-2e-3), "landauer")


OMEGA = np.linspace(0, 8, 50)
SAMPLES = OMEGA * np.exp(-OMEGA)


@pytest.mark.parametrize(
    "function",
    [
        interp1d(OMEGA, SAMPLES),
        interp1d(OMEGA, SAMPLES, bounds_error=False),
        interp1d(OMEGA, SAMPLES, fill_value="extrapolate"),
        lambda omega: np.interp(omega, OMEGA, SAMPLES),
    ],
)
def test_an_interpolant_is_told_to_be_a_table(function):
    with pytest.raises(mbo.StudyError, match="use kind: table") as refusal:
        mbo.solve(dimer(function), "landauer")
    assert "e+1" not in str(refusal.value)


def test_a_sampled_environment_of_qutip_is_told_to_be_a_table():
    environment = pytest.importorskip("qutip").BosonicEnvironment.from_spectral_density(SAMPLES, OMEGA)
    for given in (environment, environment.spectral_density):
        with pytest.raises(mbo.StudyError, match="use kind: table"):
            mbo.solve(dimer(given), "landauer")


@pytest.mark.parametrize("quantity", EXAMPLES)
def test_every_unit_that_a_message_suggests_is_accepted(quantity):
    assert all(
        converted(1.0, unit, quantity, "spectroscopic") > 0
        for unit in re.split(", | or ", EXAMPLES[quantity])
    )
