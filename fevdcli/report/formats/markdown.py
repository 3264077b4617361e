"""Markdown pipe tables."""

import re
from collections.abc import Sequence

from ..table import Cell, Table, printable

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}


def escape(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|~$#^]", r"\\\g<0>", printable(text))
    return re.sub("[<>&]", lambda found: _ENTITIES[found[0]], text)


def _cell(cell: Cell) -> str:
    return cell.brackets[:1] + escape(cell.body) + cell.brackets[1:] + escape(cell.stars)


def _table(table: Table) -> str:
    on_left = table.left_aligned()
    blocks = [f"**{escape(table.title)}**"] if table.title else []
    rows = [row for section in table.sections for row in section]
    if on_left:
        grid = [[escape(text) for text in table.header or [""] * len(on_left)]]
        grid.append([":--" if left else "--:" for left in on_left])
        for row in rows:
            remark = [escape(row), *[""] * (len(on_left) - 1)] if isinstance(row, str) else None
            grid.append(remark or [_cell(cell) for cell in row if isinstance(cell, Cell)])
        blocks.append("\n".join(f"| {' | '.join(cells)} |" for cells in grid))
    else:
        blocks.append("\n".join(f"- {escape(str(row))}" for row in rows))
    return "\n\n".join([*blocks, *map(escape, table.footnotes)])


def render(tables: Sequence[Table]) -> str:
    return "\n\n".join(map(_table, tables)) + "\n"
