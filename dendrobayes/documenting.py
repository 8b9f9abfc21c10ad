"""The public functions' keywords: their documentation, their defaults, and the error for one that does not exist."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from dendrobayes_support.conversion import converted
from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.keywords import KEYWORDS

P = ParamSpec("P")
R = TypeVar("R")


class UnknownKeywordError(DendrobayesError, TypeError):
    """Python's own error for it is a TypeError."""


class NoDefaultError(DendrobayesError, TypeError):
    """None was given for an argument that is needed."""


def with_defaults(function: Callable[P, R]) -> Callable[P, R]:
    """An argument that is None gets its default."""
    parameters = inspect.signature(function).parameters

    def filled(name: str, value: Any) -> Any:
        if value is not None or name not in parameters:
            return value
        if parameters[name].default is inspect.Parameter.empty:
            raise NoDefaultError(f"{name} is None, and has no default. Give it a value.")
        return parameters[name].default

    @functools.wraps(function)
    def with_none_filled(*arguments: P.args, **keywords: P.kwargs) -> R:
        names = iter(parameters)
        by_position: Any = [filled(next(names, ""), value) for value in arguments]
        by_name: Any = {name: filled(name, value) for name, value in keywords.items()}
        return function(*by_position, **by_name)

    return with_none_filled


def with_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """As `with_defaults`, and adds to the docstring's last section, Args, what --help says of each keyword."""
    function = with_defaults(function)
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name not in names:
                raise UnknownKeywordError(unknown("key", name, names))
        return function(*arguments, **keywords)

    entries = (f"{name}: {KEYWORDS[name].help}" for name in names if name in KEYWORDS)
    lines = (textwrap.fill(entry, 100, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries)
    checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), *lines])
    inspect.unwrap(function).__doc__ = checked.__doc__  # The manual's generator looks behind every wrapper.
    return checked


def were_given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Of a function's `locals()`, the keywords of the table that are not None, each in its own unit."""
    given = {name: value for name, value in arguments.items() if name in KEYWORDS and value is not None}
    return {name: converted(value, name) for name, value in given.items()}
