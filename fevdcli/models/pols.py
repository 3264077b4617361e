"""Pooled OLS, with no unit effects."""

from ..inference.fit import Details, Fit
from ..linear.equation import Equation, solve
from ..linear.fit_statistics import goodness_of_fit
from ..linear.problem import Problem, shared
from ..panel.moments import CONSTANT


@shared
def pooled_equation(problem: Problem) -> Equation:
    roles, space = problem.roles, problem.pooled
    return solve(problem, space, space.whole, [CONSTANT, *roles.regressors], roles.instruments)


def pols(problem: Problem) -> Fit:
    """OLS of y on [1, X, Z]."""
    equation, y = pooled_equation(problem), problem.pooled.whole([problem.roles.y])
    return equation.fit(lambda: Details(goodness_of_fit(equation.scores, y)))
