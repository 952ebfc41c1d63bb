"""What the default figures show where a plain drawing would mislead, or would say nothing."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm, Normalize
from support import dimer

from mbo.figures.cases import case_names, numbering_column
from mbo.figures.style import panels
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
