"""The tiles and chunks that follow from a stage's cost.

A *tile* is the block of points that the solvers take at once. It depends on the study alone, so the
values do not depend, to the last bit, on the *chunks* that jobs are given.
"""

from functools import cached_property, lru_cache
from math import prod

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Stage
from mbo.datasets.layout import Layout
from mbo.study.sweep.regions import Shape, largest_block

_TILE_BYTES, _TILE_SECONDS = 48e6, 1.0
_CHUNK_BYTES, _CHUNK_SECONDS, _MOST_CHUNKS = 100e6, 5.0, 200


@lru_cache(maxsize=16)
def _size_of(layout: Layout) -> Size:
    return Size(layout.study)


class Tiling:
    def __init__(self, stage: Stage, layout: Layout) -> None:
        self.stage, self.layout, self.study = stage, layout, layout.study
        self.size = _size_of(layout)
        self.shape = (1,) * len(self.study.shape) if stage.first_point_only else self.study.shape
        names, first = list(self.study.grids), stage.cut_first(self.study)
        self._cutting_order = sorted(range(len(names)), key=lambda axis: names[axis] not in first)

    @property
    def threads(self) -> int:
        """BLAS gains from a second thread only on large matrices."""
        if self.size.order < 1000 or not self.stage.large_matrices:
            return 1
        return 2 if self.size.order < 3000 else 4

    def of_block(self, block: Shape) -> Cost:
        """The cost of a block that is computed at once."""
        work = self.stage.cost(self.size, block)
        return Cost(work.seconds, work.memory + 2 * self.layout.size(block))

    @cached_property
    def tile(self) -> Shape:
        single = self.of_block((1,) * len(self.shape))

        def fits(block: Shape) -> bool:
            cost, shared = self.of_block(block), self.study.combinations(self.study.model_names, block) == 1
            return cost.memory <= max(
                _TILE_BYTES, shared * min(20 * single.memory, single.memory + 5e8)
            ) and (cost.seconds <= max(_TILE_SECONDS, (20 if shared else 1.5) * single.seconds))

        start = tuple(
            1 if name == self.study.swept_length else size for name, size in zip(self.study.grids, self.shape)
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
