"""The shape of a stage's dataset for a study: its variables, dimensions and coordinates."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mbo.numerics.arrays import Array
from mbo.pipeline.graph import STAGES
from mbo.pipeline.variables import VARIABLES, Variable
from mbo.study.regions import Region, Shape
from mbo.study.study import Study

FORMAT_VERSION = 1
METHODS = ("eom", "dif", "landauer")
CHECKS = ("currents", "conservation", "second_law", "covariances", "uncertainty", "closure")
SAMPLES = 400
STATUS_LENGTH = 40
RAGGED = {
    "response_term": 10,
    "noise_term": 60,
    "pole": 10,
}  # typical lengths; points differ, and NaN pads them
PER_MODE = {"mode": 1, "mode2": 1, "normal_mode": 1, "quadrature": 2, "quadrature2": 2}
_GAUSSIAN_ONLY = ("purity", "entropy", "logarithmic_negativity", "entropy_production")
_LONG_NAMES = {
    "time": "time",
    "frequency": "frequency",
    "bath": "name of the bath",
    "mode": "mode",
    "normal_mode": "normal mode of H_S, by ascending frequency",
    "quadrature": "position or momentum",
    "level": "number of quanta",
    "state": "product Fock state, by the quanta in each mode",
    "method": "method",
    "check": "check",
}
RESERVED = {
    *_LONG_NAMES,
    *(f"{name}2" for name in ("bath", "mode", "quadrature", "state")),
    *RAGGED,
    "sample",
    "status_length",
    *(name for variables in VARIABLES.values() for name in variables),
}


@dataclass(frozen=True)
class Layout:
    stage: str
    study: Study

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {
            name: variable
            for name, variable in VARIABLES[self.stage].items()
            if self._applies(name, variable)
        }

    def _applies(self, name: str, variable: Variable) -> bool:
        resolved = self.study.resolved
        if "time" not in variable.dims:
            return "frequency" not in variable.dims or "frequencies" in resolved
        if "times" not in resolved:
            return False
        if name in _GAUSSIAN_ONLY and {"fock", "cat", "ket", "density_matrix"} & set(resolved["initial"]):
            return False
        matrix = (
            variable.dims[-1].endswith("2") or name == "coefficients_trusted" or self.stage == "observables"
        )
        return self.study.stores_matrices or not matrix

    def swept(self, name: str) -> list[bool]:
        """Whether each swept name is a dimension of a variable."""
        which = self.variables[name].swept
        return [
            which == "all" or (which == "baths" and swept in self.study.decomposition_names)
            for swept in self.study.sweep
        ]

    def dims(self, name: str) -> tuple[str, ...]:
        return (
            *(swept for swept, has in zip(self.study.sweep, self.swept(name)) if has),
            *self.variables[name].dims,
        )

    def index(self, name: str, region: Region) -> Region:
        """Where a region lies in the stored variable."""
        return tuple(part for part, has in zip(region, self.swept(name)) if has)

    def leading(self, name: str, shape: Shape) -> Shape:
        """The shape of a block of points, with length 1 for the names that a variable lacks."""
        return tuple(size if has else 1 for size, has in zip(shape, self.swept(name)))

    def attributes(self, name: str) -> dict[str, str]:
        variable = self.variables[name]
        unit = self.study.units.get(variable.quantity)
        return {"units": unit.label if unit else "1", "long_name": variable.long_name}

    @cached_property
    def coordinates(self) -> dict[str, tuple[Array, dict[str, str]]]:
        used = dict.fromkeys(dim for name in self.variables for dim in self.dims(name))
        found = {
            name: (values, {"units": self.study.resolved["sweep"][name]["unit"], "long_name": name})
            for name, values in self.study.sweep.items()
            if name in used
        }
        for dim in used:
            if dim not in found and (kind := dim.removesuffix("2")) in _LONG_NAMES:
                units = self.study.units[{"time": "time", "frequency": "energy"}.get(kind, "number")].label
                found[dim] = (
                    np.asarray(self._labels(kind)),
                    {"units": units, "long_name": _LONG_NAMES[kind]},
                )
        return found

    def _labels(self, kind: str) -> object:
        n, levels = self.study.modes, self.study.resolved.get("density_matrix", {}).get("levels", 0)
        if kind == "state":
            return [",".join(map(str, quanta)) for quanta in np.ndindex((levels,) * n)]
        if kind == "quadrature":
            return [f"{letter}{mode}" for letter in "QP" for mode in range(1, n + 1)]
        if kind in ("time", "frequency"):
            return self.study.axis("times" if kind == "time" else "frequencies")
        return {
            "bath": list(self.study.baths),
            "level": range(levels),
            "method": METHODS,
            "check": CHECKS,
        }.get(kind, range(1, n + 1))

    @cached_property
    def _bytes_a_point(self) -> dict[str, int]:
        sizes = (
            RAGGED | {"sample": SAMPLES} | {dim: len(values) for dim, (values, _) in self.coordinates.items()}
        )
        widths = {"flag": 1, "status": STATUS_LENGTH}
        return {
            name: widths.get(v.quantity, 8) * prod(sizes[dim] for dim in v.dims)
            for name, v in self.variables.items()
        }

    def size(self, shape: Shape) -> int:
        """The bytes that a block of points takes."""
        return sum(size * prod(self.leading(name, shape)) for name, size in self._bytes_a_point.items())


def layout_of(stage: str, study: Study) -> Layout:
    """A stage sees only the keys that it depends on."""
    return Layout(stage, study.restricted(STAGES[stage].keys))
