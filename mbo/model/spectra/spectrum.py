"""The interface of a spectral density, with numerical defaults for all but s(ω) itself.

A bath's self-energy is its coupling times ŝ(−iω), where ŝ is the Laplace transform of the response φ(t) per
unit coupling. The imaginary part of ŝ(−iω) is s(ω), and the real part follows by Kramers–Kronig.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kramers_kronig import Dispersion, ImproperSpectrum
from mbo.numerics.arrays import Array, broadcast_shapes, safe_divide

KINDS: dict[str, type["Spectrum"]] = {}  # each kind under the name by which a study asks for it

_SLOPE_DECADES = 16  # below the lowest feature; by then any correction to s′(0) is under rounding
_SETTLED = 1e-6  # s/ω has a limit if it changes by less than this share over some decade


def parameter(quantity: str = "energy", *, default: Any = MISSING, within: Any = None) -> Any:
    """Declare a key of a subclass of `Spectrum`: a positive number that a study can set or sweep.

    Parameters
    ----------
    quantity
        Either "energy", for a key that may carry a unit, or "number".
    default
        The value if the study leaves the key out. Without a default the key is required.
    within
        The lowest and the highest value that a study may give.

    Returns
    -------
    dataclasses.Field
        The declaration, to be assigned to an annotated name in the body of the class.

    Examples
    --------
    >>> import mbo, numpy as np
    >>> class Stretched(mbo.Spectrum, kind="stretched"):
    ...     cutoff: float = mbo.parameter()
    ...     power: float = mbo.parameter("number", default=1.0, within=(0.5, 4))
    ...
    ...     def spectral_density(self, omega):
    ...         return omega / self.cutoff * np.exp(-((omega / self.cutoff) ** self.power))
    >>> Stretched(cutoff=2.0).power
    1.0
    """
    return field(default=default, metadata={"quantity": quantity, "within": within})


@dataclass_transform(eq_default=False, field_specifiers=(parameter,))
class Spectrum:
    """The shape s(ω) of a spectral density Φ(ω) = coupling × s(ω).

    To add a kind, subclass this with `kind="name"`, declare the keys with `parameter`, and write
    `spectral_density`. Parameters arrive as arrays that broadcast against ω. The function must vanish at
    ω = 0 and decay at infinity. The other methods are found from it numerically, and are not public.

    Only Python can see such a class. For `mbo run`, give the spectrum as a formula or a table.

    Examples
    --------
    >>> import mbo, numpy as np
    >>> class Bell(mbo.Spectrum, kind="bell"):
    ...     width: float = mbo.parameter()
    ...
    ...     def spectral_density(self, omega):
    ...         return omega / self.width * np.exp(-((omega / self.width) ** 2))
    >>> bath = {"spectrum": {"kind": "bell", "width": "50 meV"}, "coupling": [20]}
    >>> study = {
    ...     "system": {"frequencies": [200], "potential": [[200]]},
    ...     "baths": {"hot": bath | {"temperature": 300}, "cold": bath | {"temperature": 100}},
    ... }
    >>> mbo.solve(study, "landauer")["steady_current"].sel(bath="hot").item() > 0
    True
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    tolerance: ClassVar[float] = 1e-7  # a fit worse than this warns, unless the study says otherwise
    aim: ClassVar[float] = 1e-7  # where the fit then stops adding terms

    def __init_subclass__(cls, kind: str | None = None) -> None:
        dataclass(frozen=True, eq=False)(cls)
        if kind:
            KINDS[kind.lower()] = cls

    def spectral_density(self, omega: Array) -> Array:
        """Return s(ω) for ω > 0."""
        raise NotImplementedError

    def poles(self) -> Exponentials | None:
        """Return φ(t) per unit coupling if it is exactly a sum of exponentials, and None otherwise."""
        return None

    def response(self, omega: Array) -> Array:
        """Return ŝ(−iω) for ω > 0. Its imaginary part is s(ω), and Kramers–Kronig gives its real part."""
        shapes, index = self.distinct()
        omega, index = np.broadcast_arrays(omega, index)
        real = np.empty(omega.shape)
        for number, shape in enumerate(shapes):
            here = index == number
            unique, back = np.unique(omega[here], return_inverse=True)
            real[here] = shape.dispersion().real_part(unique)[back]
        return real + 1j * self.spectral_density(omega)

    def static_response(self) -> Array:
        """Return ŝ(0) = (2/π) ∫₀^∞ s/ω dω, with the shape of the batch."""
        shapes, index = self.distinct()
        return np.array([shape.dispersion().static for shape in shapes])[index]

    def friction(self) -> Array:
        """Return the factor of the term iω in ŝ(−iω), which has no memory."""
        return np.zeros(())

    def slope(self) -> Array:
        """Return s′(0), from the decade in which s/ω has settled best on its way to ω = 0."""
        shapes, index = self.distinct()
        slopes = []
        for shape in shapes:
            marks = np.append(shape.landmarks(), list(shape.energies().values()))
            omega = (marks[marks > 0].min() if marks.any() else 1.0) * 0.1 ** np.arange(_SLOPE_DECADES)
            ratios = shape.spectral_density(omega) / omega
            change = np.abs(safe_divide(ratios[:-1], ratios[1:]) - 1)
            best = len(change) - 1 - int(np.nan_to_num(change, nan=1.0)[::-1].argmin())
            if not change[best] < _SETTLED:
                raise ImproperSpectrum("friction needs one that is linear at low frequency. Give coupling")
            slopes.append(ratios[best + 1])
        return np.array(slopes)[index]

    def landmarks(self) -> Array:
        """Return frequencies (..., count) between which s has no feature that a quadrature could miss."""
        shapes, index = self.distinct()
        each_shape = [shape.dispersion().landmarks for shape in shapes]
        count = max(map(len, each_shape))
        return np.array([np.pad(marks, (0, count - len(marks))) for marks in each_shape])[index]

    def kinks(self) -> Array:
        """Return the ascending frequencies at which the slope of s jumps."""
        return np.empty(0)

    def terms(self) -> Iterator[tuple[Array, "Spectrum"]]:
        """Yield the weight and the spectrum of each term of a sum. Any other spectrum is one term."""
        yield np.ones(()), self

    def dispersion(self) -> Any:
        """Return the Kramers–Kronig transform of an unbatched spectrum, which is prepared only once."""
        kind: type = type(self)
        return _dispersion(kind, self.identity())

    def identity(self) -> tuple[Any, ...]:
        """Return the arguments that rebuild an unbatched spectrum, as a key for caches."""
        values = (getattr(self, key.name) for key in fields(self))
        return tuple(float(value) if isinstance(value, np.ndarray) else value for value in values)

    def fingerprint(self) -> Hashable:
        """Return a key that two spectra share only if they are the same at every point of a batch."""
        kind: type = type(self)
        if len(_parameter_names(kind)) < len(fields(self)):  # Its parameters do not say all about it.
            return self
        return kind, *((value.shape, value.tobytes()) for value in self.parameters().values())

    def parameters(self) -> dict[str, Array]:
        """Return the numbers that a study can set or sweep, by name."""
        kind: type = type(self)
        return {key: np.asarray(getattr(self, key), float) for key in _parameter_names(kind)}

    def energies(self) -> dict[str, Array]:
        """Return those of the parameters that are frequencies, by name."""
        keys = (key.name for key in fields(self) if key.metadata.get("quantity") == "energy")
        return {key: np.asarray(getattr(self, key), float) for key in keys}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        return broadcast_shapes(*(value.shape for value in self.parameters().values()))

    def rearranged(self, change: Callable[[Array], Array]) -> Self:
        """Return the same spectrum with `change` applied to the batch axes of every parameter."""
        changed = {key: change(value) for key, value in self.parameters().items()}
        return self.with_parameters(changed) if changed else self

    def with_parameters(self, values: dict[str, Any]) -> Self:
        """Return the same kind of spectrum with other values of its parameters."""
        return replace(self, **values)

    def along_frequency(self) -> Self:
        """Return the same spectrum with parameters that broadcast against an ω of shape (..., node)."""
        return self.rearranged(lambda value: value[..., None])

    def distinct(self) -> tuple[list[Self], Array]:
        """Return the distinct unbatched spectra in this batch, and each point's index among them."""
        parameters = self.parameters()
        if not parameters:
            return [self], np.zeros((), int)
        table = np.stack(np.broadcast_arrays(*parameters.values()), axis=-1)
        rows, index = np.unique(table.reshape(-1, len(parameters)), axis=0, return_inverse=True)
        shapes = [self.with_parameters(dict(zip(parameters, row))) for row in rows]
        return shapes, index.reshape(table.shape[:-1])


@lru_cache(maxsize=256)
def _parameter_names(kind: type) -> tuple[str, ...]:
    return tuple(key.name for key in fields(kind) if "quantity" in key.metadata)


@lru_cache(maxsize=256)
def _dispersion(kind: type, arguments: tuple[Any, ...]) -> Dispersion:
    spectrum = kind(*arguments)
    return Dispersion(spectrum.spectral_density, float(next(iter(spectrum.energies().values()), 1.0)))
