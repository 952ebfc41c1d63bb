"""Computes a stage for a region of the sweep, tile by tile. Jobs and `mbo.solve` both come here."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Notice, Stage
from mbo.datasets.layout import PER_MODE, Layout
from mbo.datasets.missing_values import EXCUSES
from mbo.datasets.reading import Inputs, Result, merged_warnings, mode_positions, padded
from mbo.datasets.status import NOT_A_NUMBER, OK, marked
from mbo.numerics.arrays import Array
from mbo.pipeline.tiling import Tiling
from mbo.study.block import Block
from mbo.study.sweep.regions import Region, blocks_of, point_at, shape_of

# glibc hands every large temporary back to the system, and pays to map the next, until it has seen a
# block of this size freed. That cost a third of the time of a sweep.
np.empty(30_000_000, np.uint8)


def compute(stage: Stage, layout: Layout, region: Region, upstream: dict[str, Result]) -> dict[str, Array]:
    """The stage's variables in the study's units, with a leading axis for every swept name."""
    tiling, arrays = Tiling(stage, layout), dict[str, Array]()
    for tile in blocks_of(tiling.shape, tiling.tile, region):
        shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(tile, region)]
        for name, values in _tile(stage, layout, Inputs(Block(layout.study, tile), upstream)).items():
            has, core = layout.swept(name), values.shape[len(tile) :]
            is_whole = tile == region and values.shape == layout.leading(name, shape_of(tile)) + core
            if is_whole and values.dtype.kind == "f":
                arrays[name] = values  # the change of units has already copied it
                continue
            source, target = (
                tuple(
                    slice(start - part.start, stop - part.start) if swept else slice(1)
                    for (start, stop), part, swept in zip(shared, frame, has)
                )
                for frame in (tile, region)
            )
            if name not in arrays:
                arrays[name] = np.empty(layout.leading(name, shape_of(region)) + core, values.dtype)
            core = tuple(map(max, core, arrays[name].shape[len(tile) :]))
            arrays[name] = padded(arrays[name], core)
            arrays[name][target] = np.broadcast_to(
                padded(values, core), layout.leading(name, shape_of(tile)) + core
            )[source]
    return arrays


def warnings_of(stage: Stage, result: Result, upstream: dict[str, Result]) -> dict[str, str]:
    """A result carries the warnings of those that it was made from."""
    found = merged_warnings(upstream.values())
    for cause, text in (*stage.warnings(result, upstream), *_stray_nan_warning(result)):
        found[cause] = f"{found[cause]} {text}" if cause in found else text
    return found


def _tile(stage: Stage, layout: Layout, inputs: Inputs) -> dict[str, Array]:
    found, block, arrays = stage.compute(inputs), inputs.block, {}
    known = np.array(True)
    if "status" in layout.variables and "status" not in found:
        found["status"] = inputs.read("model", "status")
        known = found["status"] == OK
        found["status"] = marked(
            found["status"], inputs.study, _has_stray_nan(layout, inputs, found), NOT_A_NUMBER
        )
    for name, variable in layout.variables.items():
        values = np.asarray(found[name] if name in found else getattr(found[name[:-5]], name[-4:]))
        values = values.reshape((1,) * (len(block.shape) + len(variable.dims) - values.ndim) + values.shape)
        is_number = variable.quantity not in ("flag", "words")
        if is_number:
            values = np.multiply(values, layout.unit(name).factor, order="C")
        if name != "status" and not known.all():
            missing = np.array(np.nan if is_number else variable.if_unstable, values.dtype)
            values = np.where(known[(..., *[None] * len(variable.dims))], values, missing)
        arrays[name] = _widened(np.asarray(values), variable.dims, block)
    return arrays


def _has_stray_nan(layout: Layout, inputs: Inputs, found: dict[str, Array]) -> Array:
    """Mark the points at which a variable holds a NaN that nothing explains."""
    with_nan = {}
    for name, variable in layout.variables.items():
        name = name if name in found else name[:-5]
        if (is_nan := np.isnan(found[name])).any():
            with_nan[name] = is_nan.any(axis=tuple(range(-len(variable.dims), 0)))
    stray = np.array(False)
    if with_nan:
        excuses = EXCUSES[layout.stage](inputs, found) if layout.stage in EXCUSES else {}
        for name, points in with_nan.items():
            stray = stray | (points & ~np.asarray(excuses.get(name, False)))
    return stray


def _stray_nan_warning(result: Result) -> Iterator[Notice]:
    if "status" not in result.layout.variables:
        return
    is_stray = result.everywhere("status") == result.layout.words("status").index(NOT_A_NUMBER)
    for index, place in result.first_of(is_stray):
        numbers = (name for name, variable in result.layout.variables.items() if variable.quantity != "words")
        names = [name for name in numbers if np.isnan(result.read(name, point_at(index))).any()]
        yield (
            "not_a_number",
            f"The {result.layout.stage} stage gave NaN for no known reason{place}: see its status. Do not "
            f"trust its other values there. The variables with NaN are {', '.join(names)}.",
        )


def _widened(values: Array, dims: tuple[str, ...], block: Block) -> Array:
    """With NaN for the modes that a short chain lacks."""
    most = block.study.modes
    for axis, dim in enumerate(dims, len(block.shape)):
        if dim in PER_MODE and block.modes < most:
            wide = np.full((*values.shape[:axis], PER_MODE[dim] * most, *values.shape[axis + 1 :]), np.nan)
            wide.swapaxes(0, axis)[mode_positions(dim, block.modes, most)] = values.swapaxes(0, axis)
            values = wide
    return values
