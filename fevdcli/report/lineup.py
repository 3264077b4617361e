"""The columns of a regression table, from one analysis or from several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ..analysis.records import Comparison, ModelResult, TermResult, TestResult
from ..analysis.run import failure_lines
from ..catalog import DELTA, MODELS
from ..immutable import immutable
from ..spec import THIRD_STAGE_ERRORS, Spec
from .display import Display
from .naming import row_names
from .shown import shown_terms


@dataclass(frozen=True)
class TableColumn:
    title: str
    model: ModelResult
    analysis: Comparison

    @property
    def spec(self) -> Spec:
        return self.analysis.provenance.spec

    @property
    def tests(self) -> list[TestResult]:
        return [test for test in self.analysis.tests if test.extra["model"] == self.model.model]

    @property
    def has_valid_errors(self) -> bool:
        return (
            not MODELS[self.model.model].third_stage or self.spec.fevd_se not in THIRD_STAGE_ERRORS
        )


@immutable
class Lineup:
    columns: Sequence[TableColumn]
    order: Sequence[str]  # all terms, as the table lists them
    labels: dict[str, str]
    failures: Sequence[str] = ()

    @staticmethod
    def of(result: Comparison) -> "Lineup":
        columns = [TableColumn(MODELS[m.model].title, m, result) for m in result.models]
        return Lineup(columns, result.order, result.labels, failure_lines(result))

    def named(self, display: Display) -> tuple["Lineup", list[str]]:
        """With the labels that --labels and --rename ask for, and notes on the latter."""
        rows = [*self.order]
        for column in self.columns:
            rows += [column.analysis.outcome, *column.spec.lincom]
            rows += [entry["effect"] for entry in column.model.absorbed]
        labels, notes = row_names(list(dict.fromkeys(rows)), self.labels, display)
        return replace(self, labels=labels), notes

    def name(self, term: str) -> str:
        return self.labels.get(term, term)

    def visible_terms(self, display: Display) -> list[str]:
        """Period dummies are summarised in one row, unless --show asks for them."""
        present = set()
        for column in self.columns:
            own = {term.term for term in column.model.terms}
            own |= {entry["term"] for entry in column.model.omitted}
            present |= own if display.show else own - set(column.analysis.period_terms)
        if display.no_brackets:
            present.discard(DELTA)
        return [term for term in shown_terms(display.show, self.order) if term in present]

    def grouped(self, describe: Callable[[TableColumn], str]) -> dict[str, list[str]]:
        """The titles of the columns that each description fits."""
        groups: dict[str, list[str]] = {}
        for column in self.columns:
            groups.setdefault(describe(column), []).append(column.title)
        return groups


def find_term(terms: Sequence[TermResult], name: str) -> TermResult | None:
    return next((term for term in terms if term.term == name), None)
