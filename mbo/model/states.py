"""Initial states, in the Fock basis of the isolated oscillators, where the vacuum has the variance ½."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mbo.numerics.arrays import Array, concatenate, diagonal_matrix, outer

Pick = Callable[[Array], Array]  # takes one point from a batch


@dataclass(frozen=True)
class Component:
    """weight × a Gaussian, or × the state with the matrix `elements` if those are given."""

    weight: complex
    mean: Array
    covariance: Array
    elements: Array | None = None


class State(Protocol):
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance."""

    def components(self, pick: Pick) -> Iterator[Component]:
        """The state at one point, as a sum."""


@dataclass(frozen=True)
class InitialState:
    state: State
    shift: Array  # a displacement, in Q and P
    scale: Array  # from the Fock basis' quadratures to Q and P

    def moments(self) -> tuple[Array, Array]:
        mean, covariance = self.state.moments()
        return self.shift + self.scale * mean, covariance * outer(self.scale, self.scale)


@dataclass(frozen=True)
class Gaussian:
    covariance: Array

    def moments(self) -> tuple[Array, Array]:
        return np.zeros(self.covariance.shape[-1]), self.covariance

    def components(self, pick: Pick) -> Iterator[Component]:
        yield Component(1, self.moments()[0], pick(self.covariance))


@dataclass(frozen=True)
class Fock:
    quanta: Array

    def moments(self) -> tuple[Array, Array]:
        return np.zeros(2 * self.quanta.shape[-1]), diagonal_matrix(
            concatenate([self.quanta, self.quanta]) + 0.5
        )

    def components(self, pick: Pick) -> Iterator[Component]:
        quanta = 2 * tuple(int(count) for count in pick(self.quanta))
        elements = np.zeros([count + 1 for count in quanta], complex)
        elements[quanta] = 1
        return General(elements).components(pick)


@dataclass(frozen=True)
class Cat:
    """|α⟩ + exp(i phase) |−α⟩ with real α, normalised."""

    amplitude: Array
    phase: Array

    def moments(self) -> tuple[Array, Array]:
        alpha, zero = self.amplitude, 0 * self.amplitude
        overlap = np.exp(-2 * (alpha**2).sum(axis=-1))
        even, odd = (overlap * part(self.phase) for part in (np.cos, np.sin))
        q, p = np.sqrt(2) * concatenate([alpha, zero]), np.sqrt(2) * concatenate([zero, alpha])
        mean = -(odd / (1 + even))[..., None] * p
        spread = (outer(q, q) - even[..., None, None] * outer(p, p)) / (1 + even)[..., None, None]
        return mean, np.eye(q.shape[-1]) / 2 + spread - outer(mean, mean)

    def components(self, pick: Pick) -> Iterator[Component]:
        alpha = pick(self.amplitude)
        cross = np.exp(-2 * alpha @ alpha + 1j * pick(self.phase))
        q, p = np.sqrt(2) * np.append(alpha, 0 * alpha), np.sqrt(2) * np.append(0 * alpha, alpha)
        # |−α⟩⟨α| is a Gaussian with an imaginary mean.
        for weight, mean in ((1, q), (1, -q), (cross, 1j * p), (cross.conjugate(), -1j * p)):
            yield Component(weight / (2 + 2 * cross.real), mean, np.eye(len(q)) / 2)


@dataclass(frozen=True)
class General:
    """ρ with an axis for each mode's ket, then one for each mode's bra."""

    elements: Array

    def moments(self) -> tuple[Array, Array]:
        n = self.elements.ndim // 2
        lowered = [self._lowered(self.elements, mode) for mode in range(n)]
        first = np.array([self._trace(rho) for rho in lowered])
        pairs = np.array([[self._trace(self._lowered(rho, mode)) for mode in range(n)] for rho in lowered])
        counts = np.array(
            [[self._trace(self._lowered(rho, n + mode)) for mode in range(n)] for rho in lowered]
        )
        mean = np.sqrt(2) * np.append(first.real, first.imag)
        mixed = pairs.imag - counts.imag
        second = np.block([[counts.real + pairs.real, mixed], [mixed.T, counts.real - pairs.real]])
        return mean, second + np.eye(2 * n) / 2 - outer(mean, mean)

    def components(self, pick: Pick) -> Iterator[Component]:
        used = tuple(slice(index.max() + 1) for index in np.nonzero(self.elements))
        yield Component(1, np.zeros(self.elements.ndim), np.eye(self.elements.ndim) / 2, self.elements[used])

    @staticmethod
    def _lowered(rho: Array, axis: int) -> Array:
        """aρ on a ket's axis, ρa† on a bra's."""
        return np.asarray(
            np.moveaxis(
                np.roll(np.moveaxis(rho, axis, -1) * np.sqrt(np.arange(rho.shape[axis])), -1, -1), -1, axis
            )
        )

    @staticmethod
    def _trace(rho: Array) -> complex:
        return complex(rho.reshape(round(rho.size**0.5), -1).trace())
