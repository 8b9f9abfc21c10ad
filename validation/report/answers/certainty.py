"""The third answer: whether the cell's conductance is the precision of its estimate."""

from functools import partial

import numpy as np

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.load import FOLLOWING, multiple
from reduced_model.tasks.shared.calibration import SLOPE_TOLERANCE, Calibration, is_calibrated
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.result import CONTROL
from validation.checks.efficiency import Point
from validation.report.answers import causes
from validation.report.answers.asking import Answered, Cause, Ruling, answered
from validation.report.answers.estimated import Columns, Estimated
from validation.report.wording import estimate, sentences
from validation.results import Bar, Chart, Evidence, Section

QUESTION = "Does its conductance track its certainty?"
_SLOPE: Columns = {"Precision slope": lambda point: estimate(point.precision_slope)}


def _ruling(point: Point, constraints: Constraints) -> Ruling:
    """A slope as near to 0 as a right one is to 1 counts as none."""
    slope = point.precision_slope
    if (is_right := is_calibrated(slope, point.coverage)) is None:
        return Ruling("not-applicable", "Undecided", "these trials cannot tell")
    if is_right:
        return Ruling("holds", "Yes", "its conductance rises in step with the reliability of its input")
    is_flat = slope.value <= SLOPE_TOLERANCE or not slope.low > 0
    saturation = point.saturation
    if abs(slope.value - 1) <= SLOPE_TOLERANCE:
        why = "its conductance rises with the reliability of its input, but it misjudges the size of its errors"
    elif slope.value > 1:
        why = "its conductance rises faster than the reliability of its input"
    elif saturation.falls_short and constraints == Constraints():
        why = (
            f"its conductance can follow only a {multiple(saturation.followed_over_rest)}-fold rise in the "
            f"reliability of its input, and our task has a {multiple(saturation.ideal_over_rest)}-fold rise"
        )
    else:
        why = f"its conductance {'hardly rises' if is_flat else 'rises too little'} when its input is more reliable"
    return Ruling("violated", "No" if is_flat else "Partly", why)


def _gist(found: Estimated) -> str:
    return " ".join(
        f"{'Its' if found.outcome else f'With {label} its'} precision slope is {each.precision_slope.value:z.2f}."
        for label, each in found.runs.items()
    )


def _followed(factor: str, point: Point) -> str:
    return multiple(point.saturation.followed_by_tolerance[factor])


def _measured(found: Estimated, in_orientation: Calibration | None) -> Section:
    saturation = found.first.saturation
    measures = {**_SLOPE, "Coverage of its 95 % intervals": lambda point: estimate(point.coverage)}
    for factor in saturation.followed_by_tolerance:
        measures[f"Followed range, to within a factor of {factor}"] = partial(_followed, factor)
    words = sentences(
        "In the theory, the soma's conductance is the precision of its estimate. We compared it with the ideal "
        "observer's precision, on the trials of the second question.",
        _gist(found),
        f"One trial in twenty has over {multiple(saturation.ideal_over_rest)} times the prior's precision. The "
        "followed range says how far the frozen cell can keep up with that, in any task. It depends on how closely the "
        f"conductance has to follow, and we chose a factor of {FOLLOWING:g}.",
    )
    if in_orientation and np.isfinite(in_orientation.precision_slope.value):
        words += f" In the paper's orientation task {in_orientation.words()}."
    return Section(words, [found.by_run("How sure the cell is", measures)])


def certainty(found: Estimated, in_orientation: Calibration | None = None) -> Answered:
    first = found.first
    rulings = [_ruling(each, found.setup.constraints) for each in found.runs.values()]
    control = "A current-based neuron has one conductance in all trials, so its slope is 0."
    if found.outcome:
        control += f" Its 95 % intervals cover {100 * found.outcome.overall.current_based.coverage.value:.1f} %."
    tables = [*found.by_layout(_SLOPE), *found.by_change(_SLOPE, "usual", "gains", "targets")]
    limits = "The slope is partly the task's doing, since stronger cues ask for a larger rise in conductance."
    evidence = Evidence(_measured(found, in_orientation), Section(control), Section(limits, tables))
    bars = [Bar(label, found.colour(each), each.precision_slope, label) for label, each in found.runs.items()]
    bars.append(Bar("linear neuron", CONTROL, Estimate.exact(0.0), "currents"))
    chart = Chart("precision slope", bars, 1.0, "right", "Precision slope: how well it tracks (dotted: ideal)")
    cause = Cause()
    if rulings[0].verdict == "violated":
        frozen = found.frozen.certainty.precision_slope if found.frozen else None
        cause = causes.of_certainty(first.precision_slope, first.coverage, first.saturation, frozen, found.setup)
    ruling = found.with_the_subtrees(rulings[0], rulings[-1])
    return answered("certainty", QUESTION, ruling, _gist(found), evidence, chart, cause)
