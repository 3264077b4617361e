"""How much the rows can move a linear model's coefficients, for the cautions and for CR2."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..arrays import Array
from ..inference.groupings import Grouping, Groupings
from ..inference.scores import Counts
from ..panel.moments import CONSTANT
from ..panel.panel import Dyads
from ..passes.blocks import Block
from ..passes.folds import as_run
from .cr2.lone_clusters import rests_on_one_cluster
from .member_jackknife import falls_without_each
from .regression import ROUNDING_MARGIN, ErrorSource
from .scores import LinearScores, Product
from .second_pass import BetweenPart, Summed, UnitRun, UnitTerm, WithinSum


@dataclass(frozen=True, eq=False)
class LinearInfluence(Summed):
    """What it sums is γ, a cluster's part of a coefficient's variance if all clusters had equal
    errors: Σ d_i² over its units for a time-invariant term, and the sum of its rows' squared
    influences for any other."""

    sources: Sequence[ErrorSource]
    invariant: Array  # for each term

    def only(self, terms: Array) -> "LinearInfluence":
        return LinearInfluence([one.only(terms) for one in self.sources], self.invariant[terms])

    def rounding_errors(self) -> Array:
        errors = np.zeros(len(self.invariant))
        for source in self.sources:
            space, residual = source.space, source.regression.residual[:, None]
            rounding = space.noise(residual) / np.sqrt(space.moments.n_rows)
            errors += rounding * np.linalg.norm(space.embed(source.influence), axis=0)
        return ROUNDING_MARGIN * errors

    def on_one_cluster(self, groups: Groupings) -> Array:
        return rests_on_one_cluster(self.sources, groups)

    @property
    def _has_unit_stage(self) -> bool:
        return any(source.per_unit for source in self.sources)

    def _clusterings(self, groups: Groupings) -> list[Grouping]:
        cutting = [one for one in groups.clusters[:2] if one.of_unit is None]
        units_matter = self._has_unit_stage or groups.panel.clusters_hold_units
        return (groups.clusters_of_units if units_matter else []) + cutting

    def plan(self, groups: Groupings) -> None:
        for clusters in self._clusterings(groups):
            clusters.plan(self)

    def effective_clusters(self, groups: Groupings) -> Array:
        """(Σγ)²/Σγ² for each term; under two clusterings, the smaller."""
        counts = []
        for clusters in self._clusterings(groups):
            total, of_squares = self.summed_squares(clusters)
            # The variance of g comes from the units, whatever cuts across them.
            unaffected = self.invariant & (self._has_unit_stage and clusters.of_unit is None)
            counts.append(np.where(unaffected, np.inf, total**2 / of_squares))
        return np.asarray(np.fmin.reduce(counts))

    @cached_property
    def _of_a_constant_shock(self) -> LinearScores:
        source = _between_source(self.sources)
        shock = source.space.between([CONSTANT])[:, 0]
        return LinearScores(
            Counts(0, 0, per_unit=True), (Product(source.space, source.influence, shock),)
        )

    def plan_weights(self, groups: Grouping) -> None:
        groups.plan(self)
        groups.plan(self._of_a_constant_shock)

    def weights(self, groups: Grouping) -> Array:
        """A time-varying term is moved most by a shock that follows it, whatever its sign."""
        gamma = self.summed(groups)
        return np.where(
            self.invariant, self._of_a_constant_shock.by(groups), np.sqrt(gamma.clip(min=0))
        )

    def falls_without_each(self, groups: Groupings, dyads: Dyads) -> Array:
        return falls_without_each(self.sources, groups, dyads)

    def squares(self, totals: Array) -> Array:
        return np.array([totals @ np.ones(totals.shape[1]), np.vecdot(totals, totals)])

    def on_rows(self, block: Block, deviations: Array) -> Array:
        parts = (s.space.row_values(s.influence, block, deviations) for s in self.sources)
        return np.square(reduce(np.add, parts))

    def unit_terms(self) -> list[UnitTerm]:
        return [_UnitShares(self.sources, self.invariant)]


def _between_source(sources: Sequence[ErrorSource]) -> ErrorSource:
    """FEVD's first stage reaches g only through b, and its x have no part between units."""
    return next((one for one in reversed(sources) if one.per_unit), sources[0])


class _UnitShares:
    """Each unit's γ."""

    def __init__(self, sources: Sequence[ErrorSource], invariant: Array) -> None:
        self._invariant = invariant
        within = reduce(np.add, (s.space.within_loadings(s.influence) for s in sources))
        self.need = None if invariant.all() else WithinSum(within[:, ~invariant], squared=True)
        source = _between_source(sources)
        self._weight = source.space.weight
        self._between = BetweenPart(source.space, source.influence)

    def on(self, run: UnitRun, sums: Array | None) -> Array:
        shares, weight = np.zeros((len(self._invariant), run.count)), self._weight[run.codes]
        if terms := self._between.terms:
            np.square(run.values(self._between), out=shares[terms])
            for share, is_invariant in zip(shares[terms], self._invariant[terms], strict=True):
                share *= weight**2 if is_invariant else weight
        if sums is not None:
            shares[as_run(np.flatnonzero(~self._invariant))] += sums
        return shares
