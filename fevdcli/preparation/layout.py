"""Finding a file's units, periods, series and values, and reading it accordingly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import from_numpy, from_texts, to_numpy, whole
from ..errors import InputError, counted, listing, suggestion
from ..readers.period_headers import PeriodColumn, numbered_columns, period_columns
from ..readers.source import Source
from ..readers.wide import is_wide, packed_names
from ..terms.names import Names
from ..zones import as_strings
from .typed import holds_codes, named_columns, typed_tables

_TIME_NAMES = ("year", "time_period", "time", "period", "date", "t")
_VALUE_NAMES = ("obs_value", "value", "values")


@dataclass(frozen=True)
class ReshapeOptions:
    id: Sequence[str]
    series: Sequence[str] = ()
    time: str | None = None
    value: Sequence[str] = ()
    frequency: str | None = None
    labels: bool = False  # the labels will be written in place of the codes


@dataclass(frozen=True)
class Layout:
    unit: list[str]
    keys: list[str]  # the unit, and then the period if the file is already long
    series: list[str]
    time: str  # the period's name in the result
    periods: pa.Array  # those found in the headers
    values: dict[str, dict[str, int]]  # for each stub, its columns and their places in `periods`
    others: list[str]
    notes: list[str]


def read_layout(source: Source, options: ReshapeOptions) -> tuple[pa.Table, Layout]:
    columns = named_columns(source)
    packed = next((name for name in columns if packed_names(name)), "")
    unpacked = [part for name in columns for part in (packed_names(name) or [name])]
    names = Names(unpacked, source.name)
    unit = [names.resolve(name, "--id") for name in names.rejoin(options.id)]
    series = [names.resolve(name, "--series") for name in names.rejoin(options.series)]
    keys = [*unit, *series]
    if len(set(keys)) < len(keys):
        raise InputError("A column is named twice in --id and --series. Name it once.")
    free = [name for name in unpacked if name not in keys]
    has_time = any(name in names for name in ([options.time] if options.time else _TIME_NAMES))
    in_headers = period_columns(free) or ([] if has_time else numbered_columns(free))
    if not in_headers or options.value or (series and has_time and not is_wide(unpacked)):
        return _long(source, options, columns, unit, series)
    chosen, notes = _one_frequency(in_headers, options.frequency, source.name)
    timed = {column.name for column in in_headers}
    source.preview([column.name for column in chosen if column.stub])
    textual = {c.stub for c in chosen if c.stub and holds_codes(source, c.name)}
    numbers = [column.name for column in chosen if column.stub not in textual]
    read = [name for name in columns if name not in timed] + [column.name for column in chosen]
    coded = [column.name for column in chosen if column.stub in textual]
    table = pa.concat_tables(typed_tables(source, read, [*keys, *coded], numbers))
    for name in coded:
        table = table.set_column(read.index(name), name, as_strings(whole(table.column(name))))
    periods = list(dict.fromkeys(column.period for column in chosen))
    values: dict[str, dict[str, int]] = {column.stub: {} for column in in_headers}
    places = {period: place for place, period in enumerate(periods)}
    for column in chosen:
        values[column.stub][column.name] = places[column.period]
    values = {stub: sources for stub, sources in values.items() if sources}
    notes.append(
        f"Found {counted(len(periods), 'period')} in the headers, {periods[0]} to {periods[-1]}."
    )
    is_yearly = chosen[0].frequency == "year"
    line = from_numpy(np.array(periods, np.int64)) if is_yearly else from_texts(periods)
    others = [name for name in free if name not in timed]
    layout = Layout(unit, unit, series, options.time or "year", line, values, others, notes)
    return _unpacked(table, packed) if packed else table, layout


def _one_frequency(
    found: list[PeriodColumn], chosen: str | None, name: str
) -> tuple[list[PeriodColumn], list[str]]:
    """The columns of one frequency, in the order of time."""
    frequencies = list(dict.fromkeys(column.frequency for column in found))
    if chosen and chosen not in frequencies:
        advice = suggestion(chosen, frequencies)
        raise InputError(f"--frequency: {name} has no columns by {chosen}. {advice}")
    if not chosen and len(frequencies) > 1:
        raise InputError(
            f"{name} has columns by {' and by '.join(frequencies)}. Choose one with --frequency."
        )
    kept = [column for column in found if column.frequency == (chosen or frequencies[0])]
    note = f"--frequency left out {counted(len(found) - len(kept), 'column')}."
    return sorted(kept, key=lambda column: column.order), [note] if kept != found else []


def _unpacked(table: pa.Table, packed: str) -> pa.Table:
    names = packed_names(packed)
    parts = pc.split_pattern(as_strings(whole(table.column(packed))), ",")
    if (to_numpy(pc.list_value_length(parts), len(names)) != len(names)).any():
        raise InputError(f"A cell of {packed} does not hold {len(names)} codes. Correct its row.")
    for place, name in enumerate(names):
        table = table.append_column(name, pc.list_element(parts, place))
    return table.drop_columns([packed])


def _long(
    source: Source, options: ReshapeOptions, columns: list[str], unit: list[str], series: list[str]
) -> tuple[pa.Table, Layout]:
    if not series:
        raise InputError(
            f"{source.name} has no periods in its headers, such as 1990, 2001-Q3 or gdp_1990. "
            "If it is already long, name the column to spread with --series; "
            "if the header was misread, set --skip-rows."
        )
    if options.frequency:
        raise InputError("--frequency chooses among periods in the headers. Remove it.")
    free = [name for name in columns if name not in (*unit, *series)]
    names = Names(free, source.name)
    candidates = [options.time] if options.time and options.time in names else []
    candidates += [name for usual in _TIME_NAMES for name in free if name.lower() == usual]
    if not candidates:
        raise InputError(
            f"Name the column of periods with --time. Choose from {listing(free, 16)}."
        )
    time = names.resolve(candidates[0], "--time")
    usual = [name for name in _VALUE_NAMES if name in names][:1]
    measured = [names.resolve(name, "--value") for name in names.rejoin(options.value) or usual]
    source.preview(free)
    numeric = [name for name in free if name != time and not source.is_text(name)]
    if not measured and len(numeric) != 1:
        advice = f"Choose from {listing(numeric or free, 16)}."
        raise InputError(f"Name the columns of values with --value. {advice}")
    measured = measured or numeric
    numbers = [name for name in measured if name in numeric]
    table = pa.concat_tables(typed_tables(source, columns, [*unit, time, *series], numbers))
    values = {name if len(measured) > 1 else "": {name: 0} for name in measured}
    others = [name for name in free if name not in (time, *measured)]
    note = f"{source.name} is already long: the periods are in {time}, the values in "
    notes = [f"{note}{listing(measured)}."]
    name = options.time or "year"
    return table, Layout(unit, [*unit, time], series, name, pa.nulls(0), values, others, notes)
