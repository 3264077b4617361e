"""What an estimator returns: coefficients, and a recipe for their covariance."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from itertools import compress

import numpy as np

from ..arrays import Array
from ..immutable import immutable
from ..panel.moments import CONSTANT
from .identification import Identification
from .problem import Problem
from .regression import Regression
from .sandwich import CovarianceParts, ErrorSource, Sandwich, Score

# The argument says whether the covariance has clusters that contain whole units.
Recipe = Callable[[bool], CovarianceParts]


@immutable
class ChiSquared:
    stat: Array
    df: Array


@immutable
class Contrast:
    """The gaps between two estimates of some terms."""

    terms: Sequence[str]
    gaps: Array
    sandwich: Sandwich


@immutable
class Details:
    """What is reported for a single fit, and skipped in resampling."""

    stats: dict[str, Array | float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    identifications: Sequence[Identification] = ()
    exogeneity: ChiSquared | None = None
    weights_on_ht: Array | None = None
    # The valid covariance of a model whose own takes b as known.
    allowing_for_b: Recipe | None = None
    against_within: Contrast | None = None  # of the rarely changing z
    nearly_spanned: Sequence[str] = ()  # by absorbed effects


@immutable
class Estimate:
    names: Sequence[str]
    coef: Array
    kept: Array
    covariance_parts: Recipe | None
    error_sources: Callable[[], Sequence[ErrorSource]]
    null_vectors: Callable[[], Array]  # the directions in which collinearity leaves `coef` free
    details: Callable[[], Details]
    by_unit: Callable[[], dict[str, Array]] = dict  # the unit effects and their kin
    third_stage: Sandwich | None = None
    exact: Sequence[str] = ()  # terms fixed by algebra, which have no sampling error
    left_out: dict[str, str] = field(default_factory=dict)  # each term, with the reason
    absorbed_effects: Callable[[], Array] | None = None  # their sum on each row

    def only(self, terms: Array) -> "Estimate":
        """The same estimate, showing just these terms."""

        def of_terms(recipe: Recipe | None) -> Recipe | None:
            return recipe and (lambda whole_units: recipe(whole_units).only(terms))

        def details() -> Details:
            found = self.details()
            return replace(found, allowing_for_b=of_terms(found.allowing_for_b))

        return replace(
            self,
            names=list(compress(self.names, terms)),
            coef=self.coef[..., terms],
            kept=self.kept[..., terms],
            covariance_parts=of_terms(self.covariance_parts),
            error_sources=lambda: [source.only(terms) for source in self.error_sources()],
            null_vectors=lambda: self.null_vectors()[terms],
            details=details,
        )


def single_regression(
    names: Sequence[str],
    coef: Array,
    fit: Regression,
    sandwich: Sandwich,
    details: Callable[[], Details],
    by_unit: Callable[[], dict[str, Array]] = dict,
) -> Estimate:
    """The estimate of a model that ends in one regression."""
    source = ErrorSource(fit, sandwich.scores[0].influence, fit.kept, sandwich.per_unit)
    return Estimate(
        names,
        coef,
        fit.kept,
        lambda whole_units: CovarianceParts((sandwich,)),
        lambda: [source],
        lambda: fit.null_vectors,
        details,
        by_unit,
    )


def uncentred(problem: Problem, columns: Sequence[int], values: Array) -> Array:
    """Move the constant, which comes first, from the centred regressors to the file's own.

    `values` is (..., rows, K): influences, or coefficients as one row.
    """
    if columns[0] != CONSTANT:
        return values
    origin = problem.moments.origin[..., list(columns), None]
    return values - (values @ origin) * (np.arange(len(columns)) == 0)


def coefficients(problem: Problem, columns: Sequence[int], coef: Array) -> Array:
    is_constant = (np.arange(len(columns)) == 0) & (columns[0] == CONSTANT)
    level = problem.moments.origin[..., problem.roles.y, None] * is_constant
    return uncentred(problem, columns, coef[..., None, :])[..., 0, :] + level


def sandwich_of(
    problem: Problem,
    fit: Regression,
    columns: Sequence[int] | None = None,
    *,
    absorbs_units: bool = False,
    per_unit: bool = False,
) -> Sandwich:
    """A regression's own sandwich; with `columns`, for the uncentred constant."""
    moments = problem.moments
    influence = uncentred(problem, columns, fit.influence) if columns else fit.influence
    n = moments.n_units if per_unit else moments.n_rows
    absorbed = moments.n_units - 1 if absorbs_units else 0
    score = Score(fit.space, influence, fit.residual)
    k = fit.rank + problem.n_absorbed(within=not per_unit, between=not absorbs_units)
    return Sandwich((score,), fit.rss, n, k, absorbed, per_unit)
