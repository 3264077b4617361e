"""Measures of fit, from the moments."""

import numpy as np

from ..arrays import Array
from ..inference.fit import Stats
from ..panel.moments import CONSTANT
from .problem import Problem
from .scores import LinearScores
from .space import Space


def correlation(space: Space, loadings: Array) -> float:
    """Of two columns given as loadings; NaN if either is constant."""
    columns, ones = space.embed(loadings), space.embed(space.between([CONSTANT]))
    columns = columns - ones @ (ones.T @ columns) / (ones.T @ ones)
    lengths = np.linalg.norm(columns, axis=0)
    if (lengths <= space.noise(loadings)).any():
        return np.nan
    return float(columns[:, 0] @ columns[:, 1] / lengths.prod())


def panel_r_squared(problem: Problem, prediction: Array) -> Stats:
    """Stata's three squared correlations of y with the linear prediction, given as loadings."""
    pooled = problem.pooled
    overall = np.concatenate([pooled.whole([problem.roles.y]), prediction], axis=-1)
    within = pooled.within_part(overall)
    kinds = {
        "r2_within": (pooled, within),
        "r2_between": (problem.per_unit, overall - within),
        "r2_overall": (pooled, overall),
    }
    return {name: correlation(space, pair) ** 2 for name, (space, pair) in kinds.items()}


def goodness_of_fit(scores: LinearScores, outcome: Array, has_constant: bool = True) -> Stats:
    """Of the regression that has these scores."""
    own, n, df = scores.product, scores.counts.n, scores.counts.df
    rss = own.space.sum_of_squares(own.residual)
    unexplained = rss / (own.space.embed(outcome) ** 2).sum()
    return {
        "r2": 1 - unexplained,
        "r2_adjusted": 1 - unexplained * (n - has_constant) / df,
        "rmse": np.sqrt(rss / df),
    }


def variance_shares(variance_u: Array, variance_e: Array) -> Stats:
    return {
        "sigma_u": np.sqrt(variance_u),
        "sigma_e": np.sqrt(variance_e),
        "rho": variance_u / (variance_u + variance_e),
    }


def floor_note(variance_u: Array, consequence: str) -> list[str]:
    if variance_u > 0:
        return []
    return [f"the estimate of sigma_u² was negative and is set to zero, so {consequence}"]
