"""Giving fits their covariances, and measuring whether their intervals can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..catalog import COVARIANCES, loaded
from ..panel.panel import Dyads, Panel
from ..panel.roles import ColumnRoles
from .covariances.covariance import Covariance
from .covariances.sandwich import Sandwich, whole_unit_sandwich
from .distributions import two_sided_p
from .fit import Details, Fit, InstrumentEvidence
from .pair_checks import PairChecks, PairEvidence
from .scores import Variance

FEW_EFFECTIVE_CLUSTERS = 10


@dataclass(eq=False)
class Evidence:
    """What the cautions rest on. Arrays have an entry for each term, or are None where a check
    does not apply."""

    effective_clusters: Array | None = None
    on_one_cluster: Array | None = None
    on_rounding: Array | None = None  # the residuals behind its error are rounding error
    errors_allowing_for_b: Array | None = None
    errors_by_unit: Array | None = None  # clustered, where the chosen errors go by period
    cr3_errors: Array | None = None
    cr3_skipped: bool = False  # it would have taken too long
    pairs: PairEvidence | None = None
    p_against_within: dict[str, float] = field(default_factory=dict)  # of each rarely changing z
    instruments: InstrumentEvidence = field(default_factory=InstrumentEvidence)


@dataclass(eq=False)
class Fitted:
    """A fit with its covariance and its evidence, which the functions below fill in."""

    fit: Fit
    details: Details
    panel: Panel  # after any transformation, as are the roles
    roles: ColumnRoles
    kind: str  # of the covariance that was asked for
    vcov: Covariance | None = None
    third_stage: Covariance | None = None
    evidence: Evidence = field(default_factory=Evidence)

    @property
    def rows_by_unit(self) -> Array:
        """Of the units that the model uses."""
        rows = self.details.rows_by_unit
        rows = self.panel.moments.rows if rows is None else rows
        return rows[rows > 0]

    @property
    def n_clusters(self) -> int:
        """Resampling draws from all the panel's, even those that the model drops."""
        if not self.fit.scores or COVARIANCES[self.kind].resamples:
            return self.panel.n_clusters
        return int(np.max(self.fit.scores.counts.n_clusters(self.panel), initial=0))

    @property
    def omitted(self) -> dict[str, str]:
        """Each term that has no estimate, with the reason."""
        reasons = self.details.why_collinear
        collinear = {term: reasons.get(term, "collinear") for term in self.fit.collinear_terms}
        return self.fit.left_out | collinear


def add_covariances(models: Sequence[Fitted], sandwich: Sandwich) -> None:
    """All that needs no resampling, for models of one panel. They share a pass over the rows."""
    kind, analytic = sandwich.chosen, [one for one in models if one.fit.scores]
    own = analytic if sandwich.kind == kind else []
    valid = {one: fit for one in own if (fit := one.details.allowing_for_b)}
    third = {one: scores for one in models if (scores := one.fit.third_stage)}
    fits = [*(one.fit for one in own), *valid.values()]
    variances = [fit.variance(sandwich.keeps_units_whole) for fit in fits]
    found = iter(sandwich.totals(variances + [Variance([scores]) for scores in third.values()]))
    for one in own:
        one.vcov = next(found)
    for one in valid:
        one.evidence.errors_allowing_for_b = next(found).errors
    for one in third:
        one.third_stage = next(found)
    if COVARIANCES[kind].adjusts_residuals:
        adjusted = loaded(COVARIANCES[kind].formula)([one.fit for one in analytic], sandwich.groups)
        for one, vcov in zip(analytic, adjusted, strict=True):
            one.vcov = vcov


class Examination:
    """The checks on one model. Creating it plans their sums, so that they join the next pass.

    `unit_dyads` are given where the units are pairs, and the covariance does not know it.
    """

    def __init__(
        self, model: Fitted, sandwich: Sandwich, unit_dyads: Dyads | None, level: float
    ) -> None:
        self._model, self._sandwich = model, sandwich
        fit, groups = model.fit, sandwich.groups
        self._influence = fit.influence if COVARIANCES[model.kind].independent_clusters else None
        if self._influence:
            self._influence.plan(groups)
        dyads = unit_dyads or groups.panel.dyads
        self._pairs = PairChecks(fit, groups, dyads) if dyads else None
        self._instruments = fit.test_instruments(sandwich, level) if fit.test_instruments else None

    def finish(self) -> None:
        fit, evidence, groups = self._model.fit, self._model.evidence, self._sandwich.groups
        if self._pairs:
            evidence.pairs = self._pairs.evidence()
        if fit.leverage and not COVARIANCES[self._model.kind].leaves_clusters_out:
            evidence.cr3_skipped = not fit.leverage.cr3_is_quick(groups)
            evidence.cr3_errors = None if evidence.cr3_skipped else fit.leverage.cr3(groups).errors
        if self._influence:
            counts = evidence.effective_clusters = self._influence.effective_clusters(groups)
            one_way = len(groups.clusters) == 1 and groups.panel.clusters_hold_units
            if one_way and (counts[fit.slopes] < FEW_EFFECTIVE_CLUSTERS).any():
                evidence.on_one_cluster = self._influence.on_one_cluster(groups)
        if self._instruments:
            evidence.instruments = self._instruments()
        if (gaps := self._model.details.against_within) and gaps.scores:
            vcov = self._sandwich.of_whole_units.of(gaps.scores)
            p = two_sided_p(gaps.coef / vcov.errors, vcov.df)
            evidence.p_against_within = dict(zip(gaps.names, p.tolist(), strict=True))


def add_errors_by_unit(models: Sequence[Fitted], panel: Panel) -> None:
    """To check errors that go by period against. The models share a pass over the rows."""
    by_period = [one for one in models if COVARIANCES[one.kind].needs_time]
    if by_period and panel.n_clusters > 1:
        found = whole_unit_sandwich(panel).totals([one.fit.variance(True) for one in by_period])
        for one, vcov in zip(by_period, found, strict=True):
            one.evidence.errors_by_unit = vcov.errors


def undefine_rounding(model: Fitted) -> None:
    """An error no larger than the rounding of the data could make it is not an error."""
    fit, vcov = model.fit, model.vcov
    if not (fit.influence and vcov):
        return
    undefined = fit.sampled & (np.abs(np.diag(vcov.matrix)) <= fit.influence.rounding_errors() ** 2)
    model.evidence.on_rounding, model.vcov = undefined, vcov.undefined_for(undefined)
    if model.third_stage and undefined.any():  # its residuals are those of the first stage
        model.third_stage = model.third_stage.undefined_for(np.ones_like(undefined))
