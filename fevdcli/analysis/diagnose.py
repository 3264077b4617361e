"""Every specification test that applies, with a reading, and what the evidence supports."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..errors import EstimationError
from ..estimators.classic import within_equation
from ..estimators.estimate import FirstStage
from ..estimators.hausman_taylor import consistent_fit, split
from ..estimators.problem import Problem, require
from ..estimators.stages import two_stages
from ..inference import residual_tests, specification
from ..inference.specification import Evidence
from ..inference.statistic import Statistic, strength
from .advice import SIGNIFICANCE, advise
from .cautions import WEAK_F
from .labels import term_labels
from .records import Diagnosis, Origin, TestResult
from .study import Study


@dataclass(frozen=True)
class Check:
    run: Callable[[Evidence], Statistic]
    null: str
    if_rejected: str
    if_not: str
    allows_instruments: bool = False


_UNCORRELATED = "the unit effects are uncorrelated with the time-varying regressors"
CHECKS = {
    "f_effects": Check(
        specification.f_effects,
        "all unit effects are equal",
        "Units differ, so pooled OLS leaves their effects in the error.",
        "No sign of unit effects.",
    ),
    "breusch_pagan": Check(
        specification.breusch_pagan,
        "the unit effects have no variance",
        "There are unit effects.",
        "No sign of unit effects.",
    ),
    "hausman": Check(
        specification.hausman,
        _UNCORRELATED,
        "FE and RE differ, so RE looks inconsistent.",
        "FE and RE agree.",
    ),
    "mundlak": Check(
        specification.mundlak,
        _UNCORRELATED,
        "The unit means matter, so RE looks inconsistent.",
        "No sign that RE is inconsistent.",
    ),
    "serial": Check(
        residual_tests.serial,
        "the errors have no first-order serial correlation",
        "The errors are correlated over time.",
        "No sign of serial correlation.",
    ),
    "cross_dependence": Check(
        residual_tests.cross_dependence,
        "the errors are uncorrelated across units",
        "The errors of different units move together.",
        "No sign of common shocks.",
        allows_instruments=True,
    ),
    "heteroskedasticity": Check(
        residual_tests.heteroskedasticity,
        "the errors are normal with one variance in all units",
        "Variances differ between units, or the errors have heavy tails.",
        "No sign of unequal variances.",
        allows_instruments=True,
    ),
    "ht_overid": Check(
        specification.ht_overid,
        "HT's surplus instruments are valid",
        "Some regressor outside --endog looks correlated with the effect.",
        "No sign against the regressors that HT takes as exogenous.",
    ),
    "z_exogeneity": Check(
        specification.z_exogeneity,
        "the --z named in --endog are exogenous after all",
        "They look endogenous, so FEVD and efficient are inconsistent.",
        "No sign of endogeneity, though weak instruments would hide it.",
    ),
}
_IRRELEVANT = "the excluded instruments are irrelevant"


def _skipped(name: str, null: str, cause: object) -> TestResult:
    extra = {"null": null, "reading": f"Not run: {cause}.", "skipped": True}
    return TestResult(name, math.nan, None, None, math.nan, None, extra)


def _run(name: str, check: Check, evidence: Evidence, time_effects: bool) -> TestResult:
    try:
        require(
            check.allows_instruments or not evidence.problem.design.instruments,
            "it takes the regressors as exogenous, and --instrumented says that some are not",
        )
        statistic = check.run(evidence)
        require(math.isfinite(statistic.value), "the residuals have no variation")
    except EstimationError as error:
        return _skipped(name, check.null, error)
    reading = check.if_rejected if statistic.p < SIGNIFICANCE else check.if_not
    if math.isnan(statistic.p):
        reading = "No p-value: the panel is too large to simulate one, and χ² would mislead."
    elif name == "cross_dependence" and time_effects:
        reading = "Unreliable here: period dummies bias this statistic downwards."
    return TestResult.of(name, statistic, null=check.null, reading=reading, skipped=False)


def _stages(problem: Problem) -> tuple[str, Sequence[FirstStage]]:
    design = problem.design
    if problem.invariant(design.instrumented):
        return "fevd", two_stages(problem, problem.pooled).first_stages()
    if design.instrumented:
        return "fe", within_equation(problem).first_stages()
    require(bool(split(problem).z2), "nothing is instrumented. See --endog and --instrumented")
    return "ht", consistent_fit(problem).first_stages()


def _first_stages(evidence: Evidence) -> list[TestResult]:
    try:
        model, stages = _stages(evidence.problem)
        found = {stage.term: strength(stage, evidence.variance(stage.sandwich)) for stage in stages}
    except EstimationError as error:
        return [_skipped("first_stage", _IRRELEVANT, error)]
    return [
        TestResult.of(
            "first_stage",
            statistic,
            model=model,
            term=term,
            null=_IRRELEVANT,
            reading=f"The instruments for {term} pass the rule of thumb, F ≥ {WEAK_F}."
            if statistic.value >= WEAK_F
            else f"The instruments for {term} are weak: F does not reach {WEAK_F}.",
            skipped=False,
        )
        for term, statistic in found.items()
    ]


def diagnosis(study: Study, origin: Origin) -> Diagnosis:
    spec, moments = study.spec, study.panel.moments
    evidence = Evidence(study.panel, Problem(moments, study.design), str(spec.vcov), spec.lags)
    tests = [_run(name, check, evidence, spec.time_effects) for name, check in CHECKS.items()]
    tests += _first_stages(evidence)
    advice = advise(tests, bool(study.design.z), spec.time_effects)
    labels = term_labels(study.sample.variables, study.sample.source)
    counts = int(moments.n_rows), int(moments.n_units)
    return Diagnosis(origin, *counts, tests, advice, list(study.notes), labels)
