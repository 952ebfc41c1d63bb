"""Results as netCDF files, written and read a block at a time."""

from collections.abc import Callable, Iterable
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from mbo.datasets.layout import FORMAT_VERSION, WORD_LENGTH, Layout
from mbo.datasets.reading import Result, note_attributes, padded, warning_attributes
from mbo.errors import UserError
from mbo.files import atomic
from mbo.numerics.arrays import Array
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, blocks_of, largest_block, shape_of


class Stored(Result):
    """An open result file."""

    def __init__(self, file: Any, layout: Layout) -> None:
        self.file, self.attributes = file, {name: file.getncattr(name) for name in file.ncattrs()}
        texts = [line for line in self.attributes.get("warnings", "").split("\n") if line]
        super().__init__(layout, dict(zip(self.attributes.get("warning_causes", "").split() or texts, texts)))
        self.notes = self.attributes.get("notes", "").splitlines()
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)

    @classmethod
    def open(cls, path: Path, layout_of: Callable[[str, Study], Layout]) -> "Stored":
        try:
            file = netCDF4.Dataset(path)
        except (OSError, UnicodeError) as problem:
            raise UserError(
                f"{path}: this cannot be opened as a netCDF file ({getattr(problem, 'strerror', problem)})."
            ) from None
        try:
            if (version := int(file.format_version)) > FORMAT_VERSION:
                raise UserError(
                    f"{path}: format version {version} is newer than this mbo knows. Upgrade mbo."
                )
            return cls(file, layout_of(str(file.stage), Study.from_json(file.study)))
        except (AttributeError, KeyError, TypeError, ValueError):
            raise UserError(
                f"{path}: this is not a result of mbo, or its attributes are damaged. "
                "Give a file from mbo run."
            ) from None

    def read(self, name: str, region: Region) -> Array:
        layout, variable = self.layout, self.layout.variables[name]
        if variable.quantity == "words":
            return self._positions(name, region)
        values = np.asarray(self.file[layout.stored(name)][(*layout.index(name, region), ...)])
        core = values.shape[values.ndim - len(variable.dims) :]
        values = values.reshape(layout.leading(name, shape_of(region)) + core)
        return values.astype(bool) if variable.quantity == "flag" else values

    def _positions(self, name: str, region: Region) -> Array:
        """Of each point's word among the variable's words. Letters are read in blocks, as they are large."""
        shape, known = shape_of(region), self.layout.words(name)
        found: Any = np.zeros(shape, np.int32)
        for block in blocks_of(
            shape, largest_block(shape, list(range(len(shape))), lambda size: prod(size) < 1e6)
        ):
            where = (slice(part.start + at.start, part.stop + at.start) for part, at in zip(block, region))
            letters = np.ascontiguousarray(self.file[self.layout.stored(name)][(*where, ...)])
            words = letters.view(f"S{letters.shape[-1]}")[..., 0]
            for word in np.unique(words[words != known[0].encode()]):
                found[(*block, ...)][words == word] = known.index(word.decode())
        return found

    def close(self) -> None:
        self.file.close()


def store(
    path: Path,
    layout: Layout,
    attributes: dict[str, Any],
    blocks: Iterable[tuple[Region, Any]],
    cores: dict[str, tuple[int, ...]],
    warnings_of: Callable[[Result], dict[str, str]],
    notes_of: Callable[[Result], list[str]] = lambda result: [],
) -> None:
    """Write `blocks`, which map names to arrays. `cores` has each variable's shape after the swept axes."""
    with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.setncatts(attributes)
        _define(file, layout, cores)
        for region, arrays in blocks:
            for name, variable in layout.variables.items():
                values, index = padded(arrays[name], cores[name]), layout.index(name, region)
                values = values.reshape(shape_of(index) + cores[name])
                if variable.quantity == "words":
                    values = np.array(layout.words(name), f"S{WORD_LENGTH}")[values[..., None]].view("S1")
                file[layout.stored(name)][(*index, ...)] = values
        result = Stored(file, layout)
        file.setncatts(warning_attributes(warnings_of(result)) | note_attributes(notes_of(result)))


def _define(file: Any, layout: Layout, cores: dict[str, tuple[int, ...]]) -> None:
    for name, (values, _) in layout.coordinates.items():
        file.createDimension(name, len(values))
    own = {name: (name, *entry) for name, entry in layout.coordinates.items()}
    for name, (dim, values, attributes) in (own | layout.case_columns).items():
        text = values.dtype.kind == "U"
        coordinate = file.createVariable(name, str if text else values.dtype, (dim,))
        coordinate.setncatts(attributes)
        coordinate[:] = values.astype(object) if text else values
    if layout.case_columns:
        file.coordinates = " ".join(layout.case_columns)  # xarray's convention
    for name, variable in layout.variables.items():
        sizes, dims = dict(zip(map(layout.stored, variable.dims), cores[name])), layout.dims(name)
        kind, marks = "f8", {}
        if variable.quantity == "flag":
            kind, marks = "i1", {"dtype": "bool"}  # xarray's convention
        elif variable.quantity == "words":
            kind, marks = "S1", {"_Encoding": "utf-8"}
            sizes, dims = {"status_length": WORD_LENGTH}, (*dims, "status_length")
        for dim, size in sizes.items():
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        created = file.createVariable(layout.stored(name), kind, dims, fill_value=False)
        created.setncatts(layout.attributes(name) | marks)
