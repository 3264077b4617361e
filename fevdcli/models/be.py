"""The between estimator."""

import numpy as np

from ..arrays import Array
from ..inference.fit import Details, Fit
from ..linear.equation import solve
from ..linear.fit_statistics import panel_r_squared
from ..linear.problem import Problem
from ..panel.moments import CONSTANT


def be(problem: Problem) -> Fit:
    """OLS of Py on P[1, X, Z], each unit counting once."""
    roles, space = problem.roles, problem.per_unit
    columns = [CONSTANT, *roles.regressors]
    equation = solve(problem, space, space.between, columns, roles.instruments, per_unit=True)

    def details() -> Details:
        stats = panel_r_squared(problem, space.whole(columns) @ equation.regression.coef[:, None])
        return Details(stats | {"rmse": np.sqrt(equation.error_variance)})

    def by_unit() -> dict[str, Array]:
        residual = space.unit_column(equation.regression.residual)
        return {
            "fitted": problem.moments.means_as_read([roles.y])[:, 0] - residual,
            "residual": residual,
        }

    return equation.fit(details, by_unit)
