"""Resolves `initial`: one kind of state, which position and momentum may displace."""

from math import prod
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array
from mbo.study import limits, schema
from mbo.study.document import Key
from mbo.study.system import matrix, per_mode
from mbo.study.text import folded, plain
from mbo.study.values import TEMPERATURE, Reader, Role

_KINDS = ("temperature", "covariance", "fock", "cat", "ket", "density_matrix")
_ROUNDING = 1e-6


def resolve_initial(reader: Reader, value: Any, modes: list[int]) -> dict[str, Any]:
    given = {
        name: item for name, item in reader.section(schema.Initial, value, ("initial",)) if item is not None
    }
    if len(kinds := [name for name in _KINDS if name in given]) > 1:
        raise reader.error(
            ("initial", kinds[1]), f"{kinds[0]} and {kinds[1]} each set the whole state. Keep one."
        )
    found: dict[str, Any] = {}
    for name, item in given.items():
        key = ("initial", name)
        if name in ("covariance", "ket", "density_matrix") and len(modes) > 1:
            raise reader.error(
                key, "this fits one number of modes, and that number is swept. Use another kind of state."
            )
        if name == "temperature":
            found[name] = (
                reader.number(item, key, TEMPERATURE)
                if np.isscalar(item)
                else per_mode(reader, item, key, TEMPERATURE, modes)
            )
        elif name == "covariance":
            found[name] = matrix(reader, item, key, Role(), 2 * modes[0])
        elif name == "cat":
            described = isinstance(item, dict) and any(folded(word)[:1].isalpha() for word in item)
            cat = reader.section(schema.Cat, item if described else {"amplitude": item}, key)
            amplitude = per_mode(reader, cat.amplitude, (*key, "amplitude"), Role(), modes)
            found[name] = {"amplitude": amplitude, "phase": reader.number(cat.phase, (*key, "phase"), Role())}
        elif name in ("ket", "density_matrix"):
            found[name] = _state(reader, item, key, modes[0])
        else:
            found[name] = per_mode(
                reader, item, key, Role(lowest=0, whole=True) if name == "fock" else Role(), modes
            )
    return found


def _state(reader: Reader, value: Any, key: Key, modes: int) -> dict[str, Any]:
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
    return {"real": values.real + 0.0, "imag": values.imag + 0.0, "levels": levels}


def _elements(reader: Reader, value: Any, key: Key) -> tuple[Array, list[int] | None]:
    if hasattr(value, "full") and hasattr(value, "dims"):  # a qutip.Qobj
        return np.asarray(value.full(), complex), [int(size) for size in value.dims[0]]
    if not isinstance(value, dict):
        return _complex(reader, value, key), None
    state = reader.section(schema.State, value, key)
    if (state.file is None) == (state.real is None):
        raise reader.error(key, "give either file, or real with an optional imag.")
    if state.file is not None:
        values = reader.file(state.file, (*key, "file"), allow_complex=True).values.astype(complex)
    else:
        values = _complex(reader, state.real, (*key, "real"))
    if state.imag is not None:
        if (imag := _complex(reader, state.imag, (*key, "imag"))).shape != values.shape:
            raise reader.error((*key, "imag"), "this must have the shape of the real part.")
        values = values + 1j * imag
    if state.levels is None:
        return values, None
    return values, reader.array(
        state.levels, (*key, "levels"), Role(lowest=1, whole=True), False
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
