"""Hausman-Taylor and its relatives, which differ only in their unit-level instruments."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ..arrays import Array
from ..errors import EstimationError, counted
from ..immutable import immutable
from ..panel.moments import CONSTANT
from .algebra import hstack, times
from .classic import within_equation
from .corrected_stages import corrected_estimate
from .equation import require_freedom
from .estimate import Details, Estimate, coefficients, sandwich_of, single_regression
from .identification import EffectsEquation, Identification, InstrumentedColumns
from .invariant_combinations import combination_notes, invariant_combinations
from .problem import ColumnRoles, Problem, require, shared
from .random_effects import Components, components
from .regression import Regression, regress
from .sandwich import Sandwich
from .space import Space, with_unscaled_means
from .stages import two_stages

MAX_PERIOD_INSTRUMENTS = 2000


@immutable
class RegressorGroups:
    """The regressors by whether they vary, and whether they are exogenous (1) or not (2).

    Z also holds the time-invariant combinations of X, so its groups are given as weights on
    `columns`. Each endogenous combination goes by the name of its last regressor.
    """

    x: list[int]
    z: list[int]
    x1: list[int]
    x1_means: list[int]  # the columns whose unit means are X1's
    z2: list[int]
    z1_weights: Array  # the constant first
    z2_weights: Array

    @property
    def columns(self) -> list[int]:
        return [CONSTANT, *self.z, *self.x]

    def z1_means(self, space: Space) -> Array:
        return space.between(self.columns) @ self.z1_weights

    def z2_means(self, space: Space) -> Array:
        return space.between(self.columns) @ self.z2_weights


@shared
def regressor_groups(problem: Problem) -> RegressorGroups:
    roles = problem.roles
    x, z = problem.varying(roles.regressors), problem.invariant(roles.regressors)
    x1, z1 = ([column for column in group if column not in roles.endog] for group in (x, z))
    x2, z2 = ([column for column in group if column in roles.endog] for group in (x, z))
    columns = [CONSTANT, *z, *x]

    def picking(chosen: Sequence[int]) -> Array:
        return np.eye(len(columns))[:, [columns.index(column) for column in chosen]]

    # With X1 first, a combination ends in X2 only if it cannot do without it.
    names, weights = invariant_combinations(problem, x1 + x2)
    weights = picking(x1 + x2) @ weights
    suspect = np.array([name in x2 and not roles.endog_is_default for name in names], bool)
    return RegressorGroups(
        x,
        z,
        x1,
        list(problem.absorbed.x1_means) if problem.absorbed else x1,
        z2 + list(compress(names, suspect)),
        hstack(picking([CONSTANT, *z1]), weights[..., ~suspect]),
        hstack(picking(z2), weights[..., suspect]),
    )


def _unidentified(roles: ColumnRoles, z2: Sequence[int], x1: Sequence[int]) -> str:
    distinct = " with distinct unit means" if len(x1) >= len(z2) else ""
    return (
        f"the endogenous time-invariant regressors ({roles.listed(z2)}) need as many exogenous "
        f"time-varying ones{distinct} (there are: {roles.listed(x1)}). Take a variable out of "
        "--endog, or add an exogenous one to --x"
    )


def _require_identified(problem: Problem, fit: Regression) -> None:
    groups = regressor_groups(problem)
    require(
        (fit.kept == fit.independent).all(axis=-1),
        _unidentified(problem.roles, groups.z2, groups.x1),
    )


def _effects(problem: Problem) -> Array:
    """a_i = ȳ_i − x̄_i'b, with b from `fe`."""
    space, b = problem.pooled, within_equation(problem).fit.coef[..., 1:]
    explained = times(space.between(regressor_groups(problem).x), b)
    return space.between([problem.roles.y]) - explained[..., None]


@shared
def variance_components(problem: Problem) -> Components:
    """σe² = RSS_within/(n − N) and σu² = (Σ T_i r_i²/N − σe²)/T̄.

    r_i is the residual of a_i on Z, by 2SLS with instruments [X1, Z1].
    """
    moments, space, groups = problem.moments, problem.pooled, regressor_groups(problem)
    if problem.absorbed and problem.absorbed.variances:
        return components(moments, *problem.absorbed.variances)
    within = within_equation(problem).fit
    z1 = groups.z1_means(space)
    regressors = hstack(z1, groups.z2_means(space))
    fit = regress(space, _effects(problem), regressors, hstack(z1, space.whole(groups.x1_means)))
    _require_identified(problem, fit)
    require_freedom(sandwich_of(problem, fit, per_unit=True), 1 + len(groups.z))
    variance_e = within.rss / (moments.n_rows - moments.n_units)
    if problem.roles.ht_style == "stata":
        mean_size = moments.n_units / (moments.copies @ (1 / moments.size))
    else:
        mean_size = moments.weight.sum(axis=-1) / moments.n_units
    return components(moments, (fit.rss / moments.n_units - variance_e) / mean_size, variance_e)


@immutable
class InstrumentedGLS:
    """The final 2SLS of one member of the family."""

    problem: Problem
    fit: Regression
    included: Array  # the unit-level instruments that are regressors too
    excluded: Array
    sandwich: Sandwich

    @property
    def coef(self) -> Array:
        return coefficients(self.problem, regressor_groups(self.problem).columns, self.fit.coef)

    @property
    def instruments(self) -> Array:
        return hstack(
            self.fit.space.within(regressor_groups(self.problem).x), self.included, self.excluded
        )

    def identifications(self) -> list[Identification]:
        """Each Z2 on the unit-level instruments: N rows, since nothing else varies in it."""
        problem, space, groups = self.problem, self.fit.space, regressor_groups(self.problem)
        kept = self.fit.kept[[groups.columns.index(column) for column in groups.z2]]
        if not kept.any():
            return []
        z2, outcome = groups.z2_means(space)[:, kept], space.between([problem.roles.y])
        columns = InstrumentedColumns(space, outcome, z2, self.included, self.excluded)
        units, within = problem.unit_rows(space), within_equation(problem)
        z2, z1 = groups.z2_means(units)[:, kept], groups.z1_means(units)
        effects = EffectsEquation(
            InstrumentedColumns(units, _effects(problem), z2, z1, units.between(groups.x1_means)),
            units.between(groups.x),
            within.sandwich.with_influence(within.fit.influence[:, 1:]),
            problem.n_absorbed(within=False, between=True),
        )
        terms = problem.roles.named(list(compress(groups.z2, kept)))
        return [
            Identification(terms, columns, partial(sandwich_of, problem, per_unit=True), effects)
        ]

    def estimate(self, reports_strength: bool = True) -> Estimate:
        problem, parts = self.problem, variance_components(self.problem)

        def details() -> Details:
            identifications = self.identifications() if reports_strength else []
            groups = regressor_groups(problem)
            on_x = hstack(groups.z1_weights, groups.z2_weights)[1 + len(groups.z) :]
            notes = parts.notes() + combination_notes(problem, groups.x, on_x)
            return Details(parts.stats(), notes, identifications)

        names = problem.roles.named(regressor_groups(problem).columns)
        by_unit = partial(unit_effects, problem, self.coef)
        return single_regression(names, self.coef, self.fit, self.sandwich, details, by_unit)


def unit_effects(problem: Problem, coef: Array) -> dict[str, Array]:
    moments, columns, y = problem.moments, regressor_groups(problem).columns, problem.roles.y
    level = moments.origin[y] - moments.origin[columns] @ coef
    residuals = moments.means[:, y] - moments.means[:, columns] @ coef + level
    return {"unit_effect": variance_components(problem).predicted_effects(residuals)}


def _two_stage_gls(
    problem: Problem, by_period: Sequence[int] = (), trusts_z2: bool = False
) -> InstrumentedGLS:
    """Instruments: QX, Z1, the unit means of X1, and each period's `by_period`."""
    moments, groups = problem.moments, regressor_groups(problem)
    space = variance_components(problem).space
    unscaled = not by_period and problem.roles.ht_style == "stata" and np.ptp(moments.size) > 0
    if by_period:
        space = _with_periods(space, by_period)
    elif unscaled:
        space = with_unscaled_means(space, groups.columns[1:])
    means = space.between(groups.columns)
    if unscaled:
        means = hstack(means[:, :1], space.further())
    included = means @ groups.z1_weights
    excluded = means[:, [groups.columns.index(column) for column in groups.x1]]
    if problem.absorbed:
        excluded = space.between(groups.x1_means)
    if trusts_z2:
        excluded = hstack(excluded, means @ groups.z2_weights)
    if by_period:
        excluded = hstack(excluded, space.further())
    outcome, regressors = space.whole([problem.roles.y]), space.whole(groups.columns)
    fit = regress(space, outcome, regressors, hstack(space.within(groups.x), included, excluded))
    _require_identified(problem, fit)
    sandwich = sandwich_of(problem, fit, groups.columns)
    return InstrumentedGLS(problem, fit, included, excluded, sandwich)


def _with_periods(space: Space, columns: Sequence[int]) -> Space:
    moments = space.moments
    assert moments.by_period is not None
    # Deviations sum to zero over time, so the first period adds nothing.
    values = moments.by_period[..., 1:, list(columns)]
    count = values.shape[-2] * len(columns)
    require(
        count <= MAX_PERIOD_INSTRUMENTS,
        f"it would have {counted(count, 'instrument')}, over the limit of "
        f"{MAX_PERIOD_INSTRUMENTS:,}. Use ht",
    )
    unweighted = (
        values.reshape(*values.shape[:-2], count) / np.sqrt(moments.size / moments.rows)[:, None]
    )
    sources = list(columns) * values.shape[-2]
    return Space(moments, hstack(moments.means, unweighted), space.scale, sources)


@shared
def consistent_fit(problem: Problem) -> InstrumentedGLS:
    return _two_stage_gls(problem)


@shared
def efficient_fit(problem: Problem) -> InstrumentedGLS:
    groups = regressor_groups(problem)
    require(
        bool(groups.z2),
        "it needs a time-invariant regressor that may be endogenous. Name one of --z in "
        "--endog, and leave at least as many of --x out of it",
    )
    return _two_stage_gls(problem, trusts_z2=True)


def _corrected(problem: Problem) -> Estimate:
    """Stage 2 by 2SLS on the unit means of X1, after the bias-corrected stage 1."""
    roles, groups = problem.roles, regressor_groups(problem)
    require(
        set(groups.z2) <= set(groups.z),
        f"--endog names part of a combination of --x that never changes "
        f"({roles.listed(groups.z2)}). Name the combination itself in --z",
    )
    x1 = [column for column in groups.x1 if column not in roles.y_lags]  # lags hold u_i
    instrumented = replace(problem, roles=replace(roles, instrumented=groups.z2, instruments=x1))
    within_equation(problem)  # so that its own refusals keep their words
    try:
        return corrected_estimate(two_stages(instrumented, problem.pooled))
    except EstimationError as error:
        raise EstimationError(_unidentified(roles, groups.z2, x1) if groups.z2 else error) from None


def ht(problem: Problem) -> Estimate:
    """2SLS after the `re` transformation, with instruments QX and (1 − θ_i)·[PX1, Z1]."""
    return _corrected(problem) if problem.lag_moments else consistent_fit(problem).estimate()


def efficient(problem: Problem) -> Estimate:
    """`ht` with Z2 among the instruments."""
    return efficient_fit(problem).estimate(reports_strength=False)


def am(problem: Problem) -> Estimate:
    """`ht` with each period's X1 among the instruments."""
    return _two_stage_gls(problem, regressor_groups(problem).x1).estimate()


def bms(problem: Problem) -> Estimate:
    """`ht` with each period's QX among the instruments."""
    return _two_stage_gls(problem, regressor_groups(problem).x).estimate()
