"""Pesaran and Zhou's fixed-effects filter: step 2 of FEVD, with no weights."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..inference.fit import Details, Fit
from ..inference.scores import Variance
from ..linear.problem import Problem
from .fe import within_equation
from .parts.two_stages import Stages, two_stages


def fef(problem: Problem) -> Fit:
    """g = (Σ z_i z_i')⁻¹ Σ z_i a_i."""
    stages = two_stages(problem, within_equation(problem), problem.per_unit)

    def details() -> Details:
        found = stages.details({"sigma_e": np.sqrt(stages.first.error_variance)})
        contrast = stages.against_within(stages.coef, stages.error_sources())
        return replace(found, against_within=contrast)

    fit = stages.fit(details, lambda: {"unit_effect": problem.pooled.unit_column(stages.h)})
    return replace(fit, own_variance=partial(_variance, stages))


def _variance(stages: Stages) -> Variance:
    """V(g) = (Z'Z)⁻¹[Σ h_i² z_i z_i' + Z'X̄ V_b X̄'Z](Z'Z)⁻¹, over the N units.

    The two parts are taken as independent, and only b has a small-sample correction.
    """
    of_e, of_h = stages.error_sources()
    is_b = stages.is_x & ~stages.from_effects
    from_b = stages.first.scores.with_influence(of_e.influence).with_counts(corrected=is_b)
    d_h = stages.second.scores.with_influence(of_h.influence)
    from_h = d_h.with_counts(corrected=np.zeros_like(is_b))
    return Variance([from_b, from_h], classical_df=stages.classical_df)
