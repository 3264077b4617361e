"""Which terms a table shows, and under what names."""

from collections.abc import Mapping, Sequence

from ..catalog import DELTA
from ..errors import InputError, suggestion
from ..terms.matching import TermNames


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
