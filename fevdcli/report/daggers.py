"""The reasons behind the daggers, each given once."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import listing
from .table import DAGGER

_COUNT = re.compile(r"\(about ([0-9]+(?:\.[0-9]+)?)\)")


class ShownCaution(NamedTuple):
    row: str
    column: str
    reason: str | None


def caution_notes(cells: Iterable[ShownCaution]) -> list[str]:
    """`cells` are all the estimates shown, with a reason or without."""
    shown = list(cells)
    reasons: dict[str, list[ShownCaution]] = {}
    for cell in shown:
        if cell.reason:
            reasons.setdefault(_COUNT.sub("(about)", cell.reason), []).append(cell)
    notes = []
    for marked in reasons.values():
        where = f"{_places(marked, shown)}: " if len(reasons) > 1 else ""
        notes.append(f"{DAGGER} {where}{_merged([str(cell.reason) for cell in marked])}")
    return notes


def _merged(sentences: list[str]) -> str:
    """Sentences that differ only in their counts, as one with the range of each count."""
    counts = zip(*(_COUNT.findall(sentence) for sentence in sentences), strict=True)

    def spanned(_: re.Match[str]) -> str:
        values = sorted(next(counts), key=float)
        return f"(about {' to '.join(dict.fromkeys([values[0], values[-1]]))})"

    return _COUNT.sub(spanned, sentences[0])


def _places(marked: list[ShownCaution], shown: list[ShownCaution]) -> str:
    """The rows, each with its columns unless the reason holds across the whole row."""
    rows_by_columns: dict[str, list[str]] = {}
    for row in dict.fromkeys(cell.row for cell in marked):
        columns = [cell.column for cell in marked if cell.row == row]
        whole_row = len(columns) == sum(cell.row == row for cell in shown)
        rows_by_columns.setdefault("" if whole_row else f" in {', '.join(columns)}", []).append(row)
    return "; ".join(listing(rows, 12) + columns for columns, rows in rows_by_columns.items())
