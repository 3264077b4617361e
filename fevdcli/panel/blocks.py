"""Rows of the sample as numbers, and sums over their groups.

Rows run along the last axis. Any axes before the columns hold Monte Carlo draws.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array

Tally = Counter[tuple[str, str]]


def _starts_run(codes: Array) -> Array:
    starts = np.ones(len(codes), bool)
    np.not_equal(codes[1:], codes[:-1], out=starts[1:])
    return starts


def _sorting_order(codes: Array) -> Array:
    """A stable argsort. Sorting codes with the row packed beneath them is several times faster."""
    bits = len(codes).bit_length()
    if int(codes.max()).bit_length() + bits > 62:
        return np.argsort(codes, kind="stable")
    return np.sort(codes.astype(np.int64) << bits | np.arange(len(codes))) & ((1 << bits) - 1)


class Groups:
    """The rows of a block, grouped by a code."""

    def __init__(self, codes: Array) -> None:
        self._starts = np.flatnonzero(_starts_run(codes))
        self.codes = codes[self._starts]
        self._local: Array | None = None
        self._order: Array | None = None
        if not (self.codes[1:] > self.codes[:-1]).all():
            self._order = _sorting_order(codes)
            codes = codes.take(self._order)
            starts_run = _starts_run(codes)
            self._starts = np.flatnonzero(starts_run)
            self.codes, self._local = codes[self._starts], np.empty(len(codes), np.intp)
            self._local[self._order] = np.cumsum(starts_run) - 1
        self.counts = np.diff(self._starts, append=len(codes))

    def sum(self, values: Array) -> Array:
        count = len(self.codes)
        if self._local is None:
            if count == values.shape[-1]:
                return values
            return self._sum_runs(values)
        totals = np.empty((*values.shape[:-1], count))
        for column in np.ndindex(values.shape[:-1]):
            totals[column] = np.bincount(self._local, values[column], count)
        return totals

    def _sum_runs(self, values: Array) -> Array:
        inner = self.counts[1:-1]  # the block may cut through the first and the last group
        if len(inner) < 8 or inner.min() != inner.max():
            return np.add.reduceat(values, self._starts, axis=-1)
        # Equal runs, as in a balanced panel, make a matrix product, which is four times faster.
        first, last = self._starts[1], self._starts[-1]
        totals = np.empty((*values.shape[:-1], len(self.codes)))
        runs = values[..., first:last].reshape(*values.shape[:-1], len(inner), inner[0])
        np.matmul(runs, np.ones(inner[0]), out=totals[..., 1:-1])
        totals[..., 0], totals[..., -1] = values[..., :first].sum(-1), values[..., last:].sum(-1)
        return totals

    def fold(self, operation: np.ufunc, values: Array) -> Array:
        """Like `sum`, for minima, maxima and bit masks."""
        if operation is np.add:
            return self.sum(values)
        ordered = values if self._order is None else values.take(self._order, axis=-1)
        return operation.reduceat(ordered, self._starts, axis=-1)

    def spread(self, per_group: Array) -> Array:
        """Each group's value on each of its rows."""
        if self._local is None:
            return np.repeat(per_group, self.counts, axis=-1)
        return per_group.take(self._local, axis=-1)


@dataclass(frozen=True, eq=False)
class Block:
    values: Array  # (columns, rows), already multiplied by `ones`
    unit: Array
    period: Array | None = None
    clusters: tuple[Array, ...] = ()  # none, one, or two and their intersection
    ones: Array | None = None  # what weights or AR(1) made of the column of ones
    rows: Array | None = None  # places in the file
    tally: Tally = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def units(self) -> Groups:
        return Groups(self.unit)

    def scaled(self, values: Array) -> Array:
        return values if self.ones is None else values * self.ones

    def take(self, rows: Array) -> "Block":
        def taken(array: Array | None) -> Array | None:
            return None if array is None else array[rows]

        return Block(
            self.values.take(rows, axis=-1),
            self.unit[rows],
            taken(self.period),
            tuple(codes[rows] for codes in self.clusters),
            taken(self.ones),
            taken(self.rows),
        )

    def with_values(self, values: Array) -> "Block":
        return replace(self, values=values)

    @staticmethod
    def join(blocks: Sequence["Block"]) -> "Block":
        def joined(name: str) -> Array | None:
            arrays = [getattr(block, name) for block in blocks]
            return None if arrays[0] is None else np.concatenate(arrays)

        clusters = zip(*(block.clusters for block in blocks), strict=True)
        return Block(
            np.concatenate([block.values for block in blocks], axis=-1),
            np.concatenate([block.unit for block in blocks]),
            joined("period"),
            tuple(np.concatenate(codes) for codes in clusters),
            joined("ones"),
            joined("rows"),
        )
