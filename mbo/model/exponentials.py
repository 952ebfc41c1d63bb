"""Sums of decaying exponentials, the form in which the methods that work in time see a bath.

The paper's Eq. (36) writes a bath's correlation function in this way. Its imaginary part gives the response
φ(t), and its real part is the noise r(t).

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import dataclass, field

import numpy as np

from mbo.numerics.arrays import (
    CACHED_ELEMENTS,
    Array,
    broadcast_shapes,
    concatenate,
    matrix_vector_product,
    slices_by_cost,
)


@dataclass(frozen=True)
class Exponentials:
    """A real function of time, f(t) = Σ_j amplitudes_j exp(−rates_j t), or a batch of them.

    Attributes
    ----------
    rates : (..., term)
        The complex decay rates. A rate with Im > 0 is directly followed by its conjugate.
    amplitudes : (..., term)
        The complex amplitudes. A term of amplitude 0 is padding.
    """

    rates: Array
    amplitudes: Array

    @classmethod
    def sum_of(cls, parts: list["Exponentials"]) -> "Exponentials":
        """Return the sum of several functions, which has the terms of them all."""
        rates = concatenate([part.rates for part in parts])
        amplitudes = concatenate([part.amplitudes for part in parts])
        if rates.shape != amplitudes.shape:
            rates, amplitudes = np.broadcast_arrays(rates, amplitudes)
        return cls(rates, amplitudes)

    @classmethod
    def batch_of(cls, parts: list["Exponentials"], index: Array) -> "Exponentials":
        """Return a batch with the shape of `index`, whose elements pick from the unbatched `parts`.

        If the parts' amplitudes have further axes, those follow the axes of `index`.
        """
        count = max(part.count for part in parts)
        rates = np.ones((len(parts), count), complex)
        amplitudes = np.zeros((len(parts), *parts[0].amplitudes.shape[:-1], count), complex)
        for row, part in enumerate(parts):
            rates[row, : part.count], amplitudes[row, ..., : part.count] = part.rates, part.amplitudes
        return cls(rates[index], amplitudes[index])

    @property
    def count(self) -> int:
        """The number of terms, padding included."""
        return self.rates.shape[-1]

    def scaled(self, factor: Array) -> "Exponentials":
        """Return the function times a factor with the shape of the batch."""
        return Exponentials(self.rates, self.amplitudes * np.asarray(factor)[..., None])

    def in_units_of(self, frequency: float) -> "Exponentials":
        """Return the function with its rates and amplitudes measured in units of `frequency`."""
        return Exponentials(self.rates / frequency, self.amplitudes / frequency)

    def real_if_possible(self) -> "Exponentials":
        """Return the same sum in real arithmetic, which is several times faster, if no rate is complex."""
        if self.rates.imag.any():
            return self
        return Exponentials(self.rates.real.copy(), self.amplitudes.real.copy())

    def sum_terms(self, factors: Array) -> Array:
        """Return Σ_j amplitudes_j factors[..., i, j], with the axes (..., i)."""
        return matrix_vector_product(factors, self.amplitudes)

    def at(self, times: Array) -> Array:
        """Return f(t) along the last axis of `times`."""
        return self.sum_terms(np.exp(-times[..., None] * self.rates[..., None, :])).real

    def laplace(self, s: Array) -> Array:
        """Return the Laplace transform Σ_j amplitudes_j / (s + rates_j) along the last axis of `s`."""
        if self.rates.size == self.count < self.amplitudes.size:
            # Rates that a batch shares come first in memory, which makes the sum one large product.
            denominators = np.moveaxis(np.add.outer(self.rates.ravel(), s), 0, -1)
        else:
            denominators = s[..., None] + self.rates[..., None, :]
        return self.sum_terms(np.reciprocal(denominators, out=denominators))

    def sine_transform(self, omega: Array) -> Array:
        """Return ∫₀^∞ f(t) sin ωt dt, which is the spectral density when f is the response φ."""
        return omega * self.sum_terms(1 / (omega[..., None] ** 2 + self.rates[..., None, :] ** 2)).real

    def cosine_transform(self, omega: Array) -> Array:
        """Return ∫₀^∞ f(t) cos ωt dt, which is ½ Φ coth(ω/2T) when f is the noise r."""
        total = np.zeros((*broadcast_shapes(self.amplitudes.shape[:-1], omega.shape[:-1]), omega.shape[-1]))
        squares = omega[..., None, :] ** 2
        for terms in self.real_and_upper_terms():
            weights = (terms.amplitudes * terms.rates)[..., None, :]
            for span in slices_by_cost(terms.count, total.size, CACHED_ELEMENTS):
                denominators = squares + terms.rates[..., span, None] ** 2
                reciprocals = np.reciprocal(denominators, out=denominators)
                total = total + (weights[..., span] @ reciprocals)[..., 0, :].real
        return total

    def real_and_upper_terms(self) -> list["Exponentials"]:
        """Return one or two sums whose real parts add up to f(t), and which are much faster to work with.

        The first has the terms whose rates are real throughout the batch, in real numbers. The second has the
        others, with each pair of conjugates as twice the one with Im γ > 0.
        """
        batch = tuple(range(self.rates.ndim - 1))
        is_complex = self.rates.imag.any(axis=batch)
        if not is_complex.any():
            return [Exponentials(self.rates.real, self.amplitudes.real)]
        (real,) = np.nonzero(~is_complex)
        (upper,) = np.nonzero(is_complex & (self.rates.imag >= 0).any(axis=batch))
        rates = self.rates.take(upper, -1)
        return [
            Exponentials(self.rates.real.take(real, -1), self.amplitudes.real.take(real, -1)),
            Exponentials(rates, self.amplitudes.take(upper, -1) * (1 + np.sign(rates.imag))),
        ]


@dataclass(frozen=True)
class Decomposition:
    """A bath's response and noise as sums of exponentials, per unit coupling.

    Attributes
    ----------
    response, noise : Exponentials
        The functions φ(t) and r(t).
    response_error, noise_error : (...)
        The absolute errors of their spectra, in the units of s(ω).
    peak : (...)
        The largest value of s(ω), against which those errors are judged.
    friction : (...)
        The part with no memory. The Laplace transform of φ has the further term −s × friction.
    """

    response: Exponentials
    noise: Exponentials
    response_error: Array
    noise_error: Array
    peak: Array
    friction: Array = field(default_factory=lambda: np.zeros(()))


def partners(rates: Array) -> Array:
    """Return the index of each rate's conjugate, for rates in the order of `Exponentials`."""
    return np.arange(rates.shape[-1]) + np.sign(rates.imag).astype(int)


def paired(rates: Array) -> Array:
    """Sort a set of rates that is closed under conjugation into the order of `Exponentials`."""
    upper = np.sort(rates[rates.imag > 0])
    pairs = np.column_stack([upper, upper.conj()]).ravel()
    return np.concatenate([np.sort(rates[rates.imag == 0].real), pairs]).astype(complex)
