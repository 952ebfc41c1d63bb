"""The spectra that leave the ports of a study with loss channels."""

import numpy as np
import pytest
from support import solve_expecting

import mbo
from mbo.figures.output_spectra import output_spectra

OMEGA = np.array([-2, -1, 0, 0.5, 1])


def cavity(**more_baths):
    return {
        "units": "natural",
        "sweep": {"detuning": [-1, 0, 1]},
        "system": {"frequencies": ["detuning"]},
        "baths": {"cold": {"loss": {1: 0.1}, "occupation": 0}, "hot": {"loss": {1: 0.3}, "occupation": 2}}
        | more_baths,
        "frequencies": OMEGA.tolist(),
    }


def test_a_swept_cavity_emits_a_lorentzian_at_its_detuning_and_the_figure_shows_it():
    result = mbo.solve(cavity(), "fourier")
    passed = 0.1 * 0.3 / ((OMEGA - result["detuning"].values[:, None]) ** 2 + 0.2**2)
    assert result["output_spectrum"].dims == ("detuning", "frequency", "bath")
    assert result["output_spectrum"].values == pytest.approx(np.stack([2 * passed, 2 - 2 * passed], axis=-1))
    cold, hot = output_spectra({"fourier": result.assign_attrs(swept=["detuning"])}).axes
    assert cold.lines[0].get_ydata().max() == pytest.approx(1.5)
    assert hot.lines[0].get_ydata().min() == pytest.approx(0.5)


def test_a_sub_ohmic_bath_leaves_no_value_at_zero_and_says_so():
    spectrum = {"kind": "ohmic", "cutoff": 3, "exponent": 0.5}
    study = cavity(slow={"temperature": 1, "spectrum": spectrum, "coupling": {1: 0.01}})
    ports = solve_expecting(study, "fourier", "output_spectrum")["output_spectrum"].sel(bath=["cold", "hot"])
    assert (ports.isnull() == (ports["frequency"] == 0)).all()


def test_a_study_without_loss_has_no_output_spectrum():
    bath = {"temperature": 1, "spectrum": {"kind": "drude", "cutoff": 3}, "coupling": {1: 0.1}}
    study = cavity() | {"sweep": {"detuning": [1]}, "baths": {"only": bath}}
    assert "output_spectrum" not in mbo.solve(study, "fourier")
