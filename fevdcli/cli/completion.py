"""Scripts that complete commands and flags. They hold the words, so a tab starts no Python."""

from collections.abc import Mapping, Sequence

from ..commands.declarations import COMMANDS
from ..errors import InputError, suggestion
from ..settings import flag
from . import streams
from .flags import flags_of, is_shown

Flags = Mapping[str, Sequence[str]]  # of each command


def _bash(flags: Flags) -> list[str]:
    return [
        "_fevd() {",
        '  local typed="${COMP_WORDS[COMP_CWORD]}" choices=""',
        '  if [ "$COMP_CWORD" -eq 1 ]; then',
        f'    choices="{" ".join(flags)}"',
        '  elif [[ "$typed" == -* ]]; then',
        '    case "${COMP_WORDS[1]}" in',
        *(f'      {command}) choices="{" ".join(own)}" ;;' for command, own in flags.items()),
        "    esac",
        "  fi",
        '  COMPREPLY=($(compgen -W "$choices" -- "$typed"))',
        "}",
        "complete -o default -F _fevd fevd",
    ]


def _zsh(flags: Flags) -> list[str]:
    return [
        "(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }",
        "autoload -Uz bashcompinit && bashcompinit",
        *_bash(flags),
    ]


def _powershell(flags: Flags) -> list[str]:
    return [
        "Register-ArgumentCompleter -Native -CommandName fevd -ScriptBlock {",
        "  param($typed, $line, $cursor)",
        "  $flags = @{",
        *(f"    '{command}' = '{' '.join(own)}'" for command, own in flags.items()),
        "  }",
        '  $words = @($line.CommandElements | ForEach-Object { "$_" })',
        "  if ($words.Count -eq 1 -or ($words.Count -eq 2 -and $typed)) { $choices = $flags.Keys }",
        "  elseif ($typed -like '-*') { $choices = $flags[$words[1]] -split ' ' }",
        "  else { return }",
        "  $choices | Where-Object { $_.StartsWith($typed) } | Sort-Object",
        "}",
    ]


SHELLS = {"bash": _bash, "zsh": _zsh, "powershell": _powershell}


def complete(shell: str) -> int:
    if shell not in SHELLS:
        raise InputError(f"There is no completion for {shell!r}. {suggestion(shell, list(SHELLS))}")
    flags = {
        command: [*(flag(name) for name in flags_of(command) if is_shown(command, name)), "--help"]
        for command in COMMANDS
    }
    streams.emit(("\n".join(SHELLS[shell](flags)) + "\n").encode())
    return 0
