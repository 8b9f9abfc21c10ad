"""Tables in Markdown, and their places in the pages."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dendrobayes_support import statistics
from dendrobayes_support.statistics import Estimate
from findings.study import Study

_PLACE = re.compile(r"(?s)(<!-- make findings: (\w+)\.(\w+) -->\n).*?(<!-- end -->)")


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (columns, *rows)]
    return "\n".join([lines[0], "|---" * len(columns) + "|", *lines[1:]])


def signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−")


def plain(value: float, digits: int = 2) -> str:
    return f"{value:z,.{digits}f}".replace("-", "−") if np.isfinite(value) else "–"


def span(rows: Sequence[Mapping], column: str, written: Callable[[float], str] = plain) -> str:
    """The range of a column, as one value if its ends look the same."""
    values = [row[column] for row in rows]
    return " to ".join(dict.fromkeys(written(end) for end in (min(values), max(values))))


def estimate(row: Mapping, name: str) -> Estimate:
    return Estimate(*(row[f"{name}_{part}"] for part in ("value", "low", "high")))


def with_interval(found: Estimate) -> str:
    return f"{plain(found.value)} ({plain(found.low)} to {plain(found.high)})"


def mean(rows: Sequence[Mapping], column: str) -> float:
    return float(np.mean([row[column] for row in rows]))


def over_seeds(rows: Sequence[Mapping], name: str) -> Estimate:
    """Student's interval over runs. A few runs may agree by luck, so it is never narrower than their trials allow."""
    found = statistics.mean(np.array([row[f"{name}_value"] for row in rows]))
    by_trials = np.linalg.norm([(row[f"{name}_high"] - row[f"{name}_low"]) / 2 for row in rows]) / len(rows)
    half = np.fmax(found.high - found.value, by_trials)
    return Estimate(found.value, found.value - half, found.value + half)


def lead(found: Estimate) -> str:
    """Bold if its interval leaves out 0."""
    value = f"**{signed(found.value)}**" if found.low > 0 or found.high < 0 else signed(found.value)
    return f"{value} ({signed(found.low)} to {signed(found.high)})"


def filled(page: str, studies: Mapping[str, Study]) -> str:
    """With each marked table made anew. One whose study lacks runs stays as it is."""

    def anew(place: re.Match) -> str:
        start, name, own, end = place.groups()
        study = studies[name]
        return place[0] if study.missing() else f"{start}\n{study.tables[own](study.rows())}\n\n{end}"

    return _PLACE.sub(anew, page)
