"""Runs of rows, cut into tiles so that several steps on each stay in the processor's cache."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import Array

TILE_CELLS = 3 << 16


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

    def laid_out(self, values: Array, padding: Array | float = 0.0) -> Array:
        """A (K, longest, runs) copy of its (K, rows) values. Each shorter run is filled up with
        its column of the (K, runs) `padding`."""
        (width, n_rows), count = values.shape, len(self.counts)
        if self.even:
            return np.array(values.reshape(width, count, self.counts[0]).mT, order="C")
        rows = np.empty((width, n_rows + count))
        rows[:, :n_rows], rows[:, n_rows:] = values, padding
        ends = np.cumsum(self.counts)
        places = ends - self.counts + np.arange(self.counts.max())[:, None]
        return rows.take(np.where(places < ends, places, np.arange(n_rows, n_rows + count)), axis=1)

    def pack_products(self, laid_out: Array, packed: Array) -> None:
        """Each run's cross-products, into its column of `packed`."""
        pairs = slice(0, 0)
        for first, column in enumerate(laid_out):
            pairs = slice(pairs.stop, pairs.stop + len(laid_out) - first)
            np.einsum("tg,ktg->kg", column, laid_out[first:], out=packed[pairs, self.runs])


def tiles(counts: Array, width: int) -> list[Tile]:
    """For `width` columns, in runs of `counts` rows."""
    count, step = len(counts), max(1, TILE_CELLS // max(1, width * counts.max()))
    # A block may cut through its first and last run, which would make their tiles uneven.
    edges = [0, count] if count <= step else sorted({0, *range(1, count, step), count - 1, count})
    row_edges = [0, *np.cumsum(np.add.reduceat(counts, edges[:-1])).tolist()]
    even = np.minimum.reduceat(counts, edges[:-1]) == np.maximum.reduceat(counts, edges[:-1])
    return [
        Tile(slice(*runs), slice(*rows), counts[slice(*runs)], is_even)
        for runs, rows, is_even in zip(pairwise(edges), pairwise(row_edges), even, strict=True)
    ]
