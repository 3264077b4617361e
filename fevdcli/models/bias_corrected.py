"""The models under --bias-correct: the same steps, after another first stage.

The second stage is Kripfganz and Schwarz's, with the scores s_i = d_i h_i − Gψ_i. There is no third
stage, since pooled OLS would bring the bias back.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import EstimationError, require
from ..inference.fit import Details, Fit, Stats
from ..inference.statistic import Statistic
from ..linear.equation import Equation
from ..linear.fit_statistics import variance_shares
from ..linear.problem import Problem, shared
from .fe import within_equation, within_fit
from .fevd import variance_u
from .parts.bias_correction import lag_moments, without_lag_bias
from .parts.hausman_taylor import regressor_groups
from .parts.serial_correlation import arellano_bond
from .parts.two_stages import Stages, instrumented_by_means, judged_as_ht, two_stages
from .stage2 import fitted_effects


@shared
def corrected_equation(problem: Problem) -> Equation:
    moments = lag_moments(problem.panel)
    return without_lag_bias(within_equation(problem), moments)


@shared
def serial_dynamic(problem: Problem) -> Statistic:
    return arellano_bond(corrected_equation(problem))


def _tested(fit: Fit, problem: Problem) -> Fit:
    """Marked as corrected, with the test of the correction's assumption where it can be run."""

    def details() -> Details:
        with suppress(EstimationError):
            return replace(fit.details(), tests={"serial_dynamic": serial_dynamic(problem)})
        return fit.details()

    return replace(fit, details=details, bias_corrected=True)


def fe(problem: Problem) -> Fit:
    return _tested(within_fit(corrected_equation(problem)), problem)


@shared
def _weighted_stages(problem: Problem) -> Stages:
    return two_stages(problem, corrected_equation(problem), problem.pooled)


def stage2(problem: Problem) -> Fit:
    stages = _weighted_stages(problem)
    fit = _fit(stages, dict)
    return replace(fit, by_unit=partial(fitted_effects, stages)).only(~stages.is_x)


def fevd(problem: Problem) -> Fit:
    stages = _weighted_stages(problem)
    return _fit(stages, lambda: variance_shares(variance_u(stages), stages.first.error_variance))


def fef(problem: Problem) -> Fit:
    return _fit(two_stages(problem, corrected_equation(problem), problem.per_unit))


def ht(problem: Problem) -> Fit:
    """Stage 2 by 2SLS, with the unit means of X1 as instruments. A lag of y holds u_i, so it is
    never one of them."""
    roles, groups = problem.roles, regressor_groups(problem)
    require(
        set(groups.z2) <= set(groups.z),
        f"--endog names part of a combination of --x that never changes "
        f"({roles.listed(groups.z2)}). Name the combination itself in --z",
    )
    x1 = [column for column in groups.x1 if column not in roles.y_lags]
    stages = instrumented_by_means(corrected_equation(problem), groups.z2, x1)
    return replace(_fit(stages), test_instruments=judged_as_ht(stages))


def _fit(stages: Stages, stats: Callable[[], Stats] | None = None) -> Fit:
    def details() -> Details:
        sigma_e = np.sqrt(stages.first.error_variance)
        return stages.details(stats() if stats else {"sigma_e": sigma_e})

    def by_unit() -> dict[str, Array]:
        return dict.fromkeys(["unit_effect", "h"], stages.problem.pooled.unit_column(stages.h))

    return _tested(stages.fit(details, by_unit), stages.first.problem)
