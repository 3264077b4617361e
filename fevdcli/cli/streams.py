"""Results to standard output; notes, errors and progress to standard error."""

import errno
import io
import os
import stat
import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

from ..errors import InputError
from ..passes.progress import Advance, Reporter
from ..report.display import BINARY_FORMATS
from ..report.rendering import rendered
from ..report.table import Report, printable

_QUIET_SECONDS = 0.7


def on_terminal(stream: TextIO | None) -> bool:
    """On Windows even NUL passes `isatty`, but only a console has a size."""
    try:
        return stream is not None and stream.isatty() and _terminal_width(stream) > 0
    except (OSError, ValueError):
        return False


def _terminal_width(stream: TextIO) -> int:
    return os.get_terminal_size(stream.fileno()).columns or 80


def _write(stream: TextIO | None, content: bytes) -> None:
    """Always UTF-8, so that the same input gives the same bytes in any locale."""
    if stream is None:
        return
    try:
        stream.flush()
        stream.buffer.write(content)
        stream.buffer.flush()
    except OSError:
        # What is left in the buffer would fail again, noisily, at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def use_utf8() -> None:
    """For what typer prints, since Windows would write a file or a pipe in its code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")


def emit(content: bytes) -> None:
    try:
        _write(sys.stdout, content)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        closed = error.errno == errno.EINVAL and sys.platform == "win32"
        if not closed and not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write the output: {error.strerror}.") from None


def tell(content: bytes = b"") -> None:
    """Write to standard error, and flush it. The exit code does not depend on whether it can."""
    with suppress(OSError):
        _write(sys.stderr, content)


def say(text: str, kind: str = "Note") -> None:
    line = printable(text if text.startswith("Warning: ") else f"{kind}: {text}")
    if on_terminal(sys.stderr):
        width = min(100, _terminal_width(sys.stderr))
        line = textwrap.fill(
            line, width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
    tell(f"{line}\n".encode())


def say_written(path: object, has_daggers: bool | None = None) -> None:
    """`has_daggers` is None for a file that holds no estimates."""
    about = {None: "", True: ", which has daggers (†)", False: ", which has no daggers"}
    tell(f"Wrote {printable(str(path))}{about[has_daggers]}.\n".encode())


def refuse_input_as_output(inputs: Sequence[str]) -> None:
    """As after `>> data.csv` in the shell."""
    for name in filter(_is_standard_output, inputs):
        raise InputError(f"Standard output is redirected to the input {name}. Use another file.")


def _is_standard_output(name: str) -> bool:
    try:
        output = os.fstat(sys.stdout.fileno())
        source = os.fstat(0) if name == "-" else os.stat(os.path.expanduser(name))
    except (OSError, ValueError, AttributeError):  # a glob, or a stream that is no file
        return False
    return stat.S_ISREG(output.st_mode) and os.path.samestat(output, source)


def refuse_binary_on_terminal(kind: str) -> None:
    if kind in BINARY_FORMATS and on_terminal(sys.stdout):
        raise InputError(f"--format {kind} cannot be shown here. Add --output table.{kind}.")


def _obeys_colour_codes() -> bool:
    if sys.platform == "win32":  # its console obeys them only once it is asked to
        import ctypes
        import msvcrt

        kernel, mode = ctypes.windll.kernel32, ctypes.c_ulong()
        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno()))
        virtual_terminal_processing = 0x0004
        return bool(
            kernel.GetConsoleMode(console, ctypes.byref(mode))
            and kernel.SetConsoleMode(console, mode.value | virtual_terminal_processing)
        )
    return os.environ.get("TERM") != "dumb"


def show(report: Report, kind: str) -> None:
    terminal, columns = on_terminal(sys.stdout), os.environ.get("COLUMNS", "")
    colour = terminal and not os.environ.get("NO_COLOR") and _obeys_colour_codes()
    width = _terminal_width(sys.stdout) if terminal else None
    emit(
        rendered(report, kind, colour=colour, width=int(columns) if columns.isdecimal() else width)
    )


class TerminalReporter(Reporter):
    """A progress bar on a terminal, once the command has run long enough to want one."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._busy = False
        self._announced: set[str] = set()
        self.held: dict[tuple[str, str], int] = {}  # what, and the advice; with its megabytes

    def holding(self, what: str, advice: str, megabytes: int) -> None:
        self.held[what, advice] = megabytes

    def announce(self, text: str) -> None:
        if text not in self._announced:  # a file may be read more than once
            self._announced.add(text)
            say(text)

    @contextmanager
    def task(self, label: str, total: int | None) -> Iterator[Advance]:
        if self._busy or not on_terminal(sys.stderr):  # the outermost task speaks for the rest
            yield lambda done: None
            return
        bar: Any = None
        completed = 0

        def advance(done: int) -> None:
            nonlocal bar, completed
            completed += done
            if bar is None and time.monotonic() - self._started > _QUIET_SECONDS:
                bar = cleanup.enter_context(_bar())
                bar.add_task(label, total=total)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=completed)

        self._busy = True
        try:
            with ExitStack() as cleanup:
                yield advance
        finally:
            self._busy = False


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeRemainingColumn

    columns = ("{task.description}", BarColumn(), "{task.completed:,.0f}", TimeRemainingColumn())
    return Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
