"""Why a coefficient or its interval cannot be trusted: the reasons behind the daggers.

A caution's first sentence is its reason, which a paper's table prints, so it names no flag. The
rest is the remedy, which only the author sees.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..catalog import COVARIANCES
from .fit import WEAK_F
from .fitted import FEW_EFFECTIVE_CLUSTERS, Fitted
from .gmm_tests import GmmFault, GmmTests
from .pair_checks import FEW_MEMBERS, PairEvidence
from .statistic import TEST_LEVEL

STAGE2_SHORTFALL = CR3_SHORTFALL = 1.1
SHORTFALL = 1.25  # of an error, beside one that allows for more
# The jackknife over members counts each pair twice, so the same shortfall shows as √(1 + 1.25²).
JACKKNIFE_SHORTFALL = 1.6
FEW_EFFECTIVE_MEMBERS = 4

NO_TEST = " Report the estimate, but do not call it significant."
ARBITRARY = (
    "This estimate is arbitrary: the term is collinear with one that was omitted, such as a "
    "period dummy, and its value depends on which of them is omitted. Remove one of the two."
)
ONE_CLUSTER = "One cluster alone identifies this estimate, so no interval for it can be trusted."
ONLY_ROUNDING = (
    "The absorbed effects explain over 99.9% of this variable, and the rest may be only rounding "
    "in the data. If so, remove it."
)
ENDOGENOUS_RARE = (
    "This estimate differs from FE's at the 5% level, so the variable looks correlated with the "
    "unit effect. Move it to --x."
)
ANDERSON_RUBIN = "the Anderson-Rubin"  # margins adds where to find it
CHOSEN_BY_DATA = (
    "This estimate partly assumes that the variable is exogenous, so it may be biased and its "
    "interval too short. "
    f"Use {ANDERSON_RUBIN} set of the ht model."
)
B_TAKEN_AS_KNOWN = (
    "Stage 2 takes the slopes of FE as known, so this standard error is too small. "
    "Read FEVD's instead."
)
LAG_BIAS = "A lagged dependent variable biases this estimate, because there are unit effects."
FEEDBACK_BIAS = "A regressor that responds to shocks biases this estimate."
SERIAL_ERRORS = (
    "The disturbances are serially correlated, so the bias correction does not hold. "
    "Add a further lag of y."
)
PERSISTENT_ERRORS = (
    "A unit's disturbances are correlated over time, so this standard error is too small."
)
SHARED_MEMBERS = (
    "Pairs that share a member have correlated disturbances, so this standard error is too small."
)
HIGH_LEVERAGE = (
    "This standard error is too small, since the one that allows for each cluster's pull on the "
    "fit (CR3) is over 10% larger."
)
LEVERAGE_AND_MEMBERS = (
    "This standard error is too small, since it allows neither for each cluster's pull on the fit "
    "nor for correlation between pairs that share a member."
)
REJECTED = "The data reject the instruments behind this estimate, so it may be biased."
ZERO_DIVISOR = (
    "The interval of a divisor holds zero, so this ratio could be far larger than its own interval "
    "says, or of either sign. Report the numerator and the divisor instead."
)
_WEAK = (
    f"Weak instruments (first-stage F under {WEAK_F}) may bias this estimate and make its standard "
    "error too small."
)
_UNJUDGED = "The strength of the instruments cannot be judged"


def is_moved(weights: Array, null_vectors: Array) -> Array:
    """For each direction in which the coefficients are free, whether it changes a combination."""
    return np.abs(weights @ null_vectors) > 1e-6 * (np.abs(weights) @ np.abs(null_vectors))


class Remedies(Protocol):
    """What the user can do about a reason, as a sentence to add to it. That depends on the whole
    command, since advice must never name a flag that the command would refuse."""

    def for_lags(self) -> str: ...
    def for_feedback(self) -> str: ...
    def for_gmm(self, fault: GmmFault, tests: GmmTests) -> str: ...
    def for_rejected_instruments(self) -> str: ...
    def for_pairs(self) -> str: ...
    def for_few_clusters(self) -> str: ...
    def for_persistent_errors(self) -> str: ...
    def for_leverage(self) -> str: ...


class Cautions:
    """A term gets the gravest of its reasons."""

    def __init__(
        self,
        model: Fitted,
        remedies: Remedies,
        bases: Sequence[str],
        lag_biased: Sequence[str],
        feedback_biased: Sequence[str],
    ) -> None:
        """`bases` are the base levels of factors. `lag_biased` are the terms that a lag of y biases
        unless that is corrected, and `feedback_biased` those biased by an x that responds to y."""
        self._feedback_biased = feedback_biased
        self._model, self._remedies, self._lag_biased = model, remedies, lag_biased
        self._names = np.array(model.fit.names)
        self._null_vectors = self._beyond(bases) * (self._names != "_cons")[:, None]
        self._arbitrary = self._null_vectors.any(axis=1)
        self._on_inference: list[str | None] = [None] * len(self._names)
        for terms, sentence in self._reasons():
            for place in np.flatnonzero(terms & model.fit.slopes):
                self._on_inference[place] = self._on_inference[place] or sentence

    def _beyond(self, bases: Sequence[str]) -> Array:
        """The directions in which the coefficients are free. Omitting a factor's base is how its
        levels are defined, so that leaves nothing arbitrary."""
        vectors, omitted = self._model.details.null_vectors, ~self._model.fit.kept
        if vectors is None:
            return np.zeros((len(self._names), 0))
        is_base = np.isin(self._names, bases)
        of_base, of_other = (vectors[omitted & kind].any(axis=0) for kind in (is_base, ~is_base))
        return vectors[:, of_other | ~of_base]

    def of_term(self, place: int) -> str | None:
        return ARBITRARY if self._arbitrary[place] else self._on_inference[place]

    def of_combination(self, weights: Array) -> str | None:
        """A combination of arbitrary coefficients can itself be identified."""
        if is_moved(weights, self._null_vectors).any():
            return ARBITRARY
        involved = np.flatnonzero(weights)
        return next(filter(None, (self._on_inference[place] for place in involved)), None)

    def _reasons(self) -> Iterator[tuple[Array, str]]:
        details, evidence, vcov = self._model.details, self._model.evidence, self._model.vcov
        assert vcov is not None
        named, remedies = partial(np.isin, self._names), self._remedies
        if details.gmm:
            yield from self._of_gmm(details.gmm)
        if evidence.on_one_cluster is not None:
            yield evidence.on_one_cluster, ONE_CLUSTER + NO_TEST
        yield named(details.nearly_spanned), ONLY_ROUNDING
        if self._model.fit.bias_corrected:
            if (serial := details.tests.get("serial_dynamic")) and serial.p < TEST_LEVEL:
                yield named(self._lag_biased), SERIAL_ERRORS
        elif self._lag_biased:
            yield named(self._lag_biased), LAG_BIAS + remedies.for_lags()
        yield named(self._feedback_biased), FEEDBACK_BIAS + remedies.for_feedback()
        differing = [term for term, p in evidence.p_against_within.items() if p < TEST_LEVEL]
        yield named(differing), ENDOGENOUS_RARE
        if rejected := evidence.instruments.rejected:
            yield named(rejected), REJECTED + remedies.for_rejected_instruments()
        if details.chosen_by_data:
            suspects = [one.term for own in evidence.instruments.tests for one in own.strengths]
            yield named(suspects), CHOSEN_BY_DATA
        for tests in evidence.instruments.tests:
            weak = [one.term for one in tests.strengths if one.is_weak]
            remedy = "test" if tests.accepted is None else "set"
            yield named(weak), f"{_WEAK} Rely on {ANDERSON_RUBIN} {remedy}."
            for one in (one for one in tests.strengths if one.why_undefined):
                yield self._names == one.term, f"{_UNJUDGED}, since {one.why_undefined}."
        if (valid := evidence.errors_allowing_for_b) is not None:
            yield valid > STAGE2_SHORTFALL * vcov.errors, B_TAKEN_AS_KNOWN
        cr3 = vcov.errors if evidence.cr3_errors is None else evidence.cr3_errors
        levered = cr3 > CR3_SHORTFALL * vcov.errors
        if evidence.pairs:
            yield from self._of_pairs(evidence.pairs, vcov.errors, levered)
        if evidence.errors_by_unit is not None:
            too_short = evidence.errors_by_unit > SHORTFALL * vcov.errors
            yield too_short, PERSISTENT_ERRORS + remedies.for_persistent_errors()
        if levered.any():
            yield levered, HIGH_LEVERAGE + remedies.for_leverage()
        if evidence.effective_clusters is not None and not COVARIANCES[vcov.kind].bias_reduced:
            yield from self._few_clusters(evidence.effective_clusters)

    def _of_gmm(self, tests: GmmTests) -> Iterator[tuple[Array, str]]:
        if fault := tests.gravest_fault(self._model.n_clusters):
            column = tests.feedback_column
            reason = fault.value.format("" if column is None else self._model.roles.names[column])
            yield self._model.fit.slopes, reason + self._remedies.for_gmm(fault, tests)

    def _of_pairs(
        self, pairs: PairEvidence, errors: Array, levered: Array
    ) -> Iterator[tuple[Array, str]]:
        if pairs.effective_members is not None:
            for terms, count in self._by_count(pairs.effective_members, FEW_EFFECTIVE_MEMBERS):
                cause = f"This estimate rests on the pairs of too few members (about {count})"
                yield terms, f"{cause}, so no interval for it can be trusted.{NO_TEST}"
        kind = COVARIANCES[self._model.kind]
        if kind.dyadic and not kind.resamples and pairs.n_members < FEW_MEMBERS:
            cause = f"With only {pairs.n_members} members, dyadic standard errors are too small."
            yield self._model.fit.slopes, cause + self._remedies.for_pairs()
        shared, remedy = np.zeros(len(errors), bool), self._remedies.for_pairs()
        if pairs.dyadic_errors is not None:
            shared |= pairs.dyadic_errors > SHORTFALL * errors
        if pairs.jackknife_errors is not None:  # with few members the dyadic error is too small
            shared |= pairs.jackknife_errors > JACKKNIFE_SHORTFALL * errors
        yield (
            shared & levered,
            f"{LEVERAGE_AND_MEMBERS}{remedy} --vcov cr3 allows only for the first.",
        )
        yield shared, SHARED_MEMBERS + remedy

    def _few_clusters(self, counts: Array) -> Iterator[tuple[Array, str]]:
        groups = "clusters" if self._model.panel.clusterings else "units"
        for terms, count in self._by_count(counts, FEW_EFFECTIVE_CLUSTERS):
            cause = f"A few {groups} (about {count}) supply most of the variation for this estimate"
            remedy = self._remedies.for_few_clusters()
            yield terms, f"{cause}, so its standard error may be too small.{remedy}"

    def _by_count(self, counts: Array, enough: int) -> Iterator[tuple[Array, int]]:
        """The terms whose count is too low, for each rounded count."""
        few = (counts < enough) & self._model.fit.slopes
        rounded = np.minimum(np.rint(counts), enough - 1)
        return ((few & (rounded == count), int(count)) for count in np.unique(rounded[few]))
