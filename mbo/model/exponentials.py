"""Sums of decaying exponentials: the form in which EOM and DIF see a bath."""

from dataclasses import dataclass, field

import numpy as np

from mbo.numerics.arrays import Array, concatenate, once_per_matrix


@dataclass(frozen=True)
class Exponentials:
    """f(t) = Σ_j amplitudes_j exp(−rates_j t), a real function. The last axis counts the terms.

    A rate with Im > 0 is directly followed by its conjugate. A term of amplitude 0 is padding.
    """

    rates: Array
    amplitudes: Array

    @classmethod
    def sum_of(cls, parts: list["Exponentials"]) -> "Exponentials":
        rates, amplitudes = (
            concatenate([part.rates for part in parts]),
            concatenate([part.amplitudes for part in parts]),
        )
        return cls(*np.broadcast_arrays(rates, amplitudes))

    @classmethod
    def batch_of(cls, parts: list["Exponentials"], index: Array) -> "Exponentials":
        """A batch with the shape of `index`, which picks from unbatched `parts`."""
        shape = (len(parts), max(part.count for part in parts))
        rates, amplitudes = np.ones(shape, complex), np.zeros(shape, complex)
        for row, part in enumerate(parts):
            rates[row, : part.count], amplitudes[row, : part.count] = part.rates, part.amplitudes
        return cls(rates[index], amplitudes[index])

    @property
    def count(self) -> int:
        return self.rates.shape[-1]

    def scaled(self, factor: Array) -> "Exponentials":
        return Exponentials(self.rates, self.amplitudes * np.asarray(factor)[..., None])

    def in_units_of(self, frequency: float) -> "Exponentials":
        return Exponentials(self.rates / frequency, self.amplitudes / frequency)

    def real_if_possible(self) -> "Exponentials":
        """The same sum in real arithmetic, which is several times faster, if no rate is complex."""
        return self if self.rates.imag.any() else Exponentials(self.rates.real, self.amplitudes.real)

    def sum_terms(self, factors: Array) -> Array:
        """Σ_j amplitudes_j factors[..., i, j]."""
        if self.rates.size < self.amplitudes.size:  # the rates are shared, and so are the factors
            return once_per_matrix(np.matmul, factors, self.amplitudes)
        return (factors @ self.amplitudes[..., None])[..., 0]

    def at(self, times: Array) -> Array:
        return self.sum_terms(np.exp(-times[..., None] * self.rates[..., None, :])).real

    def laplace(self, s: Array) -> Array:
        """f̂(s) = Σ_j amplitudes_j / (s + rates_j), along the last axis of `s`."""
        denominators = s[..., None] + self.rates[..., None, :]
        return self.sum_terms(np.reciprocal(denominators, out=denominators))

    def sine_transform(self, omega: Array) -> Array:
        """∫₀^∞ f(t) sin ωt dt, which is the spectral density when f is the response φ."""
        return omega * self.sum_terms(1 / (omega[..., None] ** 2 + self.rates[..., None, :] ** 2)).real

    def cosine_transform(self, omega: Array) -> Array:
        """∫₀^∞ f(t) cos ωt dt, which is ½ Φ coth(ω/2T) when f is the noise r."""
        denominators = omega[..., None] ** 2 + self.rates[..., None, :] ** 2
        weighted = Exponentials(self.rates, self.amplitudes * self.rates)
        return weighted.sum_terms(np.reciprocal(denominators, out=denominators)).real


@dataclass(frozen=True)
class Decomposition:
    """Per unit coupling. The errors are absolute, in the units of s(ω), whose largest value is `peak`."""

    response: Exponentials
    noise: Exponentials
    response_error: Array
    noise_error: Array
    peak: Array
    friction: Array = field(default_factory=lambda: np.zeros(()))  # φ̂(s) has the further term −s × friction


def partners(rates: Array) -> Array:
    """The index of each rate's conjugate."""
    return np.arange(rates.shape[-1]) + np.sign(rates.imag).astype(int)


def paired(rates: Array) -> Array:
    """Sort a set of rates that is closed under conjugation into the order of `Exponentials`."""
    upper = np.sort(rates[rates.imag > 0])
    pairs = np.column_stack([upper, upper.conj()]).ravel()
    return np.concatenate([np.sort(rates[rates.imag == 0].real), pairs]).astype(complex)
