"""First differences. The problem's columns have been differenced already."""

from collections.abc import Sequence
from functools import partial

from ..arrays import Array
from ..errors import require
from ..inference.fit import Details, Fit
from ..linear.equation import Equation, solve
from ..linear.fit_statistics import goodness_of_fit
from ..linear.problem import Problem
from .fe import require_moving_outcome, unused_instrument_notes


def _uncentred(problem: Problem, columns: Sequence[int]) -> Array:
    space = problem.pooled
    return space.whole(columns) + space.constants(problem.moments.origin[..., columns])


def difference_equation(problem: Problem) -> Equation:
    """OLS of Δy on ΔX, with no constant."""
    require_moving_outcome(problem)
    roles = problem.roles
    columns, instruments = roles.varying(roles.regressors), roles.varying(roles.instruments)
    require(bool(columns), "no regressor varies within units. Add one to --x")
    return solve(problem, problem.pooled, partial(_uncentred, problem), columns, instruments)


def fd(problem: Problem) -> Fit:
    roles, equation = problem.roles, difference_equation(problem)

    def details() -> Details:
        stats = goodness_of_fit(equation.scores, _uncentred(problem, [roles.y]), has_constant=False)
        return Details(stats, unused_instrument_notes(equation))

    return equation.fit(details, left_out=roles.invariant(roles.regressors))
