"""The cross-products of two sets of dummies, and the groups that they form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array

DENSE_CELLS_A_ROW = 4
ALWAYS_DENSE_CELLS = 1 << 18
_FEW_COLUMNS = 6


def connected_groups(first: Array, second: Array, n_first: int) -> Array:
    """A group for each level of `first`: two are joined if they share a level of `second`."""
    # One level of `first` stands for each of `second`, and all that share it are linked to that.
    delegate = np.zeros(int(second.max(initial=0)) + 1, np.intp)
    delegate[second] = first
    root = np.arange(n_first)
    for step in (7, 1):  # a sample of the links leaves few of the others to be made
        root = _joined(root, root.take(first[::step]), root.take(delegate).take(second[::step]))
    return np.asarray(np.unique(root, return_inverse=True)[1])


def _joined(root: Array, left: Array, right: Array) -> Array:
    """Union-find on all the links at once. scipy's takes longer to load than this to run."""
    while len(apart := np.flatnonzero(left != right)):
        left, right = left.take(apart), right.take(apart)
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while ((higher := root.take(root)) != root).any():
            root = higher
        left, right = root.take(left), root.take(right)
    return root


@dataclass(frozen=True, eq=False)
class _Side:
    """A factor's levels, laid out as (groups, the most levels in a group)."""

    places: Array  # of each level, in the flattened layout
    members: Array  # the level in each place; any will do in the spare ones, whose cells are zero

    @staticmethod
    def of(groups: Array, counts: Array) -> "_Side":
        filled = np.arange(counts.max()) < counts[:, None]
        order, places = np.argsort(groups, kind="stable"), np.empty(len(groups), np.intp)
        members = np.zeros(filled.shape, np.intp)
        places[order], members[filled] = np.flatnonzero(filled), order
        return _Side(places, members)


@dataclass(frozen=True, eq=False)
class _GroupTables:
    """A matrix that is zero between groups, as a dense table for each group."""

    cells: Array  # (groups, rows, columns)
    rows: _Side
    columns: _Side

    @property
    def T(self) -> "_GroupTables":
        return _GroupTables(self.cells.mT, self.columns, self.rows)

    def power(self, exponent: int) -> "_GroupTables":
        return _GroupTables(self.cells**exponent, self.rows, self.columns)

    def __matmul__(self, values: Array) -> Array:
        laid_out = values.take(self.columns.members, axis=0)
        if values.shape[1] > _FEW_COLUMNS:
            by_group = self.cells @ laid_out
        else:  # a column at a time, since BLAS copies a table before it multiplies several
            by_group = (self.cells[:, None] @ laid_out.mT.copy()[..., None])[..., 0].mT
        return by_group.reshape(self.rows.members.size, -1).take(self.rows.places, axis=0)


@dataclass(frozen=True, eq=False)
class CrossTab:
    """D₁'WD₂: the weight of the rows in each level of one factor and each level of another."""

    matrix: Any  # has @ for (levels, K) values, T and power
    groups: Array  # the connected group of each level of the first factor

    @property
    def n_groups(self) -> int:
        return int(self.groups.max()) + 1


Tabulator = Callable[[Array], CrossTab]  # from the weights of the rows


def cross_tab(first: Array, second: Array, weight: Array) -> CrossTab:
    return tabulator(first, second)(weight)


def tabulator(first: Array, second: Array) -> Tabulator:
    """Lays a table out once, so that it can be filled under one set of weights after another.

    Exporter-years meet the importer-years of one year only, but most of those. Such tables are
    kept dense, since BLAS multiplies them several times as fast as sparse ones."""
    shape = int(first.max()) + 1, int(second.max()) + 1
    groups, of_second = connected_groups(first, second, shape[0]), np.zeros(shape[1], np.intp)
    of_second[second] = groups.take(first)
    heights = np.bincount(groups)
    widths = np.bincount(of_second, minlength=len(heights))
    dense_shape = len(heights), int(heights.max()), int(widths.max())
    n_cells = dense_shape[0] * dense_shape[1] * dense_shape[2]
    if n_cells > max(ALWAYS_DENSE_CELLS, DENSE_CELLS_A_ROW * len(first)):
        from scipy import sparse

        return lambda weight: CrossTab(sparse.csr_array((weight, (first, second)), shape), groups)
    rows, columns = _Side.of(groups, heights), _Side.of(of_second, widths)
    places = (rows.places * dense_shape[2]).take(first)
    places += (columns.places % dense_shape[2]).take(second)

    def filled(weight: Array) -> CrossTab:
        cells = np.bincount(places, weight, n_cells).reshape(dense_shape)
        return CrossTab(_GroupTables(cells, rows, columns), groups)

    return filled
