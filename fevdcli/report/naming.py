"""Which terms a table shows, and under what names."""

from collections.abc import Mapping, Sequence

from ..catalog import DELTA
from ..errors import InputError, suggestion
from ..terms.matching import TermNames
from ..terms.meaning import meaning
from .display import Display


def shown_terms(patterns: Sequence[str], terms: Sequence[str]) -> list[str]:
    """A pattern is a term in any spelling, i.factor for all its levels, or a name with * or ?."""
    names, chosen = TermNames(terms, "the result"), list[str]()
    for pattern in names.rejoin(patterns):
        if not (found := names.listed(pattern, "--show") or names.matching(pattern)):
            raise InputError(f"--show: no term matches {pattern!r}. {suggestion(pattern, terms)}")
        chosen += found
    return list(dict.fromkeys(chosen)) if patterns else list(terms)


def shown_name(term: str, labels: Mapping[str, str], use_labels: bool) -> str:
    if term == DELTA:
        return "δ"
    return labels.get(term, term) if use_labels else term


_SYMBOLS = {DELTA: "δ"}


def row_names(
    rows: Sequence[str], labels: Mapping[str, str], display: Display
) -> tuple[dict[str, str], list[str]]:
    """The new names, and notes. One list may serve many tables, so only some need to match."""
    names = (dict(labels) if display.labels else {}) | _SYMBOLS
    unmatched = []
    for old, new in display.rename:
        if (row := _row_called(old, rows)) is None:
            unmatched.append(f"--rename: the table has no {old!r}. {suggestion(old, rows)}")
        else:
            names[row] = new
    if unmatched and len(unmatched) == len(display.rename):
        raise InputError(unmatched[0])
    return names, unmatched


def _row_called(typed: str, rows: Sequence[str]) -> str | None:
    if typed in rows:
        return typed
    return next((row for row in rows if meaning(row) == meaning(typed)), None)
