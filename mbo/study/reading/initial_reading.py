"""Reads `initial`: one kind of state, which a position and a momentum may displace."""

from math import prod
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits
from mbo.study.formats.text import folded, plain
from mbo.study.initial import CatForm, Excitation, FockElements, Initial
from mbo.study.origin import Key
from mbo.study.reading.keys.time_keys import CAT, EXCITATION, FOCK_ELEMENTS, INITIAL
from mbo.study.reading.per_mode import each_mode, matrix, per_mode
from mbo.study.reading.values import ENERGY, TEMPERATURE, Reader, Role

_KEY = ("initial",)
_QUANTUM_KINDS = ("fock", "cat", "ket", "density_matrix")
_KINDS = ("steady", "equilibrium", "temperature", "covariance", *_QUANTUM_KINDS)
_SQUEEZING = Role(lowest=-10, highest=10)  # at r = 10 the two variances differ by more than a float resolves
_FOR_EACH_MODE = {"temperature": TEMPERATURE, "squeezing": _SQUEEZING}
_ROUNDING = 1e-6  # elements typed to six decimals may miss being Hermitian or positive by this much
_TRACE_ROUNDING = 1e-3  # populations typed to three decimals, such as thirds, may miss a sum of 1 by this


def read_initial(reader: Reader, value: Any, modes: list[int], classical: bool) -> Initial:
    """Read the initial state of a system whose numbers of modes over the sweep are `modes`."""
    typed = reader.section(value, _KEY, INITIAL)
    if "steady" in typed and not reader.flag(typed["steady"], (*_KEY, "steady")):
        typed = {name: item for name, item in typed.items() if name != "steady"}
    _check_one_kind(reader, typed, classical)
    return Initial(**{name: _read_key(reader, name, item, modes) for name, item in typed.items()})


def _check_one_kind(reader: Reader, typed: dict[str, Any], classical: bool) -> None:
    """Refuse keys that state different kinds of state, and a quantum state in a classical model."""
    kinds = [name for name in _KINDS if name in typed]
    if len(kinds) > 1:
        raise reader.error(
            (*_KEY, kinds[1]), f"{kinds[0]} and {kinds[1]} each set the whole state. Keep one."
        )
    if "squeezing" in typed and kinds not in ([], ["temperature"]):
        raise reader.error(
            (*_KEY, "squeezing"), f"this acts on a thermal state, not on {kinds[0]}. Keep one."
        )
    if "excite" in typed and (kinds not in ([], ["equilibrium"]) or "squeezing" in typed):
        raise reader.error(
            (*_KEY, "excite"),
            "this adds quanta to the thermal state of the whole system. Give equilibrium in place of "
            f"{kinds[0] if kinds else 'squeezing'}.",
        )
    if classical and kinds and kinds[0] in _QUANTUM_KINDS:
        raise reader.error((*_KEY, kinds[0]), "this state is not classical. Give temperature or covariance.")


def _read_key(reader: Reader, name: str, value: Any, modes: list[int]) -> Any:
    """Read one key of `initial` into the field of `Initial` that has its name."""
    key = (*_KEY, name)
    if name in ("covariance", "ket", "density_matrix") and len(modes) > 1:
        raise reader.error(
            key, "this fits one number of modes, and that number is swept. Use another kind of state."
        )
    if name == "steady":
        return True
    if name == "equilibrium":
        return reader.number(value, key, TEMPERATURE)
    if name == "excite":
        return _excitations(reader, value, key, min(modes))
    if name in _FOR_EACH_MODE:
        return each_mode(reader, value, key, _FOR_EACH_MODE[name], modes)
    if name == "covariance":
        return matrix(reader, value, key, Role(), 2 * modes[0])
    if name == "cat":
        return _cat(reader, value, key, modes)
    if name in ("ket", "density_matrix"):
        return _fock_elements(reader, value, key, modes[0])
    return per_mode(reader, value, key, Role(lowest=0, whole=True) if name == "fock" else Role(), modes)


def _cat(reader: Reader, value: Any, key: Key, modes: list[int]) -> CatForm:
    """Read {amplitude, phase}, or the amplitudes alone, which may be keyed by the modes' numbers or names."""
    has_words = isinstance(value, dict) and any(folded(word)[:1].isalpha() for word in value)
    has_keys = has_words and set(value).isdisjoint(reader.mode_names)
    typed = reader.section(value if has_keys else {"amplitude": value}, key, CAT)
    return CatForm(
        amplitude=per_mode(reader, typed["amplitude"], (*key, "amplitude"), Role(), modes),
        phase=reader.number(typed.get("phase", CAT["phase"].default), (*key, "phase"), Role()),
    )


def _excitations(reader: Reader, value: Any, key: Key, modes: int) -> list[Excitation]:
    """Read one excitation, or a list of them."""
    if not isinstance(value, list | tuple):
        return [_excitation(reader, value, key, modes)]
    if not value:
        raise reader.error(key, "the list is empty. Give an entry such as {near: 1030, quanta: 1}.")
    return [_excitation(reader, item, (*key, index), modes) for index, item in enumerate(value)]


def _excitation(reader: Reader, value: Any, key: Key, modes: int) -> Excitation:
    """Read the quanta that are added to one of so many normal modes."""
    roles = {"near": ENERGY, "mode": Role(lowest=1, highest=modes, whole=True), "quanta": Role(lowest=0)}
    typed = reader.section(value, key, EXCITATION)
    if ("near" in typed) == ("mode" in typed):
        raise reader.error(key, "give either near, with a frequency, or mode, with a normal mode's number.")
    typed.setdefault("quanta", EXCITATION["quanta"].default)
    numbers = {name: reader.number(item, (*key, name), roles[name]) for name, item in typed.items()}
    return Excitation(**numbers)


def _fock_elements(reader: Reader, value: Any, key: Key, modes: int) -> FockElements:
    """Read a ket or a density matrix, as the end of `key` says, and normalise it."""
    values, levels = _values_and_levels(reader, value, key)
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
    if values.ndim == 2:
        values = _normalised_matrix(reader, values, key)
    elif norm := np.linalg.norm(values):
        values = values / norm
    else:
        raise reader.error(key, "every amplitude is 0. Give at least one.")
    # Adding 0.0 turns −0.0 into 0.0, so that equal states are stored alike.
    return FockElements(real=values.real + 0.0, imag=values.imag + 0.0, levels=levels)


def _values_and_levels(reader: Reader, value: Any, key: Key) -> tuple[Array, list[int] | None]:
    """Return the complex elements as they were typed, and each mode's number of levels if it was given."""
    if hasattr(value, "full") and hasattr(value, "dims"):  # a qutip.Qobj
        return np.asarray(value.full(), complex), [int(size) for size in value.dims[0]]
    if not isinstance(value, dict):
        return _complex(reader, value, key), None
    state = reader.section(value, key, FOCK_ELEMENTS)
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
    levels = reader.array(state["levels"], (*key, "levels"), Role(lowest=1, whole=True), sweepable=False)
    return values, levels.ravel().tolist()


def _complex(reader: Reader, value: Any, key: Key) -> Array:
    """Read complex numbers, which may have i for j, and Fortran's d for the e of an exponent."""

    def number(entry: Any) -> complex:
        if isinstance(entry, str):
            entry = plain(entry).lower().replace(" ", "").replace("i", "j").replace("d", "e")
        return complex(entry)

    try:
        values = np.vectorize(number, otypes=[complex])(np.array(value, object))
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if not (values.ndim and values.size and np.isfinite(values).all()):
        raise reader.error(
            key, "expected finite numbers such as [0.6, 0.8j], in rows of one length, or {file: NAME}."
        )
    return np.asarray(values)


def _normalised_matrix(reader: Reader, rho: Array, key: Key) -> Array:
    if np.abs(rho - rho.conj().T).max() > _ROUNDING:
        raise reader.error(key, "the matrix is not Hermitian. Make it equal to its conjugate transpose.")
    trace = rho.trace().real
    if abs(trace - 1) > _TRACE_ROUNDING:
        raise reader.error(key, f"the trace is {trace:.6g}. Divide by it, so that it is 1.")
    if (lowest := np.linalg.eigvalsh(rho)[0]) < -_ROUNDING:
        raise reader.error(key, f"the matrix has the negative eigenvalue {lowest:.3g}. Give a positive one.")
    return np.asarray((rho + rho.conj().T) / (2 * trace))
