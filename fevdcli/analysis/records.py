"""Results as plain records. The JSON format is made of their fields, so none is ever removed."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..catalog import Model
from ..inference.fit import InstrumentTests
from ..inference.statistic import Statistic
from ..readers.source import Source
from ..spec import Spec

Number = float | int | None
# These two notes call for no decision, so they stand beneath a table and not on standard error.
NO_X_IN_ENDOG = (
    "--endog names none of --x, so HT takes all of --x as uncorrelated with the unit effect."
)
DEFAULT_ENDOG = (
    "No --endog was given, so HT takes every time-varying regressor as correlated with the unit "
    "effect, and every --z as exogenous."
)
UNLIKE_XTHTAYLOR = "The panel is unbalanced; for xthtaylor's numbers use --ht-style stata."


def notes_to_say(notes: Sequence[str]) -> list[str]:
    return [note for note in notes if note not in (DEFAULT_ENDOG, UNLIKE_XTHTAYLOR)]


@dataclass(frozen=True)
class TermResult:
    term: str
    coef: float
    se: float
    stat: float
    p: float
    ci_low: float
    ci_high: float
    df: Number
    extra: dict[str, float] = field(default_factory=dict)
    caution: str | None = None  # why the estimate or its interval cannot be trusted
    effective_clusters: float | None = None
    ar_set: list[list[float | None]] | None = None  # [low, high] pieces; None is an infinite end


@dataclass(frozen=True)
class ModelResult:
    model: str
    n_obs: int
    n_groups: int
    vcov: str
    df: Number
    terms: list[TermResult]
    covariance: list[list[float]]
    omitted: list[dict[str, str]]
    stats: dict[str, Number]
    lincom: list[TermResult]
    long_run: list[TermResult] = field(default_factory=list)
    absorbed: list[dict[str, Any]] = field(default_factory=list)  # each effect, and its levels
    bias_corrected: bool = False
    endogenous: list[str] | None = None  # in a model that takes --endog; the rest are exogenous
    treated_as: dict[str, str] | None = None  # in GMM: how each x may respond to shocks


@dataclass(frozen=True)
class TestResult:
    test: str
    stat: float
    df: Number
    df_residual: Number
    p: float
    distribution: str | None
    extra: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(test: str, statistic: Statistic, **extra: Any) -> "TestResult":
        dfs = degrees(statistic.df), degrees(statistic.df_residual)
        extra = statistic.extra | extra
        return TestResult(test, statistic.value, *dfs, statistic.p, statistic.distribution, extra)

    @property
    def terms(self) -> list[str]:
        """The instrumented terms that it is about."""
        terms = self.extra.get("term") or []
        return [terms] if isinstance(terms, str) else terms


def degrees(df: float | None) -> Number:
    """None for a normal or χ² distribution. Only CR2 gives fractions."""
    if df is None or not abs(df) < float("inf"):
        return None
    return int(df) if df == int(df) else float(df)


@dataclass(frozen=True)
class Provenance:
    """What a result was computed from."""

    command: str
    spec: Spec
    path: str | None
    sha256: str | None
    rows_read: int

    @staticmethod
    def of(command: str, spec: Spec, source: Source, data: Any, hashed: bool) -> "Provenance":
        """`hashed` asks for the file's SHA-256, which costs a read of all of it."""
        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        sha256 = source.sha256() if hashed else None
        return Provenance(command, spec, path, sha256, source.n_rows or 0)


@dataclass(frozen=True)
class Comparison:
    provenance: Provenance
    models: list[ModelResult]
    failed: dict[str, str]
    tests: list[TestResult]
    notes: list[str]
    outcome: str
    endogenous_z: Sequence[str]  # the time-invariant terms in --endog
    order: Sequence[str]  # all terms, as the table lists them
    period_terms: Sequence[str]
    labels: dict[str, str]
    time_invariant: Sequence[str] | None  # None in the results of early versions

    def model(self, name: str) -> Model:
        return self.provenance.spec.model(name)

    def failure_lines(self) -> list[str]:
        """One line for each cause, naming the models that it stopped."""
        stopped: dict[str, list[str]] = {}
        for name, cause in self.failed.items():
            stopped.setdefault(cause, []).append(self.model(name).title)
        return [
            f"{', '.join(titles)} cannot be estimated: {cause}" for cause, titles in stopped.items()
        ]


# Scripts may find a test by its place in the list, so newer kinds of test go behind the others.
_LISTED_LAST = {"conditional_first_stage": 1, "anderson_rubin": 1, "serial_dynamic": 2}
_LISTED_LAST |= {"mundlak_score": 3, "f_periods": 3}


def in_listed_order(tests: Sequence[TestResult]) -> list[TestResult]:
    return sorted(tests, key=lambda test: _LISTED_LAST.get(test.test, 0))


def instrument_results(found: InstrumentTests, model: str) -> list[TestResult]:
    strengths = found.strengths
    tests = [
        TestResult.of("first_stage", s.first_stage, model=model, term=s.term) for s in strengths
    ]
    if len(strengths) > 1:
        tests += [
            TestResult.of("conditional_first_stage", s.conditional, model=model, term=s.term)
            for s in strengths
        ]
    terms = ", ".join(strength.term for strength in strengths)
    return [*tests, TestResult.of("anderson_rubin", found.anderson_rubin, model=model, term=terms)]
