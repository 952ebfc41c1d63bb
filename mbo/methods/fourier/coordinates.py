"""The variables in which the Fourier integrals are taken, and the way from them to phase space.

The Green function inverts K(ω) = A − ω^p N. In general its coordinates are the quadratures, with A = M,
N = iσ and p = 1. In a mechanical model they are only the positions, with A = V, N = Ω⁻¹ and p = 2, and the
momenta follow from P = Ω⁻¹ dQ/dt. That halves every matrix, and is all that differs between the two cases.

A *node* is a frequency at which a quadrature samples, a *row* is a set of nodes that belong to one model of
the batch, and `owner` says to which. A model is *mechanical* if H_S = ½ PᵀΩP + ½ QᵀVQ with a diagonal Ω, and
its baths couple only to Q.
"""

import numpy as np

from mbo.green.dressed import Green
from mbo.model import Model
from mbo.numerics.arrays import Array, blocks, diagonal_matrix, outer, symplectic_form
from mbo.numerics.flat import select_points


class Quadratures:
    """The coordinates x = (Q, P) of any model, of which those of `modes` are checked.

    Attributes
    ----------
    checked : (coordinate)
        The indices of the coordinates between which matrices are integrated.
    checked_inertia : (point, coordinate, coordinate2)
        The matrix N between those.
    """

    power = 1  # p
    derivatives = 1  # how many time derivatives `to_phase_space` needs, counting the function itself

    def __init__(self, model: Model, modes: Array, green: Green) -> None:
        self.checked = np.concatenate([modes, model.modes + modes])
        self.checked_inertia: Array = 1j * symplectic_form(len(modes))[None]

    def inertial_norms(self, owner: Array, amplitudes: Array) -> Array:
        """Return each coordinate's term of tr(Y† N Y), with the axes (coordinate, row, node)."""
        positions, momenta = np.split(amplitudes, 2)
        half = -(positions.conj() * momenta).imag.sum(axis=1)
        return np.concatenate([half, half])

    def to_phase_space(self, derivatives: Array) -> Array:
        """Extend a function f(t − t′) between the checked coordinates to their modes' quadratures.

        The argument holds f and its derivatives, with the axes (..., derivative, time, coordinate,
        coordinate2). The result has the axes (..., time, quadrature, quadrature2).
        """
        return derivatives[..., 0, :, :, :]


class Positions:
    """The coordinates Q of a mechanical model. The members mean the same as in `Quadratures`."""

    power = 2
    derivatives = 3

    def __init__(self, model: Model, modes: Array, green: Green) -> None:
        frequencies = model.mechanical_system.frequencies
        self._checked_frequencies = frequencies[..., None, modes]
        self._flat_frequencies = green.batch.flat(frequencies, 1)
        self.checked = modes
        self.checked_inertia = diagonal_matrix(1 / self._flat_frequencies[:, modes])

    def inertial_norms(self, owner: Array, amplitudes: Array) -> Array:
        """Return each position's term of tr(Y† Ω⁻¹ Y), with the axes (coordinate, row, node)."""
        frequencies = select_points(self._flat_frequencies, owner).T[..., None]
        return np.asarray(squared_norms(amplitudes) / frequencies)

    def to_phase_space(self, derivatives: Array) -> Array:
        """Extend f(t − t′) to the momenta, by Ω⁻¹ ∂/∂t on the left and by Ω⁻¹ ∂/∂t′ on the right."""
        value, slope, curvature = np.moveaxis(derivatives, -4, 0)
        frequencies = self._checked_frequencies
        of_positions = [value, -slope / frequencies[..., None, :]]
        of_momenta = [slope / frequencies[..., :, None], -curvature / outer(frequencies, frequencies)]
        return blocks([of_positions, of_momenta])


Coordinates = Quadratures | Positions


def squared_norms(amplitudes: Array) -> Array:
    """Return the diagonal of Y Y†, for Y with the axes (coordinate, channel, row, node)."""
    return np.asarray((amplitudes.real**2 + amplitudes.imag**2).sum(axis=1))
