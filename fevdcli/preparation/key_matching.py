"""Spelling the keys of two files so that the same key is the same text."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time
from decimal import Decimal
from difflib import get_close_matches

import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import as_text, exactly_printed, from_texts, whole
from ..errors import InputError
from ..readers.arrow_fields import labels_of
from ..readers.cells import UnreadableCell, parse_numbers, respelled
from ..readers.facts import looks_encoded, recoded_labels
from ..readers.source import Source
from ..terms.dates import Span, parsed, readings
from ..terms.periods import period_texts
from ..zones import as_strings
from .typed import typed_tables

_BETWEEN_PARTS = "\x1f"
_MOST_CANDIDATES = 5000
_MOST_PERIODS = 100_000
_SHORT_CODE = 4  # letters
_WITH_OFFSET = r"^[0-9-]{10}[ T][0-9:.]{5,}(?:Z|[+-][0-9]{2}(?::?[0-9]{2})?)$"
# Each is a pattern and its plain form: 4.0, times, and the spellings of quarters and months.
_PLAIN_FORMS = [
    (r"^(-?[0-9]+)\.0+$", r"\1"),
    (r"^([0-9-]{10})[ T]([0-9:]{8})(?:(\.[0-9]*[1-9])0*|\.0*)?$", r"\1 \2\3"),
    (r"^([0-9-]{10}) 00:00:00$", r"\1"),
    (r"^([0-9]{4})[-_ ]?[qQ]([1-4])$", r"\1q\2"),
    (r"^([0-9]{4})[-_ ]?[mM]0?([0-9]{1,2})$", r"\1m\2"),
]


@dataclass(frozen=True, eq=False)
class _KeyColumn:
    name: str
    file: str
    distinct: pa.Array  # as text
    of_row: pa.Array
    labels: dict[str, str]  # by code
    is_text: bool
    is_float: bool
    decimal: str | None

    def spelled_as(self, texts: Sequence[str]) -> "_KeyColumn":
        return replace(self, distinct=from_texts(texts))

    def by_label(self) -> "_KeyColumn":
        labelled = [self.labels.get(code, code) for code in self.distinct.to_pylist()]
        return replace(self, distinct=_plain(from_texts(labelled)))


def spelled_keys(
    data: Source, left: Sequence[str], other: Source, right: Sequence[str]
) -> tuple[pa.Array, pa.Array, list[str]]:
    """The key of each row of both files, null if a part is missing; and notes on the matching."""
    sides: tuple[list[pa.Array], list[pa.Array]] = [], []
    notes: list[str] = []
    for pair in zip(_key_columns(data, left), _key_columns(other, right), strict=True):
        first, second, note = _reconciled(*pair)
        for parts, column in zip(sides, (first, second), strict=True):
            parts.append(column.distinct.take(column.of_row))
        notes += filter(None, [note])
    between = from_texts([_BETWEEN_PARTS])[0]
    keys, known = (pc.binary_join_element_wise(*parts, between) for parts in sides)
    return keys, known, notes


def _key_columns(source: Source, names: Sequence[str]) -> list[_KeyColumn]:
    distinct = list(dict.fromkeys(names))
    table, columns = pa.concat_tables(typed_tables(source, distinct, distinct)), []
    for name in names:
        keys, field = whole(table.column(name)), table.field(name)
        if pa.types.is_nested(keys.type):
            raise InputError(f"{name} holds {keys.type} values. Use numbers, text or dates.")
        coded = keys if pa.types.is_dictionary(keys.type) else keys.dictionary_encode()
        values = exactly_printed(period_texts(coded.dictionary, field))
        texts, is_float = as_strings(values), pa.types.is_floating(values.type)
        if is_float:  # through Arrow's text, a float32 reads as it was typed: 0.2
            texts = respelled(texts, lambda text: as_text(float(text)))
        if pa.types.is_decimal(values.type):  # 2.50 is 2.5, and no digit of a long id is lost
            texts = respelled(texts, lambda text: f"{Decimal(text):f}")
            texts, is_float = pc.replace_substring_regex(texts, r"(\.[0-9]+?)0+$", r"\1"), True
        if not pa.types.is_integer(values.type):
            texts = _plain(texts)
        labels = {as_text(code): text.strip() for code, text in labels_of(field).items()}
        facts = labels, source.is_text(name), is_float, source.decimal
        columns.append(_KeyColumn(name, source.name, texts, coded.indices, *facts))
    return columns


def _plain(texts: pa.Array) -> pa.Array:
    for pattern, plain in _PLAIN_FORMS:
        texts = pc.replace_substring_regex(texts, pattern, plain)
    return texts


def _reconciled(first: _KeyColumn, second: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn, str]:
    if first.labels and second.labels:
        return _both_labelled(first, second)
    if first.labels:
        return _one_labelled(first, second)
    if second.labels:
        second, first, note = _one_labelled(second, first)
        return first, second, note
    return _unlabelled(first, second)


def _one_labelled(coded: _KeyColumn, bare: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn, str]:
    """The bare keys may be codes or labels, since labels such as 1990 pass for numbers."""
    if bare.is_text:
        return coded.by_label(), bare, ""
    keys = set(bare.distinct.to_pylist())
    as_labels = len(keys & set(coded.labels.values()))
    if as_labels > len(keys & set(coded.labels)):
        return coded.by_label(), bare, f"{coded.name} was matched by label, not by code."
    coded, bare, note = _unlabelled(coded, bare)
    differing = [(code, label) for code, label in coded.labels.items() if code != label]
    if differing and (as_labels or looks_encoded(coded.labels)):
        code, label = differing[0]
        note = (
            f"Warning: {bare.name} has bare numbers in {bare.file}, which were matched with the "
            f"codes of {coded.file}, where {code} is {label!r}. Such codes, as Stata's encode "
            "makes them, can differ from file to file. Join on the labels; if reshape or join "
            "wrote the numbers, add --labels to that command."
        )
    return coded, bare, note


def _unlabelled(first: _KeyColumn, second: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn, str]:
    first, second = _across_zones(first, second)
    if first.is_float != second.is_float and not (first.is_text or second.is_text):
        return _as_numbers(first), _as_numbers(second), ""
    if not pc.any(pc.is_in(first.distinct, value_set=second.distinct)).as_py():
        return _as_periods(first, second)
    return first, second, ""


def _both_labelled(first: _KeyColumn, second: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn, str]:
    """By code, unless the codes contradict the labels, as when each file was encoded apart."""
    own, theirs = first.labels, second.labels
    if moved := recoded_labels(own, theirs):
        note = f"{first.name} was matched by label, since the files code {moved[0]!r} differently."
        return first.by_label(), second.by_label(), note
    differing = [code for code in own if theirs.get(code, own[code]) != own[code]]
    if not differing:
        return first, second, ""
    code = differing[0]
    note = f"{code} is {own[code]!r} in one file and {theirs[code]!r} in the other"
    return first, second, f"Warning: {first.name} was matched by code, though {note}."


def _instants(column: _KeyColumn) -> dict[str, datetime]:
    """The keys that are times with an offset from UTC, and the instant that each names."""
    keys = column.distinct.filter(pc.match_substring_regex(column.distinct, _WITH_OFFSET))
    return {key: moments[0] for key in keys.to_pylist() if (moments := parsed([key], None))}


def _across_zones(first: _KeyColumn, second: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn]:
    """Two keys with a zone match as instants. Otherwise the local clock counts, so that a local
    midnight matches its date, also where that date is midnight in another zone."""
    own, theirs = _instants(first), _instants(second)
    instants = own | theirs
    are_dates = all(moment.time() == time() for moment in instants.values())
    in_utc = own and theirs and not are_dates
    clocks = {  # UTC keeps its offset, so that a time without a zone cannot pass for it
        key: str(moment.astimezone(UTC) if in_utc else moment.replace(tzinfo=None))
        for key, moment in instants.items()
    }

    def by_clock(column: _KeyColumn) -> _KeyColumn:
        texts = respelled(column.distinct, lambda key: clocks.get(key, key))
        return replace(column, distinct=_plain(texts))

    return (by_clock(first) if own else first), (by_clock(second) if theirs else second)


def _as_numbers(column: _KeyColumn) -> _KeyColumn:
    """0.20 and .2 are the 0.2 of a column of floats."""
    if not column.is_float and pc.any(pc.match_substring_regex(column.distinct, "[.,]")).as_py():
        with suppress(UnreadableCell):
            numbers = parse_numbers(column.distinct, column.decimal or ".")
            return column.spelled_as(list(map(as_text, numbers.tolist())))
    return column


def _spans(column: _KeyColumn) -> list[Span]:
    """The time that each key covers, if the keys can be read as periods in only one way."""
    if not 0 < len(column.distinct) <= _MOST_PERIODS:
        return []
    found = set(map(tuple, readings(column.distinct.to_pylist(), None).values()))
    return list(found.pop()) if len(found) == 1 else []


def _as_periods(first: _KeyColumn, second: _KeyColumn) -> tuple[_KeyColumn, _KeyColumn, str]:
    """Periods that the two files spell differently take the first one's spelling."""
    own, theirs = _spans(first), _spans(second)
    if not own or not theirs:
        return first, second, ""
    by_start = _start_periods(own, theirs) or _start_periods(theirs, own)
    spellings: dict[Hashable, str] = {}
    ours, others = (
        [
            spellings.setdefault(span[0] if by_start else span, text)
            for span, text in zip(spans, column.distinct.to_pylist(), strict=True)
        ]
        for column, spans in ((first, own), (second, theirs))
    )
    changed = [
        pair for pair in zip(others, second.distinct.to_pylist(), strict=True) if len({*pair}) > 1
    ]
    note = f"{first.name} was matched as periods: {' is '.join(changed[0])}." if changed else ""
    return first.spelled_as(ours), second.spelled_as(others), note


def _start_periods(dates: Sequence[Span], periods: Sequence[Span]) -> bool:
    """Whether days stand for the months, quarters or years that they begin, as in pandas."""
    months = round((periods[0][1] - periods[0][0]).days / 30.4)
    return months > 0 and all(
        (end - start).days == 1 and start.day == 1 and (start.month - 1) % months == 0
        for start, end in dates
    )


def shown(key: str) -> str:
    return repr(key.replace(_BETWEEN_PARTS, ", "))


def _folded(key: str) -> str:
    letters = re.sub(r"[^\w\x1f]", "", unicodedata.normalize("NFKD", key).casefold())
    return re.sub(r"\b0+(?=[0-9])", "", letters)


def _same_short_codes(key: str, other: str) -> bool:
    """One letter is all that parts many a short code from another country's: PSE is not SWE."""
    pairs = zip(key.split(_BETWEEN_PARTS), other.split(_BETWEEN_PARTS), strict=False)
    return all(own == theirs or min(len(own), len(theirs)) > _SHORT_CODE for own, theirs in pairs)


def with_near_misses(keys: Sequence[str], candidates: pa.Array) -> list[str]:
    """Each key, with the candidate that is spelled most like it."""
    by_folded = {_folded(key): key for key in candidates[:_MOST_CANDIDATES].to_pylist()}
    described = []
    for key in keys:
        folded = _folded(key)
        if folded in by_folded:
            near = [folded]
        elif re.search("[0-9]", key):  # 2002 is no misspelling of 2001
            near = []
        else:
            comparable = [other for other in by_folded if _same_short_codes(folded, other)]
            near = get_close_matches(folded, comparable, n=1, cutoff=0.65)
        described.append(shown(key) + (f" (near {shown(by_folded[near[0]])})" if near else ""))
    return described
