"""Several models on one panel, each with its covariance. The panel may be a batch of draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import EstimationError
from ..estimators.autoregression import Form, panel_in_form
from ..estimators.estimate import Details, Estimate, Spread
from ..estimators.problem import Design, Problem, require
from ..estimators.registry import MODELS
from ..panel.panel import Panel
from ..spec import DEFAULT_REPS, DEFAULT_SEED
from .covariance import Covariances, Variance, check_feasible, keeps_units_whole
from .distributions import critical_value
from .redraw import Refitting, Reweighting
from .resampling import Draws, Resampler, bca_interval

RESAMPLED = ("jackknife", "bootstrap")


@dataclass(frozen=True)
class Inference:
    kind: str = "cluster"
    ar1: bool = False
    lags: int | None = None
    reps: int = DEFAULT_REPS
    seed: int = DEFAULT_SEED
    details: bool = True
    forces_bootstrap: bool = True  # for the models that have no analytic covariance
    cluster_ranks: Callable[[], Array | None] = lambda: None

    @property
    def analytic(self) -> str:
        """The covariance for what is not resampled: first stages and third-stage errors."""
        return "cluster" if self.kind in RESAMPLED else self.kind

    def kind_for(self, name: str) -> str:
        forced = MODELS[name].always_bootstrap and self.forces_bootstrap
        return "bootstrap" if forced else self.kind

    def form_for(self, name: str) -> Form:
        if self.ar1:
            return "pooled ar1" if name == "pols" else "within ar1"
        return "differences" if MODELS[name].differenced else "levels"


@dataclass(eq=False)
class Fitted:
    estimate: Estimate
    panel: Panel
    rho: float | None
    details: Details
    variance: Variance | None = None
    third_stage: Variance | None = None
    first_stages: list[Variance] = field(default_factory=list)
    draws: Draws | None = None

    def interval(self, level: float) -> Array:
        """(2, ..., K)."""
        assert self.variance is not None
        coef = self.estimate.coef
        if self.draws and self.draws.left_out is not None:
            return bca_interval(coef, self.draws.coef, self.draws.left_out, level)
        margin = critical_value(self.variance.df, level) * self.variance.errors
        return np.stack([coef - margin, coef + margin])


Outcomes = dict[str, Fitted | EstimationError]


def fit_models(panel: Panel, design: Design, names: Sequence[str], how: Inference) -> Outcomes:
    """Each model, or the reason that it cannot be estimated."""
    if panel.balanced and any(MODELS[name].needs_periods for name in names):
        panel = panel.with_period_values()
    outcomes: Outcomes = {}
    for form in dict.fromkeys(map(how.form_for, names)):
        group = [name for name in names if how.form_for(name) == form]
        try:
            outcomes |= _fit_form(panel, design, form, group, how)
        except EstimationError as error:
            outcomes |= dict.fromkeys(group, error)
    return {name: outcomes[name] for name in names}


def _fit_form(
    base: Panel, design: Design, form: Form, names: Sequence[str], how: Inference
) -> Outcomes:
    panel, rho = panel_in_form(base, design, form)
    problem = Problem(panel.moments, design)
    outcomes: Outcomes = {}
    for name in names:
        try:
            require(
                panel.balanced or not MODELS[name].needs_periods,
                "it needs a balanced panel. Use ht, or balance the sample with --where",
            )
            estimate = MODELS[name].estimate(problem)
            details = estimate.details() if how.details else Details()
            outcomes[name] = Fitted(estimate, panel, rho, details)
        except EstimationError as error:
            outcomes[name] = error
    fitted = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fitted)}
    if fitted:
        _add_analytic(panel, fitted, how)
    for kind in RESAMPLED:
        if group := {name: fit for name, fit in fitted.items() if how.kind_for(name) == kind}:
            try:
                outcomes |= _resample(base, design, form, group, kind, how)
            except EstimationError as error:
                outcomes |= dict.fromkeys(group, error)
    return outcomes


def _add_analytic(panel: Panel, fitted: dict[str, Fitted], how: Inference) -> None:
    whole_units = keeps_units_whole(panel, how.analytic)
    spreads: dict[str, Spread] = {
        name: fit.estimate.spread(whole_units)
        for name, fit in fitted.items()
        if fit.estimate.spread and how.kind not in RESAMPLED
    }
    sandwiches = [part for spread in spreads.values() for part in spread.parts]
    for fit in fitted.values():
        sandwiches += [stage.sandwich for stage in fit.details.first_stages]
        sandwiches += filter(None, [fit.estimate.third_stage])
    covariances = Covariances(panel, how.analytic, sandwiches, how.lags)
    for name, fit in fitted.items():
        fit.variance = covariances.total(spreads[name]) if name in spreads else None
        if fit.estimate.third_stage:
            fit.third_stage = covariances[fit.estimate.third_stage]
        fit.first_stages = [covariances[stage.sandwich] for stage in fit.details.first_stages]


def _resample(
    base: Panel, design: Design, form: Form, group: dict[str, Fitted], kind: str, how: Inference
) -> Outcomes:
    panel = next(iter(group.values())).panel
    check_feasible(panel, kind)
    reweights = base.clusters_hold_units and not how.ar1
    redraw = Reweighting(panel) if reweights else Refitting(base, design, form)
    estimates = {name: fit.estimate for name, fit in group.items()}
    resampler = Resampler(redraw, design, estimates, how.cluster_ranks())
    drawn = (
        resampler.jackknife() if kind == "jackknife" else resampler.bootstrap(how.reps, how.seed)
    )
    failures: Outcomes = {}
    for name, fit in group.items():
        try:
            fit.draws, fit.variance = drawn[name], drawn[name].variance(fit.estimate.coef)
        except EstimationError as error:
            failures[name] = error
    return failures
