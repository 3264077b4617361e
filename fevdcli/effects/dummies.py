"""Sets of dummies: products with them, their rank, and their time-invariant part."""

import operator
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..passes.parallel import ordered_map
from ..passes.progress import Advance
from .crosstab import CrossTab, Tabulator, connected_groups, cross_tab
from .solver import NormalEquations

MAX_EXACT_LEVELS = 1000
MOST_PEELINGS = 100  # a chain of levels loses only its two ends in each round


class Dummies:
    """D, the dummies of some factors, on rows that each have a `weight`.

    Effects α are (levels, K) arrays, with the levels of one factor after another. Where the
    weights will change, `tabulators` holds the layout of the table of each two factors.
    """

    def __init__(
        self,
        factors: Sequence[Array],
        weight: Array,
        on_iteration: Advance = lambda done: None,
        tabulators: Mapping[tuple[int, int], Tabulator] | None = None,
    ) -> None:
        self.factors, self.weight, self.on_iteration = factors, weight, on_iteration
        self.levels = [int(codes.max()) + 1 for codes in factors]
        self._tabulators = tabulators

    def by_factor(self, alpha: Array) -> list[Array]:
        return np.split(alpha, np.cumsum(self.levels)[:-1])

    def sums(self, column: Array) -> Array:
        """D'v."""
        return np.concatenate([np.bincount(codes, column) for codes in self.factors])

    def on_rows(self, alpha: Array, rows: Array | slice = slice(None)) -> Array:
        """Dα, as (K, rows) values."""
        return self.on_levels(alpha, [codes[rows] for codes in self.factors])

    def on_levels(self, alpha: Array, factors: Sequence[Array]) -> Array:
        """Dα, on any rows whose levels are given."""
        pairs = zip(self.by_factor(alpha), factors, strict=True)
        parts = (np.ascontiguousarray(own.T).take(codes, axis=1) for own, codes in pairs)
        return np.asarray(reduce(operator.iadd, parts))

    @cached_property
    def totals(self) -> Array:
        """The weight of each level, which is the diagonal of D'WD."""
        return self.sums(self.weight)

    @cached_property
    def _cross_tabs(self) -> dict[tuple[int, int], CrossTab]:
        if self._tabulators:
            return {pair: fill(self.weight) for pair, fill in self._tabulators.items()}
        pairs = combinations(range(len(self.factors)), 2)
        return {(a, b): cross_tab(self.factors[a], self.factors[b], self.weight) for a, b in pairs}

    def gram_times(self, alpha: Array) -> Array:
        """D'WD·α."""
        product = self.totals[:, None] * alpha
        own, into = self.by_factor(alpha), self.by_factor(product)
        for (first, second), table in self._cross_tabs.items():
            into[first] += table.matrix @ own[second]
            into[second] += table.matrix.T @ own[first]
        return product

    @property
    def equations(self) -> NormalEquations:
        _ = self._cross_tabs  # before the threads that share them start
        return NormalEquations(self.gram_times, 1 / self.totals, self.on_iteration)

    def fitted(self, columns: Array) -> Array:
        """The weighted projection of (rows, K) values on the dummies."""
        right = np.zeros((sum(self.levels), columns.shape[1]))
        for place, column in enumerate(columns.T):
            right[:, place] = self.sums(column * self.weight)
        alpha = self.equations.solve(right, np.sqrt(self.weight @ columns**2))
        return np.ascontiguousarray(self.on_rows(alpha).T)

    @cached_property
    def rank(self) -> int:
        """Exact for few levels or two factors. Otherwise each factor loses a level for every
        group that it forms with the earlier factor with which it forms the most."""
        if len(self.factors) > 2 and sum(self.levels) <= MAX_EXACT_LEVELS:
            return self.equations.exact_rank()
        return sum(self.levels) - sum(
            max(self._cross_tabs[earlier, place].n_groups for earlier in range(place))
            for place in range(1, len(self.factors))
        )

    def unit_groups(
        self, unit: Array, by_unit: Sequence[CrossTab], is_copy: Array | None
    ) -> list[Array]:
        """S, the time-invariant part: for each factor, the connected groups of units.

        A row that is alone in some level, but for its copies in a bootstrap draw, has a dummy of
        its own, and so joins no units.
        """
        joins = ~singletons(self.factors, MOST_PEELINGS, is_copy)
        if joins.all():
            return [table.groups for table in by_unit]
        unit, n_units = unit[joins], len(by_unit[0].groups)
        return list(
            ordered_map(
                lambda codes: connected_groups(unit, codes[joins], n_units), [*self.factors]
            )
        )


def singletons(factors: Sequence[Array], most_rounds: int, uncounted: Array | None = None) -> Array:
    """The rows that are alone in some level, and those that are alone once these are gone."""
    found = np.zeros(len(factors[0]), bool)
    counted = uncounted if uncounted is None else ~uncounted
    for _ in range(most_rounds):
        is_lone = [np.bincount(codes, counted) == 1 for codes in factors]
        if not any(levels.any() for levels in is_lone):
            break
        found |= np.any([lone[codes] for lone, codes in zip(is_lone, factors, strict=True)], axis=0)
        counted = ~found if uncounted is None else ~(found | uncounted)
    return found


def without_gaps(codes: Array) -> Array:
    """Renumbered from 0, in the same order."""
    return np.asarray(np.cumsum(np.bincount(codes) > 0) - 1).take(codes)
