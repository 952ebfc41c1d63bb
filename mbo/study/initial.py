"""Resolves `initial`: one kind of state, which position and momentum may displace."""

from dataclasses import dataclass, fields
from math import prod
from typing import Any

import numpy as np

from mbo.methods.observables.gaussian import thermal_variance
from mbo.model import states
from mbo.model.system import System
from mbo.numerics.arrays import Array, concatenate, diagonal_matrix, outer, symmetric
from mbo.study import limits
from mbo.study.reading.document import Key
from mbo.study.reading.per_mode import each_mode, matrix, per_mode
from mbo.study.reading.text import folded, plain
from mbo.study.reading.values import TEMPERATURE, Reader, Role
from mbo.study.sweep.entries import EachMode, Entries, Entry, PerMode, Point, plain_fields, restored
from mbo.study.units import Units

_QUANTUM_KINDS = ("fock", "cat", "ket", "density_matrix")
_KINDS = ("temperature", "covariance", *_QUANTUM_KINDS)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class CatForm:
    amplitude: PerMode
    phase: Entry


@dataclass(frozen=True, eq=False)
class Elements:
    """Of a ket or a density matrix in the product Fock basis."""

    real: Array
    imag: Array
    levels: Array  # of each mode


@dataclass(frozen=True, eq=False)
class Initial:
    position: PerMode | None = None
    momentum: PerMode | None = None
    temperature: Entry | PerMode | None = None
    squeezing: EachMode | None = None  # r, which takes Q to Q e^(−r) and P to P e^r
    covariance: Entries | None = None
    fock: PerMode | None = None
    cat: CatForm | None = None
    ket: Elements | None = None
    density_matrix: Elements | None = None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Initial":
        found = {name: restored(value) for name, value in stored.items()}
        for name, kind in (("cat", CatForm), ("ket", Elements), ("density_matrix", Elements)):
            if name in found:
                found[name] = kind(**{key: restored(value) for key, value in found[name].items()})
        return cls(**found)

    @property
    def is_gaussian(self) -> bool:
        return self.fock is None and not (self.cat or self.ket or self.density_matrix)

    @property
    def entries(self) -> object:
        return [plain_fields(self), self.cat and plain_fields(self.cat)]

    def build(self, point: Point, system: System, units: Units, classical: bool) -> states.InitialState:
        moves = ({} if given is None else given for given in (self.position, self.momentum))
        shift = concatenate([point.per_mode(move, system.modes) for move in moves])
        return states.InitialState(self._state(point, system, units, classical), shift, system.fock_scale)

    def _state(self, point: Point, system: System, units: Units, classical: bool) -> states.State:
        n, scale = system.modes, system.fock_scale
        if self.fock is not None:
            return states.Fock(point.per_mode(self.fock, n))
        if self.cat:
            return states.Cat(point.per_mode(self.cat.amplitude, n), point.number(self.cat.phase))
        if given := self.ket or self.density_matrix:
            elements = given.real + 1j * given.imag
            rho = outer(elements, elements.conj()) if elements.ndim == 1 else elements
            return states.General(rho.reshape(2 * list(given.levels)))
        if self.covariance is not None:
            return states.Gaussian(symmetric(point.array(self.covariance)) / outer(scale, scale))
        temperature = point.per_mode(0.0 if self.temperature is None else self.temperature, n)
        temperature = temperature / units["temperature"].factor
        frequencies = system.site_frequencies
        variance = temperature / frequencies if classical else thermal_variance(frequencies, temperature)
        stretch = 1.0 if self.squeezing is None else np.exp(2 * point.per_mode(self.squeezing, n))
        return states.Gaussian(diagonal_matrix(concatenate([variance / stretch, variance * stretch])))


def resolve_initial(reader: Reader, value: Any, modes: list[int], classical: bool) -> Initial:
    given = reader.section(value, ("initial",), optional=[key.name for key in fields(Initial)])
    if len(kinds := [name for name in _KINDS if name in given]) > 1:
        raise reader.error(
            ("initial", kinds[1]), f"{kinds[0]} and {kinds[1]} each set the whole state. Keep one."
        )
    if "squeezing" in given and kinds not in ([], ["temperature"]):
        raise reader.error(
            ("initial", "squeezing"), f"this acts on a thermal state, not on {kinds[0]}. Keep one."
        )
    if classical and kinds and kinds[0] in _QUANTUM_KINDS:
        raise reader.error(
            ("initial", kinds[0]), "this state is not classical. Give temperature or covariance."
        )
    found: dict[str, Any] = {}
    for name, item in given.items():
        key = ("initial", name)
        if name in ("covariance", "ket", "density_matrix") and len(modes) > 1:
            raise reader.error(
                key, "this fits one number of modes, and that number is swept. Use another kind of state."
            )
        if name == "temperature":
            found[name] = each_mode(reader, item, key, TEMPERATURE, modes)
        elif name == "squeezing":
            found[name] = each_mode(reader, item, key, Role(lowest=-10, highest=10), modes)
        elif name == "covariance":
            found[name] = matrix(reader, item, key, Role(), 2 * modes[0])
        elif name == "cat":
            described = isinstance(item, dict) and any(folded(word)[:1].isalpha() for word in item)
            cat = reader.section(item if described else {"amplitude": item}, key, ["amplitude"], ["phase"])
            amplitude = per_mode(reader, cat["amplitude"], (*key, "amplitude"), Role(), modes)
            found[name] = CatForm(amplitude, reader.number(cat.get("phase", 0.0), (*key, "phase"), Role()))
        elif name in ("ket", "density_matrix"):
            found[name] = _state(reader, item, key, modes[0])
        else:
            found[name] = per_mode(
                reader, item, key, Role(lowest=0, whole=True) if name == "fock" else Role(), modes
            )
    return Initial(**found)


def _state(reader: Reader, value: Any, key: Key, modes: int) -> Elements:
    values, levels = _elements(reader, value, key)
    if key[-1] == "ket":
        if values.ndim == modes > 1 and 1 not in values.shape:
            levels = levels or list(values.shape)
        elif sum(size > 1 for size in values.shape) > 1:
            raise reader.error(key, "a ket is one list of amplitudes. For a matrix, use density_matrix.")
        values = values.ravel()
    elif values.ndim != 2 or len(values) != values.shape[1]:
        raise reader.error(key, "a density matrix is square. For a list of amplitudes, use ket.")
    if len(values) > limits.FOCK_STATES:
        raise reader.error(
            key,
            f"{len(values):,} basis states are over the limit of {limits.FOCK_STATES:,}. Use fewer levels.",
        )
    levels = levels or [round(len(values) ** (1 / modes))] * modes
    if len(levels) != modes or prod(levels) != len(values):
        raise reader.error(
            key,
            f"{len(values)} basis states do not fit {modes} modes with {levels} levels. Give levels, "
            "one for each mode.",
        )
    values = (
        _normalised_ket(reader, values, key) if values.ndim == 1 else _normalised_matrix(reader, values, key)
    )
    return Elements(values.real + 0.0, values.imag + 0.0, np.array(levels))


def _elements(reader: Reader, value: Any, key: Key) -> tuple[Array, list[int] | None]:
    if hasattr(value, "full") and hasattr(value, "dims"):  # a qutip.Qobj
        return np.asarray(value.full(), complex), [int(size) for size in value.dims[0]]
    if not isinstance(value, dict):
        return _complex(reader, value, key), None
    state = reader.section(value, key, optional=("file", "real", "imag", "levels"))
    if ("file" in state) == ("real" in state):
        raise reader.error(key, "give either file, or real with an optional imag.")
    if "file" in state:
        values = reader.file(state["file"], (*key, "file"), allow_complex=True).values.astype(complex)
    else:
        values = _complex(reader, state["real"], (*key, "real"))
    if "imag" in state:
        if (imag := _complex(reader, state["imag"], (*key, "imag"))).shape != values.shape:
            raise reader.error((*key, "imag"), "this must have the shape of the real part.")
        values = values + 1j * imag
    if "levels" not in state:
        return values, None
    return values, reader.array(
        state["levels"], (*key, "levels"), Role(lowest=1, whole=True), False
    ).ravel().tolist()


def _complex(reader: Reader, value: Any, key: Key) -> Array:
    def number(entry: Any) -> complex:
        return complex(
            plain(entry).lower().replace(" ", "").replace("i", "j").replace("d", "e")
            if isinstance(entry, str)
            else entry
        )

    try:
        values = np.vectorize(number, otypes=[complex])(np.array(value, object))
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not (values.ndim and values.size and np.isfinite(values).all()):
        raise reader.error(
            key, "expected finite numbers such as [0.6, 0.8j], in rows of one length, or {file: NAME}."
        )
    return np.asarray(values)


def _normalised_ket(reader: Reader, ket: Array, key: Key) -> Array:
    if not (norm := np.linalg.norm(ket)):
        raise reader.error(key, "every amplitude is 0. Give at least one.")
    return np.asarray(ket / norm)


def _normalised_matrix(reader: Reader, rho: Array, key: Key) -> Array:
    if np.abs(rho - rho.conj().T).max() > _ROUNDING:
        raise reader.error(key, "the matrix is not Hermitian. Make it equal to its conjugate transpose.")
    if abs((trace := rho.trace().real) - 1) > 1e-3:
        raise reader.error(key, f"the trace is {trace:.6g}. Divide by it, so that it is 1.")
    if (lowest := np.linalg.eigvalsh(rho)[0]) < -_ROUNDING:
        raise reader.error(key, f"the matrix has the negative eigenvalue {lowest:.3g}. Give a positive one.")
    return np.asarray((rho + rho.conj().T) / (2 * trace))
