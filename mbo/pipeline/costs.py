"""Estimates of a stage's time and memory, and the tiles and chunks that follow from them.

A *tile* is the block of points that the solvers take at once. It depends on the study alone, so the
values do not depend, to the last bit, on the *chunks* that jobs are given.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from mbo.pipeline.layout import Layout
from mbo.study.regions import Shape, largest_block

_TILE_BYTES, _TILE_SECONDS = 48e6, 1.0
_CHUNK_BYTES, _CHUNK_SECONDS, _MOST_CHUNKS = 100e6, 5.0, 200
_TERMS = {"drude": 1, "brownian": 2, "table": 100}  # other kinds are fitted with about 50
_NOISE_TERMS = 40


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: float  # bytes of working arrays


class Costs:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.stage, self.study = layout, layout.stage, layout.study
        self.n, self.baths = self.study.modes, len(self.study.baths)
        self.terms = {
            name: sum(_TERMS.get(term["kind"], 50) for term in bath["spectrum"])
            for name, bath in self.study.baths.items()
        }
        ranks = {name: _coupled_modes(bath["coupling"]) for name, bath in self.study.baths.items()}
        self.channels = min(self.n, sum(ranks.values()))
        self.memories = sum(self.terms[name] * rank for name, rank in ranks.items())
        self.order = 2 * self.n + self.memories
        self.times, self.frequencies = (
            len(axis) if (axis := self.study.axis(name)) is not None else 0
            for name in ("times", "frequencies")
        )

    @property
    def threads(self) -> int:
        """BLAS gains from a second thread only on large matrices."""
        if self.order < 1000 or self.stage in ("decomposition", "bath_fit"):
            return 1
        return 2 if self.order < 3000 else 4

    def of_block(self, block: Shape) -> Cost:
        """The cost of a block that is computed at once."""
        if self.stage == "decomposition":
            return self._decomposition(block)
        models, points = self.study.combinations(self.study.model_names, block), prod(block)
        per_model, per_point = self._rates
        return Cost(
            models * per_model.seconds + points * per_point.seconds,
            models * per_model.memory + points * per_point.memory + 2 * self.layout.size(block),
        )

    @cached_property
    def _rates(self) -> tuple[Cost, Cost]:
        """The cost of each set of poles, and of each point beyond that. Measured on one core."""
        n, m, size, times = self.n, self.channels, self.order, self.times
        noise = sum(terms + _NOISE_TERMS for terms in self.terms.values())
        eigen = Cost(3e-7 * size**2 + 1.5e-9 * size**3, (130 + 40 * self.baths) * size**2)
        spectra = self.frequencies * (1e-6 + 3e-10 * n**3 + 1e-8 * noise * m * n)
        moments = (1 + times * self.study.stores_matrices) * (3e-6 + 1e-7 * n**2 + 3e-9 * n**3)
        if self.stage == "response":
            return Cost(
                eigen.seconds + spectra + 2e-10 * times * size**3, eigen.memory + 50 * self.frequencies * n**2
            ), Cost(1e-7, 0)
        if self.stage == "eom":
            each_time = 3e-6 + 3e-8 * self.baths * size**2 + 4e-10 * size**3
            working = 16 * size * (noise + 6 * n) + bool(times) * (150 + 50 * self.baths) * size**2
            return eigen, Cost(4e-9 * size * noise + 2e-10 * size**3 + times * each_time, working)
        if self.stage == "dif":
            unknowns = min(8000, 2 * n * m + 3 * n + m * self.memories)
            fitted = eigen.seconds * (max(self.terms.values()) > 10)
            working = 60 * noise * (n + m**2) + 200 * n**2 + self.frequencies * (100 * n**2 + 16 * noise)
            return Cost(3e-8 * unknowns**2 + 3e-11 * unknowns**3 + fitted, 40 * unknowns**2), Cost(
                3e-8 * noise * m**2 + moments + spectra, working
            )
        if self.stage == "landauer":
            rows = sum(
                len(term.get("values", ())) for bath in self.study.baths.values() for term in bath["spectrum"]
            )
            nodes = 250 * (1 + n) + 8 * rows
            each_node = 1e-7 + 2e-9 * n + 3e-10 * m**3 + 3e-6 * (max(self.terms.values()) > 10)
            return Cost(nodes * each_node + spectra, 5 * nodes + 50 * n**2), Cost(
                nodes * 6e-9 * self.baths**2, 500 * self.baths**2
            )
        if self.stage == "density":
            elements = self.study.resolved["density_matrix"]["levels"] ** (2 * n)
            general = bool({"fock", "ket", "density_matrix"} & set(self.study.resolved["initial"]))
            working = 100 * elements + general * min(3e8, 2000 * elements)
            return Cost(0, 0), Cost(times * (1e-4 + (2e-7 + 1e-6 * general) * elements), working)
        if self.stage == "bath_fit":
            return Cost(0, 0), Cost(0, 0)
        return Cost(0, 0), Cost(2 * moments, 300 * n**2 * (1 + times * self.study.stores_matrices))

    def _decomposition(self, block: Shape) -> Cost:
        seconds = memory = 0.0
        prony = self.study.resolved["decomposition"]["method"] == "prony"
        for name, terms in self.terms.items():
            points = self.study.combinations(
                self.study.names_of_bath(name, ("spectrum", "temperature")), block
            )
            fits = self.study.combinations(self.study.names_of_bath(name, ("spectrum",)), block) * (
                terms > 10
            )
            seconds += points * (terms + _NOISE_TERMS) * (2e-6 + 1e-3 * prony) + 0.3 * fits
            memory += points * (terms + _NOISE_TERMS) * (150 + terms) * 32
        return Cost(seconds + 2e-8 * prod(block), memory + self.layout.size(block))

    @cached_property
    def _cutting_order(self) -> list[int]:
        """Temperatures are cut last, since their points share the most work."""
        names = list(self.study.sweep)
        first = self.study.decomposition_names if self.stage == "decomposition" else self.study.model_names
        return sorted(range(len(names)), key=lambda axis: names[axis] not in first)

    @cached_property
    def shape(self) -> Shape:
        """The points that the stage computes."""
        return tuple(1 for _ in self.study.shape) if self.stage == "bath_fit" else self.study.shape

    @cached_property
    def tile(self) -> Shape:
        single = self.of_block((1,) * len(self.shape))

        def fits(block: Shape) -> bool:
            cost, shared = self.of_block(block), self.study.combinations(self.study.model_names, block) == 1
            return cost.memory <= max(
                _TILE_BYTES, shared * min(20 * single.memory, single.memory + 5e8)
            ) and (cost.seconds <= max(_TILE_SECONDS, (20 if shared else 1.5) * single.seconds))

        one_length = self.stage != "decomposition"
        start = tuple(
            1 if one_length and name == self.study.swept_length else size
            for name, size in zip(self.study.sweep, self.shape)
        )
        return largest_block(start, self._cutting_order, fits)

    def of_chunk(self, chunk: Shape) -> Cost:
        tile = self.of_block(self.tile)
        tiles = prod(-(-size // step) for size, step in zip(chunk, self.tile))
        return Cost(tiles * tile.seconds, tile.memory + 2 * self.layout.size(chunk))

    def chunk(self, points: int | None = None) -> Shape:
        """The block of points for one job: at most `points` of them, or else enough to repay its start."""
        if points is not None:
            return largest_block(self.shape, self._cutting_order, lambda block: prod(block) <= points)
        seconds = max(_CHUNK_SECONDS, self.of_chunk(self.shape).seconds / _MOST_CHUNKS)

        def fits(block: Shape) -> bool:
            return self.of_chunk(block).seconds <= seconds and self.layout.size(block) <= _CHUNK_BYTES

        return largest_block(self.shape, self._cutting_order, fits, self.tile)


def _coupled_modes(coupling: object) -> int:
    if isinstance(coupling, dict):
        return len(coupling)
    entries = np.asarray(coupling, object) if isinstance(coupling, list) else np.asarray(coupling)
    return max(1, int(np.count_nonzero((entries.diagonal() if entries.ndim == 2 else entries) != 0)))
