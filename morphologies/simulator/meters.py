"""Reading a variable of a segment by the name that users give it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies.membranes import hay_ions
from morphologies.simulator import variables


class Meter(NamedTuple):
    references: list[Any]
    value: Callable[[FloatArray], FloatArray]  # from those [reference, time]


def _of_hays_ions(segment: Any, name: str, known: list[str]) -> Meter:
    formula, reads = hay_ions.FORMULAS[name]
    names = {"v": "v"} | {
        each: whole for each in reads.split() for own in hay_ions.MECHANISMS if (whole := f"{each}_{own}") in known
    }
    references = [variables.reference(segment, each) for each in names.values()]
    return Meter(references, lambda found: formula(defaultdict(lambda: np.zeros(1), zip(names, found, strict=True))))


def meter(segment: Any, name: str) -> Meter:
    known = variables.of_segment(segment)
    derived = list(hay_ions.FORMULAS) if "calcium_db_spike" in known else []
    known += ["i_cap"] * (0 < segment.x < 1)
    if name in derived and name not in known:
        return _of_hays_ions(segment, name, known)
    if name.partition("[")[0] not in known:
        end = " A section's very end has only v." * (len(known) == 1)
        raise DendrobayesError(f"This segment has no such variable. {unknown('variable', name, derived + known)}{end}")
    try:
        return Meter([variables.reference(segment, name)], lambda found: found[0])
    except (IndexError, TypeError):
        raise DendrobayesError(f"This segment has no variable {name}.") from None
