"""The notes and warnings that go with fitted models."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..catalog import COVARIANCES, MODELS, covariance_kind, suits_bootstrap
from ..errors import counted, listing
from ..inference.covariances.covariance import is_positive_semidefinite
from ..inference.distributions import f_p
from ..inference.fit import WEAK_F, Strength
from ..inference.fitted import FEW_EFFECTIVE_CLUSTERS, Fitted
from ..spec import THIRD_STAGE_ERRORS
from .absorb_style import NOTED_DIFFERENCE, error_ratio
from .dynamics import lag_weights, ready_made_notes
from .omitted_effects import common_trend_warnings
from .records import ModelResult, TestResult
from .remedies import (
    accepts,
    advise_covariance,
    lag_biased,
    remedy_for_few_clusters,
    remedy_for_lags,
)
from .settling import fits_hausman_taylor, has_unit_effects
from .study import Study

FEW_CLUSTERS = 50
_OVERSIZED = 0.08  # how often a test at the 5% level may reject a true null
_OMISSIONS = {
    "time-invariant": "omitted as time-invariant",
    "absorbed": "omitted as spanned by the absorbed effects",
}


def run_notes(study: Study, models: dict[str, Fitted]) -> list[str]:
    spec, panel = study.spec, study.panel
    notes = _few_clusters(study, models) + _on_lags(study, models) + _on_absorb_style(study, models)
    notes += common_trend_warnings(study.problem, models)
    declared = [MODELS[name] for name in models]
    if any(model.third_stage for model in declared) and spec.fevd_se in THIRD_STAGE_ERRORS:
        notes.append(
            f"Warning: --fevd-se {spec.fevd_se} gives third-stage errors, which are too small "
            "(Greene; Breusch et al.). Use them to reproduce a paper, not for inference."
        )
    if spec.ht_style == "gls" and np.ptp(panel.moments.rows) and accepts(study, ht_style="stata"):
        notes += [
            f"The panel is unbalanced; for {model.stata_command}'s numbers use --ht-style stata."
            for model in declared
            if model.stata_command
        ]
    if spec.ar1 and any(model.unit_effects for model in declared):
        notes.append(
            "--ar1 takes rho from the within residuals, which biases it down in short panels "
            f"(here T averages {panel.moments.rows.mean():.1f})."
        )
    shared = defaultdict(list)
    for name, fitted in models.items():
        fit = fitted.fit
        if collinear := fit.collinear_terms:
            shared[f"omitted as collinear: {listing(collinear)}"].append(MODELS[name].title)
        for reason, wording in _OMISSIONS.items():
            terms = [term for term, cause in fit.left_out.items() if cause == reason]
            # Beside other columns, FE's empty cells for z speak for themselves.
            if terms and (len(spec.models) == 1 or reason != "time-invariant"):
                shared[f"{wording}: {listing(terms)}"].append(MODELS[name].title)
        for note in (
            *fitted.details.notes,
            *_undefined(fitted),
            *_redundant_instruments(study, fitted),
            *_on_unit_effects(study, name),
            *_on_weights(study, name, fitted),
            *_no_long_run(study, fitted),
        ):
            shared[note].append(MODELS[name].title)
    return notes + [f"{listing(titles, 15)}: {note}." for note, titles in shared.items()]


def _few_clusters(study: Study, models: dict[str, Fitted]) -> list[str]:
    """Only where no term's own caution says so already."""
    clustered = [one for one in models.values() if one.vcov and one.vcov.kind == "cluster"]
    counts = [fitted.evidence.effective_clusters for fitted in clustered]
    marked = any(
        count is not None and (count[fitted.fit.slopes] < FEW_EFFECTIVE_CLUSTERS).any()
        for fitted, count in zip(clustered, counts, strict=True)
    )
    if not clustered or marked or study.panel.n_clusters >= FEW_CLUSTERS:
        return []
    cause = f"With {study.panel.n_clusters} clusters, clustered errors tend to be a little small."
    return [cause + remedy_for_few_clusters(study)]


def _on_absorb_style(study: Study, models: dict[str, Fitted]) -> list[str]:
    spec = study.spec
    if not spec.absorb or spec.absorb_style or spec.vcov != "cluster":
        return []
    ratios = {
        MODELS[name].title: error_ratio(study.panel, fitted, has_unit_effects(spec))
        for name, fitted in models.items()
        if not MODELS[name].differenced
    }
    apart = {
        title: ratio
        for title, ratio in ratios.items()
        if abs(np.log(ratio)) > np.log1p(NOTED_DIFFERENCE)
    }
    if not apart:
        return []
    title = max(apart, key=lambda one: abs(np.log(apart[one])))
    return [
        "The errors count every absorbed effect and keep singletons, as areg does. reghdfe and "
        f"fixest do not, and would give {title} errors {apart[title]:.2f} times these. "
        "For theirs, use --absorb-style reghdfe."
    ]


def _on_weights(study: Study, name: str, fitted: Fitted) -> list[str]:
    if (
        not (study.spec.weights and study.roles.z and MODELS[name].quasi_demeans)
        or fitted.fit.bias_corrected
    ):
        return []
    return [
        "the random-effects transformation undoes most of a unit's weight in the coefficients of "
        "--z, so these are weighted more equally than FEVD's and can differ much from them"
    ]


def _on_lags(study: Study, models: dict[str, Fitted]) -> list[str]:
    roles, dynamics = study.roles, study.dynamics
    notes = ready_made_notes(dynamics, roles)
    biased = [
        MODELS[name]
        for name, fitted in models.items()
        if MODELS[name].unit_effects
        and not fitted.fit.bias_corrected
        and lag_biased(study, name, fitted)
    ]
    if biased:
        correctable = any("bias_correct" in model.takes for model in biased)
        notes.append(
            "A lagged dependent variable biases models with unit effects by about 1/T (Nickell), "
            f"which matters in short panels.{remedy_for_lags(study, correctable)}"
        )
    trusted = [column for column in dynamics.lags if column not in roles.endog]
    if trusted and study.spec.bias_correct and fits_hausman_taylor(study.spec):
        notes.append(
            f"{roles.listed(trusted)} holds the unit effect, so it is no instrument in the "
            "corrected HT."
        )
    return notes


def _no_long_run(study: Study, fitted: Fitted) -> list[str]:
    weights = lag_weights(study.dynamics, study.roles, fitted.fit)
    if weights is None or weights @ fitted.fit.coef < 1:
        return []
    return ["the lags of y sum to 1 or more, so y never settles and there are no long-run effects"]


def _undefined(fitted: Fitted) -> list[str]:
    notes, found = [], fitted.evidence
    if found.on_rounding is not None and found.on_rounding.any():
        terms = listing(np.array(fitted.fit.names)[found.on_rounding])
        notes.append(
            f"the errors and tests of {terms} are undefined, because the residuals behind them "
            "are only rounding error, as in a perfect fit"
        )
    strengths = [one for tests in found.instruments.tests for one in tests.strengths]
    if exact := [one.term for one in strengths if one.is_exact]:
        notes.append(
            f"the instruments reproduce {listing(exact)} exactly, so the first-stage F is "
            "undefined, and instrumenting changes nothing"
        )
    return notes


def _redundant_instruments(study: Study, fitted: Fitted) -> list[str]:
    names = [name for tests in fitted.evidence.instruments.tests for name in tests.redundant]
    if not names or not study.spec.instruments:
        return []
    return [f"dropped from the instruments, as collinear with other terms: {listing(names)}"]


def _on_unit_effects(study: Study, name: str) -> list[str]:
    model, vcov = MODELS[name], study.spec.vcov
    if not covariance_kind(vcov).ignores_unit_effects:
        return []
    if model.third_stage and study.spec.fevd_se == "iv":
        return [f"--vcov {vcov} takes the unit effects as homoskedastic; --vcov cluster does not"]
    if not model.unit_effects and study.panel.moments.rows.max() > 1:
        return [f"--vcov {vcov} ignores unit effects; --vcov cluster allows for them"]
    return []


def model_notes(
    study: Study, fitted: Fitted, model: ModelResult, tests: Sequence[TestResult]
) -> list[str]:
    spec, title, notes = study.spec, MODELS[model.model].title, []
    if MODELS[model.model].unit_rows and MODELS[model.model].two_stage and model.vcov != spec.vcov:
        asked = f"--cluster {','.join(spec.cluster)}" if spec.cluster else f"--vcov {spec.vcov}"
        asked += "" if spec.lags is None else f" --lags {spec.lags}"
        notes.append(f"{title} has one row a unit, so it takes White's errors in place of {asked}.")
    if MODELS[model.model].always_bootstrap and not suits_bootstrap(spec.vcov):
        notes.append(f"{title} always uses the bootstrap, not --vcov {spec.vcov}.")
    if MODELS[model.model].differenced:
        rows, periods = study.panel.moments, study.panel.periods
        if periods and (lost := int(rows.n_rows - rows.n_units) - model.n_obs) > 0:
            notes.append(
                f"{title}: {counted(lost, 'difference')} would span a gap in {periods.column} "
                f"(whose step is {periods.step}) and cannot be used."
            )
    if not is_positive_semidefinite(np.reshape(model.covariance, (len(model.terms),) * 2)):
        notes.append(
            f"Warning: the covariance of {title} is not positive semi-definite. It is not "
            "repaired; an error or test with a negative variance is left undefined."
        )
    if (draws := fitted.vcov and fitted.vcov.draws) and draws.failed:
        notes.append(
            f"Warning: {draws.failed:,} of {draws.failed + len(draws.coef):,} "
            f"{model.vcov} draws of {title} lost a term or failed, and are left out."
        )
    for found in fitted.evidence.instruments.tests:
        for one in found.strengths:
            notes += _on_strength(title, one, len(found.strengths))
    for test in tests:
        if test.test == "wald" and math.isnan(test.stat):
            notes.append(f"{title}: its covariance cannot support {test.extra['hypothesis']!r}.")
        elif test.test == "wald":
            notes += _on_many_restrictions(study, fitted, test)
    return notes


def _on_many_restrictions(study: Study, fitted: Fitted, test: TestResult) -> list[str]:
    """With C equal clusters, it is F(C − q)/(C − 1) that has the distribution F(q, C − q)."""
    kind, q, C = COVARIANCES[fitted.kind], float(test.df or 1), fitted.panel.n_clusters
    if not kind.clustered or kind.bias_reduced or not 1 < q < C:
        return []
    from scipy.special import fdtri

    size = f_p(float(fdtri(q, C - 1, 0.95)) * (C - q) / (C - 1), q, C - q)
    if size < _OVERSIZED:
        return []
    remedy = "" if kind.dyadic else advise_covariance(study, "cr2")
    return [
        f"Warning: --wald {test.extra['hypothesis']!r} tests {q:.0f} restrictions on {C} clusters. "
        f"At the 5% level such a test rejects a true null about {size:.0%} of the time."
        + (remedy or " Test fewer at once.")
    ]


def _on_strength(title: str, strength: Strength, n_instrumented: int) -> list[str]:
    name = "conditional first-stage F" if n_instrumented > 1 else "first-stage F"
    if strength.why_undefined:
        return [
            f"Warning: the strength of {title}'s instruments for {strength.term} cannot be judged. "
            f"The {name} is undefined, since {strength.why_undefined}."
        ]
    if not strength.is_weak:
        return []
    return [
        f"Warning: {title} has weak instruments for {strength.term} ({name} = "
        f"{strength.conditional.value:.2f}, below {WEAK_F}), so its estimate may be biased and its "
        "interval too short."
    ]
