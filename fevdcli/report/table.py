"""The one table model that every format draws."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Control characters, terminal escapes among them, spelled out instead of obeyed."""
    text = re.sub("[\t\r\n\u2028\u2029]+", " ", text)
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@dataclass(frozen=True)
class Cell:
    body: str = ""
    align: Literal["left", "point", "right"] = "left"
    number: float | None = None
    brackets: str = ""  # the opening and the closing one
    stars: str = ""

    @property
    def text(self) -> str:
        return f"{self.brackets[:1]}{self.body}{self.brackets[1:]}{self.stars}"

    @property
    def halves(self) -> tuple[str, str]:
        """The text before the decimal point, and from it on."""
        point = re.search("[.e]|$", self.body)
        cut = len(self.brackets[:1]) + (point.start() if point else 0)
        return self.text[:cut], self.text[cut:]


Row = list[Cell] | str  # a string is a remark across the whole table
ABSENT = Cell(".", "point")
DAGGER = "†"  # in place of the stars, on an estimate that has a caution


@dataclass(frozen=True, eq=False)
class Table:
    title: str
    header: Sequence[str]
    sections: Sequence[Sequence[Row]]  # a rule stands between them
    footnotes: Sequence[str] = ()

    @property
    def columns_count(self) -> int:
        return len(next(self.cell_rows(), self.header))

    def cell_rows(self) -> Iterator[list[Cell]]:
        return (row for section in self.sections for row in section if not isinstance(row, str))

    def columns(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.cell_rows(), strict=True)) or [() for _ in self.header]

    def left_aligned(self) -> list[bool]:
        return [all(cell.align == "left" for cell in column) for column in self.columns()]

    def with_header(self) -> list[Sequence[Row]]:
        """The sections that have rows, after the header as a section of its own."""
        pairs = zip(self.header, self.left_aligned(), strict=False)
        header = [Cell(text, "left" if left else "right") for text, left in pairs]
        sections = [[header], *self.sections] if header else self.sections
        return [rows for rows in sections if rows]

    def half_widths(self) -> list[tuple[int, int]]:
        """For each column, the widest text on either side of the decimal point."""
        halves = [[c.halves for c in column if c.align == "point"] for column in self.columns()]
        return [
            (max((len(a) for a, _ in pairs), default=0), max((len(b) for _, b in pairs), default=0))
            for pairs in halves
        ]


@dataclass(frozen=True, eq=False)
class Report:
    """A result in every shape that an output format needs."""

    document: dict[str, Any]
    records: list[dict[str, Any]]
    tables: list[Table]
    notes: Sequence[str] = ()
    draw: Callable[[Any], None] | None = None  # on a matplotlib figure
    failures: Sequence[str] = field(default_factory=list)


def label(text: str) -> Cell:
    return Cell(printable(text))


def word(text: str) -> Cell:
    return Cell(printable(text), "right")


def count(value: float | None) -> Cell:
    return ABSENT if value is None else Cell(f"{int(value):,}", "right", value)


def number_text(value: float, digits: int) -> str:
    """Fixed decimals, but more where fewer would show a nonzero number as zero."""
    if abs(value) >= 1e7:
        return f"{value:.{min(max(digits, 2), 6)}e}"
    if not value or round(value, digits):
        return f"{value + 0.0:.{digits}f}"
    needed = -math.floor(math.log10(abs(value)))
    return f"{value:.{needed}f}" if needed <= 6 else f"{value:.1e}"


def number(value: float | None, digits: int, brackets: str = "", stars: str = "") -> Cell:
    if value is None or not math.isfinite(value):
        return ABSENT
    return Cell(number_text(value, digits), "point", value, brackets, stars)


def probability(p: float | None, digits: int = 3, brackets: str = "") -> Cell:
    digits = max(digits, 2)
    if p is not None and p < 10**-digits:
        return Cell(f"<{10**-digits:.{digits}f}", "point", None, brackets)
    return number(p, digits, brackets)


def stars_for(p: float, levels: Sequence[float]) -> str:
    return "*" * sum(p < level for level in levels)


def degrees_text(df: float | None) -> str:
    if df is None or not math.isfinite(df):
        return "inf"
    return f"{df:.0f}" if df == int(df) else f"{df:.1f}"
