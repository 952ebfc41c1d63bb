"""A block of a study's points as the arrays that solvers take, with ħ = k_B = 1."""

from functools import cached_property
from typing import Any

import numpy as np

from mbo.baths.kinds import Function, Sum
from mbo.baths.spectrum import KINDS, Spectrum
from mbo.baths.table import Rows, Table
from mbo.numerics.arrays import Array, diagonal, diagonal_matrix, outer, symmetric
from mbo.solvers.network import Network
from mbo.solvers.stability import Weakness, is_stable, weakness
from mbo.study.entries import Point
from mbo.study.regions import Region, point_at, shape_of
from mbo.study.study import Study


class Model:
    """Arrays have a leading axis for each swept name, of length 1 where they do not depend on it."""

    def __init__(self, study: Study, region: Region) -> None:
        self.study, self.region, self.shape = study, region, shape_of(region)
        self.point = Point({name: values[part] for (name, values), part in zip(study.sweep.items(), region)})
        chain = study.resolved["system"].get("chain")
        self.modes = int(self.point.number(chain["modes"]).flat[0]) if chain else study.modes

    @classmethod
    def at_first_point(cls, study: Study) -> "Model":
        return cls(study, point_at((0,) * len(study.shape)))

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """Ω_u, and V before any counter-term."""
        system, point = self.study.resolved["system"], self.point
        if "chain" in system:
            frequencies = point.number(system["chain"]["frequency"])[..., None] * np.ones(self.modes)
            neighbours = np.eye(self.modes, k=1) + np.eye(self.modes, k=-1)
            return frequencies, diagonal_matrix(frequencies) + point.number(system["chain"]["bond"])[
                ..., None, None
            ] * neighbours
        if "masses" in system:  # the paper's `Hspq`
            masses = point.array(system["masses"])
            constants = (
                symmetric(point.array(system["force_constants"]["values"]))
                / self.study.units["stiffness"].factor
            )
            scale = (masses * diagonal(constants)) ** -0.25
            return np.sqrt(diagonal(constants) / masses), constants * outer(scale, scale)
        return point.array(system["frequencies"]), symmetric(point.array(system["potential"]))

    @cached_property
    def temperatures(self) -> list[Array]:
        return [
            self.point.number(bath["temperature"]) / self.study.units["temperature"].factor
            for bath in self.study.baths.values()
        ]

    @cached_property
    def spectra(self) -> list[Spectrum]:
        return [self._spectrum(bath["spectrum"]) for bath in self.study.baths.values()]

    @cached_property
    def couplings(self) -> list[Array]:
        given = [self.point.per_mode(bath["coupling"], self.modes) for bath in self.study.baths.values()]
        return [symmetric(eta) if eta.ndim > len(self.shape) + 1 else diagonal_matrix(eta) for eta in given]

    def static_response(self, countered: bool) -> Array:
        """Σ_α φ̂_α(0) over the baths that have a counter-term, or over those that have none."""
        total = np.zeros((*self.point.single, self.modes, self.modes))
        for bath, eta, spectrum in zip(self.study.baths.values(), self.couplings, self.spectra):
            if bath["counterterm"] == countered:
                total = total + eta * spectrum.static_response()[..., None, None]
        return total

    @cached_property
    def stable(self) -> Array:
        return np.asarray(is_stable(self.system[1], self.static_response(countered=False)))

    @cached_property
    def weakness(self) -> Weakness:
        return weakness(self.system[1], self.static_response(countered=False))

    @cached_property
    def network(self) -> Network:
        """An unstable point gets a harmless potential, so that the batch goes through."""
        frequencies, potential = self.system
        if not self.stable.all():
            harmless = diagonal_matrix(frequencies * np.linspace(1, 1.5, self.modes)) + self.static_response(
                False
            )
            potential = np.where(self.stable[..., None, None], potential, harmless)
        return Network.coupled(frequencies, potential + self.static_response(countered=True), self.couplings)

    @cached_property
    def stiffness(self) -> Array:
        """V_uu of the isolated oscillators, which define the initial state and the Fock basis."""
        frequencies, potential = self.system
        return np.where(diagonal(potential) > 0, diagonal(potential), frequencies)

    @property
    def site_frequencies(self) -> Array:
        return np.asarray(np.sqrt(self.system[0] * self.stiffness))

    def _spectrum(self, terms: list[dict[str, Any]]) -> Spectrum:
        parts = tuple(self._term(term) for term in terms)
        if len(terms) == 1 and terms[0]["weight"] == 1:
            return parts[0]
        return Sum(tuple(self.point.number(term["weight"]) for term in terms), parts)

    def _term(self, term: dict[str, Any]) -> Spectrum:
        if term["kind"] == "table":
            return Table(Rows.of(np.asarray(term["frequencies"], float), np.asarray(term["values"], float)))
        if term["kind"] == "function":
            return Function(term["function"])
        return KINDS[term["kind"]](
            **{key: self.point.number(term[key]) for key in term if key not in ("kind", "weight")}
        )
