"""The notes and warnings on a run as a whole, and those that several of its models may share."""

from collections import defaultdict

import numpy as np

from ..catalog import MODELS, MOST_CHECKED_LEVELS, covariance_kind
from ..errors import counted, listing
from ..inference.fitted import FEW_EFFECTIVE_CLUSTERS, Fitted
from ..panel.panel import Panel
from ..spec import THIRD_STAGE_ERRORS, Spec
from .absorb_style import style_notes
from .acceptance import accepts
from .dynamic_remedies import remedy_for_lags
from .dynamics import lag_weights, ready_made_notes
from .gmm_notes import idle_endog_notes
from .omitted_effects import common_trend_notes
from .outcome_notes import outcome_notes
from .records import UNLIKE_XTHTAYLOR
from .remedies import (
    lag_biased,
    remedy_for_few_clusters,
    remedy_for_leverage,
)
from .settling import fits_hausman_taylor
from .study import Study

FEW_CLUSTERS = 50
_OMISSIONS = {
    "collinear": "omitted as collinear",
    "time-invariant": "omitted as time-invariant",
    "absorbed": "omitted as collinear with the absorbed effects",
    "dropped rows": "omitted as collinear once rows are dropped",
}


def run_notes(study: Study, models: dict[str, Fitted]) -> list[str]:
    spec, panel = study.spec, study.panel
    notes = outcome_notes(study) + _few_clusters(study, models) + _on_lags(study, models)
    notes += _unchecked_leverage(study, models)
    notes += idle_endog_notes(spec, study.roles, models.values())
    for own in dict.fromkeys(fitted.panel for fitted in models.values()):
        notes += casewise_warnings(spec, own)
    notes += style_notes(spec, panel, models) + common_trend_notes(study.problem, models)
    return notes + _on_flags(study, models) + _on_models(study, models)


def _on_flags(study: Study, models: dict[str, Fitted]) -> list[str]:
    spec, panel, notes = study.spec, study.panel, []
    declared = list(map(spec.model, models))
    if any(model.third_stage for model in declared) and spec.fevd_se in THIRD_STAGE_ERRORS:
        notes.append(
            f"Warning: --fevd-se {spec.fevd_se} gives third-stage standard errors, which are too "
            "small (Greene; Breusch et al.). Use them to reproduce a paper, not for inference."
        )
    is_unlike = spec.ht_style == "gls" and np.ptp(panel.moments.rows)
    if is_unlike and any(m.is_xthtaylor for m in declared) and accepts(study, ht_style="stata"):
        notes.append(UNLIKE_XTHTAYLOR)
    if spec.ar1 and any(model.unit_effects for model in declared):
        notes.append(
            "--ar1 takes rho from the within residuals, which biases it down in short panels "
            f"(here T averages {panel.moments.rows.mean():.1f})."
        )
    if spec.rho == "unit":
        notes.append(
            "--rho unit is for replicating published work. Each unit's rho rests on few periods, "
            "which the standard errors ignore, so they are smaller than they should be."
        )
    return notes


def _on_models(study: Study, models: dict[str, Fitted]) -> list[str]:
    """Each once, after the titles of the models that it concerns."""
    spec, shared = study.spec, defaultdict(list)
    for name, fitted in models.items():
        title = spec.model(name).title
        for reason, wording in _OMISSIONS.items():
            terms = [term for term, cause in fitted.omitted.items() if cause == reason]
            # Beside other columns, FE's empty cells for z speak for themselves.
            if terms and (len(spec.models) == 1 or reason != "time-invariant"):
                shared[f"{wording}: {listing(terms)}"].append(title)
        for note in (
            *fitted.details.notes,
            *_undefined(fitted),
            *_redundant_instruments(study, fitted),
            *_on_unit_effects(study, name),
            *_on_weights(study, name, fitted),
            *_no_long_run(study, fitted),
        ):
            shared[note].append(title)
    return [f"{listing(titles, 15)}: {note}." for note, titles in shared.items()]


def casewise_warnings(spec: Spec, panel: Panel) -> list[str]:
    if spec.pcse != "casewise":
        return []
    pattern, periods = panel.period_patterns()
    patterns = np.unique(pattern[panel.moments.rows > 0])
    complete = int(panel.unpacked(periods[patterns]).all(axis=0).sum())
    if not 0 < complete < (mean_rows := panel.moments.rows_a_unit[1]) / 2:
        return []
    return [
        f"Warning: --pcse casewise rests on {counted(complete, 'period')} with every unit, though "
        f"a unit has {mean_rows:.1f} rows on average. --pcse pairwise uses them all."
    ]


def _few_clusters(study: Study, models: dict[str, Fitted]) -> list[str]:
    """Only where no term's own caution says so already."""
    clustered = [one for one in models.values() if one.vcov and one.vcov.kind == "cluster"]
    counts = [fitted.evidence.effective_clusters for fitted in clustered]
    marked = any(
        count is not None and (count[fitted.fit.slopes] < FEW_EFFECTIVE_CLUSTERS).any()
        for fitted, count in zip(clustered, counts, strict=True)
    )
    n_clusters = study.panel.n_clusters
    if not study.spec.is_linear:  # each model has its own rows
        n_clusters = min((one.n_clusters for one in clustered if one.fit.slopes.any()), default=0)
    if not (clustered and n_clusters) or marked or n_clusters >= FEW_CLUSTERS:
        return []
    cause = f"With {n_clusters} clusters, standard errors tend to be a little small."
    return [cause + remedy_for_few_clusters(study)]


def _unchecked_leverage(study: Study, models: dict[str, Fitted]) -> list[str]:
    if not any(fitted.evidence.cr3_skipped for fitted in models.values()):
        return []
    levels = sum(effect["levels"] for effect in study.absorbed_effects)
    cause = f"{levels:,} absorbed levels" if levels > MOST_CHECKED_LEVELS else "such large clusters"
    return [
        f"With {cause}, fevd skipped its check of the standard errors against CR3. They are too "
        "small if a few large units carry the fit, as is usual in trade."
        + remedy_for_leverage(study)
    ]


def _on_weights(study: Study, name: str, fitted: Fitted) -> list[str]:
    is_gls = MODELS[name].quasi_demeans and not fitted.fit.bias_corrected
    if not (is_gls and study.spec.weights and study.roles.z):
        return []
    return [
        "--weights has little effect on the coefficients of --z, since the random-effects "
        "transformation undoes most of a unit's weight. They can differ much from FEVD's"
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
            f"{roles.listed(trusted)} is always correlated with the unit effect, so the corrected "
            "HT takes it as endogenous, though --endog does not name it."
        )
    return notes


def _no_long_run(study: Study, fitted: Fitted) -> list[str]:
    weights = lag_weights(study.dynamics, study.roles, fitted.fit)
    if weights is None or weights @ fitted.fit.coef < 1:
        return []
    return ["the coefficients of the lags of y sum to 1 or more, so there are no long-run effects"]


def _undefined(fitted: Fitted) -> list[str]:
    notes, found = [], fitted.evidence
    if found.on_rounding is not None and found.on_rounding.any():
        terms = listing(np.array(fitted.fit.names)[found.on_rounding])
        notes.append(
            f"the standard errors and tests of {terms} are undefined, because the residuals "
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
    model, vcov = study.spec.model(name), study.spec.vcov
    if not covariance_kind(vcov).ignores_unit_effects:
        return []
    if model.third_stage and study.spec.fevd_se == "iv":
        return [f"--vcov {vcov} takes the unit effects as homoskedastic; --vcov cluster does not"]
    if not model.unit_effects and study.panel.moments.rows.max() > 1:
        return [f"--vcov {vcov} ignores unit effects; --vcov cluster allows for them"]
    return []
