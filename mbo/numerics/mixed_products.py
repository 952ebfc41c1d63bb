"""Products of real matrices with complex ones.

NumPy would make the real factor complex, which doubles the work. Here the complex factor is viewed as a real
matrix with twice the columns. All matrices have their batch axes first.
"""

import numpy as np

from mbo.numerics.arrays import Array


def real_and_imaginary(values: Array) -> Array:
    """Return Re z_j and Im z_j in turn along the last axis. That is a view, unless the z_j lie apart."""
    is_packed = values.dtype == complex and values.strides[-1] == values.itemsize
    return (values if is_packed else np.ascontiguousarray(values, complex)).view(float)


def real_times(real: Array, matrices: Array) -> Array:
    """Return R M for a real R, where M may be real or complex."""
    matrices = np.ascontiguousarray(matrices, np.result_type(matrices, float))
    return np.asarray((real @ matrices.view(float)).view(matrices.dtype))


def congruence(real: Array, matrices: Array) -> Array:
    """Return R M Rᵀ for a real R, where M may be real or complex."""
    return symmetric_congruence(real, matrices.mT)


def symmetric_congruence(real: Array, matrices: Array) -> Array:
    """Return R Mᵀ Rᵀ, which is `congruence` for a symmetric M, and spares a transposed copy of it."""
    return real_times(real, real_times(real, matrices).mT)
