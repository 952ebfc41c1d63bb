"""The integrals over a step that depend only on its length and on the baths' rates.

Steps come from halving, so few lengths occur, and most points of a sweep have the same rates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mbo.methods.eom.stepping.collocation import RADAU_MATRIX, STAGES, exponential_weights
from mbo.numerics.arrays import Array

_KEPT_BYTES = 12e6  # This holds all the weights of a few points of a small model.


@dataclass(frozen=True)
class NoiseWeights:
    """The integrals of the polynomials L_a of a step against the noise, with τ counted back from its end."""

    falling: Array  # ∫ L_a exp(−γ_k τ) dτ: (length, a, k)
    acting: Array  # what multiplies N_k: `rising`, `decays` and γ_k times that: (length, a + 2, k)
    moments: Array  # t² times the Legendre moments, which `double_weights` takes: (length, m, k)

    @property
    def rising(self) -> Array:
        """The integrals ∫ L_a exp(−γ_k (t − τ)) dτ, with the axes (length, a, k)."""
        return self.acting[:, :-2]

    @property
    def decays(self) -> Array:
        """The factors exp(−γ_k t), with the axes (length, 1, k)."""
        return self.acting[:, -2:-1]


@dataclass(frozen=True)
class MemoryWeights:
    """The collocation of dz/dτ = −μz + source, for Radau's matrix a and a step of the length t."""

    fading: Array  # (1 + μta)⁻¹ 1, which is z at the stages with no source: (length, memory, stage)
    response: Array  # (1 + μta)⁻¹ ta: (length, memory, stage, stage of the source)


def _noise_weights(lengths: Array, rates: Array) -> NoiseWeights:
    times, exponents = lengths[:, None, None], lengths[:, None] * rates
    falling, rising, moments = (np.ascontiguousarray(each.mT) for each in exponential_weights(exponents))
    decays = np.exp(-exponents)[:, None]
    acting = np.concatenate([times * rising, decays, rates * decays], axis=1)
    return NoiseWeights(times * falling, acting, times**2 * moments)


def _memory_weights(lengths: Array, rates: Array) -> MemoryWeights:
    distinct, which = np.unique(rates.real + 1j * np.abs(rates.imag), return_inverse=True)
    scaled = lengths[:, None, None, None] * RADAU_MATRIX
    inverses = np.linalg.inv(np.eye(STAGES) + distinct[:, None, None] * scaled)
    fading, response = inverses.sum(axis=-1)[:, which], (inverses @ scaled)[:, which]
    for weights in (fading, response):
        weights.imag[:, rates.imag < 0] *= -1
    return MemoryWeights(fading, response)


_Weights = TypeVar("_Weights", NoiseWeights, MemoryWeights)


class WeightTables:
    """Computes weights, and keeps the latest ones for the other points of a batch."""

    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], Any] = {}
        self._bytes = 0

    def of_noise(self, lengths: Array, rates: Array) -> NoiseWeights:
        """Return the weights for steps of these `lengths`, and terms of the noise with these `rates`."""
        return self._looked_up(_noise_weights, lengths, rates)

    def of_memory(self, lengths: Array, rates: Array) -> MemoryWeights:
        """Return the weights for steps of these `lengths`, and memory variables with these `rates`."""
        return self._looked_up(_memory_weights, lengths, rates)

    def _looked_up(
        self, compute: Callable[[Array, Array], _Weights], lengths: Array, rates: Array
    ) -> _Weights:
        key = (compute, lengths.tobytes(), rates.dtype, rates.tobytes())
        if key in self._kept:
            weights: _Weights = self._kept.pop(key)
        else:
            weights = compute(lengths, rates)
            self._bytes += _bytes_of(weights)
        while self._kept and self._bytes > _KEPT_BYTES:  # The first entry is the longest unused.
            self._bytes -= _bytes_of(self._kept.pop(next(iter(self._kept))))
        self._kept[key] = weights
        return weights


def _bytes_of(weights: NoiseWeights | MemoryWeights) -> int:
    return sum(array.nbytes for array in vars(weights).values())
