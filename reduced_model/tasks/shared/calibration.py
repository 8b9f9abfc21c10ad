"""Whether a neuron is calibrated: the variance that it claims, against the errors that it makes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import Estimate, Regression, proportion
from reduced_model.tasks.shared.result import TaskReport, if_measured

NOMINAL = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
# A neuron counts as calibrated if its precision slope is this near 1, and its coverage this near 95 %.
SLOPE_TOLERANCE = 0.2
COVERAGE_TOLERANCE = 0.02
_FEWEST_IN_A_BIN = 20


def is_calibrated(precision_slope: Estimate, coverage: Estimate) -> bool | None:
    if not np.isfinite(precision_slope.value):
        return None
    return bool(abs(precision_slope.value - 1) <= SLOPE_TOLERANCE and abs(coverage.value - 0.95) <= COVERAGE_TOLERANCE)


@dataclass(frozen=True)
class Curves:
    """The calibration plot. Trials are binned by how sure the ideal observer is, the surest first."""

    ideal_variance_mV2: FloatArray
    claimed_variance_mV2: FloatArray
    squared_error_mV2: FloatArray
    nominal_coverage: FloatArray
    actual_coverage: FloatArray


@dataclass(frozen=True)
class Calibration:
    precision_slope: Estimate  # of log claimed precision on log ideal precision; 1 is right
    coverage: Estimate  # the share of 95 % intervals that hold the target
    calibration: Curves

    @property
    def is_right(self) -> bool | None:
        return is_calibrated(self.precision_slope, self.coverage)

    @property
    def why(self) -> str:
        words = "Its precision slope is {:z.2f}, and its 95 % intervals hold the target in {:.1f} % of the trials."
        return if_measured(words, self.precision_slope, 100 * self.coverage.value)

    def tabulate(self, report: TaskReport, level: str) -> None:
        report.row("Precision slope", level, self.precision_slope, "1")
        report.row("Coverage of the 95 % intervals", level, self.coverage, "0.95")

    def words(self) -> str:
        return (
            f"its precision slope is {round(self.precision_slope.value, 2) + 0:.2f}, "
            f"and its 95 % intervals cover {100 * self.coverage.value:.1f} %"
        )


class Calibrator:
    """Gathers chunks of trials. One that spiked claims nothing, and counts as not covered."""

    def __init__(self, ideal_edges_mV2: FloatArray) -> None:
        """The slope is over trials from the first edge on. Surer ones enter the coverage, and a bin of their own."""
        self._edges = ideal_edges_mV2
        self._slope = Regression()
        self._sums = np.zeros((4, len(ideal_edges_mV2) + 1))
        self._covered = np.zeros(len(NOMINAL))
        self._trials = 0

    def add(self, error_mV: FloatArray, claimed_mV2: FloatArray, ideal_mV2: FloatArray) -> None:
        uncertain = ideal_mV2 >= self._edges[0]
        self._slope.add(-np.log(ideal_mV2[uncertain]), -np.log(claimed_mV2[uncertain]))
        self._covered += (np.abs(error_mV / np.sqrt(claimed_mV2))[:, None] <= ndtri((1 + NOMINAL) / 2)).sum(0)
        self._trials += len(error_mV)
        quiet = np.isfinite(error_mV + claimed_mV2)
        bins = np.digitize(ideal_mV2[quiet], self._edges)
        for sums, values in zip(self._sums, (quiet, ideal_mV2, claimed_mV2, error_mV**2), strict=True):
            sums += np.bincount(bins, values[quiet], len(sums))

    def result(self) -> Calibration:
        count, *sums = self._sums[:, self._sums[0] >= _FEWEST_IN_A_BIN]
        ideal, claimed, squared = (each / count for each in sums)
        coverage = proportion(self._covered[NOMINAL == 0.95][0], self._trials)
        return Calibration(
            self._slope.slope, coverage, Curves(ideal, claimed, squared, NOMINAL, self._covered / self._trials)
        )
