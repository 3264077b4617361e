"""The first two stages that FEVD and the fixed-effects filter share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..immutable import immutable
from ..panel.moments import CONSTANT
from .algebra import diagonal, hstack, submatrix, times
from .classic import error_variance, within_equation
from .equation import Equation, solve
from .estimate import uncentred
from .identification import EffectsEquation, Identification
from .invariant_combinations import combination_notes, in_levels, invariant_combinations
from .problem import Absorbed, Problem, require
from .sandwich import ErrorSource, Sandwich
from .space import Space


@immutable
class Stages:
    """b from the within regression, then g from the unit effects a_i = ȳ_i − x̄_i'b."""

    problem: Problem
    first: Equation
    second: Equation  # on the constant, Z, then the time-invariant combinations of X
    x_places: list[int]  # of X among the first stage's columns, which also hold rare z
    combinations: Array  # their weights on X

    @property
    def columns(self) -> list[int]:
        """The order of `coef` and of the influences: the constant, Z, then X."""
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

    def _on_x(self, values: Array) -> Array:
        """Values for the first stage's columns, in the order of `columns`."""
        of_x = values[..., self.x_places]
        return hstack(np.zeros((*of_x.shape[:-1], len(self.second.columns)), of_x.dtype), of_x)

    @property
    def coef(self) -> Array:
        return times(self._placement, self.second.fit.coef) + self._on_x(self.first.fit.coef)

    @property
    def from_effects(self) -> Array:
        """The coefficients that rest on differences between units."""
        return times(np.abs(self._placement), self.second.fit.kept) > 0

    @property
    def kept(self) -> Array:
        return self.from_effects | self._on_x(self.first.fit.kept)

    @property
    def h(self) -> Array:
        return self.second.fit.residual

    @cached_property
    def _G(self) -> Array:
        """G = Σ d_i x̄_i', the second stage applied to each x̄: how an error in b moves g."""
        space = self.second.fit.space
        return space.inner(self.second.fit.influence, space.between(self.problem.roles.x))

    @property
    def within_influence(self) -> Array:
        on_b = self.first.fit.influence[..., self.x_places]
        return self._on_x(self.first.fit.influence) - on_b @ (self._placement @ self._G).mT

    @property
    def unit_influence(self) -> Array:
        return self.second.fit.influence @ self._placement.mT

    @property
    def b_bread(self) -> Array:
        return submatrix(self.first.fit.bread, self.x_places)

    def error_sources(self) -> list[ErrorSource]:
        """Unit i's influence on g is d_i h_i − Gψ_i: a part from each stage."""
        of_b, of_h = (
            uncentred(self.problem, self.columns, influence)
            for influence in (self.within_influence, self.unit_influence)
        )
        return [
            ErrorSource(self.first.fit, of_b, self.kept & ~self.from_effects),
            ErrorSource(self.second.fit, of_h, self.from_effects, per_unit=True),
        ]

    def null_vectors(self) -> Array:
        collinear_means = self._placement @ self.second.fit.null_vectors
        return hstack(collinear_means, in_levels(self.problem, self.columns).null_vectors)

    @cached_property
    def variance_u(self) -> Array:
        """Σ T_i h_i² less what e and the error in b put there; unbiased before the floor."""
        problem, fit, size = self.problem, self.second.fit, self.problem.moments.size
        space = fit.space
        x_left = space.between(problem.roles.x) - fit.regressors @ self._G
        absorbed = problem.absorbed or Absorbed()
        visible = ~np.isin(problem.roles.x, absorbed.leaks)
        from_b = diagonal(self.b_bread @ space.inner(x_left, x_left))[..., visible].sum(axis=-1)
        leverage = diagonal(fit.bread @ space.unit_gram(fit.fitted, space.weight * size)).sum(
            axis=-1
        )
        if problem.absorbed:  # S takes the constant's place
            from_effects, of_s = absorbed.traces()
            from_b, leverage = from_b + from_effects, leverage + of_s - size @ size / size.sum()
        excess = fit.rss - error_variance(problem) * (self.second.sandwich.df + from_b)
        return np.maximum(0, excess / (space.total_weight - leverage))

    def classical_df(self) -> Array:
        first, second = self.first.sandwich.df[..., None], self.second.sandwich.df[..., None]
        return np.where(self.is_x & ~self.from_effects, first, second)

    def identifications(self) -> list[Identification]:
        problem, of_effects = self.problem, []
        for found in self.second.identifications():
            units = problem.unit_rows(found.columns.space)
            columns, x_means = replace(found.columns, space=units), units.between(problem.roles.x)
            effects = EffectsEquation(
                columns, x_means, self.sandwich_of_b(), problem.n_absorbed(False, True)
            )
            of_effects.append(replace(found, effects=effects))
        return self.first.identifications() + of_effects

    def sandwich_of_b(self) -> Sandwich:
        return self.first.sandwich.with_influence(self.first.fit.influence[..., self.x_places])

    def notes(self) -> list[str]:
        roles = self.problem.roles
        at_second = set(roles.z) & set(roles.instrumented)
        unused = [] if at_second else self.problem.invariant(roles.instruments)
        notes = [f"time-invariant instruments drop out ({roles.listed(unused)})"] if unused else []
        joined = self.second.fit.kept[len(self.second.columns) :]
        return notes + combination_notes(self.problem, roles.x, self.combinations * joined)


def two_stages(problem: Problem, space: Space) -> Stages:
    """b from `fe`, then a_i = ȳ_i − x̄_i'b on z_i. `space` sets the second stage's weights."""
    roles, first = problem.roles, within_equation(problem)
    rare = problem.varying([column for column in roles.z if column in roles.instrumented])
    require(
        not rare,
        f"{roles.listed(rare)} is instrumented and changes over time. Move it from --z to --x",
    )
    x_places = [first.columns.index(column) for column in roles.x]
    explained = times(space.between(roles.x), first.fit.coef[..., x_places])
    a = space.between([roles.y]) - explained[..., None]
    # Time-varying instruments serve the first stage if it needs them, else by their unit means.
    taken = set(roles.x) & set(roles.instrumented)
    instruments = problem.invariant(roles.instruments) if taken else roles.instruments
    combinations = _combinations_of_x(problem, first)
    second = solve(
        problem,
        space,
        space.between,
        [CONSTANT, *roles.z],
        instruments,
        outcome=a,
        unnamed=space.between(roles.x) @ combinations,
        per_unit=True,
    )
    return Stages(problem, first, second, x_places, combinations)


def _combinations_of_x(problem: Problem, first: Equation) -> Array:
    """Only X is taken out of the effects, so only its share of a combination is arbitrary."""
    roles, varying = problem.roles, first.columns[1:]
    if first.fit.kept.all():
        return np.zeros((len(roles.x), 0))
    weights = invariant_combinations(problem, varying)[1]
    tainted = [
        c for c in roles.instrumented if c in varying and weights[..., varying.index(c), :].any()
    ]
    require(
        not tainted,
        f"{roles.listed(tainted)} is instrumented, and with other regressors forms a combination "
        "that never changes. Remove one of them, or name the combination in --z",
    )
    return weights[..., [varying.index(column) for column in roles.x], :]
