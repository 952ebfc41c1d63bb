"""What a spectral density must provide, and what it gets for free."""

from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kramers_kronig import Dispersion, ImproperSpectrum
from mbo.numerics.arrays import Array, safe_divide

KINDS: dict[str, type["Spectrum"]] = {}


def parameter(quantity: str = "energy", *, default: Any = MISSING, within: Any = None) -> Any:
    """Declare a positive number of a kind, which a study can set or sweep.

    `quantity` is "energy" or "number". `within` is an optional (lowest, highest).
    """
    return field(default=default, metadata={"quantity": quantity, "within": within})


@dataclass_transform(eq_default=False, field_specifiers=(parameter,))
class Spectrum:
    """The shape s(ω) of a spectral density Φ(ω) = coupling × s(ω).

    To add a kind, subclass this with `kind="name"`, declare the keys with `parameter`, and write
    `spectral_density`. Parameters arrive as arrays that broadcast against ω.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    tolerance: ClassVar[float] = 1e-7  # a fit worse than this warns, unless the study says otherwise
    aim: ClassVar[float] = 1e-7  # where the fit then stops adding terms

    def __init_subclass__(cls, kind: str | None = None) -> None:
        dataclass(frozen=True, eq=False)(cls)
        if kind:
            KINDS[kind.lower()] = cls

    def spectral_density(self, omega: Array) -> Array:
        """s(ω) for ω > 0."""
        raise NotImplementedError

    def poles(self) -> Exponentials | None:
        """φ(t) per unit coupling, if it is exactly a sum of exponentials."""
        return None

    def response(self, omega: Array) -> Array:
        """ŝ(−iω) for ω > 0: s(ω) is its imaginary part, and Kramers–Kronig gives the real part."""
        shapes, index = self.distinct()
        omega, index = np.broadcast_arrays(omega, index)
        real = np.empty(omega.shape)
        for number, shape in enumerate(shapes):
            here = index == number
            unique, back = np.unique(omega[here], return_inverse=True)
            real[here] = shape.dispersion().real_part(unique)[back]
        return real + 1j * self.spectral_density(omega)

    def static_response(self) -> Array:
        """ŝ(0) = (2/π) ∫₀^∞ s/ω dω."""
        shapes, index = self.distinct()
        return np.array([shape.dispersion().static for shape in shapes])[index]

    def friction(self) -> Array:
        """The factor of a term iω in ŝ(−iω), which has no memory."""
        return np.zeros(())

    def slope(self) -> Array:
        """s′(0), from where s/ω has settled best on its way to ω = 0."""
        shapes, index = self.distinct()
        slopes = []
        for shape in shapes:
            marks = np.append(shape.landmarks(), list(shape.energies().values()))
            omega = (marks[marks > 0].min() if marks.any() else 1.0) * 0.1 ** np.arange(16)
            ratios = shape.spectral_density(omega) / omega
            change = np.abs(safe_divide(ratios[:-1], ratios[1:]) - 1)
            best = len(change) - 1 - int(np.nan_to_num(change, nan=1.0)[::-1].argmin())
            if not change[best] < 1e-6:
                raise ImproperSpectrum("friction needs one that is linear at low frequency. Give coupling")
            slopes.append(ratios[best + 1])
        return np.array(slopes)[index]

    def landmarks(self) -> Array:
        """Frequencies (..., count) between which s has no feature that a quadrature could step over."""
        shapes, index = self.distinct()
        found = [shape.dispersion().landmarks for shape in shapes]
        count = max(map(len, found))
        return np.array([np.pad(marks, (0, count - len(marks))) for marks in found])[index]

    def kinks(self) -> Array:
        """The ascending frequencies at which the slope of s jumps."""
        return np.empty(0)

    def terms(self) -> Iterator[tuple[Array, "Spectrum"]]:
        """The weighted terms of a sum. Any other spectrum is its own single term."""
        yield np.ones(()), self

    def dispersion(self) -> Any:
        """The Kramers–Kronig transform of an unbatched spectrum."""
        kind: type = type(self)
        return _dispersion(kind, self.identity())

    def identity(self) -> tuple[Any, ...]:
        """The arguments that rebuild an unbatched spectrum, as a key for caches."""
        values = (getattr(self, key.name) for key in fields(self))
        return tuple(float(value) if isinstance(value, np.ndarray) else value for value in values)

    def parameters(self) -> dict[str, Array]:
        keys = (key.name for key in fields(self) if "quantity" in key.metadata)
        return {key: np.asarray(getattr(self, key), float) for key in keys}

    def energies(self) -> dict[str, Array]:
        """The parameters that are frequencies."""
        keys = (key.name for key in fields(self) if key.metadata.get("quantity") == "energy")
        return {key: np.asarray(getattr(self, key), float) for key in keys}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(value.shape for value in self.parameters().values()))

    def rearranged(self, change: Callable[[Array], Array]) -> Self:
        """The same spectrum with `change` applied to the batch axes of every parameter."""
        changed = {key: change(value) for key, value in self.parameters().items()}
        return self.with_parameters(changed) if changed else self

    def with_parameters(self, values: dict[str, Any]) -> Self:
        return replace(self, **values)

    def along_frequency(self) -> Self:
        """The same spectrum, ready for an ω of the shape (..., count)."""
        return self.rearranged(lambda value: value[..., None])

    def distinct(self) -> tuple[list[Self], Array]:
        """The unbatched spectra in this batch, and each point's index among them."""
        parameters = self.parameters()
        if not parameters:
            return [self], np.zeros((), int)
        table = np.stack(np.broadcast_arrays(*parameters.values()), axis=-1)
        rows, index = np.unique(table.reshape(-1, len(parameters)), axis=0, return_inverse=True)
        shapes = [self.with_parameters(dict(zip(parameters, row))) for row in rows]
        return shapes, index.reshape(table.shape[:-1])


@lru_cache(maxsize=256)
def _dispersion(kind: type, arguments: tuple[Any, ...]) -> Dispersion:
    spectrum = kind(*arguments)
    return Dispersion(spectrum.spectral_density, float(next(iter(spectrum.energies().values()), 1.0)))
