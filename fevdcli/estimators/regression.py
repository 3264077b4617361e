"""The one solve behind every estimator: least squares, with or without instruments."""

from dataclasses import dataclass
from functools import cached_property

from ..arrays import Array
from .algebra import orthogonalize, times
from .space import Space


@dataclass(frozen=True, eq=False)
class Regression:
    space: Space
    coef: Array  # zero where a column was not kept
    kept: Array
    independent: Array  # not collinear; if so and yet not kept, the instruments failed it
    residual: Array  # loadings, from the actual regressors
    fitted: Array  # loadings of F: the regressors, or their projections on the instruments
    influence: Array  # loadings of F(F'F)⁻¹, so that coef − truth = influence' errors
    bread: Array  # (F'F)⁻¹

    @cached_property
    def rss(self) -> Array:
        return (self.space.embed(self.residual[..., None]) ** 2).sum(axis=(-2, -1))

    @property
    def rank(self) -> Array:
        return self.kept.sum(axis=-1)


def regress(
    space: Space, outcome: Array, regressors: Array, instruments: Array | None = None
) -> Regression:
    """All arguments are loadings; `outcome` has one column."""
    columns, target = space.embed(regressors), space.embed(outcome)
    noise = space.noise(regressors)
    basis = orthogonalize(columns, noise)
    independent, fitted = basis.kept, regressors
    orthonormal = regressors @ basis.t
    if instruments is not None:
        span = orthogonalize(space.embed(instruments), space.noise(instruments))
        projected = span.q.mT @ columns * independent[..., None, :]
        basis, target = orthogonalize(projected, noise), span.q.mT @ target
        directions = instruments @ span.t
        fitted, orthonormal = directions @ projected, directions @ basis.q
    coef = (basis.t @ (basis.q.mT @ target))[..., 0]
    residual = outcome[..., 0] - times(regressors, coef)
    influence, bread = orthonormal @ basis.t.mT, basis.t @ basis.t.mT
    return Regression(space, coef, basis.kept, independent, residual, fitted, influence, bread)
