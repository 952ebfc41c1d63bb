"""The key `plots`, the key `display`, and the figures that every study gets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import constants
from support import DRUDE, bath, dimer, error, natural, run_mbo, stamps, write_study

import mbo
from mbo.figures.selection import figures_of
from mbo.figures.style import bath_colours, symbol
from mbo.pipeline.admission import admit
from mbo.pipeline.plots import resolve_plots

TRAP = {
    "sweep": {"T_hot": {"values": ["1 mK", "2 mK", "4 mK"], "label": "温 $x"}},
    "system": {
        "frequencies": ["2 MHz", "2 MHz"],
        "potential": {"unit": "MHz", "values": [[2, 0.1], [0.1, 2]]},
    },
    "baths": {
        name: bath(temperature, {mode: "0.2 MHz"}, {"kind": "drude", "cutoff": "20 MHz"})
        for name, temperature, mode in (("cold", "0.1 mK", 1), ("hot", "T_hot", 2))
    },
    "times": {"stop": "30 us", "num": 31},
    "display": {"current": "aW"},
    "plots": {
        "flow": {
            "y": "heat_current",
            "x": "time",
            "select": {"T_hot": "2 mK"},
            "limits": {"x": ["1 us", None]},
        },
        "spread": {
            "y": "steady_covariance",
            "x": "T_hot",
            "select": {"quadrature2": "quadrature"},
            "log": ["y"],
        },
        "currents": {"y": "occupation", "x": ["time", "T_hot"], "select": {"mode": -1}},
        "stacked": {
            "y": ["steady_current", "1e-21 W", "bath_temperature", "local_temperature"],
            "x": "T_hot",
            "stage": ["landauer", "eom"],
            "select": {"bath": "hot"},
        },
        "loop": {"y": "current_noise", "x": "steady_current", "along": "T_hot", "select": {"bath": "hot"}},
    },
}


@pytest.fixture(scope="module")
def trap(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trap")
    done = run_mbo("run", write_study(folder / "trap.yaml", TRAP), "--report", cwd=folder)
    return folder / "results" / "trap", done.stdout


def test_a_plots_csv_holds_the_datasets_values_in_the_units_shown(trap):
    eom, figures = xr.load_dataset(trap[0] / "eom.nc"), trap[0] / "figures"
    flow = pd.read_csv(figures / "flow.csv")
    assert list(flow) == ["bath", "time [us]", "heat_current [aW]"]
    assert error(flow["time [us]"], np.tile(np.arange(31), 2)) < 1e-12
    assert error(flow.iloc[:, -1], 1e18 * eom["heat_current"][1].T.values.ravel()) < 1e-12
    variances = np.diagonal(eom["steady_covariance"], axis1=1, axis2=2)
    assert error(pd.read_csv(figures / "spread.csv").iloc[:, -1], variances.T.ravel()) < 1e-13
    occupation = xr.load_dataset(trap[0] / "observables.nc")["occupation"].sel(mode=2)
    assert error(pd.read_csv(figures / "currents.csv").iloc[:, -1], occupation.T.values.ravel()) < 1e-13


def test_the_csv_of_several_quantities_has_a_column_for_each(trap):
    stacked, loop = (pd.read_csv(trap[0] / "figures" / f"{name}.csv") for name in ("stacked", "loop"))
    assert list(stacked["mode"]) == [1, 1, 1, 2, 2, 2]
    assert error(stacked["bath_temperature [mK]"], [1, 2, 4] * 2) < 1e-12
    for stage in ("eom", "landauer"):
        current = 1e18 * xr.load_dataset(trap[0] / f"{stage}.nc")["steady_current"].sel(bath="hot")
        assert error(stacked[f"steady_current_{stage} [aW]"], np.tile(current, 2)) < 1e-13
    assert list(loop)[:2] == ["T_hot [mK]", "steady_current [aW]"]
    assert error(loop["steady_current [aW]"], current) < 1e-13


def test_unlike_units_get_their_own_panels_and_a_constant_takes_the_unit_shown():
    currents, temperatures = resolve_plots(*admit(TRAP))["stacked"].panels
    assert [quantity.stage for quantity in currents.quantities] == ["landauer", "eom"]
    assert [quantity.name for quantity in temperatures.quantities] == [
        "bath_temperature",
        "local_temperature",
    ]
    assert error(currents.levels[0].value, 1e-3) < 1e-12 and not temperatures.levels


@pytest.mark.parametrize(
    ("plot", "x"),
    [
        ({"y": "steady_current"}, "T_hot"),
        ({"y": "heat_current", "select": {"T_hot": "2 mK"}}, "time"),
        ({"y": "heat_current", "select": {"T_hot": ["1 mK", "2 mK"], "time": "3 us"}}, "T_hot"),
        ({"y": "local_temperature", "select": {"T_hot": "2 mK"}}, "mode"),
    ],
)
def test_a_plot_without_x_runs_along_the_only_dimension_that_could_be_meant(plot, x):
    plots = resolve_plots(*admit(TRAP | {"plots": {"short": plot, "whole": plot | {"x": x}}}))
    assert plots["short"] == plots["whole"]


@pytest.mark.parametrize(
    ("plots", "words"),
    [
        ({"flow": {"y": "heat_current"}}, "x is missing. Add it, with one of T_hot, time"),
        ({"flow": {"y": "steady_current", "select": {"T_hot": "2 mK", "bath": "hot"}}}, "add a sweep"),
        ({"flow": {"y": "steady_current", "along": "T_hot"}}, "with along, give one variable"),
        ({"y": "steady_current"}, "each plot under its name"),
    ],
)
def test_x_is_not_guessed(plots, words):
    with pytest.raises(mbo.StudyError, match=words):
        resolve_plots(*admit(TRAP | {"plots": plots}))


def test_display_reaches_the_summary_and_the_table_but_no_dataset(trap):
    current = xr.load_dataset(trap[0] / "landauer.nc")["steady_current"]
    assert current.attrs["units"] == "W" and "(aW)" in trap[1] and "T_hot (mK)" in trap[1]
    table = pd.read_csv(trap[0] / "steady.csv")
    assert error(table["steady_current_landauer [aW]"], 1e18 * current.values.ravel()) < 1e-10
    assert list(table["T_hot [K]"][::2]) == [0.001, 0.002, 0.004]


def test_plots_are_in_the_report_and_a_missing_glyph_is_named(trap):
    assert "flow.png" in (trap[0].parent / "report.html").read_text()
    assert trap[1].count("font lacks 温") == 1


def test_changing_a_plot_reruns_only_that_plot_and_a_dropped_one_is_set_aside(trap):
    before, plots = stamps(trap[0]), dict(TRAP["plots"])
    plots["flow"] = plots["flow"] | {"title": "new"}
    del plots["spread"]
    run_mbo(
        "run", write_study(trap[0].parents[1] / "trap.yaml", TRAP | {"plots": plots}), cwd=trap[0].parents[1]
    )
    changed = {name for name, stamp in stamps(trap[0]).items() if before.get(name) != stamp}
    assert changed - {"records/source.json", "records/runs.json"} == {
        f"{stem}.{suffix}" for stem in ("figures/flow", "outdated/spread") for suffix in ("png", "pdf", "csv")
    }


@pytest.mark.parametrize(
    ("plot", "words"),
    [
        ({"y": "stedy_current"}, "Did you mean steady_current"),
        ({"y": "heat"}, "needs times"),
        ({"x": "t"}, "Did you mean T?"),
        ({"select": {"bath": "hott"}}, "Did you mean hot?"),
        ({"x": "bath", "select": {"T": 0.52}}, "The nearest is 0.5."),
        ({"stage": "fourier"}, "Use landauer or eom"),
        ({"x": "bath", "log": "x"}, "not a positive number"),
        ({"log": "y", "limits": {"y": [0, 1]}}, "cannot reach 0"),
        ({"labels": {"z": "a"}}, "no axis"),
        ({"y": []}, "give a variable"),
        ({"y": [2]}, "give a variable"),
        ({"y": ["steady_current", "conductanse"]}, "Did you mean conductance"),
        ({"y": ["steady_current", 2], "x": ["T", "bath"]}, "a colour map shows one quantity"),
        (
            {"y": ["steady_current", "conductance"], "limits": {"y": [0, 1]}},
            "use steady_current or conductance",
        ),
        ({"x": "current_noise"}, "along: T"),
        ({"along": "T"}, "Remove along"),
        ({"x": "current_noise", "along": "t"}, "Did you mean T?"),
        ({"x": "current_noise", "along": ["T", "bath"]}, "give one dimension"),
    ],
)
def test_a_wrong_plot_is_refused_with_the_nearest_right_one(plot, words):
    study = dimer(hot="T", sweep={"T": [0.5, 1]}, plots={"p": {"y": "steady_current", "x": "T"} | plot})
    with pytest.raises(mbo.StudyError, match=r"plots\.p") as refusal:
        admit(study)
    assert words in str(refusal.value)


def test_one_bath_gets_its_thermodynamics_in_place_of_currents(tmp_path):
    study = natural([1], [[1]], {"B": bath("T", [1e-5], DRUDE)}, sweep={"T": [0.3, 2]})
    output = run_mbo("run", write_study(tmp_path / "one.yaml", study), cwd=tmp_path).stdout
    table, temperature = pd.read_csv(tmp_path / "results/one/steady.csv"), np.array([0.3, 2])
    n = 1 / np.expm1(1 / temperature)
    for column, expected in {
        "internal_energy [E]": n + 0.5,
        "variance_P1 [1]": n + 0.5,
        "entropy [k_B]": (n + 1) * np.log(n + 1) - n * np.log(n),
        "heat_capacity [k_B]": n * (n + 1) / temperature**2,
    }.items():
        assert error(table[column], expected) < 1e-4
    assert "heat capacity" in output and "current" not in output + "".join(table)
    assert set(figures_of(*admit(study))) == {"bath-1", "equilibrium"}


def test_the_heat_capacity_is_the_slope_of_the_eoms_energy():
    study = dimer(DRUDE, "T", "T", sweep={"T": [0.3999, 0.4, 0.4001]})
    found, covariance = mbo.solve(study, "fourier"), mbo.solve(study, "eom")["steady_covariance"].values
    form = np.diag([1, 1.1, 1, 1.1]) + 0.25 * np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0] * 4, [0] * 4])
    energy = (covariance * form).sum(axis=(1, 2)) / 2
    assert error(found["internal_energy"], energy) < 1e-8
    assert error(found["heat_capacity"][1], (energy[2] - energy[0]) / 2e-4) < 1e-6


def test_the_curves_integrate_to_the_eoms_current_and_conductance():
    curves = mbo.solve(dimer(hot="T", sweep={"T": [0.2, 0.8, 0.5]}), "transport_curves")
    assert curves["sampled_point"] == 1
    current = mbo.solve(dimer(), "eom")["steady_current"]
    assert error(curves["running_current"][-1], current) < 2e-4
    assert error(np.trapezoid(curves["spectral_current"], curves["curve_frequency"], axis=0), current) < 1e-3
    temperature = curves["curve_temperature"][50].item()
    biased = mbo.solve(dimer(hot=1.0001 * temperature, cold=0.9999 * temperature), "eom")["steady_current"][0]
    assert error(curves["linear_conductance"][50], biased / (2e-4 * temperature)) < 1e-6


def test_units_follow_the_study_unless_display_says_otherwise():
    display = admit(TRAP | {"display": {"energy": "meV"}})[0].display
    in_mev = 1e5 * constants.h * constants.c / constants.e
    assert [display.units[name].label for name in ("energy", "time", "temperature")] == ["meV", "us", "mK"]
    assert error(display.units["energy"].factor, in_mev) < 1e-12
    assert admit(TRAP)[0].display.units["frequency"].label == "MHz"
    with pytest.raises(mbo.StudyError, match=r"display\.time.*not a unit of time"):
        admit(TRAP | {"display": {"time": "meV"}})


def test_hot_is_warm_coloured_and_names_get_subscripts():
    cold, hot = bath_colours([1, 2])
    assert hot[0] > hot[2] and cold[2] > cold[0] and bath_colours([2, 1]) == [hot, cold]
    assert symbol("T_probe") == r"$T_\mathrm{probe}$" and symbol("bias") == "bias"
