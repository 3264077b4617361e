"""The second pass, for whatever needs of the rows only each unit's within cross-products."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..estimators.space import Space
from ..immutable import immutable
from ..panel.kept_products import ProductPiece
from ..panel.moments import Moments
from ..panel.panel import Clustering, Panel
from ..panel.square_roots import unit_slices
from ..passes.blocks import Block, Groups
from ..passes.folds import HeldRows, Total, as_run, sum_over

LABEL = "Summing scores"
_ROUNDING = 1e-13


@immutable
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
        self.units, between = space.units, loadings - space.within_part(loadings)
        whole, own = (np.linalg.norm(space.embed(one), axis=-2) for one in (loadings, between))
        negligible = (own <= _ROUNDING * whole).all(axis=tuple(range(own.ndim - 1)))
        used = np.flatnonzero(~negligible)
        self.terms = slice(used[0], used[-1] + 1) if len(used) else None
        self.loadings = loadings[..., space.n_within :, self.terms or slice(0)].mT


class UnitRun:
    """Some whole units. The tasks that work on them share one copy of their values."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.count = as_run(codes), len(codes)
        self._values: dict[int, Array] = {}

    def values(self, part: BetweenPart) -> Array:
        """(..., terms, units)."""
        if id(part.units) not in self._values:
            self._values[id(part.units)] = np.ascontiguousarray(part.units[..., self.codes, :].mT)
        return np.asarray(part.loadings @ self._values[id(part.units)])

    def by_cluster(self, values: Array, clustering: Clustering) -> Total:
        return Total(values, Groups(np.asarray(clustering.of_unit)[self.codes]), clustering.size)


class UnitTask(ABC):
    """Turns runs of whole units into totals."""

    needs: Sequence[WithinSum]
    n_totals: int
    results: list[Array] | None = None

    @abstractmethod
    def totals(self, run: UnitRun, sums: Sequence[Array]) -> Iterator[Total]:
        """`sums` has a (..., K, units) array for each of `needs`."""


def run_unit_tasks(panel: Panel, tasks: Sequence[UnitTask]) -> None:
    """Fill in the results that the tasks still lack, in one pass."""
    tasks = [task for task in tasks if task.results is None]
    if not tasks:
        return
    moments, split = panel.moments, panel.split_units
    distinct: list[WithinSum] = []
    places = [[_place(need, distinct, moments) for need in task.needs] for task in tasks]

    def finish(units: Array, sums: Sequence[Array]) -> Iterator[Total]:
        run = UnitRun(units)
        for task, own in zip(tasks, places, strict=True):
            yield from task.totals(run, [sums[place] for place in own])

    split_codes, slots = np.flatnonzero(split), np.zeros(len(split), np.intp)
    slots[split_codes] = np.arange(len(split_codes))

    def on_sums(codes: Array, sums: Sequence[Array]) -> Iterator[Total]:
        """Whole units are finished here; only those split between blocks are kept."""
        whole, partial = (as_run(np.flatnonzero(m)) for m in (~split[codes], split[codes]))
        unfinished = Groups(slots[codes[partial]])
        yield from (Total(one[..., partial], unfinished, len(split_codes)) for one in sums)
        if not split[codes].all():
            yield from finish(codes[whole], [one[..., whole] for one in sums])

    def on_block(block: Block) -> Iterator[Total]:
        deviations = moments.deviations(block)
        return on_sums(
            block.units.codes, [block.units.sum(n.on_rows(deviations)) for n in distinct]
        )

    found: list[Array] = []
    if distinct and panel.products is None:
        found = panel.sums(on_block, LABEL)
    elif distinct and panel.products:
        lefts, rights = zip(*(need.factors(moments.varying) for need in distinct), strict=True)
        left, right, cuts = (
            np.hstack(lefts),
            np.hstack(rights),
            np.cumsum([one.shape[1] for one in lefts]),
        )

        def on_piece(piece: ProductPiece) -> Iterator[Total]:
            return on_sums(piece.units, np.split(piece.bilinear(left, right), cuts[:-1]))

        found = sum_over(HeldRows(list(panel.products)), on_piece, LABEL)
    held = [np.moveaxis(total, 0, -1) for total in found[: len(distinct)]]
    waiting = split_codes if distinct else np.arange(panel.n_codes)
    order = np.arange(len(waiting))

    def on_waiting(run: Array) -> Iterator[Total]:
        return finish(waiting[run], [one[..., as_run(run)] for one in held])

    found = found[len(distinct) :]
    if rest := sum_over(HeldRows([order[r] for r in unit_slices(len(order))]), on_waiting, LABEL):
        found = [a + b for a, b in zip(found, rest, strict=True)] if found else rest
    totals = iter(found)
    for task in tasks:
        task.results = [next(totals) for _ in range(task.n_totals)]


def _place(need: WithinSum, distinct: list[WithinSum], moments: Moments) -> int:
    for place, known in enumerate(distinct):
        if need.matches(known, moments):
            return place
    distinct.append(need)
    return len(distinct) - 1
