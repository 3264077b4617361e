"""Writing rows of data as CSV, Parquet or Stata."""

import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..files import replacing
from .documents import inert


def write_dataset(path: Path, tables: Iterable[pa.Table]) -> None:
    """CSV and Parquet are written as the tables come; a .dta is built in memory."""
    filled = (table for table in tables if table.num_rows)
    first = next(filled)
    writer = {".csv": _csv, ".parquet": _parquet, ".dta": _stata}[path.suffix.lower()]
    with replacing(path) as stream:
        writer(stream, first.schema, itertools.chain([first], filled))


def _csv(stream: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    import pyarrow.csv

    def guarded(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if not pa.types.is_string(column.type):
            return column
        return pc.replace_substring_regex(column, r"^([=@].*|[+-].*[^0-9.].*)$", r"'\1")

    names = [inert(name) for name in schema.names]
    for index, table in enumerate(tables):
        safe = pa.Table.from_arrays([guarded(column) for column in table.columns], names)
        pyarrow.csv.write_csv(safe, stream, pyarrow.csv.WriteOptions(include_header=not index))


def _parquet(stream: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for table in tables:
            writer.write_table(table)


def _stata(stream: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    frame = pa.concat_tables(tables).to_pandas(date_as_object=False)
    for name in frame:
        if frame[name].dtype.kind in "iu" and frame[name].abs().max() > 2**53:
            frame[name] = frame[name].astype(str)  # Stata has no 64-bit integers
    # A name that Stata does not allow is kept as the variable's label.
    valid = {name: re.sub(r"\W|^(?=\d)", "_", name)[:32] for name in frame}
    labels = {new: old[:80] for old, new in valid.items() if new != old}
    dates = {valid[f.name]: "td" for f in schema if pa.types.is_date(f.type)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame.rename(columns=valid).to_stata(
                stream, write_index=False, version=118, variable_labels=labels, convert_dates=dates
            )
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"Stata cannot hold these columns ({error}). Write Parquet.") from error
