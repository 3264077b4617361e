"""The typer application. Flags come from the settings' own declarations."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from ..catalog import loaded
from ..commands.declarations import COMMANDS, example_of
from ..errors import InputError
from ..report.display import Display
from ..settings import settings_of
from ..version import __version__
from . import actions, completion, streams
from .flags import flags_of, run_analysis
from .options import NO_VALUE, declare, parameter, setting_parameter

DEFAULT_RTOL = 1e-6
_HELP_FLAGS = {"help_option_names": ["--help", "-h"]}


def _as_switch(option: Any) -> Any:
    if option:
        option.metavar = NO_VALUE
    return option


class _Subcommand(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _as_switch(super().get_help_option(ctx))


def _callback(name: str) -> Callable[..., int]:
    """The function from whose parameters typer learns a command's flags."""
    command = COMMANDS[name]
    if not command.group:
        own: Callable[..., int] = loaded(command.run)
        return own

    def callback(data: Any, **flags: Any) -> int:
        return run_analysis(name, data, flags)

    argument, shown = command.argument, (*command.takes, "save_spec")
    kind: Any = {"results": list[str], "optional data": str | None}.get(argument.kind, str)
    default = None if argument.kind == "optional data" else ...
    first = typer.Argument(
        default, metavar=argument.metavar, help=argument.help, show_default=False
    )
    options = [setting_parameter(n, s, hidden=n not in shown) for n, s in flags_of(name).items()]
    return declare(callback, [parameter("data", kind, first), *options])


def run(
    spec: Annotated[str, typer.Argument(metavar="SPEC", help="A TOML file of analyses.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME", help="Run only these analyses.")
    ] = None,
) -> int:
    return actions.run_spec(spec, names or [])


_SHOWN = settings_of(Display)


def check(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="Saved with --format json.")],
    data: Annotated[
        str | None, typer.Option("--data", metavar="FILE", help="The data, if it has moved.")
    ] = None,
    rtol: Annotated[
        float, typer.Option("--rtol", metavar="TOL", help="Relative tolerance.")
    ] = DEFAULT_RTOL,
    format: Annotated[
        str | None, typer.Option("--format", metavar="KIND", help=_SHOWN["format"].help)
    ] = None,
    output: Annotated[
        list[str] | None, typer.Option("--output", "-o", metavar="FILE", help=_SHOWN["output"].help)
    ] = None,
) -> int:
    return actions.check_result(result, data, rtol, {"format": format, "output": output})


def complete(
    shell: Annotated[str, typer.Argument(metavar="SHELL", help=f"{', '.join(completion.SHELLS)}.")],
) -> int:
    commands = cast(TyperGroup, typer.main.get_command(build_app())).commands
    flags = {}
    for name, command in commands.items():
        options = (p for p in command.params if isinstance(p, TyperOption) and not p.hidden)
        flags[name] = [*(option.opts[0] for option in options), "--help"]
    streams.emit(completion.script(shell, flags).encode())
    return 0


def _print_version(wanted: bool) -> None:
    if wanted:
        streams.emit(f"fevd {__version__}\n".encode())
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            metavar=NO_VALUE,
            help="Show the version.",
        ),
    ] = False,
) -> None:
    """Panel regressions with time-invariant variables, with valid standard errors."""


def _examples(*commands: str) -> str:
    return "\n\n".join(["Example:", *(line for name in commands for line in example_of(name))])


def build_app(only: str | None = None) -> typer.Typer:
    """All commands, or just the one that is called, which starts noticeably sooner."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings=_HELP_FLAGS,
        epilog=_examples("sample", "compare"),
    )
    if only is None:
        app.callback()(_root)
    for name in [only] if only else COMMANDS:
        app.command(
            name,
            cls=_Subcommand,
            context_settings=_HELP_FLAGS,
            help=COMMANDS[name].summary,
            epilog=_examples(name),
            rich_help_panel=COMMANDS[name].section,
        )(_callback(name))
    return app


def invoke(arguments: Sequence[str]) -> int:
    first, *rest = arguments or ["--help"]
    if first in COMMANDS:
        command, words, program = typer.main.get_command(build_app(first)), rest, f"fevd {first}"
    else:
        command, words, program = typer.main.get_command(build_app()), [first, *rest], "fevd"
    try:
        return int(command.main(words, program, standalone_mode=False) or 0)
    except typer.Abort:
        raise KeyboardInterrupt from None
    except typer.TyperException as error:
        raise InputError(f"{error.format_message()} See --help.") from None
