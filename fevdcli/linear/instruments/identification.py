"""What the tests of an instrumented model's instruments are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...algebra import hstack
from ...arrays import Array
from ..regression import Regression, regress
from ..scores import LinearScores
from ..space import Space


@dataclass(frozen=True, eq=False)
class InstrumentedColumns:
    """The loadings of an equation with instruments."""

    space: Space
    outcome: Array
    endogenous: Array
    included: Array  # the exogenous regressors
    excluded: Array  # the other instruments

    def reduced_form(self, column: Array) -> Regression:
        """A column on all the instruments, the excluded ones last."""
        return regress(self.space, column, hstack(self.included, self.excluded))

    def structural(self) -> Regression:
        """2SLS of the outcome on all the regressors, the endogenous ones last."""
        regressors = hstack(self.included, self.endogenous)
        return regress(self.space, self.outcome, regressors, hstack(self.included, self.excluded))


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
