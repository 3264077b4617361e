"""The distinct values of a factor or of time, in order."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, to_numpy
from ..passes import arrow_compute as pc
from ..readers.cells import UnreadableCell, parse_numbers
from ..readers.source import Source


@dataclass(frozen=True, eq=False)
class Levels:
    raw: pa.Array  # as the file spells them; several may mean one level
    level_of_raw: Array
    labels: list[str]
    # Those of rows outside the sample, against which its rows are differenced.
    only_earlier: frozenset[int] = field(default=frozenset(), kw_only=True)

    def index(self, keys: pa.Array) -> Array:
        """Each key's level; -1 if it has none."""
        places = to_numpy(pc.index_in(keys, value_set=self.raw), -1)
        return np.append(self.level_of_raw, -1)[places]


def as_numbers(raw: pa.Array, decimal: str | None) -> Array | None:
    """The values as numbers, if they all are."""
    if not pa.types.is_string(raw.type):
        return None if pa.types.is_temporal(raw.type) else to_numpy(raw)
    try:
        numbers = parse_numbers(raw, decimal or ".")
    except UnreadableCell:
        return None
    return numbers if np.isfinite(numbers).all() else None


def factor_levels(raw: pa.Array, column: str, source: Source) -> Levels:
    """Ordered categories in their order, numbers in theirs, anything else alphabetically."""
    texts = [as_text(value).removesuffix(" 00:00:00") for value in raw.to_pylist()]
    ranks = {
        label.strip(): rank for rank, label in enumerate(source.ordered_levels.get(column, []))
    }
    if ranks and set(texts) <= set(ranks):
        ordered = sorted(set(texts), key=ranks.__getitem__)
        return Levels(raw, np.array([ordered.index(text) for text in texts], int), ordered)
    numbers = as_numbers(raw, source.decimal)
    numeric = numbers is not None and len(set(numbers)) == len(raw)  # 007 beside 7 is text
    if numbers is None or not numeric:
        labels, level_of_raw = np.unique(texts, return_inverse=True)
        return Levels(raw, level_of_raw, labels.tolist())
    values, level_of_raw = np.unique(numbers, return_inverse=True)
    return Levels(raw, level_of_raw, [as_text(value) for value in values.tolist()])
