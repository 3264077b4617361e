"""What the Poisson models share: their two designs, and stating their stages as a `Fit`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...catalog import covariance_kind
from ...errors import InputError, counted, require
from ...glm.influence import PoissonInfluence, Stage
from ...glm.likelihoods import POISSON
from ...glm.regression import Design, Regression, UsableDesign
from ...glm.separation import by_reason
from ...inference.fit import ByRow, Details, Fit
from ...inference.groupings import clusters_among
from ...linear.problem import Problem, shared
from ...panel.moments import CONSTANT
from ...passes import progress
from ..fe import require_repeated_rows

_ANNOUNCED_MEGABYTES = 1000
_CONVERGENCE_ERROR = 1e-9  # the share of y that a residual may be in a perfect fit


@contextmanager
def shown_progress(problem: Problem, name: str) -> Iterator[None]:
    """A draw of resampling is counted as a whole."""
    if problem.panel.is_draw:
        yield
        return
    n, width = int(problem.moments.n_rows), problem.moments.width
    megabytes = 8 * n * (7 * width + 6 * len(problem.roles.effects) + 15) >> 20
    what = f"--family poisson holds {counted(n, 'row')} in memory."
    progress.holding(what, "Use fewer terms or rows.", megabytes, megabytes > _ANNOUNCED_MEGABYTES)
    with progress.task(f"Fitting {problem.spec.model(name).title}", None) as advance:
        problem.parts[shown_progress] = advance
        yield


def _outcome(problem: Problem) -> Array:
    y, name = problem.rows.values[problem.roles.y], problem.roles.names[problem.roles.y]
    if negative := int((y < 0).sum()):
        raise InputError(
            f"{name} is negative in {counted(negative, 'row')}, and --family poisson needs a y "
            "that is zero or more. Give y in levels, or remove that flag for a linear model."
        )
    return np.asarray(y)


def _design(problem: Problem, columns: list[int], unit_effects: bool) -> UsableDesign:
    origin, rounding = problem.moments.origin[columns], problem.moments.noise[columns]
    design = Design(columns, origin, rounding, problem.rows, unit_effects)
    return design.usable(_outcome(problem), lambda done: _advance(problem, done))


def _advance(problem: Problem, done: int) -> None:
    if advance := problem.parts.get(shown_progress):
        advance(done)


@shared
def pooled_design(problem: Problem) -> UsableDesign:
    """Z goes before X, so that of collinear columns it omits the one that `fe` does."""
    roles = problem.roles
    constant = [] if problem.rows.effects else [CONSTANT]
    return _design(problem, [*constant, *roles.z, *roles.x], unit_effects=False)


@shared
def within_regression(problem: Problem) -> Regression:
    roles, y = problem.roles, _outcome(problem)
    require_repeated_rows(problem)
    design = _design(problem, roles.varying(roles.regressors), unit_effects=True)
    return design.regress(POISSON, y)


def poisson_fit(
    problem: Problem, design: UsableDesign, coef: Array, stages: Sequence[Stage]
) -> Fit:
    """`design` has the model's columns and its rows. `coef` is for those centred columns."""
    roles, columns = problem.roles, list(design.whole.columns)
    is_constant = np.equal(columns, CONSTANT)
    uncentring = np.eye(len(columns)) - np.outer(is_constant, problem.moments.origin[columns])
    fit = Fit(roles.named(columns), uncentring @ coef, None, collinear=~design.columns.kept)
    if problem.panel.is_draw:
        return fit
    single = problem.panel.is_float32.any() * float(np.finfo(np.float32).eps)
    influence = PoissonInfluence(
        [replace(stage, moves=uncentring @ stage.moves) for stage in stages],
        invariant=is_constant | np.isin(columns, roles.constant_in_time),
        rounding=_CONVERGENCE_ERROR + single,
    )
    invariant = [column for column in roles.regressors if column not in columns]
    return replace(
        fit,
        scores=influence.scores(influence.by_term(partial(_n_clusters, problem))),
        left_out=dict.fromkeys(roles.named(invariant), "time-invariant"),
        details=partial(_details, problem, design, stages),
        by_row=partial(_fitted_values, problem, fit, columns, stages),
        influence=influence,
        leverage=influence,
    )


def _n_clusters(problem: Problem, regression: Regression) -> int:
    count = clusters_among(problem.panel, problem.rows, regression.rows)
    least, groups = (4, "members") if problem.panel.dyads else (2, "clusters")
    require(
        count >= least or not covariance_kind(problem.spec.vcov).clustered,
        f"its standard errors need at least {least} {groups}, and the rows that it can use have "
        f"{count}. Check --y, --id and --cluster",
    )
    return count


def _details(problem: Problem, design: UsableDesign, stages: Sequence[Stage]) -> Details:
    names, found = np.array(problem.roles.named(design.whole.columns), str), design.columns
    absorbed = names[found.spanned & bool(problem.roles.effects)].tolist()
    reasons = dict.fromkeys(absorbed, "absorbed")
    reasons |= dict.fromkeys(names[design.lost_with_rows].tolist(), "dropped rows")
    nearly_spanned, notes = set(), []
    for own in (stage.regression.design for stage in stages):
        own_names = np.array(problem.roles.named(own.whole.columns), str)
        nearly_spanned.update(own_names[own.columns.nearly_spanned].tolist())
    if dropped := design.usable.dropped:
        total = counted(len(problem.rows), "row")
        notes.append(f"dropped {dropped.total():,} of {total} ({by_reason(dropped)})")
    return Details(
        notes=notes,
        null_vectors=found.null_vectors,
        nearly_spanned=sorted(nearly_spanned),
        rows_by_unit=np.bincount(stages[-1].regression.unit),
        why_collinear=reasons,
    )


def _fitted_values(
    problem: Problem, fit: Fit, columns: list[int], stages: Sequence[Stage]
) -> ByRow:
    """log(fitted) is the sum of the terms, `absorbed` and `unit_effect`."""
    first, last, sample = stages[0].regression, stages[-1].regression, problem.rows
    y, unit, mean = sample.values[problem.roles.y, last.rows], last.unit, last.solution.mean
    X = np.where(np.equal(columns, CONSTANT)[:, None], 1, sample.values[columns][:, last.rows])
    absorbed, effects = np.log(mean) - fit.coef @ X, {}
    if last is not first:  # FEVD: a unit's effect is what stage 2 leaves of its total of y*
        x_b = first.coef @ first.design.whole.X[:, last.rows]
        ratio = _by_unit(y * np.exp(-x_b), unit) / _by_unit(mean, unit)
        absorbed, mean = absorbed + x_b, mean * np.exp(x_b) * ratio
        effects["unit_effect"] = np.log(np.where(ratio > 0, ratio, np.nan))
    elif last.design.whole.unit_effects:
        effects["unit_effect"] = _by_unit(absorbed, unit) / _by_unit(np.ones(len(y)), unit)
        absorbed -= effects["unit_effect"]
    effects |= {"absorbed": absorbed} if sample.effects else {}
    return np.asarray(sample.rows)[last.rows], {"fitted": mean, "residual": y - mean, **effects}


def _by_unit(values: Array, unit: Array) -> Array:
    """On each row, the total of its unit."""
    return np.bincount(unit, values).take(unit)
