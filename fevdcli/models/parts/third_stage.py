"""Step 3 of FEVD: pooled OLS of y on Z, X and h.

If every z is time-invariant, it returns g and b unchanged, and δ = 1 exactly. A rarely changing z
enters it with its changes, so the estimates move, and this step's own residuals add to their error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...catalog import DELTA
from ...inference.fit import Details, Fit, Stats
from ...inference.scores import Variance
from ...linear.equation import coefficients, scores_of, uncentred
from ...linear.influence import LinearInfluence
from ...linear.instruments.tester import judge_instruments
from ...linear.regression import ErrorSource, Regression, regress
from ...linear.scores import LinearScores
from ...panel.moments import CONSTANT
from .invariant_combinations import in_levels
from .two_stages import Stages


class ThirdStage:
    def __init__(self, stages: Stages) -> None:
        self.stages, problem = stages, stages.problem
        self._is_exact = not problem.roles.rarely_changing
        self._columns = [*stages.columns, CONSTANT]  # h, like the constant, has no origin
        self._regression = _regression(stages)
        self._coef = coefficients(problem, self._columns, self._regression.coef)
        self.classical_df = hstack(stages.classical_df, stages.first.scores.counts.df[..., None])
        # These take h as data, and so are invalid.
        scores = scores_of(problem, self._regression, self._columns)
        if problem.roles.fevd_se != "stage3-ols":  # the 2007 software's n − N − k − p + 1
            scores = scores.with_counts(unit_effects=problem.moments.n_units - 2)
        self.published_scores = scores

    @cached_property
    def _response(self) -> Array:
        """The derivative of its coefficients in (g, b), which move h."""
        third, count = self._regression, len(self.stages.columns)
        if self._is_exact:
            return np.eye(count + 1, count)
        space, means = third.space, third.space.between(self.stages.columns)
        through_residual = third.coef[..., -1, None, None] * space.inner(third.influence, means)
        return through_residual - third.bread[..., -1:] * space.inner(
            third.residual[..., None], means
        )

    def reported(self, influence: Array) -> Array:
        """An influence on the estimates of steps 1 and 2, as one on this step's."""
        return uncentred(self.stages.problem, self._columns, influence @ self._response.mT)

    @cached_property
    def _error_sources(self) -> list[ErrorSource]:
        is_delta = np.arange(len(self._columns)) == len(self._columns) - 1
        sources = [
            replace(source, decides=hstack(source.decides, np.zeros(1, bool)))
            for source in self.stages.error_sources(self.reported)
        ]
        own = ErrorSource(self._regression, self.published_scores.products[0].influence, is_delta)
        return sources if self._is_exact else [*sources, own]

    def fit(
        self,
        scores: LinearScores,
        details: Callable[[], Details],
        unclustered: Callable[[], Variance],
    ) -> Fit:
        """`scores` and `unclustered` hold the error that comes from steps 1 and 2."""
        stages, exact = self.stages, self._is_exact
        return Fit(
            [*stages.problem.roles.named(stages.columns), DELTA],
            self._coef,
            scores if exact else scores + self.published_scores,
            collinear=~self._regression.kept,
            details=details,
            by_unit=self._by_unit,
            influence=LinearInfluence(self._error_sources, np.append(~stages.is_x, True)),
            test_instruments=partial(judge_instruments, stages.identifications),
            exact=[DELTA] if exact else [],
            third_stage=self.published_scores,
            unclustered_variance=unclustered if exact else lambda: self._widened(unclustered()),
        )

    def _widened(self, variance: Variance) -> Variance:
        """The within residuals move a rarely changing z through this step too."""
        (scores,) = variance.independent
        assert isinstance(scores, LinearScores)
        own = self._regression.space.within_part(self.published_scores.products[0].influence)
        return replace(
            variance, independent=[scores.with_influence(scores.products[0].influence + own)]
        )

    def details(self, stats: Stats) -> Details:
        found = self.stages.details(stats)
        # What step 2 cannot tell apart by unit means, this step may by the changes of a rare z.
        vectors = np.pad(np.asarray(found.null_vectors), [(0, 1), (0, 0)])
        vectors = vectors[:, vectors[~self._regression.kept].any(axis=0)]
        contrast = self.stages.against_within(self._coef, self._error_sources)
        return replace(found, null_vectors=vectors, against_within=contrast)

    def _by_unit(self) -> dict[str, Array]:
        h = self.stages.problem.pooled.unit_column(self.stages.h)
        return {"unit_effect": self._coef[-1] * h, "h": h}


def _regression(stages: Stages) -> Regression:
    problem, space = stages.problem, stages.problem.pooled
    roles, kept = problem.roles, stages.kept
    if roles.rarely_changing and not stages.first.regression.kept.all():
        # Stage 1 may have omitted an x for a rarely changing z, which here it can be told from.
        kept = kept | (stages.is_x & in_levels(problem, stages.columns).kept)
    kept = kept[..., None, :]
    regressors = hstack(space.whole(stages.columns) * kept, stages.h[..., None])
    instruments = None
    if set(roles.x) & set(roles.instrumented):
        # Only the within variation of an instrumented x is replaced, as it is in stage 1.
        purged = space.within_part(stages.first.regression.fitted[..., stages.x_places])
        columns = hstack(space.whole(stages.second.columns), purged + space.between(roles.x))
        instruments = hstack(columns * kept, stages.h[..., None])
    return regress(space, space.whole([roles.y]), regressors, instruments)
