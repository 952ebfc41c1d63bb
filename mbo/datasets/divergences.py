"""The warnings, the note and the excuse for steady moments that have no finite value."""

from collections.abc import Iterator

import numpy as np

from mbo.datasets.declaration import Notice
from mbo.datasets.reading import Inputs, Result
from mbo.datasets.stored_model import read_model
from mbo.numerics.arrays import Array

_RIGID_MOTIONS = 6  # Three translations and three rotations. With more, a part of the structure is loose.


def moves_only_rigidly(model: Result) -> Array:
    """Return whether, at each point, the system is a structure with no more free motions than a rigid body.

    Every molecule drifts and turns, so that is no surprise to its user. In a typed model a free motion may
    well be an oversight, and ⟨Q²⟩ may be what was wanted.
    """
    free = model.everywhere("free_motions")
    return (free > 0) & (free <= _RIGID_MOTIONS) & (model.study.structure is not None)


def rigid_motion_notes(model: Result) -> Iterator[str]:
    """Yield the note that explains the NaN in the steady covariance of a structure that nothing holds."""
    if moves_only_rigidly(model).any():
        yield (
            "The structure is free to move as a whole, so a steady covariance holds NaN. "
            "Currents and local temperatures are not affected."
        )


def divergences(model: Result) -> Iterator[Notice]:
    """Yield the warnings on free motions and on quantum white noise, from the result of the model stage."""
    study, free = model.study, model.everywhere("free_motions")
    for index, place in model.first_of((free > 0) & ~moves_only_rigidly(model)):
        motions = "one free motion" if free[index] == 1 else f"{free[index]:.0f} free motions"
        yield (
            "diverging",
            f"Nothing pins the system{place}: it has {motions}. ⟨Q²⟩ grows without end there, so its "
            "steady value is NaN, as is all that needs it. Currents and local temperatures are exact.",
        )
    white = [name for name, bath in study.baths.items() if bath.is_white]
    if white and not study.classical:
        in_time = " So does every second moment after t = 0, and only the means have a transient."
        yield (
            "diverging",
            f"With quantum white noise, ⟨P²⟩ diverges on the modes of bath {' and of '.join(white[:3])}"
            f"{' and others' * (len(white) > 3)}, and is NaN.{in_time * (study.times is not None)} "
            "Steady currents are exact. For finite values, use kind: drude with a cutoff. For a cavity or "
            "any mode in a rotating frame, use loss: {mode: rate} in place of a spectrum.",
        )


def lacks_only_diverging_elements(inputs: Inputs, covariance: Array) -> Array:
    """Return whether, at each point, every NaN in a steady covariance is an element that diverges."""
    return np.asarray((np.isfinite(covariance) | read_model(inputs).diverging).all(axis=(-2, -1)))
