"""Draws a plot that a study lists under `plots`, and writes its numbers as a CSV file."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from mbo.figures import points
from mbo.figures.chosen_curves import draw_curves
from mbo.figures.chosen_maps import draw_maps
from mbo.figures.chosen_series import Series, described
from mbo.figures.chosen_values import companions, selected, write_table
from mbo.figures.empty import explain_empty_panels
from mbo.figures.saving import save
from mbo.figures.style import literal
from mbo.figures.ticks import use_plain_ticks
from mbo.reports.product import Product
from mbo.study.plot import Plot
from mbo.study.sweep.entries import REALISATION


def write(product: Product) -> None:
    """Draw and save the product's plot, and write the numbers that it shows as a CSV file."""
    assert product.plot is not None
    save(product, partial(draw, plot=product.plot, table=product.outputs[-1]))


def draw(data: points.Data, plot: Plot, table: Path | None = None) -> Figure:
    """Draw a plot. If `table` is given, write the numbers that it shows to that CSV file."""
    values = [selected(data[quantity.stage], quantity, plot) for quantity in plot.quantities]
    if table:
        write_table(values, plot, table)
    series = [
        Series(array, quantity, plot, points.study_of(data[quantity.stage]))
        for array, quantity in zip(values, plot.quantities)
    ]
    across = series.pop(0) if plot.against else None
    figure, remarks = draw_maps(series[0], plot) if len(plot.dims) == 2 else draw_curves(series, across, plot)
    if averaged := [quantity for quantity in plot.quantities if quantity.averaged]:
        mean = f"mean of {data[averaged[0].stage].sizes[REALISATION]:,} realisations"
        has_bands = len(plot.dims) == 1 and not across
        remarks.insert(0, mean + " ± standard error; dashed: geometric mean" * has_bands)
    _entitle(figure, plot, series + ([across] if across else []), remarks)
    explain_empty_panels(figure, data)
    use_plain_ticks(figure)
    return figure


def _entitle(figure: Figure, plot: Plot, series: list[Series], remarks: list[str]) -> None:
    """Give the figure the user's title, or else one that says which values are held fixed."""
    descriptions = (
        described(coordinate.expand_dims("one"), 0)
        for one in series
        for name, coordinate in one.values.coords.items()
        if not coordinate.ndim and name not in companions(one.values)
    )
    remarks = remarks + [remark for one in series for remark in one.remarks]
    lines = points.title_lines(list(dict.fromkeys(descriptions)))
    if title := "\n".join(([literal(plot.title, 200)] if plot.title else lines) + remarks):
        figure.suptitle(title)
