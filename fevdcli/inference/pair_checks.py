"""Where the rows belong to pairs, such as of countries: what shocks to their members could do."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..panel.panel import Dyads
from .covariances.formulas import by_member, dyadic_sum
from .fit import Fit
from .groupings import Groupings

FEW_MEMBERS = 50


@dataclass(eq=False)
class PairEvidence:
    n_members: int
    effective_members: Array | None = None
    dyadic_errors: Array | None = None  # only where the covariance is not dyadic
    jackknife_errors: Array | None = None  # and this only if the members are few as well


class PairChecks:
    """Creating it plans its sums. The pairs are the units, unless the covariance is dyadic."""

    def __init__(self, fit: Fit, groups: Groupings, dyads: Dyads) -> None:
        self._fit, self._groups, self._dyads = fit, groups, dyads
        self._is_dyadic = groups.panel.dyads is not None
        self._pairs = groups.pairs if self._is_dyadic else groups.units
        self._scores = fit.variance(True).independent if fit.scores and not self._is_dyadic else []
        for scores in self._scores:
            self._pairs.plan(scores)
        if fit.influence:
            fit.influence.plan_weights(self._pairs)

    def evidence(self) -> PairEvidence:
        dyads, influence, found = self._dyads, self._fit.influence, PairEvidence(self._dyads.count)
        if self._scores:
            sums = (dyadic_sum(scores.by(self._pairs), dyads) for scores in self._scores)
            found.dyadic_errors = np.sqrt(sum(map(np.diag, sums)))
        if influence:
            d = influence.weights(self._pairs)
            gamma = by_member(d, dyads) ** 2 + by_member(d**2, dyads)
            found.effective_members = gamma.sum(axis=1) ** 2 / (gamma**2).sum(axis=1)
        if influence and not self._is_dyadic and (C := dyads.count) < FEW_MEMBERS:
            falls = influence.falls_without_each(self._groups, dyads)
            found.jackknife_errors = np.sqrt((C - 1) / C * (falls**2).sum(axis=0))
        return found
