"""Writing files so that nothing is lost: atomically, and never over an input."""

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from .errors import InputError

STANDARD_INPUT = Path("-")  # among the inputs, whatever file the shell has redirected to it
_WINDOWS_DEVICE = re.compile(r"(?i)(AUX|CON|CONIN\$|CONOUT\$|NUL|PRN|(COM|LPT)[1-9¹²³]) *(\.|$)")


def _is_null_device(path: Path) -> bool:
    """Windows's /dev/null."""
    return (
        sys.platform == "win32" and str(path).upper().removeprefix("\\\\.\\").rstrip(":\\") == "NUL"
    )


def _refuse_what_windows_reserves(output: Path) -> None:
    """Windows would take the bytes without complaint, and leave no such file."""
    path = PureWindowsPath(output)
    for name in path.parts[1:] if path.anchor else path.parts:
        if device := _WINDOWS_DEVICE.match(name):
            cause = f"Windows keeps the name {device[1]} for a device"
        elif mark := re.search('[<>:"|?*]', name):
            cause = f"Windows does not allow {mark[0]} in a name"
        else:
            continue
        raise InputError(f"Cannot write {output}, since {cause}. Choose another name.")


def _spelling(path: Path) -> str:
    real = os.path.realpath(path)
    # The usual disks of Windows and macOS do not tell letter case apart.
    return real.casefold() if sys.platform in ("win32", "darwin") else real


def same_file(first: Path, second: Path) -> bool:
    """Links are followed as `replacing` follows them, and a file need not exist yet."""
    try:
        status = os.stat(os.path.realpath(first))
        if second is STANDARD_INPUT:
            return stat.S_ISREG(status.st_mode) and os.path.samestat(status, os.fstat(0))
        return os.path.samestat(status, os.stat(second))
    except OSError:
        return _spelling(first) == _spelling(second)


def check_destinations(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that would be lost or would destroy something."""
    sources, earlier = list(inputs), list[Path]()
    for output in (output for output in outputs if not _is_null_device(output)):
        if sys.platform == "win32":
            _refuse_what_windows_reserves(output)
        if any(same_file(output, source) for source in sources):
            raise InputError(f"{output} is an input. Write the output to another file.")
        if any(same_file(output, other) for other in earlier):
            raise InputError(f"{output} is named for two outputs. Give each its own file.")
        if os.path.isdir(output):
            raise InputError(f"{output} is a folder. Name a file inside it.")
        earlier.append(output)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    if _is_null_device(path):
        with open(os.devnull, "wb") as nowhere:
            yield nowhere
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.tmp")
    try:
        if path.exists() and not path.is_file():
            # A device or a named pipe has no contents to keep, and must not be replaced.
            with path.open("wb") as device:
                yield device
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as stream:
                yield stream
            if target.exists() and sys.platform != "win32":  # which deletes no read-only draft
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        # Windows does not replace a file that another program holds open.
        held = sys.platform == "win32" and isinstance(error, PermissionError) and target.exists()
        advice = "Choose another place"
        if held and os.access(target, os.W_OK):
            advice = "If it is open in Excel, Word or a PDF viewer, close it and run this again"
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {advice}.") from error


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as stream:
        stream.write(content)
