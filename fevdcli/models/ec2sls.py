"""Baltagi's error-components 2SLS."""

from dataclasses import replace

from ..algebra import hstack
from ..inference.fit import Fit
from ..linear.equation import Equation
from ..linear.problem import Problem
from ..linear.regression import regress
from ..linear.space import with_unscaled_means
from ..panel.moments import CONSTANT
from .re import baltagi_chang, gls_equation, gls_fit


def ec2sls(problem: Problem) -> Fit:
    """2SLS after the `re` transformation, with instruments QH, PH and 1 − θ_i, where H holds the
    constant, the exogenous regressors and the outside instruments."""
    roles, variances = problem.roles, baltagi_chang(problem)
    W = [CONSTANT, *roles.regressors]
    H = [*(column for column in W if column not in roles.instrumented), *roles.instruments]
    space = with_unscaled_means(variances.space, H)
    instruments = hstack(space.between([CONSTANT]), space.within(H), space.further())
    regression = regress(space, space.whole([roles.y]), space.whole(W), instruments)
    # The instruments are tested as G2SLS uses them, each as one column.
    tested = gls_equation(problem, variances).identifications
    equation = replace(Equation.of(problem, W, regression), identifications=tested)
    return gls_fit(equation, variances)
