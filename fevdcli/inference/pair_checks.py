"""Where the rows belong to pairs, such as of countries: what shocks to their members could do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..panel.panel import Dyads
from .covariances.formulas import by_member, dyadic_sum

FEW_MEMBERS = 50


@dataclass(frozen=True, eq=False)
class PairEvidence:
    n_members: int
    effective_members: Array | None = None
    dyadic_errors: Array | None = None  # this and the next only where the covariance is not dyadic
    jackknife_errors: Array | None = None


def pair_evidence(dyads: Dyads, d: Array | None, scores: Sequence[Array]) -> PairEvidence:
    """`d` are the pairs' weights in each coefficient, and `scores` the totals by pair of the
    independent parts of its error."""
    count = dyads.count
    effective, leverage = None, np.array(2 / count)
    if d is not None:
        squares = by_member(d**2, dyads)
        gamma = by_member(d, dyads) ** 2 + squares
        effective = gamma.sum(axis=1) ** 2 / (gamma**2).sum(axis=1)
        leverage = squares / (d**2).sum(axis=0)[:, None]
    if not scores:
        return PairEvidence(count, effective)
    dyadic = np.sqrt(sum(np.diag(dyadic_sum(own, dyads)) for own in scores))
    # Without member c a coefficient moves by about S_c/(1 − h_c), which spares the refits.
    moves = sum((by_member(own, dyads) / (1 - leverage)) ** 2 for own in scores)
    jackknife = np.sqrt((count - 1) / count * np.sum(moves, axis=1))
    return PairEvidence(count, effective, dyadic, jackknife)
