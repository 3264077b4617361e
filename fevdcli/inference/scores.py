"""The second pass: sums of scores, for all the models at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..estimators.algebra import beside
from ..estimators.estimate import Sandwich, Score
from ..estimators.rows import row_values, within_loadings
from ..estimators.space import unit_slices
from ..panel.blocks import Block, Groups
from ..panel.folds import Total
from ..panel.panel import Clustering, Panel

LABEL = "Summing scores"


def gram(totals: Array) -> Array:
    """Σ s s' over group totals stored as (groups, ..., K)."""
    scores = np.moveaxis(totals, 0, -2)
    return scores.mT @ scores


class UnitScores:
    """Each unit's sum of scores.

    Within and between parts are orthogonal inside a unit, so the rows are needed only for
    Σ_t deviations × within residual, which models with the same residuals share.
    """

    def __init__(self, panel: Panel, sandwiches: Sequence[Sandwich]) -> None:
        moments, count = panel.moments, panel.n_codes
        self._count = count
        residuals: list[Array] = []
        self._place: dict[Score, int] = {}
        lengths = np.linalg.norm(moments.within, axis=-2)[..., moments.varying, None]
        for score in (
            s for sandwich in sandwiches if not sandwich.per_unit for s in sandwich.scores
        ):
            residual = within_loadings(score.space, score.residual[..., None])
            close = 1e-14 * np.abs(residual * lengths).max(initial=0)
            same = [(np.abs((residual - known) * lengths) <= close).all() for known in residuals]
            self._place[score] = same.index(True) if any(same) else len(residuals)
            residuals += [] if any(same) else [residual]
        self._sums: list[Array] = []
        if residuals:
            loadings = beside(*residuals).mT

            def task(block: Block) -> Iterator[Total]:
                deviations = moments.deviations(block)
                for residual in np.moveaxis(loadings @ deviations, -2, 0):
                    yield Total(deviations * residual[..., None, :], block.units, count)

            self._sums = [np.moveaxis(total, 0, -2) for total in panel.sums(task, LABEL)]

    def _scores(self, sandwich: Sandwich, run: slice) -> Array:
        total: Array = np.zeros(())
        for score in sandwich.scores:
            space = score.space
            residual = space.unit_values(score.residual[..., None], run)
            residual *= space.weight[..., run, None]
            total = total + space.unit_values(score.influence, run) * residual
            if score in self._place:
                sums = self._sums[self._place[score]][..., run, :]
                total += sums @ within_loadings(space, score.influence)
        return total

    def meat(self, sandwich: Sandwich, clustering: Clustering | None) -> Array:
        """Σ s s' over clusters of whole units; over the units if there is no clustering."""
        total: Array = np.zeros(())
        for run in unit_slices(self._count):
            scores = self._scores(sandwich, run)
            if clustering is None or clustering.of_unit is None:
                total = total + scores.mT @ scores
                continue
            if not total.ndim:
                total = np.zeros((clustering.size, *scores.shape[:-2], scores.shape[-1]))
            clusters = Groups(clustering.of_unit[run])
            total[clusters.codes] += np.moveaxis(clusters.sum(scores.mT), -1, 0)
        return total if clustering is None else gram(total)


def row_scores(sandwich: Sandwich, block: Block, deviations: Array) -> Array:
    """(..., K, rows)."""
    total: Array = np.zeros(())
    for score in sandwich.scores:
        influence = row_values(score.space, score.influence, block, deviations)
        influence *= row_values(score.space, score.residual[..., None], block, deviations)
        total = total + influence
    return total


def row_meats(
    panel: Panel, sandwiches: Sequence[Sandwich], by: Sequence[int | None]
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
                yield Total(scores, grouping, size) if size else Total(scores @ scores.mT)

    totals = iter(panel.sums(task, LABEL))
    return [
        np.stack([gram(next(totals)) if size else next(totals)[0] for size in sizes])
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
