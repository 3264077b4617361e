"""Numbering the distinct combinations of some columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, from_numpy, to_numpy, whole
from ..readers.arrow_fields import labels_of


@dataclass(frozen=True, eq=False)
class RowGroups:
    """Groups in the order of their first rows."""

    of_row: Array
    first_rows: Array

    def __len__(self) -> int:
        return len(self.first_rows)

    def hold_constant(self, column: pa.ChunkedArray) -> bool:
        codes = _codes(whole(column))
        return bool((codes == codes[self.first_rows][self.of_row]).all())


def _codes(array: pa.Array) -> Array:
    plain = array.indices if pa.types.is_dictionary(array.type) else array
    return to_numpy(plain.dictionary_encode(null_encoding="encode").indices).astype(np.int64)


def row_groups(table: pa.Table, columns: Sequence[str]) -> RowGroups:
    codes = np.zeros(table.num_rows, np.int64)
    for place, name in enumerate(columns):
        more = _codes(whole(table.column(name)))
        codes = _codes(from_numpy(codes * (more.max() + 1) + more)) if place else more
    # Codes are given in order of appearance, so a first row is one that sets a new maximum.
    is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
    return RowGroups(codes, np.flatnonzero(is_first))


def cell_text(table: pa.Table, column: str, row: int) -> str:
    """A cell as people know it: by its label, if it has one."""
    value = table.column(column)[int(row)].as_py()
    return labels_of(table.field(column)).get(value, as_text(value))
