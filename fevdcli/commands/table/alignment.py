"""Which terms of several saved results share a row of their table.

Terms are the same if they mean the same, as L.x and L1.x do. But files that were encoded apart
give one code to different levels of a factor, so labelled levels are the same by their labels.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

from ...errors import listing, shell_word, text_value
from ...terms.meaning import meaning, split_outside

_LEVEL = re.compile(r"(?P<code>-?[0-9]+(?:\.[0-9]+)?|[^.]+)\.(?P<factor>.+)")


@dataclass(frozen=True, eq=False)
class RowNames:
    """Of one result."""

    names: dict[str, str]  # the row of each term
    labels: dict[str, str]  # by row

    @property
    def recoded(self) -> dict[str, str]:
        return {term: row for term, row in self.names.items() if meaning(term) != meaning(row)}

    def of_term(self, term: str) -> str:
        alike = (row for own, row in self.names.items() if meaning(own) == meaning(term))
        return self.names.get(term) or next(alike, term)

    def of_expression(self, text: str) -> str:
        """A --lincom or --wald, with each level that has another code called by that."""
        if not (recoded := self.recoded):
            return text
        terms = "|".join(map(re.escape, sorted(recoded, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.])(?:{terms})(?![\w.])", lambda found: recoded[found[0]], text)


class Alignment:
    """A row has the name that the first result with its term gave it."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._by_label: dict[Hashable, str] = {}
        self._by_name: dict[Hashable, tuple[str, bool]] = {}  # and whether it is a labelled level
        self._bases: dict[str, tuple[str, str]] = {}  # of each factor, and the result that has it

    def add(self, result: str, terms: Sequence[str], labels: Mapping[str, str]) -> RowNames:
        in_words = {term: _spelled_by_label(term, labels.get(term, term)) for term in terms}
        names: dict[str, str] = {}
        for term in terms:
            row = self._row(term, in_words[term])
            names[term] = in_words[term] if row in names.values() else row  # two terms stay two
        for term, row in names.items():
            self._by_label.setdefault(meaning(in_words[term]), row)
            if in_words[term] != term or meaning(row) not in self._by_name:
                self._by_name[meaning(row)] = row, in_words[term] != term
        rows = RowNames(names, {names[term]: labels[term] for term in terms if term in labels})
        if moved := [f"{term} is {row}" for term, row in rows.recoded.items()]:
            self.notes.append(
                f"{result} has other codes than the results before it, so levels are aligned by "
                f"label: its {listing(moved)}. --labels shows the labels."
            )
        self._compare_bases(result, _bases(names, labels))
        return rows

    def _row(self, term: str, in_words: str) -> str:
        namesake, is_labelled = self._by_name.get(meaning(term), (term, False))
        is_another_level = is_labelled and in_words != term
        return self._by_label.get(meaning(in_words), in_words if is_another_level else namesake)

    def _compare_bases(self, result: str, bases: Mapping[str, str]) -> None:
        """Where a base is a number, as a year is, the table's own rows show which it is."""
        for factor, base in bases.items():
            first, where = self._bases.setdefault(factor, (base, result))
            if first != base and not (first.isdigit() or base.isdigit()):
                self.notes.append(
                    f"Warning: the levels of {factor} are measured from {first} in {where}, but "
                    f"from {base} in {result}. To compare them, name the same base in both, "
                    f"as in {shell_word(f'ib{text_value(base)}.{factor}')}."
                )


def _spelled_by_label(term: str, label: str) -> str:
    """Europe.region for 2.region, whose label is "region: Europe". Other terms stay as they are."""
    if found := re.fullmatch(r"mean\((.*)\)", term):
        return f"mean({_spelled_by_label(found[1], label.removeprefix('Mean of '))})"
    parts = split_outside(term, "#")
    labels = label.split(" × ") if len(parts) > 1 else [label]
    for place, (part, own) in enumerate(zip(parts, labels, strict=False)):
        level = _LEVEL.fullmatch(part)
        if level and re.fullmatch("-?[0-9.]+", level["code"]) and ": " in own:
            parts[place] = f"{own.partition(': ')[2]}.{level['factor']}"
    return "#".join(parts)


def _bases(terms: Collection[str], labels: Mapping[str, str]) -> dict[str, str]:
    """The label of each factor's base, which is its one level that is no term of the result."""
    levels: dict[str, dict[str, str]] = {}
    for term, label in labels.items():
        if (level := _LEVEL.fullmatch(term)) and ": " in label and not re.search("[#(]", term):
            levels.setdefault(level["factor"], {})[term] = label.partition(": ")[2]
    found = {}
    for factor, own in levels.items():
        absent = [label for term, label in own.items() if term not in terms]
        if len(absent) == 1 < len(own):
            found[factor] = absent[0]
    return found
