"""The typer application. Flags come from the settings' own declarations."""

from collections.abc import Callable, Sequence
from functools import partial
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..catalog import loaded
from ..commands.declarations import COMMANDS, Argument
from ..errors import InputError
from ..settings import Setting
from ..version import __version__
from . import streams
from .flags import flags_of, is_shown, run_analysis, spellings
from .habits import explained, unknown_command
from .help import PURPOSE, covariances_of, examples, help_of, overview, short_help

_NO_VALUE = " "  # as a metavar, or a switch would seem to take <bool>
_HELP_FLAGS = {"help_option_names": ["--help"]}


def _as_switch(option: Any) -> Any:
    if option:
        option.metavar = _NO_VALUE
    return option


class _Subcommand(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


def _argument(argument: Argument) -> Parameter:
    kind: Any = list[str] if argument.many else str
    default, kind = (None, kind | None) if argument.optional else (..., kind)
    declared = typer.Argument(default, metavar=argument.metavar, help=argument.help)
    return Parameter(argument.metavar, Parameter.KEYWORD_ONLY, default=declared, annotation=kind)


def _with_values(command: str, name: str) -> str:
    values = covariances_of(command) if name == "vcov" else []
    # typer keeps the lines of a paragraph that starts with \b.
    return "\n\n\b\n".join(filter(None, [help_of(command, name), "\n".join(values)]))


def _short_help(text: Callable[[], str]) -> Any:
    def show(wanted: bool) -> None:
        if wanted:
            streams.emit(text().encode())
            raise typer.Exit

    help = "Show a short help, on one screen."
    return typer.Option(False, "-h", callback=show, is_eager=True, metavar=_NO_VALUE, help=help)


def _option(command: str, name: str, setting: Setting) -> Parameter:
    """An analysis gets every value that was typed for a flag, so that it can refuse a repeat."""
    is_own, is_switch = name in COMMANDS[command].own_flags, setting.kind == "switch"
    single: Any = {"integer": int, "number": float}.get(setting.kind, str)
    kind = single if is_own and not setting.repeatable else list[str]
    default = setting.default if is_own and setting.default else None
    declared = typer.Option(
        False if is_switch else default,
        *spellings(name),
        help=_with_values(command, name),
        metavar=setting.metavar or _NO_VALUE,
        show_default=bool(default),
        hidden=not is_shown(command, name),
        rich_help_panel=setting.section,
    )
    annotation = bool if is_switch else kind | None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=declared, annotation=annotation)


def _callback(name: str) -> Callable[..., int]:
    """The function from whose parameters typer learns a command's arguments and flags."""
    command = COMMANDS[name]

    def callback(h: bool, **flags: Any) -> int:
        arguments = [flags.pop(argument.metavar) for argument in command.arguments]
        if command.group:
            return run_analysis(name, arguments[0], flags)
        return int(loaded(command.run)(*arguments, **flags))

    options = [_option(name, *pair) for pair in flags_of(name).items()]
    short = _short_help(partial(short_help, name))
    options.append(Parameter("h", Parameter.KEYWORD_ONLY, default=short, annotation=bool))
    parameters = [*map(_argument, command.arguments), *options]
    callback.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {one.name: one.annotation for one in parameters}
    return callback


def _print_version(wanted: bool) -> None:
    if wanted:
        streams.emit(f"fevd {__version__}\n".encode())
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, metavar=_NO_VALUE, help="Show the version."
)


_OVERVIEW = _short_help(overview)


def _root(version: Annotated[bool, _VERSION] = False, h: bool = _OVERVIEW) -> None:
    """Only its flags matter."""


def _examples(command: str) -> str:
    return "\n\n".join(["Example:", *examples(command)])


def build_app(only: str | None = None) -> typer.Typer:
    """All commands, or just the one that is called, which starts noticeably sooner."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings=_HELP_FLAGS,
        epilog=_examples("compare"),
    )
    if only is None:
        app.callback(help=PURPOSE)(_root)
    for name in [only] if only else COMMANDS:
        app.command(
            name,
            cls=_Subcommand,
            context_settings=_HELP_FLAGS,
            help=COMMANDS[name].about or COMMANDS[name].summary,
            short_help=COMMANDS[name].summary,
            epilog=_examples(name),
            rich_help_panel=COMMANDS[name].section,
        )(_callback(name))
    return app


def invoke(arguments: Sequence[str]) -> int:
    streams.use_utf8()
    first, *rest = arguments or ["-h"]
    if first == "help":
        first, *rest = *rest[:1], "--help"
    if first not in COMMANDS and not first.startswith("-"):
        raise InputError(unknown_command(first))
    if first in COMMANDS:
        command, words, program = typer.main.get_command(build_app(first)), rest, f"fevd {first}"
    else:
        command, words, program = typer.main.get_command(build_app()), [first, *rest], "fevd"
    try:
        return int(command.main(words, program, standalone_mode=False) or 0)
    except typer.Abort:
        raise KeyboardInterrupt from None
    except typer.TyperException as error:
        fix = explained(first, rest) if first in COMMANDS else None
        raise InputError(fix or f"{error.format_message()} See {program} --help.") from None
