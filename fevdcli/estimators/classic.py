"""Pooled OLS, fixed effects, the between estimator and first differences."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..panel.moments import CONSTANT
from .algebra import beside
from .equation import Equation, solve
from .estimate import Details, Estimate
from .fit_statistics import correlation, panel_r_squared, regression_fit, variance_shares
from .problem import Problem, require, shared


@shared
def pooled_equation(problem: Problem) -> Equation:
    design, space = problem.design, problem.pooled
    return solve(problem, space, space.whole, [CONSTANT, *design.regressors], design.instruments)


def pols(problem: Problem) -> Estimate:
    equation = pooled_equation(problem)

    def details() -> Details:
        stats = regression_fit(equation.sandwich, problem.pooled.whole([problem.design.y]))
        return Details(stats, first_stages=equation.first_stages())

    return equation.estimate(details)


def require_moving_outcome(problem: Problem) -> None:
    design = problem.design
    require(
        design.y not in design.constant_in_time,
        f"{design.names[design.y]} does not vary within units. Check --y and --id",
    )


@shared
def within_equation(problem: Problem) -> Equation:
    """OLS on Qv plus the grand mean, which gives Stata's constant."""
    require(
        problem.moments.n_rows > problem.moments.n_units,
        "every unit has one row, so nothing varies within units. Check --id",
    )
    require_moving_outcome(problem)
    design, space = problem.design, problem.pooled

    def demeaned(columns: Sequence[int]) -> Array:
        return space.within(columns) + space.constants(problem.moments.grand_mean[..., columns])

    columns = [CONSTANT, *problem.varying(design.regressors)]
    instruments = problem.varying(design.instruments)
    return solve(problem, space, demeaned, columns, instruments, absorbs_units=True)


def error_variance(problem: Problem) -> Array:
    sandwich = within_equation(problem).sandwich
    return sandwich.rss / sandwich.df


def _unused_instruments(problem: Problem, equation: Equation) -> list[str]:
    design = problem.design
    useful = set(equation.columns) & set(design.instrumented)
    unused = problem.invariant(design.instruments) if useful else design.instruments
    cause = "time-invariant instruments drop out" if useful else "it has no use for the instruments"
    return [f"{cause} ({design.listed(unused)})"] if unused else []


def fe(problem: Problem) -> Estimate:
    equation, space, y = within_equation(problem), problem.pooled, [problem.design.y]
    columns, coef = equation.columns, equation.fit.coef

    def effect() -> Array:
        return space.between(y) - space.between(columns) @ coef[:, None]

    def details() -> Details:
        effects = space.unit_values(effect())
        variance_u = effects.var(ddof=1) if len(effects) > 1 else np.array(np.nan)
        stats = variance_shares(variance_u, error_variance(problem))
        prediction = space.whole(columns) @ coef[:, None]
        stats |= panel_r_squared(problem, prediction)
        # The same as the squared correlation under OLS; with instruments it can fall below zero.
        explained = regression_fit(equation.sandwich, space.within(y))["r2"]
        stats["r2_within"] = explained if explained > -1e-12 else np.nan
        stats["corr_u_xb"] = correlation(space, beside(effect(), prediction))
        return Details(stats, _unused_instruments(problem, equation), equation.first_stages())

    return equation.estimate(
        details,
        lambda: {"unit_effect": space.unit_values(effect())[:, 0]},
        problem.invariant(problem.design.regressors),
    )


def be(problem: Problem) -> Estimate:
    design, space = problem.design, problem.per_unit
    columns = [CONSTANT, *design.regressors]
    equation = solve(problem, space, space.between, columns, design.instruments, per_unit=True)

    def details() -> Details:
        stats = panel_r_squared(problem, space.whole(columns) @ equation.fit.coef[:, None])
        stats["rmse"] = np.sqrt(equation.sandwich.rss / equation.sandwich.df)
        return Details(stats, first_stages=equation.first_stages())

    def by_unit() -> dict[str, Array]:
        outcome = problem.moments.means[:, design.y] + problem.moments.origin[design.y]
        residual = space.unit_column(equation.fit.residual)
        return {"fitted": outcome - residual, "residual": residual}

    return equation.estimate(details, by_unit)


def _as_in_file(problem: Problem, columns: Sequence[int]) -> Array:
    space = problem.pooled
    return space.whole(columns) + space.constants(problem.moments.origin[..., columns])


def difference_equation(problem: Problem) -> Equation:
    """OLS without a constant, on the moments of the differences."""
    require_moving_outcome(problem)
    columns = problem.varying(problem.design.regressors)
    require(bool(columns), "no regressor varies within units. Add one to --x")
    instruments = problem.varying(problem.design.instruments)
    return solve(problem, problem.pooled, partial(_as_in_file, problem), columns, instruments)


def fd(problem: Problem) -> Estimate:
    design, equation = problem.design, difference_equation(problem)

    def details() -> Details:
        outcome = _as_in_file(problem, [design.y])
        stats = regression_fit(equation.sandwich, outcome, has_constant=False)
        return Details(stats, _unused_instruments(problem, equation), equation.first_stages())

    return equation.estimate(details, left_out=problem.invariant(design.regressors))
