"""What every reader offers: column names, labels, and batches of the columns asked for."""

import hashlib
import weakref
from abc import abstractmethod
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrays import first_distinct, present, whole
from ..errors import FevdError, InputError
from ..passes import progress
from . import cells
from .batch import Batch, Columns, is_numeric
from .categories import merged_categories
from .facts import SourceFacts

BATCH_ROWS = 1 << 17


@contextmanager
def blaming(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a file library raises on a damaged file into one message."""
    try:
        yield
    except (FevdError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {kind} ({cause}). "
            "It may be truncated or damaged: copy or export it again."
        ) from error


def stamps_of(files: Sequence[Path]) -> list[tuple[int, ...]]:
    """What moves when a file is written to or replaced; nothing if one is gone."""
    try:
        return [(s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for s in map(Path.stat, files)]
    except OSError:
        return [()]


class Source(SourceFacts):
    kind = "a table"

    def __init__(self, name: str, files: Sequence[Path] = ()) -> None:
        super().__init__(name)
        self.files = list(files)
        self.is_copy = False  # read from a temporary file, which other machines cannot see
        self.columns: list[str] = []
        self.n_rows: int | None = None
        self.first_stamps: list[tuple[int, ...]] = []
        self._first_cells: dict[str, pa.Array] = {}
        self._is_text: dict[str, bool] = {}
        self._passes: list[weakref.ref[Generator[Batch, None, None]]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_passes": [], "_first_cells": {}}

    @property
    def batch_rows(self) -> int:
        """The same on every pass, since later passes rely on how the first was cut."""
        return BATCH_ROWS

    @abstractmethod
    def read(self, columns: Sequence[str], numeric: Collection[str]) -> Iterator[Columns]:
        """Runs of rows. A text format may parse the `numeric` columns on the way."""

    @cached_property
    def ordered_levels(self) -> dict[str, list[str]]:
        """The categories of each ordered categorical column, in order and spelled as its keys."""
        with blaming(self.name, self.kind):
            orders = self._category_orders()
        return {name: merged_categories(found) for name, found in orders.items() if found}

    def _category_orders(self) -> dict[str, list[pa.Array]]:
        """Each ordered column's categories, as often as the file lists them."""
        return {}

    def batches(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Iterator[Batch]:
        batches = self._batches(columns, numeric)
        self._passes.append(weakref.ref(batches))
        return batches

    def _batches(
        self, columns: Sequence[str], numeric: Collection[str]
    ) -> Generator[Batch, None, None]:
        start = 0
        with blaming(self.name, self.kind):
            self.first_stamps = self.first_stamps or stamps_of(self.files)
            for arrays in self.read(columns, numeric):
                length = len(arrays[columns[0]])
                self.categorical |= {n for n, a in arrays.items() if pa.types.is_dictionary(a.type)}
                self.decimal_types |= {
                    n: a.type for n, a in arrays.items() if pa.types.is_decimal(a.type)
                }
                plain = {n: self._without_na(n, _plain(a), start) for n, a in arrays.items()}
                for offset in range(0, length, self.batch_rows):
                    stop = min(length, offset + self.batch_rows)
                    part = {name: array[offset:stop] for name, array in plain.items()}
                    yield Batch(self, part, np.arange(start + offset, start + stop))
                start += length
        self.n_rows = start
        self.check_unchanged()

    def _without_na(self, column: str, array: pa.Array, start: int) -> pa.Array:
        if not self.na.texts:
            return array
        kept = self.na.removed(array, self.decimal, self.value_labels.get(column, {}))
        self.mark_counts.add("na", column, start + np.flatnonzero(present(array) & ~present(kept)))
        return kept

    def check_unchanged(self) -> None:
        if self.first_stamps and stamps_of(self.files) != self.first_stamps:
            raise InputError(
                f"{self.name} changed while it was being read. Run the command again."
            ) from None

    def close(self) -> None:
        """End the passes that stopped early, since Windows cannot remove a file that is open."""
        for batches in filter(None, (reference() for reference in self._passes)):
            with suppress(ValueError):  # a thread is still finishing its batch
                batches.close()

    def first_cells(self, column: str) -> pa.Array:
        self.preview([column])
        return self._first_cells[column]

    def preview(self, columns: Sequence[str]) -> None:
        """Read the first cells of these columns. One alone can cost as much as all of them."""
        if wanted := [name for name in columns if name not in self._first_cells]:
            first = next(self.batches(wanted), None)
            empty = dict.fromkeys(wanted, pa.nulls(0, pa.float64()))
            self._first_cells |= first.arrays if first else empty

    def is_text(self, column: str) -> bool:
        """Whether a column holds words or dates, judged by its first rows."""
        if column not in self._is_text:
            first = self.first_cells(column)
            if pa.types.is_string(first.type):
                distinct = first_distinct(first, 1000)
                if cells.has_words(distinct):
                    self.categorical.add(column)
                self._is_text[column] = cells.mostly_text(distinct)
            else:
                self._is_text[column] = not is_numeric(first.type)
        return self._is_text[column]

    def sha256(self) -> str | None:
        """The file's hash; for several files, the hash of their hashes in order."""
        digests = []
        for path in self.files:
            with path.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
        self.check_unchanged()  # so that the hash is that of the bytes used
        if len(digests) > 1:
            return hashlib.sha256("".join(digests).encode()).hexdigest()
        return digests[0] if digests else None


def table_columns(table: pa.Table, columns: Sequence[str]) -> Columns:
    return {name: whole(table.column(name)) for name in columns}


def _plain(array: pa.Array) -> pa.Array:
    """Fold Arrow's many types into integers, floats, strings and dates."""
    if pa.types.is_dictionary(array.type):
        return _plain(array.dictionary).take(array.indices)
    kind = array.type
    if pa.types.is_boolean(kind):
        return array.cast(pa.int8())
    if pa.types.is_null(kind) or pa.types.is_float16(kind):
        return array.cast(pa.float64())
    textual = ("large_string", "string_view", "binary", "large_binary")
    # Through text, decimals round correctly as numbers and stay exact as keys.
    return array.cast(pa.string()) if str(kind) in textual or pa.types.is_decimal(kind) else array


def holding_whole_file(path: Path, name: str) -> None:
    size = f"{path.stat().st_size / 2**20:,.0f} MB on disk"
    advice = "Export it as CSV or Parquet, which fevd reads in blocks."
    progress.holding(f"A file of this format is held in memory, and {name} has {size}.", advice)
