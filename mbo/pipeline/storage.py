"""Results as netCDF files, written and read a block at a time."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from mbo.errors import UserError
from mbo.files import atomic
from mbo.numerics.arrays import Array
from mbo.pipeline.engine import padded, warnings_of
from mbo.pipeline.layout import FORMAT_VERSION, STATUS_LENGTH, Layout, layout_of
from mbo.pipeline.results import Result
from mbo.pipeline.status import status_words
from mbo.study.regions import Region, shape_of
from mbo.study.study import Study


class Stored:
    """An open result file."""

    def __init__(self, file: Any, layout: Layout) -> None:
        self.file, self.layout = file, layout
        self.attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        self.warnings = [line for line in self.attributes.get("warnings", "").split("\n") if line]
        file.set_auto_mask(False)

    @classmethod
    def open(cls, path: Path) -> "Stored":
        try:
            file = netCDF4.Dataset(path)
        except (OSError, UnicodeError) as problem:
            raise UserError(
                f"{path}: this cannot be opened as a netCDF file ({getattr(problem, 'strerror', problem)})."
            ) from None
        try:
            version, stage = int(file.format_version), str(file.stage)
            if version > FORMAT_VERSION:
                raise UserError(
                    f"{path}: format version {version} is newer than this mbo knows. Upgrade mbo."
                )
            return cls(file, layout_of(stage, Study(json.loads(file.study))))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise UserError(
                f"{path}: this is not a result of mbo, or its attributes are damaged. "
                "Give a file from mbo run."
            ) from None

    def read(self, name: str, region: Region) -> Array:
        variable = self.layout.variables[name]
        values = np.asarray(self.file[name][(*self.layout.index(name, region), ...)])
        values = values.reshape(
            self.layout.leading(name, shape_of(region)) + values.shape[values.ndim - len(variable.dims) :]
        )
        return values.astype(bool) if variable.quantity == "flag" else values

    def status(self, region: Region) -> Array:
        letters = self._letters()[(*region, ...)]
        words = np.ascontiguousarray(letters).view(f"S{letters.shape[-1]}")[..., 0]
        return np.full(words.shape, "ok", object) if (words == b"ok").all() else words.astype(str)

    def unstable(self) -> Array:
        return np.asarray(self._letters()[..., 0] != b"o")

    def _letters(self) -> Any:
        self.file["status"].set_auto_chartostring(False)
        return self.file["status"]

    def close(self) -> None:
        self.file.close()


def store(
    path: Path,
    layout: Layout,
    attributes: dict[str, Any],
    blocks: Iterable[tuple[Region, Any]],
    cores: dict[str, tuple[int, ...]],
    upstream: dict[str, Result],
) -> None:
    """Write `blocks`, which map names to arrays. `cores` has each variable's shape after the swept axes."""
    with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.setncatts(attributes)
        _define(file, layout, cores)
        for region, arrays in blocks:
            for name, variable in layout.variables.items():
                values, index = padded(arrays[name], cores[name]), layout.index(name, region)
                values = values.reshape(shape_of(index) + cores[name])
                if variable.quantity == "status":
                    values = status_words(values, f"S{STATUS_LENGTH}")[..., None].view("S1")
                file[name][(*index, ...)] = values
        file.warnings = "\n".join(warnings_of(Stored(file, layout), upstream))


def _define(file: Any, layout: Layout, cores: dict[str, tuple[int, ...]]) -> None:
    for name, (values, attributes) in layout.coordinates.items():
        file.createDimension(name, len(values))
        text = values.dtype.kind == "U"
        coordinate = file.createVariable(name, str if text else values.dtype, (name,))
        coordinate.setncatts(attributes)
        coordinate[:] = values.astype(object) if text else values
    for name, variable in layout.variables.items():
        sizes, dims = dict(zip(variable.dims, cores[name])), layout.dims(name)
        kind, marks = "f8", {}
        if variable.quantity == "flag":
            kind, marks = "i1", {"dtype": "bool"}  # xarray's convention
        elif variable.quantity == "status":
            kind, marks = "S1", {"_Encoding": "utf-8"}
            sizes, dims = {"status_length": STATUS_LENGTH}, (*dims, "status_length")
        for dim, size in sizes.items():
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        file.createVariable(name, kind, dims, fill_value=False).setncatts(layout.attributes(name) | marks)
