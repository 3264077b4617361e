"""Each unit's within cross-products, kept from the first pass where that spares a second read.

They are kept when each unit's rows lie together, the columns are few and far from collinear,
and they fit an allowance. Otherwise the rows are read again, with the same result.
"""

import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from threading import Lock
from typing import IO

import numpy as np

from ..arrays import Array
from ..passes.blocks import Block, Groups
from ..passes.tiles import triangle
from .square_roots import cholesky_root, stacked
from .within import means_and_deviations, means_and_products

PRODUCT_BYTES = 1 << 30
MEMORY_BYTES = 64 << 20  # of those; the rest go to a temporary file
_MOST_COLUMNS = 16
_FEWEST_ROWS_A_UNIT = 2
_SMALL_BLOCK = 1000
_ROUNDING = 1e-13


class Shelf:
    """Arrays put by for a later pass: in memory up to an allowance, then in a temporary file."""

    def __init__(self) -> None:
        self.n_bytes = 0
        self._file: IO[bytes] | None = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Shelf, ()  # another machine starts its own

    def put(self, array: Array) -> Callable[[], Array]:
        """A function that gives the array back. Raises OSError if the disk cannot take it."""
        self.n_bytes += array.nbytes
        if self.n_bytes <= MEMORY_BYTES:
            return lambda: array
        if self._file is None:
            # Unbuffered, so that a full disk shows here. It lasts as long as the shelf does.
            self._file = tempfile.TemporaryFile(buffering=0, prefix="fevd-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        start, shape, kind = self._file.tell(), array.shape, array.dtype
        if self._file.write(np.ascontiguousarray(array).data) != array.nbytes:
            raise OSError("the disk is full")
        return lambda: self._read(start, np.empty(shape, kind))

    def _read(self, start: int, array: Array) -> Array:
        assert self._file is not None
        with self._lock:
            self._file.seek(start)
            n_read = self._file.readinto(array.data)  # type: ignore[attr-defined]
        if n_read != array.nbytes:
            raise OSError("a temporary file was cut short")
        return array


@cache
def triangle_places(width: int) -> Array:
    """For each entry of a symmetric matrix, its place in the packed upper triangle."""
    places = np.zeros((width, width), int)
    places[triangle(width)] = np.arange(width * (width + 1) // 2)
    return np.asarray(np.maximum(places, places.T))


@dataclass(frozen=True, eq=False)
class ProductPiece:
    """A unit that was split between blocks is in several pieces, which add up."""

    units: Array  # increasing codes
    columns: Array  # those that vary here
    packed: Callable[[], Array]  # gives (pairs of those columns, units)

    def __len__(self) -> int:
        return len(self.units)

    def bilinear(self, left: Array, right: Array) -> Array:
        """(K, units): l'C_i·r for each pair of columns of two (all columns, K) loadings."""
        first, second = triangle(len(self.columns))
        left, right = left[self.columns], right[self.columns]
        weights = left[first] * right[second] + left[second] * right[first]
        weights[first == second] /= 2
        return np.asarray(weights.T @ self.packed())


def _in_runs(block: Block) -> bool:
    # Less two, since a file's last few rows must not cost it its products.
    return block.units.in_runs and len(block) >= _FEWEST_ROWS_A_UNIT * (len(block.units.codes) - 2)


def suits(block: Block) -> bool:
    """Whether a sample that starts with this block is likely to have its products kept."""
    return _in_runs(block) and _varying_columns(block) is not None


def piece_of(block: Block, expected_rows: int) -> tuple[ProductPiece, Array, Array] | None:
    """A block's products, its unit means, and the root of the products' sum.

    Only the block decides whether there are any, so that threads cannot change a result.
    """
    units, width = block.units, len(block.values)
    if not _in_runs(block) or (columns := _varying_columns(block)) is None:
        return None
    foretold = 4 * len(columns) * (len(columns) + 1) * len(units.codes) * expected_rows / len(block)
    if foretold > PRODUCT_BYTES:
        return None
    means, packed = means_and_products(block, columns)
    root = cholesky_root((packed @ np.ones(len(means)))[triangle_places(len(columns))])
    if root is None:
        if len(block) > _SMALL_BLOCK:
            return None
        deviations = means_and_deviations(block)[1]
        root = stacked([deviations[columns].T])  # few rows are often collinear by chance
    within = np.zeros((width, width))
    within[np.ix_(columns, columns)] = root
    return ProductPiece(units.codes, columns, lambda: packed), means, within


def _varying_columns(block: Block) -> Array | None:
    """Those that change inside some unit by more than rounding; None if they are too many."""
    same_unit = block.unit[1:] == block.unit[:-1]

    def changes(column: Array, n_rows: int) -> bool:
        values = column[:n_rows] if block.ones is None else column[:n_rows] / block.ones[:n_rows]
        rows = np.flatnonzero((values[1:] != values[:-1]) & same_unit[: len(values) - 1])
        return not (
            np.abs(values[rows + 1] - values[rows]) < _ROUNDING * np.abs(values[rows])
        ).all()

    found: list[int] = []
    for place, column in enumerate(block.values):
        # The first rows settle most columns.
        if changes(column, 100) or changes(column, len(block)):
            found.append(place)
        if len(found) > _MOST_COLUMNS:
            return None
    return np.array(found, np.intp)


def piece_of_gaps(units: Array, gaps: Array) -> ProductPiece:
    """The products of some (rows, columns) values, summed for each of the rows' `units`."""
    first, second = triangle(gaps.shape[1])
    groups = Groups(units)
    packed = groups.sum(gaps.T[first] * gaps.T[second])
    return ProductPiece(groups.codes, np.arange(gaps.shape[1]), lambda: packed)
