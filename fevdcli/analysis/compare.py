"""Fitting the chosen models, and stating each as a result."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import EstimationError, InputError, listing
from ..estimators.estimate import DELTA
from ..estimators.registry import MODELS
from ..inference.distributions import critical_value, two_sided_p
from ..inference.fitting import Fitted, Outcomes
from ..inference.resampling import bca_interval
from ..inference.restrictions import Combinations
from ..inference.statistic import chi_squared, combined, joint_f, strength, wald_f
from .cautions import model_notes, run_notes
from .labels import term_labels
from .records import Comparison, ModelResult, Number, Origin, TermResult, TestResult, degrees
from .study import Study


def term_order(study: Study) -> list[str]:
    design = study.design
    means = [f"mean({name})" for name in design.named(design.x)] * ("mundlak" in study.spec.models)
    return [*design.named(design.regressors), *means, "_cons", DELTA]


class Questions:
    """--wald and --lincom, read before any model is fitted so that a typo costs nothing."""

    def __init__(self, study: Study) -> None:
        reader = Combinations(term_order(study))
        self.terms = reader.terms
        self.lincoms = {text: reader.lincom(text)[None] for text in study.spec.lincom}
        self.walds = {text: reader.restrictions(text) for text in study.spec.wald}

    def asked_of(self, fit: Fitted, rows: Array) -> tuple[Array, Array] | None:
        """Weights on the model's coefficients and the combinations' values, if it has the terms."""
        estimate = fit.estimate
        weights = rows[:, [self.terms.index(name) for name in estimate.names]]
        usable = estimate.kept & ~np.isin(estimate.names, estimate.exact)
        if np.count_nonzero(weights * usable) < np.count_nonzero(rows[:, :-1]):
            return None
        return weights, weights @ estimate.coef + rows[:, -1]

    def unanswered(self, fitted: dict[str, Fitted]) -> list[str]:
        notes = []
        for option, questions in (("--wald", self.walds), ("--lincom", self.lincoms)):
            for text, rows in questions.items():
                lacking = [MODELS[n].title for n, f in fitted.items() if not self.asked_of(f, rows)]
                cause = f"{option} {text!r} uses a term that is not estimated by {listing(lacking)}"
                if lacking and len(lacking) == len(fitted):
                    raise InputError(f"{cause}. Use the terms that the table shows.")
                notes += [f"{cause}."] if lacking else []
        return notes


def comparison(
    study: Study, origin: Origin, outcomes: Outcomes, questions: Questions
) -> Comparison:
    fitted = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fitted)}
    failed = {n: f"{error}." for n, error in outcomes.items() if isinstance(error, EstimationError)}
    notes = [*study.notes, *run_notes(study, fitted), *questions.unanswered(fitted)]
    models, tests = [], []
    for name, fit in fitted.items():
        models.append(_model(name, fit, study.spec.level, questions))
        own = _tests(name, fit, questions)
        tests += own
        notes += model_notes(study, fit, models[-1], own)
    variables, source = study.sample.variables, study.sample.source
    periods = [variable.name for variable in variables if variable.term.role == "period"]
    labels = term_labels(variables, source)
    design = study.design
    suspects = design.named([c for c in design.endog if c in design.constant_in_time])
    naming = (design.names[design.y], suspects, questions.terms, periods, labels)
    return Comparison(origin, models, failed, tests, notes, *naming)


def _terms(names: Sequence[str], coef: Array, se: Array, df: Array, ci: Array) -> list[TermResult]:
    stat = np.where(se > 0, coef / se, np.nan)
    rows = np.stack([coef, se, stat, two_sided_p(stat, df), *np.where(se >= 0, ci, np.nan)]).T
    return [
        TermResult(name, value, error, ratio, p, low, high, degrees(own_df))
        for name, (value, error, ratio, p, low, high), own_df in zip(
            names, rows.tolist(), df, strict=True
        )
    ]


def _model(name: str, fit: Fitted, level: float, questions: Questions) -> ModelResult:
    estimate, variance, moments = fit.estimate, fit.variance, fit.panel.moments
    assert variance is not None
    sampled = np.where(np.isin(estimate.names, estimate.exact), np.nan, 1)
    errors = variance.errors * sampled
    terms = _terms(estimate.names, estimate.coef, errors, variance.df, fit.interval(level))
    extras = {
        "se_stage3": fit.third_stage.errors if fit.third_stage else None,
        "weight_ht": fit.details.weights_on_ht,
    }
    for key, values in extras.items():
        for term, value in zip(terms, [] if values is None else values, strict=False):
            term.extra[key] = float(value)
    places = sorted(
        np.flatnonzero(estimate.kept), key=lambda p: questions.terms.index(terms[p].term)
    )
    omitted = estimate.left_out | {
        term: "collinear"
        for term, kept in zip(estimate.names, estimate.kept, strict=True)
        if not kept
    }
    return ModelResult(
        name,
        int(moments.n_rows),
        int(moments.n_units),
        variance.kind,
        degrees(variance.df[places].max(initial=0)),
        [terms[place] for place in places],
        (variance.matrix * np.outer(sampled, sampled))[np.ix_(places, places)].tolist(),
        [{"term": term, "reason": omitted[term]} for term in questions.terms if term in omitted],
        _stats(fit),
        _lincoms(fit, level, questions),
    )


def _stats(fit: Fitted) -> dict[str, Number]:
    estimate, variance, panel = fit.estimate, fit.variance, fit.panel
    assert variance is not None
    stats: dict[str, Number] = {key: float(value) for key, value in fit.details.stats.items()}
    slopes = estimate.kept & ~np.isin(estimate.names, ["_cons", DELTA])
    wald = joint_f(estimate.coef, slopes, variance)
    stats |= {"wald_f": wald.value, "wald_df": degrees(wald.df), "wald_p": wald.p}
    stats["wald_df_residual"] = degrees(wald.df_residual)
    rows = panel.moments.rows[panel.moments.rows > 0]
    stats |= {"t_min": int(rows.min()), "t_mean": float(rows.mean()), "t_max": int(rows.max())}
    if variance.kind in ("cluster", "jackknife", "bootstrap"):
        stats["n_clusters"] = panel.n_clusters
    if fit.rho is not None:
        stats["rho_ar1"] = fit.rho
    if fit.draws:
        stats |= {"draws": len(fit.draws.coef), "draws_failed": fit.draws.failed}
    return stats


def _lincoms(fit: Fitted, level: float, questions: Questions) -> list[TermResult]:
    assert fit.variance is not None
    results = []
    for text, rows in questions.lincoms.items():
        if asked := questions.asked_of(fit, rows):
            weights, value = asked
            covariance, least_df = combined(weights, fit.variance)
            se, df = np.sqrt(covariance[0]), np.array([least_df])
            interval = value + np.array([[-1], [1]]) * critical_value(df, level) * se
            if fit.draws and fit.draws.left_out is not None:
                draws = fit.draws.coef @ weights.T + rows[:, -1]
                interval = bca_interval(value, draws, fit.draws.left_out @ weights.T, level)
            results += _terms([text], value, se, df, interval)
    return results


def _tests(name: str, fit: Fitted, questions: Questions) -> list[TestResult]:
    assert fit.variance is not None
    tests = [
        TestResult.of("first_stage", strength(stage, variance), model=name, term=stage.term)
        for stage, variance in zip(fit.details.first_stages, fit.first_stages, strict=True)
    ]
    if test := fit.details.exogeneity:
        tests.append(TestResult.of("z_exogeneity", chi_squared(test.stat, test.df), model=name))
    for text, rows in questions.walds.items():
        if asked := questions.asked_of(fit, rows):
            statistic = wald_f(*asked, fit.variance)
            tests.append(TestResult.of("wald", statistic, model=name, hypothesis=text))
    return tests
