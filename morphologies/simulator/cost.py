"""What a time step costs. It is counted and not timed, so that a budget gives the same run on any machine.

The unit is one node's share of a step. The weights were fitted to the timings of published models.
"""

import functools
import re

from morphologies.simulator import variables
from morphologies.simulator.interpreter import all_sections

STEERING = 8000.0  # choosing a step's length, in Python
STEPS_TO_SETTLE = 700
_FUNCTION = 4.0  # an exponential, a logarithm or a power
_TABULATED_FUNCTION = 0.5
_IMPLICIT_STATE = 25.0  # of a kinetic scheme, or solved by Newton's method
_WITHOUT_SOURCE = 40.0  # as from the Channel Builder
_STATES = 3  # as MechanismStandard has it


@functools.cache
def _of_mechanism(name: str) -> float:
    if name.endswith("_ion") or name == "pas":
        return 1.0
    file = variables.loaded(False)[name]
    if not file.text:
        return _WITHOUT_SOURCE
    functions = len(re.findall(r"\b(?:exp|log|pow)\s*\(|\^", file.code))
    per_function = _TABULATED_FUNCTION if file.has("TABLE") else _FUNCTION
    per_state = _IMPLICIT_STATE if re.search(r"METHOD\s+(sparse|derivimplicit)", file.code) else 1.0
    return 1 + functions * per_function + len(variables.names(name, _STATES)) * per_state


def of_a_step() -> float:
    """For all that is in this process."""
    return sum(
        1 + section.nseg * (1 + sum(map(_of_mechanism, variables.mechanisms(section(0.5)))))
        for section in all_sections()
    )
