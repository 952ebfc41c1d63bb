"""Computes a stage for a region of the sweep, tile by tile. Jobs and `mbo.solve` both come here."""

from collections.abc import Callable, Iterator

import numpy as np

from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.layout import PER_MODE, Layout
from mbo.datasets.reading import Inputs, Result, merged_notes, merged_warnings, mode_positions, padded
from mbo.datasets.status import NOT_A_NUMBER, OK, marked, points_with
from mbo.datasets.unstable_points import has_a_transient, status_with_cycles
from mbo.numerics.arrays import Array
from mbo.pipeline.tiling import Tiling
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Region, blocks_of, point_at, shape_of, shifted, whole


def compute(
    stage: Stage,
    layout: Layout,
    region: Region,
    upstream: Upstream,
    only_region: bool = False,
    parts: range | None = None,
    tiling: Tiling | None = None,
    block_at: Callable[[Study, Region], Block] = Block,
) -> dict[str, Array]:
    """Compute a stage's variables at a region of the sweep.

    Parameters
    ----------
    stage, layout
        The stage, and the layout of its dataset for the study.
    region
        A slice of each swept name. Every tile that it meets is solved whole.
    upstream
        The results that the stage reads.
    only_region
        If true, the region is cut into tiles of its own, so that no point outside it is solved.
    parts
        The independent parts of the stage's work that are wanted. By default all are.
    tiling
        The tiling that is to be used, if it is at hand.
    block_at
        It gives the block of each tile, and may return one whose model has been built already.

    Returns
    -------
    dict
        Each variable in the study's units, with a leading axis for every swept name. That axis has the
        length 1 if the variable lacks the name.
    """
    frame = region if only_region else whole(layout.study.shape)
    tiling, arrays = tiling or Tiling(stage, layout, shape_of(frame)), dict[str, Array]()
    for block in blocks_of(tiling.shape, tiling.tile, None if only_region else region):
        tile = shifted(block, frame)
        overlap = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(tile, region)]
        inputs = Inputs(block_at(layout.study, tile), upstream, parts or range(tiling.parts))
        for name, values in _solve_tile(stage, layout, inputs).items():
            core, leading = values.shape[len(tile) :], layout.leading(name, inputs.block.shape)
            if tile == region and values.shape == leading + core:
                arrays[name] = values
                continue
            if name not in arrays:
                arrays[name] = np.empty(layout.leading(name, shape_of(region)) + core, values.dtype)
            core = tuple(map(max, core, arrays[name].shape[len(tile) :]))  # a tile may have more poles
            arrays[name] = padded(arrays[name], core)
            source, target = (_within(one, overlap, layout.swept(name)) for one in (tile, region))
            arrays[name][target] = np.broadcast_to(padded(values, core), leading + core)[source]
    return arrays


def _within(frame: Region, overlap: list[tuple[int, int]], is_swept: list[bool]) -> Region:
    """Return where `overlap`, which holds positions in the whole sweep, lies in an array over `frame`."""
    return tuple(
        slice(start - part.start, stop - part.start) if swept else slice(1)
        for (start, stop), part, swept in zip(overlap, frame, is_swept)
    )


def warnings_of(stage: Stage, result: Result, upstream: Upstream) -> dict[str, str]:
    """Return a result's warnings by their causes. It carries those of the results that it was made from."""
    warnings = merged_warnings(upstream.values())
    for cause, text in (*stage.warnings(result, upstream), *_stray_nan_warning(result)):
        warnings[cause] = f"{warnings[cause]} {text}" if cause in warnings else text
    return warnings


def notes_of(stage: Stage, result: Result, upstream: Upstream) -> list[str]:
    """Return the notes that a result carries: those of the results that it was made from, then its own."""
    return list(dict.fromkeys([*merged_notes(upstream.values()), *stage.notes(result, upstream)]))


def _solve_tile(stage: Stage, layout: Layout, inputs: Inputs) -> dict[str, Array]:
    """Return a stage's variables as new arrays in the study's units, blanked at points with no result."""
    computed, block, arrays = stage.compute(inputs), inputs.block, {}
    has_result = has_history = np.array(True)
    if "status" in layout.variables and "status" not in computed:
        computed["status"] = status = status_with_cycles(inputs, computed)
        has_result = status == OK
        has_history = has_a_transient(inputs) if stage.follows_growth else has_result
        if (is_stray := _has_stray_nan(stage, layout, inputs, computed)) is not None:
            computed["status"] = marked(status, inputs.study, is_stray, NOT_A_NUMBER)
    has_all_results = has_result.all() and has_history.all()
    for name, variable in layout.variables.items():
        if name in computed:
            values = np.asarray(computed[name])
        else:  # a complex pair is computed as one array
            complex_name, _, part = name.rpartition("_")
            values = np.asarray(getattr(computed[complex_name], part))
        if lacking := len(block.shape) + len(variable.dims) - values.ndim:
            values = values.reshape((1,) * lacking + values.shape)
        is_number = variable.quantity not in ("flag", "words")
        factor = layout.unit(name).factor
        values = np.array(values if factor == 1 else values * factor, float if is_number else None, order="C")
        is_kept = has_history if "time" in variable.dims or variable.measures_growth else has_result
        if name != "status" and not (has_all_results or is_kept.all()):
            missing = np.array(np.nan if is_number else variable.if_unstable, values.dtype)
            values = np.where(is_kept[(..., *[None] * len(variable.dims))], values, missing)
        arrays[name] = _widened(values, variable.dims, block) if block.modes < block.study.modes else values
    return arrays


def _has_stray_nan(stage: Stage, layout: Layout, inputs: Inputs, computed: dict[str, Array]) -> Array | None:
    """Mark the points at which a variable holds a NaN that nothing explains. With no NaN, return None."""
    with_nan = {}
    for name, variable in layout.variables.items():
        name = name if name in computed else name.rpartition("_")[0]
        if not variable.may_be_nan and np.count_nonzero(is_nan := np.isnan(computed[name])):
            with_nan[name] = is_nan.any(axis=tuple(range(-len(variable.dims), 0)))
    if not with_nan:
        return None
    excuses, is_stray = stage.excuses(inputs, computed), np.array(False)
    for name, points in with_nan.items():
        is_stray = is_stray | (points & ~np.asarray(excuses.get(name, False)))
    return is_stray


def _stray_nan_warning(result: Result) -> Iterator[Notice]:
    if "status" not in result.layout.variables:
        return
    for index, place in result.first_of(points_with(result, NOT_A_NUMBER)):
        suspects = (name for name, variable in result.layout.variables.items() if not variable.may_be_nan)
        names = [name for name in suspects if np.isnan(result.read(name, point_at(index))).any()]
        yield (
            "not_a_number",
            f"The {result.layout.stage} stage gave NaN for no known reason{place}: see its status. Do not "
            f"trust its other values there. The variables with NaN are {', '.join(names)}.",
        )


def _widened(values: Array, dims: tuple[str, ...], block: Block) -> Array:
    """Add NaN for the modes that a short chain lacks, in a sweep of its length."""
    most = block.study.modes
    for axis, dim in enumerate(dims, len(block.shape)):
        if dim in PER_MODE and values.shape[axis] < PER_MODE[dim] * most:
            wide = np.full((*values.shape[:axis], PER_MODE[dim] * most, *values.shape[axis + 1 :]), np.nan)
            wide.swapaxes(0, axis)[mode_positions(dim, block.modes, most)] = values.swapaxes(0, axis)
            values = wide
    return values
