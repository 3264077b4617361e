"""What the first pass keeps to make later passes cheaper, within a fixed allowance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..panel.kept_products import suits
from ..passes.blocks import Block

BLOCK_BYTES = 200 << 20
KEY_BYTES = 100 << 20
_SMALL_BLOCK = 20_000


@dataclass(frozen=True, eq=False)
class BlockKeys:
    """A block without its values: which rows of its batch it took, and their codes."""

    keep: Array | None  # None if it took them all
    codes: Array  # the units, any periods, then the clusters
    has_periods: bool

    @staticmethod
    def of(block: Block, keep: Array) -> "BlockKeys":
        periods = [] if block.period is None else [block.period]
        codes = np.array([block.unit, *periods, *block.clusters], np.int32)
        return BlockKeys(None if keep.all() else keep, codes, bool(periods))

    def filled(self, values: Array, ones: Array | None) -> Block:
        unit, *rest = self.codes.astype(np.intp)
        period = rest.pop(0) if self.has_periods else None
        return Block(values, unit, period, tuple(rest), ones)


class BlockCache:
    """Whole blocks if they all fit; else their keys, which are slow to encode; else nothing."""

    def __init__(
        self, expected_rows: int, n_columns: int, n_codes: int, keeps_products: bool
    ) -> None:
        self._keeps_products = keeps_products
        self._most_rows = BLOCK_BYTES // (8 * (n_columns + n_codes + 1))
        self._most_rows_of_keys = KEY_BYTES // (4 * n_codes)
        self._rows = 0
        self.blocks: list[Block] | None = [] if expected_rows <= self._most_rows else None
        self.keys_kept: list[BlockKeys] | None = (
            [] if expected_rows <= self._most_rows_of_keys else None
        )

    def add(self, block: Block, keep: Array) -> None:
        if not self._rows and self._keeps_products and len(block) > _SMALL_BLOCK and suits(block):
            self.blocks = self.keys_kept = None  # the units' cross-products will be kept instead
        self._rows += len(keep)
        if self._rows > self._most_rows:
            self.blocks = None
        if self._rows > self._most_rows_of_keys:
            self.keys_kept = None
        if self.blocks is not None:
            self.blocks.append(block)
        if self.keys_kept is not None:
            self.keys_kept.append(BlockKeys.of(block, keep))
