"""Writing rows of data as CSV, Parquet or Stata. Labels travel in the tables' fields."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import exactly_printed, from_texts, text_parts, whole
from ..errors import InputError
from ..files import replacing
from ..passes import progress
from ..passes.parallel import ordered_map
from ..preparation.labelling import lost_label_warnings
from ..readers.cells import FORMULA_START
from ..terms.periods import period_texts
from ..zones import as_strings

_CSV_CELLS = 1 << 19


def write_dataset(
    path: Path,
    tables: Iterable[pa.Table],
    to_keep_labels: str = "Write Parquet or .dta to keep the labels.",
) -> list[str]:
    """Returns notes on what the format could not keep.

    CSV and Parquet are written as the tables come; a .dta is built in memory.
    """
    filled = (table for table in tables if table.num_rows)
    first = next(filled)
    tables, kind = itertools.chain([first], filled), path.suffix.lower()
    with replacing(path) as stream:
        if kind == ".dta":
            from .stata_file import write_stata

            progress.holding(f"{path} is built in memory.", "Write Parquet or CSV instead.")
            return write_stata(stream, pa.concat_tables(tables))
        if kind == ".csv":
            stream.writelines(csv_pieces(tables))
            return lost_label_warnings(first.schema, to_keep_labels)
        _parquet(stream, first.schema, tables)
    return []


def csv_pieces(tables: Iterable[pa.Table]) -> Iterator[bytes]:
    """The header, and then the rows. Arrow's own writer would put all text in quotes, which
    grep, awk and cut do not see through."""

    def encoded(numbered: tuple[int, pa.Table]) -> bytes:
        index, table = numbered
        names = _quoted(_guarded(from_texts(table.schema.names))).to_pylist()
        comma, line_end, nothing = from_texts([",", "\n", ""])
        *cells, last = (
            _csv_column(*pair) for pair in zip(table.columns, table.schema, strict=True)
        )
        last = pc.binary_join_element_wise(last, line_end, nothing, null_handling="replace")
        lines = pc.binary_join_element_wise(*cells, last, comma, null_handling="replace")
        offsets, data = text_parts(lines)
        header = b"" if index else f"{','.join(names)}\n".encode()
        return header + data[offsets[0] : offsets[-1]].tobytes()

    def pieces(table: pa.Table) -> Iterator[pa.Table]:
        rows = max(1, _CSV_CELLS // table.num_columns)
        return (table.slice(start, rows) for start in range(0, table.num_rows, rows))

    return ordered_map(encoded, enumerate(itertools.chain.from_iterable(map(pieces, tables))))


def _quoted(text: pa.Array) -> pa.Array:
    """Only where a reader could take a cell for several, trim it, or take Namibia for missing."""
    needs_quotes = pc.match_substring_regex(text, r'[",;|\t\r\n]|^ | $|^NA$')
    if not pc.any(needs_quotes).as_py():
        return text
    quoted = pc.replace_substring_regex(
        pc.replace_substring(text, '"', '""'), "(?s)^(.*)$", r'"\1"'
    )
    return pc.if_else(needs_quotes, quoted, text)


def _guarded(text: pa.Array) -> pa.Array:
    """An apostrophe before what a spreadsheet would take for a formula; the reader removes it."""
    guarded = pc.replace_substring_regex(text, f"^({FORMULA_START})", r"'\1")
    return pc.if_else(pc.match_substring_regex(text, r"^-[0-9.]+$"), text, guarded)


def _csv_column(column: pa.ChunkedArray, field: pa.Field) -> pa.Array:
    if pa.types.is_nested(field.type):
        raise InputError(f"CSV cannot hold {field.name}, of type {field.type}. Write Parquet.")
    array = exactly_printed(period_texts(whole(column), field))
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    return _quoted(_guarded(array)) if pa.types.is_string(array.type) else as_strings(array)


def _parquet(stream: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    import pyarrow.parquet

    # Measurements seldom repeat, and trying a dictionary on them doubles the time.
    coded = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(stream, schema, use_dictionary=coded) as writer:
        for table in tables:
            writer.write_table(table)
