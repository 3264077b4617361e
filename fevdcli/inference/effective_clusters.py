"""How many clusters decide a coefficient: (Σγ_c)²/Σγ_c².

γ_c is cluster c's part of the variance if all clusters had equal errors: Σ d_i² over its units
for a time-invariant term, and the sum of its rows' squared influences for any other.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..estimators.rows import row_values, within_loadings
from ..estimators.sandwich import ErrorSource
from ..panel.panel import Clustering, Panel
from ..passes.blocks import Block, Groups
from ..passes.folds import Total
from .unit_sums import BetweenPart, UnitRun, UnitTask, WithinSum


def _effective(shares: Array) -> Array:
    return shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)


class ClusterShares(UnitTask):
    """The γ_c of one model, under each clustering that holds whole units."""

    def __init__(self, panel: Panel, sources: Sequence[ErrorSource], invariant: Array) -> None:
        self._sources, self._invariant = sources, invariant
        holding = [c for c in panel.clusterings[:2] if c.of_unit is not None]
        self._clusterings: list[Clustering | None] = [*holding] or [None]
        self.n_totals = 2 * len(self._clusterings)  # of the invariant terms, and of the others
        within = sum(within_loadings(s.fit.space, s.influence) for s in sources)
        self.needs = [] if invariant.all() else [WithinSum(np.asarray(within)[:, ~invariant], True)]
        # FEVD's first stage reaches g only through b, and its x have no part between units.
        source = next((s for s in reversed(sources) if s.per_unit), sources[0])
        self._space = source.fit.space
        self._of_invariant, self._of_varying = (
            BetweenPart(self._space, source.influence[:, terms])
            for terms in (invariant, ~invariant)
        )

    def totals(self, run: UnitRun, sums: Sequence[Array]) -> Iterator[Total]:
        weight = self._space.weight[run.codes]
        invariant = np.zeros((self._invariant.sum(), run.count))
        varying = sums[0] if sums else invariant[:0]
        if terms := self._of_invariant.terms:
            np.square(run.values(self._of_invariant) * weight, out=invariant[terms])
        if terms := self._of_varying.terms:
            varying, between = varying.copy(), run.values(self._of_varying)
            varying[terms] += np.multiply(np.square(between, out=between), weight, out=between)
        for clustering in self._clusterings:
            for shares in (invariant, varying):
                if clustering is None:
                    yield Total(np.array([shares @ np.ones(run.count), np.vecdot(shares, shares)]))
                else:
                    yield run.by_cluster(shares, clustering)

    def effective_clusters(self, panel: Panel) -> Array:
        """For each term; under two clusterings, the smaller."""
        assert self.results is not None
        totals, counts = iter(self.results), []
        for clustering in self._clusterings:
            count = np.empty(len(self._invariant))
            for terms in (self._invariant, ~self._invariant):
                total = next(totals)
                count[terms] = _effective(total) if clustering else total[0, 0] ** 2 / total[0, 1]
            counts.append(count)
        crossing = self._across_units(panel)
        if any(source.per_unit for source in self._sources):  # g's variance comes from the units
            crossing = [np.where(self._invariant, np.inf, count) for count in crossing]
        elif not panel.clusters_hold_units:
            counts = []  # the units play no part in this covariance
        return np.asarray(np.fmin.reduce(counts + crossing))

    def _across_units(self, panel: Panel) -> list[Array]:
        crossing = {p: c.size for p, c in enumerate(panel.clusterings[:2]) if c.of_unit is None}
        moments, sources = panel.moments, self._sources

        def task(block: Block) -> Iterator[Total]:
            deviations = moments.deviations(block)
            rows = sum(row_values(s.fit.space, s.influence, block, deviations) for s in sources)
            for place, size in crossing.items():
                yield Total(np.square(rows), Groups(block.clusters[place]), size)

        return list(map(_effective, panel.sums(task, "Weighing clusters"))) if crossing else []
