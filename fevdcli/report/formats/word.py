"""Word documents: three-rule tables, with numbers on a decimal tab."""

import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt

from ..table import Cell, Table, printable
from .splitting import split_columns

_LETTER = 0.66  # of the font size: a digit, even in the wide fonts that stand in for Times
_SIZES = (10, 9, 8, 7)
_READABLE = 8
_PADDING = 12
_MARGIN = 60


def _widths(table: Table, size: float) -> list[float]:
    header = table.header or [""] * len(table.columns())
    return [
        _PADDING
        + _LETTER * size * max(len(name), sum(halves) + 0.5, *(len(c.text) for c in column))
        for name, halves, column in zip(header, table.half_widths(), table.columns(), strict=True)
    ]


def _fits(table: Table, size: float, room: float) -> bool:
    """Row labels may wrap; numbers may not."""
    widths = _widths(table, size)
    return sum(widths[1:]) + min([*widths[:1], room / 4]) <= room


def _rule(row: Any, side: str, eighths: int) -> None:
    for cell in row._tr.tc_lst:
        properties = cell.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            borders = OxmlElement("w:tcBorders")
            properties.append(borders)
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(eighths)}))


def _fill(target: Any, cell: Cell, point: float) -> None:
    paragraph = target.paragraphs[0]
    if cell.align == "point":
        paragraph.paragraph_format.tab_stops.add_tab_stop(Pt(point), WD_TAB_ALIGNMENT.DECIMAL)
    elif cell.align == "right":
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    paragraph.add_run(printable(cell.text))


def _add_table(document: Any, table: Table, room: float) -> None:
    if table.title:
        title = document.add_paragraph()
        title.paragraph_format.keep_with_next = True
        title.paragraph_format.space_after = Pt(4)
        title.add_run(printable(table.title)).bold = True
    size = document.styles["Normal"].font.size.pt
    widths = _widths(table, size) or [room]
    has_remarks = any(isinstance(row, str) for section in table.sections for row in section)
    if has_remarks or sum(widths) > room:
        widths[0] = max(60, room - sum(widths[1:]))
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    points = [
        (width - _PADDING + _LETTER * size * (before - after)) / 2
        for width, (before, after) in zip(widths, table.half_widths(), strict=False)
    ]
    for index, section in enumerate(table.with_header()):
        for place, row in enumerate(section):
            line = grid.add_row()
            if isinstance(row, str):
                merged = line.cells[0].merge(line.cells[-1])
                merged.paragraphs[0].paragraph_format.left_indent = Pt(10)
                merged.paragraphs[0].add_run(printable(row))
            else:
                for target, cell, point in zip(line.cells, row, points, strict=True):
                    _fill(target, cell, point)
            if not index and table.header:  # Word repeats it on each page
                line._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
            if not place:
                _rule(line, "top", 4 if index else 10)
    if len(grid.rows):
        _rule(grid.rows[-1], "bottom", 10)
    for footnote in table.footnotes:
        document.add_paragraph().add_run(printable(footnote)).font.size = Pt(size - 1)
    document.add_paragraph()


def render(tables: Sequence[Table]) -> bytes:
    document: Any = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    style, page = document.styles["Normal"], document.sections[0]
    style.font.name = "Times New Roman"
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(0), 1
    page.left_margin = page.right_margin = Pt(_MARGIN)

    def all_fit(size: float, width: Any) -> bool:
        return all(_fits(table, size, width.pt - 2 * _MARGIN) for table in tables)

    # What would not fit a turned page either stays upright, in panels.
    if not all_fit(_READABLE, page.page_width) and all_fit(_SIZES[-1], page.page_height):
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    room = page.page_width.pt - 2 * _MARGIN
    fitting = (size for size in _SIZES if all_fit(size, page.page_width))
    style.font.size = Pt(next(fitting, _READABLE))
    for table in tables:
        stub, *widths = _widths(table, style.font.size.pt) or [room]
        for panel in split_columns(table, [min(stub, room / 4), *widths], room):
            _add_table(document, panel, room)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()
