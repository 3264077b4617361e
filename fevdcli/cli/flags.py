"""From the flags as typed to settings. An ordinary analysis is read here, without typer."""

from collections.abc import Callable, Sequence
from typing import Any

from ..catalog import COVARIANCES
from ..combinations import POISSON, go_together
from ..commands.declarations import COMMANDS, JOB_COMMANDS
from ..errors import InputError
from ..settings import Setting, flag
from ..spec import Spec
from . import actions

_SAVE_SPEC = Setting("path", "Also save this command as a file for fevd run.", "FILE", "Output")


def flags_of(command: str) -> dict[str, Setting]:
    """With those that it refuses, which `is_shown` tells apart."""
    declared = COMMANDS[command]
    if not declared.group:
        return dict(declared.own_flags)
    settings = declared.settings() | {"save_spec": _SAVE_SPEC}
    return {name: own for name, own in settings.items() if name != declared.arguments[0].setting}


def is_shown(command: str, name: str) -> bool:
    """Whether the command takes the flag, if need be with the covariance that it belongs to."""
    declared = COMMANDS[command]
    if declared.group is not Spec or name == "save_spec":
        return name in (*declared.takes, *declared.own_flags, "save_spec")
    vcovs = (f"--vcov {kind}" for kind in COVARIANCES)
    choice = POISSON if name == "family" else flag(name)  # its only value besides the default
    return name in declared.takes and any(go_together(command, choice, one) for one in vcovs)


def spellings(name: str) -> list[str]:
    return [flag(name), "-o"] if name == "output" else [flag(name)]


def _typed(text: str, setting: Setting) -> str | float:
    """A number where the setting takes one; what is not is left for the setting to refuse."""
    convert: dict[str, Callable[[str], Any]] = {"integer": int, "number": float}
    try:
        return convert.get(setting.kind, str)(text)
    except ValueError:
        return text


def run_analysis(command: str, argument: Any, flags: dict[str, Any]) -> int:
    """A flag with a value comes as a list, so that a repeated one is refused, not overridden."""
    settings, values = flags_of(command), {}
    for name, value in flags.items():
        if value and (settings[name].repeatable or settings[name].kind == "switch"):
            values[name] = value
        elif value:
            if len(set(value)) > 1:
                raise InputError(f"{flag(name)} is given more than once. Keep one.")
            values[name] = _typed(value[0], settings[name])
    save_spec = values.pop("save_spec", None)
    if name_of_argument := JOB_COMMANDS[command].arguments[0].setting:
        argument, values[name_of_argument] = None, argument
    return actions.analyse(command, argument, values, save_spec)


def read_ordinary(words: Sequence[str]) -> tuple[str, str, dict[str, Any]] | None:
    """COMMAND ARGUMENT --flag value..., or None for help, a mistake or any other form.

    Those are left to typer. It loads pydantic, and the two would add 40% to a small run.
    """
    if not words or words[0] not in JOB_COMMANDS:
        return None
    settings = flags_of(words[0])
    names = {spelled: name for name in settings for spelled in spellings(name)}
    arguments, flags, rest = [], dict[str, Any](), iter(words[1:])
    for word in rest:
        spelled, attached, text = word.partition("=") if word.startswith("--") else (word, "", "")
        if word == "-" or not word.startswith("-"):
            arguments.append(word)
        elif (name := names.get(spelled)) is None:
            return None
        elif settings[name].kind == "switch":
            if attached:
                return None
            flags[name] = True
        elif (value := text if attached else next(rest, None)) is None:
            return None
        else:
            flags.setdefault(name, []).append(value)
    return (words[0], arguments[0], flags) if len(arguments) == 1 else None
