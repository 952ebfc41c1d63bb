"""What the curves of a study's `plots` show: marks on doubtful values, level lines and named cases."""

import numpy as np
import xarray as xr
from support import dimer

from mbo.figures.chosen_curves import draw_curves
from mbo.figures.chosen_series import Series
from mbo.figures.chosen_values import FLAG, gravest, selected
from mbo.pipeline.admission import admit
from mbo.pipeline.plots import resolve_plots

CASES = [{"name": "para", "T": 0.5}, {"name": "meta", "T": 2}, {"name": "ortho", "T": 1}]


def curves(sweep, keys, **variables):
    """Draw a plot of made-up values, which need no solver, and return its panel and its series."""
    study, stages = admit(dimer(hot="T", sweep=sweep, derived={"a": "T", "b": "T"}, plots={"p": keys}))
    plot, (dim,) = resolve_plots(study, stages)["p"], study.grids
    dataset = xr.Dataset(coords=study.sweep, attrs={"resolved_study": study})
    for name, (values, flags) in variables.items():
        dims = (dim,) * np.ndim(values)
        dataset[name], dataset[f"{name}_flag"] = (
            (dims, values, {"ancillary_variables": f"{name}_flag"}),
            (dims, flags),
        )
    series = [
        Series(selected(dataset, quantity, plot), quantity, plot, study) for quantity in plot.quantities
    ]
    across = series.pop(0) if plot.against else None
    (axes,) = draw_curves(series, across, plot)[0].axes
    return axes, series


def marked(axes):
    lines = (line for line in axes.get_lines() if line.get_color() == "black")
    return {line.get_marker(): list(line.get_xdata()) for line in lines}


def test_each_doubtful_value_is_marked_where_it_lies():
    axes, _ = curves({"T": [4, 1, 2, 3]}, {"y": "a", "x": "T"}, a=([1, np.nan, 3, 4], [1, 2, 0, 3]))
    assert marked(axes) == {"o": [4], "x": [1], "^": [3]}


def test_a_result_against_another_follows_the_sweep_and_takes_the_flags_of_both():
    values = {"a": ([30, 10, 20], [0, 0, 0]), "b": ([5, 6, 7], [0, 0, 1])}
    axes, _ = curves({"T": [3, 1, 2]}, {"y": "a", "x": "b", "along": "T"}, **values)
    assert axes.get_lines()[0].get_xydata().tolist() == [[6, 10], [7, 20], [5, 30]]
    assert marked(axes) == {"o": [7]}


def test_a_flag_that_all_of_many_values_share_becomes_a_remark():
    axes, (series,) = curves({"T": list(range(1, 21))}, {"y": "a", "x": "T"}, a=(np.arange(20), np.ones(20)))
    assert not marked(axes) and not series.values[FLAG].any()
    assert series.remarks == ["every value of a: rests on an unconfirmed point"]


def test_constants_are_level_lines_within_the_frame():
    axes, _ = curves({"T": [1, 2]}, {"y": ["a", "b", 9], "x": "T"}, a=([1, 2], [0, 0]), b=(-5, 0))
    assert [list(line.get_ydata()) for line in axes.get_lines()] == [[1, 2], [-5, -5], [9, 9]]
    assert axes.get_ylim()[0] < -5 and axes.get_ylim()[1] > 9


def test_named_cases_appear_by_name_and_no_line_joins_them():
    keys = {"y": "a", "x": "isomer", "select": {"isomer": [3, 1]}}
    axes, _ = curves({"isomer": CASES}, keys, a=([1, 2, 3], [0, 0, 0]))
    (line,) = axes.get_lines()
    assert [text.get_text() for text in axes.get_xticklabels()] == ["ortho", "para"]
    assert list(line.get_ydata()) == [3, 1] and line.get_linestyle() == "None"


def test_a_mean_takes_the_gravest_flag_of_its_realisations():
    flags = xr.DataArray([[0, 0], [0, 3], [3, 1], [1, 2]], dims=("T", "realisation"))
    assert gravest(flags, "realisation").values.tolist() == [0, 3, 1, 2]
