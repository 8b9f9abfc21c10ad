"""What the buttons of a model's windows would do. Many models build their cell only when one is pressed."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from morphologies.sources import model_files

_RUN_CONTROL = re.compile(r"\W*(run|stdinit|init|stoprun|steprun|continuerun|quit)\b")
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
