"""Steps 1 and 2 of FEVD, which several models share. Symbols are those of docs/estimators.md.

1. The within regression gives b, and residuals e.
2. The unit effects a_i = ȳ_i − x̄_i'b are regressed on z_i, which gives g and residuals h.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...algebra import hstack, times
from ...arrays import Array
from ...errors import EstimationError, require
from ...inference.covariances.sandwich import Sandwich
from ...inference.fit import Details, Fit, InstrumentEvidence, InstrumentTesting, Stats
from ...linear.equation import Equation, coefficients, solve, uncentred
from ...linear.influence import LinearInfluence
from ...linear.instruments.identification import EffectsEquation, Identification
from ...linear.instruments.judging import judge_instruments
from ...linear.problem import Problem
from ...linear.regression import ErrorSource
from ...linear.scores import LinearScores, Product
from ...linear.space import Space
from ...panel.moments import CONSTANT
from .hausman_taylor import too_few_instruments
from .invariant_combinations import combination_notes, invariant_combinations, pooled_regression


def two_stages(
    problem: Problem, first: Equation, space: Space, combinations: Array | None = None
) -> "Stages":
    """Step 2, after any `first` stage. `space` sets its weights. `combinations` are those of X
    that the first stage cannot see, by default those that never change."""
    roles = problem.roles
    rare = roles.varying([column for column in roles.z if column in roles.instrumented])
    require(
        not rare,
        f"{roles.listed(rare)} is instrumented and changes over time. Move it from --z to --x",
    )
    x_places = [first.columns.index(column) for column in roles.x]
    b, x_bar = first.regression.coef[..., x_places], space.between(roles.x)
    a = space.between([roles.y]) - x_bar @ b[..., None]
    # Time-varying instruments serve the first stage if it needs them, else by their unit means.
    taken = set(roles.x) & set(roles.instrumented)
    instruments = roles.invariant(roles.instruments) if taken else roles.instruments
    combinations = _combinations_of_x(problem, first) if combinations is None else combinations
    Z, joining_z = [CONSTANT, *roles.z], x_bar @ combinations
    second = solve(
        problem, space, space.between, Z, instruments, outcome=a, unnamed=joining_z, per_unit=True
    )
    return Stages(problem, first, second, x_places, combinations)


def instrumented_by_means(
    first: Equation,
    z2: Sequence[int],
    x1: Sequence[int],
    combinations: Array | None = None,
    kind: str = "exogenous",
) -> "Stages":
    """Step 2 by 2SLS, with the unit means of `x1` as instruments for `z2`. `kind` says, for an
    error, what an x must be to serve."""
    problem, roles = first.problem, first.problem.roles
    instrumented = replace(problem, roles=replace(roles, instrumented=z2, instruments=x1))
    try:
        return two_stages(instrumented, first, problem.pooled, combinations)
    except EstimationError as error:
        raise EstimationError(too_few_instruments(roles, z2, x1, kind) if z2 else error) from None


def judged_as_ht(stages: "Stages", psi: LinearScores | None = None) -> InstrumentTesting:
    """If the data reject the instruments of step 2, all of g is in doubt."""
    roles = stages.problem.roles

    def widened(found: InstrumentEvidence) -> InstrumentEvidence:
        return replace(found, rejected=roles.named(roles.z)) if found.rejected else found

    def test_instruments(sandwich: Sandwich, level: float) -> Callable[[], InstrumentEvidence]:
        evidence = judge_instruments(partial(stages.identifications, psi), sandwich, level)
        return lambda: widened(evidence())

    return test_instruments


@dataclass(frozen=True, eq=False)
class Stages:
    problem: Problem
    first: Equation
    second: Equation  # on the constant, Z, then the time-invariant combinations of X
    x_places: list[int]  # of X among the first stage's columns, which also hold rarely changing z
    combinations: Array  # their weights on X

    @property
    def e(self) -> Array:
        return self.first.regression.residual

    @property
    def h(self) -> Array:
        return self.second.regression.residual

    @property
    def on_b(self) -> Array:
        """A row's influence on b. Times e, and summed over a unit's rows, it is ψ_i."""
        return self.first.regression.influence[..., self.x_places]

    @property
    def d(self) -> Array:
        """A row's influence on g if b were known. Summed over a unit's rows it is d_i."""
        return self.second.regression.influence

    @cached_property
    def G(self) -> Array:
        """G = Σ d_i x̄_i': how an error in b moves g."""
        space = self.second.regression.space
        return space.inner(self.d, space.between(self.problem.roles.x))

    def joined(self, for_g: Array, for_b: Array) -> Array:
        """Values for g and for b along their last axis, as values for `columns`."""
        return for_g @ self._placement.mT + self._padded(for_b)

    @property
    def columns(self) -> list[int]:
        """The constant, Z, then X."""
        return [*self.second.columns, *self.problem.roles.x]

    @property
    def is_x(self) -> Array:
        return np.arange(len(self.columns)) >= len(self.second.columns)

    @cached_property
    def _placement(self) -> Array:
        """From the second stage's coefficients to `columns`. That of a combination is shared
        among its parts."""
        p, (*draws, k, count) = len(self.second.columns), self.combinations.shape
        placement = np.zeros((*draws, p + k, p + count))
        placement[..., :p, :p] = np.eye(p)
        placement[..., p:, p:] = self.combinations
        return placement

    def _padded(self, for_b: Array) -> Array:
        return hstack(np.zeros((*for_b.shape[:-1], len(self.second.columns)), for_b.dtype), for_b)

    @cached_property
    def coef(self) -> Array:
        g, b = self.second.regression.coef, self.first.regression.coef[..., self.x_places]
        return coefficients(self.problem, self.columns, times(self._placement, g) + self._padded(b))

    @property
    def from_effects(self) -> Array:
        """The coefficients that rest on differences between units."""
        return times(np.abs(self._placement), self.second.regression.kept) > 0

    @property
    def kept(self) -> Array:
        return self.from_effects | self._padded(self.first.regression.kept[..., self.x_places])

    def error_sources(self, reported: Callable[[Array], Array] | None = None) -> list[ErrorSource]:
        """The two parts of s_i = d_i h_i − Gψ_i: that of stage 1, then that of stage 2.

        `reported` turns an influence on centred `columns` into one on a model's coefficients.
        """
        reported = reported or partial(uncentred, self.problem, self.columns)
        of_e = reported(self.joined(-self.on_b @ self.G.mT, self.on_b))
        of_h = reported(self.d @ self._placement.mT)
        return [
            ErrorSource(self.first.regression, of_e, self.kept & ~self.from_effects),
            ErrorSource(self.second.regression, of_h, self.from_effects, per_unit=True),
        ]

    def fit(self, details: Callable[[], Details], by_unit: Callable[[], dict[str, Array]]) -> Fit:
        """g and b, with the scores s_i and ψ_i."""
        roles, (of_e, of_h) = self.problem.roles, self.error_sources()
        scores = self.first.scores.with_influence(of_e.influence)
        scores += self.second.scores.with_influence(of_h.influence)
        return Fit(
            roles.named(self.columns),
            self.coef,
            scores,
            collinear=~self.kept,
            details=details,
            by_unit=by_unit,
            influence=LinearInfluence([of_e, of_h], ~self.is_x),
            test_instruments=partial(judge_instruments, self.identifications),
        )

    def details(self, stats: Stats, unchanging: str = "within a unit") -> Details:
        roles, second = self.problem.roles, self.second.regression
        at_second = set(roles.z) & set(roles.instrumented)
        unused = [] if at_second else roles.invariant(roles.instruments)
        notes = [f"time-invariant instruments drop out ({roles.listed(unused)})"] if unused else []
        joined = second.kept[len(self.second.columns) :]
        notes += combination_notes(self.problem, roles.x, self.combinations * joined, unchanging)
        in_means, in_rows = (
            second.null_vectors,
            pooled_regression(self.problem, self.columns).null_vectors,
        )
        return Details(stats, notes, null_vectors=hstack(self._placement @ in_means, in_rows))

    @property
    def classical_df(self) -> Array:
        first, second = (one.scores.counts.df[..., None] for one in (self.first, self.second))
        return np.where(self.is_x & ~self.from_effects, first, second)

    def identifications(self, psi: LinearScores | None = None) -> list[Identification]:
        """`psi` holds the scores of b, if they are not those of `first`."""
        problem, of_effects = self.problem, []
        for found in self.second.identifications():
            units = problem.unit_rows(found.columns.space)
            columns, x_bar = replace(found.columns, space=units), units.between(problem.roles.x)
            of_b = psi or self.first.scores.with_influence(self.on_b)
            effects = EffectsEquation(columns, x_bar, of_b, problem.absorbed.between)
            of_effects.append(replace(found, effects=effects))
        return self.first.identifications() + of_effects

    def against_within(self, coef: Array, sources: Sequence[ErrorSource]) -> Fit | None:
        """Each rarely changing z's coefficient less FE's, which does not need it exogenous."""
        roles, within = self.problem.roles, self.first.regression
        changing = roles.rarely_changing
        places = {c: (self.columns.index(c), self.first.columns.index(c)) for c in changing}
        rare = [c for c, (here, there) in places.items() if self.kept[here] and within.kept[there]]
        if not rare or within.is_perfect:
            return None
        here, there = np.array([places[column] for column in rare]).T
        own = (Product(s.space, s.influence[:, here], s.regression.residual) for s in sources)
        of_within = Product(within.space, -within.influence[:, there], self.e)
        scores = LinearScores(self.first.scores.counts, (*own, of_within))
        return Fit(roles.named(rare), coef[here] - within.coef[there], scores)


def _combinations_of_x(problem: Problem, first: Equation) -> Array:
    """Only X is taken out of the effects, so only its share of a combination is arbitrary."""
    roles, varying = problem.roles, first.columns[1:]
    if first.regression.kept.all():
        return np.zeros((len(roles.x), 0))
    weights = invariant_combinations(problem, varying)[1]
    parts = [column for place, column in enumerate(varying) if weights[..., place, :].any()]
    tainted = [column for column in roles.instrumented if column in parts]
    require(
        not tainted,
        f"{roles.listed(tainted)} is instrumented, and with other regressors forms a combination "
        "that never changes. Remove one of them, or name the combination in --z",
    )
    return weights[..., [varying.index(column) for column in roles.x], :]
