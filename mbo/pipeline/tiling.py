"""Cuts a sweep into tiles and chunks, by a stage's estimate of its cost.

A *tile* is the block of points that the solvers take at once, and a *chunk* is the block of one job.
Tiles depend on the study alone, so the values do not depend, to the last bit, on the chunks.

A stage may declare that its work at each point has independent *parts*. A chunk then holds some or all of
the parts of its block, so that even a single point can be shared among jobs.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from functools import cached_property, lru_cache
from math import ceil, prod

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Stage
from mbo.datasets.layout import Layout
from mbo.study.sweep.regions import Shape, largest_block

# A tile of this size hides the overhead of Python, and adds little to the memory of a job.
_TILE_BYTES = 48e6
_TILE_SECONDS = 1.0
_SECONDS_A_CALL = 1.5e-3  # what Python takes for a tile of any size, beyond the stage's own estimate
# Points that share one model share most of their work, which a cut would repeat. So their tile may cost
# this many times as much as one point, as long as it takes no more than these further bytes.
_SHARED_GROWTH = 20
_SHARED_EXTRA_BYTES = 5e8
_UNSHARED_GROWTH = 1.5  # other slow points are joined only if that adds little to the time of one
CHUNK_BYTES = 100e6  # of results, which a job holds until it writes them
CHUNK_SECONDS = 5.0  # several times what a job takes to start
_MOST_CHUNKS = 200  # chunks grow longer beyond this, to spare the scheduler
# BLAS gains from more threads only on matrices of at least these orders.
_ORDER_FOR_TWO_THREADS = 1000
_ORDER_FOR_FOUR_THREADS = 3000


@lru_cache(maxsize=16)
def _size_of(layout: Layout) -> Size:
    return Size(layout.study)


class Tiling:
    """The way in which one stage cuts up a study's sweep.

    A block of points is described by its shape, which has one length for each swept name. If `shape` is
    given, only a block of that shape is cut up.
    """

    def __init__(self, stage: Stage, layout: Layout, shape: Shape | None = None) -> None:
        self.stage, self.layout, self.study = stage, layout, layout.study
        self.parts = stage.parts(layout.study)
        self.shape = (1,) * len(self.study.shape) if stage.first_point_only else shape or self.study.shape

    def with_layout(self, layout: Layout) -> "Tiling":
        """Return the same tiles for a study that differs only in numbers."""
        tiling = Tiling(self.stage, layout, self.shape)
        tiling.tile = self.tile
        return tiling

    @property
    def size(self) -> Size:
        """The sizes of the study that the costs follow from."""
        return _size_of(self.layout)

    @cached_property
    def _cutting_order(self) -> list[int]:
        names, first = list(self.study.grids), self.stage.cut_first(self.study)
        joint = self.stage.joint_names(self.study)
        separable = [axis for axis, name in enumerate(names) if name not in joint]
        return sorted(separable, key=lambda axis: names[axis] not in first)

    @property
    def threads(self) -> int:
        """The number of threads that a job should ask for."""
        if self.size.order < _ORDER_FOR_TWO_THREADS or not self.stage.large_matrices:
            return 1
        return 2 if self.size.order < _ORDER_FOR_FOUR_THREADS else 4

    def of_block(self, block: Shape) -> Cost:
        """Return the cost of all parts of a block that is computed at once, with the memory for results."""
        work = self.stage.cost(self.size, block)
        return Cost(self.parts * work.seconds, work.memory + 2 * self.layout.size(block))

    @cached_property
    def tile(self) -> Shape:
        """The shape of the largest block that is cheap enough to compute at once."""
        if self.stage.whole_sweep or prod(self.shape) == 1:
            return self.shape
        single = self.of_block((1,) * len(self.shape))

        def fits(block: Shape) -> bool:
            cost = self.of_block(block)
            shares_model = self.study.combinations(self.study.model_names, block) == 1
            memory = shares_model * min(_SHARED_GROWTH * single.memory, single.memory + _SHARED_EXTRA_BYTES)
            # Working arrays that even one point needs are no reason to keep points apart.
            memory = max(memory, min(_UNSHARED_GROWTH * single.memory, single.memory + _TILE_BYTES))
            seconds = (_SHARED_GROWTH if shares_model else _UNSHARED_GROWTH) * single.seconds
            return cost.memory <= max(_TILE_BYTES, memory) and cost.seconds <= max(_TILE_SECONDS, seconds)

        # Chains of different lengths have matrices of different sizes, so they cannot share a tile.
        start = tuple(
            1 if name == self.study.swept_length else size for name, size in zip(self.study.grids, self.shape)
        )
        return largest_block(start, self._cutting_order, fits)

    def of_chunk(self, chunk: Shape, parts: int | None = None) -> Cost:
        """Return the cost of a job that computes so many parts of a chunk, by default all, tile by tile."""
        tile = self.of_block(self.tile)
        tiles = prod(-(-size // step) for size, step in zip(chunk, self.tile))
        share = parts / self.parts if parts else 1
        return Cost(
            tiles * (_SECONDS_A_CALL + share * tile.seconds), tile.memory + 2 * self.layout.size(chunk)
        )

    def chunk(self, points: int | None = None) -> Shape:
        """Return the shape of one job's block: at most `points` points, or else enough to repay its start."""
        if self.stage.whole_sweep:
            return self.shape
        if points is not None:
            return largest_block(self.shape, self._cutting_order, lambda block: self._count(block) <= points)

        def fits(block: Shape) -> bool:
            return (
                self.of_chunk(block).seconds <= self._chunk_seconds and self.layout.size(block) <= CHUNK_BYTES
            )

        return largest_block(self.shape, self._cutting_order, fits, self.tile)

    def parts_of_chunk(self, points: int | None = None) -> int:
        """Return how many parts one job does, which is fewer than all only if its block cannot be smaller."""
        parts = self.parts
        if parts == 1 or points is not None:
            return min(parts, points or 1)
        seconds = self.of_chunk(self.chunk()).seconds
        return ceil(parts / min(parts, max(1, ceil(seconds / self._chunk_seconds))))

    @cached_property
    def _chunk_seconds(self) -> float:
        return max(CHUNK_SECONDS, self.of_chunk(self.shape).seconds / _MOST_CHUNKS)

    def _count(self, block: Shape) -> int:
        """Count a block's points as `--chunk-size` does: each part as one, and joint points as one."""
        return self.parts * prod(block[axis] for axis in self._cutting_order)


def spans_of_parts(all_parts: int, parts_of_chunk: int) -> list[range]:
    """Return the parts that each of the jobs on one block does."""
    parts = range(all_parts)
    return [parts[start : start + parts_of_chunk] for start in parts[::parts_of_chunk]]
