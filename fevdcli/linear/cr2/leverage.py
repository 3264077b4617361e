"""Each cluster's leverage in one regression, without any n × n matrix.

The residuals are M times the errors, with M = I − WA' for regressors W and influences A.
Then MM' = I − UΩU', where U = [F, E] and Ω = diag(1, −1): F is an orthonormal basis of A, and
E is what the instruments leave of W, which OLS does not have. A function of (MM')_cc acts on
the columns U_c through the small matrix G_c = U_c'U_c alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...panel.panel import Panel
from ...panel.unit_products import WithinProducts
from ...passes.blocks import Block, Groups
from ...passes.folds import HeldRows, Total, sum_over
from ..regression import Regression
from ..space import unit_space

_CELLS_AT_ONCE = 1 << 18
_SERIES_BELOW = 0.01  # a leverage under which a few terms of the power series are exact
_SERIES_ERROR = 1e-9
_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Adjusted:
    """A run of clusters. p_c = (MM')_cc^(−1/2)·A_c is the adjusted influence on K coefficients."""

    scores: Array  # (clusters, K): p_c'e_c
    coordinates: Array  # (clusters, r, K): p_c = U_c times these
    projections: Array  # (clusters, r, K): U_c'p_c
    lone: Array  # (directions, K): the influence along each direction that one cluster fits exactly


class Leverage:
    def __init__(
        self,
        panel: Panel,
        regression: Regression,
        per_unit: bool,
        products: Callable[[], WithinProducts],
    ) -> None:
        space, rank = regression.space, int(regression.rank)
        A, W = regression.influence[:, regression.kept], regression.regressors[:, regression.kept]
        # A change only after a bias correction. Unscaled, rounding could outweigh the diagonal.
        lengths = np.linalg.norm(space.embed(W), axis=0)
        A = A * lengths @ np.linalg.inv(space.inner(W / lengths, A * lengths)) / lengths
        columns = hstack(A, W, regression.residual[:, None])
        if per_unit:  # N rows with equal errors, whatever weights the regression gave them
            moments = space.moments
            values = space.unit_values(columns)
            root_weight = np.sqrt(moments.size / np.maximum(moments.rows, 1))[:, None]
            values[:, :rank] *= space.weight[:, None] / root_weight
            values[:, rank:] *= root_weight
            space, columns = unit_space(moments, values, moments.size**-0.5)
        A, W, e = np.split(columns, [rank, 2 * rank], axis=1)
        R = np.asarray(np.linalg.qr(space.embed(A), mode="r"))
        F = A @ np.linalg.inv(R)
        E = W @ R.T - F
        _, lengths, directions = np.linalg.svd(space.embed(E), full_matrices=False)
        E = E @ directions[lengths > 1e-6].T
        self.signs = np.repeat([1.0, -1.0], [rank, E.shape[1]])
        self.influence = np.pad(R, [(0, E.shape[1]), (0, 0)])  # A = U times this
        self._space, self._columns = space, hstack(F, E, e)
        self._products = None if per_unit else products
        self._by_cluster = self._sum_clusters(panel) if panel.clusterings else None
        self._count = panel.n_codes if self._by_cluster is None else len(self._by_cluster)

    def runs(self, count: int | None = None) -> list[slice]:
        step = max(1, _CELLS_AT_ONCE // self._columns.shape[1] ** 2)
        return [slice(start, start + step) for start in range(0, count or self._count, step)]

    def _unit_grams(self, run: slice) -> Array:
        """The cross-products of [U, e] over each unit's rows."""
        space = self._space
        between = space.unit_values(self._columns, run) * np.sqrt(space.weight[run, None])
        if self._products is None:
            return np.einsum("ni,nj->nij", between, between)
        products = self._products()
        within = products.coordinates @ self._columns[: space.n_within]
        # One product gives both parts: [within; between]' [C·within; between].
        left, right = np.empty((2, len(between), len(within) + 1, between.shape[1]))
        left[:, :-1], left[:, -1], right[:, -1] = within, between, between
        np.matmul(products.matrices(products.packed[run]), within, out=right[:, :-1])
        return np.asarray(left.mT @ right)

    def _sum_clusters(self, panel: Panel) -> Array:
        clustering, space, columns = panel.clusterings[0], self._space, self._columns
        if (of_unit := clustering.of_unit) is not None:

            def of_units(units: Array) -> Iterator[Total]:
                grams = self._unit_grams(slice(units[0], units[-1] + 1))
                yield Total(np.moveaxis(grams, 0, -1), Groups(of_unit[units]), clustering.size)

            codes = np.arange(panel.n_codes)
            runs = HeldRows([codes[run] for run in self.runs(len(codes))])
            return sum_over(runs, of_units, "")[0]

        def of_rows(block: Block) -> Iterator[Total]:
            values = space.row_values(columns, block, space.moments.deviations(block))
            groups = Groups(block.clusters[0])
            yield from (Total(column * values, groups, clustering.size) for column in values)

        return np.stack(panel.sums(of_rows, "Reducing clusters"), axis=1)

    def _grams(self, run: slice) -> Array:
        return self._unit_grams(run) if self._by_cluster is None else self._by_cluster[run]

    def adjusted(self, run: slice) -> Adjusted:
        grams = self._grams(run)
        G, sums = grams[:, :-1, :-1], grams[:, -1:, :-1]
        bound = np.einsum("nii->n", G)
        heavy = bound > _SERIES_BELOW
        coordinates = self._by_series(G, float(bound[~heavy].max(initial=_SERIES_ERROR)))
        lone = self.influence[:0]
        if heavy.any():
            coordinates[heavy], lone = self._by_eigenvalues(G[heavy])
        return Adjusted((sums @ coordinates)[:, 0], coordinates, G @ coordinates, lone)

    def lone(self, run: slice) -> Array:
        G = self._grams(run)[:, :-1, :-1]
        return self._by_eigenvalues(G[np.einsum("nii->n", G) > _FULL_LEVERAGE])[1]

    def _by_series(self, G: Array, bound: float) -> Array:
        """(I − ΩG)^(−1/2) = I + ΩG/2 + 3(ΩG)²/8 + ..., applied to the influence."""
        order = max(1, int(np.log(_SERIES_ERROR) / np.log(max(bound, _SERIES_ERROR))))
        total = self.influence
        signs = np.outer(self.signs, np.ones(total.shape[1]))  # a whole matrix multiplies faster
        for power in range(order, 0, -1):
            total = G @ total
            total *= signs * (1 - 0.5 / power)
            total += self.influence
        return total

    def _by_eigenvalues(self, G: Array) -> tuple[Array, Array]:
        """The same through H = √G, with a pseudo-inverse where the leverage is 1."""
        values, vectors = np.linalg.eigh(G)
        H = vectors * np.sqrt(values.clip(min=0))[:, None] @ vectors.mT
        leverages, vectors = np.linalg.eigh(H * self.signs @ H)
        full, root = leverages > _FULL_LEVERAGE, np.sqrt(np.abs(1 - leverages))
        gain = np.where(full, -1, 1 / (root * (1 + root)))  # (1/root − 1)/leverage
        directions = H @ vectors
        along = directions.mT @ self.influence
        change = self.signs[:, None] * directions @ (gain[..., None] * along)
        return self.influence + change, along[full]
