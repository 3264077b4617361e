"""Fitting a table to a page of LaTeX's article class, at 10, 11 or 12 points.

Lengths are estimates in ems of the table's own font, taken from Computer Modern and rounded up.
"""

import math
from dataclasses import dataclass

from ..table import Cell, Row, Table
from .splitting import split_columns, split_rows

GAP = 0.7  # the least between two columns
_NARROWEST_STUB = 9.0
_WIDEST_HEADING = 7.0
_WIDEST_TEXT = 16.0
_FRAME_LINES = 5  # the rules, the header, and the space around the caption


@dataclass(frozen=True)
class FontSize:
    command: str
    width: float  # of the page, in ems
    lines: int


_SMALL, _FOOTNOTE = FontSize(r"\small", 35, 40), FontSize(r"\footnotesize", 38.5, 45)
_SCRIPT = FontSize(r"\scriptsize", 42, 52)


@dataclass(frozen=True)
class FittedPart:
    """What one float holds. Text that is wider than its column wraps."""

    table: Table
    size: FontSize
    widths: list[float]


def length(text: str) -> float:
    def letter(one: str) -> float:
        if one in "ijl.,:;'![]|":
            return 0.29
        if one in " frst()*†":
            return 0.42
        if one in "mwMW%&#@":
            return 1.03 if one.isupper() else 0.85
        if one.isdigit() or one in "aceovxyzgk_":
            return 0.53 if one.isalpha() else 0.5
        return 0.57 if one.islower() else 0.8

    return sum(map(letter, text))


def _natural_widths(table: Table) -> list[float]:
    widths: list[float] = []
    for name, column in zip(
        table.header or [""] * table.columns_count, table.columns(), strict=True
    ):
        halves = [cell.halves for cell in column if cell.align == "point"]
        # A power of ten is set as "× 10" with an exponent.
        sides = [
            max(length(h) + (1 if "e" in h else 0) for h in side)
            for side in zip(*halves, strict=True)
        ]
        # An interval's minus signs are wider than hyphens.
        texts = [
            length(cell.text) + 0.1 * cell.text.count("-")
            for cell in column
            if cell.align != "point"
        ]
        heading = max([min(length(name), _WIDEST_HEADING), *map(length, name.split())])
        widest = max([sum(sides), min(heading, _WIDEST_TEXT), *texts])
        widths.append(min(widest, _WIDEST_TEXT) if widths else widest)
    return widths


def _fitted_widths(table: Table, size: FontSize) -> list[float]:
    """Columns of text give up what the page lacks, the widest first."""
    widths = _natural_widths(table)
    texts = [place for place, left in enumerate(table.left_aligned()) if left]
    for place in sorted(texts, key=lambda place: -widths[place]):
        excess = sum(widths) + GAP * (len(widths) - 1) - size.width
        widths[place] = min(widths[place], max(_NARROWEST_STUB, widths[place] - excess))
    return widths


def wraps(cell: Cell, width: float) -> bool:
    return cell.align != "point" and length(cell.text) > width + 1e-9


def _lines(text: str, width: float) -> int:
    return math.ceil(1.2 * length(text) / width)  # ragged lines are not full


def _pages(table: Table, size: FontSize) -> list[FittedPart]:
    widths = _fitted_widths(table, size)

    def height(row: Row) -> int:
        if isinstance(row, str):
            return _lines(row, 0.85 * size.width)
        pairs = zip(row, widths, strict=True)
        return max(
            _lines(cell.text, width - 1) if wraps(cell, width) else 1 for cell, width in pairs
        )

    header = height([Cell(name) for name in table.header]) - 1 if table.header else 0
    room = size.lines - _FRAME_LINES - header - _lines(table.title, 0.7 * size.width)
    notes = _lines(" ".join(table.footnotes), 1.1 * _FOOTNOTE.width)
    return [FittedPart(page, size, widths) for page in split_rows(table, height, room, notes)]


def fitted_parts(table: Table) -> list[FittedPart]:
    """The largest font that needs no panels, and else panels in a font that reads well."""
    natural = _natural_widths(table)
    if (
        sum(natural) + GAP * (len(natural) - 1) <= _SMALL.width
        and len(whole := _pages(table, _SMALL)) == 1
    ):
        return whole
    panels, size = _panels(table, _FOOTNOTE), _FOOTNOTE
    if len(panels) > 1 and len(_panels(table, _SCRIPT)) == 1:
        panels, size = [table], _SCRIPT
    return [page for panel in panels for page in _pages(panel, size)]


def _panels(table: Table, size: FontSize) -> list[Table]:
    least = [width + GAP for width in _fitted_widths(table, size)]
    return split_columns(table, least, size.width + GAP + 1e-9)
