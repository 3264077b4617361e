"""A run of a source's rows, and its columns as numbers or as keys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ..arrays import LARGEST_EXACT_SINGLE, Array, from_numpy, keep_where, present, to_numpy
from ..errors import InputError, excerpt
from . import cells
from .facts import SourceFacts

DAYS_FROM_1960_TO_1970 = 3653  # Stata counts its dates from the first, and Arrow from the second
Columns = dict[str, pa.Array]


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def rounded_key_warning(column: str) -> str:
    return (
        f"Warning: {column} is stored as float32 with values from 2^24 (16,777,216) up, so "
        "distinct ids may have been rounded into one. Store it as an integer or as text."
    )


@dataclass(frozen=True, eq=False)
class Batch:
    source: SourceFacts
    arrays: Columns
    rows: Array  # each row's place in the file, from 0

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Array | slice) -> "Batch":
        if isinstance(rows, slice):
            arrays = {name: array[rows] for name, array in self.arrays.items()}
        else:
            arrays = {name: array.take(from_numpy(rows)) for name, array in self.arrays.items()}
        return Batch(self.source, arrays, self.rows[rows])

    def cut(self, most_rows: int) -> list["Batch"]:
        """In pieces of about equal length."""
        count = math.ceil(len(self) / most_rows)
        edges = [len(self) * piece // count for piece in range(count)]
        return [self.take(slice(*ends)) for ends in pairwise([*edges, len(self)])]

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        first, arrays = batches[0], {}
        for name in first.arrays:
            pieces = [batch.arrays[name] for batch in batches]
            if len({piece.type for piece in pieces}) > 1:
                pieces = [from_numpy(batch.numbers(name)) for batch in batches]
            arrays[name] = pa.concat_arrays(pieces)
        return Batch(first.source, arrays, np.concatenate([batch.rows for batch in batches]))

    def place(self, index: int, column: str | None = None) -> str:
        return self.source.place(int(self.rows[index]), column)

    def numbers(self, column: str) -> Array:
        """A column as float64, with NaN where it is missing."""
        array = self.arrays[column]
        if is_numeric(array.type):
            return to_numpy(array, np.nan).astype(np.float64, copy=False)
        if not pa.types.is_string(array.type):
            raise InputError(
                f"{column} holds {array.type} values, not numbers. "
                f"Use it as --time, or as i.{column} for a dummy for each value."
            )
        try:
            return self.parsed(column)
        except cells.UnreadableCell as fault:
            raise InputError(self._explain(column, fault)) from None

    def has_large_singles(self, column: str) -> bool:
        """Whether a column is float32, with values where that skips whole numbers."""
        is_single = pa.types.is_float32(self.arrays[column].type)
        return is_single and bool((np.abs(self.numbers(column)) >= LARGEST_EXACT_SINGLE).any())

    def parsed(self, column: str) -> Array:
        """A column of text as float64. Marks and flags are counted, and anything else raises."""
        text, source = self.arrays[column], self.source
        try:
            values = cells.parse_numbers(text, source.decimal, source.points_may_group)
        except cells.UnreadableCell:
            text, flagged = cells.without_flags(text)
            values = cells.parse_numbers(text, source.decimal, source.points_may_group)
            source.mark_counts.add("flag", column, self.rows[flagged & ~np.isnan(values)])
        self._count_marks(column, text, np.isnan(values))
        if source.na.numbers:  # those spelled with a flag, an exponent or separators
            chosen = np.isin(values, source.na.numbers)
            source.mark_counts.add("na", column, self.rows[chosen])
            values = np.where(chosen, np.nan, values)
        return values

    def _count_marks(self, column: str, text: pa.Array, missing: Array) -> None:
        if missing.any():
            marked = missing & cells.among(cells.trimmed(text), cells.COUNTED_MARKS)
            self.source.mark_counts.add("mark", column, self.rows[marked])

    def _explain(self, column: str, fault: cells.UnreadableCell) -> str:
        cell = self.arrays[column][fault.index].as_py()
        found = f"{column} has {excerpt(cell)} in {self.place(fault.index, column)}"
        if fault.ambiguous:
            return (
                f"{found}, where the mark may be a decimal or a thousands separator. "
                "Say which is the decimal mark, with --decimal . or --decimal ,"
            )
        if self.source.is_text(column):
            return (
                f"{column} holds text, such as {excerpt(cell)}, not numbers. "
                f"For a dummy for each value write i.{column}; in --where, quote the text."
            )
        if cells.holds_number(cell):
            return (
                f"{found}, with another decimal mark than the rest. Correct it, or set --decimal."
            )
        return (
            f"{found}, which is not a number. Correct or empty that cell, or name it in --na; "
            "if the row holds totals, units or a second header, delete it."
        )

    def keys(self, column: str) -> pa.Array:
        """A column as exact identifiers, null where missing."""
        array = self.arrays[column]
        if pa.types.is_string(array.type):
            codes = self.source.is_text(column)
            keys = cells.clean_keys(array, codes, column in self.source.categorical)
            if keys.null_count:
                self._count_marks(column, array, ~present(keys))
            if codes and column.lower() not in self.source.id_columns:
                self.source.mark_counts.add("code", column, self.rows[cells.among(keys, ["NA"])])
            return keys
        if pa.types.is_floating(array.type):
            values = self.numbers(column) + 0.0  # the sum turns -0.0 into 0.0
            if np.isinf(values).any():
                where = self.place(int(np.isinf(values).argmax()), column)
                raise InputError(f"{column} is infinite in {where}. Correct or empty that cell.")
            return keep_where(from_numpy(values), ~np.isnan(values))
        if not (pa.types.is_integer(array.type) or pa.types.is_temporal(array.type)):
            raise InputError(f"{column} holds {array.type} values. Use numbers, text or dates.")
        return array
