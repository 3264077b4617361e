"""typer's declarations of flags, made from the settings' own."""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import Any

import typer

from ..settings import Setting
from .flags import spellings

NO_VALUE = " "  # as a metavar, or a switch would seem to take <bool>


def option(flag: str, metavar: str, help: str) -> Any:
    """For a flag that is no setting."""
    return typer.Option(flag, metavar=metavar, help=help)


def parameter(name: str, kind: Any, declaration: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=declaration, annotation=kind)


def setting_parameter(
    name: str, setting: Setting, kind: Any = list[str], hidden: bool = False
) -> Parameter:
    """`kind` is the type in which the command gets a value."""
    is_switch = setting.kind == "switch"
    declaration = typer.Option(
        False if is_switch else None,
        *spellings(name),
        help=setting.help,
        metavar=setting.metavar or NO_VALUE,
        show_default=False,
        hidden=hidden,
        rich_help_panel=setting.section,
    )
    return parameter(name, bool if is_switch else kind | None, declaration)


def declare(command: Callable[..., int], parameters: Sequence[Parameter]) -> Callable[..., int]:
    """Show typer these parameters in place of the command's own."""
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command
