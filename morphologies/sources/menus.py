"""What the buttons of a model's windows would do. Many models build their cell only when one is pressed."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from morphologies.sources import model_files

_RUN_CONTROL = re.compile(r"\W*(run|stdinit|init|stop\w*|steprun|continuerun|quit)\b")
_MOST_LISTED = 12
_STRING = r'"((?:[^"\\\n]|\\.)*)"'
_BUTTON = rf"\bx(?:radio)?button\s*\(\s*{_STRING}\s*(?:,\s*{_STRING})?"
_BOX = rf'\bx(?:statebutton|checkbox)\s*\(\s*{_STRING}\s*,\s*&\s*((?:[^,()"\n]|\([^()]*\))+)(?:,\s*{_STRING})?'
_PYTHON_BUTTON = r"""\bx(?:radio)?button\s*\(\s*(?:"[^"\n]*"|'[^'\n]*')\s*,\s*(?!lambda\b)([A-Za-z_][\w.]*)\s*[,)]"""


def _of_hoc(text: str) -> Iterator[str]:
    for found in re.finditer(f"{_BUTTON}|{_BOX}", model_files.hoc_code(text, keep_strings=True)):
        label, action, _, variable, on_ticking = found.groups()
        if variable is None:
            yield re.sub(r"\\(.)", r"\1", action or label).strip()
        elif on_ticking:  # One without it only sets something for a button.
            yield f"{variable.strip()}=1 " + re.sub(r"\\(.)", r"\1", on_ticking).strip()


def inserting_hint(texts: Mapping[Path, str], given: Collection[str]) -> str:
    """The same for the procedures without arguments that insert mechanisms, which a user was meant to call."""
    calls = []
    for text in (text for path, text in texts.items() if model_files.is_hoc(path) and "insert" in text):
        _, *pieces = re.split(r"\b(?:proc|func|obfunc)\s+(\w+)", model_files.outside_templates(text))
        for name, body in zip(pieces[::2], pieces[1::2], strict=True):
            if re.search(r"\binsert\b", body) and "$" not in body and f"{name}()" not in given:
                calls.append(f"{name}()")
    if not calls:
        return ""
    return f" Mechanisms are inserted by {', '.join(calls[:_MOST_LISTED])}, so try --then '{calls[0]}'."


def template_hint(texts: Mapping[Path, str], start: Path, here: Path) -> str:
    """The same for the templates with sections that files other than `start` define, as seen from `here`."""
    codes = {path: model_files.hoc_code(text, True) for path, text in texts.items() if model_files.is_hoc(path)}
    commands = []
    for path in (path for path in codes if path != start):
        for name, body in re.findall(r"(?s)\bbegintemplate\s+(\w+)(.*?)\bendtemplate\b", codes[path]):
            if re.search(r"\bcreate\b", body):
                call = re.search(rf"\bnew\s+{name}\s*\(([^()\n]*)\)", "\n".join(codes.values()))
                values = [each.strip() for each in call[1].split(",") if each.strip()] if call else []
                arguments = "".join(f" --argument {_as_typed(each)}" for each in values)
                commands.append(f"{os.path.relpath(path, here)}:{name}{arguments}")
    if not commands:
        return ""
    blanks = " Put your own value for each name in <>." * any("<" in each for each in commands)
    return f" To build only the cell, give {' or '.join(commands[:_MOST_LISTED])} as the model.{blanks}"


def _as_typed(argument: str) -> str:
    """A number or a string as it is. What a variable holds is not known."""
    return argument if re.fullmatch(r'[-+]?[\d.]+(e[-+]?\d+)?|".*"', argument) else f"<{argument}>"


def hint(texts: Mapping[Path, str], given: Collection[str]) -> str:
    """A sentence after a blank, or nothing. It leaves out the statements that were `given` already."""
    statements: list[str] = []
    for path, text in texts.items():
        if model_files.is_hoc(path):
            statements += _of_hoc(text)
        elif path.suffix.lower() == ".py":
            statements += (f"{name}()" for name in re.findall(_PYTHON_BUTTON, text))
    offered = [each for each in dict.fromkeys(statements) if each not in given and not _RUN_CONTROL.match(each)]
    if not offered:
        return ""
    offered.sort(key=lambda each: "(" not in each)  # One that only sets a variable builds nothing.
    listed = ", ".join(f"'{each}'" for each in offered[:_MOST_LISTED])
    more = f" and {len(offered) - _MOST_LISTED} more" * (len(offered) > _MOST_LISTED)
    return (
        f" Its buttons run {listed}{more}: give any that build your cell, in their order, as in --then '{offered[0]}'."
    )
