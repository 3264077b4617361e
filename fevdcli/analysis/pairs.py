"""The members of each pair, where two columns name them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..arrays import Array, as_text, from_texts
from ..catalog import covariance_kind
from ..errors import counted, shell_word
from ..inference.covariances.resampling import MAX_JACKKNIFE_CLUSTERS
from ..panel.panel import Dyads, Panel
from ..passes.blocks import Block, Groups
from ..passes.folds import Total, sum_over
from ..passes.keys import Encoder
from ..readers.cells import is_number
from ..readers.source import Source
from ..sample.key_checks import look_alike_warning, look_alikes
from ..sample.sample import Sample
from ..spec import Spec

_LEAST_SHARED = 0.1  # of the longer list; household 1 and person 1 are no sign of pairs
_MOSTLY_SHARED = 0.8


def _are_many(shared: int, longer_list: int) -> bool:
    return bool(shared >= max(3, _LEAST_SHARED * longer_list))


def _members(sides: Sequence[tuple[Encoder, int]], source: Source) -> tuple[list[Array], list[str]]:
    """For two columns of some encoders, the member that each code names; and the members' names.
    The columns name the same one by the same label, or else by the same value."""
    labels = [source.value_labels.get(encoder.columns[side]) or {} for encoder, side in sides]
    numbers: dict[str, int] = {}
    members: list[Array] = []
    for (encoder, side), own in zip(sides, labels if all(labels) else [{}, {}], strict=True):
        names = (own.get(value, as_text(value)) for value in encoder.distinct()[side].to_pylist())
        of_key = np.array([numbers.setdefault(name, len(numbers)) for name in names])
        members.append(of_key[encoder.places[side]])
    return members, list(numbers)


@dataclass(frozen=True, eq=False)
class Pairs:
    columns: tuple[str, ...]
    dyads: Dyads
    names: list[str]  # of the members

    @staticmethod
    def of(encoder: Encoder, source: Source) -> "Pairs":
        members, names = _members([(encoder, 0), (encoder, 1)], source)
        return Pairs(encoder.columns, Dyads(np.stack(members), len(names)), names)

    @cached_property
    def _sides(self) -> Array:
        """(2, members): whether each member occurs in each column."""
        return np.array(
            [np.bincount(side, minlength=len(self.names)) > 0 for side in self.dyads.members]
        )

    @property
    def shares_members(self) -> bool:
        return _are_many(self._sides.all(axis=0).sum(), self._sides.sum(axis=1).max())

    def spelling_warnings(self, are_pairs: bool) -> list[str]:
        """`are_pairs` says that the user has declared them so, by asking for dyadic errors."""
        sides = self._sides
        held = [set(np.array(self.names, object)[side]) for side in sides]
        # Two spellings inside one column have had their warning already.
        alike = look_alikes(from_texts(self.names))
        across = [pair for pair in alike if not any(set(pair) <= names for names in held)]
        shared, (first, second) = int(sides.all(axis=0).sum()), self.columns
        if across and (are_pairs or _are_many(shared + len(across), sides.sum(axis=1).max())):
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


def with_pairs(panel: Panel, sample: Sample, spec: Spec) -> tuple[Panel, Pairs | None, list[str]]:
    """The panel that a dyadic covariance needs, or else any pairs to check the chosen errors
    against; and the notes on them."""
    if covariance_kind(spec.vcov).dyadic:
        are_units = not sample.roles.clusters
        named = Pairs.of(sample.encoders[0 if are_units else -1], sample.source)
        notes = named.spelling_warnings(True) + named.self_pair_notes(panel, are_units, spec.where)
        return panel.of_pairs(named.dyads), None, notes
    pairs = Pairs.of(sample.encoders[0], sample.source) if len(sample.roles.id) == 2 else None
    notes = pairs.spelling_warnings(False) if pairs else []
    if not (pairs and pairs.shares_members):
        pairs = _unnamed_pairs(sample, panel)
    return panel, pairs, notes + (pairs.self_pair_notes(panel, True, spec.where) if pairs else [])


def _unnamed_pairs(sample: Sample, panel: Panel) -> Pairs | None:
    """Where --id is not the two members: any two columns of --id, --cluster or --absorb that
    share their values, and that put each unit in one pair."""
    encoders = [*sample.encoders, *sample.effect_encoders]
    most = min(panel.n_codes / 2, MAX_JACKKNIFE_CLUSTERS)
    sides: dict[str, tuple[Encoder, int]] = {}
    for encoder in encoders:
        for side, column in enumerate(encoder.columns):
            if column != sample.roles.time and 3 <= encoder.counts[side] <= most:
                sides.setdefault(column, (encoder, side))
    for columns in combinations(sides, 2):
        members, names = _members([sides[column] for column in columns], sample.source)
        first, second = (set(side.tolist()) for side in members)
        shared, longer = len(first & second), max(len(first), len(second))
        places = [encoders.index(sides[column][0]) for column in columns]
        if not _are_many(shared, longer) or (of_units := _of_units(panel, members, places)) is None:
            continue
        # Regions and industries that are both numbered from 1 share values too.
        are_alike = not all(map(is_number, names)) or shared >= _MOSTLY_SHARED * longer
        are_crossed = len(Groups(of_units[0] * len(names) + of_units[1]).codes) >= 2 * longer
        if are_crossed and (are_alike or (of_units[0] != of_units[1]).all()):
            return Pairs(columns, Dyads(of_units, len(names)), names)
    return None


def _of_units(panel: Panel, members: Sequence[Array], places: Sequence[int]) -> Array | None:
    """(2, units): each unit's members, in either order; None if a unit is in several pairs.
    `places` are those of the two columns' encoders."""
    n_units, span = panel.n_codes, max(side.max() for side in members) + 1

    def task(block: Block) -> Iterator[Total]:
        codes = [block.unit, *block.clusters, *block.effects]
        first, second = (own.take(codes[place]) for own, place in zip(members, places, strict=True))
        pair = np.minimum(first, second) * span + np.maximum(first, second)
        return (Total(pair, block.units, n_units, extreme) for extreme in (np.fmin, np.fmax))

    lowest, highest = sum_over(panel.rows, task, "Finding pairs")
    return np.array(np.divmod(lowest.astype(np.intp), span)) if (lowest == highest).all() else None
