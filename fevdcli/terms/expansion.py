"""The model columns that terms expand to, and which level of a factor goes."""

import itertools
import math
from collections.abc import Mapping, Sequence

from ..errors import InputError, listing, shell_word, text_value
from ..readers.cells import is_number
from ..readers.source import Source
from .levels import Levels
from .roles import MAX_COLUMNS, Term, Variable, too_many_columns
from .syntax import Base, Node, is_indicator, name_in


def expand(terms: Sequence[Term], levels: Mapping[Node, Levels], source: Source) -> list[Variable]:
    """Cells of a named base come last, since of collinear columns a model omits the later."""
    ranked: list[tuple[int, Variable]] = []
    regressors = [term for term in terms if term.role != "y"]
    for term in terms:
        choices, base_cell, named_bases = [], [], []
        for place, part in enumerate(term.parts):
            if part.op != "factor":
                choices.append([part])
                continue
            of, found = part.args[0], levels[part.args[0]]
            nodes = [
                Node("level", (of,), (found, index), f"{label}.{of.text}")
                for index, label in enumerate(found.labels)
            ]
            named = part.value or (None if term.role == "period" else _named_base(of, terms))
            base = _base_index(named or Base(place=0), of, found, source)
            rest = Term(term.role, term.parts[:place] + term.parts[place + 1 :])
            if base is not None:
                if named:
                    named_bases.append(nodes[base])
                if len(nodes) > 1 and _is_spanned(rest, regressors, levels if named else {}):
                    del nodes[base]
                else:
                    base_cell.append(nodes[base])
            choices.append(nodes)
        if (count := len(ranked) + math.prod(map(len, choices))) > MAX_COLUMNS:
            raise too_many_columns(count, _largest_effect(terms, levels))
        for cell in itertools.product(*choices):
            if len(cell) > 1 and list(cell) == base_cell:
                continue  # the cells of factors alone add up to the constant
            column = Term(term.role, cell)
            rank = sum(part in named_bases for part in cell)
            # ibn.g names no base, but beside the constant its last level becomes one.
            is_last = term.node.value == Base() and cell[0] is choices[0][-1]
            ranked.append((rank, Variable(column.text, column.node, term, rank > 0 or is_last)))
    return [variable for _, variable in sorted(ranked, key=lambda pair: pair[0])]


def base_names(variables: Sequence[Variable]) -> list[str]:
    """The names of the cells that were left out as a base, and whose coefficient is zero."""
    cells: list[str] = []
    for node in {variable.term: variable.node for variable in variables}.values():
        choices = [
            [f"{label}.{part.args[0].text}" for label in part.value[0].labels]
            if part.op == "level"
            else [part.text]
            for part in (node.args if node.op == "#" else (node,))
        ]
        if node.uses("level"):
            cells += map("#".join, itertools.product(*choices))
    present = {variable.name for variable in variables}
    return [name for name in dict.fromkeys(cells) if name not in present]


def coded_columns(terms: Sequence[Term]) -> list[Node]:
    """The factors, and indicators such as 1.tr beside a named base: `expand` needs their levels."""
    coded = []
    for term in terms:
        has_base = any(part.op == "factor" and part.value for part in term.parts)
        for part in term.parts:
            if part.op == "factor" or (has_base and is_indicator(part) and name_in(part.args[0])):
                coded.append(part.args[0])
    return coded


def base_of(of: Node, terms: Sequence[Term], levels: Levels, source: Source) -> int:
    """The place of the level that a factor's others are compared with."""
    return _base_index(_named_base(of, terms) or Base(place=0), of, levels, source) or 0


def _named_base(of: Node, terms: Sequence[Term]) -> Base | None:
    """As in Stata, a base named once holds wherever the factor is typed."""
    parts = (part for other in terms for part in other.parts)
    return next((p.value for p in parts if p.op == "factor" and p.value and p.args[0] == of), None)


def _is_spanned(rest: Term, regressors: Sequence[Term], levels: Mapping[Node, Levels]) -> bool:
    """Whether the model holds the rest of a product, which is the sum of a factor's cells."""
    present = {term.identity for term in regressors}
    if not rest.parts or rest.identity in present:
        return True
    part = rest.parts[0]
    is_coded = part.op == "factor" or (part.op == "==" and part.args[1].op == "number")
    of = part.args[0] if is_coded else part
    if len(rest.parts) > 1 or of not in levels:
        return False
    # i.tr spans every function of tr, and so does tr itself if it has two values.
    return (Node("factor", (of,)),) in present or ((of,) in present and len(levels[of].labels) == 2)


def _base_index(base: Base, of: Node, levels: Levels, source: Source) -> int | None:
    labels = levels.labels
    if base.label is None:
        if base.place is None:
            return None
        in_sample = [place for place in range(len(labels)) if place not in levels.only_earlier]
        fits = [in_sample[base.place % len(in_sample)]] if base.place < len(in_sample) else []
    else:
        fits = labelled(base.label, labels, source.value_labels.get(str(name_in(of)), {}))
    if len(fits) != 1:
        example = shell_word(f"ib{text_value(labels[0])}.{of.text}")
        raise InputError(
            f"i.{of.text}: the sample has only the levels {listing(labels)}. "
            f"Name one of them as the base, as in {example}."
        )
    return fits[0]


def labelled(typed: str, labels: list[str], value_labels: Mapping[float, str]) -> list[int]:
    """The places of the levels that a text names, by their own label or by a value label."""
    if typed in labels:
        return [labels.index(typed)]

    def fits(label: str) -> bool:
        spellings = [label]
        if is_number(label) and label.lstrip("-").replace(".", "", 1).isdigit():
            spellings += [value_labels.get(float(label), label), f"{float(label):.7g}"]
        return typed.casefold() in (spelling.casefold() for spelling in spellings)

    return [index for index, label in enumerate(labels) if fits(label)]


def _largest_effect(terms: Sequence[Term], levels: Mapping[Node, Levels]) -> list[str]:
    """The columns of the term with the most dummies, among those that are only dummies."""
    effects = [
        [part.args[0] for part in term.parts]
        for term in terms
        if all(part.op == "factor" and part.args[0].op != "lag" for part in term.parts)
    ]
    largest = max(
        effects, key=lambda own: math.prod(len(levels[of].labels) for of in own), default=[]
    )
    return [of.text for of in largest]
