"""Bell and McCaffrey's bias-reduced clustered covariance.

V = Σ s_c s_c', where s_c = A_c'(MM')_cc^(−1/2)·e_c, with no other correction. A model with
several stages adds their adjusted scores, and each coefficient takes its degrees of freedom
from the stage that estimates it.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from ...arrays import Array
from ...inference.covariances.covariance import Covariance
from ...inference.groupings import Groupings
from ...panel.panel import Panel
from ...panel.unit_products import within_products
from ...passes import progress
from ...passes.parallel import ordered_map
from ..regression import ErrorSource, Regression
from .leverage import Leverage
from .lone_clusters import LONE_SHARE
from .satterthwaite import EachAlone, Jointly

MAX_JOINT_WIDTH = 3000  # restrictions times regressors; their square is held in memory


class _AdjustedRegression:
    """One regression's adjusted scores, for its own coefficients."""

    def __init__(self, leverage: Callable[[], Leverage]) -> None:
        self._leverage = leverage  # made anew for each sweep, since it may hold all the rows
        self.scores = np.zeros(0)
        self._known: dict[bytes, Array] = {}

    def run(self, alone: Sequence[Array], jointly: Sequence[Array]) -> None:
        """One sweep over the clusters, for the scores and the df of all that is asked now."""
        leverage = self._leverage()
        signs = leverage.basis.signs
        questions: dict[bytes, EachAlone | Jointly] = {}
        for weights in alone:
            questions[b"alone" + weights.tobytes()] = EachAlone(weights, signs)
        for weights in jointly:
            key = b"jointly" + weights.tobytes()
            if 0 < weights.shape[1] * len(signs) <= MAX_JOINT_WIDTH:
                questions[key] = Jointly(_standardised(weights, leverage.basis.influence), signs)
            else:
                self._known[key] = np.array(np.nan)
        swept, has_full_leverage = self._sweep(leverage, list(questions.values()))
        for (key, question), sums in zip(questions.items(), swept, strict=True):
            if isinstance(question, Jointly) and has_full_leverage:
                # A cluster with full leverage takes its part out of the expected covariance.
                values, vectors = np.linalg.eigh(sums[0])
                left = values > LONE_SHARE
                weights = question.weights @ vectors[:, left] / np.sqrt(values[left])
                question = Jointly(weights, signs)
                sums = self._sweep(leverage, [question])[0][0]
            self._known[key] = question.degrees(sums)

    def _sweep(
        self, leverage: Leverage, questions: Sequence[EachAlone | Jointly]
    ) -> tuple[list[list[Array]], bool]:
        def of_run(run: Array) -> tuple[Array, bool, list[list[Array]]]:
            adjusted = leverage.adjusted(run)
            return (
                adjusted.scores,
                adjusted.has_full_leverage,
                [q.sums(adjusted) for q in questions],
            )

        scores, any_full, totals = [], False, [[np.zeros(())] * 3 for _ in questions]
        with progress.task("Adjusting clusters", sum(map(len, leverage.runs))) as advance:
            for own_scores, is_full, parts in ordered_map(of_run, leverage.runs):
                scores.append(own_scores)
                any_full |= is_full
                totals = [list(map(np.add, *pair)) for pair in zip(totals, parts, strict=True)]
                advance(len(own_scores))
        self.scores = np.concatenate(scores)
        return totals, any_full

    def df_alone(self, weights: Array) -> Array:
        return self._known[b"alone" + weights.tobytes()]

    def df_jointly(self, weights: Array) -> float:
        key = b"jointly" + weights.tobytes()
        if key not in self._known:
            self.run([], [weights])
        return float(self._known[key])


def _standardised(weights: Array, influence: Array) -> Array:
    """Independent combinations with the same span, and an expected covariance of I."""
    weights = weights / np.linalg.norm(influence @ weights, axis=0)
    _, lengths, directions = np.linalg.svd(influence @ weights, full_matrices=False)
    return np.asarray(weights @ directions[lengths > 1e-8].T / lengths[lengths > 1e-8])


def _decided(source: ErrorSource, restrictions: Array) -> Array:
    """The restrictions on the terms that a source estimates, in its regression's coefficients."""
    own = restrictions * source.decides
    return source.on_own_coefficients @ own[own.any(axis=1)].T


class BiasReduced:
    """CR2 for the models of one panel, which share their regressions."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._products = cache(partial(within_products, panel, "--vcov cr2"))
        self._regressions: dict[Regression, _AdjustedRegression] = {}

    def _of(self, source: ErrorSource) -> _AdjustedRegression:
        regression = source.regression
        if regression not in self._regressions:
            leverage = partial(Leverage, self._panel, regression, source.per_unit, self._products)
            self._regressions[regression] = _AdjustedRegression(leverage)
        return self._regressions[regression]

    def covariances(
        self, models: Sequence[Sequence[ErrorSource]], tested: Sequence[Array]
    ) -> list[Covariance]:
        """`tested` has for each model the restrictions that it is sure to be asked about."""
        alone, jointly = defaultdict(list), defaultdict(list)
        for sources, restrictions in zip(models, tested, strict=True):
            for source in sources:
                alone[self._of(source)].append(source.on_own_coefficients[:, source.decides])
                jointly[self._of(source)].append(_decided(source, restrictions))
        for regression in alone:
            regression.run(alone[regression], jointly[regression])
        return [self._covariance(sources) for sources in models]

    def _covariance(self, sources: Sequence[ErrorSource]) -> Covariance:
        scores = np.asarray(sum(self._of(s).scores @ s.on_own_coefficients for s in sources))
        df = np.full(scores.shape[1], np.nan)
        for source in sources:
            decided = source.on_own_coefficients[:, source.decides]
            df[source.decides] = self._of(source).df_alone(decided)

        def wishart_df(restrictions: Array) -> float:
            asked = ((self._of(source), _decided(source, restrictions)) for source in sources)
            found = [regression.df_jointly(own) for regression, own in asked if own.size]
            return float(np.min(found)) if found else np.nan

        return Covariance(scores.T @ scores, df, "cr2", wishart_df)


def bias_reduced(groups: Groupings) -> BiasReduced:
    """The one that all the models of a panel share."""
    found: BiasReduced = groups.shared.setdefault(BiasReduced, BiasReduced(groups.panel))
    return found
