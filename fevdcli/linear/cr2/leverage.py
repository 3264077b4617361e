"""Each cluster's leverage in one regression, without any n × n matrix.

The residuals are M times the errors, with M = I − WA' for regressors W and influences A.
Then MM' = I − UΩU', where U = [F, E] and Ω = diag(1, −1): F is an orthonormal basis of A, and
E is what F leaves of W, which only instruments or weights make nonzero. A function of (MM')_cc
acts on the columns U_c through any H with H'H = G_c = U_c'U_c, such as the rows U_c themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...panel.panel import Panel
from ...panel.square_roots import eigen_root, stacked, unit_slices
from ...panel.unit_products import MAX_PRODUCTS, WithinProducts
from ...passes.blocks import Block
from ..regression import Regression
from ..space import Space
from .cluster_rows import ClusterRows, cluster_count, collected
from .unit_grams import UnitGrams

FULL_LEVERAGE = 1 - 1e-9
_CELLS_AT_ONCE = 1 << 18
_NARROW = 32  # columns; up to here G_c is quicker to work on than a cluster's rows
_SERIES_BELOW = 0.01  # a leverage under which a few terms of the power series are exact
_SERIES_ERROR = 1e-9


def influence_and_regressors(regression: Regression) -> Array:
    """The loadings of [A, W], with A'W = I."""
    space = regression.space
    A, W = regression.influence[:, regression.kept], regression.regressors[:, regression.kept]
    # A change only after a bias correction. Unscaled, rounding could outweigh the diagonal.
    lengths = np.linalg.norm(space.embed(W), axis=0)
    A = A * lengths @ np.linalg.inv(space.inner(W / lengths, A * lengths)) / lengths
    return hstack(A, W)


@dataclass(frozen=True, eq=False)
class HatBasis:
    to_U: Array  # U = [A, W] times this
    influence: Array  # A = U times this
    signs: Array  # the diagonal of Ω

    @staticmethod
    def of(columns: Array) -> "HatBasis":
        """From any matrix with the cross-products of [A, W]."""
        rank = columns.shape[1] // 2
        R = np.asarray(np.linalg.qr(columns[:, :rank], mode="r"))
        to_F = np.pad(np.linalg.inv(R), [(0, rank), (0, 0)])
        to_E = np.pad(R.T, [(rank, 0), (0, 0)]) - to_F
        E, directions = columns @ to_E, np.zeros((0, rank))
        if np.linalg.norm(E) > 1e-6:
            _, lengths, directions = np.linalg.svd(E, full_matrices=False)
            directions = directions[lengths > 1e-6]
        signs = np.repeat([1.0, -1.0], [rank, len(directions)])
        return HatBasis(
            hstack(to_F, to_E @ directions.T), np.pad(R, [(0, len(directions)), (0, 0)]), signs
        )

    def directions(self, H: Array) -> tuple[Array, Array]:
        """The eigenvalues of U_c Ω U_c', which are leverages, and U_c' times its eigenvectors."""
        leverages, vectors = np.linalg.eigh(H * self.signs @ H.mT)
        return leverages, H.mT @ vectors

    def runs(self, count: int) -> list[Array]:
        codes, step = np.arange(count), max(1, _CELLS_AT_ONCE // (len(self.signs) + 1) ** 2)
        return [codes[run] for run in unit_slices(count, step)]


@dataclass(frozen=True, eq=False)
class Adjusted:
    """A run of clusters. p_c = (MM')_cc^(−1/2)·A_c is the adjusted influence on K coefficients."""

    scores: Array  # (clusters, K): p_c'e_c
    coordinates: Array  # (clusters, r, K): p_c = U_c times these
    projections: Array  # (clusters, r, K): U_c'p_c
    has_full_leverage: bool


class Leverage:
    """The errors that it takes as equal are those before --weights: of rows, or of whole units."""

    def __init__(
        self,
        panel: Panel,
        regression: Regression,
        per_unit: bool,
        products: Callable[[], WithinProducts],
    ) -> None:
        space, rank = regression.space, int(regression.rank)
        columns = hstack(influence_and_regressors(regression), regression.residual[:, None])
        rows_differ = panel.weights_vary and panel.weights_before_ar1 is None  # in weight
        units_differ = np.ptp(panel.unit_weights[panel.moments.rows > 0]) > 1e-12
        is_narrow = (
            space.n_within <= _NARROW and panel.n_codes * space.n_within**2 <= 2 * MAX_PRODUCTS
        )
        self._rows: ClusterRows | None = None  # not needed for few columns, clustered by unit
        if is_narrow and not (per_unit or rows_differ or panel.clusterings):
            self._grams = UnitGrams(space, products(), panel.unit_weights if units_differ else None)
            self.basis = HatBasis.of(self._grams.root(columns[:, :rank], columns[:, rank:-1]))
            is_A = np.arange(columns.shape[1]) < rank
            self._loadings = self._as_U_and_e(columns * is_A), self._as_U_and_e(columns * ~is_A)
        elif per_unit or rows_differ or units_differ:
            rows = (_unit_rows if per_unit else _unweighted_rows)(panel, space, columns, rank)
            self.basis = HatBasis.of(stacked([rows.values[:, :-1]]))
            self._rows = ClusterRows(rows.clusters, self._as_U_and_e(rows.values))
        else:
            self.basis = HatBasis.of(space.embed(columns[:, :-1]))
            self._rows = collected(panel, partial(rows_on, space, self._as_U_and_e(columns)))
        self.runs = self.basis.runs(cluster_count(panel))

    def _as_U_and_e(self, columns: Array) -> Array:
        return hstack(columns[:, :-1] @ self.basis.to_U, columns[:, -1:])

    def adjusted(self, run: Array) -> Adjusted:
        if self._rows is None:
            return self._of_grams(self._grams.of(slice(run[0], run[-1] + 1), *self._loadings))
        rows = self._rows.padded(run)
        if rows.shape[2] <= max(_NARROW, rows.shape[1]):
            return self._of_grams(rows.mT @ rows)
        U, e = rows[..., :-1], rows[..., -1:]
        coordinates, is_full = self._by_eigenvalues(U)
        p = U @ coordinates
        return Adjusted((e.mT @ p)[:, 0], coordinates, U.mT @ p, is_full)

    def _of_grams(self, grams: Array) -> Adjusted:
        G, sums = grams[:, :-1, :-1], grams[:, -1:, :-1]
        bound = np.einsum("nii->n", G)
        heavy, is_full = bound > _SERIES_BELOW, False
        coordinates = self._by_series(G, float(bound[~heavy].max(initial=_SERIES_ERROR)))
        if heavy.any():
            coordinates[heavy], is_full = self._by_eigenvalues(eigen_root(G[heavy]))
        return Adjusted((sums @ coordinates)[:, 0], coordinates, G @ coordinates, is_full)

    def _by_series(self, G: Array, bound: float) -> Array:
        """(I − ΩG)^(−1/2) = I + ΩG/2 + 3(ΩG)²/8 + ..., applied to the influence."""
        order = max(1, int(np.log(_SERIES_ERROR) / np.log(max(bound, _SERIES_ERROR))))
        total = influence = self.basis.influence
        signs = np.outer(self.basis.signs, np.ones(total.shape[1]))  # a matrix multiplies faster
        for power in range(order, 0, -1):
            total = G @ total
            total *= signs * (1 - 0.5 / power)
            total += influence
        return total

    def _by_eigenvalues(self, H: Array) -> tuple[Array, bool]:
        """The same, with a pseudo-inverse where the leverage is 1; and whether it is anywhere."""
        influence, (leverages, directions) = self.basis.influence, self.basis.directions(H)
        full, root = leverages > FULL_LEVERAGE, np.sqrt(np.abs(1 - leverages))
        gain = np.where(full, -1, 1 / (root * (1 + root)))  # (1/root − 1)/leverage
        along = gain[..., None] * (directions.mT @ influence)
        return influence + self.basis.signs[:, None] * directions @ along, bool(full.any())


def rows_on(space: Space, columns: Array, block: Block) -> tuple[Array, Array]:
    """The cluster of each of a block's rows, and its values of some columns."""
    values = space.row_values(columns, block, space.moments.deviations(block))
    return block.cluster, values.T


def _unweighted_rows(panel: Panel, space: Space, columns: Array, rank: int) -> ClusterRows:
    """[A, W, e] on the rows, which --weights had multiplied by √w."""
    of_units = panel.weights_before_ar1

    def unweighted(block: Block) -> tuple[Array, Array]:
        clusters, values = rows_on(space, columns, block)
        root = np.asarray(block.ones if of_units is None else np.sqrt(of_units[block.unit]))[
            :, None
        ]
        values[:, :rank] *= root
        values[:, rank:] /= root
        return clusters, values

    return collected(panel, unweighted)


def _unit_rows(panel: Panel, space: Space, columns: Array, rank: int) -> ClusterRows:
    """[A, W, e] on the N units, whatever weights the regression gave them."""
    moments, values = space.moments, space.unit_values(columns)
    by_ar1 = np.sqrt(moments.size / np.maximum(moments.rows, 1) / panel.unit_weights)[:, None]
    values[:, :rank] *= space.weight[:, None] / by_ar1
    values[:, rank:] *= by_ar1
    return ClusterRows.of(panel.cluster_of_unit, values)
