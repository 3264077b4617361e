"""The rows in memory, and the absorbed effects swept out of them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from threading import Lock

import numpy as np

from ..arrays import Array
from ..errors import counted
from ..panel.panel import Panel
from ..passes import progress
from ..passes.blocks import Block
from ..passes.folds import collect
from ..passes.parallel import at_once, ordered_map
from .crosstab import cross_tab
from .dummies import MAX_EXACT_LEVELS, Dummies
from .solver import SMALLEST_EIGENVALUE, NormalEquations
from .within import WithinDummies

_ANNOUNCED_MEGABYTES = 500


class _Iterations:
    """Shows the progress of the threads that solve for the effects, and stops them all together."""

    def __init__(self) -> None:
        self._advance: progress.Advance = lambda done: None
        self._lock, self._abandoned = Lock(), False

    @contextmanager
    def shown(self) -> Iterator[None]:
        with progress.task("Absorbing effects", None) as self._advance:
            try:
                yield
            except BaseException:
                self._abandoned = True
                raise

    def count(self, done: int) -> None:
        if self._abandoned:
            raise CancelledError
        with self._lock:
            self._advance(done)


class Sweep:
    """Effects and unit values are (levels or units, K) arrays here."""

    def __init__(self, panel: Panel, names: Sequence[str]) -> None:
        self.panel, self.names = panel, names
        self.size = panel.moments.size
        self._iterations = _Iterations()
        self._groups_weighted: dict[bytes, Dummies] = {}

    @cached_property
    def blocks(self) -> list[Block]:
        count, width = int(self.panel.moments.n_rows), self.panel.moments.width
        megabytes = 8 * count * (width + 12 * len(self.names)) >> 20
        if not self.panel.is_draw:
            what = f"--absorb holds {counted(count, 'row')} in memory."
            advice = "Absorb fewer effects, or use fewer terms or rows."
            progress.holding(what, advice, megabytes, megabytes > _ANNOUNCED_MEGABYTES)
        return collect(self.panel.rows, lambda block: block, "Holding rows")

    @cached_property
    def rows(self) -> Block:
        """The units, effects and weights of all the rows, without their values."""
        return Block.join(
            [Block(b.values[:0], b.unit, ones=b.ones, effects=b.effects) for b in self.blocks]
        )

    def column(self, place: int) -> Array:
        return np.concatenate([block.values[place] for block in self.blocks])

    @cached_property
    def ones(self) -> Array:
        return self.rows.scaled(np.ones(len(self.rows)))

    @cached_property
    def dummies(self) -> Dummies:
        return Dummies(self.rows.effects, self.ones**2, self._iterations.count)

    @cached_property
    def _net_of_units(self) -> WithinDummies:
        with_units = partial(cross_tab, self.rows.unit, weight=self.dummies.weight)
        _, by_unit = at_once(
            lambda: self.dummies.equations,
            lambda: list(ordered_map(with_units, list(self.dummies.factors))),
        )
        return WithinDummies(self.dummies, by_unit, self.size)

    @property
    def _within(self) -> NormalEquations:
        return self._net_of_units.equations

    def running(self) -> AbstractContextManager[None]:
        """Around the threads that use it."""
        _ = self.dummies  # before the threads that share them start
        return self._iterations.shown()

    @cached_property
    def unit_groups(self) -> list[Array]:
        is_copy = None
        if self.panel.is_draw:  # a bootstrap puts the copies of a row next to it
            places = np.concatenate([np.asarray(block.rows) for block in self.blocks])
            is_copy = np.diff(places, prepend=-1) == 0
        return self.dummies.unit_groups(self.rows.unit, self._net_of_units.by_unit, is_copy)

    @cached_property
    def between_rank(self) -> int:
        return Dummies(self.unit_groups, np.ones(len(self.size))).rank

    @cached_property
    def within_rank(self) -> int:
        if sum(self.dummies.levels) <= MAX_EXACT_LEVELS:
            return self._within.exact_rank()
        return self.dummies.rank - self.between_rank

    def basis(self) -> tuple[Array, Array]:
        """Two sets of (levels, K) effects that span D with the constant, and have no collinear
        column: those that never change within a unit, and the others. For few levels only."""
        root = self.dummies.totals[:, None] ** -0.5
        values, vectors = np.linalg.eigh(self._within.scaled_matrix(root[:, 0]))
        changes = values > SMALLEST_EIGENVALUE
        changing = root * vectors[:, changes] / np.sqrt(values[changes])
        still = root * vectors[:, ~changes]
        means = self.effect_means(still)
        means -= self.size @ means / self.size.sum()
        values, vectors = np.linalg.eigh(means.T * self.size @ means)
        differs = values > SMALLEST_EIGENVALUE
        invariant = still @ vectors[:, differs] / np.sqrt(values[differs])
        return invariant * np.sqrt(self.size.sum()), changing * np.sqrt(self.size.sum())

    def effects_on(self, block: Block, alpha: Array) -> Array:
        """Dα on a block, (K, rows), for (levels, K) effects."""
        return block.scaled(self.dummies.on_levels(alpha, block.effects))

    def effect_means(self, alpha: Array) -> Array:
        """The unit means of Dα, for (levels, K) effects."""
        return self._net_of_units.unit_means(alpha)

    def _right_sides(self, column_of: Callable[[int], Array], columns: Sequence[int]) -> Array:
        """(levels, K): D'v for some columns."""
        sums = ordered_map(lambda c: self.dummies.sums(self.rows.scaled(column_of(c))), columns)
        return np.reshape(list(sums), (len(columns), sum(self.dummies.levels))).T

    def pooled_effects(self) -> Array:
        """(levels, columns): for each variable v, the α with D'D·α = D'v."""
        moments = self.panel.moments
        lengths = np.hypot(moments.lengths, moments.centre * np.sqrt(self.size.sum()))[:-1]
        right = self._right_sides(self.column, range(len(lengths)))
        return self.dummies.equations.solve(right, lengths)

    def within_effects(self, columns: Array) -> Array:
        """(levels, K): for each of these variables v, the α with D'QD·α = D'Qv."""
        moments = self.panel.moments

        def deviations(column: int) -> Array:
            means = moments.means[:, column] + moments.centre[column]
            return self.column(column) - self.rows.scaled(means.take(self.rows.unit))

        right = self._right_sides(deviations, columns.tolist())
        return self._within.solve(right, np.linalg.norm(moments.within[:, columns], axis=0))

    def between_effects(self, means: Array, weight: Array) -> Array:
        """The weighted projection of (N, K) unit values on S."""
        if (key := weight.tobytes()) not in self._groups_weighted:
            self._groups_weighted[key] = Dummies(self.unit_groups, weight)
        return self._groups_weighted[key].fitted(means)

    @cached_property
    def hides_a_combination(self) -> bool:
        """Whether D has a time-invariant combination outside S, as age and year do.

        What the within solution misses of random effects is such a combination.
        """
        if len(self.names) == 1:
            return False
        alpha = np.random.default_rng(0).standard_normal((sum(self.dummies.levels), 1))
        length = np.sqrt(self.size.sum(keepdims=True))
        missed = alpha - self._within.solve(self._within.times(alpha), length)
        means = self.effect_means(missed)
        outside = means - self.between_effects(means, self.size)
        return bool(np.sqrt(self.size @ outside**2) > 1e-6 * length)

    def leaks(self, values: Array, weight: Array, tolerance: float) -> tuple[Array, Array]:
        """The effects α through which an error in Dα̂ reaches Σ weight_i·value_i·a_i, for (N, K)
        unit values net of S; and the within cross-products of those effects."""
        shares = values * (weight / self.size)[:, None]
        right = self._net_of_units.level_sums(shares)
        alpha = self._within.solve(right, np.sqrt(self.size @ shares**2), tolerance)
        return alpha, alpha.T @ self._within.times(alpha)
