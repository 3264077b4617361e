"""The sandwich covariances, in the symbols of docs/inference.md.

Scores hold the bread already, so each covariance is a sum M of their squares, times a correction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ...arrays import Array
from ...panel.panel import Dyads
from ...passes.blocks import Groups
from ..groupings import Grouping, Groupings
from ..scores import Scores
from .covariance import Covariance

Formula = Callable[[Scores, Groupings], Covariance]
Needed = Callable[[Groupings], list[Grouping]]


@dataclass(frozen=True, eq=False)
class SummedFormula:
    """A formula for several models at once. Naming the groups that it sums by lets all their
    sums share one pass over the rows."""

    needed: Needed
    formula: Formula

    def plan(self, models: Sequence[Scores], groups: Groupings) -> None:
        for scores, grouping in product(models, self.needed(groups)):
            grouping.plan(scores)

    def __call__(self, models: Sequence[Scores], groups: Groupings) -> list[Covariance]:
        self.plan(models, groups)
        return [self.formula(scores, groups) for scores in models]


def summed_by(needed: Needed) -> Callable[[Formula], SummedFormula]:
    return partial(SummedFormula, needed)


def corrected(
    M: Array, correction: Array | float, df: Array | float, kind: str, terms: Array | None = None
) -> Covariance:
    """M times a small-sample correction, which may be for only some `terms`. The correction and
    the df may have a value for each draw, or else for each term."""

    def by_term(values: Array | float) -> Array:
        values = np.asarray(values, float)
        return np.broadcast_to(
            values[..., None] if values.ndim < M.ndim - 1 else values, M.shape[:-1]
        )

    root = np.sqrt(by_term(correction))
    if terms is not None:
        root = np.where(terms, root, 1)
    return Covariance(M * root[..., None] * root[..., None, :], by_term(df), kind)


@summed_by(lambda groups: [groups.rows])
def hc1(scores: Scores, groups: Groupings) -> Covariance:
    """V = Σ s_it s_it' · n/df."""
    n, df = scores.counts.n, scores.counts.df
    return corrected(scores.squared(groups.rows), n / df, df, "hc1", scores.counts.corrected)


@summed_by(lambda groups: groups.clusters)
def cluster(scores: Scores, groups: Groupings) -> Covariance:
    """V = Σ s_c s_c' · C/(C − 1) · (n − 1)/(n − K). Two clusterings give M₁ + M₂ − M₁₂."""
    sums = [scores.squared(clusters) for clusters in groups.clusters]
    M = sums[0] if len(sums) == 1 else sums[0] + sums[1] - sums[2]
    counts, C = scores.counts, scores.counts.n_clusters(groups.panel)
    n, K = counts.n, counts.clustered_k(groups.panel.clusters_hold_units)
    # With a cluster for each row of a regression on the units, these are White's errors.
    df = counts.df if counts.per_unit and n == C else C - 1
    return corrected(M, cluster_correction(C, n, K), df, "cluster", counts.corrected)


def cluster_correction(C: Array | int, n: Array | int, K: Array) -> Array:
    return np.asarray(np.divide(C, C - 1) * (n - 1) / (n - K))


@summed_by(lambda groups: [groups.pairs])
def dyadic(scores: Scores, groups: Groupings) -> Covariance:
    """Aronow, Samii and Assenova's: pairs that share a member are correlated. No correction."""
    dyads = groups.panel.dyads
    assert dyads is not None
    M, C = dyadic_sum(scores.by(groups.pairs), dyads), scores.counts.n_clusters(groups.panel)
    return corrected(M, 1, C - 1, "dyadic")


def by_member(by_pair: Array, dyads: Dyads) -> Array:
    """(K, members): the sum of some (pairs, K) values over each member's pairs, in either role."""
    first, second = dyads.members[:, : len(by_pair)]
    distinct = first != second  # a member paired with itself counts that pair once
    members = Groups(np.append(first, second[distinct]))
    return members.sum(np.hstack([by_pair.T, by_pair.T[:, distinct]]))


def dyadic_sum(by_pair: Array, dyads: Dyads) -> Array:
    """M = Σ_c S_c S_c' − Σ_p S_p S_p', from the total of each directed pair.

    S_c sums the pairs that hold member c, and S_p both directions of a pair of two members.
    """
    first, second = dyads.members[:, : len(by_pair)]
    S_c = by_member(by_pair, dyads)
    M = S_c @ S_c.T
    if (distinct := first != second).any():
        undirected = np.minimum(first, second) * dyads.count + np.maximum(first, second)
        S_p = Groups(undirected[distinct]).sum(by_pair.T[:, distinct])
        M -= S_p @ S_p.T
    return np.asarray(M)


@summed_by(lambda groups: [groups.periods])
def driscoll_kraay(scores: Scores, groups: Groupings) -> Covariance:
    """V = Σ_t Σ_s w_ts s_t s_s' · T/(T − 1) · (n − 1)/df, with Bartlett's weights w_ts."""
    panel, counts = groups.panel, scores.counts
    assert panel.periods is not None
    times = panel.periods.line("--vcov dk")[panel.observed_periods]
    s, T = scores.by(groups.periods)[..., panel.observed_periods, :], len(times)
    L = default_lags(T) if groups.lags is None else groups.lags
    M = s.mT @ s
    for apart in range(1, min(L, T - 1) + 1):
        # Weights go by the distance in time, which a gap makes longer than `apart`.
        w = np.maximum(0, 1 - (times[apart:] - times[:-apart]) / (L + 1))
        crossed = s[..., apart:, :].mT @ (w[:, None] * s[..., :-apart, :])
        M = M + crossed + crossed.mT
    return corrected(M, T / (T - 1) * (counts.n - 1) / counts.df, T - 1, "dk", counts.corrected)


def default_lags(n_periods: int) -> int:
    return int(4 * (n_periods / 100) ** (2 / 9))
