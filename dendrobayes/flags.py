"""The command line's flags, from the table of keywords."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_origin

import typer

from dendrobayes_support.keywords import GROUPS

F = TypeVar("F", bound=Callable[..., None])
CELL = "hay1, hay2, hay3, synthetic-l5, a morphology (.swc, .asc, ...) or a model (FILE.hoc[:TEMPLATE], FILE.py)."
TASK = (
    "estimation, cue-conflict, orientation, suppression, reversal, reliability, predictions or influence; all for "
    "those eight; or context or plateau, which ask about the apical tree."
)
LEVELS = "theory, reduced, passive, active or reduced-active. Default: the first four."
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
_SHORT = {"jobs": ["-j"]}


def _parameter(name: str, group: str) -> inspect.Parameter:
    flag, kind, metavar, text = GROUPS[group][name]
    text += " Repeatable." if get_origin(kind) is list else ""
    option = typer.Option(
        *_SHORT.get(name, []), flag, help=text, metavar=metavar, rich_help_panel=group, show_default=False
    )
    annotation: Any = Annotated[bool, option] if kind is bool else Annotated[kind | None, option]
    default = False if kind is bool else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def taking(*names: str) -> Callable[[F], F]:
    """Gives a command the flags of these keywords, which arrive as its `**options`."""

    def decorate(command: F) -> F:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        more = [_parameter(name, group) for group in GROUPS for name in GROUPS[group] if name in names]
        command.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
        return command

    return decorate


def were_set(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in options.items()
        if value is not None and value is not False and value not in ((), [])
    }
