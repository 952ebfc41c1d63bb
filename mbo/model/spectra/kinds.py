"""The kinds of spectral density that are given by a formula or a function, and their sums.

Equation numbers are those of the paper by Tong and others that docs/method.md cites.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil, lgamma, log
from typing import Any, Self

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kramers_kronig import ImproperSpectrum
from mbo.model.spectra.spectrum import Spectrum, parameter
from mbo.numerics.arithmetic import evaluate, parsed
from mbo.numerics.arrays import Array, concatenate, stack
from mbo.numerics.circles import lagrange_weights, unit_circle

# Within this relative splitting of critical damping, the two poles give way to a circle of poles.
# Their amplitudes would grow as the inverse of the splitting, and cancel.
_NEARLY_CRITICAL = 2e-3
_CIRCLE_RADIUS, _CIRCLE_POLES = 5e-3, 6  # of the decay rate; the error is radius^poles, which is rounding


class Normalised(Spectrum):
    """A spectrum with ŝ(0) = 1, so that its coupling is the static self-energy."""

    def static_response(self) -> Array:
        """Return ŝ(0) = 1."""
        return np.ones(())


class Rational(Spectrum):
    """A spectrum whose response is a rational function, and so has exact poles."""

    tolerance = aim = 1e-10  # only the noise is approximated, and its series converges fast

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω) = Im ŝ(−iω)."""
        return self.response(omega).imag

    def landmarks(self) -> Array:
        """Return no landmarks, unless a kind has a narrow resonance and overrides this."""
        return np.empty(0)


class Drude(Rational, Normalised, kind="drude"):
    """The Drude spectrum s(ω) = γω / (γ² + ω²), where γ is the cutoff."""

    cutoff: Array = parameter()

    def response(self, omega: Array) -> Array:
        """Return γ / (γ − iω)."""
        return self.cutoff / (self.cutoff - 1j * omega)

    def poles(self) -> Exponentials:
        """Return φ(t) = γ exp(−γt)."""
        rate = np.asarray(self.cutoff, complex)[..., None]
        return Exponentials(rate, rate)

    def slope(self) -> Array:
        """Return s′(0) = 1/γ."""
        return 1 / np.asarray(self.cutoff)


class Brownian(Rational, Normalised, kind="brownian"):
    """A damped oscillator's spectrum, s(ω) = Im Ω² / (Ω² − ω² − iγω), which is the paper's Eq. (43)."""

    frequency: Array = parameter()
    damping: Array = parameter()

    def response(self, omega: Array) -> Array:
        """Return Ω² / (Ω² − ω² − iγω)."""
        detuning = (self.frequency - omega) * (self.frequency + omega)
        return self.frequency**2 / (detuning - 1j * (self.damping * omega))

    def slope(self) -> Array:
        """Return s′(0) = γ/Ω²."""
        return np.asarray(self.damping / self.frequency**2)

    def poles(self) -> Exponentials:
        """Return φ(t), whose two rates are γ/2 ± √(γ²/4 − Ω²). Where they meet, a circle replaces them."""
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
        rates = np.where(critical[..., None], circle, concatenate([rates, centre[..., None] * spare]))
        amplitudes = np.where(critical[..., None], weights, concatenate([amplitudes, 0 * spare]))
        return Exponentials(rates, amplitudes)

    def landmarks(self) -> Array:
        """Return frequencies that close in on the resonance by factors of 4, down to its width."""
        width = np.asarray(self.damping / self.frequency)
        count = ceil(-log(width.min(), 4))
        if count <= 0:  # The resonance is as wide as its frequency.
            return np.empty(0)
        steps = width[..., None] / 2 * 4.0 ** np.arange(count)
        steps = np.concatenate([steps, -steps], axis=-1)
        return np.where(np.abs(steps) < 0.5, np.asarray(self.frequency)[..., None] * (1 + steps), 0)


class Ohmic(Normalised, kind="ohmic"):
    """A power law with an exponential cutoff, s(ω) = (π / 2Γ(a)) (ω/ω_c)^a exp(−ω/ω_c)."""

    cutoff: Array = parameter()
    exponent: Array = parameter("number", default=1.0, within=(0.05, 30))

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω)."""
        x = omega / self.cutoff
        return np.pi / 2 * np.exp(self.exponent * np.log(x) - x - np.vectorize(lgamma)(self.exponent))

    def at_unit_scale(self) -> tuple["Ohmic", Array]:
        """Return the shape with a cutoff of 1, which is transformed and fitted only once, and the cutoff."""
        return replace(self, cutoff=np.ones(())), np.asarray(self.cutoff)

    def response(self, omega: Array) -> Array:
        """Return ŝ(−iω), from the transform of the shape that all cutoffs share."""
        shape, cutoff = self.at_unit_scale()
        return Spectrum.response(shape, omega / cutoff)

    def landmarks(self) -> Array:
        """Return the landmarks of the shared shape, scaled by the cutoff."""
        shape, cutoff = self.at_unit_scale()
        return np.asarray(Spectrum.landmarks(shape) * cutoff[..., None])


class White(Rational, kind="white"):
    """Friction with no memory, s(ω) = ω in the solvers' unit of energy."""

    tolerance = aim = 1e-9  # only the noise is approximated

    def response(self, omega: Array) -> Array:
        """Return iω."""
        return 1j * omega

    def poles(self) -> Exponentials:
        """Return one term of amplitude 0, since the whole response is in `friction`."""
        return Exponentials(np.ones(1, complex), np.zeros(1, complex))

    def static_response(self) -> Array:
        """Return 0, since pure friction softens nothing."""
        return np.zeros(())

    def friction(self) -> Array:
        """Return 1, the factor of iω."""
        return np.ones(())

    def slope(self) -> Array:
        """Return s′(0) = 1."""
        return np.ones(())


class Rubin(Normalised, kind="rubin"):
    """The end of a semi-infinite chain, with s(ω) = 2x√(1 − x²) for x = ω/cutoff < 1, and 0 above."""

    tolerance, aim = 1e-3, 1e-4  # no rational function follows the root at the band's edge closely

    cutoff: Array = parameter()

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω)."""
        x = np.minimum(omega / self.cutoff, 1)
        return np.asarray(2 * x * np.sqrt((1 - x) * (1 + x)))

    def response(self, omega: Array) -> Array:
        """Return ŝ(−iω) in closed form."""
        x = omega / self.cutoff
        root = np.sqrt(np.abs((1 - x) * (1 + x)))
        return np.where(x < 1, 1 - 2 * x**2 + 2j * x * root, -1 / (x + root) ** 2)

    def slope(self) -> Array:
        """Return s′(0) = 2/cutoff."""
        return 2 / np.asarray(self.cutoff)

    def landmarks(self) -> Array:
        """Return frequencies that close in on the band's edge from both sides."""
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
        """Return the function's values, calling it once for each ω if it takes no array."""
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
            complaint = f"it must have a value at every ω > 0, and raised {type(problem).__name__}"
            raise ImproperSpectrum(complaint) from None


class Function(Spectrum):
    """A spectrum whose s(ω) is a Python function."""

    function: UserFunction

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω)."""
        return self.function(np.asarray(omega, float))

    def response(self, omega: Array) -> Array:
        """Return ŝ(−iω), with 0 where the function overflows far out in its tail."""
        return np.nan_to_num(super().response(omega))


class Formula(Spectrum):
    """A spectrum given by an expression, whose `variable` is ω and whose other `names` have the `values`."""

    text: str
    variable: str
    names: tuple[str, ...]
    values: tuple[Any, ...]

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω)."""
        return evaluate(parsed(self.text), self.parameters() | {self.variable: omega})

    def response(self, omega: Array) -> Array:
        """Return ŝ(−iω), with 0 where the expression overflows far out in its tail."""
        return np.nan_to_num(super().response(omega))

    def parameters(self) -> dict[str, Array]:
        """Return the value of each name in the expression, other than ω."""
        return {name: np.asarray(value, float) for name, value in zip(self.names, self.values)}

    def with_parameters(self, values: dict[str, Any]) -> Self:
        """Return the same expression with other values for its names."""
        return replace(self, values=tuple(values[name] for name in self.names))

    def identity(self) -> tuple[Any, ...]:
        """Return the arguments that rebuild an unbatched formula, as a key for caches."""
        return self.text, self.variable, self.names, tuple(map(float, self.values))


class Sum(Spectrum):
    """A weighted sum of spectra, s(ω) = Σ_k weights_k parts_k(ω)."""

    weights: tuple[Array, ...]
    parts: tuple[Spectrum, ...]

    def terms(self) -> Iterator[tuple[Array, Spectrum]]:
        """Yield the weight and the spectrum of each term."""
        return zip(self.weights, self.parts)

    def _total(self, value: Callable[[Spectrum], Array]) -> Array:
        return np.asarray(sum(weight * value(part) for weight, part in self.terms()))

    def spectral_density(self, omega: Array) -> Array:
        """Return the weighted sum of the terms' s(ω)."""
        return self._total(lambda part: part.spectral_density(omega))

    def response(self, omega: Array) -> Array:
        """Return the weighted sum of the terms' ŝ(−iω)."""
        return self._total(lambda part: part.response(omega))

    def static_response(self) -> Array:
        """Return the weighted sum of the terms' ŝ(0)."""
        return self._total(lambda part: part.static_response())

    def friction(self) -> Array:
        """Return the weighted sum of the terms' friction, with no batch if they have none."""
        frictions = [part.friction() for part in self.parts]
        return self._total(lambda part: part.friction()) if np.any(frictions) else np.zeros(())

    def slope(self) -> Array:
        """Return the weighted sum of the terms' s′(0)."""
        return self._total(lambda part: part.slope())

    def landmarks(self) -> Array:
        """Return the landmarks of all the terms."""
        return concatenate([part.landmarks() for part in self.parts])

    def kinks(self) -> Array:
        """Return the kinks of all the terms, in ascending order."""
        return np.unique(np.concatenate([part.kinks() for part in self.parts]))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the weights and the terms broadcast."""
        return np.broadcast_shapes(*map(np.shape, self.weights), *(part.batch_shape for part in self.parts))

    def rearranged(self, change: Callable[[Array], Array]) -> Self:
        """Return the same sum with `change` applied to the batch axes of its weights and terms."""
        weights = tuple(change(np.asarray(weight)) for weight in self.weights)
        parts = tuple(part.rearranged(change) for part in self.parts)
        return replace(self, weights=weights, parts=parts)
