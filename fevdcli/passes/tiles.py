"""Runs of rows, cut into tiles so that several steps on each stay in the processor's cache."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import Array

TILE_CELLS = 1 << 17


@cache
def triangle(width: int) -> tuple[Array, Array]:
    """The two columns of each product, in the order in which products are packed."""
    first, second = np.triu_indices(width)
    return first, second


@dataclass(frozen=True, eq=False)
class Tile:
    runs: slice
    rows: slice
    counts: Array  # of rows in each run
    even: bool  # whether those are all the same

    def sums(self, values: Array) -> Array:
        """(K, runs), from the tile's (K, rows) values."""
        if self.even:
            runs = values.reshape(len(values), len(self.counts), self.counts[0])
            return np.asarray(runs @ np.ones(self.counts[0]))
        return np.add.reduceat(values, np.cumsum(self.counts) - self.counts, axis=1)

    def broadcast(self, per_run: Array) -> Array:
        """(rows, K), from (runs, K) values. Unlike np.repeat, `take` lets other threads run."""
        return per_run.take(np.arange(len(per_run)).repeat(self.counts), axis=0)

    def pack_products(self, rows: Array, packed: Array) -> None:
        """Each run's cross-products of (rows, K) values, into its row of `packed`."""
        count, width = len(self.counts), rows.shape[1]
        runs = rows.reshape(count, self.counts[0], width) if self.even else self._padded(rows)
        # A copy, or numpy would call BLAS's symmetric routine, which is slower here.
        squares = (runs.copy().mT @ runs).reshape(count, width**2)
        first, second = triangle(width)
        squares.take(first * width + second, axis=1, out=packed[self.runs], mode="clip")

    def _padded(self, rows: Array) -> Array:
        """(runs, longest, K), with zeros after each shorter run."""
        ends = np.cumsum(self.counts)[:, None]
        places = ends - self.counts[:, None] + np.arange(self.counts.max())
        with_zeros = np.vstack([rows, np.zeros(rows.shape[1])])
        return with_zeros.take(np.where(places < ends, places, len(rows)), axis=0)


def tiles(counts: Array, width: int) -> list[Tile]:
    """For `width` columns, in runs of `counts` rows."""
    count, step = len(counts), max(1, TILE_CELLS // max(1, width * max(width, counts.max())))
    # A block may cut through its first and last run, which would make their tiles uneven.
    edges = [0, count] if count <= step else sorted({0, *range(1, count, step), count - 1, count})
    row_edges = [0, *np.cumsum(np.add.reduceat(counts, edges[:-1])).tolist()]
    even = np.minimum.reduceat(counts, edges[:-1]) == np.maximum.reduceat(counts, edges[:-1])
    return [
        Tile(slice(*runs), slice(*rows), counts[slice(*runs)], is_even)
        for runs, rows, is_even in zip(pairwise(edges), pairwise(row_edges), even, strict=True)
    ]
