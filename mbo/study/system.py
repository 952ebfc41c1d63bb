"""Resolves `system`, and anything else that has one value for each mode."""

import re
from typing import Any

import numpy as np

from mbo.study import limits, schema
from mbo.study.document import Key
from mbo.study.text import plain, shown
from mbo.study.units import unit_system
from mbo.study.values import ENERGY, FREQUENCY, Reader, Role

_FORMS = (("frequencies", "potential"), ("chain",), ("masses", "force_constants"))
MODE_COUNT = Role(lowest=1, highest=limits.MODES, whole=True)


def resolve_system(reader: Reader, value: Any) -> dict[str, Any]:
    key = ("system",)
    system = reader.section(schema.System, value, key)
    given = tuple(name for name, item in system if item is not None)
    if given not in _FORMS:
        found = " and ".join(given) or "nothing"
        raise reader.error(
            key, f"give frequencies and potential, or chain, or masses and force_constants. Found {found}."
        )
    if system.chain is not None:
        chain = reader.section(schema.Chain, system.chain, (*key, "chain"))
        roles = {"modes": MODE_COUNT, "frequency": FREQUENCY, "bond": ENERGY}
        return {
            "chain": {name: reader.number(item, (*key, "chain", name), roles[name]) for name, item in chain}
        }
    atoms = system.masses is not None
    first, second = given[0], given[-1]
    listed = getattr(system, first)
    vector = reader.array(
        [listed] if np.isscalar(listed) else listed,
        (*key, first),
        Role("mass", positive=True) if atoms else FREQUENCY,
    )
    if np.ndim(vector) != 1:
        raise reader.error((*key, first), "expected one list, with a value for each mode.")
    if len(vector) > limits.MODES:
        raise reader.error(
            (*key, first), f"{len(vector):,} modes are over the limit of {limits.MODES:,}. Use fewer."
        )
    square = matrix(
        reader, getattr(system, second), (*key, second), Role("stiffness") if atoms else ENERGY, len(vector)
    )
    return {
        first: vector,
        second: {"values": square, "unit": unit_system(reader.units)["stiffness"].label} if atoms else square,
    }


def matrix(reader: Reader, value: Any, key: Key, role: Role, size: int) -> Any:
    found = reader.array([value] if np.isscalar(value) else value, key, role)
    if np.shape(found) == (1,) and size == 1:
        return found[None] if isinstance(found, np.ndarray) else [found]
    if np.shape(found) != (size, size):
        raise reader.error(key, f"{_described(found)}, where a {size} × {size} matrix is needed.")
    return found


def per_mode(
    reader: Reader, value: Any, key: Key, role: Role, modes: list[int], allow_matrix: bool = False
) -> Any:
    """A list with a value for each mode, or {mode: value}. `modes` are the sizes that the system takes."""
    if isinstance(value, dict) and any(re.fullmatch(r"[+-]?\d+", plain(name)) for name in value):
        return _by_mode(reader, value, key, role, modes)
    if len(modes) > 1:
        raise reader.error(
            key, "the number of modes is swept, so give this by mode, such as {1: 0.2, -1: 0.1}."
        )
    found, n = reader.array([value] if np.isscalar(value) else value, key, role), modes[0]
    if np.shape(found) != (n,) and not (allow_matrix and np.shape(found) == (n, n)):
        forms = f"{n} values, " + (f"a {n} × {n} matrix, " if allow_matrix else "") + "or {mode: value}"
        raise reader.error(key, f"{_described(found)} for a system of {n} mode{'s' * (n > 1)}. Give {forms}.")
    return found


def _by_mode(reader: Reader, value: dict[str, Any], key: Key, role: Role, modes: list[int]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, item in value.items():
        mode = int(plain(name)) if re.fullmatch(r"[+-]?\d{1,9}", plain(name)) else 0
        if not 0 < abs(mode) <= min(modes):
            raise reader.error(
                (*key, name),
                f"there is no mode {shown(name)} in a system of {min(modes)}. Modes count from 1, "
                "and -1 is the last.",
            )
        for other in map(int, found):
            if other == mode or (other * mode < 0 and abs(other - mode) - 1 in modes):
                raise reader.error((*key, name), f"{other} and {mode} can be the same mode. Give it once.")
        found[str(mode)] = reader.number(item, (*key, name), role)
    return found


def _described(values: Any) -> str:
    shape = np.shape(values)
    return (
        f"{shape[0]} value{'s' * (shape[0] > 1)}" if len(shape) == 1 else f"a {shape[0]} × {shape[1]} matrix"
    )
