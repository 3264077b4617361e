"""Stata .dta. pandas reads the rows, about ten times faster than pyreadstat does."""

import re
import shutil
import struct
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import from_numpy
from . import source
from .batch import DAYS_FROM_1960_TO_1970, Columns
from .cells import respelled
from .frames import series_array
from .locate import Scratch
from .statistical import StatisticalSource
from .text.chunks import WINDOWS_1252

_CHUNK_CELLS = 1 << 21


class StataSource(StatisticalSource):
    def __init__(self, path: Path, name: str, encoding: str | None) -> None:
        super().__init__(path, name, "stata", encoding)
        self._chosen_encoding = encoding
        for column, display in self._meta.original_variable_types.items():
            if found := re.match(r"%-?(?:t([cCdwmqh])|(d))", display or ""):
                self.period_formats[column] = (found[1] or found[2]).lower()

    def read(self, columns: Sequence[str], numeric: Collection[str]) -> Iterator[Columns]:
        if self._chosen_encoding:  # pandas cannot be told an encoding
            yield from super().read(columns, numeric)
            return
        rows = min(source.BATCH_ROWS, max(1, _CHUNK_CELLS // len(self.columns)))
        done = 0
        with pd.read_stata(
            self._path,
            convert_dates=False,
            convert_categoricals=False,
            columns=list(columns),
            chunksize=rows,
            compression=None,
        ) as reader:
            while done < self._declared_rows:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of its fallback to Latin-1
                    frame = next(reader, None)
                if frame is None:
                    break
                done += len(frame)
                yield {name: self._array(name, frame[name], numeric) for name in columns}
        self._check_complete(done)

    def _array(self, name: str, series: pd.Series, numeric: Collection[str]) -> pa.Array:
        if series.dtype.kind not in "if":
            return _as_windows_1252(series_array(series))
        # pandas widens integers only in chunks with missing values; one type keeps keys equal.
        single = self._meta.readstat_variable_types[name] == "float"
        values = series.to_numpy(np.float32 if single else np.float64)
        if self.period_formats.get(name) == "d" and name not in numeric:
            days = np.floor(np.nan_to_num(values)) - DAYS_FROM_1960_TO_1970
            return from_numpy(days.astype(np.int32), ~np.isnan(values), pa.date32())
        return from_numpy(values)


def _as_windows_1252(text: pa.Array) -> pa.Array:
    """pandas reads old text as Latin-1, which has control codes where Windows has € and ’."""
    if not text.null_count and pc.any(pc.match_substring_regex(text, r"[\x80-\x9f]")).as_py():
        return respelled(text, lambda cell: cell.translate(WINDOWS_1252))
    return text


_OLDER = {b"120": b"118", b"121": b"119"}
_RELEASE = slice(28, 31)
_ALIAS = 65525
# The sections with an entry for each variable: their place in the map, tag, and entry's bytes.
_SECTIONS = {
    2: (b"variable_types", 2),
    3: (b"varnames", 129),
    5: (b"formats", 57),
    6: (b"value_label_names", 129),
    7: (b"variable_labels", 321),
}
_SORT_LIST, _AFTER_SECTIONS = 4, 8


def without_aliases(path: Path, scratch: Scratch) -> Path:
    """The file itself, or a copy in the older format, which the libraries can read. Formats 120
    and 121 are 118 and 119 plus alias variables, which hold no data."""
    with path.open("rb") as stream:
        head = bytearray(stream.read(1024))
        release = _OLDER.get(bytes(head[_RELEASE]))
        if not release or not head.startswith(b"<stata_dta>"):
            return path
        order = "<" if b"<byteorder>LSF" in head else ">"
        count = struct.Struct(order + ("H" if release == b"118" else "I"))
        map_at = head.index(b"</header><map>") + len(b"</header><map>")
        offsets = list(struct.unpack_from(f"{order}14Q", head, map_at))
        count_at = head.index(b"<K>") + 3
        stream.seek(offsets[2] + len(b"<variable_types>"))
        n_variables = count.unpack_from(head, count_at)[0]
        types = struct.unpack(f"{order}{n_variables}H", stream.read(2 * n_variables))
        kept = [index for index, kind in enumerate(types) if kind != _ALIAS]
        sections = {_SORT_LIST: b"<sortlist>%b</sortlist>" % bytes(count.size * (len(kept) + 1))}
        for place, (tag, size) in _SECTIONS.items():
            stream.seek(offsets[place] + len(tag) + 2)
            entries = stream.read(size * n_variables)
            body = b"".join(entries[size * index : size * (index + 1)] for index in kept)
            sections[place] = b"<%b>%b</%b>" % (tag, body, tag)
        rest_at = offsets[_AFTER_SECTIONS]
        for place in sorted(sections):
            offsets[place + 1] = offsets[place] + len(sections[place])
        shift = offsets[_AFTER_SECTIONS] - rest_at
        offsets[_AFTER_SECTIONS + 1 :] = [at + shift for at in offsets[_AFTER_SECTIONS + 1 :]]
        head[_RELEASE] = release
        count.pack_into(head, count_at, len(kept))
        struct.pack_into(f"{order}14Q", head, map_at, *offsets)
        copy = scratch()
        with copy.open("wb") as older:
            older.write(head[: offsets[2]] + b"".join(sections[p] for p in sorted(sections)))
            stream.seek(rest_at)
            shutil.copyfileobj(stream, older, 1 << 20)
    return copy
