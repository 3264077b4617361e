"""How FEVD's coefficients on z would move if z were correlated with the unit effect."""

import math
from dataclasses import dataclass, replace

from ...analysis.notes import run_notes
from ...analysis.records import Provenance
from ...analysis.remedies import cautions_of
from ...analysis.study import Study, opened_study
from ...errors import EstimationError, InputError, excerpt
from ...spec import Spec
from ...workflow.jobs import Job
from .kinky import kinky_least_squares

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
    if rare := roles.rarely_changing:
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
    return Sensitivity(
        provenance, *counts, results, breakdown, notes, roles.names[roles.y], study.labels
    )
