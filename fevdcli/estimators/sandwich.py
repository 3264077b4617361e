"""The recipes from which `inference` computes a covariance."""

from collections.abc import Sequence
from dataclasses import replace

from ..arrays import Array
from ..immutable import immutable
from .regression import Regression
from .space import Space


@immutable
class LagTerms:
    """The bias correction adds k_il·e_i'e_i to unit i's moment for each lag of y."""

    columns: Sequence[int]
    k: Array  # (N, lags)


@immutable
class Score:
    """Each row's contribution to the estimation error: its influence times its residual."""

    space: Space
    influence: Array
    residual: Array
    lag_terms: LagTerms | None = None


@immutable
class Sandwich:
    """Scores that add row by row, and the counts behind the small-sample corrections."""

    scores: tuple[Score, ...]
    rss: Array
    n: Array
    k: Array
    absorbed: Array | int = 0  # unit effects beyond the constant
    per_unit: bool = False  # a regression on N rows
    corrected: Array | None = None  # the terms that take the correction; None for all

    @property
    def df(self) -> Array:
        return self.n - self.k - self.absorbed

    def using(self, *scores: Score) -> "Sandwich":
        return replace(self, scores=scores)

    def with_influence(self, influence: Array) -> "Sandwich":
        """The sandwich of other estimates that the same residuals move."""
        return self.using(replace(self.scores[0], influence=influence))


@immutable
class CovarianceParts:
    """A covariance: the sum of independent sandwiches and of a known matrix."""

    parts: tuple[Sandwich, ...]
    known: Array | float = 0.0
    classical_df: Array | None = None  # for each term, where it is not the first part's

    def only(self, terms: Array) -> "CovarianceParts":
        parts = tuple(
            replace(
                part,
                scores=tuple(replace(s, influence=s.influence[..., terms]) for s in part.scores),
                corrected=None if part.corrected is None else part.corrected[terms],
            )
            for part in self.parts
        )
        known = (
            self.known if isinstance(self.known, float) else self.known[..., terms, :][..., terms]
        )
        df = None if self.classical_df is None else self.classical_df[..., terms]
        return CovarianceParts(parts, known, df)


@immutable
class ErrorSource:
    """A regression whose residuals move a model's coefficients. FEVD has one for each stage."""

    fit: Regression
    influence: Array  # on the model's coefficients
    decides: Array  # the coefficients that this regression itself estimates
    per_unit: bool = False

    def only(self, terms: Array) -> "ErrorSource":
        return replace(self, influence=self.influence[..., terms], decides=self.decides[..., terms])
