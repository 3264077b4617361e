"""Parquet: one file, or a folder or glob of them with optional key=value partitions."""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..arrays import from_texts, take
from ..errors import InputError
from ..passes.parallel import core_count
from . import source
from .arrow_fields import adopt_labels, without_periods
from .batch import Columns
from .categories import is_ordered
from .source import Source, blaming


@dataclass(frozen=True, eq=False)
class _Piece:
    path: Path
    folder_values: dict[str, str]
    group_rows: dict[int, int]


class ParquetSource(Source):
    kind = "Parquet"

    def __init__(self, paths: Sequence[Path], name: str, root: Path | None = None) -> None:
        super().__init__(name, paths)
        self._pieces = []
        self._types: dict[str, set[pa.DataType]] = {}
        for path in paths:
            with blaming(name if len(paths) == 1 else str(path), self.kind):
                metadata = pq.read_metadata(path)
                schema = metadata.schema.to_arrow_schema()
                adopt_labels(self, schema)
            folders = path.relative_to(root).parts[:-1] if root else ()
            values = dict(unquote(part).split("=", 1) for part in folders if "=" in part)
            groups = range(metadata.num_row_groups)
            rows = {group: metadata.row_group(group).num_rows for group in groups}
            self._pieces.append(_Piece(path.resolve(), values, rows))
            self.columns = self.columns or schema.names
            for field in schema:
                self._types.setdefault(field.name, set()).add(field.type)
        everywhere = [*self._types, *(key for p in self._pieces for key in p.folder_values)]
        self.columns += [name for name in dict.fromkeys(everywhere) if name not in self.columns]
        self.n_rows = sum(sum(piece.group_rows.values()) for piece in self._pieces)

    @property
    def batch_rows(self) -> int:
        """Longer batches cost less a row, but a short file needs several to keep threads busy."""
        return source.BATCH_ROWS * (2 if (self.n_rows or 0) > 32 * source.BATCH_ROWS else 1)

    def partitions(self, rows: int) -> list["ParquetSource"]:
        """This source cut at files and row groups, into parts of about `rows` rows at most."""
        parts, levels = [], self.ordered_levels
        for piece in self._pieces:
            runs: list[dict[int, int]] = [{}]
            for group, count in piece.group_rows.items():
                if sum(runs[-1].values()) >= rows:
                    runs.append({})
                runs[-1][group] = count
            for run in filter(None, runs):
                part = copy.copy(self)
                part._pieces, part.files = [replace(piece, group_rows=run)], [piece.path]
                part.first_stamps, part.ordered_levels = [], levels
                part.n_rows = sum(run.values())
                after = sum(piece.group_rows[group] for group in range(min(run)))
                part.name = f"{piece.path}{f' after its row {after:,}' if after else ''}"
                parts.append(part)
        return parts

    def _category_orders(self) -> dict[str, list[pa.Array]]:
        orders: dict[str, list[pa.Array]] = {
            name: [] for name, kinds in self._types.items() if all(map(is_ordered, kinds))
        }
        for piece in self._pieces if orders else ():
            with pq.ParquetFile(piece.path) as file:
                stored = [name for name in orders if name in file.schema_arrow.names]
                for group in (group for group, rows in piece.group_rows.items() if rows):
                    table = file.read_row_group(group, stored, use_threads=False)
                    for name in stored:
                        orders[name] += [chunk.dictionary for chunk in table.column(name).chunks]
        return orders

    def read(self, columns: Sequence[str], numeric: Collection[str]) -> Iterator[Columns]:
        kinds = {name: self._common_type(name) for name in columns}
        threaded = core_count() > 2  # two cores are kept busy by the pass itself
        for piece in self._pieces:
            with pq.ParquetFile(piece.path, buffer_size=1 << 12, pre_buffer=False) as file:
                held = set(file.schema_arrow.names)
                stored = [name for name in columns if name in held]
                for name in set(columns) - held - set(piece.folder_values):
                    raise InputError(
                        f"{piece.path} has no column {name}, unlike other files of {self.name}. "
                        "Give a folder or glob of files with the same columns."
                    )
                # One group at a time: the reader otherwise keeps what it has read.
                for group in piece.group_rows:
                    for batch in file.iter_batches(self.batch_rows, [group], stored, threaded):
                        yield {
                            name: _cast(batch.column(name), batch.field(name), kinds[name])
                            if name in held
                            else _constant(piece.folder_values[name], batch.num_rows)
                            for name in columns
                        }

    def _common_type(self, name: str) -> pa.DataType | None:
        """The type to cast to where the files disagree, so that equal keys stay equal."""
        kinds = self._types.get(name, set())
        if len(kinds) < 2:
            return None
        plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds]
        try:
            schemas = [pa.schema([(name, kind)]) for kind in plain]
            return pa.unify_schemas(schemas, promote_options="permissive").field(name).type
        except pa.ArrowException:
            raise InputError(
                f"The files of {self.name} store {name} as different types "
                f"({', '.join(sorted(map(str, kinds)))}). Write them with one type."
            ) from None


def _cast(array: pa.Array, field: pa.Field, kind: pa.DataType | None) -> pa.Array:
    return without_periods(array, field) if kind is None else array.cast(kind)


def _constant(value: str, length: int) -> pa.Array:
    missing = value == "__HIVE_DEFAULT_PARTITION__"
    return take(from_texts([value]), np.full(length, -1 if missing else 0))
