"""Writing a .dta, with the labels and period formats that travel in a table's fields."""

import itertools
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pandas.io.stata import StataWriterUTF8

from ..arrays import whole
from ..errors import InputError, listing
from ..readers.arrow_fields import facts_of, labels_of
from ..zones import local_times

_LONGEST_NAME = 32
_RESERVED = re.compile(  # [U] 11.3, Naming conventions
    "alias|byte|double|float|if|in|int|long|str[0-9]+|strL|using|with"
    "|_(all|b|coef|cons|n|N|pi|pred|rc|se|skip|weight|r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs))"
)
_LONGS = (-2_147_483_647, 2_147_483_620)  # Stata reads the values above these as missing
_LARGEST_EXACT = 2**53


class _Writer(StataWriterUTF8):
    def _check_column_names(self, data: Any) -> Any:
        """The names are legal already. pandas would also rename Mata's keywords, such as export."""
        return data


def stata_names(names: Sequence[str]) -> dict[str, str]:
    """A legal name keeps its spelling. The others get legal ones that no column has."""

    def legal_spelling(name: str) -> str:
        letters = unicodedata.normalize("NFC", name)
        legal = "".join(one if one.isalpha() or one.isdecimal() else "_" for one in letters)
        return (f"_{legal}" if legal[:1].isdecimal() else legal or "_")[:_LONGEST_NAME]

    valid = {
        name: name
        for name in names
        if legal_spelling(name) == name and not _RESERVED.fullmatch(name)
    }
    taken = set(valid)
    for name in (name for name in names if name not in valid):
        stem = legal_spelling(name)
        numbered = (f"{stem[: _LONGEST_NAME - 6]}_{number}" for number in itertools.count(2))
        candidates = itertools.chain([stem], numbered)
        valid[name] = next(c for c in candidates if c not in taken and not _RESERVED.fullmatch(c))
        taken.add(valid[name])
    return {name: valid[name] for name in names}


def _storable(array: pa.Array) -> pa.Array:
    """In a type of Stata's that holds every value unchanged, which in the end is text."""
    if pa.types.is_integer(array.type) or pa.types.is_decimal(array.type):
        low, high = (value or 0 for value in pc.min_max(array).as_py().values())
        if max(-low, high) > _LARGEST_EXACT:
            array = array.cast(pa.string())
        elif pa.types.is_decimal(array.type):  # through text, it rounds to the nearest double
            array = array.cast(pa.string()).cast(pa.float64())
        elif low < _LONGS[0] or high > _LONGS[1]:
            array = array.cast(pa.float64())
    return array.fill_null("") if pa.types.is_string(array.type) else local_times(array)


def write_stata(stream: BinaryIO, table: pa.Table) -> list[str]:
    """Returns notes on what Stata could not keep."""
    valid = stata_names(table.schema.names)
    arrays = [_storable(whole(column)) for column in table.columns]
    labels, value_labels, dates = {}, {}, {}
    for field in table.schema:
        name, facts = valid[field.name], facts_of(field)
        # A name that Stata does not allow is kept as the variable's label.
        if label := facts.get("label", field.name if name != field.name else ""):
            labels[name] = label[:80]
        if codes := {int(c): text for c, text in labels_of(field).items() if c % 1 == 0}:
            value_labels[name] = codes
        if pa.types.is_date(field.type):
            dates[name] = "td"
    frame = pa.Table.from_arrays(arrays, list(valid.values())).to_pandas(date_as_object=False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"variable_labels": labels, "value_labels": value_labels}
            writer = _Writer(stream, frame, dates, write_index=False, version=118, **options)
            for place, field in enumerate(table.schema):  # these hold Stata's own counts already
                if letter := facts_of(field).get("period_format"):
                    writer.fmtlist[place] = f"%t{letter}"
            writer.write_file()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"Stata cannot hold these columns ({error}). Write Parquet.") from error
    return _notes(table.schema, arrays, valid)


def _notes(schema: pa.Schema, arrays: Sequence[pa.Array], valid: dict[str, str]) -> list[str]:
    notes = []
    if changed := [f"{old} is {new}" for old, new in valid.items() if old != new]:
        notes.append(f"Stata does not allow some names, so {', '.join(changed)}.")
    pairs = zip(schema, arrays, strict=True)
    if long := [f.name for f, array in pairs if f.type != array.type == pa.string()]:
        notes.append(f"Wrote {listing(long)} as text, since no number in Stata has so many digits.")
    if zoned := [field.name for field in schema if getattr(field.type, "tz", None)]:
        notes.append(f"Wrote {listing(zoned)} in local time, since Stata has no time zones.")
    return notes
