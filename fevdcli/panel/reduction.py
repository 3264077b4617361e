"""The first pass: rows reduced to unit sizes, unit means and within cross-products.

Parts merge exactly, even where a unit is split between them. Threads, files larger than
memory and Dask all rest on that.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..passes.blocks import Block, Groups, Tally
from ..passes.folds import as_run, put_back, rows_at
from ..passes.keys import KeyIndex, grown
from . import kept_products
from .kept_products import ProductPiece, Shelf, piece_of, piece_of_gaps
from .square_roots import square_root, stacked
from .within import means_and_deviations

_RESERVED_BYTES = 128 << 20

PeriodsSeen = tuple[Array, Array, Array]  # units, runs of 64 periods, a bit for each one seen


@dataclass(frozen=True, eq=False)
class Reduction:
    units: Array  # increasing codes
    rows: Array
    pieces: Array  # the number of blocks that each unit had rows in
    size: Array  # the sum of squares of each unit's column of ones
    means: Array  # (units, columns + 1)
    within: Array  # the square root of the within cross-products
    unit_constants: Array  # (units, constants): each unit's cluster codes, and last its weight
    varies_in_unit: Array  # for each of those, whether it varies inside some unit
    tally: Tally
    cluster_rows: list[tuple[Array, Array]]  # for each clustering: codes, and their row counts
    periods_seen: PeriodsSeen | None
    products: ProductPiece | None = None
    period_sums: Array | float = 0  # (periods, columns)

    def relabel(self, unit_codes: Array, cluster_codes: Sequence[Array]) -> "Reduction":
        """This part under another machine's numbering of units and clusters."""
        units = unit_codes[self.units]
        order = np.argsort(units)
        unit_constants = self.unit_constants[order]
        for place, codes in enumerate(cluster_codes):
            unit_constants[:, place] = codes[unit_constants[:, place].astype(int)]
        pairs = zip(cluster_codes, self.cluster_rows, strict=True)
        return replace(
            self,
            units=units[order],
            rows=self.rows[order],
            pieces=self.pieces[order],
            size=self.size[order],
            means=self.means[order],
            unit_constants=unit_constants,
            cluster_rows=[(codes[local], counts) for codes, (local, counts) in pairs],
            periods_seen=self.periods_seen
            and (unit_codes[self.periods_seen[0]], *self.periods_seen[1:]),
        )


class Reducer:
    def __init__(
        self,
        n_columns: int,
        expected_rows: int = 0,
        keeps_products: bool = True,
        n_periods: int = 0,
    ) -> None:
        """With `n_periods`, it also sums each column by period."""
        self.period_sums = np.zeros((n_periods, n_columns))
        self._keeps_products, self._shelf = keeps_products, Shelf()
        self.n_units, self._expected_rows = 0, expected_rows
        self.rows, self.pieces, self.size = np.zeros(0, int), np.zeros(0, np.int32), np.zeros(0)
        self.means = np.zeros((0, n_columns + 1))  # with room for the constant
        self.within = np.zeros((n_columns, n_columns))
        self.unit_constants, self.varies_in_unit = np.zeros((0, 0)), np.zeros(0, bool)
        self.tally: Tally = Counter()
        self.cluster_rows: list[Array] = []
        self._products: list[ProductPiece] | None = []
        self._gaps: list[tuple[Array, Array]] = []  # between the halves of split units
        self._seen_index, self._seen_bits = KeyIndex(), np.zeros(0, np.uint64)

    def reduce(self, block: Block) -> Reduction | Tally:
        if not len(block):
            return block.tally
        units, size = block.units, block.unit_sizes
        products: ProductPiece | None = None
        if self._keeps_products and (kept := piece_of(block, self._expected_rows)):
            products, means, within = kept
        else:
            means, deviations = means_and_deviations(block)
            within = square_root(deviations)
        by_row = [*block.clusters, *([] if block.ones is None else [block.ones])]
        unit_constants = np.zeros((len(by_row), len(size)))
        for place, values in enumerate(by_row):
            unit_constants[place] = units.fold(np.maximum, values)
        pairs = zip(unit_constants, by_row, strict=True)
        varies_in_unit = np.array(
            [(units.broadcast(constant) != values).any() for constant, values in pairs], bool
        )
        cluster_rows = [(groups.codes, groups.counts) for groups in map(Groups, block.clusters)]
        facts = (
            unit_constants.T,
            varies_in_unit,
            block.tally,
            cluster_rows,
            periods_seen(block),
            products,
            self._sums_by_period(block),
        )
        return Reduction(
            units.codes, units.counts, np.ones(len(size), np.int32), size, means, within, *facts
        )

    def _sums_by_period(self, block: Block) -> Array | float:
        if not self.period_sums.size:
            return 0
        period, count = np.asarray(block.period, np.intp), len(self.period_sums)
        return np.array(
            [np.bincount(period, column, count) for column in block.scaled(block.values)]
        ).T

    def add(self, part: Reduction | Tally) -> None:
        if not isinstance(part, Reduction):
            self.tally += part
            return
        self.tally += part.tally
        self.period_sums += part.period_sums
        self._make_room(part)
        where = as_run(part.units)
        before = rows_at(self.size, where)
        seen = np.flatnonzero(before)
        # In a sorted file nearly all the units are new, and their means need only be stored.
        mostly_new = len(seen) <= max(1, len(before) // 2)
        halved, codes = (seen, part.units[seen]) if mostly_new else (slice(None), where)
        share = part.size[halved] / (before[halved] + part.size[halved])
        means = rows_at(self.means, codes)
        gaps = part.means[halved] - means
        # A split unit's rows also vary by the distance between the means of its two halves.
        between_halves = gaps * np.sqrt(before[halved] * share)[:, None]
        self.within = stacked([self.within, part.within, square_root(between_halves.T)[:-1, :-1]])
        self._keep_products(part, part.units[halved], between_halves[:, :-1])
        means += np.multiply(gaps, share[:, None], out=gaps)
        if mostly_new:
            self.means[where] = part.means
        put_back(self.means, codes, means)
        if part.varies_in_unit.size:
            differs = self.unit_constants[part.units[seen]] != part.unit_constants[seen]
            self.varies_in_unit |= part.varies_in_unit | differs.any(0)
            self.unit_constants[where] = part.unit_constants
        self.rows[where] += part.rows
        self.pieces[where] += part.pieces
        self.size[where] += part.size
        for place, (codes, counts) in enumerate(part.cluster_rows):
            self.cluster_rows[place] = grown(self.cluster_rows[place], codes.max() + 1)
            self.cluster_rows[place][codes] += counts
        if part.periods_seen:
            slots = self._seen_index.codes(
                np.stack(part.periods_seen[:2], axis=1).astype(np.uint64)
            )
            self._seen_bits = grown(self._seen_bits, self._seen_index.count)
            self._seen_bits[slots] |= part.periods_seen[2]

    def _keep_products(self, part: Reduction, split: Array, between_halves: Array) -> None:
        if self._products is None or part.products is None or len(split) > 1:
            self._products = None  # they serve only if every block has them, and units lie together
            return
        try:
            packed = self._shelf.put(part.products.packed())
        except OSError:  # the rows can be read again instead
            self._products = None
            return
        self._products.append(replace(part.products, packed=packed))
        self._gaps.append((split, between_halves))
        if self._shelf.n_bytes > kept_products.PRODUCT_BYTES:
            self._products = None

    def products(self) -> list[ProductPiece] | None:
        if not self._products:
            return None
        return [*self._products, piece_of_gaps(*map(np.concatenate, zip(*self._gaps, strict=True)))]

    def _make_room(self, part: Reduction) -> None:
        if not self.n_units:
            self.unit_constants = np.zeros((0, part.varies_in_unit.size))
            self.varies_in_unit = part.varies_in_unit.copy()
            self._reserve(part)
            self.cluster_rows = [np.zeros(0, int) for _ in part.cluster_rows]
        self.n_units = max(self.n_units, int(part.units[-1]) + 1)
        if self.n_units > len(self.rows):
            # In place, so that the largest arrays never exist twice. No view of them is alive.
            room = self.n_units + self.n_units // 8
            for store in (self.rows, self.pieces, self.size, self.means, self.unit_constants):
                store.resize((room, *store.shape[1:]), refcheck=False)

    def _reserve(self, first: Reduction) -> None:
        """Room for the units that the first part foretells. What stays unused costs nothing."""
        foretold = len(first.units) * self._expected_rows // max(1, first.tally["rows", "read"])
        room = min(foretold, _RESERVED_BYTES // (8 * self.means.shape[1]))
        stores = (self.rows, self.pieces, self.size, self.means, self.unit_constants)
        self.rows, self.pieces, self.size, self.means, self.unit_constants = (
            np.zeros((room, *store.shape[1:]), store.dtype) for store in stores
        )

    def periods_seen(self) -> PeriodsSeen | None:
        slots = self._seen_index.keys.astype(np.intp)
        return (slots[:, 0], slots[:, 1], self._seen_bits[: len(slots)]) if len(slots) else None

    def export(self) -> Reduction | Tally:
        if not self.n_units:
            return self.tally
        units = np.flatnonzero(self.rows)
        clusters = [(np.flatnonzero(rows), rows[rows > 0]) for rows in self.cluster_rows]
        return Reduction(
            units,
            self.rows[units],
            self.pieces[units],
            self.size[units],
            self.means[units],
            self.within,
            self.unit_constants[units],
            self.varies_in_unit,
            self.tally,
            clusters,
            self.periods_seen(),
            period_sums=self.period_sums,
        )


def periods_seen(block: Block) -> PeriodsSeen | None:
    if block.period is None:
        return None
    runs, offsets = block.period >> 6, block.period & 63
    width = int(runs.max()) + 1
    slots = block.units if width == 1 else Groups(block.unit * width + runs)
    bits = slots.fold(np.bitwise_or, np.uint64(1) << offsets.astype(np.uint64))
    return slots.codes // width, slots.codes % width, bits
