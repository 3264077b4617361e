"""Opening data of any supported format. The first bytes decide the format, not the name."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings import flag
from ..spec import Spec
from . import locate
from .marks import ChosenMarks
from .source import Source, blaming, stamps_of
from .wide import refuse_wide

_SIGNATURES = {
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
    b"ARROW1": "feather",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
    b"$FL2": "spss",
    b"$FL3": "spss",
    b"HEADER RECORD*": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "r"),
    **dict.fromkeys((b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"), "r"),
}
_BINARY_SUFFIXES = {
    ".parquet": "Parquet",
    ".dta": "Stata",
    ".feather": "Feather",
    ".xlsx": "Excel",
    ".sav": "SPSS",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
    **dict.fromkeys((".rds", ".rdata", ".rda"), "saved R"),
}
_FILE_FLAGS = {
    "sheet": {"excel", "r"},
    "sep": {"text"},
    "decimal": {"text", "excel"},
    "skip_rows": {"text", "excel"},
    "encoding": {"text", "stata", "spss", "sas", "xport", "r"},
}


@contextmanager
def open_source(data: Any, spec: Spec, *, shared_flags: bool = False) -> Iterator[Source]:
    """A path, "-" or a DataFrame as a source. Temporary copies last as long as the context.

    With `shared_flags`, a flag that does not suit this format is meant for another file.
    """
    with ExitStack() as cleanup:

        def scratch() -> Path:
            folder = tempfile.TemporaryDirectory(prefix="fevd-", ignore_cleanup_errors=True)
            return Path(cleanup.enter_context(folder), "data")

        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        if path is not None:
            try:
                source = _open_path(locate.resolved(path), spec, scratch, shared_flags)
            except OSError as error:
                raise InputError(f"Cannot read {data}: {error.strerror or error}.") from error
        elif hasattr(data, "iloc") and hasattr(data, "columns"):
            from .frames import FrameSource

            _check_flags("frame", "a DataFrame", spec)
            source = FrameSource(data)
        else:
            raise InputError(f"The data is a {type(data).__name__}. Give a path or a DataFrame.")
        cleanup.callback(source.close)
        source.na = ChosenMarks(spec.na)
        source.id_columns = {column.lower() for column in spec.id}
        refuse_wide(source.columns, spec, source.name, path)
        try:
            yield source
        except Exception:
            source.check_unchanged()  # a file that moved is the cause of whatever followed
            raise
        source.check_unchanged()


def _open_path(text: str, spec: Spec, scratch: locate.Scratch, shared_flags: bool) -> Source:
    name = "standard input" if text == "-" else text
    several = locate.parquet_files(text)
    files = several[0] if several else [locate.rereadable(text, scratch)]
    stamps = stamps_of(files)  # before the first byte is read
    path = files[0] if several else locate.unpacked(files[0], name, scratch)
    family = "parquet" if several else _family(path, name)
    if not shared_flags:
        _check_flags(family, name, spec)
    if several:
        from .parquet import ParquetSource

        source: Source = ParquetSource(files, text, several[1])
    else:
        source = _reader(family, path, name, spec, scratch)
        source.files, source.is_copy = files, path != Path(text)
    source.first_stamps = stamps
    return source


def _family(path: Path, name: str) -> str:
    with path.open("rb") as stream:
        head = stream.read(64)
    if not head:
        raise InputError(f"{name} is empty. Check the step that made it.")
    for signature, family in _SIGNATURES.items():
        if head.startswith(signature):
            return family
    # Before Stata 13: the release, the byte order, and a file type that is always 1.
    if 102 <= head[0] <= 115 and head[1:3] in (b"\x01\x01", b"\x02\x01"):
        return "stata"
    if claimed := _BINARY_SUFFIXES.get(Path(name).suffix.lower()):
        raise InputError(
            f"{name} is named as a {claimed} file but is not one. "
            "If it holds text, rename it to .csv; if not, copy or export it again."
        )
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"%pdf", b'{"', b"[{")):
        raise InputError(f"{name} is a web page or document, not a table. Export it as CSV.")
    return "text"


def _check_flags(family: str, name: str, spec: Spec) -> None:
    for option, families in _FILE_FLAGS.items():
        if getattr(spec, option) is not None and family not in families:
            raise InputError(f"{flag(option)} does not apply to the format of {name}. Remove it.")


def _reader(family: str, path: Path, name: str, spec: Spec, scratch: locate.Scratch) -> Source:
    """Each format's library is imported only when its turn comes."""
    if family == "text":
        from .text.delimited import DelimitedSource

        return DelimitedSource(path, name, spec)
    if family == "parquet":
        from .parquet import ParquetSource

        return ParquetSource([path], name)
    if family == "stata":
        from .stata import StataSource, without_aliases

        with blaming(name, "a Stata file"):
            return StataSource(without_aliases(path, scratch), name, spec.encoding)
    if family == "r":
        from .r_data import RSource

        return RSource(path, name, spec)
    if family == "feather":
        from .feather import FeatherSource

        return FeatherSource(path, name)
    if family == "excel":
        from .workbook import ExcelSource

        return ExcelSource(path, name, spec)
    from .statistical import StatisticalSource

    return StatisticalSource(path, name, family, spec.encoding)
