"""The six checks. Each is a function from a `Context` to a `Check`."""

from validation.checks import assumptions, steady_state, time_course, variance

CHECKS = (
    assumptions.capacitance,
    assumptions.overrule,
    steady_state.mean,
    steady_state.precision,
    time_course.time_course,
    variance.variance,
)
