"""Wide to long: a row for each unit and period, and a column for each series."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, from_numpy, present, take, to_numpy, whole
from ..errors import InputError, counted, listing
from ..passes import progress
from ..readers.arrow_fields import labels_of, with_facts
from ..readers.period_headers import like_periods
from ..readers.source import Source
from ..zones import as_strings
from .labelling import with_labels_for_codes
from .layout import Layout, ReshapeOptions, read_layout

MAX_CELLS = 2_000_000_000
Column = tuple[pa.Field, pa.Array]


@dataclass(frozen=True, eq=False)
class RowGroups:
    """The distinct combinations of some columns, in the order of their first rows."""

    of_row: Array
    first_rows: Array

    def __len__(self) -> int:
        return len(self.first_rows)

    def hold_constant(self, column: pa.ChunkedArray) -> bool:
        codes = _codes(whole(column))
        return bool((codes == codes[self.first_rows][self.of_row]).all())


def _codes(array: pa.Array) -> Array:
    plain = array.indices if pa.types.is_dictionary(array.type) else array
    return to_numpy(plain.dictionary_encode(null_encoding="encode").indices).astype(np.int64)


def row_groups(table: pa.Table, columns: Sequence[str]) -> RowGroups:
    codes = np.zeros(table.num_rows, np.int64)
    for place, name in enumerate(columns):
        more = _codes(whole(table.column(name)))
        codes = _codes(from_numpy(codes * (more.max() + 1) + more)) if place else more
    # Codes are given in order of appearance, so a first row is one that sets a new maximum.
    is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    return RowGroups(codes, np.flatnonzero(is_first))


def cell_text(table: pa.Table, column: str, row: int) -> str:
    """A cell as people know it: by its label, if it has one."""
    value = table.column(column)[int(row)].as_py()
    return labels_of(table.field(column)).get(value, as_text(value))


@dataclass(frozen=True, eq=False)
class _Grid:
    """Where the file's rows go. A group of a wide file fills a row for each period."""

    table: pa.Table
    layout: Layout
    groups: RowGroups
    series: RowGroups

    @property
    def n_periods(self) -> int:
        return len(self.layout.periods) or 1

    def repeated(self, name: str) -> Column:
        rows = from_numpy(np.repeat(self.groups.first_rows, self.n_periods))
        return self.table.field(name), whole(self.table.column(name)).take(rows)

    def series_name(self, row: int) -> str:
        return "_".join(cell_text(self.table, name, row) for name in self.layout.series)


def reshape(source: Source, options: ReshapeOptions) -> tuple[pa.Table, list[str]]:
    """The long table, and notes on what was found."""
    progress.holding(f"reshape holds all of {source.name} in memory.", "Reshape it in parts.")
    table, layout = read_layout(source, options)
    table, notes = _with_keys(table, layout, source.name)
    for sources in layout.values.values():
        if options.labels and _labels_conflict(table, sources):
            table = _as_labels(table, sources)
    grid = _Grid(table, layout, row_groups(table, layout.keys), row_groups(table, layout.series))
    n_rows = len(grid.groups) * grid.n_periods
    if n_rows * len(grid.series) * len(layout.values) > MAX_CELLS:
        raise InputError(
            f"{n_rows:,} rows by {len(grid.series):,} series is over the limit of {MAX_CELLS:,} "
            "cells. Check that --series names the column of series."
        )
    carried = [name for name in layout.others if grid.groups.hold_constant(table.column(name))]
    varying = [name for name in layout.others if name not in carried]
    labelling = [name for name in varying if _names_each_series(grid, name)][:1]
    values = [column for stub in layout.values for column in _spread(grid, stub, labelling)]
    columns = [grid.repeated(name) for name in layout.keys]
    if len(layout.periods):
        periods = layout.periods.take(from_numpy(np.arange(n_rows) % grid.n_periods))
        columns.append((pa.field(layout.time, periods.type), periods))
    else:
        field, periods = columns.pop()
        columns.append((field.with_name(layout.time), periods))
    columns += [*map(grid.repeated, carried), *values]
    schema = pa.schema([field for field, _ in columns])
    if repeated := [name for name, count in Counter(schema.names).items() if count > 1]:
        raise InputError(
            f"The result would have two columns named {repeated[0]!r}. "
            "Rename the one in the file, or name the period with --time."
        )
    notes += layout.notes
    notes.append(
        f"Made {counted(n_rows, 'row')}, one for each {', '.join(layout.unit)} and {layout.time}, "
        f"with values in {listing(field.name for field, _ in values)}."
    )
    for stub, sources in layout.values.items():
        if _labels_conflict(table, sources):
            notes.append(
                f"Warning: a code of {stub or 'value'} has different labels in different periods, "
                "so the codes were kept without labels. --labels writes each period's own."
            )
    if carried:
        notes.append(f"Carried along: {listing(carried)}.")
    if len(layout.periods) and (timed := like_periods(carried)):
        notes.append(
            f"Warning: {listing(timed)} looks like a period, but was kept as a column "
            "that never changes. If it belongs to a series, name it as that series' other columns."
        )
    if labelling:
        notes.append(f"{labelling[0]} became the labels, which Parquet and .dta keep.")
    if lost := [name for name in varying if name not in labelling]:
        notes.append(
            f"Warning: left out {listing(lost)}, since it has more than one value for a unit and "
            "period. To keep such a column, add it to --id or --series."
        )
    return pa.Table.from_arrays([array for _, array in columns], schema=schema), notes


def _with_keys(table: pa.Table, layout: Layout, name: str) -> tuple[pa.Table, list[str]]:
    keys = [*layout.keys, *layout.series]
    gapped = [key for key in keys if table.column(key).null_count]
    if not gapped:
        return table, []
    complete = np.logical_and.reduce([present(whole(table.column(key))) for key in gapped])
    if not complete.any():
        raise InputError(f"No row of {name} has a value in {listing(gapped)}. Name other columns.")
    note = f"Left out {counted(int((~complete).sum()), 'row')} with no {' or '.join(gapped)}."
    return table.filter(from_numpy(complete)), [note]


def _names_each_series(grid: _Grid, name: str) -> bool:
    column = grid.table.column(name)
    if not pa.types.is_string(column.type) or not grid.series.hold_constant(column):
        return False
    return len(column.unique().drop_null()) == len(grid.series) > 1


def _label_pairs(table: pa.Table, columns: Iterable[str]) -> list[tuple[float, str]]:
    return sorted({pair for name in columns for pair in labels_of(table.field(name)).items()})


def _labels_conflict(table: pa.Table, columns: Iterable[str]) -> bool:
    """Whether the columns that become one give a code different labels."""
    pairs = _label_pairs(table, columns)
    return len(dict(pairs)) < len(pairs)


def _as_labels(table: pa.Table, columns: Iterable[str]) -> pa.Table:
    texts = with_labels_for_codes(table.select(list(columns)))
    for field, column in zip(texts.schema, texts.columns, strict=True):
        place = table.schema.get_field_index(field.name)
        table = table.set_column(place, field.with_type(pa.string()), as_strings(whole(column)))
    return table


def _spread(grid: _Grid, stub: str, labelling: Sequence[str]) -> list[Column]:
    """The columns that one stub gives: one for each series."""
    table, layout, columns = grid.table, grid.layout, []
    sources = layout.values[stub]
    values = pa.concat_arrays([chunk for name in sources for chunk in table.column(name).chunks])
    filled = present(values).reshape(len(sources), -1)
    periods = np.array(list(sources.values()))
    value_labels = [] if _labels_conflict(table, sources) else _label_pairs(table, sources)
    by_series = np.argsort(grid.series.of_row, kind="stable")
    for rows in np.split(by_series, np.cumsum(np.bincount(grid.series.of_row))[:-1]):
        column_places, row_places = np.nonzero(filled[:, rows])
        origins = column_places * table.num_rows + rows[row_places]
        targets = grid.groups.of_row[rows[row_places]] * grid.n_periods + periods[column_places]
        origin_of = np.full(len(grid.groups) * grid.n_periods, -1)
        origin_of[targets] = origins
        if (overwritten := origin_of[targets] != origins).any():
            pairs = np.stack([origins, origin_of[targets]], axis=1)[overwritten]
            raise _two_values(grid, stub, pairs)
        parts = [stub, grid.series_name(rows[0])]
        field = table.field(next(iter(sources))).with_name("_".join(filter(None, parts)) or "value")
        label = cell_text(table, labelling[0], rows[0]) if labelling else None
        field = with_facts(field, label=label, value_labels=value_labels)
        columns.append((field, take(values, origin_of)))
    return columns


def _two_values(grid: _Grid, stub: str, pairs: Array) -> InputError:
    table, layout, examples = grid.table, grid.layout, []
    sources = list(layout.values[stub])
    places, rows = np.divmod(np.sort(pairs[:3]), table.num_rows)
    for (place, other_place), (row, other_row) in zip(places, rows, strict=True):
        keys = ", ".join(cell_text(table, key, row) for key in (*layout.keys, *layout.series))
        first = cell_text(table, sources[place], row)
        second = cell_text(table, sources[other_place], other_row)
        examples.append(f"{keys} has {first} and {second} in {sources[place]}")
    differing = [
        name for name in layout.others if len({cell_text(table, name, row) for row in rows[0]}) > 1
    ]
    advice = "Delete the repeated rows or columns."
    if differing:
        advice = f"Add the column that tells them apart to --series or --id: {listing(differing)}."
    return InputError(f"Two values for one cell: {'; '.join(examples)}. {advice}")
