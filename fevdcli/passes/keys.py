"""Numbering units and clusters as they appear, in memory that follows their count.

Arrow and pandas number one whole array at a time. Here the table must outlive each batch,
so it is an open-addressing hash table whose probes are array operations.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from ..arrays import Array, as_text, from_numpy, from_text_parts, present, text_parts, to_numpy
from ..errors import InputError
from ..zones import as_strings
from . import arrow_compute as pc

MAX_KEY_BYTES = 1000
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def _hash(words: Array) -> Array:
    """Zero words add nothing, so padding a key leaves its hash alone."""
    total = np.zeros(len(words), np.uint64)
    for place in range(words.shape[1]):
        mixed = words[:, place] * _GOLDEN
        mixed ^= mixed >> np.uint64(29)
        mixed *= np.uint64(pow(0xBF58476D1CE4E5B9, place + 1, 2**64))
        total += mixed
    return total


def _differ(first: Array, second: Array) -> Array:
    different = first[:, 0] != second[:, 0]
    for place in range(1, first.shape[1]):
        different |= first[:, place] != second[:, place]
    return different


def _rises(values: Array) -> bool:
    return bool((values[1:] > values[:-1]).all())


def _alphabetically(words: Array) -> Array:
    return words.byteswap()


def _as_numerals(words: Array) -> Array:
    """Shorter texts first, so that 9 comes before 10."""
    lengths = np.searchsorted(_LOW_BYTES, words).clip(min=1).astype(np.uint64)
    return np.asarray(words.byteswap() >> (64 - 8 * lengths))


def grown(store: Array, rows: int) -> Array:
    """`store` with room for at least `rows` rows; new rows are zero."""
    if rows <= len(store):
        return store
    larger = np.zeros((max(rows, 2 * len(store)), *store.shape[1:]), store.dtype)
    larger[: len(store)] = store
    return larger


class KeyIndex:
    """Gives each distinct row of 64-bit words the next code."""

    def __init__(self) -> None:
        self.count = 0
        self._keys = np.zeros((1, 1), np.uint64)
        self._slots = np.full(1024, -1, np.int32)
        self._placed = 0  # how many of the keys have a slot
        self._rising_under: list[Callable[[Array], Array]] = [
            np.asarray,
            _alphabetically,
            _as_numerals,
        ]

    @property
    def keys(self) -> Array:
        return self._keys[: self.count]

    def codes(self, words: Array) -> Array:
        if not len(words):
            return np.zeros(0, np.intp)
        spare = self._keys.shape[1] - words.shape[1]
        if spare < 0:
            self._keys = np.pad(self._keys, ((0, 0), (0, -spare)))
        elif spare:
            words = np.pad(words, ((0, 0), (0, spare)))
        starts_run = np.concatenate([[True], _differ(words[1:], words[:-1])])
        if 2 * np.count_nonzero(starts_run) > len(words):
            return self._without_repeats(words)
        starts = np.flatnonzero(starts_run)
        return np.repeat(self._without_repeats(words[starts]), np.diff(starts, append=len(words)))

    def _without_repeats(self, words: Array) -> Array:
        """Where the keys are few small numbers, such as years, each is looked up only once."""
        cells, span = np.zeros(len(words), np.intp), 1
        for column in words.T:
            lowest, highest = column.min(), column.max()
            span *= int(highest - lowest) + 1
            if 2 * span > len(words):
                return self._find_or_add(words)
            cells *= int(highest - lowest) + 1
            cells += (column - lowest).view(np.intp)
        first_row = np.full(span, len(words))
        np.minimum.at(first_row, cells, np.arange(len(words)))
        firsts, table = np.sort(first_row[first_row < len(words)]), np.empty(span, np.intp)
        table[cells[firsts]] = self._find_or_add(words[firsts])
        return table.take(cells)

    def _if_rising(self, words: Array) -> Array | None:
        """Codes without the table, while the keys only rise, as in a file sorted by unit."""
        if self._placed or words.shape[1] > 1:
            return None
        continued = int(self.count > 0 and words[0, 0] == self.keys[-1, 0])
        run = np.concatenate([self.keys[-1:, 0], words[continued:, 0]])
        self._rising_under = [order for order in self._rising_under if _rises(order(run))]
        if not self._rising_under:
            return None
        self._append(words[continued:])
        return np.arange(self.count - len(words), self.count)

    def _find_or_add(self, words: Array) -> Array:
        if (codes := self._if_rising(words)) is not None:
            return codes
        self._place()
        hashes = _hash(words)
        codes = self._find(words, hashes)
        # A second round is needed only where two new keys share all 64 bits of their hash.
        while len(new := np.flatnonzero(codes < 0)):
            leading, firsts = words[new, 0], new
            if not _rises(leading):  # rising keys are distinct already
                firsts = new[np.sort(np.unique(hashes[new], return_index=True)[1])]
            self._append(words[firsts])
            self._place()
            if len(firsts) == len(new):
                codes[new] = np.arange(self.count - len(new), self.count)
            else:
                codes[new] = self._find(words[new], hashes[new])
        return codes

    def seal(self) -> None:
        self._place()

    def _home(self, hashes: Array) -> Array:
        return (hashes >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)

    def _find(self, words: Array, hashes: Array) -> Array:
        slots = self._home(hashes)
        codes = self._slots.take(slots).astype(np.intp)
        rows = np.flatnonzero((codes >= 0) & _differ(self._keys.take(codes, axis=0), words))
        slots = slots[rows]
        while len(rows):
            slots = (slots + 1) & (len(self._slots) - 1)
            found = codes[rows] = self._slots.take(slots)
            stored, wanted = self._keys.take(found, axis=0), words.take(rows, axis=0)
            taken = (found >= 0) & _differ(stored, wanted)
            rows, slots = rows[taken], slots[taken]
        return codes

    def _append(self, words: Array) -> None:
        first, self.count = self.count, self.count + len(words)
        self._keys = grown(self._keys, self.count)
        self._keys[first : self.count] = words

    def _place(self) -> None:
        first, self._placed = self._placed, self.count
        if 3 * self.count > len(self._slots):
            first, self._slots = 0, np.full(1 << (6 * self.count).bit_length(), -1, np.int32)
        codes = np.arange(first, self.count, dtype=np.int32)
        slots = self._home(_hash(self.keys[first:]))
        while len(codes):
            free = self._slots.take(slots) < 0
            self._slots[slots[free]] = codes[free]
            waiting = self._slots.take(slots) != codes
            codes, slots = codes[waiting], (slots[waiting] + 1) & (len(self._slots) - 1)


def _words(keys: pa.Array, column: str) -> Array:
    if not pa.types.is_string(keys.type):
        values = to_numpy(keys)
        wide = values if values.itemsize == 8 else values.astype(np.int64)
        return wide.view(np.uint64)[:, None]
    offsets, data = text_parts(keys)
    lengths = np.diff(offsets)
    longest = int(lengths.max(initial=1))
    if longest > MAX_KEY_BYTES:
        raise InputError(f"{column} has a value of over {MAX_KEY_BYTES:,} bytes. Use a short code.")
    padded = np.concatenate([data[offsets[0] : offsets[-1]], np.zeros(longest + 8, np.uint8)])
    # A view with a word starting at every byte, so that one gather reads eight letters.
    windows: Array = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    starts = offsets[:-1] - offsets[0]
    words = np.empty((len(keys), -(-longest // 8)), np.uint64)
    for place in range(words.shape[1]):
        wanted = _LOW_BYTES.take(np.clip(lengths - 8 * place, 0, 8))
        words[:, place] = windows[starts + 8 * place] & wanted
    return words


def _values(words: Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_string(kind):
        letters = np.ascontiguousarray(words, "<u8").view(np.uint8)
        return from_text_parts((letters != 0).sum(axis=1), letters[letters != 0])
    return from_numpy(words[:, 0].astype(f"u{kind.bit_width // 8}"), kind=kind)


class Encoder:
    """Codes for the values of one column, or for the combinations of several."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = tuple(columns)
        self._indexes = [KeyIndex() for _ in columns]
        self._combined = KeyIndex() if len(columns) > 1 else self._indexes[0]
        self._types = [pa.string() for _ in columns]

    @property
    def count(self) -> int:
        return self._combined.count

    @property
    def counts(self) -> list[int]:
        """Of each column's keys."""
        return [index.count for index in self._indexes]

    @property
    def places(self) -> Array:
        """(columns, codes): where each code's keys stand in `distinct`."""
        if len(self.columns) == 1:
            return np.arange(self.count)[None]
        return self._combined.keys.T.astype(np.intp)

    def encode(self, keys: Sequence[pa.Array]) -> Array:
        """One code a row; -1 where a key is missing."""
        if any(array.null_count for array in keys):
            complete = np.logical_and.reduce([present(array) for array in keys])
            codes = np.full(len(complete), -1)
            codes[complete] = self.encode([array.filter(from_numpy(complete)) for array in keys])
            return codes
        if not len(keys[0]):
            return np.zeros(0, np.intp)
        self._types = [array.type for array in keys]
        parts = [
            index.codes(_words(array, column))
            for index, array, column in zip(self._indexes, keys, self.columns, strict=True)
        ]
        if len(parts) == 1:
            return parts[0]
        return self._combined.codes(np.array(parts, np.uint64).T)

    def seal(self) -> None:
        """Finish the tables. Encoding known keys then changes nothing, so threads can share it."""
        for index in (*self._indexes, self._combined):
            index.seal()

    def distinct(self) -> list[pa.Array]:
        """Each column's keys, once each."""
        pairs = zip(self._indexes, self._types, strict=True)
        return [_values(index.keys, kind) for index, kind in pairs]

    def values(self) -> list[pa.Array]:
        """Each column's keys, in the order of the codes."""
        arrays = self.distinct()
        if len(arrays) == 1 or not self.count:
            return arrays
        codes = self._combined.keys
        return [array.take(from_numpy(codes[:, place])) for place, array in enumerate(arrays)]

    def label(self, code: int) -> str:
        return ", ".join(as_text(array[int(code)].as_py()) for array in self.values())

    def ranks(self) -> Array:
        """Each code's place in an order that depends on neither row order nor file format."""
        columns = self.values()
        if all(pa.types.is_integer(array.type) for array in columns):
            numbers = [to_numpy(array) for array in reversed(columns)]
            if all(column.min(initial=0) >= 0 for column in numbers):  # they sort as their texts do
                return np.argsort(np.lexsort(numbers))
        criteria: dict[str, pa.Array] = {}
        for place, array in enumerate(columns):
            if pa.types.is_floating(array.type) and not (to_numpy(array) % 1).any():
                array = array.cast(pa.int64(), safe=False)
            text = as_strings(array)
            criteria |= {f"length {place}": pc.binary_length(text), f"text {place}": text}
        table = pa.Table.from_arrays(list(criteria.values()), list(criteria))
        order = pc.sort_indices(table, [(name, "ascending") for name in criteria])
        return np.argsort(to_numpy(order))
