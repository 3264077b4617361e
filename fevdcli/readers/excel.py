"""Excel and OpenDocument workbooks. A sheet is held in memory, as text."""

import datetime
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from python_calamine import CalamineWorkbook

from ..arrays import as_text, from_texts
from ..errors import InputError, listing, suggestion
from ..spec import Spec
from . import sniff
from .cells import decimal_mark
from .source import Columns, Source, blaming

Rows = list[list[object]]


class ExcelSource(Source):
    kind = "an Excel workbook"

    def __init__(self, path: Path, name: str, spec: Spec) -> None:
        super().__init__(name)
        with blaming(name, self.kind), path.open("rb") as stream:
            rows = _sheet(CalamineWorkbook.from_filelike(stream), name, spec.sheet)
        rows = [row for row in rows[spec.skip_rows or 0 :] if any(map(_filled, row))]
        if not rows:
            raise InputError(f"The sheet in {name} is empty. Check --sheet and --skip-rows.")
        head = [[as_text(cell) for cell in row] for row in rows[:120]]
        header = sniff.header_row(head) if spec.skip_rows is None else 0
        self.columns = sniff.column_names(head[header], name)
        self.notes += sniff.title_note(name, head[:header])
        self._rows = rows[header + 1 :]
        self.n_rows = len(self._rows)
        typed = (cell for row in self._rows[:1000] for cell in row if isinstance(cell, str))
        self.decimal = spec.decimal or decimal_mark(typed) or "."

    def read(self, columns: Sequence[str], numeric: Collection[str]) -> Iterator[Columns]:
        places = {name: self.columns.index(name) for name in columns}
        yield {
            name: from_texts(self._text(row[place]) for row in self._rows)
            for name, place in places.items()
        }

    def _text(self, cell: object) -> str:
        if isinstance(cell, float):
            return as_text(cell).replace(".", self.decimal or ".")
        if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
            return str(cell.date())
        return str(cell)


def _filled(cell: object) -> bool:
    return bool(str(cell).strip())


def _sheet(book: CalamineWorkbook, name: str, chosen: str | None) -> Rows:
    def cells(sheet: str) -> Rows:
        return [list(row) for row in book.get_sheet_by_name(sheet).to_python(False)]

    sheets = book.sheet_names
    if chosen is None:
        filled = [sheet for sheet in sheets if book.get_sheet_by_name(sheet).height]
        if len(filled) > 1:
            raise InputError(f"{name} has the sheets {listing(filled)}. Choose one with --sheet.")
        return cells(filled[0]) if filled else []
    for sheet in sheets:
        if sheet.strip().casefold() == chosen.strip().casefold():
            return cells(sheet)
    if chosen.isdecimal() and 1 <= int(chosen) <= len(sheets):
        return cells(sheets[int(chosen) - 1])
    raise InputError(f"{name} has no sheet {chosen!r}. {suggestion(chosen, sheets)}")
