"""The six checks, each a function from a `Context` to a `Check`; and where the theory stops."""

from typing import NamedTuple

from validation.checks import assumptions, steady_state, time_course, variance
from validation.checks.check import Check
from validation.checks.time_course import TimeCourse
from validation.checks.variance import Variance

CHECKS = (
    assumptions.capacitance,
    assumptions.overrule,
    steady_state.mean,
    steady_state.precision,
    time_course.time_course,
    variance.variance,
)


class Checks(NamedTuple):
    """In the order of the report."""

    capacitance: Check[assumptions.Capacitance]
    overrule: Check[assumptions.Overrule]
    mean: Check[steady_state.OverGrid]
    precision: Check[steady_state.OverGrid]
    time_course: Check[TimeCourse]
    variance: Check[Variance]
