"""Bell and McCaffrey's bias-reduced clustered covariance.

V = Σ s_c s_c', where s_c = A_c'(MM')_cc^(−1/2)·e_c, with no other correction. A model with
several stages adds their adjusted scores, and each coefficient takes its degrees of freedom
from the stage that estimates it.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ...arrays import Array
from ...inference.covariances.covariance import Covariance
from ...inference.groupings import Groupings
from ...panel.panel import Panel
from ...panel.unit_products import within_products
from ...passes.parallel import ordered_map
from ..regression import ErrorSource, Regression
from .leverage import Leverage
from .satterthwaite import EachAlone, Jointly

MAX_JOINT_WIDTH = 3000  # restrictions times regressors; their square is held in memory
_LONE_SHARE = 1e-8


class _AdjustedRegression:
    """One regression's adjusted scores, for its own coefficients."""

    def __init__(self, leverage: Leverage) -> None:
        self.leverage = leverage
        self.scores = np.zeros(0)
        self._lone: Array | None = None
        self._known: dict[bytes, Array] = {}

    def run(self, alone: Sequence[Array], jointly: Sequence[Array]) -> None:
        """One sweep over the clusters, for the scores and the df of all that is asked now."""
        signs = self.leverage.signs
        questions: dict[bytes, EachAlone | Jointly] = {}
        for weights in alone:
            questions[b"alone" + weights.tobytes()] = EachAlone(weights, signs)
        for weights in filter(self._fits_memory, jointly):
            questions[b"jointly" + weights.tobytes()] = Jointly(self._standardised(weights), signs)
        swept = self._sweep(list(questions.values()))
        for (key, question), sums in zip(questions.items(), swept, strict=True):
            if isinstance(question, Jointly) and len(self.lone):
                # A cluster with full leverage takes its part out of the expected covariance.
                values, vectors = np.linalg.eigh(sums[0])
                left = values > _LONE_SHARE
                weights = question.weights @ vectors[:, left] / np.sqrt(values[left])
                question = Jointly(weights, signs)
                sums = self._sweep([question])[0]
            self._known[key] = question.degrees(sums)

    @property
    def lone(self) -> Array:
        if self._lone is None:
            self._lone = np.concatenate(list(ordered_map(self.leverage.lone, self.leverage.runs())))
        return self._lone

    def _standardised(self, weights: Array) -> Array:
        """Independent combinations with the same span, and an expected covariance of I."""
        influence = self.leverage.influence
        weights = weights / np.linalg.norm(influence @ weights, axis=0)
        _, lengths, directions = np.linalg.svd(influence @ weights, full_matrices=False)
        return np.asarray(weights @ directions[lengths > 1e-8].T / lengths[lengths > 1e-8])

    def _fits_memory(self, weights: Array) -> bool:
        return 0 < weights.shape[1] * len(self.leverage.signs) <= MAX_JOINT_WIDTH

    def _sweep(self, questions: Sequence[EachAlone | Jointly]) -> list[list[Array]]:
        def of_run(run: slice) -> tuple[Array, Array, list[list[Array]]]:
            adjusted = self.leverage.adjusted(run)
            return adjusted.scores, adjusted.lone, [q.sums(adjusted) for q in questions]

        scores, lone, totals = [], [], [[np.zeros(())] * 3 for _ in questions]
        for own_scores, own_lone, parts in ordered_map(of_run, self.leverage.runs()):
            scores.append(own_scores)
            lone.append(own_lone)
            totals = [list(map(np.add, *pair)) for pair in zip(totals, parts, strict=True)]
        self.scores, self._lone = np.concatenate(scores), np.concatenate(lone)
        return totals

    def df_alone(self, weights: Array) -> Array:
        return self._known[b"alone" + weights.tobytes()]

    def df_jointly(self, weights: Array) -> float:
        key = b"jointly" + weights.tobytes()
        if key not in self._known and self._fits_memory(weights):
            self.run([], [weights])
        return float(self._known.get(key, np.nan))


def _on_own_coefficients(source: ErrorSource) -> Array:
    """(the regression's coefficients, the model's): the source's influence is A times this."""
    regression = source.regression
    return regression.space.inner(regression.regressors[:, regression.kept], source.influence)


def _decided(source: ErrorSource, restrictions: Array) -> Array:
    """The restrictions on the terms that a source estimates, in its regression's coefficients."""
    own = restrictions * source.decides
    return _on_own_coefficients(source) @ own[own.any(axis=1)].T


class BiasReduced:
    """CR2 for the models of one panel, which share their regressions."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._products = cache(partial(within_products, panel, "--vcov cr2"))
        self._regressions: dict[Regression, _AdjustedRegression] = {}

    def _of(self, source: ErrorSource) -> _AdjustedRegression:
        if source.regression not in self._regressions:
            panel = self._panel
            if not source.per_unit and panel.clusters_hold_units:
                self._products()  # before the threads that read it start
            leverage = Leverage(panel, source.regression, source.per_unit, self._products)
            self._regressions[source.regression] = _AdjustedRegression(leverage)
        return self._regressions[source.regression]

    def covariances(
        self, models: Sequence[Sequence[ErrorSource]], tested: Sequence[Array]
    ) -> list[Covariance]:
        """`tested` has for each model the restrictions that it is sure to be asked about."""
        alone, jointly = defaultdict(list), defaultdict(list)
        for sources, restrictions in zip(models, tested, strict=True):
            for source in sources:
                alone[self._of(source)].append(_on_own_coefficients(source)[:, source.decides])
                jointly[self._of(source)].append(_decided(source, restrictions))
        for regression in alone:
            regression.run(alone[regression], jointly[regression])
        return [self._covariance(sources) for sources in models]

    def _covariance(self, sources: Sequence[ErrorSource]) -> Covariance:
        scores = np.asarray(sum(self._of(s).scores @ _on_own_coefficients(s) for s in sources))
        df = np.full(scores.shape[1], np.nan)
        for source in sources:
            decided = _on_own_coefficients(source)[:, source.decides]
            df[source.decides] = self._of(source).df_alone(decided)

        def wishart_df(restrictions: Array) -> float:
            asked = ((self._of(source), _decided(source, restrictions)) for source in sources)
            found = [regression.df_jointly(own) for regression, own in asked if own.size]
            return float(np.min(found)) if found else np.nan

        return Covariance(scores.T @ scores, df, "cr2", wishart_df)

    def rests_on_one_cluster(self, sources: Sequence[ErrorSource]) -> Array:
        """The coefficients that could not be estimated without some one cluster."""
        found = np.zeros(len(sources[0].decides), bool)
        for source in sources:
            regression, weights = self._of(source), _on_own_coefficients(source)
            parts = np.square(regression.lone @ weights).sum(axis=0)
            whole = np.square(regression.leverage.influence @ weights).sum(axis=0)
            found |= source.decides & (parts > _LONE_SHARE * whole)
        return found


def bias_reduced(groups: Groupings) -> BiasReduced:
    """The one that all the models of a panel share."""
    found: BiasReduced = groups.shared.setdefault(BiasReduced, BiasReduced(groups.panel))
    return found
