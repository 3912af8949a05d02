"""Put together docstrings that share the description of their arguments."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

_Documented = TypeVar("_Documented")

# As wide as the docstrings that are written by hand.
_WIDTH = 84


def documented(section: str) -> Callable[[_Documented], _Documented]:
    """Insert a section before the examples of a function or class."""

    def add(owner: _Documented) -> _Documented:
        text = inspect.cleandoc(owner.__doc__ or "")
        owner.__doc__ = text.replace("Examples:", section + "\nExamples:")
        return owner

    return add


def hiding(argument: str) -> Callable[[_Documented], _Documented]:
    """Leave an inherited argument out of a class's signature."""

    def hide(owner: _Documented) -> _Documented:
        inherited = inspect.getattr_static(owner, "__init__")

        @functools.wraps(inherited)
        def initialize(*arguments: object, **options: object) -> None:
            inherited(*arguments, **options)

        signature = inspect.signature(inherited)
        shown = [each for each in signature.parameters.values() if each.name != argument]
        vars(initialize)["__signature__"] = signature.replace(parameters=shown)
        setattr(owner, "__init__", initialize)  # noqa: B010 (mypy refuses an assignment)
        return owner

    return hide


def arguments_section(descriptions: Mapping[str, str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, " " * 4, " " * 8)
    entries = [wrapper.fill(f"{name}: {text}") for name, text in descriptions.items()]
    return "\n".join(["Args:", *entries, ""])
