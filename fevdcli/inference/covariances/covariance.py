"""A covariance of estimates, and the intervals that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...algebra import diagonal
from ...arrays import Array
from ..distributions import critical_value


@dataclass(frozen=True, eq=False)
class Draws:
    """The estimates from resampled panels, a row for each draw that succeeded."""

    coef: Array
    failed: int
    left_out: Array | None = None  # a bootstrap's jackknife estimates, for its acceleration


@dataclass(frozen=True, eq=False)
class Covariance:
    matrix: Array
    df: Array  # for each term; infinite for the normal
    kind: str
    wishart_df: Callable[[Array], float] | None = None  # of some restrictions, under CR2
    draws: Draws | None = None

    @property
    def errors(self) -> Array:
        variances = diagonal(self.matrix)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    def interval(self, estimate: Array, level: float) -> Array:
        """The lower and the upper limits, as a (2, ..., K) array."""
        if self.draws and self.draws.left_out is not None:
            return _bca_interval(estimate, self.draws.coef, self.draws.left_out, level)
        margin = critical_value(self.df, level) * self.errors
        return np.stack([estimate - margin, estimate + margin])

    def undefined_for(self, terms: Array) -> "Covariance":
        return replace(self, matrix=np.where(terms | terms[:, None], np.nan, self.matrix))


def _bca_interval(estimate: Array, draws: Array, left_out: Array, level: float) -> Array:
    """Efron's bias-corrected and accelerated limits, (2, K); NaN where they do not exist."""
    from scipy.special import ndtr, ndtri

    bias = ndtri(((draws < estimate).mean(axis=0) + (draws <= estimate).mean(axis=0)) / 2)
    pull = left_out.mean(axis=0) - left_out
    acceleration = (pull**3).sum(axis=0) / (6 * (pull**2).sum(axis=0) ** 1.5)
    shifted = bias + ndtri(0.5 + np.array([[-level], [level]]) / 200)
    tails = ndtr(bias + shifted / (1 - acceleration * shifted))
    limits = np.full(tails.shape, np.nan)
    for term in np.flatnonzero(np.isfinite(tails).all(axis=0)):
        limits[:, term] = np.quantile(draws[:, term], tails[:, term])
    return limits


def is_positive_semidefinite(matrix: Array) -> bool:
    """Undefined entries are left out of the judgement."""
    scale = np.sqrt(np.abs(np.nan_to_num(diagonal(matrix))))
    scale = np.where(scale > 0, scale, np.inf)
    scaled = np.nan_to_num(matrix / scale / scale[:, None])
    return bool(np.linalg.eigvalsh(scaled).min(initial=0) > -1e-8)
