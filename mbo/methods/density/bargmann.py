"""The density matrix after the Gaussian map x → T x + noise, in the Bargmann representation.

A density matrix is held as the function F(w) = Σ ρ_jk z^j z′^k / √(j! k!), with w = (z, z′). The map takes
F to

    c exp(½ wAw + bw) [exp(½ ∂C∂) F](Bw + shift)

where c, A, b, B and C follow from T and from the covariance of the Husimi function. Multiplying by w only
raises levels, so the elements below the cut-off are exact whatever lies above it. Arrays have a leading axis
of times.
"""

from itertools import combinations_with_replacement
from math import prod

import numpy as np

from mbo.model.states import Component
from mbo.numerics.arrays import Array

_TABLE_ELEMENTS = 1 << 23  # a table of powers may take 128 MB


def evolved(
    component: Component, propagator: Array, noise: Array, shift: Array, pushed: Array, levels: int
) -> Array:
    """Displace one component of a state by `shift`, send it through the map, and return its elements.

    The arguments are those of `density_matrices`, in the quadratures of the Fock basis. The result has the
    axis of times, then an axis of `levels` for each mode's ket, and then one for each mode's bra.
    """
    size = propagator.shape[-1]
    unit = np.eye(size // 2)
    to_x = np.block([[unit, unit], [1j * unit, -1j * unit]]) / np.sqrt(2)
    swap = np.roll(np.eye(size), size // 2, axis=0)
    husimi = propagator @ component.covariance @ propagator.mT + noise + np.eye(size) / 2
    precision = np.linalg.inv(husimi)
    mean = propagator @ (component.mean + shift) + pushed
    pull = (precision @ mean[..., None])[..., 0]
    constant = component.weight * np.exp(-(mean * pull).sum(axis=-1) / 2) / np.sqrt(np.linalg.det(husimi))
    gaussian = _gaussian(constant, pull @ to_x, swap - to_x.T @ precision @ to_x, levels)
    if component.elements is None:
        return gaussian
    carried = propagator @ to_x.conj()
    polynomial = _smoothed(component.elements, swap - carried.mT @ precision @ carried)
    return _substituted(polynomial, carried.mT @ precision @ to_x, -(pull[:, None] @ carried)[:, 0], gaussian)


def _along(values: Array, like: Array) -> Array:
    """Reshape one number for each time, so that it broadcasts against an array whose first axis is time."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _add_raised(target: Array, source: Array, axis: int, weight: Array) -> None:
    """Add weight × w_axis × source to the target in place. The axis is counted from the end."""
    factors = _along(weight, source) * np.sqrt(np.arange(1, source.shape[axis]))
    np.moveaxis(target, axis, -1)[..., 1:] += factors * np.moveaxis(source, axis, -1)[..., :-1]


def _gaussian(constant: Array, linear: Array, quadratic: Array, levels: int) -> Array:
    """Return the elements of c exp(½ wAw + bw), by the Hermite recurrence along one axis at a time."""
    size, known = linear.shape[-1], constant.astype(complex)
    for axis in range(-1, -size - 1, -1):
        layers = [known]
        for level in range(levels - 1):
            layer = _along(linear[:, axis], known) * layers[-1]
            if level:
                layer += np.sqrt(level) * _along(quadratic[:, axis, axis], known) * layers[-2]
            for other in range(axis + 1, 0):
                _add_raised(layer, layers[-1], other, quadratic[:, axis, other])
            layers.append(layer / np.sqrt(level + 1))
        known = np.stack(layers, axis=1)
    return known


def _smoothed(elements: Array, kernel: Array) -> Array:
    """Return exp(½ ∂C∂) F for the kernel C, as a product of commuting factors whose series end."""

    def lowered(values: Array, axis: int) -> Array:
        moved = np.moveaxis(values, axis + 1, -1)
        return np.moveaxis(moved[..., 1:] * np.sqrt(np.arange(1, moved.shape[-1])), -1, axis + 1)

    total = np.broadcast_to(elements, (len(kernel), *elements.shape)).astype(complex)
    for first, second in combinations_with_replacement(range(elements.ndim), 2):
        term, weight, order = total, kernel[:, first, second] / (1 + (first == second)), 1
        while min(term.shape[first + 1], term.shape[second + 1]) > 1 + (first == second):
            term = lowered(lowered(term, first), second) * _along(weight / order, term)
            total[tuple(map(slice, term.shape))] += term
            order += 1
    return total


def _substituted(polynomial: Array, matrix: Array, shift: Array, gaussian: Array) -> Array:
    """Return the elements of polynomial(matrix w + shift) × gaussian."""
    size = matrix.shape[-1]

    def times_variable(values: Array, variable: int, level: int) -> Array:
        result = _along(shift[:, variable], values) * values
        for axis in range(-size, 0):
            _add_raised(result, values, axis, matrix[:, variable, axis])
        return result / np.sqrt(level)

    # The powers of the last variables are tabulated, as far as memory allows, and summed by one product.
    table, inner = gaussian[:, None], size
    while inner > size // 2 and table.size * polynomial.shape[inner] <= _TABLE_ELEMENTS:
        inner -= 1
        powers = [table]
        for level in range(1, polynomial.shape[inner + 1]):
            powers.append(times_variable(powers[-1], inner, level))
        table = np.concatenate(powers, axis=1)
    table = table.reshape(*table.shape[:2], prod(gaussian.shape[1:]))

    def horner(coefficients: Array, variable: int) -> Array:
        if variable == inner:
            return np.asarray((coefficients.reshape(len(table), 1, -1) @ table).reshape(gaussian.shape))
        total = horner(coefficients[:, -1], variable + 1)
        for level in range(coefficients.shape[1] - 1, 0, -1):
            total = times_variable(total, variable, level) + horner(coefficients[:, level - 1], variable + 1)
        return total

    return horner(polynomial, 0)
