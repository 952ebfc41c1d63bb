"""Draws one figure from stored datasets, and saves it as PNG and PDF."""

import io
import json
from collections.abc import Callable
from contextlib import ExitStack

import matplotlib.style
import xarray as xr
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import mbo
from mbo.figures.points import Data
from mbo.figures.style import STYLE, panels
from mbo.files import atomic
from mbo.reports.product import Product

# A PDF has its glyphs already placed. Subsetting the tables that place them took a fifth of a figure's time.
getattr(subset.Options, "_drop_tables_default", []).extend(["GSUB", "GPOS", "GDEF", "MATH", "kern"])


def save(product: Product, draw: Callable[[Data], Figure]) -> None:
    with ExitStack() as files, matplotlib.style.context(["default", STYLE]):
        data = {
            stage: files.enter_context(
                xr.open_dataset(path, drop_variables="status", engine="netcdf4", cache=False)
            )
            for stage, path in product.datasets.items()
        }
        figure, creator = draw(data), f"mbo {mbo.__version__}"
        fingerprints = {stage: dataset.attrs["fingerprint"] for stage, dataset in data.items()}
        sources = json.dumps({"datasets": fingerprints, "code_hash": product.code_hash})
        metadata = {
            "png": {"Source": sources, "Software": creator},
            "pdf": {"Subject": sources, "Creator": creator, "CreationDate": None},
        }
        # Laid out once, and not within each savefig, which would draw everything an extra time.
        if engine := figure.get_layout_engine():
            FigureCanvasAgg(figure).figure.set_dpi(STYLE["savefig.dpi"])
            engine.execute(figure)
            figure.set_layout_engine(None)
        for suffix, entries in metadata.items():
            with atomic(product.outputs[0].with_suffix(f".{suffix}")) as temporary:
                figure.savefig(temporary, format=suffix, metadata=entries)


def warm_up() -> None:
    """Load the backends and the parser of mathematics, for the jobs that are forked from this process."""
    with matplotlib.style.context(["default", STYLE]):
        figure, (axes,) = panels(width=1, height=1)
        figure.set_layout_engine(None)
        axes.set_xlabel(r"$\omega$")
        for suffix in ("pdf", "png"):
            figure.savefig(io.BytesIO(), format=suffix)
    xr.Dataset({"x": ("t", [0.0])}, {"t": [0.0]}).sel(t=0.0)
