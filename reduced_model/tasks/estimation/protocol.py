"""Estimation trials that unfold in time: the cues come as spikes, or the answer is read from spikes, or both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.settings import Seed
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.rehearsal import Slopes, Wanted
from reduced_model.compartments.schedule import Schedule, trials_at_once
from reduced_model.compartments.spikes import count_spikes
from reduced_model.compartments.synapses import AMPA, GABA_A, Effect, Events, Receptor, SynapseTable
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.estimation.population import PopulationParameters, Stimuli
from reduced_model.tasks.shared import firing
from reduced_model.tasks.shared.modes import Input, Readout
from reduced_model.tasks.shared.subject import EVENTS_DT_MS, Subject

MAX_INPUT_SPIKES = 20_000_000  # trials times the most spikes in one
ONSET_MS = 30.0
AFTER_THE_WINDOW_MS = 30.0  # Spikes are counted for this much longer than the cues last.
Decay = Annotated[float, Field(ge=1, le=1000)]


class TimedParameters(PopulationParameters):
    readout_ms: Annotated[float, Field(ge=10, le=1e4)] = 500.0
    spikes_per_s: Annotated[float, Field(ge=1, le=200)] = 10.0  # without cues, for a read-out from spikes
    decay_ms: tuple[Decay, Decay] = (AMPA.decay_ms, GABA_A.decay_ms)  # of excitation and inhibition, for input spikes
    averaging_ms: Annotated[float, Field(ge=0, le=1e5)] | None = None  # of the potential; without it, it is searched
    population: Annotated[int, Field(ge=1, le=1000)] = 1  # the cells whose spike counts are pooled
    settling_ms: Annotated[float, Field(ge=0, le=1e4)] | None = None  # under the bias and any background, before cues
    max_soma_load: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    search_seed: Seed | None = None  # Without it, the run's seed draws the search's trials too.
    search_trials: Annotated[int, Field(ge=16, le=100_000)] = 512
    search_rounds: Annotated[int, Field(ge=0, le=1000)] = 6


class Cues(NamedTuple):
    """The trials' stimuli, with a time for each detector's spike as a share of the window."""

    stimuli: Stimuli
    share: FloatArray  # [trial, spike]; infinite where a trial has fewer
    source: IntArray
    seed: int  # of the background and of any other noise, which is the same for every neuron that is compared

    @classmethod
    def of(cls, p: PopulationParameters, stimuli: Stimuli, rng: np.random.Generator, input: Input) -> Self:
        seed = int(rng.integers(2**62))
        counts = stimuli.rates.astype(np.int64) * (p.group < 2) * (input == "spikes")
        totals = counts.sum(1)
        if len(totals) * totals.max() > MAX_INPUT_SPIKES:
            raise DendrobayesError(
                f"{len(totals):,} trials with up to {totals.max():,} input spikes are beyond the limit of "
                f"{MAX_INPUT_SPIKES:,} in all. Lower test_trials or cue_gains."
            )
        is_spike = np.arange(totals.max()) < totals[:, None]
        share = np.full(is_spike.shape, np.inf)
        share[is_spike] = rng.random(totals.sum())
        source = np.zeros(is_spike.shape, np.int64)
        source[is_spike] = np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())
        return cls(stimuli, share, source, seed)


@dataclass(frozen=True)
class Setting:
    """All that a fit chooses."""

    weights_nS_s: FloatArray  # [1, E/I, site, input]: the mean conductance that one spike gives while the cue acts
    bias_pA: float = 0.0  # at the soma, all along
    delay_ms: float = 0.0  # from the end of the window to the reading of the potential
    averaging_ms: float = 0.0  # The reading is the mean over this time before it.
    currents_at_mV: float | None = None  # for current synapses
    ideal_pA_mV: float = 0.0  # The ideal estimate is injected at the soma with this gain.


class Responses(NamedTuple):
    scores: FloatArray  # by trial: the potential, or NaN after a spike; or else the spikes
    has_failed: BoolArray  # by trial: whether its potential was no number, in NEURON too
    spikes_per_s: float  # the mean rate of one cell


class Rehearsed(NamedTuple):
    """By trial, in a search. A population's values are the means of its cells."""

    scores: FloatArray
    has_failed: BoolArray
    spikes_per_s: float
    overstep_mV: FloatArray  # [trial, cell]
    soma_mV: FloatArray  # [trial and cell, time], from the onset of the cues
    # Of the mean potential and of the overstep, by the weights' logarithms: [trial, cell, E/I, site, input].
    slopes_mV: tuple[FloatArray, ...]


@dataclass(frozen=True)
class Protocol:
    input: Input
    readout: Readout
    window_ms: float  # in which the input spikes come
    receptors: tuple[Receptor, Receptor]
    onset_ms: float  # of the cues
    counting_ms: float  # from then on
    population: int
    dt_ms: float
    # The bias comes on within this time, or else a regular cell would meet every cue at the same phase of its firing.
    scatter_ms: float = 0.0

    @classmethod
    def of(cls, p: TimedParameters, input: Input, readout: Readout, window_ms: float, is_noisy: bool) -> Self:
        """Input spikes wait until a background has settled, and a steady current has set off its first burst."""
        by_spikes = input == "spikes"
        suits_window = by_spikes and "readout_ms" not in p.model_fields_set
        usual_ms = ONSET_MS if by_spikes and (is_noisy or readout == "spikes") else 0.0
        scatter_ms = round(1000 / p.spikes_per_s) if p.settling_ms and readout == "spikes" else 0.0
        return cls(
            input,
            readout,
            window_ms,
            (AMPA._replace(decay_ms=p.decay_ms[0]), GABA_A._replace(decay_ms=p.decay_ms[1])),
            usual_ms if p.settling_ms is None else p.settling_ms + scatter_ms,
            window_ms + AFTER_THE_WINDOW_MS if suits_window else p.readout_ms,
            p.population,
            EVENTS_DT_MS if by_spikes or is_noisy else firing.DT_MS,
            scatter_ms,
        )

    def read_at_ms(self, setting: Setting) -> float:
        """When a trial ends, from the onset of the cues."""
        return self.counting_ms if self.readout == "spikes" else round(self.window_ms + setting.delay_ms, 1)

    def averaged_ms(self, setting: Setting) -> float:
        """It never reaches back beyond the onset of the cues."""
        return min(round(setting.averaging_ms, 1), self.read_at_ms(setting))

    def _events(self, setting: Setting, cues: Cues, trials: IntArray) -> Events:
        """Each input is a group, with an excitatory and an inhibitory synapse at every site that it is wired to.

        A spike's mean conductance counts over the window and one decay.
        """
        receptor, site, source = np.nonzero(setting.weights_nS_s[0])
        synapses = SynapseTable(self.receptors, site, receptor, source)
        per_mean = np.array([(self.window_ms + each.decay_ms) / each.event_nS_ms(1.0) for each in self.receptors])
        peak_nS = setting.weights_nS_s[0, receptor, site, source] * per_mean[receptor]
        share = cues.share[trials]
        is_spike = np.isfinite(share)
        spike, synapse = synapses.members(cues.source[trials][is_spike])
        time_ms = self.onset_ms + self.window_ms * share[is_spike][spike]
        return Events(synapses, np.nonzero(is_spike)[0][spike], synapse, time_ms, peak_nS[synapse])

    def _with_a_late_bias(self, events: Events | None, setting: Setting, cues: Cues, trials: IntArray) -> Events:
        """An opposite current cancels the bias until each trial's own time."""
        count = len(trials)
        late_ms = self.scatter_ms * np.random.default_rng([cues.seed, trials[0]]).random(count)
        cue = events or Events.of_a_trial(SynapseTable.everywhere(self.receptors, 0, ""), trials[:0], np.zeros(0), 0.0)
        table = cue.synapses
        receptors = (*table.receptors, Receptor.holding(Effect.CURRENT))
        columns = np.append(table.place, 0), np.append(table.receptor, len(table.receptors)), np.append(table.group, -1)
        trial = np.append(cue.trial, np.tile(np.arange(count), 2))
        synapse = np.append(cue.synapse, np.full(2 * count, len(table)))
        time_ms = np.concatenate([cue.time_ms, np.zeros(count), late_ms])
        peak = np.append(cue.peak, np.repeat([-setting.bias_pA, setting.bias_pA], count))
        whole = Events(SynapseTable(receptors, *columns), trial, synapse, time_ms, peak)
        return whole.chosen(trial.argsort(kind="stable"))

    def schedule(self, setting: Setting, cues: Cues, trials: IntArray, gains: FloatArray | None = None) -> Schedule:
        """`gains` [trial, E/I] multiply the weights."""
        held = drive_from(setting.weights_nS_s, cues.stimuli.rates[trials] * (self.input == "rates"))[:, 0]
        events = self._events(setting, cues, trials) if self.input == "spikes" else None
        if gains is not None:
            held = Drive(*(np.array(held.arrays()) * gains[trials].T[..., None]))
        if gains is not None and events:
            kind = events.synapses.receptor[events.synapse]
            events = replace(events, peak=events.peak * gains[trials[events.trial], kind])
        if self.scatter_ms:
            events = self._with_a_late_bias(events, setting, cues, trials)
        injected_pA = setting.bias_pA + np.outer(setting.ideal_pA_mV * cues.stimuli.ideal_mV[trials], [0, 1])
        durations_ms = self.onset_ms, self.read_at_ms(setting)
        schedule = Schedule.of(Drive.join([held.times(0), held], 1), durations_ms, self.dt_ms, injected_pA=injected_pA)
        return replace(schedule, events=events, currents_at_mV=setting.currents_at_mV)

    def averaged(self, setting: Setting) -> int:
        """The samples at a trial's end that are read."""
        steps = round(self.read_at_ms(setting) / self.dt_ms)
        return steps if self.readout == "spikes" else min(round(self.averaged_ms(setting) / self.dt_ms) + 1, steps)

    def _read(self, threshold_mV: float, setting: Setting, soma_mV: FloatArray) -> FloatArray:
        """[(score, whether it failed, spikes), trial], from traces that begin with the cues."""
        has_failed = ~np.isfinite(soma_mV[:, -1])
        counts = count_spikes(soma_mV, threshold_mV)
        if self.readout == "rate":
            scores = np.where((counts > 0) | has_failed, np.nan, soma_mV[:, -self.averaged(setting) :].mean(1))
        else:
            scores = counts if self.population > 1 else firing.count_and_phase(soma_mV, threshold_mV)
        return np.array([scores, has_failed, counts])

    def _in_chunks(self, setting: Setting, cues: Cues, before_ms: float) -> list[IntArray]:
        """Each trial is there once for each cell of the population."""
        trials = np.repeat(np.arange(len(cues.share)), self.population)
        size = trials_at_once(before_ms + self.read_at_ms(setting), self.dt_ms)
        return [trials[first : first + size] for first in range(0, len(trials), size)]

    def _pooled(self, parts: Sequence[FloatArray]) -> Responses:
        """From what was `_read`."""
        scores, failures, counts = np.hstack(parts).reshape(len(parts[0]), -1, self.population).mean(2)
        return Responses(scores, failures > 0, 1000 * counts.mean() / self.counting_ms)

    def responses(self, subject: Subject, setting: Setting, cues: Cues) -> Responses:
        subject = subject.seeded(cues.seed)
        schedules = (self.schedule(setting, cues, each) for each in self._in_chunks(setting, cues, self.onset_ms))
        traces = (subject.trace(each)[:, each.steps[0] :] for each in schedules)
        return self._pooled([self._read(subject.level.threshold_mV, setting, each) for each in traces])

    def _by_logs(self, setting: Setting, rates: FloatArray, schedule: Schedule, slopes: Slopes) -> FloatArray:
        """[trial, E/I, site, input]"""
        if self.input == "rates":
            return slopes.by_drive[..., None] * setting.weights_nS_s * rates[:, None, None]
        events = schedule.after_first_epoch().events
        assert events
        table = events.synapses
        shape = schedule.count, *setting.weights_nS_s.shape[1:]
        own = events.trial, *(each[events.synapse] for each in (table.receptor, table.place, table.group))
        summed = np.bincount(np.ravel_multi_index(own, shape), slopes.by_event * events.peak, np.prod(shape))
        return summed.astype(float).reshape(shape)

    def rehearsed(
        self,
        subject: Subject,
        setting: Setting,
        cues: Cues,
        gains: FloatArray | None = None,
        wanted: Wanted | None = None,
    ) -> Rehearsed:
        """For a search. `gains` are as for `schedule`."""
        subject = subject.seeded(cues.seed)
        read, overstep_mV, soma_mV, slopes_mV = [], [], [], []
        for trials in self._in_chunks(setting, cues, 0.0):
            schedule = self.schedule(setting, cues, trials, gains)
            found = subject.rehearse(schedule, wanted)
            read.append(self._read(subject.level.threshold_mV, setting, found.soma_mV))
            overstep_mV.append(found.overstep_mV)
            soma_mV.append(found.soma_mV)
            slopes_mV.append(
                [self._by_logs(setting, cues.stimuli.rates[trials], schedule, each) for each in found.slopes]
            )

        def by_cell(parts: Sequence[FloatArray]) -> FloatArray:
            return np.concatenate(parts).reshape(-1, self.population, *parts[0].shape[1:])

        whole_mV = tuple(map(by_cell, zip(*slopes_mV, strict=True)))
        return Rehearsed(*self._pooled(read), by_cell(overstep_mV), np.concatenate(soma_mV), whole_mV)
