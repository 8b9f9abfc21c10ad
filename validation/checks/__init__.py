"""The six checks, each a function from a `Context` to a `Check`; and where the theory stops."""

from typing import NamedTuple

from validation.checks.assumptions import Capacitance, Overrule
from validation.checks.check import Check
from validation.checks.steady_state import OverGrid
from validation.checks.time_course import TimeCourse
from validation.checks.variance import Variance


class Checks(NamedTuple):
    """In the order of the report."""

    capacitance: Check[Capacitance]
    overrule: Check[Overrule]
    mean: Check[OverGrid]
    precision: Check[OverGrid]
    time_course: Check[TimeCourse]
    variance: Check[Variance]
