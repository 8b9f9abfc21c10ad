"""What a `Cell` gives for a user's own input."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING

from dendrobayes.showing import Illustrated
from dendrobayes_support.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from validation.report.contents import Contents
    from validation.study.own_input import TimeCourses


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Each array has the shape of the conductances, without their site axis.

    Attributes:
        mean_mV: The soma's settled potential. It is NaN for a trial that spiked.
        conductance_nS: Its input conductance, which the theory takes for the precision; NaN likewise.
        spiked: Whether the cell fired, or never settled.
        notes: What was done otherwise than usual, such as NEURON taking over from the direct solve.
    """

    mean_mV: FloatArray
    conductance_nS: FloatArray
    spiked: BoolArray
    notes: tuple[str, ...] = ()


class _OverTime(Illustrated):
    _courses: TimeCourses

    def _contents(self) -> Contents:
        from validation.report import contents

        return contents.of_time_courses(self._courses)

    @property
    def time_ms(self) -> FloatArray:
        """[time], from 0 to the end of the run."""
        return self._courses.time_ms

    @property
    def notes(self) -> list[str]:
        """The cell's notes, after any warning that these trials are nothing that a living cell could do."""
        return list(self._courses.notes)


class Trace(_OverTime):
    """One level's answer over time, from `Cell.run`. It shows as a figure in a notebook."""

    def __init__(self, courses: TimeCourses, level: str) -> None:
        self._own = courses.levels[level]
        self._level = level
        self._courses = replace(
            courses, levels={level: self._own}, potentials=self._own.potentials, posterior=None, differences=[]
        )

    @property
    def level(self) -> str:
        """The level that ran."""
        return self._level

    @property
    def soma_mV(self) -> FloatArray:
        """[trial, time], also for a single trial."""
        return self._own.soma_mV

    @property
    def site_mV(self) -> FloatArray | None:
        """[trial, time, site] with `record_sites`, and else None. A site whose synapses are spread has their mean."""
        return self._own.site_mV

    @property
    def recorded(self) -> dict[str, FloatArray]:
        """[trial, time] for each variable of `record` that this level has, in NEURON's units."""
        return dict(self._own.recorded or {})

    @property
    def spike_times_ms(self) -> list[FloatArray]:
        """An array for each trial, of the times when the soma passes the threshold. Only channels make spikes."""
        return self._own.spike_times_ms

    @property
    def potentials(self) -> dict[str, float]:
        """Whether a living cell could do this, over every time step.

        It has the `lowest_soma_mV` and the `highest_soma_mV` of all `trials`. `outside_share` is the share of them in
        which the soma leaves −100 to +60 mV or a site −150 to +100 mV, and `oscillating_share` that with a numerical
        oscillation.
        """
        return asdict(self._own.potentials)

    @property
    def engines(self) -> dict[str, int]:
        """How many trials the `compiled` engine ran, how many `neuron` ran, and how many of the first it `audited`.

        It is empty for `theory` and `reduced`. If the compiled engine cannot run the cell, `Cell.notes` says why.
        """
        return dict(self._own.engines or {})

    def __repr__(self) -> str:
        trials = len(self.soma_mV)
        return f"<dendrobayes.Trace of {self._courses.cell}, {self.level}: {trials} × {self.time_ms[-1]:g} ms>"


class Comparison(_OverTime, Mapping[str, Trace]):
    """A `Trace` for each level by its name, from `Cell.compare`. It shows as a figure in a notebook.

    `to_frame()` has all potentials over time, and `to_frame("differences")` how far the levels are apart.
    """

    def __init__(self, courses: TimeCourses) -> None:
        self._courses = courses

    @property
    def posterior_mV(self) -> FloatArray:
        """[trial, time]: the posterior's mean under the input of each moment, and under the paper's prior."""
        assert self._courses.posterior
        return self._courses.posterior.mean_mV

    @property
    def posterior_nS(self) -> FloatArray:
        """[trial, time]: that posterior's precision, as a conductance."""
        assert self._courses.posterior
        return self._courses.posterior.conductance_nS

    def __getitem__(self, level: str) -> Trace:
        return Trace(self._courses, level)

    def __iter__(self) -> Iterator[str]:
        return iter(self._courses.levels)

    def __len__(self) -> int:
        return len(self._courses.levels)

    def __repr__(self) -> str:
        return f"<dendrobayes.Comparison of {self._courses.cell}: {', '.join(self)}>"
