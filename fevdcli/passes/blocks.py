"""Rows of the sample as numbers, and sums over their groups.

Rows run along the last axis. Any axes before the columns hold Monte Carlo draws.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from .tiles import tiles, triangle

Tally = Counter[tuple[str, str]]


def _renumbered(codes: Array) -> tuple[Array, Array]:
    """The distinct codes in order, and each row's place among them."""
    span = int(codes.max()) + 1
    if span > 32 * len(codes):
        return np.unique(codes, return_inverse=True)
    # A table over all the codes is several times faster than sorting, unless it is far larger.
    seen, places = np.zeros(span, bool), np.empty(span, np.int32)
    seen[codes] = True
    distinct = np.flatnonzero(seen)
    places[distinct] = np.arange(len(distinct))
    return distinct, places.take(codes).astype(np.intp)


class Groups:
    """The rows of a block, grouped by a code."""

    def __init__(self, codes: Array) -> None:
        self._local: Array | None = None
        if (codes[1:] >= codes[:-1]).all():
            starts_run = np.ones(len(codes), bool)
            np.not_equal(codes[1:], codes[:-1], out=starts_run[1:])
            self._starts = np.flatnonzero(starts_run)
            self.codes, self.counts = codes[self._starts], np.diff(self._starts, append=len(codes))
        else:
            self.codes, self._local = _renumbered(codes)
            self.counts = np.bincount(self._local)

    def sum(self, values: Array) -> Array:
        count = len(self.codes)
        if self._local is None:
            if count == values.shape[-1]:
                return values
            return np.add.reduceat(values, self._starts, axis=-1)
        totals = np.empty((*values.shape[:-1], count))
        for column in np.ndindex(values.shape[:-1]):
            totals[column] = np.bincount(self._local, values[column], count)
        return totals

    @property
    def in_runs(self) -> bool:
        """Whether each group's rows lie together."""
        return self._local is None

    @property
    def suit_tiles(self) -> bool:
        """Whether they are runs that padding to one length would not swell too much."""
        return self.in_runs and len(self.counts) * self.counts.max() <= 3 * self.counts.sum()

    def products(self, values: Array) -> Array:
        """(pairs, groups): each group's cross-products of (K, rows) values, upper triangle only."""
        pairs = list(zip(*triangle(len(values)), strict=True))
        packed = np.empty((len(pairs), len(self.codes)))
        if self.suit_tiles:
            for tile in tiles(self.counts, len(values)):
                tile.pack_products(tile.laid_out(values[:, tile.rows]), packed)
        else:
            for place, (first, second) in enumerate(pairs):
                packed[place] = self.sum(values[first] * values[second])
        return packed

    def singly(self) -> "Groups":
        """The same groups, for values that are already one to a group."""
        return Groups(self.codes)

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        """Like `sum`, for minima, maxima and bit masks."""
        if operation is np.add:
            return self.sum(values)
        if self._local is None:
            return operation.reduceat(values, self._starts, axis=-1)
        member = np.empty(len(self.codes), np.intp)
        member[self._local] = np.arange(len(self._local))
        # Starting from one member counts it twice, which these operations do not mind.
        folded = values.take(member, axis=-1)
        for column in np.ndindex(values.shape[:-1]):
            operation.at(folded[column], self._local, values[column])
        return folded

    def broadcast(self, per_group: Array) -> Array:
        """Each group's value on each of its rows."""
        if self._local is not None:
            return per_group.take(self._local, axis=-1)
        return np.repeat(per_group, self.counts, axis=-1)


@dataclass(frozen=True, eq=False)
class Block:
    values: Array  # (columns, rows), already multiplied by `ones`
    unit: Array
    period: Array | None = None
    clusters: tuple[Array, ...] = ()  # none, one, or two and their intersection
    ones: Array | None = None  # what weights or AR(1) made of the column of ones
    rows: Array | None = None  # places in the file
    tally: Tally = field(default_factory=Counter)
    effects: tuple[Array, ...] = ()  # the level of each absorbed effect

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def cluster(self) -> Array:
        """Each row's, in the first clustering. Without one, the clusters are the units."""
        return self.clusters[0] if self.clusters else self.unit

    @cached_property
    def units(self) -> Groups:
        return Groups(self.unit)

    @cached_property
    def unit_sizes(self) -> Array:
        """T_i, or the sum of squares of each unit's column of ones."""
        units = self.units
        return units.counts.astype(float) if self.ones is None else units.sum(self.ones**2)

    def scaled(self, values: Array) -> Array:
        return values if self.ones is None else values * self.ones

    def take(self, rows: Array | slice) -> "Block":
        def taken(array: Array | None) -> Array | None:
            return None if array is None else array[rows]

        return Block(
            self.values[..., rows] if isinstance(rows, slice) else self.values.take(rows, axis=-1),
            self.unit[rows],
            taken(self.period),
            tuple(codes[rows] for codes in self.clusters),
            taken(self.ones),
            taken(self.rows),
            effects=tuple(codes[rows] for codes in self.effects),
        )

    def with_values(self, values: Array) -> "Block":
        return replace(self, values=values)

    def without_values(self) -> "Block":
        return self.with_values(np.zeros((0, len(self))))

    @staticmethod
    def join(blocks: Sequence["Block"]) -> "Block":
        def joined(name: str) -> Array | None:
            arrays = [getattr(block, name) for block in blocks]
            return None if arrays[0] is None else np.concatenate(arrays)

        clusters = zip(*(block.clusters for block in blocks), strict=True)
        effects = zip(*(block.effects for block in blocks), strict=True)
        return Block(
            np.concatenate([block.values for block in blocks], axis=-1),
            np.concatenate([block.unit for block in blocks]),
            joined("period"),
            tuple(np.concatenate(codes) for codes in clusters),
            joined("ones"),
            joined("rows"),
            effects=tuple(np.concatenate(codes) for codes in effects),
        )
