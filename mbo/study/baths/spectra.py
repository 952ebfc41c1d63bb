"""The shape of a bath's spectral density in a resolved study: a sum s(ω) = Σ weight × term(ω).

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_serializer, model_validator

from mbo.model.spectra.kinds import Formula, Function, Sum, UserFunction
from mbo.model.spectra.spectrum import KINDS, Spectrum
from mbo.model.spectra.tabulated import Rows, Table
from mbo.study.form import Form, StoredArray
from mbo.study.sweep.entries import FREQUENCY, Entry, Point, references_in

# Only the name of a Python function can be stored, so a restored study has no function.
_StoredByName = Annotated[
    UserFunction | None,
    PlainValidator(lambda name: None, json_schema_input_type=str),
    PlainSerializer(lambda function: function.name),
]


@dataclass(frozen=True, eq=False)
class Term(Form):
    """One term of a spectrum: a named shape, a table, a formula or a Python function."""

    kind: str
    """The name of a shape such as drude, or else table, formula or function."""
    weight: Entry
    """The factor with which the term enters the sum."""
    parameters: dict[str, Entry] = field(default_factory=dict)
    """The parameters of a named shape, such as its cutoff. They are typed and stored beside `kind`."""
    frequencies: StoredArray | None = None
    """The ascending frequencies of a table."""
    values: StoredArray | None = None
    """The values of a table at its frequencies."""
    function: _StoredByName = None
    """A Python function of ω."""
    formula: str | None = None
    """An expression in omega."""

    # Users can add shapes with parameters of any name, so those cannot be fields.
    @model_validator(mode="before")
    @classmethod
    def _gather_parameters(cls, stored: dict[str, Any]) -> dict[str, Any]:
        if stored["kind"] in ("table", "formula", "function"):
            return stored
        parameters = dict(stored)
        return {"kind": parameters.pop("kind"), "weight": parameters.pop("weight"), "parameters": parameters}

    @model_serializer(mode="wrap")
    def _spread_parameters(self, store: Any) -> Any:
        stored = store(self)
        parameters = stored.pop("parameters")
        return stored | parameters

    @property
    def entries(self) -> object:
        """The entries of the term that a sweep can change."""
        return [self.weight, self.parameters, self.formula]

    @property
    def has_poles(self) -> bool:
        """Tell whether the poles of the shape are known exactly. It then needs no fit."""
        return self.kind in KINDS and KINDS[self.kind].poles is not Spectrum.poles

    @property
    def is_users_code(self) -> bool:
        """Tell whether the term is computed by a function or a class from outside mbo."""
        return self.function is not None or not KINDS.get(self.kind, Table).__module__.startswith("mbo.")

    @cached_property
    def energies(self) -> dict[str, Entry]:
        """The parameters of a named shape that are frequencies."""
        declared = fields(KINDS[self.kind]) if self.parameters else ()
        return {
            key.name: self.parameters[key.name]
            for key in declared
            if key.metadata.get("quantity") == "energy"
        }

    def build(self, point: Point) -> Spectrum:
        """Return the term at a block of points, without its weight."""
        if self.kind == "table":
            return Table(Rows.of(np.asarray(self.frequencies, float), np.asarray(self.values, float).clip(0)))
        if self.function is not None:
            return Function(self.function)
        if self.formula is not None:
            names = tuple(references_in(self.formula))
            return Formula(self.formula[1:], FREQUENCY, names, tuple(map(point.number, names)))
        return KINDS[self.kind](**{key: point.number(entry) for key, entry in self.parameters.items()})


def build_spectrum(terms: tuple[Term, ...], point: Point) -> Spectrum:
    """Return the weighted sum of the terms at a block of points."""
    shapes = tuple(term.build(point) for term in terms)
    if len(terms) == 1 and terms[0].weight == 1:
        return shapes[0]
    return Sum(tuple(point.number(term.weight) for term in terms), shapes)
