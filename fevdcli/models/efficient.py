"""Hausman-Taylor with every z trusted, and the test of whether it may be."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra import diagonal, hstack, quadratic_form, submatrix
from ..arrays import Array
from ..errors import require
from ..inference.fit import Details, Fit
from ..linear.equation import Equation
from ..linear.problem import Problem, shared
from .fe import within_equation
from .ht import family_fit, ht, ht_equation, unit_effects
from .parts.hausman_taylor import (
    Instruments,
    candidates,
    regressor_groups,
    two_stage_gls,
    variance_components,
)


def efficient_instruments(problem: Problem) -> Instruments:
    """Those of `ht`, and Z2."""
    c = candidates(problem)
    return Instruments(c.space, c.QX, c.Z1, excluded=hstack(c.PX1, c.Z2))


@shared
def efficient_equation(problem: Problem) -> Equation:
    require(
        bool(regressor_groups(problem).z2),
        "it needs a time-invariant regressor that may be endogenous. Name one of --z in "
        "--endog, and leave at least as many of --x out of it",
    )
    # Z2 is its own instrument, so there is no first stage to test.
    return replace(two_stage_gls(problem, efficient_instruments(problem)), identifications=list)


def efficient(problem: Problem) -> Fit:
    return family_fit(efficient_equation(problem))


@shared
def contrast(problem: Problem) -> tuple[Array, Array, Array]:
    """d = ht − efficient, V_ht and V_efficient. These are classical and share one σe², so that
    their difference is a true covariance."""
    trusting, consistent = efficient_equation(problem), ht_equation(problem)

    def classical(equation: Equation) -> Array:
        own, variance_e = equation.scores.product, variance_components(problem).variance_e
        return variance_e[..., None, None] * own.space.inner(own.influence, own.influence)

    return consistent.coef - trusting.coef, classical(consistent), classical(trusting)


def durbin_wu_hausman(problem: Problem) -> tuple[Array, Array]:
    """The χ² statistic for the exogeneity of Z2, on its coefficients; and its df."""
    (d, V_ht, V_efficient), groups = contrast(problem), regressor_groups(problem)
    places = [groups.columns.index(column) for column in groups.z2]
    V_d, errors = submatrix(V_ht - V_efficient, places), np.sqrt(diagonal(V_ht))[..., places]
    stat, rank = quadratic_form(d[..., places], V_d, errors)
    can_differ = (rank > 0) & ~within_equation(problem).regression.is_perfect
    df = ht_equation(problem).regression.kept[..., places].sum(axis=-1)
    return np.where(can_differ, stat, np.nan), df


def blend(problem: Problem, w: Array, extra: Callable[[], Details]) -> Fit:
    """efficient + w·d, for a weight that the data chose. Only resampling can allow for that."""
    coef, base = efficient_equation(problem).coef + w * contrast(problem)[0], ht(problem)

    def details() -> Details:
        plain, own = base.details(), extra()
        return replace(
            plain,
            stats=plain.stats | own.stats,
            tests=own.tests,
            by_term=own.by_term,
            chosen_by_data=True,
        )

    by_unit = partial(unit_effects, problem, coef)
    return replace(base, coef=coef, scores=None, details=details, by_unit=by_unit)
