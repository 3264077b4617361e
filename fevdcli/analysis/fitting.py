"""Fitting several models on one panel, each with its covariance."""

from collections.abc import Sequence

from ..catalog import COVARIANCES, covariance_name, loaded
from ..errors import EstimationError
from ..inference.covariances.resampling import resampled_covariance
from ..inference.covariances.sandwich import Sandwich, check_feasible
from ..inference.fit import Details
from ..inference.fitted import (
    Examination,
    Fitted,
    add_covariances,
    add_errors_by_unit,
    undefine_rounding,
)
from ..linear.problem import Problem
from ..panel.panel import Dyads
from ..transformations.steps import Transformed, steps_for, transformed_each_way
from .refitting import estimator, refits_of

Fits = dict[str, Fitted | EstimationError]


def estimated(fits: Fits) -> dict[str, Fitted]:
    return {name: fitted for name, fitted in fits.items() if isinstance(fitted, Fitted)}


def fit_models(
    problem: Problem, names: Sequence[str], unit_dyads: Dyads | None = None, simulated: bool = False
) -> Fits:
    """Each model, or the reason that it cannot be estimated.

    `unit_dyads` are the members of each unit, where the units are pairs. A `simulated` panel may be
    a batch of draws; it gets no statistics or cautions, and no bootstrap that was not asked for.
    """
    steps_of = {name: steps_for(problem.spec.model(name), problem.spec) for name in names}
    fits: Fits = {}
    problems: dict[str, Problem] = {}
    for steps, ready in transformed_each_way(problem, dict.fromkeys(steps_of.values())).items():
        sharing = [name for name in names if steps_of[name] == steps]
        if isinstance(ready, EstimationError):
            fits |= dict.fromkeys(sharing, ready)
            continue
        problems |= dict.fromkeys(sharing, ready.problem)
        own = {name: _estimated(name, ready, simulated) for name in sharing}
        try:
            _add_sandwiches(list(estimated(own).values()), ready.problem, unit_dyads, simulated)
            fits |= own
        except EstimationError as error:
            fits |= dict.fromkeys(sharing, error)
    for kind in (kind for kind in COVARIANCES if COVARIANCES[kind].resamples):
        if group := {name: one for name, one in estimated(fits).items() if one.kind == kind}:
            fits |= _resampled(group, kind, problem, problems)
    for name, fitted in estimated(fits).items():
        if simulated:
            problems[name].release()
        else:
            undefine_rounding(fitted)
    return {name: fits[name] for name in names}


def _estimated(name: str, ready: Transformed, simulated: bool) -> Fitted | EstimationError:
    problem, model = ready.problem, ready.problem.spec.model(name)
    try:
        fit = ready.as_shown(estimator(name, problem.spec)(problem), model)
        details = Details() if simulated else fit.details()
    except EstimationError as error:
        return error
    is_forced = model.always_bootstrap and not simulated
    kind = "bootstrap" if is_forced else covariance_name(problem.spec.vcov)
    return Fitted(fit, details, problem.panel, problem.roles, kind)


def _add_sandwiches(
    models: Sequence[Fitted], problem: Problem, unit_dyads: Dyads | None, simulated: bool
) -> None:
    """The covariances and the checks that need no resampling, for the models of one problem."""
    if not models:
        return
    spec = problem.spec
    sandwich = Sandwich(problem.panel, covariance_name(spec.vcov), spec.lags, spec.pcse)
    examined = [] if simulated else models
    examinations = [Examination(one, sandwich, unit_dyads, spec.level) for one in examined]
    add_covariances(models, sandwich)
    for examination in examinations:
        examination.finish()
    if not simulated:
        add_errors_by_unit(models, problem.panel)


def _resampled(
    models: dict[str, Fitted], kind: str, base: Problem, problems: dict[str, Problem]
) -> Fits:
    """Give the models their resampled covariances. Returns those that could get none."""
    failures: Fits = {}
    for refits in refits_of(base, {name: one.fit for name, one in models.items()}, problems):
        try:
            check_feasible(refits.problem.panel, kind)
            estimates = loaded(COVARIANCES[kind].formula)(refits.resampling())
        except EstimationError as error:
            failures |= dict.fromkeys(refits.fits, error)
            continue
        terms = slice(0, 0)
        for name, fit in refits.fits.items():
            terms = slice(terms.stop, terms.stop + len(fit.names))
            try:
                models[name].vcov = resampled_covariance(fit.coef, estimates, terms, kind)
            except EstimationError as error:
                failures[name] = error
    return failures
