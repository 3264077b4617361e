"""Hausman-Taylor: 2SLS after the `re` transformation, with instruments from inside the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra import hstack, orthogonalize
from ..arrays import Array
from ..errors import EstimationError, require
from ..inference.covariances.sandwich import Sandwich
from ..inference.fit import Details, Fit, InstrumentEvidence
from ..inference.statistic import Statistic, chi_squared_wald
from ..linear.equation import Equation
from ..linear.instruments.judging import REJECTION_LEVEL, StageTests
from ..linear.problem import Problem, shared
from .parts.hausman_taylor import (
    Instruments,
    candidates,
    regressor_groups,
    two_stage_gls,
    variance_components,
)
from .parts.invariant_combinations import combination_notes


def ht_instruments(problem: Problem) -> Instruments:
    """QX and (1 − θ_i)·[Z1, PX1]."""
    c = candidates(problem)
    return Instruments(c.space, c.QX, c.Z1, excluded=c.PX1)


@shared
def ht_equation(problem: Problem) -> Equation:
    return two_stage_gls(problem, ht_instruments(problem))


def ht(problem: Problem) -> Fit:
    return family_fit(ht_equation(problem))


def ht_overid(problem: Problem, sandwich: Sandwich) -> Statistic:
    """Sargan and Hansen's test. The instruments that the fit did not use up should be orthogonal
    to its residuals too."""
    equation, instruments = ht_equation(problem), ht_instruments(problem).all
    regression, space = equation.regression, equation.regression.space
    basis = orthogonalize(space.embed(instruments), space.noise(instruments))
    directions = instruments @ basis.t[:, basis.kept]
    count = int(basis.kept.sum() - regression.rank)
    require(
        count > 0,
        "HT is just identified. It needs more exogenous --x than endogenous --z; see --endog",
    )
    used = space.inner(directions, regression.influence[:, regression.kept])
    complete = np.linalg.qr(used / np.linalg.norm(used, axis=0), mode="complete")[0]
    surplus = directions @ complete[:, -count:]
    moments = space.inner(surplus, regression.residual[:, None])[:, 0]
    return chi_squared_wald(moments, sandwich.of(equation.scores.with_influence(surplus)).matrix)


def family_fit(equation: Equation) -> Fit:
    """The fit of `ht`, or of a model that has its instruments and more."""
    problem = equation.problem

    def details() -> Details:
        groups, variances = regressor_groups(problem), variance_components(problem)
        on_x = hstack(groups.z1_weights, groups.z2_weights)[1 + len(groups.z) :]
        notes = variances.notes() + combination_notes(problem, groups.x, on_x)
        return Details(variances.stats(), notes)

    fit = equation.fit(details, partial(unit_effects, problem, equation.coef))
    return replace(fit, test_instruments=partial(_test_instruments, equation))


def unit_effects(problem: Problem, coef: Array) -> dict[str, Array]:
    moments, columns, y = problem.moments, regressor_groups(problem).columns, problem.roles.y
    level = moments.origin[y] - moments.origin[columns] @ coef
    residuals = moments.means[:, y] - moments.means[:, columns] @ coef + level
    return {"unit_effect": variance_components(problem).predicted_effects(residuals)}


def _test_instruments(
    equation: Equation, sandwich: Sandwich, level: float
) -> Callable[[], InstrumentEvidence]:
    stages = [StageTests(found, sandwich) for found in equation.identifications()]
    return partial(_evidence, equation.problem, stages, sandwich, level)


def _evidence(
    problem: Problem, stages: Sequence[StageTests], sandwich: Sandwich, level: float
) -> InstrumentEvidence:
    """The data reject the instruments if the Anderson-Rubin set is empty. Where there is no such
    set, the test of overidentification decides."""
    roles, tests = problem.roles, [stage.results(level) for stage in stages]
    if any(own.accepted is not None for own in tests):
        rejected = any(own.accepted == [] for own in tests)
    else:
        try:  # beside a lag of y, this test would reject for the lag's bias alone
            rejected = not roles.y_lags and ht_overid(problem, sandwich).p < REJECTION_LEVEL
        except EstimationError:  # just identified, or too few clusters to tell
            rejected = False
    safe = roles.varying(roles.endog)  # their within variation needs no instrument
    resting = roles.named([column for column in roles.regressors if column not in safe])
    resting += [term for stage in stages for term in stage.found.terms]
    return InstrumentEvidence(tests, resting if rejected else [])
