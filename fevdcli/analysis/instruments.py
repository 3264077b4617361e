"""The tests of a model's instruments, as results."""

from ..inference.fit import InstrumentTests
from .records import TestResult

# Scripts may find the other tests by their place in the list.
LISTED_LAST = ("conditional_first_stage", "anderson_rubin")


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
