"""Draws the figures of one request from stored datasets, and saves each as PDF and PNG."""

import json
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib.style
import xarray as xr

import mbo
from mbo.figures.style import STYLE
from mbo.files import atomic


def draw(request: dict[str, Any], study_folder: Path) -> None:
    drawers = import_module(request["module"]).DRAWERS
    with ExitStack() as files, matplotlib.style.context(["default", STYLE]):
        opened = {
            stage: files.enter_context(
                xr.open_dataset(
                    study_folder / f"{stage}.nc", drop_variables="status", engine="netcdf4", cache=False
                )
            )
            for stage in {stage for stages in request["figures"].values() for stage in stages}
        }
        for name, stages in request["figures"].items():
            kind, _, number = name.partition("-")
            figure = drawers[kind](
                {stage: opened[stage] for stage in stages}, *([int(number) - 1] if number else [])
            )
            sources = json.dumps(
                {
                    "datasets": {stage: opened[stage].attrs["fingerprint"] for stage in stages},
                    "code_hash": request["code"],
                }
            )
            creator = f"mbo {mbo.__version__}"
            metadata = {
                "pdf": {"Subject": sources, "Creator": creator, "CreationDate": None},
                "png": {"Source": sources, "Software": creator},
            }
            for suffix, entries in metadata.items():
                with atomic(study_folder.parent / request["folder"] / f"{name}.{suffix}") as temporary:
                    figure.savefig(temporary, format=suffix, metadata=entries)
                figure.set_layout_engine("none")  # the layout is the slow part, and is done
