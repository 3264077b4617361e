"""Tables for the terminal. Nothing is cut: one that is too wide wraps its labels, and failing that
breaks into panels."""

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile, zip_longest

from ..table import Cell, Heading, Row, Table, blocks, printable
from .splitting import split_columns

PAGE = 80
_NARROWEST_LABEL, _LABEL_OF_PANELS = 12, 24
_BOLD, _DIM = 1, 2  # ANSI's numbers for them
_STAND_INS = dict(zip("─−–δχσρθ²×†", "---dXsrt2x!", strict=True))
Line = tuple[str, int | None]


def render(tables: Sequence[Table], colour: bool = False, width: int | None = None) -> str:
    if width:
        tables = [part for table in tables for part in _fitted(table, max(width, PAGE))]

    def styled(text: str, style: int | None) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if colour and style else text

    return "\n".join(
        "".join(styled(text.rstrip(), style) + "\n" for text, style in _lines(table))
        for table in tables
    )


def encodable(text: str, encoding: str) -> str:
    """With a stand-in for each letter that an encoding lacks. Columns stay in line."""
    lacking = (letter for letter in set(text) if not letter.encode(encoding, "ignore"))
    return text.translate({ord(one): _STAND_INS.get(one, "?" * _length(one)) for one in lacking})


def _fitted(table: Table, room: int) -> list[Table]:
    widths = _widths(table)
    texts = [place for place, left in enumerate(table.left_aligned()) if left]
    if not texts or sum(widths) + len(widths) - 1 <= room:
        return [table]
    place = max(texts, key=lambda place: widths[place])
    for form in (table, _flush_right(table)):
        # Columns stand at least one space apart.
        left = room - sum(width + 1 for width in _widths(form)) + widths[place] + 1
        if left >= min(widths[place], _NARROWEST_LABEL):
            return [_wrapped(form, place, left)]
    table = _wrapped(table, place, _LABEL_OF_PANELS)
    return split_columns(table, [width + 1 for width in _widths(table)], room + 1)


def _flush_right(table: Table) -> Table:
    """Narrower than on the decimal point, where some numbers are large and others small."""

    def moved(cell: Cell) -> Cell:
        if cell.align != "point":
            return cell
        return Cell(cell.text + " " * (3 - len(cell.brackets[1:] + cell.stars)), "right")

    return table.with_cells(moved)


def _wrapped(table: Table, place: int, width: int) -> Table:
    """A label runs on beside the standard errors beneath its row, and then on lines of its own."""

    def flowed(block: list[Row]) -> list[Row]:
        first, *rest = block
        if isinstance(first, str) or _length(first[place].body) <= width:
            return block
        text = first[place].body
        letters = width * len(text) // _length(text)
        lines = textwrap.wrap(text, letters, subsequent_indent="  ", break_on_hyphens=False)
        free = list(takewhile(lambda row: not isinstance(row, str) and not row[place].body, rest))
        blank: Row = [Cell()] * len(first)
        rows = [first, *free, *[blank] * (len(lines) - len(free) - 1)]
        filled: list[Row] = [
            [*row[:place], Cell(line), *row[place + 1 :]]
            for row, line in zip_longest(rows, lines, fillvalue="")
        ]
        return filled + rest[len(free) :]

    sections = [[row for block in blocks(rows) for row in flowed(block)] for rows in table.sections]
    return replace(table, sections=sections)


def _length(text: str) -> int:
    """In the cells of a terminal, where East Asian letters take two and accents none."""
    spacing = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def _aligned(cell: Cell, halves: tuple[int, int]) -> str:
    if cell.align != "point":
        return cell.text
    before, after = cell.halves
    return before.rjust(halves[0]) + after.ljust(halves[1])


def _widths(table: Table) -> list[int]:
    header = table.header or [""] * table.columns_count
    return [
        max([_length(printable(name)), *(_length(_aligned(cell, halves)) for cell in column)])
        for name, column, halves in zip(header, table.columns(), table.half_widths(), strict=True)
    ]


def _paragraph(text: str, style: int | None = None, start: str = "") -> list[Line]:
    lines = textwrap.wrap(
        printable(text),
        PAGE,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [(line, style) for line in lines]


def _lines(table: Table) -> Iterator[Line]:
    halves, on_left, widths = table.half_widths(), table.left_aligned(), _widths(table)
    gap = max(1, min(3, (PAGE - sum(widths)) // max(1, len(widths) - 1)))
    has_remarks = table.has_remarks
    length = sum(widths) + gap * (len(widths) - 1)
    if has_remarks and widths and length < PAGE:
        widths[0] += PAGE - length
    rule = "─" * max(length, PAGE if has_remarks else 0), _DIM

    def joined(texts: Sequence[str]) -> str:
        cells = []
        for text, width, left in zip(texts, widths, on_left, strict=True):
            padding = " " * (width - _length(text))
            cells.append(text + padding if left else padding + text)
        return (" " * gap).join(cells)

    yield from _paragraph(table.title, _BOLD)
    yield rule
    if table.header:
        yield joined([printable(text) for text in table.header]), _BOLD
        yield rule
    for section in filter(None, table.sections):
        for row in section:
            if isinstance(row, Heading):
                yield row, _BOLD
            elif isinstance(row, str):
                yield from _paragraph(row, None, "  " if widths else "- ")
            else:
                yield joined(list(map(_aligned, row, halves))), None
        yield rule
    for footnote in table.footnotes:
        yield from _paragraph(footnote, _DIM)
