"""What an estimator returns. Covariances, tests, cautions and tables read nothing else of it.

Only the names, the coefficients and the scores are required. Arrays may have a leading axis of
draws. Whatever is too costly to compute for every draw is given as a function.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..catalog import DELTA
from ..panel.panel import Dyads
from .covariances.covariance import Covariance
from .covariances.sandwich import Sandwich
from .gmm_tests import GmmTests
from .groupings import Grouping, Groupings
from .scores import Scores, Variance
from .statistic import Statistic

WEAK_F = 23

Stats = dict[str, Array | float]
Piece = tuple[float, float]  # the ends of an interval
ByRow = tuple[Array, dict[str, Array]]  # places in the file, and columns of --save-fitted there


@dataclass(frozen=True, eq=False)
class Strength:
    term: str
    first_stage: Statistic
    conditional: Statistic  # Sanderson and Windmeijer's; the same, for a single term
    is_exact: bool  # the instruments reproduce the term
    why_undefined: str | None  # if the covariance cannot support the F

    @property
    def is_weak(self) -> bool:
        return self.conditional.value < WEAK_F


@dataclass(frozen=True, eq=False)
class InstrumentTests:
    strengths: Sequence[Strength]
    anderson_rubin: Statistic  # that the coefficients of all the terms are zero
    accepted: list[Piece] | None  # the set, for a single term
    redundant: Sequence[str]  # outside instruments that are collinear with the others


@dataclass(frozen=True, eq=False)
class InstrumentEvidence:
    tests: Sequence[InstrumentTests] = ()  # for each stage that has instruments
    rejected: Sequence[str] = ()  # the terms that rest on instruments which the data reject


class Influence(Protocol):
    """How much the rows can move each coefficient, whatever their residuals."""

    def plan(self, groups: Groupings) -> None:
        """Announce the sums that `effective_clusters` will ask for."""

    def effective_clusters(self, groups: Groupings) -> Array: ...

    def on_one_cluster(self, groups: Groupings) -> Array:
        """The coefficients that could not be estimated without some one cluster."""

    def plan_weights(self, groups: Grouping) -> None:
        """Announce the sums that `weights` will ask for."""

    def weights(self, groups: Grouping) -> Array:
        """(groups, K): how far a shock to all of a group's rows could move each coefficient."""

    def falls_without_each(self, groups: Groupings, dyads: Dyads) -> Array:
        """(members, K): about how far each coefficient falls without the units of each member."""

    def rounding_errors(self) -> Array:
        """The standard errors that the rounding of the data could produce by itself."""

    def only(self, terms: Array) -> "Influence": ...


class LeverageCorrection(Protocol):
    """Of a model whose clustered errors can be corrected by CR3."""

    def cr3(self, groups: Groupings) -> Covariance:
        """By the chosen clusters if they are one clustering of whole units, and else by unit."""

    def cr3_is_quick(self, groups: Groupings) -> bool:
        """Whether it is worth computing only to check other errors against."""


@dataclass(frozen=True, eq=False)
class Details:
    """What is reported for a single fit, and skipped in resampling."""

    stats: Stats = field(default_factory=dict)
    notes: Sequence[str] = ()
    tests: Mapping[str, Statistic] = field(default_factory=dict)
    by_term: Mapping[str, Array] = field(default_factory=dict)  # further fields of each term
    null_vectors: Array | None = None  # the directions in which collinearity leaves `coef` free
    allowing_for_b: "Fit | None" = None  # with valid errors, if the model's own take b as known
    against_within: "Fit | None" = None  # each rarely changing z's coefficient less FE's
    nearly_spanned: Sequence[str] = ()  # by absorbed effects
    chosen_by_data: bool = False  # a test or a weight chose between two estimators
    rows_by_unit: Array | None = None  # where the model drops some of the panel's rows
    why_collinear: Mapping[str, str] = field(default_factory=dict)  # where more can be said
    gmm: GmmTests | None = None
    trusted_x: Sequence[int] = ()  # in GMM, the instruments that must be free of the unit effect

    def only(self, terms: Array) -> "Details":
        return replace(
            self,
            by_term={name: values[terms] for name, values in self.by_term.items()},
            null_vectors=None if self.null_vectors is None else self.null_vectors[terms],
            allowing_for_b=self.allowing_for_b and self.allowing_for_b.only(terms),
        )


# Given a covariance and a level, it plans its sums. What it returns then finishes the tests.
InstrumentTesting = Callable[[Sandwich, float], Callable[[], InstrumentEvidence]]


@dataclass(frozen=True, eq=False)
class Fit:
    names: Sequence[str]
    coef: Array
    scores: Scores | None  # None if only resampling can give its covariance
    collinear: Array | bool = False  # the terms that were omitted for that; their `coef` is zero
    left_out: dict[str, str] = field(default_factory=dict)  # terms not in `names`, with the reason
    details: Callable[[], Details] = Details
    by_unit: Callable[[], dict[str, Array]] = dict  # the unit effects and their kin
    by_row: Callable[[], ByRow] | None = None  # the sum of the absorbed effects, or all of them
    influence: Influence | None = None
    leverage: LeverageCorrection | None = None
    test_instruments: InstrumentTesting | None = None
    bias_corrected: bool = False
    exact: Sequence[str] = ()  # terms fixed by algebra, which have no sampling error
    third_stage: Scores | None = None  # for the errors that a table shows in brackets
    # Two ways to replace the sandwich of `scores`: always, as where a paper gives its own formula;
    # or only under a covariance that has no clusters of whole units.
    own_variance: Callable[[], Variance] | None = None
    unclustered_variance: Callable[[], Variance] | None = None

    @property
    def kept(self) -> Array:
        return ~np.broadcast_to(self.collinear, self.coef.shape)

    @property
    def collinear_terms(self) -> list[str]:
        return list(compress(self.names, ~self.kept))

    @property
    def sampled(self) -> Array:
        """The terms that have a sampling error."""
        return self.kept & ~np.isin(self.names, self.exact)

    @property
    def slopes(self) -> Array:
        """The terms of the model's overall test."""
        return self.kept & ~np.isin(self.names, ["_cons", DELTA])

    def variance(self, keeps_units_whole: bool) -> Variance:
        assert self.scores is not None
        special = self.own_variance or (None if keeps_units_whole else self.unclustered_variance)
        return special() if special else Variance([self.scores])

    def only(self, terms: Array) -> "Fit":
        """The same fit, showing just these terms."""

        def narrowed(whole: Callable[[], Any] | None) -> Any:
            return whole and (lambda: whole().only(terms))

        return replace(
            self,
            names=list(compress(self.names, terms)),
            coef=self.coef[..., terms],
            scores=self.scores and self.scores.only(terms),
            collinear=~self.kept[..., terms],
            details=narrowed(self.details),
            influence=self.influence and self.influence.only(terms),
            third_stage=self.third_stage and self.third_stage.only(terms),
            own_variance=narrowed(self.own_variance),
            unclustered_variance=narrowed(self.unclustered_variance),
        )
