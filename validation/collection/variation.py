"""Which options a sweep varies, and the options of each of its runs."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_origin

from dendrobayes_support.conversion import converted
from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.keywords import KEYWORDS
from validation.study.options import ValidateOptions

MAX_RUNS = 10_000
_FIXED = ("quick", "thorough", "tolerances")  # They change what a row means.
_VARIABLE = [name for name in ValidateOptions.model_fields if name not in _FIXED]
_BY_FLAG = {KEYWORDS[name].flag.removeprefix("--"): name for name in _VARIABLE}


class Run(NamedTuple):
    values: dict[str, str | float | None]  # by option, as the user named it
    options: ValidateOptions


def _split(text: str) -> list[str]:
    """At the commas outside brackets, since a statement may have its own."""
    values = [""]
    depth = 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += letter
    return [value.strip() for value in values]


def _with_their_variable(values: Sequence[str]) -> list[str]:
    """In 'g_pas*=1,2,4' a bare number continues the change before it."""
    found = []
    start = ""
    for value in values:
        if "=" in value:
            start = value.rpartition("=")[0] + "="
        found.append(start + value if re.fullmatch(r"[-+.\deE]+", value) else value)
    return found


def parse_vary(texts: Iterable[str]) -> dict[str, list[str | None]]:
    """From OPTION=A,B,C. The word none leaves an option as it is, unless it is one of its values."""
    varied: dict[str, list[str | None]] = {}
    for text in texts:
        name, _, listed = (each.strip() for each in text.partition("="))
        name = name.removeprefix("--")
        if not all(values := _split(listed)):
            raise DendrobayesError(f"{text!r} is not of the form OPTION=A,B,C, such as 'distance=40,100,160'.")
        if name in varied:
            raise DendrobayesError(f"{name} is varied twice. Give all its values at once.")
        values = _with_their_variable(values) if keyword_of(name) == "changes" else values
        takes_none = keyword_of(name) == "inhibition"
        varied[name] = [None if value.lower() == "none" and not takes_none else value for value in values]
    return varied


def spelt(runs: Sequence[Run]) -> list[str] | None:
    """As the command line has them; None if a value cannot be given there."""
    words = []
    for name in runs[0].values:
        values = ["none" if each is None else str(each) for each in dict.fromkeys(run.values[name] for run in runs)]
        is_ambiguous = keyword_of(name) == "inhibition" and any(run.values[name] is None for run in runs)
        if is_ambiguous or _split(",".join(values)) != values:
            return None
        words += ["--vary", f"{name}={','.join(values)}"]
    return words


def keyword_of(name: str) -> str:
    """From a flag without its dashes, or from the keyword itself."""
    if name in _FIXED:
        raise DendrobayesError(f"{name} changes what a row means, so it cannot be varied. Set it for the whole sweep.")
    if (keyword := _BY_FLAG.get(name.replace("_", "-"), name)) not in _VARIABLE:
        raise DendrobayesError(unknown("option", name, [*_BY_FLAG, *_VARIABLE]))
    return keyword


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _run(base: ValidateOptions, values: Mapping[str, Any]) -> Run:
    keywords = {name: getattr(base, name) for name in base.model_fields_set}
    shown: dict[str, str | float | None] = {}
    for name, value in values.items():
        keyword = keyword_of(name)
        is_list = get_origin(KEYWORDS[keyword].kind) is list
        if value is not None:
            keywords[keyword] = [*getattr(base, keyword), *_listed(value)] if is_list else converted(value, keyword)
        shown[name] = None if value is None else ", ".join(map(str, _listed(value))) or None
    options = ValidateOptions.parse(keywords)
    numbers = {name: getattr(options, keyword_of(name)) for name in shown if shown[name] is not None}
    return Run(shown | {name: each for name, each in numbers.items() if type(each) in (int, float)}, options)


def runs_of(varied: Mapping[str, Iterable[Any]], base: ValidateOptions) -> list[Run]:
    """Every combination once, with the last option changing fastest. A value that is not allowed is refused now."""
    if not isinstance(varied, Mapping) or not varied:
        raise DendrobayesError("A sweep needs values by option, such as {'distance_um': [40, 100]}.")
    if len({keyword_of(name) for name in varied}) < len(varied):
        raise DendrobayesError(f"Two of {', '.join(varied)} are the same option. Give all its values at once.")
    listed = {}
    for name, values in varied.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise DendrobayesError(f"The values of {name} must be a list (got {values!r}).")
        listed[name] = list(itertools.islice(values, MAX_RUNS + 1))
    if not 1 <= math.prod(map(len, listed.values())) <= MAX_RUNS:
        raise DendrobayesError(f"A sweep has from 1 to {MAX_RUNS:,} runs. Change the number of values.")
    runs = (_run(base, dict(zip(listed, values, strict=True))) for values in itertools.product(*listed.values()))
    return list({tuple(run.values.values()): run for run in runs}.values())
