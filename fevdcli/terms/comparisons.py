"""Comparing dates, periods and ordered categories by their place on a line, not their spelling.

Each value covers a stretch of the line, and two values are equal if their stretches overlap.
So a month and a day are compared as months.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, from_texts, present, to_numpy
from ..errors import InputError, excerpt, listing
from ..passes import arrow_compute as pc
from ..readers.batch import DAYS_FROM_1960_TO_1970
from ..readers.cells import is_number
from ..readers.facts import recoded_labels
from ..readers.source import Source
from ..zones import local_times
from . import dates
from .syntax import COMPARISONS, Node, names_a_column

Stretches = Array  # two rows: each value's first and last point, NaN if it is missing
Side = Stretches | Callable[[pa.Array], Stretches]
_DAY = 86_400e6  # time is in microseconds from 1970
_EPOCH = datetime(1970, 1, 1)
_FORMS = "Write dates as 2001-07-31, and periods as 2001, 2001q3 or 2001m7."


def compare(op: str, left: Stretches, right: Stretches) -> Array:
    before, after = left[1] < right[0], left[0] > right[1]
    outcomes = {"<": before, ">": after, "<=": ~after, ">=": ~before, "!=": before | after}
    return np.where(np.isnan(left[0] + right[0]), np.nan, outcomes.get(op, ~(before | after)))


def _stretches(spans: Sequence[dates.Span]) -> Stretches:
    ends = [[(moment - _EPOCH) / timedelta(microseconds=1) for moment in span] for span in spans]
    return (np.array(ends).reshape(-1, 2) - [0, 1]).T


def _looked_up(values: pa.Array, stretches: Stretches, keys: pa.Array) -> Stretches:
    places = to_numpy(pc.index_in(keys.cast(values.type), value_set=values), -1)
    return np.pad(stretches, ((0, 0), (0, 1)), constant_values=np.nan)[:, places]


def _stored_dates(keys: pa.Array) -> Stretches:
    length = _DAY if pa.types.is_date(keys.type) else 1
    clocks = local_times(keys).cast(pa.timestamp("us"), safe=False)
    first = np.where(present(keys), to_numpy(clocks), np.nan)
    return np.stack([first, first + (length - 1)])


def _stata_periods(letter: str, keys: pa.Array) -> Stretches:
    if pa.types.is_temporal(keys.type):
        return _stored_dates(keys)
    if letter in dates.PER_YEAR:
        codes = keys.unique().drop_null()
        periods = (divmod(int(code), dates.PER_YEAR[letter]) for code in codes.to_pylist())
        spans = [dates.period_span(1960 + year, letter, part + 1) for year, part in periods]
        return _looked_up(codes, _stretches(spans), keys)
    length = _DAY if letter == "d" else 1000
    first = np.floor(to_numpy(keys, np.nan).astype(float)) * length - DAYS_FROM_1960_TO_1970 * _DAY
    return np.stack([first, first + (length - 1)])


@dataclass(frozen=True, eq=False)
class _DatedColumn:
    stretches: Callable[[pa.Array], Stretches]
    layout: str = ""


class Comparisons:
    """The sides of each comparison that goes by date or by category, and notes on the others."""

    def __init__(self) -> None:
        self.sides: dict[Node, list[Side]] = {}
        self.notes: list[str] = []


def read_comparisons(
    nodes: Iterable[Node], source: Source, order: str | None, values: Callable[[str], pa.Array]
) -> Comparisons:
    """`values` gives a column's distinct values. It costs a pass, so few comparisons ask."""
    found, dated = Comparisons(), cache(partial(_dated_column, source, order, values))
    for node in dict.fromkeys(part for whole in nodes for part in whole.walk()):
        if node.op not in COMPARISONS:
            continue
        columns = [side.columns()[0] for side in node.args if names_a_column(side)]
        constants = [side for side in node.args if side.op in ("text", "number")]
        if not columns or len(columns) + len(constants) < 2:
            continue
        if constants and constants[0].value == "":
            continue
        ranks = _by_category(node, columns, source)
        if sides := _by_label(node, columns, source, values):
            found.sides[node] = sides
            found.notes.append(
                f"{' and '.join(columns)} give one label different codes, so they are compared "
                "by label."
            )
        elif sides := ranks or _by_date(node, columns, source, order, dated):
            found.sides[node] = sides
        elif note := _caveat(node, columns, source):
            found.notes.append(note)
    return found


def _is_ordering(node: Node) -> bool:
    return node.op not in ("==", "!=")


def _by_label(
    node: Node, columns: list[str], source: Source, values: Callable[[str], pa.Array]
) -> list[Side] | None:
    """For two columns that were encoded apart, as exporter and importer often are."""
    labels = [source.value_labels.get(column, {}) for column in columns]
    if _is_ordering(node) or len(labels) != 2 or not recoded_labels(*labels):
        return None
    places: dict[str, int] = {}
    sides: list[Side] = []
    for column, own in zip(columns, labels, strict=True):
        names = (own.get(code, as_text(code)) for code in values(column).to_pylist())
        line = np.array([places.setdefault(name, len(places)) for name in names], float)
        sides.append(partial(_looked_up, values(column), np.tile(line, (2, 1))))
    return sides


def _by_category(node: Node, columns: list[str], source: Source) -> list[Side] | None:
    if not _is_ordering(node) or node.uses("number"):
        return None
    ordered = [source.ordered_levels[name] for name in columns if name in source.ordered_levels]
    if not ordered:
        return None
    levels, texts = ordered[0], [side.value for side in node.args if side.op == "text"]
    if not texts and not all(map(source.is_text, columns)):
        return None
    if ordered != [levels] * len(columns) or not set(texts) <= set(levels):
        if dates.readings(levels, None) or not source.is_text(columns[0]):
            return None
        raise InputError(
            f"In {node.text}, both sides must have the ordered categories {listing(levels)}. "
            "Compare with one of those."
        )
    ranks = np.tile(np.arange(len(levels), dtype=float), (2, 1))
    by_rank = partial(_looked_up, from_texts(level.strip() for level in levels), ranks)
    return [
        ranks[:, [levels.index(side.value)]] if side.op == "text" else by_rank for side in node.args
    ]


def _by_date(
    node: Node,
    columns: list[str],
    source: Source,
    order: str | None,
    dated: Callable[[str], _DatedColumn | str | None],
) -> list[Side] | None:
    constant = next((side for side in node.args if not names_a_column(side)), None)
    typed = as_text(constant.value).strip() if constant else ""
    is_stata = [column in source.period_formats for column in columns]
    is_numeric = [not source.is_text(c) and c not in source.period_formats for c in columns]
    if constant and constant.op == "text":
        if constant.value in source.value_labels.get(columns[0], {}).values():
            return None
        if is_numeric[0] and is_number(typed):
            return None
    elif all(is_numeric) or (any(is_stata) and (constant or any(is_numeric))):
        return None  # Stata compares its dates with numbers by their codes
    lines = [dated(column) for column in columns]
    if faults := [line for line in lines if isinstance(line, str)]:
        if _is_ordering(node) or (constant and _is_other_layout(typed, columns[0], source)):
            raise InputError(f"In {node.text}, {faults[0]}")
        return None
    known = [line for line in lines if isinstance(line, _DatedColumn)]
    if len(known) < len(lines):
        if known and _is_ordering(node):
            raise InputError(f"In {node.text}, only one side holds dates or periods. {_FORMS}")
        return None
    if not constant:
        return [line.stretches for line in known]
    if not (span := _constant_span(typed, known[0].layout, order)):
        if known[0].layout and not _is_ordering(node):
            return None
        raise InputError(f"In {node.text}, {excerpt(typed)} is not a date or period. {_FORMS}")
    return [_stretches([span]) if side is constant else known[0].stretches for side in node.args]


def _is_other_layout(typed: str, column: str, source: Source) -> bool:
    """Whether a date is written unlike the column's, so that spellings cannot be compared."""
    own, example = dates.readings([typed], None), _first_values(source, column)[:1]
    return bool(own) and own.keys().isdisjoint(dates.readings(example, None))


def _first_values(source: Source, column: str) -> list[str]:
    first = next(source.batches([column]), None)
    distinct = first.keys(column).unique().drop_null()[:20].to_pylist() if first else []
    return [as_text(value) for value in distinct]


def _dated_column(
    source: Source, order: str | None, values: Callable[[str], pa.Array], column: str
) -> _DatedColumn | str | None:
    """None if it holds no dates; what is wrong if it holds dates that cannot be read."""
    if column in source.period_formats:
        return _DatedColumn(partial(_stata_periods, source.period_formats[column]))
    kind = source.first_cells(column).type
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return _DatedColumn(_stored_dates)
    first = _first_values(source, column)
    if first and 2 * sum(bool(dates.readings([text], None)) for text in first) <= len(first):
        return None
    if not len(raw := values(column)):
        return None
    texts = [as_text(value) for value in raw.to_pylist()]
    found = _preferred(dates.readings(texts, order), texts[0])
    if len(found) > 1:
        return (
            f"{column} has dates such as {excerpt(texts[0])}, whose day may come first or second. "
            "Say which with --date-order dmy or --date-order mdy."
        )
    layout, spans = next(iter(found.items()), ("mixed", []))
    for text in texts[len(spans) :]:  # no one layout fits all, so each must be clear by itself
        own = _preferred(dates.readings([text], order), text)
        if len(own) != 1 or "season" in own:
            if not first:
                return None
            asked = f" under --date-order {order}" if order else ""
            return f"{column} has {excerpt(text)}, which cannot be read as a date{asked}. {_FORMS}"
        spans += next(iter(own.values()))
    return _DatedColumn(partial(_looked_up, raw, _stretches(spans)), layout)


def _preferred(found: dict[str, list[dates.Span]], example: str) -> dict[str, list[dates.Span]]:
    """The readings that differ, once custom has chosen where it can."""
    for layout in ("season", "iso week" if "-W" in example else "subyear"):
        if layout in found:
            return {layout: found[layout]}
    distinct: dict[str, list[dates.Span]] = {}
    for layout, spans in found.items():
        if spans not in distinct.values():
            distinct[layout] = spans
    return distinct


def _constant_span(typed: str, column_layout: str, order: str | None) -> dates.Span | None:
    """A date is read as its column's dates are, where it can be."""
    found = dates.readings([typed], order)
    if column_layout in found:
        return found[column_layout][0]
    if len(found) > 1:
        found.pop("season", None)
    if len(found := _preferred(found, typed)) > 1:
        raise InputError(
            f"In the date {excerpt(typed)}, the day may come first or second. "
            "Write it as 2001-07-31, or give --date-order dmy or --date-order mdy."
        )
    return next(iter(found.values()))[0] if found else None


def _caveat(node: Node, columns: list[str], source: Source) -> str | None:
    numbers = [side.value for side in node.args if side.op == "number"]
    if columns[0] in source.period_formats:
        if numbers and numbers[0] in range(1900, 2101):
            return (
                f"Warning: {columns[0]} is a Stata date, so {numbers[0]:g} is taken as its code, "
                f'not as a year. For the year write "{numbers[0]:g}", in quotes.'
            )
    elif _is_ordering(node) and not numbers and all(map(source.is_text, columns)):
        return (
            f"{columns[0]} holds text without an order, so it is compared alphabetically, "
            "capitals first. To pick particular values, use inlist()."
        )
    return None
