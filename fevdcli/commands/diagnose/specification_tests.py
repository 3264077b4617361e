"""Tests of the unit effects, and of whether the regressors are correlated with them."""

from dataclasses import replace

import numpy as np

from ...algebra import diagonal, hstack, quadratic_form, submatrix
from ...errors import require
from ...inference.covariances.sandwich import Sandwich
from ...inference.statistic import Statistic, chi_squared, chi_squared_wald, f_statistic
from ...linear.equation import require_freedom, scores_of
from ...linear.problem import Problem
from ...linear.regression import regress
from ...models.efficient import durbin_wu_hausman
from ...models.fe import within_equation
from ...models.pols import pooled_equation
from ...models.re import swamy_arora
from ...panel.moments import CONSTANT


def f_effects(problem: Problem, sandwich: Sandwich) -> Statistic:
    within, pooled = within_equation(problem), pooled_equation(problem)
    df = pooled.scores.counts.df - within.scores.counts.df
    require(df > 0, "the regressors already tell all the units apart")
    gain = (pooled.regression.rss - within.regression.rss) / df
    return f_statistic(gain / within.error_variance, df, within.scores.counts.df)


def breusch_pagan(problem: Problem, sandwich: Sandwich) -> Statistic:
    regression, rows = pooled_equation(problem).regression, problem.moments.rows.astype(float)
    require(rows.max() > 1, "every unit has one row")
    sums = rows * regression.space.unit_column(regression.residual)
    n = rows.sum()
    value = n**2 / (2 * (rows @ rows - n)) * (sums @ sums / regression.rss - 1) ** 2
    plain = chi_squared(value, 1)
    # The alternative is one-sided: residuals that cancel within units are no sign of effects.
    p = plain.p / 2 if sums @ sums > regression.rss else 1 - plain.p / 2
    return replace(plain, p=p, distribution="chibar2")


def hausman(problem: Problem, sandwich: Sandwich) -> Statistic:
    within, space = within_equation(problem), swamy_arora(problem).space
    columns = [CONSTANT, *problem.roles.regressors]
    random = regress(space, space.whole([problem.roles.y]), space.whole(columns))
    slopes = np.flatnonzero(within.regression.kept)[1:].tolist()  # after the constant
    require(bool(slopes), "no regressor varies within units")
    # What FE estimates for each slope, in RE's coefficients: the slope itself, plus the
    # terms that FE had to omit as collinear with it.
    pooled = within.regression.space
    estimand = pooled.inner(within.regression.influence[:, slopes], pooled.within(columns))
    variance = random.rss / (problem.moments.n_rows - random.rank)
    of_fe = variance * submatrix(within.regression.bread, slopes)
    of_re = variance * estimand @ random.bread @ estimand.T
    gap = within.regression.coef[slopes] - estimand @ random.coef
    value, rank = quadratic_form(gap, of_fe - of_re, np.sqrt(diagonal(of_fe)))
    require(rank > 0, "FE and RE cannot differ here, since no regressor's unit means vary")
    return chi_squared(value, rank)


def mundlak(problem: Problem, sandwich: Sandwich) -> Statistic:
    space, roles = swamy_arora(problem).space, problem.roles
    columns, varying = [CONSTANT, *roles.regressors], roles.varying(roles.regressors)
    regressors = hstack(space.whole(columns), space.within(varying))
    regression = regress(space, space.whole([roles.y]), regressors)
    added = [place for place in range(len(columns), len(regression.kept)) if regression.kept[place]]
    require(bool(added), "no regressor varies both within and between units")
    scores = scores_of(problem, regression)
    require_freedom(scores.counts, len(regression.coef))
    return chi_squared_wald(regression.coef[added], submatrix(sandwich.of(scores).matrix, added))


def z_exogeneity(problem: Problem, sandwich: Sandwich) -> Statistic:
    stat, df = durbin_wu_hausman(problem)
    require(df > 0, "the endogenous --z is omitted as collinear")
    return chi_squared(stat, df)
