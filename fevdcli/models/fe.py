"""Fixed effects: the within estimator, b = (X'QX)⁻¹X'Qy."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..algebra import hstack
from ..arrays import Array
from ..errors import require
from ..inference.fit import Details, Fit
from ..linear.equation import Equation, solve
from ..linear.fit_statistics import correlation, goodness_of_fit, panel_r_squared, variance_shares
from ..linear.problem import Problem, shared
from ..panel.moments import CONSTANT


def require_repeated_rows(problem: Problem) -> None:
    require(
        problem.moments.n_rows > problem.moments.n_units,
        "every unit has one row, so nothing varies within units. Check --id",
    )


@shared
def within_equation(problem: Problem) -> Equation:
    """OLS of Qy + ȳ on [1, QX + x̄]. The grand means give Stata's constant."""
    require_repeated_rows(problem)
    require_moving_outcome(problem)
    roles, space = problem.roles, problem.pooled

    def demeaned(columns: Sequence[int]) -> Array:
        return space.within(columns) + space.constants(problem.moments.grand_mean[..., columns])

    columns = [CONSTANT, *roles.varying(roles.regressors)]
    instruments = roles.varying(roles.instruments)
    return solve(problem, space, demeaned, columns, instruments, absorbs_units=True)


def fe(problem: Problem) -> Fit:
    return within_fit(within_equation(problem))


def within_fit(within: Equation) -> Fit:
    roles = within.problem.roles
    return within.fit(
        partial(_details, within),
        lambda: {"unit_effect": unit_effects(within)[:, 0]},
        left_out=roles.invariant(roles.regressors),
    )


def unit_effects(within: Equation) -> Array:
    return within.problem.pooled.unit_values(_effects(within))


def _effects(within: Equation) -> Array:
    """ȳ_i − x̄_i'b, less the constant."""
    space, y = within.problem.pooled, within.problem.roles.y
    return space.between([y]) - space.between(within.columns) @ within.regression.coef[:, None]


def _details(within: Equation) -> Details:
    problem, space = within.problem, within.problem.pooled
    effects = unit_effects(within)
    variance_u = effects.var(ddof=1) if len(effects) > 1 else np.array(np.nan)
    prediction = space.whole(within.columns) @ within.regression.coef[:, None]
    stats = variance_shares(variance_u, within.error_variance)
    stats |= panel_r_squared(problem, prediction)
    # The same as the squared correlation under OLS; with instruments it can fall below zero.
    explained = goodness_of_fit(within.scores, space.within([problem.roles.y]))["r2"]
    stats["r2_within"] = explained if explained > -1e-12 else np.nan
    stats["corr_u_xb"] = correlation(space, hstack(_effects(within), prediction))
    return Details(stats, unused_instrument_notes(within))


def require_moving_outcome(problem: Problem) -> None:
    roles = problem.roles
    require(
        roles.y not in roles.constant_in_time,
        f"{roles.names[roles.y]} does not vary within units. Check --y and --id",
    )


def unused_instrument_notes(equation: Equation) -> list[str]:
    roles = equation.problem.roles
    useful = set(equation.columns) & set(roles.instrumented)
    unused = roles.invariant(roles.instruments) if useful else roles.instruments
    cause = "time-invariant instruments drop out" if useful else "it has no use for the instruments"
    return [f"{cause} ({roles.listed(unused)})"] if unused else []
