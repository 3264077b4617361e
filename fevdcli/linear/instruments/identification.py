"""The regressions on a model's instruments, on which every test of them rests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...inference.covariances.sandwich import Planned, Sandwich
from ..cr2.bias_reduced import bias_reduced
from ..regression import ErrorSource, Regression, regress
from ..scores import LinearScores, Product
from ..space import Space


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """A column regressed on all the instruments."""

    regression: Regression
    excluded: Array  # the places of the excluded instruments that are not collinear

    @property
    def pi(self) -> Array:
        """Their coefficients."""
        return self.regression.coef[self.excluded]


@dataclass(frozen=True, eq=False)
class InstrumentedColumns:
    """The loadings of an equation with instruments."""

    space: Space
    outcome: Array
    endogenous: Array
    included: Array  # the exogenous regressors
    excluded: Array  # the other instruments

    def reduced_form(self, column: Array) -> ReducedForm:
        regression = regress(self.space, column, hstack(self.included, self.excluded))
        is_excluded = np.arange(len(regression.kept)) >= self.included.shape[1]
        return ReducedForm(regression, regression.kept & is_excluded)

    def two_sls(self, column: Array, endogenous: Array) -> Regression:
        """A column on the exogenous regressors, and then on some endogenous ones."""
        regressors = hstack(self.included, endogenous)
        return regress(self.space, column, regressors, hstack(self.included, self.excluded))


@dataclass(frozen=True, eq=False)
class EffectsEquation:
    """An equation of the estimated effects a_i = ȳ_i − x̄_i'b, which carry b's error."""

    columns: InstrumentedColumns
    x_means: Array
    psi: LinearScores  # the scores of b
    n_absorbed: int = 0  # unit-level effects that were swept out


@dataclass(frozen=True, eq=False)
class Identification:
    terms: Sequence[str]  # those that are instrumented
    columns: InstrumentedColumns
    scores_of: Callable[[Regression], LinearScores]  # counted as the model's own
    effects: EffectsEquation | None = None  # where the terms are time-invariant
    instruments: Sequence[str] = ()  # the names of the excluded ones, where each has its own

    @property
    def of_outcome(self) -> InstrumentedColumns:
        """The equation in which the terms' coefficients are tested."""
        return self.effects.columns if self.effects else self.columns

    def covariances(self, forms: Sequence[ReducedForm], sandwich: Sandwich) -> Planned:
        """Of π, in some reduced forms of `columns`."""
        regressions, chosen = [form.regression for form in forms], forms[0].excluded
        scores = [self.scores_of(regression).only(chosen) for regression in regressions]
        if not sandwich.bias_reduced:
            return sandwich.planned(scores)
        per_unit, tested = scores[0].counts.per_unit, [np.eye(chosen.sum())] * len(forms)
        sources = [
            [ErrorSource(r, r.influence, chosen, per_unit).only(chosen)] for r in regressions
        ]
        return lambda: bias_reduced(sandwich.groups).covariances(sources, tested)

    def outcome_covariances(
        self, forms: Sequence[ReducedForm], holds_a: Sequence[bool], sandwich: Sandwich
    ) -> Planned:
        """Of π, in some reduced forms of `of_outcome`. Where a form's column holds the estimated
        effects a_i, that is Σφφ' with φ_i = q_i e_i/(1 − H_i) − (Σ q_j x̄_j')ψ_i, scaled to π."""
        if (effects := self.effects) is None:
            return self.covariances(forms, sandwich)
        first = forms[0].regression
        space, on_pi = first.space, first.influence[:, forms[0].excluded]
        N, m = space.moments.n_units, on_pi.shape[1]
        H = first.unit_leverages() + effects.n_absorbed / N
        # Both factors of a product take the scale, so this divides it by 1 − H_i.
        adjusted = replace(
            space, scale=space.scale / np.sqrt(np.where(1 - H > 1e-9, 1 - H, np.inf))
        )
        psi = effects.psi.with_counts(corrected=np.zeros(m, bool))
        through_b = psi.with_influence(-psi.product.influence @ space.inner(effects.x_means, on_pi))
        products = (Product(adjusted, on_pi, form.regression.residual) for form in forms)
        own = (LinearScores(psi.counts, (product,)) for product in products)
        phi = [qe + through_b if needs_b else qe for qe, needs_b in zip(own, holds_a, strict=True)]
        planned, df = sandwich.of_whole_units.planned(phi), N - first.rank - effects.n_absorbed
        return lambda: [replace(vcov, df=np.minimum(vcov.df, df)) for vcov in planned()]
