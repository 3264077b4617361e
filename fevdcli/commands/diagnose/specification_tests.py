"""Tests of the unit effects, and of whether the regressors are correlated with them."""

from dataclasses import replace

import numpy as np

from ...algebra import diagonal, hstack, orthogonalize, quadratic_form, submatrix
from ...errors import counted, require
from ...inference.covariances.sandwich import Sandwich, whole_unit_sandwich
from ...inference.statistic import Statistic, chi_squared, chi_squared_wald, f_statistic, wald_form
from ...linear.equation import require_freedom, scores_of
from ...linear.problem import Problem
from ...linear.regression import regress
from ...models.efficient import durbin_wu_hausman
from ...models.fe import within_equation
from ...models.pols import pooled_equation
from ...models.re import swamy_arora
from ...panel.moments import CONSTANT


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


def mundlak_score(problem: Problem, sandwich: Sandwich) -> Statistic:
    """The score form of Mundlak's test, which keeps its size with few clusters.

    s_c sums, over cluster c, the residual of `re` times the q within parts of X net of its
    regressors. With S = 1's(s's)⁻¹s'1, the statistic S(C − q)/(q(C − S)) is F(q, C − q).
    """
    space, roles = swamy_arora(problem).space, problem.roles
    W = space.whole([CONSTANT, *roles.regressors])
    random = regress(space, space.whole([roles.y]), W)
    QX = space.within(
        [c for c in roles.listed_x if c not in (*roles.period_dummies, *roles.dummies)]
    )
    columns = hstack(W, QX)
    basis = orthogonalize(space.embed(columns), space.noise(columns))
    net = columns @ basis.t[:, W.shape[1] :][:, basis.kept[W.shape[1] :]]
    sandwich = whole_unit_sandwich(problem.panel)
    q, C = net.shape[1], sandwich.panel.n_clusters
    require(q > 0, "no term of --x varies both within and between units")
    require(q < C, f"{counted(C, 'cluster')} cannot test {counted(q, 'term')}")
    scores = scores_of(problem, random).with_influence(net).with_counts(corrected=np.zeros(q, bool))
    S = wald_form(space.inner(net, random.residual[:, None])[:, 0], sandwich.of(scores).matrix)
    require(S < C, "its covariance is singular")
    return f_statistic(S * (C - q) / (q * (C - S)), q, C - q)


def z_exogeneity(problem: Problem, sandwich: Sandwich) -> Statistic:
    stat, df = durbin_wu_hausman(problem)
    require(df > 0, "the endogenous --z is omitted as collinear")
    return chi_squared(stat, df)
