"""Cells that are not what they spell: the marks of --na, and a count of every mark met."""

import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, keep_where, to_numpy
from ..errors import counted, listing
from ..passes import arrow_compute as pc
from ..zones import as_strings
from . import cells

_LOCK = threading.Lock()
_SENTENCES = {
    "na": "--na made cells missing ({}).",
    "mark": "Marks such as :, --, n/a, None and #DIV/0! were read as missing ({}).",
    "flag": "Numbers were read without their flags, such as the p of 6.19 p ({}).",
    "code": "NA was taken as a code, not as missing ({}); --na NA changes that.",
}


class MarkCounts:
    """Keeps `notes` up to date. A cell counts once, however often its row is read."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._written: list[str] = []
        self._rows: dict[tuple[str, str], Array] = {}
        self._counts: dict[tuple[str, str], int] = {}

    def add(self, kind: str, column: str, rows: Array) -> None:
        if not len(rows):
            return
        with _LOCK:
            seen = self._rows.get((kind, column), np.zeros(0, bool))
            if len(seen) <= rows.max():
                seen = self._rows[kind, column] = np.pad(seen, (0, rows.max() + 1))
            new = np.count_nonzero(~seen[rows])
            self._counts[kind, column] = self._counts.get((kind, column), 0) + int(new)
            seen[rows] = True
            others = [note for note in self._notes if note not in self._written]
            self._written = list(filter(None, map(self._sentence, _SENTENCES)))
            self._notes[:] = others + self._written

    def _sentence(self, kind: str) -> str:
        found = sorted((column, n) for (of, column), n in self._counts.items() if of == kind)
        places = listing(f"{counted(count, 'cell')} of {column}" for column, count in found)
        return _SENTENCES[kind].format(places) if found else ""


class ChosenMarks:
    """The marks of --na. A number matches by value; text matches a cell or a value label."""

    def __init__(self, marks: Sequence[str] = ()) -> None:
        self.texts = tuple(mark.strip() for mark in marks)
        self.numbers: list[float] = []
        for text in self.texts:
            with suppress(ValueError):
                self.numbers.append(float(text))

    def removed(
        self, array: pa.Array, decimal: str | None, labels: Mapping[float, str]
    ) -> pa.Array:
        """The array, null wherever it holds a mark."""
        if pa.types.is_string(array.type):
            spellings = [re.escape(text).replace("\\ ", " ") for text in self.texts]
            spellings += [_spellings(number, decimal) for number in self.numbers]
            found = pc.match_substring_regex(cells.trimmed(array), f"^(?:{'|'.join(spellings)})$")
            return keep_where(array, ~to_numpy(found, False))
        if pa.types.is_temporal(array.type):
            days = pc.replace_substring_regex(as_strings(array), r" 00:00:00.*", "")
            return keep_where(array, ~cells.among(days, self.texts))
        codes = [*self.numbers, *(code for code, text in labels.items() if text in self.texts)]
        if pa.types.is_floating(array.type):
            values = to_numpy(array)
            with np.errstate(over="ignore"):  # a float32 holds -9.9 only at its own precision
                return keep_where(array, ~np.isin(values, np.array(codes, values.dtype)))
        if pa.types.is_integer(array.type):
            exact = [*self.texts, *map(as_text, codes)]
            return keep_where(array, ~cells.among(as_strings(array), exact))
        return array


def _spellings(number: float, decimal: str | None) -> str:
    """A pattern for the number with any trailing zeros."""
    if abs(number) > 2**53:  # an id this long is matched only as it was typed
        return r"\b\B"
    integer, _, fraction = as_text(number).partition(".")
    mark = f"[{decimal or '.'}]"
    return re.escape(integer) + (f"{mark}{fraction}0*" if fraction else f"(?:{mark}0*)?")
