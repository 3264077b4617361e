"""Working out a text table's encoding, separator and header from its first lines."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from ...errors import InputError
from ..cells import FORMULA_START, decimal_mark, holds_number, is_missing, is_number
from ..period_headers import period_column
from .footer import footer_start

SEPARATORS = ",;\t|"
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SAMPLE_ROWS = 120
_FEWEST_POINTED = 3


@dataclass(frozen=True, eq=False)
class Dialect:
    sep: str
    decimal: str | None
    points_may_group: bool  # whether, with no known mark, 1.234 may be a thousand
    names: list[str]
    lines_before_data: int
    notes: list[str]
    quotes_text: bool  # as R does, so that a bare NA is missing and a quoted one is text


def encoding_of(head: bytes, chosen: str | None) -> str | None:
    """The encoding that the user or the bytes state; None leaves UTF-8 or Windows-1252 open."""
    if chosen:
        try:
            "a".encode(chosen)
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding {chosen} is not known. Try utf-8, cp1252 or utf-16."
            ) from None
        return chosen
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def header_row(rows: Sequence[Sequence[str]]) -> int:
    """The fullest row above the first one that looks like data: titles fill fewer cells."""
    rows = rows[:_SAMPLE_ROWS]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    for index, row in enumerate(rows[:30]):
        if filled[index] > max(filled[:index], default=-1) + 1 and _lists_periods(row):
            return index
    numbers = [sum(map(_is_datum, row)) for row in rows]
    # R and pandas leave the first cell of the header empty, above the row names.
    widths = [
        len(row) if count == len(row) - 1 and not row[0].strip() else count
        for count, row in zip(filled, rows, strict=True)
    ]
    counts = sorted(count for count in numbers if count)
    usual = counts[len(counts) // 2] if counts else 0
    seen_names = False
    for index, count in enumerate(numbers):
        if seen_names and count and 2 * count >= usual:
            return max(range(index), key=widths.__getitem__)
        seen_names |= filled[index] - count > usual / 2
    return next((index for index, count in enumerate(filled) if count), 0)


def _is_datum(cell: str) -> bool:
    return holds_number(cell) or (bool(cell.strip()) and is_missing(cell))


def _lists_periods(row: Sequence[str]) -> bool:
    """Whether this is the header of a wide file, whose years would pass for data."""
    periods = {cell for cell in row if (found := period_column(cell)) and not found.stub}
    return len(periods) > 1 and all(cell in periods for cell in row if _is_datum(cell))


def column_names(header: Sequence[str], name: str) -> list[str]:
    names = [cell.strip().strip("\ufeff") for cell in header]
    names = [re.sub(f"^'(?={FORMULA_START})", "", cell) for cell in names]
    if all(is_number(cell) for cell in names if cell) and not _lists_periods(names):
        raise InputError(
            f"{name} has no header row of column names. Add one, or point to it with --skip-rows."
        )
    return names


def title_note(name: str, skipped: Sequence[Sequence[str]]) -> list[str]:
    count = sum(any(cell.strip() for cell in row) for row in skipped)
    note = f"Took {count} line(s) above the header of {name} as titles; --skip-rows changes that."
    return [note] if count else []


def detect(text: str, name: str, sep: str | None, skip_rows: int | None) -> Dialect:
    lines = io.StringIO(text).readlines()
    skipped = skip_rows or 0
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\r?\n?', "".join(lines[skipped : skipped + 1]))
    skipped += bool(declared)
    lines = lines[skipped:]
    sep = _chosen(sep) if sep else declared[1] if declared else _best_separator(lines, name)
    rows, ends = _records(lines, sep, name)
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{name} has no header or rows. Check the file, and --skip-rows if set.")
    header = header_row(rows if skip_rows is None else rows[: _first_filled(rows) + 1])
    names = column_names(rows[header], name)
    notes = title_note(name, rows[:header])
    body = rows[header + 1 :]
    body = [row for row in body[: footer_start(body, len(names))] if any(map(str.strip, row))]
    if body and all(len(row) == len(names) + 1 for row in body):
        if not any(row[-1].strip() for row in body):
            names.append("")
        elif len({row[0] for row in body}) == len(body):
            names.insert(0, "")
            notes.append(f"The header of {name} is one name short: took R's row names as first.")
    elif body and not names[-1] and all(len(row) == len(names) - 1 for row in body):
        names.pop()
    decimal, points_may_group = _decimal_marks(body, sep)
    last = ends[max(index for index, row in enumerate(rows) if not body or row is body[-1])]
    quotes_text = _quotes_text(lines[ends[header] - 1], "".join(lines[ends[header] : last]), sep)
    return Dialect(
        sep, decimal, points_may_group, names, skipped + ends[header], notes, quotes_text
    )


def _decimal_marks(body: Sequence[Sequence[str]], sep: str) -> tuple[str | None, bool]:
    decimal = decimal_mark(cell for row in body for cell in row)
    numbers = [list(filter(is_number, cells)) for cells in zip_longest(*body, fillvalue="")]
    pointed = [sum("." in cell for cell in cells) for cells in numbers]
    if sep == ",":
        # A quoted "1,2" may be a list of answers, so it does not make 1.125 a thousand.
        return (None, True) if decimal == "," and any(pointed) else (decimal, False)
    # 3.456 beside 812: a program that wrote three decimals would have written 812.000.
    mixed = any(
        count >= _FEWEST_POINTED and any("." not in cell and cell.strip() != "0" for cell in cells)
        for count, cells in zip(pointed, numbers, strict=True)
    )
    return decimal, sep == ";" or mixed


def _quotes_text(header: str, body: str, sep: str) -> bool:
    """Whether quotes stand where none are needed, and no word stands without them."""
    quoted = re.compile(r'"(?:[^"]|"")*+"')
    if all(
        sep in cell or "\n" in cell or '"' in cell[1:-1] for cell in quoted.findall(header + body)
    ):
        return False
    bare = re.split(f"[{re.escape(sep)}\n]", quoted.sub("", body))
    return all(_is_datum(cell) for cell in bare if cell.strip()[:1].isalpha())


def cells_of(line: str, sep: str) -> list[str]:
    return next(iter(_records([line], sep, "A line")[0]), [])


def _first_filled(rows: Sequence[Sequence[str]]) -> int:
    return next(index for index, row in enumerate(rows) if any(cell.strip() for cell in row))


def _chosen(sep: str) -> str:
    sep = _NAMED_SEPARATORS.get(sep.lower(), sep)
    if len(sep) != 1 or not sep.isascii() or sep in '"\r\n\0':
        raise InputError(f"--sep takes one ASCII character, tab or space, not {sep!r}.")
    return sep


def _records(lines: list[str], sep: str, name: str) -> tuple[list[list[str]], list[int]]:
    """The first records, and the line on which each ends."""
    if sep == " ":
        lines = [line.strip() + "\n" for line in lines[: 10 * _SAMPLE_ROWS]]
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows, ends = [], []
    limit = csv.field_size_limit(1 << 30)
    try:
        for row in islice(reader, _SAMPLE_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{name} is not a readable text table ({error}).") from None
    finally:
        csv.field_size_limit(limit)
    return rows, ends


def _best_separator(lines: list[str], name: str) -> str:
    """The separator that leaves the most rows equally wide, and the most cells numeric."""

    def merit(sep: str) -> float:
        if not any(sep in line for line in lines[:_SAMPLE_ROWS]):
            return 0
        rows = [row for row in _records(lines, sep, name)[0] if row]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        if width < 2:
            return 0
        cells = [cell for row in rows[-30:] for cell in row]
        return count / len(rows) + 2 * sum(map(holds_number, cells)) / len(cells)

    merits = {sep: merit(sep) for sep in SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    # Spaces also occur inside cells, so they separate only where nothing else leaves a number.
    return " " if merits[best] <= 1 < merit(" ") else best
