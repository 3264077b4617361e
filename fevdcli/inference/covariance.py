"""Analytic covariances: each is a sum of squared scores and a small-sample correction."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..catalog import COVARIANCES
from ..errors import EstimationError
from ..estimators.algebra import diagonal
from ..estimators.sandwich import CovarianceParts, Sandwich
from ..immutable import immutable
from ..panel.panel import Clustering, Panel
from .dyads import dyadic_meat, pair_scores
from .panel_corrected import panel_corrected
from .scores import UnitScores, period_scores, row_meats
from .unit_sums import UnitTask, run_unit_tasks


@immutable
class Covariance:
    matrix: Array
    df: Array  # for each term; infinite for the normal
    kind: str
    wishart_df: Callable[[Array], float] | None = None  # of some restrictions, under CR2

    @property
    def errors(self) -> Array:
        variances = diagonal(self.matrix)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))


def default_lags(n_periods: int) -> int:
    return int(4 * (n_periods / 100) ** (2 / 9))


def keeps_units_whole(panel: Panel, kind: str) -> bool:
    return COVARIANCES[kind].clustered and panel.clusters_hold_units


def check_feasible(panel: Panel, kind: str) -> None:
    if COVARIANCES[kind].clustered and panel.n_clusters < 2:
        raise EstimationError(
            f"--vcov {kind} needs at least two clusters and the sample has one. "
            "Change --cluster or --id, or use --vcov classical"
        )
    if panel.dyads and panel.dyads.count < 4:
        raise EstimationError(
            f"--vcov {kind} needs at least four members, or every two pairs share one. "
            "Use --vcov cluster"
        )
    if panel.dyads and any(
        (panel.dyads.members == m).any(0).all() for m in panel.dyads.members[:, 0]
    ):
        raise EstimationError(
            f"one member is in every pair, so --vcov {kind} has no independent pairs. "
            "Use --vcov cluster"
        )
    if COVARIANCES[kind].needs_time and len(panel.observed_periods) < 2:
        raise EstimationError(f"--vcov {kind} needs at least two periods. Check --time")


class SandwichCovariances:
    """The covariances of some sandwiches, from one pass over the rows."""

    def __init__(
        self,
        panel: Panel,
        kind: str,
        sandwiches: Sequence[Sandwich],
        lags: int | None = None,
        alongside: Sequence[UnitTask] = (),
    ) -> None:
        """The tasks `alongside` share the pass, if it is one by unit."""
        check_feasible(panel, kind)
        self._panel, self._kind = panel, kind
        self._covariances: dict[Sandwich, Covariance] = {}
        sandwiches = list(dict.fromkeys(sandwiches))
        if kind == "classical":
            self._classical(sandwiches)
            return
        nested = COVARIANCES[kind].clustered and not panel.clusters_cut_units
        by_unit = [sandwich for sandwich in sandwiches if nested or sandwich.per_unit]
        self._by_unit(by_unit, alongside if nested else ())
        by_row = [sandwich for sandwich in sandwiches if sandwich not in self._covariances]
        if not by_row:
            return
        if kind == "dk":
            self._driscoll_kraay(by_row, lags)
        elif kind == "pcse":
            for sandwich, meat in zip(by_row, panel_corrected(panel, by_row), strict=True):
                self._record(sandwich, meat, 1, np.inf, kind)
        else:
            assert kind == "hc1" or COVARIANCES[kind].clustered, f"{kind} has no formula"
            self._by_row(by_row)

    def __getitem__(self, sandwich: Sandwich) -> Covariance:
        return self._covariances[sandwich]

    def total(self, recipe: CovarianceParts) -> Covariance:
        first = self[recipe.parts[0]]
        matrix = sum((self[part].matrix for part in recipe.parts), np.asarray(recipe.known))
        own_df = recipe.classical_df if self._kind == "classical" else None
        return Covariance(matrix, first.df if own_df is None else own_df, first.kind)

    def _record(
        self,
        sandwich: Sandwich,
        meat: Array,
        correction: Array | float,
        df: Array | float,
        kind: str,
    ) -> None:
        root = np.sqrt(np.asarray(correction, float))[..., None] * np.ones(meat.shape[-1])
        if sandwich.corrected is not None and kind != "classical":
            root = np.where(sandwich.corrected, root, 1)
        matrix = meat * root[..., None] * root[..., None, :]
        by_term = np.broadcast_to(np.asarray(df, float)[..., None], matrix.shape[:-1])
        self._covariances[sandwich] = Covariance(matrix, by_term, kind)

    def _classical(self, sandwiches: Sequence[Sandwich]) -> None:
        """V = (F'F)⁻¹·e'e/df."""
        for sandwich in sandwiches:
            score = sandwich.scores[0]
            bread = score.space.inner(score.influence, score.influence)
            self._record(sandwich, bread, sandwich.rss / sandwich.df, sandwich.df, "classical")

    def _clustered(
        self, sandwich: Sandwich, meats: Sequence[Array], count: int, nested: bool
    ) -> None:
        """V = Σ s_c s_c'·C/(C − 1)·(n − 1)/(n − K). Two clusterings give M₁ + M₂ − M₁₂."""
        meat = meats[0] if len(meats) == 1 else meats[0] + meats[1] - meats[2]
        df = sandwich.n - sandwich.k if nested else sandwich.df
        correction = count / (count - 1) * (sandwich.n - 1) / df
        self._record(sandwich, meat, correction, count - 1, "cluster")

    def _dyadic(self, sandwich: Sandwich, meat: Array) -> None:
        """V = M with no correction, and t(C − 1) for C members."""
        self._record(sandwich, meat, 1, self._panel.n_clusters - 1, "dyadic")

    def _by_unit(self, sandwiches: Sequence[Sandwich], alongside: Sequence[UnitTask]) -> None:
        """Clusters of whole units, whose scores s_c are sums of the units' scores."""
        panel = self._panel
        if panel.dyads and panel.clusters_hold_units:
            by_pair = [pair_scores(panel, sandwich) for sandwich in sandwiches]
            run_unit_tasks(panel, [*by_pair, *alongside])
            for sandwich, task in zip(sandwiches, by_pair, strict=True):
                self._dyadic(sandwich, task.meats(partial(dyadic_meat, panel.dyads))[0])
            return
        holding: list[Clustering | None] = [
            c for c in panel.clusterings[:2] if c.of_unit is not None
        ]
        count = min((c.count for c in holding if c), default=int(panel.moments.n_units))
        holding = list(panel.clusterings) if len(holding) == 2 else holding or [None]
        tasks = [UnitScores(sandwich, holding) for sandwich in sandwiches]
        run_unit_tasks(panel, [*tasks, *alongside])
        for sandwich, meats in zip(sandwiches, map(UnitScores.meats, tasks), strict=True):
            if sandwich.per_unit and count == sandwich.n:  # White's, which is the same thing
                kind = "cluster" if keeps_units_whole(panel, self._kind) else "hc1"
                self._record(sandwich, meats[0], sandwich.n / sandwich.df, sandwich.df, kind)
            else:
                self._clustered(sandwich, meats, count, nested=True)

    def _by_row(self, sandwiches: Sequence[Sandwich]) -> None:
        """Clusters that cut across units; or HC1, V = Σ e_it² f_it f_it'·n/df."""
        panel = self._panel
        if panel.dyads:
            by_pair = row_meats(panel, sandwiches, [0], partial(dyadic_meat, panel.dyads))
            for sandwich, meats in zip(sandwiches, by_pair, strict=True):
                self._dyadic(sandwich, meats[0])
            return
        # Clusters of one row need no table of their own.
        places = [
            None if c.count == panel.moments.n_rows else p for p, c in enumerate(panel.clusterings)
        ]
        clustered = COVARIANCES[self._kind].clustered
        all_meats = row_meats(panel, sandwiches, places if clustered else [None])
        for sandwich, meats in zip(sandwiches, all_meats, strict=True):
            if not clustered:
                self._record(sandwich, meats[0], sandwich.n / sandwich.df, sandwich.df, "hc1")
            else:
                self._clustered(sandwich, list(meats), panel.n_clusters, panel.clusters_hold_units)

    def _driscoll_kraay(self, sandwiches: Sequence[Sandwich], lags: int | None) -> None:
        """V = Σ_t Σ_s w_ts s_t s_s'·T/(T − 1)·(n − 1)/df, with Bartlett's weights w_ts."""
        panel = self._panel
        assert panel.periods is not None
        line = panel.periods.line("--vcov dk")[panel.observed_periods]
        count = len(line)
        lags = default_lags(count) if lags is None else lags
        for sandwich, totals in zip(sandwiches, period_scores(panel, sandwiches), strict=True):
            scores = np.moveaxis(totals, 0, -2)
            meat = scores.mT @ scores
            for apart in range(1, min(lags, count - 1) + 1):
                # Weights go by the distance in time, which a gap makes longer than `apart`.
                bartlett = np.maximum(0, 1 - (line[apart:] - line[:-apart]) / (lags + 1))
                crossed = scores[..., apart:, :].mT @ (bartlett[:, None] * scores[..., :-apart, :])
                meat = meat + crossed + crossed.mT
            correction = count / (count - 1) * (sandwich.n - 1) / sandwich.df
            self._record(sandwich, meat, correction, count - 1, "dk")


def unit_level_covariances(panel: Panel, sandwiches: Sequence[Sandwich]) -> list[Covariance]:
    """For scores that hold the unit effect, and so need clusters of whole units: the chosen
    ones if they are such, else the units themselves."""
    if panel.clusters_cut_units:
        panel = replace(panel, clusterings=(), dyads=None)
    covariances = SandwichCovariances(panel, "dyadic" if panel.dyads else "cluster", sandwiches)
    return [covariances[sandwich] for sandwich in sandwiches]


def is_positive_semidefinite(matrix: Array) -> bool:
    """Undefined entries are left out of the judgement."""
    scale = np.sqrt(np.abs(np.nan_to_num(diagonal(matrix))))
    scale = np.where(scale > 0, scale, np.inf)
    scaled = np.nan_to_num(matrix / scale / scale[:, None])
    return bool(np.linalg.eigvalsh(scaled).min(initial=0) > -1e-8)
