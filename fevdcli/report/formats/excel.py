"""Excel workbooks. Numbers keep full precision; stars and brackets are their display format."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from ..table import Cell, Table, printable

_REMARK_WIDTH = 76


def _write_text(target: Any, text: str) -> None:
    target.value = printable(text) or None
    if text:
        # Without these, text that starts with = is stored, or edited, into a formula.
        target.data_type, target.quotePrefix = "s", text[0] in "=+-@"


def _number_format(cell: Cell, after_point: int) -> str:
    figures = re.sub("[0-9]", "0", cell.body.lstrip("-")).replace("e-", "E+").replace("e+", "E+")
    figures = "#,##0" if cell.align == "right" else re.sub("^0+", "0", figures)
    # Blanks as wide as a digit keep the decimal points in line.
    blanks = "_0" * (after_point - len(cell.halves[1])) if cell.align == "point" else ""
    opening, closing = cell.brackets[:1], cell.brackets[1:] + cell.stars
    return ";".join(
        (f'"{opening}{sign}"' if opening + sign else "")
        + figures
        + (f'"{closing}"' if closing else "")
        + blanks
        for sign in ("", "-")
    )


def _write_cell(target: Any, cell: Cell, after_point: int) -> None:
    if cell.number is None:
        _write_text(target, cell.text)
    else:
        target.value, target.number_format = cell.number, _number_format(cell, after_point)
    side = "center" if cell.body == "." else "left" if cell.align == "left" else "right"
    target.alignment = Alignment(horizontal=side, indent=int(side == "left" and target.column > 1))


def _column_widths(table: Table) -> list[int]:
    header = table.header or [""] * len(table.columns())
    widths = [
        4 + max(len(name), sum(halves), *(len(cell.text) for cell in column))
        for name, halves, column in zip(header, table.half_widths(), table.columns(), strict=True)
    ] or [0]
    has_prose = table.footnotes or not table.columns()
    widths[0] += max(0, _REMARK_WIDTH - sum(widths)) if has_prose else 0
    return widths


def _fill(sheet: Any, table: Table) -> None:
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    widths, half_widths, line = _column_widths(table), table.half_widths(), 1
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width

    def across(text: str, font: Font) -> None:
        nonlocal line
        target = sheet.cell(line, 1)
        _write_text(target, text)
        target.font, target.alignment = font, Alignment(wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=line, end_row=line, start_column=1, end_column=len(widths))
        sheet.row_dimensions[line].height = 15 * max(1, math.ceil(len(text) / sum(widths)))
        line += 1

    def rule() -> None:
        for place in range(1, len(widths) + 1):
            sheet.cell(line - 1, place).border = Border(bottom=Side("thin"))

    across(table.title, Font(name="Calibri", bold=True))
    rule()
    for section in table.with_header():
        for row in section:
            if isinstance(row, str):
                across(row, Font(name="Calibri", size=10))
                continue
            for place, (cell, halves) in enumerate(zip(row, half_widths, strict=True), 1):
                _write_cell(sheet.cell(line, place), cell, halves[1])
            line += 1
        rule()
    for footnote in table.footnotes:
        across(footnote, Font(name="Calibri", size=9))


def render(tables: Sequence[Table]) -> bytes:
    """A sheet for each table, since each needs its own column widths."""
    book = Workbook()
    book.remove(book.active)
    for number, table in enumerate(tables, 1):
        _fill(book.create_sheet(f"Table {number}"), table)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
