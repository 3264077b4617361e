"""The errors that users see, and the wording helpers that they share."""

import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from typing import Any


class FevdError(Exception):
    """A problem with a known cause. The message names it and the fix."""

    exit_code = 2


class InputError(FevdError, ValueError):
    """Bad flags or bad data."""


class TooManyColumns(InputError):
    """`factors` are the columns whose dummies passed the limit, if --absorb could take them."""

    def __init__(self, message: str, factors: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.factors = factors


class EstimationError(FevdError):
    """A model cannot be estimated on this sample."""

    exit_code = 3


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, counting those past `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def excerpt(text: object, most: int = 60) -> str:
    """Quote a piece of the user's input, short enough for one line."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "...")


def shell_word(text: str) -> str:
    """Quoted for a shell: in double quotes, unless a shell would act on a mark inside them."""
    if re.fullmatch(r"[\w./:-]+", text):
        return text
    if sys.platform == "win32" or not re.search('["`$]|!(?!=)', text):  # cmd.exe knows no others
        return '"' + text.replace('"', '\\"') + '"'
    return shlex.quote(text)


def text_value(text: str) -> str:
    """As a term or a filter spells it. Single quotes leave the double ones to the shell."""
    return f'"{text}"' if "'" in text else f"'{text}'"


def suggestion(typed: str, known: Sequence[str]) -> str:
    """A sentence with the nearest known names, or all of them if none is near."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(typed.casefold()[:200], by_folded, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(by_folded[name] for name in near)}?"
    return f"Choose from {listing(known, 24)}."


def require(holds: Any, cause: str) -> None:
    """Refuse the model unless a condition holds. In a batch of draws, one draw is enough: the
    others that fail are counted later."""
    if not (holds.any() if hasattr(holds, "any") else holds):
        raise EstimationError(cause)


def as_sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def and_list(words: Sequence[str]) -> str:
    """As in "a, b and c". Semicolons part words that hold commas themselves."""
    comma, last = ("; ", "; and ") if any(", " in word for word in words) else (", ", " and ")
    return last.join(filter(None, [comma.join(words[:-1]), *words[-1:]]))
