"""Table 2 of Greene (2010): the three steps on simulated wages and real regressors."""

from dataclasses import replace

import numpy as np

from ...algebra import hstack
from ...analysis.study import opened_study
from ...arrays import Array
from ...bundled import sample_path
from ...inference.covariances.sandwich import Sandwich
from ...inference.fitted import Fitted
from ...inference.scores import Scores
from ...linear.equation import coefficients, scores_of
from ...linear.problem import Problem
from ...linear.regression import regress
from ...models.fe import within_equation
from ...models.parts.variance_components import components
from ...models.pols import pooled_equation
from ...panel.moments import CONSTANT
from ...panel.panel import Panel, held_panel
from ...panel.roles import ColumnRoles
from ...spec import Spec
from .common import PaperFigure, Replication, Request, as_printed, comparison_table

_X, _Z = ("exp", "wks", "occ", "ind", "south", "smsa", "ms", "union"), ("fem", "ed", "blk")
_POPULATION = {
    "coef": "0.09658 0.01114 -0.02486 0.02076 -0.00320 -0.04373 -0.03026 0.03416",
    "se": "0.00119 0.00060 0.01389 0.01557 0.03458 0.01958 0.01914 0.01504",
}
_GAMMA = ("-0.30293", "0.10966", "-0.22565")
_SIGMA = "0.153221"
# His one draw: the terms of each line, and what he prints for them.
_DRAW = {
    "step 1": (_X, "0.09517 0.00081 -0.02384 0.02358 -0.00572 -0.01286 -0.05438 0.01547"),
    "step 1 se": (_X, "0.00116 0.00059 0.01353 0.01517 0.03368 0.01908 0.01864 0.01465"),
    "step 1 fit": (("R²", "e'e", "s"), "0.95976 79.37106 0.14927"),
    "step 2": (_Z, "-0.38338 0.47175 -0.09035"),
    "step 2 se": (_Z, "0.15101 0.00381 0.18337"),
    "step 2 White se": (_Z, "0.14308 0.00374 0.20643"),
    "step 2 fit": (("e'e", "s"), "753.80535 1.12841"),
    "step 3": (
        ("_cons", *_X, *_Z, "h"),
        "0.00000 0.09517 0.00081 -0.02384 0.02538 -0.00572 -0.01286 -0.05438 0.01547 "
        "-0.38338 0.47175 -0.09305 1.00000",
    ),
    "step 3 se": (
        ("_cons", *_X, *_Z, "h"),
        "0.04508 0.00059 0.00043 0.00585 0.00467 0.00497 0.00485 0.00815 0.00509 "
        "0.01019 0.00224 0.00891 0.00650",
    ),
    "step 3 fit": (("s",), "0.13826"),
}
_REMARKS = [
    "Misprints: the population value of wks reads 0.01114 for 0.00114. Step 3 must repeat steps "
    "1 and 2, yet ind reads 0.02358 and 0.02538, and blk reads -0.09035 and -0.09305: in each "
    "pair one has two digits swapped.",
    "His text does not say how NLOGIT estimates the random-effects variances. We took sigma_u² as "
    "the pooled less the within residual variance, with z counted in the latter's degrees of "
    "freedom, which we found by trying that method's variants. fevd re uses Swamy-Arora's, and "
    "so differs.",
    "His step 2 has no constant, so ed absorbs the level of wages. fevd's own stage2 has one.",
]
_DRAWS_AT_ONCE = 25
_BAND = 3


def _steps(panel: Panel, roles: ColumnRoles) -> dict[str, Array]:
    """The lines of his table, for a batch of draws."""
    problem, moments = Problem(panel, roles), panel.moments
    space, first, x, z = problem.pooled, within_equation(problem), roles.x, roles.z

    def means(columns: list[int]) -> Array:
        return space.between(columns) + space.constants(moments.origin[..., columns])

    def errors(scores: Scores, kind: str = "classical") -> Array:
        return Sandwich(panel, kind).of(scores).errors

    effects = means([roles.y]) - means(list(x)) @ first.regression.coef[..., 1:, None]
    second = regress(problem.per_unit, effects, means(list(z)))
    on_units = scores_of(problem, second, per_unit=True)
    columns, outcome = [CONSTANT, *x, *z], space.whole([roles.y])
    third = regress(space, outcome, hstack(space.whole(columns), second.residual[..., None]))
    pooled = scores_of(problem, third, [*columns, CONSTANT])
    rss, total = first.regression.rss, space.inner(outcome, outcome)[..., 0, 0]
    return {
        "step 1": first.regression.coef[..., 1:],
        "step 1 se": errors(first.scores)[..., 1:],
        "step 1 fit": np.stack(
            [1 - rss / total, rss, np.sqrt(rss / first.scores.counts.df)], axis=-1
        ),
        "step 2": second.coef,
        "step 2 se": errors(on_units),
        "step 2 White se": errors(on_units, "hc1"),
        "step 2 fit": np.stack([second.rss, np.sqrt(second.rss / on_units.counts.df)], axis=-1),
        "step 3": coefficients(problem, [*columns, CONSTANT], third.coef),
        "step 3 se": errors(pooled),
        "step 3 fit": np.sqrt(third.rss / pooled.counts.df)[..., None],
    }


def _random_effects(problem: Problem) -> Array:
    """The coefficients of z under GLS with the variance components of the remarks."""
    roles, pooled, within = problem.roles, pooled_equation(problem), within_equation(problem)
    variance_e = within.regression.rss / (within.scores.counts.df - len(roles.z))
    variance_u = pooled.regression.rss / pooled.scores.counts.df - variance_e
    space = components(problem.moments, variance_u, variance_e).space
    return regress(space, space.whole([roles.y]), space.whole(pooled.columns)).coef[-len(roles.z) :]


def _population(fe: Fitted, gamma: Array) -> list[PaperFigure]:
    assert fe.vcov is not None
    ours = {"coef": fe.fit.coef[1:], "se": fe.vcov.errors[1:]}
    found = [
        as_printed(
            f"{name} {field}", printed, float(value), "misprint" if printed == "0.01114" else ""
        )
        for field, line in _POPULATION.items()
        for name, printed, value in zip(_X, line.split(), ours[field], strict=True)
    ]
    found.append(as_printed("s", _SIGMA, float(fe.details.stats["sigma_e"])))
    for name, printed, value in zip(_Z, _GAMMA, gamma, strict=True):
        found.append(as_printed(f"{name} coef, RE", printed, float(value), "see the remarks"))
    return found


def _against_draws(line: str, draws: Array) -> list[PaperFigure]:
    names, printed = _DRAW[line]
    found = []
    for name, text, mean, sd in zip(
        names, printed.split(), draws.mean(0), draws.std(0, ddof=1), strict=True
    ):
        gap = float(text) - mean
        exact = sd < 1e-9
        agrees = bool(abs(gap) <= _BAND * sd + 0.51e-5)
        remark = "exact in every draw" if exact else f"{gap / sd:+.1f} SD"
        ours = round(float(mean), 9) if exact else float(mean)
        found.append(PaperFigure(f"{line}: {name}", float(text), ours, agrees, remark, 5))
    return found


def run(request: Request) -> Replication:
    spec = Spec("lwage", ("id",), x=_X, z=_Z, vcov="classical")
    with opened_study("fe", sample_path("cornwell_rupert"), spec) as study:
        rows, roles, fe = study.panel.held_rows(), study.roles, study.fit(["fe"])["fe"]
    assert isinstance(fe, Fitted)
    values = rows.values + study.sample.shift[:, None]
    slopes = np.concatenate([fe.fit.coef[1:], np.array(_GAMMA, float)])
    effects = fe.fit.coef[0] + fe.fit.by_unit()["unit_effect"]
    values[roles.y] = slopes @ values[roles.regressors] + effects[rows.unit]
    random, batches = np.random.default_rng(request.seed), []
    for done in range(0, request.reps, _DRAWS_AT_ONCE):
        drawn = np.repeat(values[None], min(_DRAWS_AT_ONCE, request.reps - done), axis=0)
        drawn[:, roles.y] += fe.details.stats["sigma_e"] * random.standard_normal(drawn[:, 0].shape)
        batches.append(_steps(held_panel(replace(rows, values=drawn)), roles))
    population = _population(fe, _random_effects(study.problem))
    simulated = [
        one
        for line in _DRAW
        for one in _against_draws(line, np.concatenate([batch[line] for batch in batches]))
    ]
    how = (
        f"His figures are one draw of another random generator. Ours are means of {request.reps:,} "
        f"draws, and agree when his lies within {_BAND} of their standard deviations."
    )
    tables = [
        comparison_table("Greene (2010), Table 2: population values", population, request.digits),
        comparison_table(
            "Greene (2010), Table 2: simulated values", simulated, request.digits, how
        ),
    ]
    return Replication(tables, population + simulated, _REMARKS)
