"""Results as plain records. The JSON format is made of their fields, so none is ever removed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..inference.statistic import Statistic
from ..readers.source import Source
from ..spec import Spec

Number = float | int | None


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


def degrees(df: float | None) -> Number:
    """None for a normal or χ² reference. Only CR2 gives fractions."""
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
    def of(
        command: str, spec: Spec, source: Source, path: str | None, hashed: bool
    ) -> "Provenance":
        return Provenance(
            command, spec, path, source.sha256() if hashed else None, source.n_rows or 0
        )


@dataclass(frozen=True)
class Comparison:
    provenance: Provenance
    models: list[ModelResult]
    failed: dict[str, str]
    tests: list[TestResult]
    notes: list[str]
    outcome: str
    suspects: Sequence[str]  # the endogenous time-invariant terms
    order: Sequence[str]  # all terms, as the table lists them
    period_terms: Sequence[str]
    labels: dict[str, str]


@dataclass(frozen=True)
class Diagnosis:
    provenance: Provenance
    n_obs: int
    n_groups: int
    tests: list[TestResult]
    advice: list[str]
    notes: list[str]
    labels: dict[str, str]


@dataclass(frozen=True)
class Variation:
    variable: str
    n_obs: int
    n_groups: int
    t_mean: float
    mean: float
    overall_sd: float
    overall_min: float
    overall_max: float
    between_sd: float
    between_min: float
    between_max: float
    within_sd: float
    within_min: float
    within_max: float
    ratio: float
    reading: str


@dataclass(frozen=True)
class Description:
    provenance: Provenance
    panel: dict[str, Any]
    variables: list[Variation]
    notes: list[str]
    labels: dict[str, str]


@dataclass(frozen=True)
class SensitivityPoint:
    term: str
    correlation: float
    coef: float
    se: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class Breakdown:
    term: str
    zero_at: float  # the correlation at which the coefficient is zero
    insignificant_at: float  # 0 if it is insignificant already
    coef: float  # FEVD's own, at correlation 0
    se: float
    caution: str | None


@dataclass(frozen=True)
class Sensitivity:
    provenance: Provenance
    n_obs: int
    n_groups: int
    results: list[SensitivityPoint]
    breakdown: list[Breakdown]
    notes: list[str]
    outcome: str
    labels: dict[str, str]
