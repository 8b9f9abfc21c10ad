"""Fits a neuron by simulating its trials. Every neuron that is compared gets the same trials and the same search.

The search comes as close as it can to the ideal observer's answers. That is the least squared error too, and needs far
fewer trials than the true stimuli would.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from reduced_model.learning import search
from reduced_model.learning.linear import OutputCurve
from reduced_model.tasks.estimation.families import Family, Injected, Synaptic
from reduced_model.tasks.estimation.protocol import Cues, Protocol, Setting, TimedParameters
from reduced_model.tasks.shared.subject import Subject

FEWEST_TRIALS = 16
_MOST_KNOTS = 16
_TRIALS_A_KNOT = 40
_NUDGE = {"rate": 0.04, "spikes": 0.12}
_CORRECTIONS = 3
_ROUNDS_OF_EACH = 2
_STREAM = 16
_FAILED_MV = 1e3  # what a trial without a potential counts as, so that no search takes it for a good one
Starts = Sequence[FloatArray]
T = TypeVar("T")


def output_curve(scores: FloatArray, ideal_mV: FloatArray) -> OutputCurve:
    return OutputCurve.fitted(scores, ideal_mV, int(np.clip(len(scores) // _TRIALS_A_KNOT, 2, _MOST_KNOTS)))


@dataclass(frozen=True)
class Fitter:
    p: TimedParameters
    protocol: Protocol
    seed: int
    trials: int  # of the last round; the first has a quarter of them
    rounds: int

    def _counts(self) -> list[int]:
        """For choosing a first guess, and then for each round."""
        shares = [0.5, *np.geomspace(1, 0.25, self.rounds)[::-1]]
        return [max(round(self.trials * each), FEWEST_TRIALS) for each in shares]

    def runs(self, starts: Sequence[Starts]) -> int:
        """How many trials of single cells a search takes."""
        first, *later = self._counts()
        rounds = sum(later) + (len(starts) - 1) * sum(later[:_ROUNDS_OF_EACH])
        return self.protocol.population * (
            sum(map(len, starts)) * first + search.runs_of_a_round(len(starts[0][0])) * rounds
        )

    def _cues(self, count: int, round_: int) -> Cues:
        """Each round has fresh ones, so that the search cannot learn their noise."""
        rng = np.random.default_rng([self.seed, 1, _STREAM, round_])
        return Cues.of(self.p, self.p.draw(count, rng), rng, self.protocol.input)

    def _residuals_mV(
        self, level: Subject, rest_mV: float, family: Family, cues: Cues, numbers: FloatArray
    ) -> FloatArray:
        scores, has_failed, _ = self.protocol.responses(level.counted_in(None), family.setting(numbers), cues)
        ideal_mV = cues.stimuli.ideal_mV
        if self.protocol.readout == "rate":
            answers_mV = np.nan_to_num(scores - rest_mV)  # A spike is no estimate, so the prior's counts.
        else:
            answers_mV = output_curve(scores, ideal_mV)(scores)
        return np.where(has_failed, _FAILED_MV, answers_mV - ideal_mV)

    def searched(self, level: Subject, rest_mV: float, family: Family, starts: Sequence[Starts]) -> FloatArray:
        """The best guess of each set of `starts` gets the first rounds, and the best of those the others."""
        residuals = partial(self._residuals_mV, level, rest_mV, family)
        cues = [self._cues(count, round_) for round_, count in enumerate(self._counts())]

        def best(candidates: Starts, own: Cues) -> FloatArray:
            return min(candidates, key=lambda each: search.cost(residuals(own, each)))

        def course_from(numbers: FloatArray, rounds: Sequence[Cues]) -> list[FloatArray]:
            found = [numbers]
            for own in track(rounds, "Fitting the weights by simulation"):
                found.append(search.improved(partial(residuals, own), found[-1], _NUDGE[self.protocol.readout]))
            return found

        ends = [course_from(best(each, cues[0]), cues[1 : 1 + _ROUNDS_OF_EACH])[-1] for each in starts]
        course = course_from(best(ends, cues[-1]), cues[1 + _ROUNDS_OF_EACH :])
        # Each round ends near the best numbers for its own few trials.
        return np.mean(course[-max(self.rounds // 2, 1) :], axis=0)

    def corrected(self, candidates: Starts, guide: Subject, level: Subject, rest_mV: float, family: Family) -> Setting:
        """For a costly level, from the best of some numbers that suit a cheap guide.

        The level's difference from the guide is measured on each trial, and taken as fixed while the guide is searched.
        """
        cues = self._cues(self.trials, self.rounds + 1)
        of_guide, of_level = (partial(self._residuals_mV, each, rest_mV, family, cues) for each in (guide, level))
        tried = [min(((each, of_level(each)) for each in candidates), key=lambda each: search.cost(each[1]))]

        def shifted(off_mV: FloatArray, numbers: FloatArray) -> FloatArray:
            return of_guide(numbers) + off_mV

        for _ in track(range(min(_CORRECTIONS, self.rounds)), "Correcting the weights"):
            numbers, found = tried[-1]
            numbers = search.improved(partial(shifted, found - of_guide(numbers)), numbers, _NUDGE["rate"])
            tried.append((numbers, of_level(numbers)))
        return family.setting(min(tried, key=lambda each: search.cost(each[1]))[0])


class Three(NamedTuple, Generic[T]):
    conductances: T
    currents: T
    ideal: T


@dataclass(frozen=True)
class FiringSearch:
    """For conductances, for currents, and for the ideal estimate injected.

    A population is searched as one cell first, since that tries more stimuli for the same work.
    """

    fitter: Fitter
    level: Subject
    synaptic: Synaptic
    injected: Injected

    @property
    def _families(self) -> Three[Family]:
        return Three(self.synaptic, replace(self.synaptic, has_current_synapses=True), self.injected)

    @property
    def _fitters(self) -> list[Fitter]:
        own = self.fitter
        alone = replace(own, protocol=replace(own.protocol, population=1))
        together = replace(own, trials=round(own.trials / np.sqrt(own.protocol.population)))
        return [alone, together] if own.protocol.population > 1 else [alone]

    def _places(self, bias: float, earlier: FloatArray | None) -> list[Starts]:
        """A much larger bias can suit a cell better, and small steps do not lead there."""
        usual = self.synaptic.starts([0.0])
        if earlier is not None:
            return [usual, [earlier]]
        return [usual] if self.injected.firing.is_held else [usual, self.synaptic.starts([bias])]

    def _places_of_the_ceiling(self, earlier: FloatArray | None) -> list[Starts]:
        every = self.injected.starts()
        if earlier is None:
            return [every]
        return [[each for each in every if not each[-1]], [earlier, *(each for each in every if each[-1])]]

    def runs(self) -> int:
        """At most how many trials of single cells it takes."""
        places = self._places(0.0, None)
        of_the_ceiling = self._places_of_the_ceiling(np.zeros(2))
        return sum(each.runs(of_the_ceiling) + 2 * each.runs(places) for each in self._fitters)

    def _searched(self, fitter: Fitter, earlier: Three[FloatArray] | None) -> Three[FloatArray]:
        families = self._families
        searched = partial(fitter.searched, self.level, 0.0)
        ideal = searched(families.ideal, self._places_of_the_ceiling(earlier.ideal if earlier else None))
        own = searched(families.conductances, self._places(ideal[-1], earlier.conductances if earlier else None))
        # Weak conductances act as currents. So the control may start where the cell ended, and has no worse luck.
        places = [[*each, own] for each in self._places(ideal[-1], earlier.currents if earlier else None)]
        return Three(own, searched(families.currents, places), ideal)

    def settings(self) -> Three[Setting]:
        found = None
        for fitter in self._fitters:
            found = self._searched(fitter, found)
        assert found
        return Three(*(family.setting(numbers) for family, numbers in zip(self._families, found, strict=True)))
