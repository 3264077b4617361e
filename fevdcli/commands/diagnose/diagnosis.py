"""Every specification test that applies, with a reading, and what the evidence supports."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...analysis.dynamics import ready_made_notes
from ...analysis.notes import casewise_warnings
from ...analysis.omitted_effects import f_effects, f_periods, has_period_effects
from ...analysis.records import Provenance, TestResult, in_listed_order, instrument_results
from ...analysis.study import Study, opened_study
from ...errors import EstimationError, require
from ...inference.covariances.sandwich import Sandwich
from ...inference.fit import WEAK_F, InstrumentTests
from ...inference.statistic import Statistic
from ...linear.instruments.identification import Identification
from ...linear.instruments.judging import StageTests
from ...linear.problem import Problem
from ...models.bias_corrected import serial_dynamic
from ...models.fe import within_equation
from ...models.fevd import fevd_stages
from ...models.ht import ht_equation, ht_overid
from ...models.parts.bias_correction import NO_SOLUTION
from ...models.parts.hausman_taylor import regressor_groups
from ...transformations.explicit_dummies import with_dummies
from ...workflow.jobs import Job
from . import residual_tests
from . import specification_tests as specification
from .advice import SIGNIFICANCE, advise


@dataclass(frozen=True)
class Diagnostic:
    run: Callable[[Problem, Sandwich], Statistic]
    null: str
    if_rejected: str
    if_not: str
    allows_instruments: bool = False
    allows_lags: bool = False  # of y, among the regressors
    spoiled_by_period_effects: bool = False
    sweeps_effects: bool = False  # of --absorb, by itself; the others get them as dummies


_UNCORRELATED = "the unit effects are uncorrelated with the time-varying regressors"
DIAGNOSTICS = {
    "f_effects": Diagnostic(
        lambda problem, _: f_effects(problem),
        "all unit effects are equal",
        "Units differ, so pooled OLS leaves their effects in its residuals.",
        "There is no evidence of unit effects.",
        allows_lags=True,
        sweeps_effects=True,
    ),
    "f_periods": Diagnostic(
        lambda problem, _: f_periods(problem),
        "all period effects are equal",
        "Periods differ, so the model needs their effects.",
        "There is no evidence of period effects.",
        allows_lags=True,
        sweeps_effects=True,
    ),
    "breusch_pagan": Diagnostic(
        specification.breusch_pagan,
        "the unit effects have no variance",
        "There are unit effects.",
        "There is no evidence of unit effects.",
        allows_lags=True,
    ),
    "hausman": Diagnostic(
        specification.hausman,
        _UNCORRELATED,
        "FE and RE differ, so RE looks inconsistent.",
        "FE and RE agree.",
    ),
    "mundlak": Diagnostic(
        specification.mundlak,
        _UNCORRELATED,
        "RE looks inconsistent, but this test rejects too often. Rely on the score test below.",
        "There is no evidence against RE.",
    ),
    "mundlak_score": Diagnostic(
        specification.mundlak_score,
        _UNCORRELATED,
        "The unit means of the regressors matter, so RE looks inconsistent.",
        "There is no evidence against RE.",
    ),
    "serial": Diagnostic(
        residual_tests.serial,
        "the disturbances have no first-order serial correlation",
        "The disturbances are correlated over time.",
        "There is no evidence of serial correlation.",
    ),
    "cross_dependence": Diagnostic(
        residual_tests.cross_dependence,
        "the disturbances are uncorrelated across units",
        "The disturbances of different units move together.",
        "There is no evidence of common shocks.",
        allows_lags=True,
        spoiled_by_period_effects=True,
        allows_instruments=True,
    ),
    "heteroskedasticity": Diagnostic(
        residual_tests.heteroskedasticity,
        "the disturbances are normal with one variance in all units",
        "Variances differ between units, or the disturbances have heavy tails.",
        "Not rejected. In short panels the test is weak, however large its statistic.",
        allows_lags=True,
        allows_instruments=True,
    ),
    "ht_overid": Diagnostic(
        ht_overid,
        "HT's instruments are uncorrelated with the unit effect",
        "Some regressor outside --endog looks correlated with the unit effect.",
        "There is no evidence against the regressors that HT takes as exogenous.",
    ),
    "z_exogeneity": Diagnostic(
        specification.z_exogeneity,
        "the --z named in --endog are exogenous after all",
        "They look endogenous, so FEVD is inconsistent.",
        "There is no evidence of endogeneity, though weak instruments would hide it.",
    ),
}
_DYNAMIC = Diagnostic(
    lambda problem, _: serial_dynamic(problem),
    "the disturbances of the bias-corrected model have no serial correlation",
    "They are correlated over time, so --bias-correct does not hold. Try a further lag of y.",
    "There is no evidence of serial correlation. --bias-correct assumes that there is none.",
)
_IRRELEVANT = "the excluded instruments are irrelevant"


def _skipped(name: str, null: str, cause: object) -> TestResult:
    extra = {"null": null, "reading": f"Not run: {cause}.", "skipped": True}
    return TestResult(name, math.nan, None, None, math.nan, None, extra)


def _fits_perfectly(problem: Problem) -> bool:
    try:
        return bool(within_equation(problem).regression.is_perfect)
    except EstimationError:  # each test has its own words for that
        return False


def _run(name: str, diagnostic: Diagnostic, problem: Problem, sandwich: Sandwich) -> TestResult:
    try:
        require(
            diagnostic.allows_instruments or not problem.roles.instruments,
            "it takes the regressors as exogenous, and --instrumented says that some are not",
        )
        require(
            not _fits_perfectly(problem),
            "the fit is perfect, so the residuals are only rounding error",
        )
        statistic = diagnostic.run(problem, sandwich)
        require(math.isfinite(statistic.value), "the residuals have no variation")
    except EstimationError as error:
        return _skipped(name, diagnostic.null, error)
    reading = diagnostic.if_rejected if statistic.p < SIGNIFICANCE else diagnostic.if_not
    if math.isnan(statistic.p):
        reading = "No p-value: the panel is too large to simulate one, and χ² would mislead."
    elif diagnostic.spoiled_by_period_effects and has_period_effects(problem):
        reading = "Unreliable here, because the model has period effects."
    return TestResult.of(name, statistic, null=diagnostic.null, reading=reading, skipped=False)


def _identifications(problem: Problem) -> tuple[str, Sequence[Identification]]:
    roles = problem.roles
    if roles.invariant(roles.instrumented):
        return "fevd", fevd_stages(problem).identifications()
    if roles.instrumented:
        return "fe", within_equation(problem).identifications()
    require(
        bool(regressor_groups(problem).z2),
        "nothing is instrumented. See --endog and --instrumented",
    )
    return "ht", ht_equation(problem).identifications()


def _instrument_tests(problem: Problem, sandwich: Sandwich) -> list[TestResult]:
    try:
        model, identifications = _identifications(problem)
        stages = [StageTests(found, sandwich) for found in identifications]
        tested = [stage.results(problem.spec.level) for stage in stages]
    except EstimationError as error:
        return [_skipped("first_stage", _IRRELEVANT, error)]
    return [
        _with_reading(test, found) for found in tested for test in instrument_results(found, model)
    ]


def _with_reading(test: TestResult, found: InstrumentTests) -> TestResult:
    term = test.extra["term"]
    strength = next((one for one in found.strengths if one.term == term), None)
    exact = strength is not None and strength.is_exact
    if test.test == "anderson_rubin":
        null = f"{term} has no effect (the test is valid even with weak instruments)"
        reading = _anderson_rubin_reading(test, found)
    else:
        null = (
            _IRRELEVANT if test.test == "first_stage" else f"{_IRRELEVANT} beyond the other terms"
        )
        if exact:
            reading = f"Undefined: the instruments reproduce {term} exactly."
        elif math.isnan(test.stat):
            cause = (strength and strength.why_undefined) or "its covariance is singular"
            reading = f"The strength of the instruments for {term} cannot be judged, since {cause}."
        elif test.stat >= WEAK_F:
            reading = f"The instruments for {term} pass the rule of thumb, F ≥ {WEAK_F}."
        else:
            reading = f"The instruments for {term} are weak: F does not reach {WEAK_F}."
    return replace(test, extra=test.extra | {"null": null, "reading": reading, "skipped": exact})


def _anderson_rubin_reading(test: TestResult, found: InstrumentTests) -> str:
    if math.isnan(test.p):
        return "Undefined: its covariance is singular, or the fit is perfect."
    verdict = (
        "There is evidence of an effect."
        if test.p < SIGNIFICANCE
        else "There is no evidence of an effect."
    )
    if found.accepted is None:
        return verdict
    if not found.accepted:
        return "The test rejects every value, which is evidence against the instruments."
    pieces = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in found.accepted)
    return f"{verdict} The Anderson-Rubin confidence set is {pieces}.".replace("inf", "infinity")


def _beside_lags(test: TestResult) -> TestResult:
    if DIAGNOSTICS[test.test].allows_lags or test.extra["skipped"]:
        return test
    return replace(
        test, extra=test.extra | {"reading": "Not valid with a lag of y among the regressors."}
    )


@dataclass(frozen=True)
class Diagnosis:
    provenance: Provenance
    n_obs: int
    n_groups: int
    tests: list[TestResult]
    advice: list[str]
    notes: list[str]
    labels: dict[str, str]


def diagnosed(job: Job) -> Diagnosis:
    with opened_study(job.command, job.data, job.spec, whole_units=bool(job.spec.time)) as study:
        return _diagnosis(study, study.provenance(job.data, job.hashed))


def _diagnosis(study: Study, provenance: Provenance) -> Diagnosis:
    spec, moments = study.spec, study.panel.moments
    problem = with_dummies(study.problem).problem if spec.absorb else study.problem
    sandwich = Sandwich(problem.panel, str(spec.vcov), spec.lags, spec.pcse)
    tests = [
        _run(name, one, study.problem if one.sweeps_effects else problem, sandwich)
        for name, one in DIAGNOSTICS.items()
    ]
    if study.dynamics.columns:
        tests = [_beside_lags(test) for test in tests]
    tests += _instrument_tests(problem, sandwich)
    if study.dynamics.lags and not study.dynamics.entangled:
        tests.append(_run("serial_dynamic", _DYNAMIC, problem, sandwich))
    if any(
        test.test == "serial_dynamic" and NO_SOLUTION in test.extra["reading"] for test in tests
    ):
        study = replace(study, correction_failed=True)
    notes = [*study.notes, *ready_made_notes(study.dynamics, study.roles)]
    notes += casewise_warnings(spec, study.panel)
    counts = int(moments.n_rows), int(moments.n_units)
    return Diagnosis(
        provenance,
        *counts,
        in_listed_order(tests),
        advise(tests, study, problem),
        notes,
        study.labels,
    )
