"""Computes a stage for a region of the sweep, tile by tile. Jobs and `mbo.solve` both come here."""

from importlib import import_module
from types import ModuleType

import numpy as np

from mbo.numerics.arrays import Array
from mbo.pipeline.costs import Costs
from mbo.pipeline.layout import PER_MODE, Layout
from mbo.pipeline.results import Inputs, Result, mode_positions
from mbo.pipeline.status import status_codes
from mbo.study.model import Model
from mbo.study.regions import Region, blocks_of, shape_of

# glibc hands every large temporary back to the system, and pays to map the next, until it has seen a
# block of this size freed. That cost a third of the time of a sweep.
np.empty(30_000_000, np.uint8)


def module_of(stage: str) -> ModuleType:
    """Imported by name, so that one stage's code is no part of another's fingerprint."""
    return import_module(f"mbo.pipeline.stages.{stage}")


def compute(layout: Layout, region: Region, upstream: dict[str, Result]) -> dict[str, Array]:
    """The stage's variables in the study's units, with a leading axis for every swept name."""
    costs, arrays = Costs(layout), dict[str, Array]()
    for tile in blocks_of(costs.shape, costs.tile, region):
        shared = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(tile, region)]
        for name, values in _tile(layout, Model(layout.study, tile), upstream).items():
            has, core = layout.swept(name), values.shape[len(tile) :]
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


def warnings_of(result: Result, upstream: dict[str, Result]) -> list[str]:
    """A result carries the warnings of those that it was made from."""
    inherited = [warning for source in upstream.values() for warning in source.warnings]
    module = module_of(result.layout.stage)
    own = module.warnings(result) if hasattr(module, "warnings") else ()
    return list(dict.fromkeys([*inherited, *own]))


def padded(values: Array, core: tuple[int, ...]) -> Array:
    """With NaN after the last terms or poles, of which other points may have more."""
    leading = values.ndim - len(core)
    if values.shape[leading:] == core:
        return values
    return np.pad(
        values,
        [(0, 0)] * leading + [(0, a - b) for a, b in zip(core, values.shape[leading:])],
        constant_values=np.nan,
    )


def _tile(layout: Layout, model: Model, upstream: dict[str, Result]) -> dict[str, Array]:
    found = module_of(layout.stage).compute(model, Inputs(model, upstream))
    study, arrays = layout.study, {}
    for name, variable in layout.variables.items():
        if variable.quantity == "status":
            arrays[name] = status_codes(model)
            continue
        values = np.asarray(found[name] if name in found else getattr(found[name[:-5]], name[-4:]))
        values = values.reshape((1,) * (len(model.shape) + len(variable.dims) - values.ndim) + values.shape)
        if variable.quantity != "flag":
            values = values * study.units[variable.quantity].factor
        if "status" in layout.variables and not model.stable.all():
            missing = name in ("agrees", "check_passed") if variable.quantity == "flag" else np.nan
            values = np.where(model.stable[(..., *[None] * len(variable.dims))], values, missing)
        for axis, dim in enumerate(variable.dims, len(model.shape)):
            if dim in PER_MODE and model.modes < study.modes:
                wide = np.full(
                    (*values.shape[:axis], PER_MODE[dim] * study.modes, *values.shape[axis + 1 :]), np.nan
                )
                wide.swapaxes(0, axis)[mode_positions(dim, model.modes, study.modes)] = values.swapaxes(
                    0, axis
                )
                values = wide
        arrays[name] = np.asarray(values)
    return arrays
