"""The scores of a linear model: on each row, an influence times a residual, both as loadings.

They stay loadings until a covariance asks for their sums. Then one pass serves all the models.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..inference.groupings import Grouping
from ..inference.scores import Counts, Scores
from ..panel.moments import Moments
from ..panel.square_roots import cross_product
from ..passes.blocks import Block
from .second_pass import BetweenPart, Summed, UnitRun, UnitTerm, WithinSum
from .space import Space, unit_space


@dataclass(frozen=True, eq=False)
class LagTerms:
    """The bias correction adds k_il·e_i'e_i to unit i's moment for each lag of y."""

    columns: Sequence[int]
    k: Array  # (N, lags)


@dataclass(frozen=True, eq=False)
class Product:
    """An influence on K coefficients, times a residual."""

    space: Space
    influence: Array
    residual: Array
    lag_terms: LagTerms | None = None


@dataclass(frozen=True, eq=False)
class LinearScores(Scores, Summed):
    """The sum of some products. Most models have just one."""

    products: tuple[Product, ...]

    def by(self, groups: Grouping) -> Array:
        assert not groups.squares_only
        return self.summed(groups)

    def squared(self, groups: Grouping) -> Array:
        return self.summed_squares(groups)

    def only(self, terms: Array) -> Self:
        products = tuple(replace(one, influence=one.influence[..., terms]) for one in self.products)
        return replace(self, counts=self.counts.only(terms), products=products)

    @property
    def product(self) -> Product:
        """The only one, as in the scores of a single regression."""
        (only,) = self.products
        return only

    def __add__(self, other: "LinearScores") -> "LinearScores":
        """With the counts of the first."""
        return LinearScores(self.counts, self.products + other.products)

    def with_influence(self, influence: Array) -> "LinearScores":
        """The scores of other estimates that the same residuals move."""
        return LinearScores(self.counts, (replace(self.product, influence=influence),))

    def with_residual(self, residual: Array) -> "LinearScores":
        return LinearScores(self.counts, (replace(self.product, residual=residual),))

    def with_counts(self, **changes: Any) -> "LinearScores":
        return LinearScores(replace(self.counts, **changes), self.products)

    def on_rows(self, block: Block, deviations: Array) -> Array:
        def on_block(one: Product) -> Array:
            influence = one.space.row_values(one.influence, block, deviations)
            influence *= one.space.row_values(one.residual[..., None], block, deviations)
            return influence

        return reduce(np.add, map(on_block, self.products))

    def unit_terms(self) -> list[UnitTerm]:
        return [_UnitTotal(one, self.counts.per_unit) for one in self.products]

    def squares(self, totals: Array) -> Array:
        return cross_product(totals)


def of_unit_totals(moments: Moments, totals: Array) -> LinearScores:
    """Scores that are known only as (N, K) totals, in a form that adds to those of a regression."""
    N, K = totals.shape
    space, loadings = unit_space(moments, np.column_stack([totals, 1 / moments.weight]), np.ones(N))
    product = Product(space, loadings[:, :K], loadings[:, K])
    return LinearScores(Counts(N, 1, per_unit=True), (product,))


class _UnitTotal:
    """A product's sum over the rows of each unit. Within and between parts are orthogonal inside
    a unit, so it is the sum of the within parts' product, plus the between parts' product."""

    def __init__(self, product: Product, per_unit: bool) -> None:
        self._product, columns = product, (product.influence, product.residual[..., None])
        self._influence, self._residual = map(product.space.within_loadings, columns)
        self._between = [BetweenPart(product.space, column) for column in columns]
        self.need = WithinSum(self._residual) if self._residual.any() and not per_unit else None

    def on(self, run: UnitRun, sums: Array | None) -> Array:
        product, (influence, residual) = self._product, self._between
        if sums is None:
            *draws, _, n_terms = product.influence.shape
            totals = np.zeros((*draws, n_terms, run.count))
        else:
            totals = self._influence.mT @ sums
        if influence.terms and residual.terms:  # FE's residuals have no between part
            weighted = run.values(residual) * product.space.weight[..., None, run.codes]
            totals[..., influence.terms, :] += run.values(influence) * weighted
        if sums is not None and (lags := product.lag_terms):
            weighted_squares = lags.k[run.codes].T * (self._residual.T @ sums)
            totals += product.influence[lags.columns].T @ weighted_squares
        return totals
