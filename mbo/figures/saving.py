"""Draws one figure from stored datasets, and saves it as PNG and PDF."""

import io
import json
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import mbo
from mbo.figures.categories import case_names, numbering_column
from mbo.figures.editable import StyledFigure
from mbo.figures.fonts import choose_font
from mbo.figures.placement import keep_only_visible_ticks, lay_out, pin_axis_labels
from mbo.figures.points import Data, study_of
from mbo.figures.style import STYLE
from mbo.files import atomic
from mbo.reports.product import Product
from mbo.study.display import Display
from mbo.study.study import Study

_PNG_COMPRESSION = 2  # This level of zlib favours speed over the size of the file.


def save(product: Product, draw: Callable[[Data], Figure]) -> None:
    """Open the product's datasets, draw a figure from them, and save it as PNG and PDF.

    Both files record the fingerprints of the datasets and the hash of the code that drew them.
    """
    with ExitStack() as files:
        datasets = {
            stage: files.enter_context(xr.open_dataset(path, engine="netcdf4", cache=False, decode_cf=False))
            for stage, path in product.datasets.items()
        }
        figure = drawn(draw, datasets, product.display, is_chosen=product.plot is not None)
        fingerprints = {stage: dataset.attrs["fingerprint"] for stage, dataset in datasets.items()}
        sources = json.dumps({"datasets": fingerprints, "code_hash": product.code_hash})
        contents = rendered(figure, sources)
    for suffix, content in contents.items():
        with atomic(product.outputs[0].with_suffix(suffix)) as temporary:
            temporary.write_bytes(content)


def rendered(figure: Any, sources: str) -> dict[str, bytes]:
    """Lay out a `StyledFigure`, and return its PNG and its PDF by their suffixes. Both note the `sources`."""
    creator, png, pdf = f"mbo {mbo.__version__}", io.BytesIO(), io.BytesIO()
    with matplotlib.style.context(["default", STYLE]):
        keep_only_visible_ticks(figure)
        font, missing = choose_font(figure)
        figure.style = STYLE | font
        matplotlib.style.use(font)
        if missing:
            warnings.filterwarnings("ignore", "Glyph .* missing")
            print(
                f"Warning: the figures' font lacks {' '.join(missing)}, which will show as boxes. Use other "
                "letters in the names and labels.",
                file=sys.stderr,
            )
        lay_out(figure, STYLE["savefig.dpi"])
        png_metadata = {"Source": sources, "Software": creator}
        figure.savefig(
            png, format="png", metadata=png_metadata, pil_kwargs={"compress_level": _PNG_COMPRESSION}
        )
        pin_axis_labels(figure)
        pdf_metadata = {"Subject": sources, "Creator": creator, "CreationDate": None}
        figure.savefig(pdf, format="pdf", metadata=pdf_metadata)
    return {".png": png.getvalue(), ".pdf": pdf.getvalue()}


def drawn(draw: Callable[[Data], Figure], datasets: Data, display: Display, is_chosen: bool) -> Figure:
    """Draw a figure in mbo's style and in the units of `display`. The datasets are left as they are.

    `is_chosen` says that it is one of a study's `plots`, and not a default figure.
    """
    with matplotlib.style.context(["default", STYLE]):
        data = {stage: _displayed(dataset.copy(), display, is_chosen) for stage, dataset in datasets.items()}
        figure = draw(data)
        if study_of(next(iter(data.values()))).quartic:
            figure.supxlabel("approximate: self-consistent harmonic", fontsize=7.5, color="0.3")
    return figure


def _displayed(raw: xr.Dataset, display: Display, is_chosen: bool) -> xr.Dataset:
    """Return a dataset in the units that are shown, with the labels and axes that figures need.

    The units go in as netCDF scale factors, so that only what is drawn has to be read.
    """
    study = replace(Study.from_json(raw.attrs["study"]), display=display)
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
    return decoded.assign_attrs(resolved_study=study, swept=list(study.grids), axes=study.swept_names)


def warm_up() -> None:
    """Load the backends and the parser of mathematics, for the jobs that are forked from this process."""
    with matplotlib.style.context(["default", STYLE]):
        figure = StyledFigure(figsize=(1, 1))
        figure.suptitle(r"$\omega$")
    rendered(figure, "")
    xr.Dataset({"x": ("t", [0.0])}, {"t": [0.0]}).sel(t=0.0)
