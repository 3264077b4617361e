"""The second pass over the rows, which finds all the sums that were planned for a panel.

Sums over groups of whole units need only each unit's within cross-products. Where the first pass
kept those, the rows are not read at all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..inference.groupings import Grouping
from ..panel.kept_products import ProductPiece
from ..panel.moments import Moments
from ..panel.panel import Panel
from ..panel.square_roots import unit_slices
from ..passes.blocks import Block, Groups
from ..passes.folds import HeldRows, Total, as_run, sum_over
from .space import Space

_LABEL = "Summing scores"
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class WithinSum:
    """Σ_t over a unit's rows, of the squares of some within columns, or else of the product
    of one such column with each varying column."""

    loadings: Array  # (..., varying columns, K)
    squared: bool = False

    def on_rows(self, deviations: Array) -> Array:
        values = self.loadings.mT @ deviations
        return np.square(values, out=values) if self.squared else deviations * values

    def factors(self, varying: Array) -> tuple[Array, Array]:
        """The loadings, on all the columns, of the left and the right factor of each product."""
        columns = np.eye(len(varying))[:, varying]
        right = columns @ self.loadings
        return (right, right) if self.squared else (columns, np.broadcast_to(right, columns.shape))

    def matches(self, other: "WithinSum", moments: Moments) -> bool:
        """FE, FEVD and just-identified HT have the same residuals but for rounding."""
        if (self.squared, self.loadings.shape) != (other.squared, other.loadings.shape):
            return False
        lengths = np.linalg.norm(moments.within, axis=-2)[..., moments.varying, None]
        close = _ROUNDING * np.abs(self.loadings * lengths).max(axis=-2, keepdims=True, initial=0)
        return bool((np.abs((self.loadings - other.loadings) * lengths) <= close).all())


class BetweenPart:
    """The unit-level part of some (..., loadings, K) columns, in those `terms` that have one."""

    def __init__(self, space: Space, loadings: Array) -> None:
        self.units, within = space.units, space.within_part(loadings)
        # Without a within part the loadings alone show which are zero, and spare a pass.
        columns = space.embed if within.any() else np.asarray
        whole, own = (
            np.linalg.norm(columns(one), axis=-2) for one in (loadings, loadings - within)
        )
        negligible = (own <= _ROUNDING * whole).all(axis=tuple(range(own.ndim - 1)))
        used = np.flatnonzero(~negligible)
        self.terms = slice(used[0], used[-1] + 1) if len(used) else None
        self.loadings = loadings[..., space.n_within :, self.terms or slice(0)].mT
        self.key = id(self.units), self.loadings.tobytes()


class UnitRun:
    """Some whole units. All that is summed over them shares one copy of their values."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.count = as_run(codes), len(codes)
        self._units: dict[int, Array] = {}
        self._values: dict[tuple[int, bytes], Array] = {}

    def values(self, part: BetweenPart) -> Array:
        """(..., terms, units). They are shared, so leave them as they are."""
        if id(part.units) not in self._units:
            self._units[id(part.units)] = np.ascontiguousarray(part.units[..., self.codes, :].mT)
        if part.key not in self._values:
            self._values[part.key] = part.loadings @ self._units[id(part.units)]
        return self._values[part.key]


class UnitTerm(Protocol):
    """One term of a unit's total."""

    need: WithinSum | None

    def on(self, run: UnitRun, sums: Array | None) -> Array:
        """(..., K, units), given the (..., columns, units) `sums` that it needs."""


class Summed(ABC):
    """K values on every row, written as loadings, that the pass can sum by groups."""

    @abstractmethod
    def on_rows(self, block: Block, deviations: Array) -> Array:
        """(..., K, rows)."""

    @abstractmethod
    def unit_terms(self) -> Sequence[UnitTerm]:
        """What adds up to each unit's total."""

    @abstractmethod
    def squares(self, totals: Array) -> Array:
        """What is kept of some groups' (..., K, groups) totals. It adds up over the groups."""

    def summed(self, groups: Grouping) -> Array:
        """The (..., groups, K) totals, or just their `squares` if the grouping keeps no more."""
        if self not in groups.sums:
            groups.plan(self)
            _sum_planned(groups)
        return groups.sums[self]

    def summed_squares(self, groups: Grouping) -> Array:
        found = self.summed(groups)
        return found if groups.squares_only else self.squares(found.mT)


@dataclass(frozen=True, eq=False)
class _Target:
    """A grouping without its panel, which a pass must not send to other machines."""

    size: int | None  # None if only the squares are kept
    codes: Any  # `of_unit` or `of_rows`


_Work = dict[Summed, list[_Target]]


def _sum_planned(groups: Grouping) -> None:
    by_unit: dict[Summed, list[Grouping]] = {}
    by_row: dict[Summed, list[Grouping]] = {}
    for summed, own in dict.fromkeys(groups.planned):
        if isinstance(summed, Summed) and summed not in own.sums:
            (by_row if own.of_unit is None else by_unit).setdefault(summed, []).append(own)
    groups.planned.clear()
    target_of = cache(_target)
    for wanted, sum_all in ((by_unit, _sum_by_unit), (by_row, _sum_by_row)):
        work = {summed: list(map(target_of, wanted[summed])) for summed in wanted}
        totals = sum_all(groups.panel, work) if work else []
        pairs = ((summed, own) for summed in wanted for own in wanted[summed])
        for (summed, own), total in zip(pairs, totals, strict=True):
            own.sums[summed] = total[0] if own.squares_only else np.moveaxis(total, 0, -2)


def _target(groups: Grouping) -> _Target:
    codes = groups.of_rows if groups.of_unit is None else groups.of_unit
    return _Target(None if groups.squares_only else groups.size, codes)


def _totals(
    work: _Work, values: Iterable[Array], codes_of: Callable[[Any], Array]
) -> Iterator[Total]:
    grouped = cache(lambda target: Groups(codes_of(target.codes)))
    for (summed, targets), own in zip(work.items(), values, strict=True):
        for target in targets:
            if target.size:
                yield Total(own, grouped(target), target.size)
            else:
                yield Total(summed.squares(own))


def _sum_by_row(panel: Panel, work: _Work) -> list[Array]:
    moments = panel.moments

    def on_block(block: Block) -> Iterator[Total]:
        deviations = moments.deviations(block)
        values = (summed.on_rows(block, deviations) for summed in work)
        return _totals(work, values, lambda of_rows: of_rows(block))

    return panel.sums(on_block, _LABEL)


def _sum_by_unit(panel: Panel, work: _Work) -> list[Array]:
    needs: list[WithinSum] = []
    terms = [
        [(term, _place(term.need, needs, panel.moments)) for term in summed.unit_terms()]
        for summed in work
    ]

    def finish(units: Array, sums: Sequence[Array]) -> Iterator[Total]:
        run, found = UnitRun(units), [*sums, None]
        values = (reduce(np.add, (term.on(run, found[at]) for term, at in own)) for own in terms)
        return _totals(work, values, lambda of_unit: of_unit[run.codes])

    # Units that lie in one block are finished there. The sums of the others must wait for the end.
    split = panel.split_units
    waiting = np.flatnonzero(split) if needs else np.arange(panel.n_codes)

    def on_sums(units: Array, sums: Sequence[Array]) -> Iterator[Total]:
        whole, partial = (as_run(np.flatnonzero(m)) for m in (~split[units], split[units]))
        slots = Groups(np.searchsorted(waiting, units[partial]))
        yield from (Total(one[..., partial], slots, len(waiting)) for one in sums)
        if not split[units].all():
            yield from finish(units[whole], [one[..., whole] for one in sums])

    found = _over_within_sums(panel, needs, on_sums) if needs else []
    held, finished = [np.moveaxis(one, 0, -1) for one in found[: len(needs)]], found[len(needs) :]

    def on_waiting(run: Array) -> Iterator[Total]:
        return finish(waiting[run], [one[..., as_run(run)] for one in held])

    order = np.arange(len(waiting))
    rest = sum_over(HeldRows([order[run] for run in unit_slices(len(order))]), on_waiting, _LABEL)
    return list(map(np.add, finished, rest)) if finished and rest else finished or rest


def _over_within_sums(
    panel: Panel,
    needs: Sequence[WithinSum],
    task: Callable[[Array, Sequence[Array]], Iterator[Total]],
) -> list[Array]:
    """Run a task on the units of each block and their sums, from kept products or from the rows."""
    moments = panel.moments

    def on_block(block: Block) -> Iterator[Total]:
        deviations, units = moments.deviations(block), block.units
        return task(units.codes, [units.sum(need.on_rows(deviations)) for need in needs])

    if panel.products is None:
        return panel.sums(on_block, _LABEL)
    lefts, rights = zip(*(need.factors(moments.varying) for need in needs), strict=True)
    left, right = np.hstack(lefts), np.hstack(rights)
    cuts = np.cumsum([one.shape[1] for one in lefts[:-1]], dtype=int)

    def on_piece(piece: ProductPiece) -> Iterator[Total]:
        return task(piece.units, np.split(piece.bilinear(left, right), cuts))

    return sum_over(HeldRows(list(panel.products)), on_piece, _LABEL)


def _place(need: WithinSum | None, known: list[WithinSum], moments: Moments) -> int:
    """Its place among the distinct needs, which it joins if it is new; -1 for no need."""
    if need is None:
        return -1
    for place, other in enumerate(known):
        if need.matches(other, moments):
            return place
    known.append(need)
    return len(known) - 1
