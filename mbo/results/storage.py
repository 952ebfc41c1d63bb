"""Writes and reads results as netCDF files, one block of sweep points at a time.

A large sweep thus never has to fit in memory. The files follow xarray's conventions, so `xarray.load_dataset`
gives the same dataset as `mbo.solve`. A variable's *core* is its shape after the swept axes.
"""

from collections.abc import Callable, Iterable, Mapping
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

_WORDS_AT_ONCE = 1e6  # words take far more memory than their numbers, so they are read in blocks of this many


def stored_warnings(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the warnings that a dataset's attributes hold, by their causes."""
    texts = [line for line in attributes.get("warnings", "").split("\n") if line]
    causes = attributes.get("warning_causes", "").splitlines() or texts  # older files name no causes
    return dict(zip(causes, texts))


class Stored(Result):
    """A result that is read on demand from an open netCDF `file`, whose global `attributes` it also holds."""

    def __init__(self, file: Any, layout: Layout) -> None:
        self.file = file
        self.attributes = {name: file.getncattr(name) for name in file.ncattrs()}
        super().__init__(layout, stored_warnings(self.attributes))
        self.notes = self.attributes.get("notes", "").splitlines()
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)

    @classmethod
    def open(cls, path: Path, layout_of: Callable[[str, Study], Layout]) -> "Stored":
        """Open a result file, or raise a UserError if it is not one that this version can read.

        `layout_of` gives the layout for the name of the stage and the study that the file holds.
        """
        try:
            file = netCDF4.Dataset(path)
        except (OSError, UnicodeError) as problem:
            reason = getattr(problem, "strerror", problem)
            raise UserError(f"{path}: this cannot be opened as a netCDF file ({reason}).") from None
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
        """Return a variable's values on a block of sweep points, in the units in which they are stored.

        Parameters
        ----------
        name : str
            The variable's name, as its stage declares it.
        region : tuple of slice
            The block, with one slice for each swept axis.

        Returns
        -------
        (*sweep, *core)
            The values. A swept axis that the variable lacks has length 1. A variable of words, such as the
            status, comes as the position of each word in the layout's list.
        """
        layout, variable = self.layout, self.layout.variables[name]
        if variable.quantity == "words":
            return self._word_positions(name, region)
        values = np.asarray(self.file[layout.stored(name)][(*layout.index(name, region), ...)])
        core = values.shape[values.ndim - len(variable.dims) :]
        values = values.reshape(layout.leading(name, shape_of(region)) + core)
        return values.astype(bool) if variable.quantity == "flag" else values

    def _word_positions(self, name: str, region: Region) -> Array:
        """Return the position of each point's word in the list of the words that the variable can take."""
        shape, known = shape_of(region), self.layout.words(name)
        positions: Any = np.zeros(shape, np.int32)
        block_shape = largest_block(shape, list(range(len(shape))), lambda size: prod(size) < _WORDS_AT_ONCE)
        for block in blocks_of(shape, block_shape):
            where = (slice(cut.start + axis.start, cut.stop + axis.start) for cut, axis in zip(block, region))
            letters = np.ascontiguousarray(self.file[self.layout.stored(name)][(*where, ...)])
            if letters.dtype.kind == "S":
                words = letters.view(f"S{letters.shape[-1]}")[..., 0]
            else:  # xarray has saved the dataset, with whole strings in place of letters.
                words = letters.astype("S").reshape(shape_of(block))
            is_left = np.ones(words.shape, bool)
            while is_left.any():  # Few different words occur, so this is quicker than sorting them.
                word = words.flat[is_left.argmax()]
                positions[(*block, ...)][matches := words == word] = known.index(word.decode())
                is_left &= ~matches
        return positions

    def close(self) -> None:
        """Close the file."""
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
    """Write a stage's result to a netCDF file, which appears only once it is complete.

    Parameters
    ----------
    path : Path
        The file to write.
    layout : Layout
        The stage's variables, dimensions and coordinates.
    attributes : dict
        The global attributes, which hold the provenance.
    blocks : iterable of (region, mapping)
        Blocks that cover the sweep, each with its arrays (*sweep, *core) by name, in the units to store.
    cores : dict
        The largest core of each variable over all blocks. Smaller ones are padded.
    warnings_of, notes_of : callable
        Each is called with the written result. They return its warnings, by their cause, and its notes.
    """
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
    """Create the file's dimensions and its empty variables, and write its coordinates."""
    for name, (values, _) in layout.coordinates.items():
        file.createDimension(name, len(values))
    axes = {name: (name, *entry) for name, entry in layout.coordinates.items()}
    for name, (dim, values, attributes) in (axes | layout.case_columns).items():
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
