"""From what the user typed to plain files: standard input, pipes, archives, folders and globs."""

import glob
import importlib
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import IO

import pyarrow as pa

from ..errors import InputError, listing, suggestion
from ..files import STANDARD_INPUT
from .source import blaming

Scratch = Callable[[], Path]
_PYTHON_CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_ZSTD = b"\x28\xb5\x2f\xfd"
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq", "")


def resolved(text: str) -> str:
    """The path that is really opened: ~ is the home folder, and a wildcard that the shell left
    alone, as those of Windows do, stands for the one file that it matches."""
    text = os.path.expanduser(text)
    if os.path.exists(text) or not glob.has_magic(text):
        return text
    matches = sorted(glob.glob(text, recursive=True))
    if any(Path(match).suffix.lower() in _PARQUET_SUFFIXES for match in matches):
        return text
    if len(matches) != 1:
        found = f"{listing(matches)}, and only Parquet files are read together" if matches else ""
        raise InputError(f"{text} matches {found or 'no file'}. Name one data file.")
    return matches[0]


def parquet_files(text: str) -> tuple[list[Path], Path] | None:
    """The files that a folder or glob stands for, and the folder above their partitions."""
    path = Path(text)
    if os.path.isdir(path):
        root, found = path, path.rglob("*")
    elif not os.path.exists(path) and glob.has_magic(text):
        fixed = next(index for index, part in enumerate(path.parts) if glob.has_magic(part))
        matches = [Path(match) for match in glob.glob(text, recursive=True)]
        root = Path(*path.parts[:fixed])
        found = (file for match in matches for file in (match, *match.rglob("*")))
    else:
        return None
    files = sorted(
        {
            file
            for file in found
            if file.is_file()
            and file.suffix.lower() in _PARQUET_SUFFIXES
            and not any(part[0] in "._" for part in file.relative_to(root).parts)
        },
        key=lambda file: file.parts,  # Windows would ignore case, and so give another hash
    )
    if not files:
        raise InputError(
            f"{text} holds no Parquet files. Name one data file, or a folder or glob of Parquet."
        )
    return files, root


def input_files(text: str) -> list[Path]:
    """The files that reading `text` would open."""
    if text == "-":
        return [STANDARD_INPUT]
    text = resolved(text)
    several = parquet_files(text)
    return several[0] if several else [Path(text)]


def _copy(stream: IO[bytes], scratch: Scratch) -> Path:
    path = scratch()
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return path


def rereadable(text: str, scratch: Scratch) -> Path:
    """A file that can be read twice; a pipe is copied to disk."""
    if text == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("DATA is - but nothing is piped in. Pipe a file, or give its path.")
        return _copy(sys.stdin.buffer, scratch)
    path = Path(text)
    if not os.path.exists(path):
        siblings = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        near = suggestion(path.name, siblings)
        advice = near if near.startswith("Did") else "Check the path."
        raise InputError(f"There is no file {text}. {advice}")
    if path.is_file():
        return path
    with path.open("rb") as pipe:
        return _copy(pipe, scratch)


def unpacked(path: Path, name: str, scratch: Scratch) -> Path:
    """The file itself, or its contents if it is compressed."""
    with path.open("rb") as stream:
        head = stream.read(8)
    with blaming(name, "a compressed file"):
        for magic, module in _PYTHON_CODECS.items():
            if head.startswith(magic):
                with importlib.import_module(module).open(path) as stream:
                    return _copy(stream, scratch)
        if head.startswith(_ZSTD):
            with pa.input_stream(str(path), compression="zstd") as stream:
                return _copy(stream, scratch)
    if not head.startswith(b"PK\x03\x04"):
        return path
    import zipfile

    with blaming(name, "a workbook or zip archive"), zipfile.ZipFile(path) as archive:
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            return path
        if len(members) != 1:
            raise InputError(f"{name} holds {listing(members)}. Unpack it and name one file.")
        with archive.open(members[0]) as member:
            return _copy(member, scratch)


def would_be_read(output: Path, text: str) -> bool:
    """Whether `output` would join a folder or glob."""
    text, output = os.path.expanduser(text), Path(os.path.expanduser(output))
    if output.suffix.lower() not in _PARQUET_SUFFIXES:
        return False
    if text != "-" and os.path.isdir(text):
        return output.resolve().is_relative_to(Path(text).resolve())
    pattern = Path(os.path.abspath(text)).parts
    fixed = next((place for place, part in enumerate(pattern) if glob.has_magic(part)), None)
    if fixed is None or os.path.exists(text):
        return False
    linked = (*Path(*pattern[:fixed]).resolve().parts, *pattern[fixed:])
    return _lies_under(Path(os.path.abspath(output)).parts, pattern) or _lies_under(
        output.resolve().parts, linked
    )


def _lies_under(path: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a glob matches a path or a folder above it. ** stands for any depth."""
    if not pattern or not path:
        return not pattern
    if pattern[0] == "**":
        return _lies_under(path, pattern[1:]) or _lies_under(path[1:], pattern)
    return fnmatch(path[0], pattern[0]) and _lies_under(path[1:], pattern[1:])


def exists(text: str) -> bool:
    """Whether a file, a folder or a glob's first match is there."""
    text = os.path.expanduser(text)
    return os.path.exists(text) or next(glob.iglob(text, recursive=True), None) is not None
