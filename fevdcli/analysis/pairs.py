"""The members of each pair, where two columns name the units or the clusters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, as_text, from_texts, to_numpy
from ..errors import counted, shell_word
from ..panel.panel import Dyads, Panel
from ..passes.blocks import Block, Groups
from ..passes.folds import Total
from ..passes.keys import Encoder
from ..readers.source import Source
from ..sample.key_checks import look_alike_warning, look_alikes

_LEAST_SHARED = 0.1  # of the longer list; household 1 and person 1 are no sign of pairs


@dataclass(frozen=True, eq=False)
class Pairs:
    columns: tuple[str, ...]
    dyads: Dyads
    names: list[str]  # of the members

    @staticmethod
    def of(encoder: Encoder, source: Source) -> "Pairs":
        """Two columns name the same member by the same label, or else by the same value."""
        labelled = all(source.value_labels.get(column) for column in encoder.columns)
        numbers: dict[str, int] = {}
        members: list[Array] = []
        for column, keys in zip(encoder.columns, encoder.values(), strict=True):
            coded = keys.dictionary_encode()
            labels = source.value_labels[column] if labelled else {}
            names = (labels.get(value, as_text(value)) for value in coded.dictionary.to_pylist())
            own = np.array([numbers.setdefault(name, len(numbers)) for name in names])
            members.append(own[to_numpy(coded.indices)])
        return Pairs(encoder.columns, Dyads(np.stack(members), len(numbers)), list(numbers))

    @cached_property
    def _sides(self) -> Array:
        """(2, members): whether each member occurs in each column."""
        return np.array(
            [np.bincount(side, minlength=len(self.names)) > 0 for side in self.dyads.members]
        )

    def _are_many(self, shared: int) -> bool:
        return bool(shared >= max(3, _LEAST_SHARED * self._sides.sum(axis=1).max()))

    @property
    def shares_members(self) -> bool:
        return self._are_many(self._sides.all(axis=0).sum())

    def spelling_warnings(self, are_pairs: bool) -> list[str]:
        """`are_pairs` says that the user has declared them so, by asking for dyadic errors."""
        sides = self._sides
        held = [set(np.array(self.names, object)[side]) for side in sides]
        # Two spellings inside one column have had their warning already.
        alike = look_alikes(from_texts(self.names))
        across = [pair for pair in alike if not any(set(pair) <= names for names in held)]
        shared, (first, second) = int(sides.all(axis=0).sum()), self.columns
        if across and (are_pairs or self._are_many(shared + len(across))):
            return [look_alike_warning(f"{first} and {second} have, between them,", across)]
        if are_pairs and not shared:
            return [
                f"Warning: no value of {first} occurs in {second}, so they were taken as two "
                "separate sets of members. If they name the same ones, code them alike."
            ]
        return []

    def self_pair_notes(self, panel: Panel, are_units: bool, where: str | None) -> list[str]:
        """The pairs are the panel's units, or else its clusters."""
        with_itself = np.equal(*self.dyads.members)
        if not with_itself.any():
            return []

        def rows_in_pairs(block: Block) -> Iterator[Total]:
            yield Total(np.ones(len(block)), Groups(block.clusters[0]), len(with_itself))

        rows = panel.moments.rows if are_units else panel.sums(rows_in_pairs, "Counting pairs")[0]
        first, second = (n if re.fullmatch(r"[^\W\d][\w.]*", n) else f"`{n}`" for n in self.columns)
        condition = f"({where}) & {first}!={second}" if where else f"{first}!={second}"
        return [
            f"{self.columns[0]} equals {self.columns[1]} in "
            f"{counted(int(rows[with_itself].sum()), 'row')}, as for a country's trade with "
            f"itself. They are used; to leave them out, write --where {shell_word(condition)}."
        ]
