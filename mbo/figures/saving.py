"""Draws one figure from stored datasets, and saves it as PNG and PDF."""

import io
import json
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedLocator, NullFormatter, NullLocator

import mbo
from mbo.figures.categories import case_names, numbering_column
from mbo.figures.points import Data
from mbo.figures.style import STYLE, panels
from mbo.files import atomic
from mbo.reports.product import Product
from mbo.study.display import Display
from mbo.study.study import Study


def save(product: Product, draw: Callable[[Data], Figure]) -> None:
    """Open the product's datasets, draw a figure from them, and save it as PNG and PDF.

    Both files record the fingerprints of the datasets and the hash of the code that drew them.
    """
    with ExitStack() as files, matplotlib.style.context(["default", STYLE]):
        datasets = {
            stage: files.enter_context(xr.open_dataset(path, engine="netcdf4", cache=False, decode_cf=False))
            for stage, path in product.datasets.items()
        }
        figure = drawn(draw, datasets, product.display, is_chosen=product.plot is not None)
        creator = f"mbo {mbo.__version__}"
        fingerprints = {stage: dataset.attrs["fingerprint"] for stage, dataset in datasets.items()}
        sources = json.dumps({"datasets": fingerprints, "code_hash": product.code_hash})
        if missing := _missing_glyphs(figure):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            print(
                f"Warning: the figures' font lacks {' '.join(missing)}, which will show as boxes. Use other "
                "letters in the names and labels.",
                file=sys.stderr,
            )
        _lay_out(figure)
        with atomic(product.outputs[0].with_suffix(".png")) as temporary:
            about = {"Source": sources, "Software": creator}
            figure.savefig(temporary, format="png", metadata=about, pil_kwargs={"compress_level": 2})
        _pin_axis_labels(figure)
        with atomic(product.outputs[0].with_suffix(".pdf")) as temporary:
            described = {"Subject": sources, "Creator": creator, "CreationDate": None}
            figure.savefig(temporary, format="pdf", metadata=described)


def _lay_out(figure: Figure) -> None:
    """Place the panels and choose their ticks for good. Matplotlib would do both again for every drawing."""
    FigureCanvasAgg(figure).figure.set_dpi(STYLE["savefig.dpi"])
    every_axis = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
    # Minor ticks point inwards, so those without labels take no room, and the layout need not visit them.
    unlabelled = {
        axis: axis.get_minor_locator()
        for axis in every_axis
        if isinstance(axis.get_minor_formatter(), NullFormatter)
    }
    for axis in unlabelled:
        axis.set_minor_locator(NullLocator())
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for axis, locator in unlabelled.items():
        axis.set_minor_locator(locator)
    for axis in unlabelled:
        low, high = sorted(axis.get_view_interval())
        if ticks := [tick for tick in axis.get_minorticklocs() if low <= tick <= high]:
            axis.set_minor_locator(FixedLocator(ticks))


def _pin_axis_labels(figure: Figure) -> None:
    """Keep each axis label where it was last drawn. To place it anew, all the ticks would be measured."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            in_pixels = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*panel.transAxes.inverted().transform(in_pixels))


def drawn(draw: Callable[[Data], Figure], datasets: Data, display: Display, is_chosen: bool) -> Figure:
    """Draw a figure in mbo's style and in the units of `display`. The datasets are left as they are.

    `is_chosen` says that it is one of a study's `plots`, and not a default figure.
    """
    with matplotlib.style.context(["default", STYLE]):
        data = {stage: _displayed(dataset.copy(), display, is_chosen) for stage, dataset in datasets.items()}
        figure = draw(data)
        if Study.from_json(next(iter(data.values())).attrs["study"]).quartic:
            figure.supxlabel("approximate: self-consistent harmonic", fontsize=7.5, color="0.3")
    return figure


def _displayed(raw: xr.Dataset, display: Display, is_chosen: bool) -> xr.Dataset:
    """Return a dataset in the units that are shown, with the labels and axes that figures need.

    The units go in as netCDF scale factors, so that only what is drawn has to be read.
    """
    study = Study.from_json(raw.attrs["study"])
    for name, variable in raw.variables.items():
        if name in study.columns:
            unit = display.swept.get(str(name))
            variable.attrs |= {"is_swept": 1} | (
                {"label": display.labels[str(name)]} if name in display.labels else {}
            )
        else:
            unit = display.of_variable(str(name), variable.attrs.get("units", "1"))
        if unit and unit.factor != 1:
            variable.attrs |= {"units": unit.label, "scale_factor": unit.factor}
    unused = [] if is_chosen else ["status"]
    decoded = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, drop_variables=unused)
    for dim in study.grids:
        if is_chosen or dim not in decoded.coords:
            continue
        if (column := numbering_column(study, dim)) and column in decoded.coords:
            values = decoded[column].variable
            decoded[dim] = (dim, values.values, {"label": column} | values.attrs)
        elif names := case_names(study, dim):
            decoded[dim] = (dim, np.arange(len(names)), decoded[dim].attrs | {"names": names})
    return decoded.assign_attrs(display=display, swept=list(study.grids), axes=study.swept_names)


def _missing_glyphs(figure: Figure) -> list[str]:
    """Return the letters of the figure's text that its font lacks.

    Tick labels are skipped, as making them is slow. `categories` keeps those that are users' text.
    """
    legends = [*figure.legends, *(axes.get_legend() for axes in figure.axes)]
    drawn = [*figure.texts, *(text for legend in legends if legend for text in legend.get_texts())]
    texts = [text.get_text() for text in drawn]
    for axes in figure.axes:
        texts += [axes.get_title(), axes.get_title("right"), axes.get_xlabel(), axes.get_ylabel()]
        texts += getattr(axes, "category_labels", [])
    letters = sorted(letter for letter in set("".join(texts)) if not letter.isascii())
    known = get_font(findfont(FontProperties())).get_charmap() if letters else {}
    return [letter for letter in letters if ord(letter) not in known]


def warm_up() -> None:
    """Load the backends and the parser of mathematics, for the jobs that are forked from this process."""
    with matplotlib.style.context(["default", STYLE]):
        figure, (axes,) = panels(width=1, height=1)
        figure.set_layout_engine(None)
        axes.set_xlabel(r"$\omega$")
        for suffix in ("pdf", "png"):
            figure.savefig(io.BytesIO(), format=suffix)
    xr.Dataset({"x": ("t", [0.0])}, {"t": [0.0]}).sel(t=0.0)
