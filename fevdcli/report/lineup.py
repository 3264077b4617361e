"""The columns of a regression table, from one analysis or from several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ..analysis.records import Comparison, TermResult
from ..catalog import DELTA, MODELS
from ..terms.meaning import meaning, unlagged
from .columns import Effects, TableColumn
from .display import Display
from .naming import row_names, shown_terms


@dataclass(frozen=True, eq=False)
class Lineup:
    columns: Sequence[TableColumn]
    order: Sequence[str]  # all terms, as the table lists them
    labels: dict[str, str]
    failures: Sequence[str] = ()

    @staticmethod
    def of(result: Comparison) -> "Lineup":
        columns = [TableColumn(MODELS[m.model].title, m, result) for m in result.models]
        return Lineup(columns, result.order, result.labels, result.failure_lines())

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.columns)

    @property
    def showable(self) -> list[str]:
        """The terms, and the variables that enter only lagged but have a long-run effect."""
        lasting = (term.term for column in self.columns for term in column.model.long_run)
        return list(dict.fromkeys([*self.order, *lasting]))

    def named(self, display: Display) -> tuple["Lineup", list[str]]:
        """With the labels that --labels and --rename ask for, and notes on the latter."""
        rows = [*self.showable, *self.effects.names]
        for column in self.columns:
            rows += [column.analysis.outcome, *column.spec.lincom]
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
        return [term for term in self.chosen_terms(display) if term in present]

    def chosen_terms(self, display: Display) -> list[str]:
        return shown_terms(display.show, self.showable)

    def long_run_terms(self, display: Display) -> list[str]:
        """A long-run effect is shown with its variable, or with any lag of it."""
        effects = (term.term for column in self.columns for term in column.model.long_run)
        by_meaning = {meaning(name): name for name in effects}
        if not by_meaning:
            return []
        spellings = (
            meaning(name) for term in self.chosen_terms(display) for name in (term, unlagged(term))
        )
        return list(dict.fromkeys(by_meaning[key] for key in spellings if key in by_meaning))

    def grouped(self, describe: Callable[[TableColumn], str]) -> dict[str, list[str]]:
        """The titles of the columns that each description fits."""
        groups: dict[str, list[str]] = {}
        for column in self.columns:
            groups.setdefault(describe(column), []).append(column.title)
        return groups


def find_term(terms: Sequence[TermResult], name: str) -> TermResult | None:
    return next((term for term in terms if term.term == name), None)
