"""The dataset `surface`: the Green function g(ω) of each electrode's outermost atom, with its checks.

It depends on neither the springs, the temperatures nor the system. So it is computed once for the whole
sweep, and once for all electrodes that have the same crystal. Every method takes the same g, so their
agreement says nothing about it.

Variables
---------
surface_frequency
    The frequencies at which `surface_density` is sampled.
surface_density
    The surface atom's density of states along each axis, (2mω/π) Im g.
surface_distance
    The distance from the real axis at which g was averaged over wave vectors.
surface_mesh
    The number of wave vectors along each side of the mesh.
surface_error
    The mean difference between the two fits' Im g, over the mean of Im g, at a resolution of 1% of
    `surface_top`.
surface_sum_rule_error
    How far the density of states is from integrating to 1 over the bands.
surface_slope_error
    The relative difference between the two fits as ω tends to 0.

Dimensions
----------
sample
    The samples of the density of states.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.stored_surfaces import SURFACE_DIMENSIONS, SURFACE_POLES, surface_limit
from mbo.datasets.variables import Dimension, amended, declare, diagnostic, unswept
from mbo.decomposition.surface_fit import SurfaceFit, fit_surface
from mbo.errors import ModelError
from mbo.numerics.arrays import Array, diagonal
from mbo.study.baths.electrode_bath import CrystalFace
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape

_SAMPLES = 400


@dataclass(frozen=True)
class _Request:
    """A face that is equal to any other with the same Green function, so that they share one fit."""

    identity: str
    tolerance: float | None
    face: CrystalFace = field(compare=False)


@lru_cache(maxsize=16)
def _fit(request: _Request) -> SurfaceFit:
    return fit_surface(request.face.free_surface, request.tolerance)


def _compute(inputs: Inputs) -> dict[str, Array]:
    study, rows = inputs.study, {}
    for name, face in study.electrodes.items():
        try:
            rows[name] = _row(_fit(_Request(face.identity, study.tolerance, face)), face.free_surface.mass)
        except ModelError as problem:
            raise study.document.error(("baths", name, "electrode", "direction"), str(problem)) from None
    values = {}
    for variable, first in next(iter(rows.values())).items():
        core = tuple(map(max, zip(*(row[variable].shape for row in rows.values()))))
        missing = np.full(core, np.nan) * np.ones((), first.dtype)
        values[variable] = np.stack(
            [padded(rows[name][variable], core) if name in rows else missing for name in study.baths]
        )
    return values


def _row(fit: SurfaceFit, mass: float) -> dict[str, Array]:
    """Return the variables of one electrode."""
    both, top = (fit.surface.poles, fit.rougher.poles), fit.surface.top
    count, omega = max(poles.count for poles in both), np.linspace(0, 1.1 * top, _SAMPLES)
    values = {
        "surface_rate": [padded(poles.rates, (count,)) for poles in both],
        "surface_amplitude": [padded(poles.amplitudes * mass, (3, 3, count)) for poles in both],
        "surface_mass": mass,
        "surface_top": top,
        "surface_frequency": omega,
        "surface_density": 2 * mass / np.pi * omega[:, None] * diagonal(fit.surface.green(omega)).imag,
        "surface_distance": fit.distance,
        "surface_mesh": float(fit.mesh),
        "surface_error": fit.error,
        "surface_sum_rule_error": fit.sum_rule_error,
        "surface_slope_error": fit.slope_error,
    }
    return {name: np.array(value) for name, value in values.items()}


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    study = result.study
    for sharing in study.electrodes_by_crystal:
        for doubt in study.electrodes[sharing[0]].forces.doubts():
            yield "crystal", f"The crystal of electrode {' and of '.join(sharing)} {doubt}"
    errors = np.maximum(
        *(result.everywhere(f"surface_{name}") for name in ("error", "sum_rule_error"))
    ).ravel()
    if names := [name for name, error in zip(study.baths, errors) if error > surface_limit(study)]:
        advice = (
            "No finer mesh is affordable, so loosen tolerance."
            if study.tolerance
            else "Set tolerance: 0.01 to allow a finer mesh, which may take minutes."
        )
        yield (
            "surface",
            f"The spectrum of the surface of electrode {' and of '.join(names)} is good only to about "
            f"{np.nanmax(errors):.0e}: see surface_error and surface_sum_rule_error. {advice}",
        )


def _notes(result: Result, upstream: Upstream) -> Iterator[str]:
    """Say which atom is the outermost, where the crystal leaves a choice."""
    for sharing in result.study.electrodes_by_crystal:
        face, name = result.study.electrodes[sharing[0]], " and of ".join(sharing)
        if len(face.forces.elements) > 1:
            yield (
                f"The crystal of electrode {name} is cut in the widest gap between its atomic planes, and "
                f"the springs end on an outermost atom of {face.free_surface.element}."
            )


def _cost(size: Size, block: Shape) -> Cost:
    faces = {face.identity: face.stacking for face in size.study.electrodes.values()}
    patience = 10 if size.study.tolerance else 1
    work = sum((3 * len(stacking.atoms)) ** 3 / len(stacking.rotations) for stacking in faces.values())
    return Cost(patience * (1.5 + 0.04 * work), 1e8)


def _obstacle(study: Study) -> str | None:
    return None if study.electrodes else "no bath is an electrode. Add one, or leave out the surface stage."


STAGE = Stage(
    reads=(),
    variables=amended(
        SURFACE_POLES,
        declare("surface_frequency", "bath sample", "energy", "frequency of a sample"),
        declare(
            "surface_density",
            "bath sample surface_axis",
            "inverse_energy",
            "density of states of the surface atom",
        ),
        declare("surface_distance", "bath", "energy", "distance from the real axis at which g was averaged"),
        declare("surface_mesh", "bath", "number", "wave vectors along each side of the mesh"),
        diagnostic("surface_error", "bath", "number", "relative difference of Im g from the rougher fit's"),
        diagnostic("surface_sum_rule_error", "bath", "number", "departure of the number of states from 1"),
        diagnostic("surface_slope_error", "bath", "number", "the same difference as omega tends to 0"),
        swept=unswept,
        may_be_nan=True,
    ),
    dimensions=SURFACE_DIMENSIONS | {"sample": Dimension(size=_SAMPLES)},
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    notes=_notes,
    obstacle=_obstacle,
    first_point_only=True,
    large_matrices=False,
)
