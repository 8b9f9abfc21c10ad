"""The checks, each a function from a `Context`, or from `Fits`, to a `Check`; and where the theory stops."""

from typing import NamedTuple

from validation.checks.assumptions import Capacitance, Overrule, Ratios
from validation.checks.check import Check
from validation.checks.priors import UnderChannels
from validation.checks.steady_state import OverGrid
from validation.checks.time_course import TimeCourse
from validation.checks.variance import Variance


class Checks(NamedTuple):
    """In the order of the stored list, to which new ones are appended."""

    capacitance: Check[Capacitance]
    overrule: Check[Overrule]
    mean: Check[OverGrid]
    precision: Check[OverGrid]
    time_course: Check[TimeCourse]
    variance: Check[Variance]
    capacitance_each: Check[Ratios]
    mean_channels: Check[UnderChannels]
    precision_channels: Check[UnderChannels]


class Assumptions(NamedTuple):
    """The checks that need only the reduction."""

    capacitance: Check[Capacitance]
    overrule: Check[Overrule]
    capacitance_each: Check[Ratios]
