"""How strong a model's instruments are, and whether the data reject them."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from ...catalog import COVARIANCES
from ...errors import counted
from ...inference.covariances.covariance import Covariance, is_positive_semidefinite
from ...inference.covariances.sandwich import Sandwich
from ...inference.fit import InstrumentEvidence, InstrumentTests, Strength
from ...inference.statistic import Statistic, chi_squared, f_statistic, wald_f, wald_form
from ...panel.panel import Panel
from .anderson_rubin import AndersonRubin
from .identification import Identification, ReducedForm

REJECTION_LEVEL = 0.01  # of a test of overidentification, for a caution


def judge_instruments(
    identifications: Callable[[], Sequence[Identification]], sandwich: Sandwich, level: float
) -> Callable[[], InstrumentEvidence]:
    """The data reject a stage's instruments if its Anderson-Rubin set is empty. Where there is no
    such set, the test of overidentification decides."""
    stages = [StageTests(found, sandwich) for found in identifications()]

    def evidence() -> InstrumentEvidence:
        tests, rejected = [stage.results(level) for stage in stages], list[str]()
        for own, found in zip(tests, (stage.found for stage in stages), strict=True):
            if own.accepted is None:
                rejected += found.terms if hansen_j(found, sandwich).p < REJECTION_LEVEL else []
            elif not own.accepted:
                rejected += found.terms
        return InstrumentEvidence(tests, rejected)

    return evidence


class StageTests:
    """The tests of one stage's instruments. Creating them plans their sums."""

    def __init__(self, found: Identification, sandwich: Sandwich) -> None:
        self.found, self._panel = found, sandwich.panel
        self._first_stages = _first_stages(found)
        self._covariances = found.covariances(self._first_stages, sandwich)
        self._anderson_rubin = AndersonRubin(found, sandwich)

    def results(self, level: float) -> InstrumentTests:
        columns = self.found.columns
        used = columns.reduced_form(columns.outcome).excluded[columns.included.shape[1] :]
        redundant = list(compress(self.found.instruments, ~used))
        own = self.strengths()
        return InstrumentTests(own, *self._anderson_rubin.test_and_set(level), redundant)

    def strengths(self) -> list[Strength]:
        """Each term's first-stage F. With several terms, also Sanderson and Windmeijer's
        conditional F."""
        forms, terms, count = self._first_stages, self.found.terms, len(self.found.terms)
        tests, exact, causes = [], [bool(form.regression.is_perfect) for form in forms], []
        for place, vcov in enumerate(self._covariances()):
            pi = forms[place].pi
            test = wald_f(np.eye(len(pi)), pi, vcov)
            free = len(pi) if place < count else len(pi) - count + 1  # each other term uses one up
            value = np.nan if exact[place] or free < 1 else test.value * len(pi) / free
            tests.append(f_statistic(value, max(free, 1), test.df_residual or np.nan))
            is_undefined = np.isnan(value) and not exact[place]
            causes.append(_why_undefined(vcov, self._panel) if is_undefined else None)
        return list(map(Strength, terms, tests, tests[-count:], exact[-count:], causes[-count:]))


def _first_stages(found: Identification) -> list[ReducedForm]:
    """Of each term. With several terms, then also of each less its 2SLS fit on the other
    regressors, for the conditional F."""
    columns, count = found.columns, len(found.terms)
    targets = [columns.endogenous[:, [place]] for place in range(count)]
    for place in range(count if count > 1 else 0):
        others = np.delete(columns.endogenous, place, axis=1)
        targets.append(columns.two_sls(targets[place], others).residual[:, None])
    return [columns.reduced_form(target) for target in targets]


def hansen_j(found: Identification, sandwich: Sandwich) -> Statistic:
    """If the instruments are valid, their coefficients π in the regression of the structural
    residual are zero in the directions that the first stages leave free."""
    columns, count = found.of_outcome, len(found.terms)
    structural = columns.two_sls(columns.outcome, columns.endogenous)
    form = columns.reduced_form(structural.residual[:, None])
    if len(form.pi) <= count or form.regression.is_perfect:
        return chi_squared(np.nan, 1)
    (vcov,) = found.outcome_covariances([form], [True], sandwich)()
    stages = [columns.reduced_form(x[:, None]).pi for x in columns.endogenous.T]
    scale = np.sqrt(np.diag(form.regression.bread)[form.excluded])  # so that no units matter
    free = np.linalg.qr((stages / scale).T, mode="complete")[0][:, count:].T / scale
    return chi_squared(wald_form(free @ form.pi, free @ vcov.matrix @ free.T), len(free))


def _why_undefined(vcov: Covariance, panel: Panel) -> str:
    """Of the F of the instruments that have this covariance."""
    kind, m = COVARIANCES[vcov.kind], len(vcov.matrix)
    instruments = counted(m, "instrument")
    if not is_positive_semidefinite(vcov.matrix):
        return "the covariance of the first stage has a negative variance"
    if kind.independent_clusters and (m >= panel.n_clusters or kind.bias_reduced):
        return f"{panel.n_clusters} clusters are too few to test {instruments}"
    if "lags" in kind.takes and m >= len(panel.observed_periods):
        return f"{len(panel.observed_periods)} periods are too few to test {instruments}"
    return "the covariance of the first stage is singular"
