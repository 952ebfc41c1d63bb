"""Why a point has no result. It travels as a number and is stored as words."""

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study.model import Model

_BY_ITSELF = -1


def status_codes(model: Model) -> Array:
    """0 for a stable point, or else the mode that the baths soften most."""
    if model.stable.all():
        return np.zeros(model.point.single, int)
    return np.where(model.stable, 0, np.where(model.weakness.without_baths, _BY_ITSELF, model.weakness.mode))


def status_words(codes: Array, dtype: str) -> Array:
    known = ["ok", *(f"unstable: the baths soften mode {mode}" for mode in range(1, codes.max() + 1))]
    return np.asarray(np.array([*known, "unstable: V is not positive definite"], dtype)[codes], dtype)


def instability(model: Model) -> str:
    """The cause at the model's first point."""
    weakness, unit = model.weakness, model.study.suffix(model.study.units["energy"].label)
    mode, stiffness, softening = weakness.mode.flat[0], weakness.stiffness.flat[0], weakness.softening.flat[0]
    where = f"mode {mode}" if model.modes == 1 else f"a motion that is largest on mode {mode}"
    if weakness.without_baths.flat[0]:
        return (
            "V is not positive definite. Even without the baths, "
            f"{where} has the stiffness {stiffness:.4g}{unit}. "
            "Weaken the bonds, or stiffen or pin the modes."
        )
    return (
        f"the baths soften {where} by {softening:.4g}{unit}, "
        f"which its stiffness of {stiffness:.4g}{unit} cannot bear. "
        "Lower the coupling or set counterterm: true."
    )
