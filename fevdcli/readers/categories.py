"""The order of an ordered categorical column."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import pyarrow as pa

from ..arrays import as_text, from_texts
from ..errors import InputError, listing
from .cells import clean_keys


def is_ordered(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) and kind.ordered)


def merged_categories(orders: Sequence[pa.Array]) -> list[str]:
    """One order that agrees with all of these; a part of a file may list only what it holds."""
    sorter = TopologicalSorter[str]()
    for order in orders:
        spelled = clean_keys(from_texts(map(as_text, order.drop_null().to_pylist())), codes=True)
        levels = list(dict.fromkeys(spelled.drop_null().to_pylist()))
        for level in levels:
            sorter.add(level)
        for lower, higher in pairwise(levels):
            sorter.add(higher, lower)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        raise InputError(
            f"The parts of the data put the categories {listing(error.args[1][1:])} in different "
            "orders. Write them with one order."
        ) from None
