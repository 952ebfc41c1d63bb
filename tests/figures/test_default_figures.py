"""What the default figures show where a plain drawing would mislead, or would say nothing."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from scipy import constants
from support import DRUDE, bath, dimer, error, natural

import mbo
from mbo.figures.categories import case_names, numbering_column
from mbo.figures.empty import explain_empty_panels
from mbo.figures.limit_cycle import draw_periodic
from mbo.figures.selection import figures_of
from mbo.figures.single_point import with_error
from mbo.figures.style import panels, zero_line
from mbo.figures.ticks import distinct_digits, use_plain_ticks
from mbo.pipeline.admission import admit


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(ticks)
    return [text for tick, text in zip(ticks, labels) if low <= tick <= high]


@pytest.mark.parametrize("spread", [0, 1e-13, 3e-6, 1e-4, 0.1])
@pytest.mark.parametrize(
    ("scale", "size"), [("linear", 2), ("linear", -3e-9), ("log", 2), ("log", 7e-11), ("symlog", -30)]
)
def test_a_nearly_constant_curve_or_map_has_distinct_tick_labels(scale, size, spread):
    values = size * (1 + spread * np.linspace(0, 1, 4))
    figure, (curve, plane) = panels(1, 2)
    curve.plot(values)
    curve.set_yscale(scale)
    mesh = plane.pcolormesh(values.reshape(2, 2), norm=LogNorm() if scale == "log" else Normalize())
    bar = figure.colorbar(mesh)
    use_plain_ticks(figure)
    for axis in (curve.yaxis, bar.long_axis):
        labels = tick_labels(axis)
        assert len(set(labels)) == len(labels) > 1


def test_close_values_get_the_digits_that_tell_them_apart():
    assert [distinct_digits(values) for values in ([1], [0, 1, 2], [5, 1, 1.00001])] == [4, 4, 6]


@pytest.mark.parametrize(
    ("cases", "column", "names"),
    [
        ([{"T": 1, "name": "para"}, {"T": 2, "name": "meta"}], None, ["para", "meta"]),
        ([{"T": 1, "name": "a"}, {"T": 2, "name": "a"}], "T", ["T = 1", "T = 2"]),
        (
            [{"T": 1, "name": "a"}, {"T": 2, "name": "a"}, {"T": 1, "name": "b"}],
            None,
            ["a, T = 1", "a, T = 2", "b, T = 1"],
        ),
    ],
)
def test_cases_are_named_by_what_tells_them_apart(cases, column, names):
    study = admit(dimer(hot="T", sweep={"isomer": cases}))[0]
    assert (numbering_column(study, "isomer"), case_names(study, "isomer")) == (column, names)


@pytest.mark.parametrize(("harmonic", "is_resolved"), [(0, True), (5, True), (13, False), (18, False)])
def test_a_cycle_is_a_line_only_if_its_samples_resolve_it(harmonic, is_resolved):
    _, (axes,) = panels()
    assert draw_periodic(axes, np.cos(harmonic * np.arange(32) * np.pi / 16 + 1)) == is_resolved
    (line,) = axes.get_lines()
    assert (line.get_linestyle() == "-") == is_resolved
    assert error(line.get_ydata(), np.cos(2 * np.pi * harmonic * line.get_xdata() + 1)) < 1e-12


def test_the_fine_cycle_has_landauers_means_and_passes_through_the_stored_phases():
    baths = {"cold": bath(0.2, [0.01], DRUDE), "hot": bath("T", [0.01], DRUDE)}
    drive = {"frequency": 0.2, "terms": [{"potential": [["depth"]]}]}
    study = natural([1], [[1]], baths, drive=drive, sweep={"depth": [0.1, 0.6], "T": [1, 0.5]})
    fine = mbo.solve(study, "cycle_curves")
    eom, landauer = (mbo.solve(study, stage).isel(depth=1, T=0) for stage in ("eom", "landauer"))
    assert fine["sampled_point"] == 2
    assert error(fine["curve_heat_current"].mean("curve_phase"), landauer["steady_current"]) < 1e-6
    assert error(fine["curve_power"].mean(), landauer["steady_power"]) < 1e-6
    assert error(fine["curve_variance"][::32, 0], eom["cycle_covariance"][:, 0, 0]) < 1e-10
    assert draw_periodic(panels()[1][0], fine["curve_power"].values)


def test_an_empty_panel_quotes_the_warning_that_explains_it():
    figure, all_axes = panels(3)
    for axes, values in zip(all_axes, ([np.nan] * 3, [0, np.nan, np.nan], [np.nan, 1, 2])):
        axes.plot(values)
        zero_line(axes)
    explain_empty_panels(figure, {"eom": xr.Dataset(attrs={"warnings": "Slow.\n⟨P²⟩ is NaN."})})
    assert [[text.get_text().replace("\n", " ") for text in axes.texts] for axes in all_axes] == [
        ["No value to draw. ⟨P²⟩ is NaN."],
        ["Only the first point has a value. ⟨P²⟩ is NaN."],
        [],
    ]


def test_a_current_is_written_to_the_first_digit_of_its_error():
    assert with_error(703.534948, 2e-4) == "703.5349 ± 0.0002"
    assert with_error(-1.23456e-7, 3e-10) == "−1.235×10⁻⁷ ± 3×10⁻¹⁰"
    assert (with_error(0, 0), with_error(np.nan, 1)) == ("0 ± 0", "no value")


@pytest.mark.parametrize(("hot", "end"), [(310, 400), pytest.param(650, 650, marks=pytest.mark.slow)])
def test_thick_leads_get_their_conductance_from_0_to_400_kelvin(hot, end):
    wires = 7  # uncoupled perfect chains, each of which carries one quantum of conductance while it is cold
    springs = 50 * np.eye(wires)
    lead = {
        "unit": "eV/Å^2",
        "masses": [1] * wires,
        "onsite": 2 * springs,
        "hopping": -springs,
        "contact": -springs,
    }
    study = {
        "system": {"masses": [1] * wires, "force_constants": {"unit": "eV/Å^2", "values": 2 * springs}},
        "baths": {"left": {"temperature": hot, "lead": lead}, "right": {"temperature": 290, "lead": lead}},
    }
    assert {"eigenchannels", "conductance"} <= set(figures_of(*admit(study)))
    curves = mbo.solve(study, "transport_curves")
    temperature = np.linspace(0, end, curves.sizes["trial"])
    assert error(curves["even_temperature"], temperature) < 1e-12
    quantum = np.pi**2 * constants.k**2 * temperature / (3 * constants.h)
    assert error(curves["even_conductance"][:, 0], wires * quantum) < 1e-4
