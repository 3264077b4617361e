"""Dataclasses that are quick to define. The usual frozen ones took a fifth of a small run."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Instance = TypeVar("Instance")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def immutable(cls: type[Instance]) -> type[Instance]:
    """A dataclass that equals only itself. mypy, not Python, refuses to assign to its fields."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or `dataclass` would write one, slowly
    return dataclass(eq=False, repr=False)(cls)
