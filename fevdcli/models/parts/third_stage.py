"""Step 3 of FEVD: pooled OLS of y on Z, X and h.

If every z is time-invariant, it returns g and b unchanged, and δ = 1 exactly. A rarely changing z
enters it with its changes, so the estimates move, and this step's own residuals add to their error.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...linear.equation import coefficients, scores_of, uncentred
from ...linear.regression import ErrorSource, Regression, regress
from ...panel.moments import CONSTANT
from .invariant_combinations import pooled_regression
from .two_stages import Stages


class ThirdStage:
    def __init__(self, stages: Stages) -> None:
        self.stages, problem = stages, stages.problem
        self._is_exact = not problem.roles.rarely_changing
        self._columns = [*stages.columns, CONSTANT]  # h, like the constant, has no origin
        self.regression = _regression(stages)
        self.coef = coefficients(problem, self._columns, self.regression.coef)
        self.classical_df = hstack(stages.classical_df, stages.first.scores.counts.df[..., None])
        # The scores behind the published errors. They take h as data, and so are invalid.
        self.scores = scores_of(problem, self.regression, self._columns)
        if problem.spec.fevd_se != "stage3-ols":  # the 2007 software's n − N − k − p + 1
            self.scores = self.scores.with_counts(unit_effects=problem.moments.n_units - 2)

    @cached_property
    def _response(self) -> Array:
        """The derivative of its coefficients in (g, b), which move h."""
        third, columns = self.regression, self.stages.columns
        if self._is_exact:
            return np.eye(len(columns) + 1, len(columns))
        with_means = partial(third.space.inner, right=third.space.between(columns))
        through_residual = third.coef[..., -1, None, None] * with_means(third.influence)
        return through_residual - third.bread[..., -1:] * with_means(third.residual[..., None])

    def reported(self, influence: Array) -> Array:
        """An influence on the estimates of steps 1 and 2, as one on this step's."""
        return uncentred(self.stages.problem, self._columns, influence @ self._response.mT)

    @cached_property
    def error_sources(self) -> list[ErrorSource]:
        sources = [
            replace(source, decides=hstack(source.decides, np.zeros(1, bool)))
            for source in self.stages.error_sources(self.reported)
        ]
        is_delta = np.arange(len(self._columns)) == len(self._columns) - 1
        own = ErrorSource(self.regression, self.scores.product.influence, is_delta)
        return sources if self._is_exact else [*sources, own]

    def by_unit(self) -> dict[str, Array]:
        h = self.stages.problem.pooled.unit_column(self.stages.h)
        return {"unit_effect": self.coef[-1] * h, "h": h}


def _regression(stages: Stages) -> Regression:
    problem, space = stages.problem, stages.problem.pooled
    roles, kept = problem.roles, stages.kept
    if roles.rarely_changing and not stages.first.regression.kept.all():
        # Stage 1 may have omitted an x for a rarely changing z, which here it can be told from.
        kept = kept | (stages.is_x & pooled_regression(problem, stages.columns).kept)
    kept = kept[..., None, :]
    regressors = hstack(space.whole(stages.columns) * kept, stages.h[..., None])
    instruments = None
    if set(roles.x) & set(roles.instrumented):
        # Only the within variation of an instrumented x is replaced, as it is in stage 1.
        purged = space.within_part(stages.first.regression.fitted[..., stages.x_places])
        columns = hstack(space.whole(stages.second.columns), purged + space.between(roles.x))
        instruments = hstack(columns * kept, stages.h[..., None])
    return regress(space, space.whole([roles.y]), regressors, instruments)
