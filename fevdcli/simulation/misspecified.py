"""The estimator that Pliskin shows to be inconsistent. It exists only to be simulated."""

from ..estimators.algebra import beside
from ..estimators.estimate import Details, Estimate, Spread, sandwich_of
from ..estimators.problem import Problem
from ..estimators.regression import regress
from ..panel.moments import CONSTANT


def second_stage_only(problem: Problem) -> Estimate:
    """A pooled first stage, then the within regression on its fitted values."""
    design, space = problem.design, problem.pooled
    columns = problem.varying(design.regressors)
    exogenous = [column for column in columns if column not in design.instrumented]
    instruments = space.whole([CONSTANT, *exogenous, *design.instruments])
    pooled = regress(space, space.whole([design.y]), space.whole(columns), instruments)
    regressors = beside(space.between([CONSTANT]), space.within_part(pooled.fitted))
    fit = regress(space, space.within([design.y]), regressors)
    spread = Spread((sandwich_of(problem, fit, absorbs_units=True),))
    names = design.named([CONSTANT, *columns])
    return Estimate(names, fit.coef, fit.kept, lambda whole_units: spread, Details)
