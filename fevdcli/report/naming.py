"""What --labels and --rename call the rows of a table."""

from collections.abc import Mapping, Sequence

from ..catalog import DELTA
from ..errors import InputError, suggestion
from ..terms.meaning import meaning
from .display import Display

_SYMBOLS = {DELTA: "δ"}


def row_names(
    rows: Sequence[str], labels: Mapping[str, str], display: Display
) -> tuple[dict[str, str], list[str]]:
    """The new names, and notes. One list may serve many tables, so only some need to match."""
    names = (dict(labels) if display.labels else {}) | _SYMBOLS
    unmatched = []
    for old, new in display.rename:
        if (row := _row_called(old, rows)) is None:
            unmatched.append(f"--rename: the table has no {old!r}. {suggestion(old, rows)}")
        else:
            names[row] = new
    if unmatched and len(unmatched) == len(display.rename):
        raise InputError(unmatched[0])
    return names, unmatched


def _row_called(typed: str, rows: Sequence[str]) -> str | None:
    if typed in rows:
        return typed
    return next((row for row in rows if meaning(row) == meaning(typed)), None)
