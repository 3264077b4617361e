"""How strong a model's instruments are, and what can be said even if they are weak."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...catalog import COVARIANCES
from ...errors import counted
from ...inference.covariances.covariance import Covariance, is_positive_semidefinite
from ...inference.covariances.sandwich import Sandwich, whole_unit_sandwich
from ...inference.distributions import f_quantile
from ...inference.fit import InstrumentEvidence, InstrumentTests, Piece, Strength
from ...inference.scores import UnitScores
from ...inference.statistic import (
    Statistic,
    chi_squared,
    f_statistic,
    wald_f,
    wald_form,
    wald_reference,
)
from ..cr2.bias_reduced import bias_reduced
from ..regression import ErrorSource, Regression, regress
from .anderson_rubin import ReducedForms
from .identification import EffectsEquation, Identification, InstrumentedColumns

REJECTION_LEVEL = 0.01  # of a test of overidentification, for a caution


def judge_instruments(
    identifications: Callable[[], Sequence[Identification]], sandwich: Sandwich, level: float
) -> InstrumentEvidence:
    """The data reject a stage's instruments if its Anderson-Rubin set is empty. Where there is no
    such set, the test of overidentification decides."""
    tester, tests, rejected = InstrumentTester(sandwich, level), [], list[str]()
    for found in identifications():
        tests.append(tester.test(found))
        accepted = tests[-1].accepted
        if accepted == [] or (
            accepted is None and tester.overidentification(found).p < REJECTION_LEVEL
        ):
            rejected += found.terms
    return InstrumentEvidence(tests, rejected)


class InstrumentTester:
    def __init__(self, sandwich: Sandwich, level: float) -> None:
        self._sandwich, self._panel, self._level = sandwich, sandwich.panel, level

    def test(self, found: Identification) -> InstrumentTests:
        columns = found.columns
        used = columns.reduced_form(columns.outcome).kept[columns.included.shape[1] :]
        redundant = list(compress(found.instruments, ~used))
        return InstrumentTests(self.strengths(found), *self._anderson_rubin(found), redundant)

    def overidentification(self, found: Identification) -> Statistic:
        """Hansen's J. If the instruments are valid, their coefficients π in the regression of
        the structural residual are zero in the directions that the first stages leave free."""
        columns = found.effects.columns if found.effects else found.columns
        regression = columns.reduced_form(columns.structural().residual[:, None])
        chosen, count = _excluded(columns, regression), len(found.terms)
        if chosen.sum() <= count or regression.is_perfect:
            return chi_squared(np.nan, 1)
        vcov = self._of_reduced_forms(found, [regression], [True])[0]
        stages = [columns.reduced_form(x[:, None]).coef[chosen] for x in columns.endogenous.T]
        scale = np.sqrt(np.diag(regression.bread)[chosen])  # so that no instrument's units matter
        basis = np.linalg.qr((stages / scale).T, mode="complete")[0]
        free = basis[:, count:].T / scale
        return chi_squared(
            wald_form(free @ regression.coef[chosen], free @ vcov.matrix @ free.T), len(free)
        )

    def _covariances(
        self, found: Identification, regressions: Sequence[Regression]
    ) -> list[Covariance]:
        """Of the excluded instruments' coefficients."""
        chosen = _excluded(found.columns, regressions[0])
        scores = [found.scores_of(regression).only(chosen) for regression in regressions]
        if not self._sandwich.bias_reduced:
            return self._sandwich.of_each(scores)
        per_unit = scores[0].counts.per_unit
        sources = [
            [ErrorSource(regression, regression.influence, chosen, per_unit).only(chosen)]
            for regression in regressions
        ]
        tested = [np.eye(chosen.sum())] * len(regressions)
        return bias_reduced(self._sandwich.groups).covariances(sources, tested)

    def strengths(self, found: Identification) -> list[Strength]:
        columns, count = found.columns, len(found.terms)
        targets = [columns.endogenous[:, [place]] for place in range(count)]
        if count > 1:
            targets += [_beyond_the_others(columns, place) for place in range(count)]
        regressions = [columns.reduced_form(target) for target in targets]
        tests, causes = [], []
        for place, (regression, vcov) in enumerate(
            zip(regressions, self._covariances(found, regressions), strict=True)
        ):
            pi = regression.coef[_excluded(columns, regression)]
            test = wald_f(np.eye(len(pi)), pi, vcov)
            # The other terms use up an instrument each.
            free = len(pi) if place < count else len(pi) - count + 1
            value = np.nan if regression.is_perfect or free < 1 else test.value * len(pi) / free
            tests.append(f_statistic(value, max(free, 1), test.df_residual or np.nan))
            undefined = np.isnan(value) and not regression.is_perfect
            causes.append(self._why_undefined(vcov) if undefined else None)
        exact = [bool(regression.is_perfect) for regression in regressions]
        fields = zip(
            found.terms, tests[:count], tests[-count:], exact[-count:], causes[-count:], strict=True
        )
        return [Strength(*own) for own in fields]

    def _why_undefined(self, vcov: Covariance) -> str:
        """Of the F of the instruments that have this covariance."""
        kind, panel = COVARIANCES[vcov.kind], self._panel
        instruments = counted(len(vcov.matrix), "instrument")
        if not is_positive_semidefinite(vcov.matrix):
            return "the covariance of the first stage has a negative variance"
        if kind.independent_clusters and (
            len(vcov.matrix) >= panel.n_clusters or kind.bias_reduced
        ):
            return f"{panel.n_clusters} clusters are too few to test {instruments}"
        if "lags" in kind.takes and len(vcov.matrix) >= len(panel.observed_periods):
            return f"{len(panel.observed_periods)} periods are too few to test {instruments}"
        return "the covariance of the first stage is singular"

    def _anderson_rubin(self, found: Identification) -> tuple[Statistic, list[Piece] | None]:
        """The Wald test of the excluded instruments in the regression of y − β₀x on them all."""
        columns = found.effects.columns if found.effects else found.columns
        if len(found.terms) > 1:
            regression = columns.reduced_form(columns.outcome)
            pi = regression.coef[_excluded(columns, regression)]
            return wald_f(
                np.eye(len(pi)), pi, self._of_reduced_forms(found, [regression], [True])[0]
            ), None
        # β₀ = estimate + δ·step keeps the two columns alike in size and far from collinear.
        space, x = columns.space, columns.endogenous
        structural = columns.structural()
        estimate = float(structural.coef[-1])
        step = float(np.sqrt(structural.rss / regress(space, x, columns.included).rss))
        u = structural.residual[:, None]
        regressions = [columns.reduced_form(target) for target in (u, step * x, u + step * x)]
        chosen = _excluded(columns, regressions[0])
        if structural.is_perfect or not structural.kept[-1]:
            return f_statistic(np.nan, chosen.sum(), np.nan), None
        of_u, of_x, of_sum = self._of_reduced_forms(found, regressions, [True, False, True])
        crossed = of_sum.matrix - of_u.matrix - of_x.matrix
        forms = ReducedForms(
            regressions[0].coef[chosen],
            regressions[1].coef[chosen],
            of_u.matrix,
            crossed,
            of_x.matrix,
        )
        m = int(chosen.sum())
        to_f, df = wald_reference(np.eye(m), of_u)
        at_zero = f_statistic(to_f * forms.wald(-estimate / step), m, df)
        pieces = forms.accepted(f_quantile(self._level / 100, m, df) / to_f) if df > 0 else None
        if pieces is None:
            return at_zero, None
        return at_zero, [(estimate + step * low, estimate + step * high) for low, high in pieces]

    def _of_reduced_forms(
        self,
        found: Identification,
        regressions: Sequence[Regression],
        holds_effects: Sequence[bool],
    ) -> list[Covariance]:
        if found.effects is None:
            return self._covariances(found, regressions)
        return self._allowing_for_b(found.effects, regressions, holds_effects)

    def _allowing_for_b(
        self,
        effects: EffectsEquation,
        regressions: Sequence[Regression],
        holds_effects: Sequence[bool],
    ) -> list[Covariance]:
        """Σφφ', where φ_i = q_i e_i/(1 − H_i) − (Σ q_j x̄_j')ψ_i, scaled to the coefficients."""
        first, sandwich = regressions[0], whole_unit_sandwich(self._panel)
        space = first.space
        on_pi = first.influence[:, _excluded(effects.columns, first)]
        q, N = space.weight[:, None] * space.unit_values(on_pi), space.moments.n_units
        parts = space.unit_values(first.influence) * space.unit_values(first.regressors)
        H = space.weight * parts.sum(axis=1) + effects.n_absorbed / N
        on_b = effects.psi.product.influence @ space.inner(effects.x_means, on_pi)
        through_b = effects.psi.with_influence(on_b).by(sandwich.groups.units)
        counts = replace(effects.psi.counts, corrected=np.zeros(q.shape[1], bool))
        covariances = []
        for regression, needs_b in zip(regressions, holds_effects, strict=True):
            e = space.unit_column(regression.residual) / np.where(1 - H > 1e-9, 1 - H, np.inf)
            vcov = sandwich.of(UnitScores(counts, q * e[:, None] - (through_b if needs_b else 0)))
            covariances.append(
                replace(vcov, df=np.minimum(vcov.df, N - first.rank - effects.n_absorbed))
            )
        return covariances


def _excluded(columns: InstrumentedColumns, regression: Regression) -> Array:
    return regression.kept & (np.arange(len(regression.kept)) >= columns.included.shape[1])


def _beyond_the_others(columns: InstrumentedColumns, place: int) -> Array:
    """An instrumented term less its 2SLS fit on the other regressors."""
    others = hstack(columns.included, np.delete(columns.endogenous, place, axis=1))
    instruments = hstack(columns.included, columns.excluded)
    return regress(columns.space, columns.endogenous[:, [place]], others, instruments).residual[
        :, None
    ]
