"""Random effects, with or without instruments."""

from collections.abc import Sequence

import numpy as np

from ..algebra import diagonal
from ..arrays import Array
from ..catalog import mean_term
from ..inference.fit import Details, Fit
from ..linear.equation import Equation, require_freedom, solve
from ..linear.fit_statistics import panel_r_squared
from ..linear.problem import Problem, shared
from ..linear.regression import regress
from ..linear.space import scaled_space
from ..panel.moments import CONSTANT
from .fe import within_equation
from .parts.variance_components import Components, components


def re(problem: Problem) -> Fit:
    """OLS of y − θ_i·Py on W − θ_i·PW, where W = [1, X, Z].

    With instruments, which are transformed alike, this is G2SLS.
    """
    variances = baltagi_chang(problem) if problem.roles.instrumented else swamy_arora(problem)
    return gls_fit(gls_equation(problem, variances), variances)


def gls_equation(problem: Problem, variances: Components) -> Equation:
    roles, space = problem.roles, variances.space
    return solve(problem, space, space.whole, [CONSTANT, *roles.regressors], roles.instruments)


def _between_equation(problem: Problem, instruments: Sequence[int]) -> Equation:
    space = scaled_space(problem.moments, problem.moments.size**-0.5)
    columns = [CONSTANT, *problem.roles.regressors]
    return solve(problem, space, space.between, columns, instruments, per_unit=True)


@shared
def swamy_arora(problem: Problem) -> Components:
    """σu² = RSS_between/(N − K) − σe²·mean(1/T_i), with the σe² of `fe`."""
    moments, variance_e = problem.moments, within_equation(problem).error_variance
    mean_inverse_size = moments.copies @ (1 / moments.size) / moments.n_units
    variance_u = _between_equation(problem, ()).error_variance - variance_e * mean_inverse_size
    return components(moments, variance_u, variance_e)


@shared
def baltagi_chang(problem: Problem) -> Components:
    """The components under instruments, as Stata's xtivreg has them.

    σu² = (Σ T_i r_i² − (N − K)σe²)/(n − tr((W'PW)⁻¹ Σ T_i² w̄_i w̄_i')), where r_i is the residual
    of the unweighted between 2SLS.
    """
    moments, pooled = problem.moments, problem.pooled
    between = _between_equation(problem, problem.roles.instruments)
    within = within_equation(problem)
    # On an unbalanced panel Stata also counts the time-invariant slopes.
    counted = (between if np.ptp(moments.rows) else within).scores.counts.k
    k = np.maximum(counted, within.scores.counts.k) - 1
    variance_e = within.regression.rss / (moments.n_rows - moments.n_units - k)
    r = between.regression.residual[..., None]
    means = regress(pooled, r, pooled.between(between.columns))
    squared = pooled.unit_gram(means.regressors, pooled.weight * moments.size)
    leverage = diagonal(means.bread @ squared)
    excess = pooled.inner(r, r)[..., 0, 0] - between.scores.counts.df * variance_e
    variance_u = excess / (pooled.weight.sum(axis=-1) - leverage.sum(axis=-1))
    return components(moments, variance_u, variance_e)


def gls_fit(equation: Equation, variances: Components, n_means: int = 0) -> Fit:
    """The last `n_means` columns stand for their unit means, as in Mundlak's model."""
    problem, regression = equation.problem, equation.regression
    require_freedom(equation.scores.counts, len(equation.columns))
    n_plain = len(equation.columns) - n_means
    plain, averaged = equation.columns[:n_plain], equation.columns[n_plain:]
    in_levels = slice(problem.pooled.dimension)  # the loadings that every space has

    def details() -> Details:
        prediction = regression.regressors[in_levels] @ regression.coef[:, None]
        return Details(variances.stats() | panel_r_squared(problem, prediction), variances.notes())

    def by_unit() -> dict[str, Array]:
        explained = problem.moments.means_as_read(averaged) @ equation.coef[n_plain:]
        residuals = problem.pooled.unit_column(regression.residual[in_levels])
        return {"unit_effect": explained + variances.predicted_effects(residuals)}

    named = problem.roles.named
    return equation.fit(details, by_unit, names=[*named(plain), *map(mean_term, named(averaged))])
