"""Step 2 of FEVD alone: g = (Σ T_i z_i z_i')⁻¹ Σ T_i z_i a_i."""

from dataclasses import replace
from functools import partial

from ..arrays import Array
from ..inference.fit import Details, Fit
from ..linear.equation import uncentred
from ..linear.fit_statistics import goodness_of_fit
from ..linear.problem import Problem
from .fevd import fevd_stages, influence, unclustered_variance, valid_scores
from .parts.two_stages import Stages


def stage2(problem: Problem) -> Fit:
    """Its errors take b as known, so its scores are d_i h_i alone."""
    stages = fevd_stages(problem)
    fit = stages.fit(partial(_details, stages), partial(fitted_effects, stages))
    of_h = stages.error_sources()[1].influence
    return replace(fit, scores=stages.second.scores.with_influence(of_h)).only(~stages.is_x)


def fitted_effects(stages: Stages) -> dict[str, Array]:
    problem = stages.problem
    g = stages.coef[~stages.is_x]
    z = problem.moments.means_as_read(stages.second.columns)
    return {"fitted": z @ g, "residual": problem.pooled.unit_column(stages.h)}


def _details(stages: Stages) -> Details:
    problem, second = stages.problem, stages.second
    g = second.regression.coef[: len(second.columns)]
    a = stages.h + problem.pooled.between(second.columns) @ g
    A = uncentred(problem, stages.columns, influence(stages))
    unclustered = partial(unclustered_variance, stages, A, stages.classical_df)
    names = problem.roles.named(stages.columns)
    valid = Fit(names, stages.coef, valid_scores(stages, A), unclustered_variance=unclustered)
    return replace(
        stages.details({"r2": goodness_of_fit(second.scores, a[:, None])["r2"]}),
        allowing_for_b=valid,
        against_within=stages.against_within(stages.coef, stages.error_sources()),
    )
