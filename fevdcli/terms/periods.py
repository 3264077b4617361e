"""Placing the values of --time on a line, so that lags go by value and by the panel's step."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text
from ..errors import InputError, excerpt
from ..readers.arrow_fields import facts_of
from ..readers.cells import is_number, respelled
from ..readers.source import Source
from ..zones import as_strings
from .dates import PER_YEAR, STATA_EPOCH, layouts, parsed, period_label, season, subyear
from .levels import Levels, as_numbers, factor_levels

MAX_PERIODS = 1_000_000
_UNIT_NAMES = {"h": "half-year", "q": "quarter", "m": "month", "w": "week"}


@dataclass(frozen=True, eq=False)
class Periods(Levels):
    column: str
    positions: Array | None  # in steps from the first period; None if the order is unknown
    step: str

    def line(self, purpose: str) -> Array:
        if self.positions is None:
            raise InputError(
                f"{purpose} needs the order of {self.column}, but values such as "
                f"{excerpt(self.labels[0])} do not give one beyond doubt. "
                "Write periods as numbers, 2001Q3, 2001m7 or 2001-07-31. Dates such as 2/1/2001 "
                "need the right --date-order, and uneven numbers --calendar observed."
            )
        return self.positions


@dataclass(frozen=True, eq=False)
class _Scale:
    values: Array
    unit: str = ""
    labels: list[str] | None = None


def read_periods(
    raw: pa.Array, column: str, source: Source, order: str | None, observed: bool = False
) -> Periods:
    """`order` is any --date-order. If `observed`, the periods that occur are consecutive."""
    scale = _scale(raw, column, source, order) if len(raw) else None
    if scale is None:
        levels = factor_levels(raw, column, source)
        return Periods(raw, levels.level_of_raw, levels.labels, column, None, "")
    values, first, level_of_raw = np.unique(scale.values, return_index=True, return_inverse=True)
    labels = scale.labels or [as_text(value) for value in raw.to_pylist()]
    labels = [labels[index].removesuffix(" 00:00:00") for index in first]
    if observed:
        return Periods(
            raw, level_of_raw, labels, column, np.arange(len(values)), "1 observed period"
        )
    positions, step = _positions(values)
    unit = f" {scale.unit}{'' if step == 1 else 's'}" if scale.unit else ""
    return Periods(raw, level_of_raw, labels, column, positions, f"{step:g}{unit}")


def _positions(values: Array) -> tuple[Array | None, float]:
    gaps = np.diff(values)
    if not len(gaps):
        return np.zeros(1, np.int64), 1
    if (gaps % 1 == 0).all() and gaps.sum() < 2**62:
        step = np.gcd.reduce(gaps.astype(np.int64))
        steps = gaps.astype(np.int64) // step
    else:
        step = gaps[gaps < 1.1 * gaps.min()].mean()  # 2001.083 is a rounded twelfth
        steps = np.rint(gaps / step)
        if np.abs(gaps / step - steps).max() > 0.05:
            return None, 1
    if steps.sum() > 2**40:
        return None, 1
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64), float(step)


def _scale(raw: pa.Array, column: str, source: Source, order: str | None) -> _Scale | None:
    if pa.types.is_timestamp(raw.type):
        raw = raw.cast(pa.timestamp("us", raw.type.tz), safe=False)
    if pa.types.is_date(raw.type) or pa.types.is_timestamp(raw.type):
        return _dates([datetime.fromisoformat(str(value)) for value in raw.to_pylist()])
    numbers = as_numbers(raw, source.decimal)
    if numbers is not None:
        return _numeric(numbers, source.period_formats.get(column))
    texts = [str(value) for value in raw.to_pylist()]
    strays = [text for text in texts if not is_number(text)]
    if strays and 2 * len(strays) <= len(texts):
        raise InputError(
            f"{column} has {excerpt(strays[0])} among numeric periods. Correct that cell; "
            "if its row holds totals, units or a second header, delete the row."
        )
    dated = _subyear(texts) or _seasons(texts) or _written_dates(texts, order)
    return dated or _categories(texts, source.ordered_levels.get(column, []))


def _numeric(numbers: Array, stata_format: str | None) -> _Scale:
    if stata_format in PER_YEAR:
        labels = [period_label(int(count), stata_format) for count in numbers]
        return _Scale(numbers, _UNIT_NAMES[stata_format], labels)
    if stata_format:
        unit = timedelta(days=1) if stata_format == "d" else timedelta(milliseconds=1)
        moments = [STATA_EPOCH + float(number) * unit for number in numbers]
        scale = _dates(moments)
        return _Scale(scale.values, scale.unit, [str(moment) for moment in moments])
    labels = [as_text(number) for number in numbers.tolist()]
    # 200112 is followed by 200201, not by a gap of 88.
    for pattern, layout in (("(0[1-9]|1[0-2])", "%Y%m"), ("[01][0-9][0-3][0-9]", "%Y%m%d")):
        shaped = all(re.fullmatch(f"(19|20)[0-9]{{2}}{pattern}", label) for label in labels)
        if shaped and (dates := parsed(labels, layout)):
            return _dates(dates)
    return _Scale(numbers, labels=labels)


def _subyear(texts: list[str]) -> _Scale | None:
    found = list(filter(None, map(subyear, texts)))
    letters = {letter for _, letter, _ in found}
    if len(found) < len(texts) or len(letters) != 1:
        return None
    values = [year * PER_YEAR[letter] + number for year, letter, number in found]
    return _Scale(np.array(values), _UNIT_NAMES[letters.pop()])


def _seasons(texts: list[str]) -> _Scale | None:
    """School and fiscal years such as 2001-02, which would otherwise pass for months."""
    years = list(filter(None, map(season, texts)))
    return _Scale(np.array(years), "year") if len(years) == len(texts) else None


def _written_dates(texts: list[str], order: str | None) -> _Scale | None:
    """Dates, if every format that fits them all agrees: 01/02/2024 alone does not."""
    readings = [dates for layout in layouts(texts[0], order) if (dates := parsed(texts, layout))]
    agreed = readings and all(dates == readings[0] for dates in readings)
    return _dates(readings[0]) if agreed else None


def _categories(texts: list[str], levels: list[str]) -> _Scale | None:
    ranks = {level: rank for rank, level in enumerate(levels)}
    return _Scale(np.array([ranks[text] for text in texts])) if set(texts) <= set(ranks) else None


def _dates(moments: list[datetime]) -> _Scale:
    days = np.array([moment.toordinal() for moment in moments])
    if len(set(days)) < len(set(moments)):
        start = min(moments)
        return _Scale(np.array([(moment - start).total_seconds() for moment in moments]), "second")
    months = np.array([12 * moment.year + moment.month for moment in moments])
    gaps = np.diff(np.unique(days))
    four_weekly = len(gaps) > 1 and not (gaps % 28).any()
    if gaps.min(initial=25) >= 25 and len(set(months)) == len(gaps) + 1 and not four_weekly:
        return _Scale(months, "month")
    return _Scale(days, "day")


def period_texts(array: pa.Array, field: pa.Field) -> pa.Array:
    """The counts as 2001m7 and the like, for where no format can say so."""
    letter = facts_of(field).get("period_format", "")
    if letter not in (*PER_YEAR, "c") or pa.types.is_string(field.type):
        return array

    def spell(count: str) -> str:
        if letter == "c":
            return str(STATA_EPOCH + timedelta(milliseconds=float(count)))
        return period_label(int(float(count)), letter)

    return respelled(as_strings(array), spell)
