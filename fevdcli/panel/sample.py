"""The estimation sample: a source read, as often as needed, into blocks of model columns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa

from .. import progress
from ..arrays import Array
from ..errors import InputError, counted
from ..parallel import ordered_map, read_ahead
from ..readers.source import Batch, Source
from . import ordering
from .blocks import Block, Tally
from .evaluate import Evaluator, key_columns
from .folds import Fold
from .keys import Encoder
from .levels import factor_levels
from .periods import Periods, read_periods
from .selection import Selection, drop_causes
from .surveys import LevelSurvey, PeriodSurvey
from .terms import Roles, Variable, expand

# Blocks are kept for later passes up to this size; beyond it the file is read again.
CACHE_BYTES = 200 << 20
BLOCK_CELLS = 1 << 21
Stage = Literal["times", "selections", "blocks"]


class Scanner(Protocol):
    """Runs a sample's passes on other machines."""

    def admit(self, sample: "Sample") -> None:
        """Refuse a sample that cannot be read in independent partitions."""

    def scan(self, sample: "Sample", stage: Stage, fold: Fold, label: str) -> None: ...


class Sample:
    def __init__(
        self,
        source: Source,
        roles: Roles,
        *,
        whole_units: bool = False,
        listwise: bool = True,
        scanner: Scanner | None = None,
    ) -> None:
        """`whole_units` keeps each unit in one block; `scanner` runs the passes elsewhere."""
        self.source, self.roles, self.listwise, self.scanner = source, roles, listwise, scanner
        self.whole_units = whole_units or roles.has_lags
        if scanner:
            scanner.admit(self)
        as_keys = roles.key_columns + key_columns(roles.nodes, source)
        used = [column for node in roles.nodes for column in node.columns()]
        self._columns = list(dict.fromkeys(as_keys + used))
        self._numeric = set(used) - set(as_keys)
        crossed = [tuple(dict.fromkeys(sum(roles.clusters, ())))] * (len(roles.clusters) == 2)
        self.encoders = [Encoder(columns) for columns in (roles.id, *roles.clusters, *crossed)]
        self.variables: list[Variable] = []
        self.periods: Periods | None = None
        self.shift: Array | None = None
        self._mean_weight = 1.0
        self._sorted: list[Batch] | None = None
        self._cache: list[Block] | None = None
        self._survey()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "scanner": None, "_cache": None}

    def _survey(self) -> None:
        """Learn what must be known before a row can become numbers."""
        roles, source = self.roles, self.source
        if roles.time:
            times = PeriodSurvey(roles.time)
            self.scan(times, "Finding periods", "times")
            self.periods = read_periods(times.values, roles.time, source)
        if self.whole_units and not ordering.grouped_by_unit(source.batches(roles.id), roles.id):
            self._hold_sorted()
        parts = (part for term in roles.terms for part in term.parts)
        survey = LevelSurvey([p.args[0] for p in parts if p.op == "factor"], roles.weights)
        if survey.factors or roles.weights:
            self.scan(survey, "Finding levels", "selections")
            if not survey.n_rows:
                raise self.nothing_left(survey.tally)
            self._mean_weight = survey.weight_sum / survey.n_rows
        levels = {}
        for node, raw in zip(survey.factors, survey.values, strict=True):
            is_time = node.columns() == [roles.time]
            levels[node] = (
                read_periods(raw, node.columns()[0], source)
                if is_time
                else factor_levels(raw, source.decimal)
            )
        self.variables = expand(roles.terms, levels)

    def _hold_sorted(self) -> None:
        rows = self.source.n_rows or 0
        megabytes = max(1, 16 * rows * len(self._columns) >> 20)
        progress.announce(
            f"The rows are not grouped by {', '.join(self.roles.id)}, so {len(self._columns)} "
            f"columns of {counted(rows, 'row')} are held in memory (about {megabytes:,} MB). "
            "A file sorted by unit streams instead."
        )
        batches = self.source.batches(self._columns, self._numeric)
        self._sorted = ordering.sorted_by_unit(batches, self.roles.id, 1 << 16)

    def nothing_left(self, tally: Tally) -> InputError:
        name = self.source.name
        if not tally["rows", "read"]:
            return InputError(f"{name} has a header but no rows. Check the step that made it.")
        if not tally["rows", "dropped"]:
            return InputError(f"--where leaves no rows of {name}. Loosen the filter.")
        lagged = self.periods and self.roles.has_lags
        step = (
            f" Periods are taken to be {self.periods.step} apart."
            if self.periods and lagged
            else ""
        )
        return InputError(
            f"No row of {name} is complete ({drop_causes(tally)}).{step} Remove the terms at fault."
        )

    def scan(self, fold: Fold, label: str, stage: Stage = "blocks") -> None:
        if self.scanner:
            self.scanner.scan(self, stage, fold, label)
            return
        with progress.task(label, self.source.n_rows) as advance:
            for part in ordered_map(fold.reduce, self.items(stage, advance)):
                fold.add(part)

    def items(self, stage: Stage, advance: progress.Advance = lambda rows: None) -> Iterator[Any]:
        if stage == "times":
            return _counting(self.source.batches([str(self.roles.time)]), advance)
        if stage == "selections":
            return ordered_map(self._select, self._batches(advance))
        return iter(self._cache) if self._cache is not None else self._blocks(advance)

    def _batches(self, advance: progress.Advance) -> Iterator[Batch]:
        batches = iter(self._sorted or self.source.batches(self._columns, self._numeric))
        most = max(1, BLOCK_CELLS // max(1, len(self.variables)))
        cut = (
            batch.take(slice(start, start + most))
            for batch in _counting(batches, advance)
            for start in range(0, len(batch), most)
        )
        return ordering.whole_units(cut, self.roles.id) if self.whole_units else cut

    def _select(self, batch: Batch) -> Selection:
        finder = None
        if self.roles.has_lags and self.periods:
            finder = ordering.row_finder(batch, self.roles.id, self.periods)
        return Selection(Evaluator(batch, finder), self.roles, self.listwise)

    def settle_shift(self) -> Array:
        """A typical value of each column, taken off as it is read so that sums stay accurate."""
        if self.shift is None:
            selections = map(self._select, self._batches(lambda rows: None))
            first = next((rows for rows in selections if rows.count), None)
            heads = (first.numbers(v.node)[:101] if first else np.zeros(1) for v in self.variables)
            known = (np.sort(head[~np.isnan(head)]) for head in heads)
            self.shift = np.array([head[len(head) // 2] if len(head) else 0.0 for head in known])
        return self.shift

    def _numbers(self, batch: Batch) -> tuple[Block, list[list[pa.Array]]]:
        """A block that still lacks its codes, and the keys to make them from."""
        selection, shift = self._select(batch), self.settle_shift()
        values = np.empty((len(self.variables), selection.count))
        for column, variable in enumerate(self.variables):
            np.subtract(selection.numbers(variable.node), shift[column], out=values[column])
        ones = period = None
        if self.roles.weights:
            ones = np.sqrt(selection.numbers(self.roles.weights) / self._mean_weight)
            values *= ones
        if self.periods:
            period = self.periods.index(selection.keys(self.periods.column))
        rows = batch.rows[selection.keep]
        keys = [[selection.keys(name) for name in encoder.columns] for encoder in self.encoders]
        return Block(values, rows, period, (), ones, rows, selection.tally), keys

    def _blocks(self, advance: progress.Advance) -> Iterator[Block]:
        row_bytes = 8 * (len(self.settle_shift()) + len(self.encoders) + 2)
        room = CACHE_BYTES // row_bytes
        kept: list[Block] | None = [] if (self.source.n_rows or 0) <= room else None
        for block, keys in ordered_map(self._numbers, read_ahead(self._batches(advance))):
            unit, *clusters = (e.encode(k) for e, k in zip(self.encoders, keys, strict=True))
            block = replace(block, unit=unit, clusters=tuple(clusters))
            room -= len(block)
            kept = kept if room >= 0 else None
            if kept is not None:
                kept.append(block)
            yield block
        self._cache = kept


def _counting(batches: Iterator[Batch], advance: progress.Advance) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        advance(len(batch))
