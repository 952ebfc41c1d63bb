"""The spectral densities given by a formula, and their sums."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import lgamma
from typing import Any, Self

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kramers_kronig import ImproperSpectrum
from mbo.model.spectra.spectrum import Spectrum, parameter
from mbo.numerics.arithmetic import evaluate, parsed
from mbo.numerics.arrays import Array, concatenate, stack
from mbo.numerics.circles import lagrange_weights, unit_circle

# Within this relative splitting of critical damping, the two poles give way to a circle of poles.
_NEARLY_CRITICAL, _CIRCLE_RADIUS, _CIRCLE_POLES = 2e-3, 5e-3, 6


class Normalised(Spectrum):
    """A kind with ŝ(0) = 1."""

    def static_response(self) -> Array:
        return np.ones(())


class Rational(Normalised):
    """A kind with exact poles."""

    tolerance = aim = 1e-10

    def spectral_density(self, omega: Array) -> Array:
        return self.response(omega).imag


class Drude(Rational, kind="drude"):
    """s(ω) = γω / (γ² + ω²)."""

    cutoff: Array = parameter()

    def response(self, omega: Array) -> Array:
        return self.cutoff / (self.cutoff - 1j * omega)

    def poles(self) -> Exponentials:
        rate = np.asarray(self.cutoff, complex)[..., None]
        return Exponentials(rate, rate)

    def slope(self) -> Array:
        return 1 / np.asarray(self.cutoff)

    def landmarks(self) -> Array:
        return np.empty(0)


class Brownian(Rational, kind="brownian"):
    """s(ω) = Im Ω² / (Ω² − ω² − iγω), the paper's Eq. (43)."""

    frequency: Array = parameter()
    damping: Array = parameter()

    def response(self, omega: Array) -> Array:
        detuning = (self.frequency - omega) * (self.frequency + omega)
        return self.frequency**2 / (detuning - 1j * (self.damping * omega))

    def slope(self) -> Array:
        return np.asarray(self.damping / self.frequency**2)

    def poles(self) -> Exponentials:
        frequency, centre = np.broadcast_arrays(self.frequency, np.asarray(self.damping) / 2)
        split = np.sqrt((centre - frequency) * (centre + frequency) + 0j)
        critical = np.abs(split) < _NEARLY_CRITICAL * centre
        fast = centre + split
        slow = np.where(split.imag == 0, frequency**2 / fast, fast.conj())
        amplitude = frequency**2 / (2 * np.where(critical, centre, split))
        rates, amplitudes = stack([fast, slow]), stack([-amplitude, amplitude])
        if not critical.any():
            return Exponentials(rates, amplitudes)
        # φ(t) is Ω² times an element of exp(−Nt), for the companion matrix N of the two rates.
        radius = _CIRCLE_RADIUS * centre
        offset = np.zeros((*centre.shape, 2, 2))
        offset[..., 0, 1], offset[..., 1, 0] = 1, np.where(critical, (split / radius) ** 2, 0).real
        weights = -(frequency**2 / radius)[..., None] * lagrange_weights(offset, _CIRCLE_POLES)[..., 0, 1]
        circle = centre[..., None] + radius[..., None] * unit_circle(_CIRCLE_POLES)
        spare = np.ones(_CIRCLE_POLES - 2)
        return Exponentials(
            np.where(critical[..., None], circle, concatenate([rates, centre[..., None] * spare])),
            np.where(critical[..., None], weights, concatenate([amplitudes, 0 * spare])),
        )

    def landmarks(self) -> Array:
        width = np.asarray(self.damping / self.frequency)
        count = int(np.ceil(-np.log(min(1.0, width.min())) / np.log(4)))
        steps = width[..., None] / 2 * 4.0 ** np.arange(count)
        steps = np.concatenate([steps, -steps], axis=-1)
        return np.where(np.abs(steps) < 0.5, np.asarray(self.frequency)[..., None] * (1 + steps), 0)


class Ohmic(Normalised, kind="ohmic"):
    """s(ω) = (π / 2Γ(a)) (ω/ω_c)^a exp(−ω/ω_c)."""

    cutoff: Array = parameter()
    exponent: Array = parameter("number", default=1.0, within=(0.05, 30))

    def spectral_density(self, omega: Array) -> Array:
        x = omega / self.cutoff
        return np.pi / 2 * np.exp(self.exponent * np.log(x) - x - np.vectorize(lgamma)(self.exponent))

    def at_unit_scale(self) -> tuple["Ohmic", Array]:
        """The shape that every cutoff shares, so that it is transformed and fitted once, and the cutoff."""
        return replace(self, cutoff=np.ones(())), np.asarray(self.cutoff)

    def response(self, omega: Array) -> Array:
        shape, cutoff = self.at_unit_scale()
        return Spectrum.response(shape, omega / cutoff)

    def landmarks(self) -> Array:
        shape, cutoff = self.at_unit_scale()
        return np.asarray(Spectrum.landmarks(shape) * cutoff[..., None])


class White(Spectrum, kind="white"):
    """s(ω) = ω, in the solvers' unit of energy: friction with no memory."""

    tolerance = aim = 1e-9

    def spectral_density(self, omega: Array) -> Array:
        return np.asarray(omega, float)

    def response(self, omega: Array) -> Array:
        return 1j * omega

    def poles(self) -> Exponentials:
        return Exponentials(np.ones(1, complex), np.zeros(1, complex))

    def static_response(self) -> Array:
        return np.zeros(())

    def friction(self) -> Array:
        return np.ones(())

    def slope(self) -> Array:
        return np.ones(())

    def landmarks(self) -> Array:
        return np.empty(0)


class Rubin(Normalised, kind="rubin"):
    """s(ω) = 2x√(1 − x²) for x = ω/cutoff < 1: the end of a semi-infinite chain."""

    tolerance, aim = 1e-3, 1e-4  # no rational function follows the root at the band's edge closely

    cutoff: Array = parameter()

    def spectral_density(self, omega: Array) -> Array:
        x = np.minimum(omega / self.cutoff, 1)
        return np.asarray(2 * x * np.sqrt((1 - x) * (1 + x)))

    def response(self, omega: Array) -> Array:
        x = omega / self.cutoff
        root = np.sqrt(np.abs((1 - x) * (1 + x)))
        return np.where(x < 1, 1 - 2 * x**2 + 2j * x * root, -1 / (x + root) ** 2)

    def slope(self) -> Array:
        return 2 / np.asarray(self.cutoff)

    def landmarks(self) -> Array:
        steps = 0.125 ** np.arange(1, 10)
        return np.asarray(self.cutoff)[..., None] * np.concatenate([1 - steps, [1], 1 + steps])


class UserFunction:
    """A Python function of ω, called with arrays if it takes them.

    A new wrapper is a new key for every cache, so a function that reads a changed global is never stale.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.name = getattr(function, "__qualname__", type(function).__name__)

    def __call__(self, omega: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(omega.ravel()))
        except (TypeError, ValueError, IndexError):
            values = np.empty(0)
        if values.shape != (omega.size,):
            values = np.array([self._at(float(at)) for at in omega.ravel()])
        if values.shape != (omega.size,) or values.dtype.kind not in "fiu":
            raise ImproperSpectrum("it must return one real number for each ω; a matrix belongs in coupling")
        return values.reshape(omega.shape)

    def _at(self, omega: float) -> Any:
        try:
            return self.function(omega)
        except ArithmeticError:
            return np.nan
        except (ValueError, IndexError) as problem:
            raise ImproperSpectrum(
                f"it must have a value at every ω > 0, and raised {type(problem).__name__}"
            ) from None


class Function(Spectrum):
    """s(ω) from a Python function."""

    function: UserFunction

    def spectral_density(self, omega: Array) -> Array:
        return self.function(np.asarray(omega, float))

    def response(self, omega: Array) -> Array:
        return np.nan_to_num(super().response(omega))


class Formula(Spectrum):
    """s(ω) from an expression, in which `variable` is ω and the other `names` have the `values`."""

    text: str
    variable: str
    names: tuple[str, ...]
    values: tuple[Any, ...]

    def spectral_density(self, omega: Array) -> Array:
        return evaluate(parsed(self.text), self.parameters() | {self.variable: omega})

    def response(self, omega: Array) -> Array:
        return np.nan_to_num(super().response(omega))

    def parameters(self) -> dict[str, Array]:
        return {name: np.asarray(value, float) for name, value in zip(self.names, self.values)}

    def with_parameters(self, values: dict[str, Any]) -> Self:
        return replace(self, values=tuple(values[name] for name in self.names))

    def identity(self) -> tuple[Any, ...]:
        return self.text, self.variable, self.names, tuple(map(float, self.values))


class Sum(Spectrum):
    """Σ weight × term."""

    weights: tuple[Array, ...]
    parts: tuple[Spectrum, ...]

    def terms(self) -> Iterator[tuple[Array, Spectrum]]:
        return zip(self.weights, self.parts)

    def _total(self, value: Callable[[Spectrum], Array]) -> Array:
        return np.asarray(sum(weight * value(part) for weight, part in self.terms()))

    def spectral_density(self, omega: Array) -> Array:
        return self._total(lambda part: part.spectral_density(omega))

    def response(self, omega: Array) -> Array:
        return self._total(lambda part: part.response(omega))

    def static_response(self) -> Array:
        return self._total(lambda part: part.static_response())

    def friction(self) -> Array:
        frictions = [part.friction() for part in self.parts]
        return self._total(lambda part: part.friction()) if np.any(frictions) else np.zeros(())

    def slope(self) -> Array:
        return self._total(lambda part: part.slope())

    def landmarks(self) -> Array:
        return concatenate([part.landmarks() for part in self.parts])

    def kinks(self) -> Array:
        return np.unique(np.concatenate([part.kinks() for part in self.parts]))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.weights), *(part.batch_shape for part in self.parts))

    def rearranged(self, change: Callable[[Array], Array]) -> Self:
        weights = tuple(change(np.asarray(weight)) for weight in self.weights)
        parts = tuple(part.rearranged(change) for part in self.parts)
        return replace(self, weights=weights, parts=parts)
