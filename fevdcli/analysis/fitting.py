"""Fitting several models on one panel, each with its covariance. It may be a batch of draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..catalog import COVARIANCES, DEFAULT_COVARIANCE, MODELS, loaded
from ..errors import EstimationError, require
from ..inference.covariances.resampling import Resampling, resampled_covariance
from ..inference.covariances.sandwich import Sandwich, check_feasible
from ..inference.fit import Details
from ..inference.fitted import Examination, Fitted, add_covariances, undefine_rounding
from ..linear.problem import Problem
from ..panel.panel import Dyads, Panel
from ..panel.roles import ColumnRoles
from ..spec import DEFAULT_REPS, DEFAULT_SEED
from ..transformations.steps import Steps, Transformed, steps_for, transformed_each_way
from .refitting import Estimator, redrawing, refitted


@dataclass(frozen=True, eq=False)
class FitOptions:
    kind: str = DEFAULT_COVARIANCE
    ar1: bool = False
    bias_correct: bool = False
    lags: int | None = None
    reps: int = DEFAULT_REPS
    seed: int = DEFAULT_SEED
    level: float = 95
    details: bool = True  # with the checks behind the cautions
    forces_bootstrap: bool = True  # for the models that have no analytic covariance
    unit_dyads: Dyads | None = None  # where the units are pairs, to check the errors against

    def kind_for(self, name: str) -> str:
        forced = MODELS[name].always_bootstrap and self.forces_bootstrap
        return "bootstrap" if forced else self.kind

    def estimator(self, name: str) -> Estimator:
        corrected = self.bias_correct and "bias_correct" in MODELS[name].takes
        found: Estimator = loaded(f"models.{'bias_corrected' if corrected else name}.{name}")
        return found


Fits = dict[str, Fitted | EstimationError]


def fit_models(panel: Panel, roles: ColumnRoles, names: Sequence[str], options: FitOptions) -> Fits:
    """Each model, or the reason that it cannot be estimated."""
    if panel.balanced and any(MODELS[name].needs_balance for name in names):
        panel = panel.with_period_values()
    sharing: dict[Steps, list[str]] = {}
    for name in names:
        steps = steps_for(MODELS[name], options.ar1, bool(roles.effects))
        sharing.setdefault(steps, []).append(name)
    fits: Fits = {}
    for steps, ready in transformed_each_way(Problem(panel, roles), sharing).items():
        try:
            if isinstance(ready, EstimationError):
                raise ready
            fits |= _fit_together(panel, steps, ready, sharing[steps], options)
        except EstimationError as error:
            fits |= dict.fromkeys(sharing[steps], error)
    return {name: fits[name] for name in names}


def _fit_together(
    base: Panel, steps: Steps, ready: Transformed, names: Sequence[str], options: FitOptions
) -> Fits:
    """The models that share a transformation."""
    models: dict[str, Fitted] = {}
    failures: Fits = {}
    for name in names:
        try:
            models[name] = _estimated(name, ready, options)
        except EstimationError as error:
            failures[name] = error
    if not models:
        return failures
    sandwich = Sandwich(ready.problem.panel, options.kind, options.lags)
    examined = models.values() if options.details else ()
    examinations = [Examination(one, sandwich, options.unit_dyads) for one in examined]
    add_covariances(list(models.values()), sandwich, options.kind)
    for examination in examinations:
        examination.finish(options.level)
    for kind in (kind for kind in COVARIANCES if COVARIANCES[kind].resamples):
        if group := {name: one for name, one in models.items() if one.kind == kind}:
            failures |= _resample(base, steps, ready.problem, group, kind, options)
    for one in examined:
        undefine_rounding(one)
    if not options.details:
        ready.problem.release()
    return {**models, **failures}


def _estimated(name: str, ready: Transformed, options: FitOptions) -> Fitted:
    problem = ready.problem
    require(
        not MODELS[name].needs_balance or problem.panel.balanced,
        "it needs a balanced panel. Use ht, or balance the sample with --where",
    )
    fit = ready.as_shown(options.estimator(name)(problem), MODELS[name])
    details = fit.details() if options.details else Details()
    return Fitted(fit, details, problem.panel, problem.roles, options.kind_for(name), ready.rho)


def _resample(
    base: Panel,
    steps: Steps,
    problem: Problem,
    group: dict[str, Fitted],
    kind: str,
    options: FitOptions,
) -> Fits:
    """Give the models their covariance from one set of draws. Returns those that failed."""
    try:
        check_feasible(problem.panel, kind)
        redraw = redrawing(base, steps, problem, [MODELS[name] for name in group])
        estimators = [(options.estimator(name), one.fit) for name, one in group.items()]
        refit = partial(refitted, redraw, estimators)
        reps, seed, dyads = options.reps, options.seed, problem.panel.dyads
        resampling = Resampling(refit, redraw.clusters, redraw.draws_at_once, reps, seed, dyads)
        estimates = loaded(COVARIANCES[kind].formula)(resampling)
    except EstimationError as error:
        return dict.fromkeys(group, error)
    failures: Fits = {}
    terms = slice(0, 0)
    for name, one in group.items():
        terms = slice(terms.stop, terms.stop + len(one.fit.names))
        try:
            one.vcov = resampled_covariance(one.fit.coef, estimates, terms, kind)
        except EstimationError as error:
            failures[name] = error
    return failures
