"""The chosen --vcov, as something that turns any scores into a covariance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

from ...catalog import COVARIANCES, loaded
from ...errors import EstimationError
from ...panel.panel import Panel
from ..groupings import Groupings
from ..scores import Scores, Variance
from .covariance import Covariance
from .formulas import SummedFormula, cluster

Planned = Callable[[], list[Covariance]]  # gives covariances whose sums have been planned


class Sandwich:
    """Resampling, CR2 and CR3 need more than scores, so here their analytic kin stands in for them.
    It serves for whatever they do not cover, such as the third-stage errors of FEVD."""

    def __init__(
        self, panel: Panel, kind: str, lags: int | None = None, pcse: str | None = None
    ) -> None:
        self.panel, self.groups = panel, Groupings(panel, lags, pcse)
        self.chosen, self.kind = kind, COVARIANCES[kind].analytic_kin or kind
        self.bias_reduced = COVARIANCES[kind].bias_reduced

    @property
    def keeps_units_whole(self) -> bool:
        """Whether it allows for any correlation among the rows of a unit."""
        return COVARIANCES[self.kind].clustered and self.panel.clusters_hold_units

    @cached_property
    def of_whole_units(self) -> "Sandwich":
        """`whole_unit_sandwich`. Where that is this one, the two share their passes."""
        whole = whole_unit_sandwich(self.panel)
        return self if (whole.kind, whole.panel) == (self.kind, self.panel) else whole

    def of(self, scores: Scores) -> Covariance:
        return self.of_each([scores])[0]

    def of_each(self, models: Sequence[Scores]) -> list[Covariance]:
        check_feasible(self.panel, self.kind)
        as_chosen, formula = self._as_chosen(models), loaded(COVARIANCES[self.kind].formula)
        found = dict(zip(as_chosen, formula(as_chosen, self.groups), strict=True))
        return [found.get(scores) or self._of_unit_rows(scores) for scores in models]

    def planned(self, models: Sequence[Scores]) -> Planned:
        """`of_each` for later, so that the sums join the next pass over the rows."""
        if isinstance(formula := loaded(COVARIANCES[self.kind].formula), SummedFormula):
            formula.plan(self._as_chosen(models), self.groups)
        return partial(self.of_each, models)

    def _as_chosen(self, models: Sequence[Scores]) -> list[Scores]:
        """The distinct scores that the chosen formula suits."""
        kind, distinct = COVARIANCES[self.kind], dict.fromkeys(models)
        clusters_split = kind.clustered and self.panel.clusters_cut_units
        splits_units = kind.ignores_unit_effects or clusters_split
        return [one for one in distinct if not (one.counts.per_unit and splits_units)]

    def _of_unit_rows(self, scores: Scores) -> Covariance:
        """A regression on the units has no rows to split. It takes the chosen clusters that hold
        whole units, or else White's errors."""
        whole = tuple(one for one in self.panel.clusterings[:2] if one.of_unit is not None)
        panel = replace(self.panel, clusterings=whole, dyads=None)
        found = cluster([scores], Groupings(panel))[0]
        is_whites = panel.n_clusters == scores.counts.n and not self.keeps_units_whole
        return replace(found, kind="hc1") if is_whites else found

    def totals(self, variances: Sequence[Variance]) -> list[Covariance]:
        """Each variance, as the sum of its parts."""
        parts = iter(self.of_each([scores for one in variances for scores in one.independent]))
        totals = []
        for variance in variances:
            first, *others = (next(parts) for _ in variance.independent)
            matrix = sum((other.matrix for other in others), first.matrix)
            if variance.known is not None:
                matrix = matrix + variance.known
            own_df = variance.classical_df if self.kind == "classical" else None
            totals.append(Covariance(matrix, first.df if own_df is None else own_df, first.kind))
        return totals


def whole_unit_sandwich(panel: Panel) -> Sandwich:
    """For scores that hold the unit effect, and so need clusters of whole units: the chosen
    ones if they are such, else the units themselves."""
    if panel.clusters_cut_units:
        panel = replace(panel, clusterings=(), dyads=None)
    return Sandwich(panel, "dyadic" if panel.dyads else "cluster")


def check_feasible(panel: Panel, kind: str) -> None:
    if COVARIANCES[kind].clustered and panel.n_clusters < 2:
        raise EstimationError(
            f"--vcov {kind} needs at least two clusters and the sample has one. "
            "Change --cluster or --id"
        )
    if panel.dyads and panel.dyads.count < 4:
        raise EstimationError(
            f"--vcov {kind} needs at least four members, or every two pairs share one. "
            "Use --vcov cluster"
        )
    if (dyads := panel.dyads) and any(
        (dyads.members == m).any(0).all() for m in dyads.members[:, 0]
    ):
        raise EstimationError(
            f"one member is in every pair, so --vcov {kind} has no independent pairs. "
            "Use --vcov cluster"
        )
    if COVARIANCES[kind].needs_time and len(panel.observed_periods) < 2:
        raise EstimationError(f"--vcov {kind} needs at least two periods. Check --time")
