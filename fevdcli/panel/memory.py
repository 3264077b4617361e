"""What the first pass keeps to make later passes cheaper, within a fixed allowance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .blocks import Block

BLOCK_BYTES = 200 << 20
OUTLINE_BYTES = 100 << 20


@dataclass(frozen=True)
class Outline:
    """A block without its values: which rows of its batch it took, and their codes."""

    keep: Array | None  # None if it took them all
    codes: Array  # the units, any periods, then the clusters
    has_periods: bool

    @staticmethod
    def of(block: Block, keep: Array) -> "Outline":
        periods = [] if block.period is None else [block.period]
        codes = np.array([block.unit, *periods, *block.clusters], np.int32)
        return Outline(None if keep.all() else keep, codes, bool(periods))

    def filled(self, values: Array, ones: Array | None) -> Block:
        unit, *rest = self.codes.astype(np.intp)
        period = rest.pop(0) if self.has_periods else None
        return Block(values, unit, period, tuple(rest), ones)


class Memory:
    """Whole blocks if they all fit; else their outlines, which spare the keys; else nothing."""

    def __init__(self, expected_rows: int, n_columns: int, n_codes: int) -> None:
        self._most_rows = BLOCK_BYTES // (8 * (n_columns + n_codes + 1))
        self._most_outlined = OUTLINE_BYTES // (4 * n_codes)
        self._rows = 0
        self.blocks: list[Block] | None = [] if expected_rows <= self._most_rows else None
        self.outlines: list[Outline] | None = [] if expected_rows <= self._most_outlined else None

    def add(self, block: Block, keep: Array) -> None:
        self._rows += len(keep)
        if self._rows > self._most_rows:
            self.blocks = None
        if self._rows > self._most_outlined:
            self.outlines = None
        if self.blocks is not None:
            self.blocks.append(block)
        if self.outlines is not None:
            self.outlines.append(Outline.of(block, keep))
