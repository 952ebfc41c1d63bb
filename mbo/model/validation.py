"""The tests by which a model refuses arrays that would give a wrong result without any warning.

Each costs one pass over its array. NaN passes, since it marks a point of a sweep that has no value.
"""

import numpy as np

from mbo.errors import ModelError
from mbo.numerics.arrays import Array, max_abs

_ASYMMETRY = 1e-8  # of a matrix's largest element; a study lets through a tenth of this as rounding


def require_shape(name: str, values: Array, *shape: int) -> None:
    """Raise a ModelError unless the array's last axes have this shape."""
    if np.shape(values)[-len(shape) :] != shape:
        raise ModelError(
            f"{name} has the shape {np.shape(values)}, which does not fit the model. "
            f"Make its last axes {shape}."
        )


def require_real(name: str, values: Array) -> None:
    """Raise a ModelError if the array is complex."""
    if np.asarray(values).dtype.kind == "c":
        raise ModelError(
            f"{name} is complex. Give a real array. A complex hopping between modes is a real coupling "
            "of Q to P, which a GeneralHamiltonian can hold."
        )


def require_symmetric(name: str, matrices: Array, size: int) -> None:
    """Raise a ModelError unless the matrices have the shape (..., size, size) and equal their transposes."""
    require_shape(name, matrices, size, size)
    if not np.count_nonzero(matrices != matrices.mT):  # the usual case, which needs no copy of a large batch
        return
    if (max_abs(matrices - matrices.mT, 2) > _ASYMMETRY * max_abs(matrices, 2)).any():
        raise ModelError(f"{name} is not symmetric. Give each element [u, v] the value of [v, u].")


def require_real_symmetric(name: str, matrices: Array, size: int) -> None:
    """Raise a ModelError unless the matrices are real and symmetric, with the shape (..., size, size)."""
    require_real(name, matrices)
    require_symmetric(name, matrices, size)


def require_support(name: str, support: Array, modes: int) -> None:
    """Raise a ModelError unless `support` lists quadratures of so many modes in ascending order."""
    support = np.asarray(support)
    is_a_list = support.ndim == 1 and support.size > 0 and support.dtype.kind in "iu"
    if not (is_a_list and (support[1:] > support[:-1]).all() and support[0] >= 0 and support[-1] < 2 * modes):
        raise ModelError(
            f"{name} is {support}. Give ascending whole numbers without repeats: "
            f"0 to {modes - 1} for the positions, and {modes} to {2 * modes - 1} for the momenta."
        )
