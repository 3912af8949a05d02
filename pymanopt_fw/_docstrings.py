"""Put together docstrings that share the description of their arguments."""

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


def with_options_of(base: type, without: str) -> Callable[[_Documented], _Documented]:
    """In a class's signature, replace `**options` by a base class's other arguments."""

    def spell_out(owner: _Documented) -> _Documented:
        initialize = inspect.getattr_static(owner, "__init__")
        signature = inspect.signature(initialize)
        *own, _ = signature.parameters.values()
        inherited = inspect.signature(inspect.getattr_static(base, "__init__")).parameters
        others = [
            each
            for name, each in inherited.items()
            if name not in (*signature.parameters, without)
        ]
        initialize.__signature__ = signature.replace(parameters=own + others)
        return owner

    return spell_out


def arguments_section(descriptions: Mapping[str, str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, " " * 4, " " * 8)
    entries = [wrapper.fill(f"{name}: {text}") for name, text in descriptions.items()]
    return "\n".join(["Args:", *entries, ""])
