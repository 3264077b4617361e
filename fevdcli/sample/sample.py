"""The estimation sample: a source read, as often as needed, into blocks of model columns."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa

from ..arrays import Array
from ..errors import InputError, counted
from ..passes import progress
from ..passes.blocks import Block, Tally
from ..passes.folds import Fold
from ..passes.keys import Encoder
from ..passes.parallel import InTurn, ordered_map, pipeline
from ..readers.batch import Batch
from ..readers.source import Source
from ..terms.comparisons import read_comparisons
from ..terms.evaluate import Evaluator, key_columns
from ..terms.expansion import coded_columns, expand
from ..terms.levels import Levels, factor_levels
from ..terms.periods import Periods, read_periods
from ..terms.roles import TermRoles, Variable
from ..terms.syntax import Node
from . import ordering
from .advice import absent_values, shared_gaps
from .cache import BlockCache, BlockKeys
from .selection import Selection, nothing_left
from .surveys import LevelSurvey, ValueSurvey

BLOCK_CELLS = 3 << 20
PassKind = Literal["values", "selections", "blocks"]


class Scanner(Protocol):
    """Runs a sample's passes on other machines."""

    def admit(self, sample: "Sample") -> None:
        """Refuse a sample that cannot be read in independent partitions."""

    def scan(self, sample: "Sample", kind: PassKind, fold: Fold, label: str) -> None: ...


class Sample:
    def __init__(
        self,
        source: Source,
        roles: TermRoles,
        *,
        whole_units: bool = False,
        listwise: bool = True,
        by_unit_only: bool = False,
        scanner: Scanner | None = None,
    ) -> None:
        """`whole_units` keeps each unit in one block, and `scanner` runs the passes elsewhere.
        With `by_unit_only`, later passes will want no more than each unit's cross-products."""
        self.by_unit_only = by_unit_only
        self.source, self.roles, self.listwise, self.scanner = source, roles, listwise, scanner
        self.whole_units = whole_units or roles.looks_back
        if scanner:
            scanner.admit(self)
        as_keys = roles.key_columns + key_columns(roles.nodes, source)
        used = [column for node in roles.nodes for column in node.columns()]
        self._columns = list(dict.fromkeys(as_keys + used))
        self._numeric = set(used) - set(as_keys)
        keys = [roles.id, *roles.clusters]
        if len(roles.clusters) == 2:  # two-way errors also need the intersection
            keys.append(tuple(dict.fromkeys(sum(roles.clusters, ()))))
        self.encoders = [Encoder(columns) for columns in keys]
        self.effect_encoders = [Encoder(columns) for columns in roles.absorbed]
        self.variables: list[Variable] = []
        self.periods: Periods | None = None
        self.first_conditions: list[Node] = []  # those of --where that go before the lags
        self._distinct: dict[str, pa.Array] = {}
        self._surveyed = ""
        self._has_shift = False
        self._mean_weight = 1.0
        self._sorted: list[Batch] | None = None
        self._cache: BlockCache | None = None
        self._survey()
        self.shift = np.zeros(len(self.variables))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "scanner": None, "_cache": None}

    def _survey(self) -> None:
        """Learn what must be known before a row can become numbers."""
        roles, source = self.roles, self.source
        if roles.time:
            self._read_periods(self.distinct(roles.time))
        self.comparisons = read_comparisons(roles.nodes, source, roles.date_order, self.distinct)
        if self.whole_units and not ordering.grouped_by_unit(source.batches(roles.id), roles.id):
            self._hold_sorted()
        try:
            self._find_levels()
        except ordering.RepeatedPeriods:
            if not self.filter_first():
                raise

    def distinct(self, column: str) -> pa.Array:
        """A column's values in the whole file."""
        if column not in self._distinct:
            self._surveyed, survey = column, ValueSurvey(column)
            self.scan(survey, f"Finding the values of {column}", "values")
            self._distinct[column] = survey.values
        return self._distinct[column]

    def _read_periods(self, values: pa.Array) -> None:
        roles = self.roles
        self.periods = read_periods(
            values, str(roles.time), self.source, roles.date_order, roles.observed_calendar
        )

    def _find_levels(self) -> None:
        roles, source = self.roles, self.source
        survey = LevelSurvey(coded_columns(roles.terms), roles.weights)
        if survey.factors or roles.weights:
            self.scan(survey, "Finding levels", "selections")
            if not survey.n_rows:
                raise self.no_rows(survey.tally)
            self._mean_weight = survey.weight_sum / survey.n_rows
        levels: dict[Node, Levels] = {}
        for node, raw, in_sample in zip(
            survey.factors, survey.values, survey.in_sample, strict=True
        ):
            column = node.columns()[0]
            found = (
                read_periods(raw, column, source, roles.date_order)
                if column == roles.time
                else factor_levels(raw, column, source)
            )
            earlier = set(range(len(found.labels))) - set(found.index(in_sample).tolist())
            levels[node] = replace(found, only_earlier=frozenset(earlier))
        self.variables = expand(roles.terms, levels, source)

    def filter_first(self) -> bool:
        """Start again with --where applied before the lags, if that has not been tried."""
        where = self.roles.where
        if not where or self.first_conditions or not self.roles.looks_back:
            return False
        conditions = where.args if where.op == "&" else (where,)
        self.first_conditions = [c for c in conditions if not c.uses("lag", "difference")]
        if not self.first_conditions:
            return False
        # The other series may have other periods, and so another step.
        survey = ValueSurvey(str(self.roles.time))
        for batch in self._batches(self._columns, lambda rows: None):
            survey.add(survey.reduce(batch.take(np.flatnonzero(self._passing_first(batch)))))
        if len(survey.values):
            self._read_periods(survey.values)
        self.encoders = [Encoder(encoder.columns) for encoder in self.encoders]
        self.effect_encoders = [Encoder(encoder.columns) for encoder in self.effect_encoders]
        self._has_shift = False
        self._find_levels()
        return True

    def _passing_first(self, batch: Batch) -> Array:
        evaluator = Evaluator(batch, None, self.comparisons.sides)
        passing = np.ones(len(batch), bool)
        for condition in self.first_conditions:
            passing &= np.abs(evaluator.numbers(condition)) > 0
        return passing

    def no_rows(self, tally: Tally) -> InputError:
        """The error for an empty sample, with any advice that may explain it."""
        fault = nothing_left(tally, self.source.name, self.roles, self.periods)
        hints = [
            *self.comparisons.notes,
            *absent_values(self.roles, tally, self.source, self.distinct),
        ]
        if any(kind == "lag" for kind, _ in tally):
            hints += shared_gaps(self.periods)
        return InputError(" ".join([str(fault), *(h.removeprefix("Warning: ") for h in hints)]))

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

    def scan(self, fold: Fold, label: str, kind: PassKind = "blocks") -> None:
        if self.scanner:
            self.scanner.scan(self, kind, fold, label)
            return
        with progress.task(label, self.source.n_rows) as advance:
            for part in self.items(kind, advance, fold.reduce):
                fold.add(part)

    def items(
        self,
        kind: PassKind,
        advance: progress.Advance = lambda rows: None,
        reduce: Callable[[Any], Any] = lambda item: item,
    ) -> Iterator[Any]:
        """What `reduce` makes of each batch of values, selection or block, in order."""
        if kind == "values":
            return pipeline(_counting(self.source.batches([self._surveyed]), advance), reduce)
        if kind == "selections":
            return pipeline(self._batches(self._columns, advance), self._select, reduce)
        if self._cache and self._cache.blocks is not None:
            return ordered_map(reduce, self._cache.blocks)
        return self._reduced_blocks(advance, reduce)

    def scan_columns(self, fold: Fold, label: str, wanted: Array) -> None:
        """Like `scan`, for a fold that looks only at the `wanted` columns of each block."""
        cache = self._cache
        if not cache or cache.blocks is not None or not cache.keys_kept or self.whole_units:
            self.scan(fold, label)
            return
        nodes = [v.node for v, used in zip(self.variables, wanted, strict=False) if used]
        nodes += filter(None, [self.roles.weights])
        columns = list(dict.fromkeys(column for node in nodes for column in node.columns()))

        def reduce(piece: tuple[Batch, BlockKeys]) -> Any:
            evaluator, block_keys = Evaluator(piece[0], None, self.comparisons.sides), piece[1]
            keep = slice(None) if block_keys.keep is None else block_keys.keep
            numbers = self._values(
                lambda node: evaluator.numbers(node)[keep], block_keys.codes.shape[1], wanted
            )
            return fold.reduce(block_keys.filled(*numbers))

        with progress.task(label, self.source.n_rows) as advance:
            batches = self._batches(columns or self._columns[:1], advance)
            for part in pipeline(zip(batches, cache.keys_kept, strict=True), reduce):
                fold.add(part)

    def _batches(self, columns: list[str], advance: progress.Advance) -> Iterator[Batch]:
        batches = iter(self._sorted or self.source.batches(columns, self._numeric))
        most = max(1, BLOCK_CELLS // max(1, len(self.variables)))
        cut = (
            batch.take(slice(start, start + most))
            for batch in _counting(batches, advance)
            for start in range(0, len(batch), most)
        )
        return ordering.whole_units(cut, self.roles.id) if self.whole_units else cut

    def _select(self, batch: Batch) -> Selection:
        finder = None
        if self.roles.looks_back and self.periods:
            among = self._passing_first(batch)
            finder = ordering.row_finder(batch, self.roles.id, self.periods, among)
        return Selection(
            Evaluator(batch, finder, self.comparisons.sides), self.roles, self.listwise
        )

    def _settle_shift(self, selection: Selection) -> None:
        """A typical value of each column, taken off as it is read so that sums stay accurate."""
        if not self._has_shift and selection.count:
            heads = (selection.numbers(variable.node)[:101] for variable in self.variables)
            known = (np.sort(head[~np.isnan(head)]) for head in heads)
            self.shift = np.array([head[len(head) // 2] if len(head) else 0.0 for head in known])
            self._has_shift = True

    def settle_shift(self) -> None:
        """Read as far as the sample's first rows, so that all partitions get one shift."""
        batches = self._batches(self._columns, lambda rows: None)
        while not self._has_shift and (batch := next(batches, None)):
            self._settle_shift(self._select(batch))

    def _values(
        self, numbers: Callable[[Node], Array], count: int, wanted: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The model columns and the column of ones, both weighted."""
        values, ones = np.empty((len(self.variables), count)), None
        for column, variable in enumerate(self.variables):
            if wanted is None or wanted[column]:
                np.subtract(numbers(variable.node), self.shift[column], out=values[column])
        if self.roles.weights:
            ones = np.sqrt(numbers(self.roles.weights) / self._mean_weight)
            values *= ones
        return values, ones

    def _coded(self, selection: Selection) -> tuple[Selection, list[Array]]:
        """What depends on the batches before: the shift, and the codes of the keys."""
        self._settle_shift(selection)
        return selection, [
            encoder.encode([selection.keys(name) for name in encoder.columns])
            for encoder in self.encoders + self.effect_encoders
        ]

    def _block(self, selection: Selection, codes: list[Array]) -> Block:
        batch, periods, cut = selection.batch, self.periods, len(self.encoders)
        values, ones = self._values(selection.numbers, selection.count)
        period = periods.index(selection.keys(periods.column)) if periods else None
        rows = batch.rows if selection.count == len(batch) else batch.rows[selection.keep]
        clusters, effects = tuple(codes[1:cut]), tuple(codes[cut:])
        return Block(values, codes[0], period, clusters, ones, rows, selection.tally, effects)

    def _reduced_blocks(
        self, advance: progress.Advance, reduce: Callable[[Block], Any]
    ) -> Iterator[Any]:
        n_codes, cache = len(self.encoders) + bool(self.periods), None
        if not self._cache:
            expected_rows = self.source.n_rows or 0
            cache = BlockCache(expected_rows, len(self.variables), n_codes, self.by_unit_only)

        def built(coded: tuple[Selection, list[Array]]) -> tuple[Block, Array]:
            return self._block(*coded), coded[0].keep

        def cached(piece: tuple[Block, Array]) -> Block:
            if cache:
                cache.add(*piece)
            return piece[0]

        stages = (self._select, InTurn(self._coded), built, InTurn(cached), reduce)
        yield from pipeline(self._batches(self._columns, advance), *stages)
        self._cache = self._cache or cache


def _counting(batches: Iterator[Batch], advance: progress.Advance) -> Iterator[Batch]:
    for batch in batches:
        yield batch
        advance(len(batch))
