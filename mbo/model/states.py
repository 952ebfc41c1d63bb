"""Initial states of the system.

A state is given in the Fock basis of the isolated oscillators, whose quadratures have a = (Q + iP)/√2 and
the vacuum variance ½. `InitialState` converts it to the model's own quadratures.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mbo.numerics.arrays import Array, concatenate, diagonal_matrix, outer

Pick = Callable[[Array], Array]  # takes one point from a batch


@dataclass(frozen=True)
class Component:
    """One term of a state: a Gaussian times a `weight`, which may be complex.

    The `mean` has the shape (2n) and the `covariance` (2n, 2n). If `elements` are given, the term is the
    density matrix with those elements instead, laid out as in `General`.
    """

    weight: complex
    mean: Array
    covariance: Array
    elements: Array | None = None


class State(Protocol):
    """The interface of a state, or of a batch of states."""

    def moments(self) -> tuple[Array, Array]:
        """Return the mean (..., 2n) and the symmetrised covariance (..., 2n, 2n)."""

    def components(self, pick: Pick) -> Iterator[Component]:
        """Yield the terms whose sum is the state at the point that `pick` takes from the batch."""


@dataclass(frozen=True)
class InitialState:
    """A state in the Fock basis, together with its place in the model's phase space."""

    state: State
    shift: Array  # a displacement, in Q and P
    scale: Array  # from the Fock basis' quadratures to Q and P

    def moments(self) -> tuple[Array, Array]:
        """Return the mean (..., 2n) and the covariance (..., 2n, 2n) in the model's Q and P."""
        mean, covariance = self.state.moments()
        return self.shift + self.scale * mean, covariance * outer(self.scale, self.scale)


@dataclass(frozen=True)
class Gaussian:
    """A Gaussian state of zero mean, with a `covariance` of the shape (..., 2n, 2n)."""

    covariance: Array

    def moments(self) -> tuple[Array, Array]:
        """Return the mean, which is zero, and the covariance."""
        return np.zeros(self.covariance.shape[-1]), self.covariance

    def components(self, pick: Pick) -> Iterator[Component]:
        """Yield the state as its own single term."""
        yield Component(1, self.moments()[0], pick(self.covariance))


@dataclass(frozen=True)
class Fock:
    """A number state, with `quanta` of the shape (..., mode)."""

    quanta: Array

    def moments(self) -> tuple[Array, Array]:
        """Return the mean, which is zero, and the covariance, which has n + ½ on its diagonal."""
        variances = concatenate([self.quanta, self.quanta]) + 0.5
        return np.zeros(variances.shape[-1]), diagonal_matrix(variances)

    def components(self, pick: Pick) -> Iterator[Component]:
        """Yield the state as a density matrix with a single element."""
        quanta = 2 * tuple(int(count) for count in pick(self.quanta))
        elements = np.zeros([count + 1 for count in quanta], complex)
        elements[quanta] = 1
        return General(elements).components(pick)


@dataclass(frozen=True)
class Cat:
    """The normalised cat state |α⟩ + exp(i phase) |−α⟩, with a real `amplitude` α of shape (..., mode)."""

    amplitude: Array
    phase: Array

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the covariance, with the interference between the two coherent states."""
        alpha, zero = self.amplitude, 0 * self.amplitude
        overlap = np.exp(-2 * (alpha**2).sum(axis=-1))
        even, odd = overlap * np.cos(self.phase), overlap * np.sin(self.phase)
        q, p = np.sqrt(2) * concatenate([alpha, zero]), np.sqrt(2) * concatenate([zero, alpha])
        mean = -(odd / (1 + even))[..., None] * p
        spread = (outer(q, q) - even[..., None, None] * outer(p, p)) / (1 + even)[..., None, None]
        return mean, np.eye(q.shape[-1]) / 2 + spread - outer(mean, mean)

    def components(self, pick: Pick) -> Iterator[Component]:
        """Yield the four Gaussian terms |±α⟩⟨±α|."""
        alpha = pick(self.amplitude)
        cross = np.exp(-2 * alpha @ alpha + 1j * pick(self.phase))
        q, p = np.sqrt(2) * np.append(alpha, 0 * alpha), np.sqrt(2) * np.append(0 * alpha, alpha)
        # |−α⟩⟨α| is a Gaussian with an imaginary mean.
        for weight, mean in ((1, q), (1, -q), (cross, 1j * p), (cross.conjugate(), -1j * p)):
            yield Component(weight / (2 + 2 * cross.real), mean, np.eye(len(q)) / 2)


@dataclass(frozen=True)
class General:
    """Any density matrix ρ. Its `elements` have an axis for each mode's ket, then one for each mode's bra."""

    elements: Array

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the covariance, from the expectations of the ladder operators."""
        n = self.elements.ndim // 2
        lowered = [_lowered(self.elements, mode) for mode in range(n)]
        first = np.array([_trace(rho) for rho in lowered])  # ⟨a_u⟩
        twice = np.array([[_trace(_lowered(rho, axis)) for axis in range(2 * n)] for rho in lowered])
        pairs, counts = np.hsplit(twice, 2)  # ⟨a_u a_v⟩ and ⟨a_v† a_u⟩
        mean = np.sqrt(2) * np.append(first.real, first.imag)
        mixed = pairs.imag - counts.imag
        second = np.block([[counts.real + pairs.real, mixed], [mixed.T, counts.real - pairs.real]])
        return mean, second + np.eye(2 * n) / 2 - outer(mean, mean)

    def components(self, pick: Pick) -> Iterator[Component]:
        """Yield the density matrix without its empty highest levels."""
        used = tuple(slice(index.max() + 1) for index in np.nonzero(self.elements))
        yield Component(1, np.zeros(self.elements.ndim), np.eye(self.elements.ndim) / 2, self.elements[used])


def _lowered(rho: Array, axis: int) -> Array:
    """Return aρ if the axis is a ket's, and ρa† if it is a bra's."""
    weighted = np.moveaxis(rho, axis, -1) * np.sqrt(np.arange(rho.shape[axis]))
    return np.moveaxis(np.roll(weighted, -1, axis=-1), -1, axis)


def _trace(rho: Array) -> complex:
    return complex(rho.reshape(round(rho.size**0.5), -1).trace())
