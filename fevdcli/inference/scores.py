"""The second pass: sums of scores, for all the models at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import zip_longest

import numpy as np

from ..arrays import Array
from ..estimators.rows import row_values, within_loadings
from ..estimators.sandwich import Sandwich, Score
from ..panel.panel import Clustering, Panel
from ..panel.square_roots import cross_product
from ..passes.blocks import Block, Groups
from ..passes.folds import Total
from .unit_sums import LABEL, BetweenPart, UnitRun, UnitTask, WithinSum

MeatOf = Callable[[Array], Array]  # from the totals of the clusters


def gram(totals: Array) -> Array:
    """Σ s s' over group totals stored as (groups, ..., K)."""
    scores = np.moveaxis(totals, 0, -2)
    return scores.mT @ scores


class UnitScores(UnitTask):
    """One sandwich's scores, summed under each clustering of whole units. None is by unit,
    and gives Σ s s' at once.

    Of the rows it needs only each unit's Σ_t deviations × within residual, since the within and
    between parts of a score are orthogonal inside a unit.
    """

    def __init__(self, sandwich: Sandwich, clusterings: Sequence[Clustering | None]) -> None:
        self._scores = list(map(_UnitScore, sandwich.scores))
        self._clusterings, self.n_totals = clusterings, len(clusterings)
        self.needs = [] if sandwich.per_unit else [WithinSum(s.residual) for s in self._scores]

    def totals(self, run: UnitRun, sums: Sequence[Array]) -> Iterator[Total]:
        parts = (score.on(run, own) for score, own in zip_longest(self._scores, sums))
        scores = reduce(np.add, parts)
        for clustering in self._clusterings:
            if clustering is None:
                yield Total(cross_product(scores))
            else:
                yield run.by_cluster(scores, clustering)

    def meats(self, meat_of: MeatOf = gram) -> list[Array]:
        assert self.results is not None
        pairs = zip(self._clusterings, self.results, strict=True)
        return [meat_of(total) if clustering else total[0] for clustering, total in pairs]


class _UnitScore:
    """A score's sum over the rows of each unit."""

    def __init__(self, score: Score) -> None:
        self._score, columns = score, (score.influence, score.residual[..., None])
        self.influence, self.residual = (within_loadings(score.space, c) for c in columns)
        self._between = [BetweenPart(score.space, c) for c in columns]

    def on(self, run: UnitRun, sums: Array | None) -> Array:
        """(..., K, units)."""
        score, (influence, residual) = self._score, self._between
        if sums is None:
            draws = np.broadcast_shapes(score.influence.shape[:-2], score.residual.shape[:-1])
            scores = np.zeros((*draws, score.influence.shape[-1], run.count))
        else:
            scores = self.influence.mT @ sums
        if influence.terms and residual.terms:  # FE's residuals have no between part
            between = run.values(influence)
            between *= run.values(residual) * score.space.weight[..., None, run.codes]
            scores[..., influence.terms, :] += between
        if sums is not None and score.lag_terms:
            weighted_squares = score.lag_terms.k[run.codes].T * (self.residual.T @ sums)
            scores += score.influence[score.lag_terms.columns].T @ weighted_squares
        return scores


def row_scores(sandwich: Sandwich, block: Block, deviations: Array) -> Array:
    """(..., K, rows)."""
    total: Array = np.zeros(())
    for score in sandwich.scores:
        influence = row_values(score.space, score.influence, block, deviations)
        influence *= row_values(score.space, score.residual[..., None], block, deviations)
        total = total + influence
    return total


def row_meats(
    panel: Panel, sandwiches: Sequence[Sandwich], by: Sequence[int | None], meat_of: MeatOf = gram
) -> list[Array]:
    """For each sandwich, Σ s s' under each clustering in `by`; None makes every row a cluster."""
    moments = panel.moments
    sizes = [None if place is None else panel.clusterings[place].size for place in by]

    def task(block: Block) -> Iterator[Total]:
        deviations = moments.deviations(block)
        groups = [None if place is None else Groups(block.clusters[place]) for place in by]
        for sandwich in sandwiches:
            scores = row_scores(sandwich, block, deviations)
            for grouping, size in zip(groups, sizes, strict=True):
                yield Total(scores, grouping, size) if size else Total(cross_product(scores))

    totals = iter(panel.sums(task, LABEL))
    return [
        np.stack([meat_of(next(totals)) if size else next(totals)[0] for size in sizes])
        for _ in sandwiches
    ]


def period_scores(panel: Panel, sandwiches: Sequence[Sandwich]) -> list[Array]:
    """For each sandwich, the (periods, ..., K) sums over the periods in the sample."""
    assert panel.periods is not None
    moments, count = panel.moments, len(panel.periods.labels)

    def task(block: Block) -> Iterator[Total]:
        deviations, periods = moments.deviations(block), Groups(np.asarray(block.period))
        for sandwich in sandwiches:
            yield Total(row_scores(sandwich, block, deviations), periods, count)

    return [total[panel.observed_periods] for total in panel.sums(task, LABEL)]
