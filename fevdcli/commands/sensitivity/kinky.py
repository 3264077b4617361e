"""FEVD's g if z is not exogenous: Kiviet's kinky least squares at stage 2.

With z̃ the suspect net of the rest of Z, and r its correlation with u_i + ē_i,

    g(r) = g − κ,   κ = r/√(1 − r²)·SD(h)/SD(z̃)

Unit i's influence is s_i − κ·v_i, where v_i is its influence on log(SD(h)/SD(z̃)).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.notes import run_notes
from ...analysis.records import Provenance
from ...analysis.remedies import cautions_of
from ...analysis.study import Study, opened_study
from ...errors import EstimationError, InputError, excerpt
from ...inference.covariances.covariance import Covariance
from ...inference.covariances.sandwich import whole_unit_sandwich
from ...inference.distributions import critical_value
from ...inference.fitted import Fitted
from ...inference.scores import UnitScores
from ...linear.influence import LinearInfluence
from ...spec import Spec
from ...workflow.jobs import Job

_DEFAULT_CORRELATIONS = tuple(f"{tenths / 10:g}" for tenths in range(-5, 6))


@dataclass(frozen=True)
class SensitivityPoint:
    term: str
    correlation: float
    coef: float
    se: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class Breakdown:
    term: str
    zero_at: float  # the correlation at which the coefficient is zero
    insignificant_at: float  # 0 if it is insignificant already
    coef: float  # FEVD's own, at correlation 0
    se: float
    caution: str | None


@dataclass(frozen=True)
class Sensitivity:
    provenance: Provenance
    n_obs: int
    n_groups: int
    results: list[SensitivityPoint]
    breakdown: list[Breakdown]
    notes: list[str]
    outcome: str
    labels: dict[str, str]


@dataclass(frozen=True, eq=False)
class KinkyLeastSquares:
    g: float
    ratio: float  # SD(h)/SD(z̃)
    vcov: Covariance  # of g and the log of the ratio

    def at(self, r: float) -> tuple[float, float]:
        """g(r) and its standard error."""
        kappa = r / np.sqrt(1 - r**2) * self.ratio
        weights = np.array([1, -kappa])
        return self.g - kappa, float(np.sqrt(weights @ self.vcov.matrix @ weights))

    def critical(self, level: float) -> float:
        return float(critical_value(self.vcov.df, level)[0])

    def _correlation(self, kappa: float) -> float:
        return float(kappa / np.hypot(kappa, self.ratio))

    @property
    def zero_at(self) -> float:
        return self._correlation(self.g)

    def insignificant_at(self, level: float) -> float:
        """The correlation nearest zero at which the interval holds zero: a root of
        (g − κ)² = c²·Var(g − κ)."""
        V = self.critical(level) ** 2 * self.vcov.matrix
        if not np.isfinite(V).all():
            return np.nan
        if V[0, 0] >= self.g**2:
            return 0.0
        roots = np.roots([1 - V[1, 1], 2 * (V[0, 1] - self.g), self.g**2 - V[0, 0]]).real
        towards_zero = roots[roots * self.g > 0]
        return self._correlation(towards_zero[np.abs(towards_zero).argmin()])


def kinky_least_squares(fevd: Fitted, place: int) -> KinkyLeastSquares:
    """`place` is the suspect's among the terms."""
    fit, sandwich = fevd.fit, whole_unit_sandwich(fevd.panel)
    assert fit.scores and fevd.vcov and isinstance(fit.influence, LinearInfluence)
    second = next(source for source in fit.influence.sources if source.per_unit)
    space, d = second.regression.space, second.influence[:, place]
    z_net = space.unit_column(d) / space.sum_of_squares(d)
    squares = np.stack([space.unit_column(second.regression.residual), z_net]) ** 2
    sums = squares @ space.weight
    relative = (squares - sums[:, None] / space.weight.sum()) / (2 * sums[:, None])
    v = space.weight * (relative[0] - relative[1])
    s = fit.scores.only(np.arange(len(fit.names)) == place).by(sandwich.groups.units)
    vcov = sandwich.of(UnitScores(fit.scores.counts, np.column_stack([s, v])))
    if np.isnan(fevd.vcov.errors[place]):
        vcov = vcov.undefined_for(np.ones(2, bool))
    return KinkyLeastSquares(float(fit.coef[place]), float(np.sqrt(sums[0] / sums[1])), vcov)


def _correlations(spec: Spec) -> list[float]:
    """The values of --correlation, in order."""
    values = set()
    for text in spec.correlation:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not -1 < value < 1:
            raise InputError(f"--correlation takes numbers between -1 and 1, not {excerpt(text)}.")
        values.add(value + 0.0)
    return sorted(values)


def sensitivity_of(job: Job) -> Sensitivity:
    spec = replace(job.spec, correlation=job.spec.correlation or _DEFAULT_CORRELATIONS)
    correlations = _correlations(spec)
    with opened_study(job.command, job.data, spec) as study:
        return _sensitivity(study, study.provenance(job.data, job.hashed), correlations)


def _sensitivity(study: Study, provenance: Provenance, correlations: list[float]) -> Sensitivity:
    spec = study.spec
    fitted = study.fit(["fevd"])["fevd"]
    if isinstance(fitted, EstimationError):
        raise EstimationError(f"FEVD cannot be estimated: {fitted}.")
    roles, fit = fitted.roles, fitted.fit
    if rare := roles.rarely_changing:  # known only here, since --absorb can take the changes away
        raise InputError(
            f"sensitivity is for time-invariant --z, and {roles.listed(rare)} changes. "
            "Move it to --x."
        )
    named = roles.named([z for z in roles.z if z in roles.endog or not spec.endog])
    places = [p for p, term in enumerate(fit.names) if term in named and fit.kept[p]]
    if not places:
        raise InputError(
            "sensitivity needs an estimated time-invariant regressor. "
            "Name one in --z, and in --endog too if that is given."
        )
    cautions, results, breakdown = cautions_of(study, "fevd", fitted), [], []
    for place in places:
        term, kinky = fit.names[place], kinky_least_squares(fitted, place)
        for r in correlations:
            coef, se = kinky.at(r)
            margin = kinky.critical(spec.level) * se
            results.append(SensitivityPoint(term, r, coef, se, coef - margin, coef + margin))
        limits = kinky.zero_at, kinky.insignificant_at(spec.level)
        breakdown.append(Breakdown(term, *limits, *kinky.at(0), cautions.of_term(place)))
    notes = [*study.notes, *run_notes(study, {"fevd": fitted})]
    counts = int(fitted.panel.moments.n_rows), int(fitted.panel.moments.n_units)
    outcome = roles.names[roles.y]
    return Sensitivity(provenance, *counts, results, breakdown, notes, outcome, study.labels)
