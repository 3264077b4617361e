"""Breusch et al.'s pretest estimator."""

import numpy as np

from ..inference.fit import Details, Fit
from ..inference.statistic import chi_squared
from ..linear.problem import Problem
from .efficient import blend, durbin_wu_hausman

PRETEST_LEVEL = 0.05


def pretest(problem: Problem) -> Fit:
    """`ht` if the exogeneity of Z2 is rejected, else `efficient`."""
    from scipy.special import chdtrc

    stat, df = durbin_wu_hausman(problem)
    rejects = np.asarray(chdtrc(df, stat) < PRETEST_LEVEL, float)

    def details() -> Details:
        return Details({"chose_ht": rejects}, tests={"z_exogeneity": chi_squared(stat, df)})

    return blend(problem, rejects[..., None], details)
