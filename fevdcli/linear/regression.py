"""The one solve behind every linear estimator: least squares, with or without instruments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..algebra import null_vectors, orthogonalize, times
from ..arrays import Array
from ..panel.square_roots import unit_slices
from ..passes.parallel import ordered_map
from .space import Space

ROUNDING_MARGIN = 3


@dataclass(frozen=True, eq=False)
class Regression:
    space: Space
    regressors: Array  # loadings
    coef: Array  # zero where a column was not kept
    kept: Array
    independent: Array  # not collinear with the regressors before it
    residual: Array  # loadings, from the actual regressors
    fitted: Array  # loadings of F: the regressors, or their projections on the instruments
    influence: Array  # loadings of F(F'F)⁻¹, so that coef − truth = influence' errors
    bread: Array  # (F'F)⁻¹

    @cached_property
    def rss(self) -> Array:
        return self.space.sum_of_squares(self.residual)

    @property
    def rank(self) -> Array:
        return self.kept.sum(axis=-1)

    @property
    def is_identified(self) -> Array:
        """Whether the instruments suffice for every regressor that is not collinear."""
        return np.asarray((self.kept == self.independent).all(axis=-1))

    @property
    def is_perfect(self) -> Array:
        """Whether the residuals are only rounding error."""
        rounding = self.space.noise(self.residual[..., None])[..., 0]
        return np.asarray(self.rss <= (ROUNDING_MARGIN * rounding) ** 2)

    @cached_property
    def null_vectors(self) -> Array:
        """(K, K). For each collinear regressor, the weights of a combination that is zero."""
        return null_vectors(self.space.embed(self.regressors), self.space.noise(self.regressors))

    def unit_leverages(self) -> Array:
        """H_i, in a regression on the unit means."""
        space = self.space

        def of_run(run: slice) -> Array:
            factors = (space.unit_values(one, run) for one in (self.influence, self.regressors))
            return np.asarray(np.einsum("ik,ik->i", *factors))

        runs = unit_slices(len(space.units))
        return np.asarray(space.weight * np.concatenate(list(ordered_map(of_run, runs))))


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
    return Regression(
        space, regressors, coef, basis.kept, independent, residual, fitted, influence, bread
    )


@dataclass(frozen=True, eq=False)
class ErrorSource:
    """A regression whose residuals move a model's coefficients. FEVD has one for each stage."""

    regression: Regression
    influence: Array  # on the model's coefficients
    decides: Array  # the coefficients that this regression itself estimates
    per_unit: bool = False

    @property
    def space(self) -> Space:
        return self.regression.space

    @cached_property
    def on_own_coefficients(self) -> Array:
        """(the regression's coefficients, the model's): `influence` is its own times this."""
        return self.space.inner(self.regression.regressors[:, self.regression.kept], self.influence)

    def only(self, terms: Array) -> "ErrorSource":
        return replace(self, influence=self.influence[..., terms], decides=self.decides[..., terms])
