"""Breusch, Mizon and Schmidt's estimator, for balanced panels."""

from ..algebra import hstack
from ..inference.fit import Fit
from ..linear.problem import Problem
from .ht import family_fit
from .parts.hausman_taylor import Instruments, candidates, regressor_groups, two_stage_gls


def bms_instruments(problem: Problem) -> Instruments:
    """Those of `ht`, and each period's QX."""
    c = candidates(problem, by_period=regressor_groups(problem).x)
    return Instruments(c.space, c.QX, c.Z1, excluded=hstack(c.PX1, c.by_period))


def bms(problem: Problem) -> Fit:
    return family_fit(two_stage_gls(problem, bms_instruments(problem)))
