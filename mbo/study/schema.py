"""The keys of each section of a study. Their values are read by `values.Reader`."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from mbo.study.document import Document, Key
from mbo.study.text import folded, shown, suggestion


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Top(Section):
    units: Any = "spectroscopic"
    sweep: Any = None
    system: Any
    baths: Any
    initial: Any = None
    times: Any = None
    frequencies: Any = None
    decomposition: Any = None
    density_matrix: Any = None
    store: Any = None
    stages: Any = None


class System(Section):
    frequencies: Any = None
    potential: Any = None
    chain: Any = None
    masses: Any = None
    force_constants: Any = None


class Chain(Section):
    modes: Any
    frequency: Any
    bond: Any


class Bath(Section):
    temperature: Any
    spectrum: Any
    coupling: Any
    counterterm: Any = False


class Table(Section):
    file: Any = None
    frequency_unit: Any = None
    frequencies: Any = None
    values: Any = None


class Initial(Section):
    position: Any = None
    momentum: Any = None
    temperature: Any = None
    covariance: Any = None
    fock: Any = None
    cat: Any = None
    ket: Any = None
    density_matrix: Any = None


class Cat(Section):
    amplitude: Any
    phase: Any = 0.0


class State(Section):
    file: Any = None
    real: Any = None
    imag: Any = None
    levels: Any = None


class Data(Section):
    file: Any = None
    values: Any = None
    unit: Any = None


class Grid(Section):
    start: Any = None
    stop: Any
    num: Any
    spacing: Any = "linear"
    unit: Any = None


class Decomposition(Section):
    method: Any = "auto"
    tolerance: Any = None


class DensityMatrix(Section):
    levels: Any


class Store(Section):
    matrices: Any = True


S = TypeVar("S", bound=Section)


def keys_of(document: Document, value: Any, key: Key, example: str) -> dict[str, Any]:
    """A mapping with its keys in lower case."""
    if not isinstance(value, dict):
        raise document.error(key, f"expected keys such as {example}, but found {shown(value)}.")
    lowered: dict[str, Any] = {}
    for name, item in value.items():
        if folded(name) in lowered:
            raise document.error((*key, name), "this key is repeated in another letter case. Keep one.")
        lowered[folded(name)] = item
    return lowered


def section(document: Document, kind: type[S], value: Any, key: Key) -> S:
    known = ", ".join(kind.model_fields)
    try:
        return kind.model_validate(keys_of(document, value, key, known))
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the spelling is the cause.
        first = min(invalid.errors(), key=lambda problem: problem["type"] == "missing")
        name = str(first["loc"][0])
        if first["type"] == "missing":
            raise document.error(key, f"the key {name} is missing. Add it.") from None
        advice = suggestion(name, kind.model_fields) or f" The keys here are {known or 'kind and weight'}."
        raise document.error((*key, name), f"unknown key.{advice}") from None
