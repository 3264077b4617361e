"""Fitting several models on one panel, each with its covariance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..catalog import COVARIANCES, MODELS, covariance_name, loaded
from ..errors import EstimationError, require
from ..inference.covariances.resampling import Resampling, resampled_covariance
from ..inference.covariances.sandwich import Sandwich, check_feasible
from ..inference.fit import Details
from ..inference.fitted import Examination, Fitted, add_covariances, undefine_rounding
from ..linear.problem import Problem
from ..panel.panel import Dyads
from ..spec import Spec
from ..transformations.steps import Steps, Transformed, steps_for, transformed_each_way
from .refitting import Estimator, redrawing, refitted

Fits = dict[str, Fitted | EstimationError]


def estimator(name: str, spec: Spec) -> Estimator:
    corrected = spec.bias_correct and "bias_correct" in MODELS[name].takes
    found: Estimator = loaded(f"models.{'bias_corrected' if corrected else name}.{name}")
    return found


def fit_models(
    problem: Problem, names: Sequence[str], unit_dyads: Dyads | None = None, simulated: bool = False
) -> Fits:
    """Each model, or the reason that it cannot be estimated.

    `unit_dyads` are the members of each unit, where the units are pairs. A `simulated` panel may be
    a batch of draws; it gets no statistics or cautions, and no bootstrap that was not asked for.
    """
    if problem.panel.balanced and any(MODELS[name].needs_balance for name in names):
        problem = replace(problem, panel=problem.panel.with_period_values())
    steps_of = {name: steps_for(MODELS[name], problem.spec) for name in names}
    fits: Fits = {}
    for steps, ready in transformed_each_way(problem, dict.fromkeys(steps_of.values())).items():
        sharing = [name for name in names if steps_of[name] == steps]
        if isinstance(ready, EstimationError):
            fits |= dict.fromkeys(sharing, ready)
            continue
        fits |= {name: _estimated(name, ready, simulated) for name in sharing}
        models = {name: one for name in sharing if isinstance(one := fits[name], Fitted)}
        try:
            fits |= _inferred(models, problem, steps, ready.problem, unit_dyads, simulated)
        except EstimationError as error:
            fits |= dict.fromkeys(sharing, error)
    return {name: fits[name] for name in names}


def _estimated(name: str, ready: Transformed, simulated: bool) -> Fitted | EstimationError:
    problem, model = ready.problem, MODELS[name]
    try:
        require(
            not model.needs_balance or problem.panel.balanced,
            "it needs a balanced panel. Use ht, or balance the sample with --where",
        )
        fit = ready.as_shown(estimator(name, problem.spec)(problem), model)
        details = Details() if simulated else fit.details()
    except EstimationError as error:
        return error
    is_forced = model.always_bootstrap and not simulated
    kind = "bootstrap" if is_forced else covariance_name(problem.spec.vcov)
    return Fitted(fit, details, problem.panel, problem.roles, kind, ready.rho)


def _inferred(
    models: dict[str, Fitted],
    base: Problem,
    steps: Steps,
    problem: Problem,
    unit_dyads: Dyads | None,
    simulated: bool,
) -> Fits:
    """Give the models of one problem their covariances. Returns those that could get none."""
    if not models:
        return {}
    spec, examined = problem.spec, [] if simulated else list(models.values())
    sandwich = Sandwich(problem.panel, covariance_name(spec.vcov), spec.lags)
    examinations = [Examination(one, sandwich, unit_dyads) for one in examined]
    add_covariances(list(models.values()), sandwich)
    for examination in examinations:
        examination.finish(spec.level)
    failures: Fits = {}
    for kind in (kind for kind in COVARIANCES if COVARIANCES[kind].resamples):
        if group := {name: one for name, one in models.items() if one.kind == kind}:
            failures |= _resampled(group, kind, base, steps, problem)
    for one in examined:
        undefine_rounding(one)
    if simulated:
        problem.release()
    return failures


def _resampled(
    models: dict[str, Fitted], kind: str, base: Problem, steps: Steps, problem: Problem
) -> Fits:
    """All the models are refitted on the same draws."""
    spec, dyads = problem.spec, problem.panel.dyads
    try:
        check_feasible(problem.panel, kind)
        redraw = redrawing(base, steps, problem, [MODELS[name] for name in models])
        estimators = [(estimator(name, spec), one.fit) for name, one in models.items()]
        refit, reps, seed = partial(refitted, redraw, estimators), spec.reps or 0, spec.seed or 0
        resampling = Resampling(refit, redraw.clusters, redraw.draws_at_once, reps, seed, dyads)
        estimates = loaded(COVARIANCES[kind].formula)(resampling)
    except EstimationError as error:
        return dict.fromkeys(models, error)
    failures: Fits = {}
    terms = slice(0, 0)
    for name, one in models.items():
        terms = slice(terms.stop, terms.stop + len(one.fit.names))
        try:
            one.vcov = resampled_covariance(one.fit.coef, estimates, terms, kind)
        except EstimationError as error:
            failures[name] = error
    return failures
