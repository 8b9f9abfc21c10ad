"""A level's answers in timed trials, with weights that were fitted for them. A firing cell has rivals beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.ladders import laddered_in_time
from reduced_model.compartments.potentials import Potentials
from reduced_model.tasks.estimation.families import READINGS, Injected, Spontaneous, Synaptic
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.estimation.protocol import Cues, Protocol, Setting, TimedParameters
from reduced_model.tasks.estimation.search import FEWEST_TRIALS, FiringSearch, Fitter, output_curve
from reduced_model.tasks.estimation.training import TrainingParameters, train
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.firing import Firing, no_input
from reduced_model.tasks.shared.preparation import Preparation, Trials
from reduced_model.tasks.shared.result import TaskReport
from reduced_model.tasks.shared.subject import EVENTS_DT_MS, Subject, Tally

_FOR_A_CURVE = (100, 1000)  # the fewest and the most trials
_USUAL_TRIAL_MS = 160.0
_FOR_SILENCE = 32
_SEARCHES_SHARE = 0.9  # of the budget


class Parameters(TimedParameters, TrainingParameters):
    test_trials: Trials = 50_000


class Answers(NamedTuple):
    """To the test trials."""

    setting: Setting
    from_rest_mV: FloatArray
    spikes_per_s: float = 0.0  # of one cell, while spikes are counted
    potentials: Potentials | None = None  # of a firing cell


class Rivals(NamedTuple):
    conductances: Answers
    currents: Answers
    ideal: Answers
    least_squares: Answers | None  # the weakest control's answer, injected as the ideal one is


@dataclass(frozen=True)
class TimedTest:
    p: Parameters
    on: Preparation
    context: TaskContext
    stimuli: Stimuli
    report: TaskReport

    @cached_property
    def protocol(self) -> Protocol:
        return Protocol.of(self.p, self.context.input, self.on.readout, self.context.window_ms, self.on.has_events)

    @cached_property
    def _cues(self) -> Cues:
        return Cues.of(self.p, self.stimuli, self.context.rng(13), self.context.input)

    @cached_property
    def _for_the_curve(self) -> Cues:
        rng = self.context.rng(11)
        return Cues.of(
            self.p, self.p.draw(int(np.clip(len(self._cues.share), *_FOR_A_CURVE)), rng), rng, self.context.input
        )

    @property
    def _fitter(self) -> Fitter:
        """Long trials tell more each, so by default there are fewer of them."""
        protocol = replace(self.protocol, dt_ms=EVENTS_DT_MS)
        is_default = protocol.readout == "spikes" and "search_trials" not in self.p.model_fields_set
        share = min(_USUAL_TRIAL_MS / (protocol.onset_ms + protocol.counting_ms), 1) if is_default else 1
        return Fitter(self.p, protocol, self.context.seed, round(share * self.p.search_trials), self.p.search_rounds)

    def _synaptic(self, spontaneous: Spontaneous | None = None) -> Synaptic:
        wired = self.p.wiring(self.on.cue_roles or self.on.roles, self.on.circuit.sites, with_prior=False)
        return Synaptic(self.p, self.context.window_ms, self.on.circuit, wired, self.context.constraints, spontaneous)

    @cached_property
    def _guided(self) -> tuple[Subject, list[FloatArray]]:
        """A small frozen circuit, and the numbers that suit it for a brief reading and for a long one."""
        guide = (
            Subject(Compartmental(laddered_in_time(self.on.circuit))) if self.context.cell else self.on.levels["theory"]
        )
        synaptic = self._synaptic()
        return guide, [
            self._fitter.searched(guide, self.on.rest_mV, synaptic, [synaptic.starts(each)]) for each in READINGS
        ]

    @cached_property
    def _corrector(self) -> Fitter:
        """A cell that is too costly for many test trials gets no more in a round of corrections."""
        usual = self._fitter
        affordable = self.on.simulated_trials or usual.trials
        if affordable >= usual.trials or "search_trials" in self.p.model_fields_set:
            return usual
        self.report.notes.append(
            f"NEURON runs every trial, so the weights were corrected on {affordable} in place of {usual.trials}. "
            "Raise search_trials."
        )
        return replace(usual, trials=affordable)

    def by_potential(self, level: Subject) -> Answers:
        guide, candidates = self._guided
        setting = self._corrector.corrected(candidates, guide, level, self.on.rest_mV, self._synaptic())
        return Answers(setting, self.protocol.responses(level, setting, self._cues).scores - self.on.rest_mV)

    def _is_silent(self, level: Subject, bias_pA: float) -> bool:
        """While spikes are counted, as a cell is that recovers for long from the burst at the current's onset."""
        rng = self.context.rng(17)
        cues = Cues.of(self.p, self.p.draw(_FOR_SILENCE, rng), rng, self.context.input)
        no_weights = np.zeros((1, 2, self.on.circuit.sites, len(self.p.group)))
        return not self.protocol.responses(level, Setting(no_weights, bias_pA), cues).spikes_per_s

    def _spontaneous(self, level: Subject) -> Spontaneous:
        duration_ms = self.p.readout_ms if self.context.input == "rates" else TimedParameters().readout_ms
        firing = Firing(level, duration_ms, self.p.test_trials, self.on.circuit.input_conductance_nS)
        quiet = no_input(self.on.circuit)
        spikes = max(round(self.p.spikes_per_s * duration_ms / 1000), 1)
        bias_pA = firing.bias_pA(quiet, spikes)
        between_mV = firing.between_spikes_mV(quiet, bias_pA)
        is_silent = self._is_silent(level, float(bias_pA[0]))
        if is_silent or firing.mean_spikes(quiet, bias_pA)[0] < spikes / 2:
            bias_pA = firing.best_bias_pA(quiet, 1 if is_silent else spikes)
            between_mV = firing.between_spikes_mV(quiet, bias_pA)
        return Spontaneous(float(bias_pA[0]), between_mV, "spikes_per_s" in self.p.model_fields_set)

    def _affordable(self, search: FiringSearch, work_of_a_step: float) -> FiringSearch:
        """With fewer trials, and then fewer rounds, if the budget does not cover it."""
        work_a_run = work_of_a_step * (self.protocol.onset_ms + self.protocol.counting_ms) / EVENTS_DT_MS
        while (own := search.fitter).rounds and work_a_run * search.runs() > _SEARCHES_SHARE * budget.current().left:
            has_spare = own.trials > 4 * FEWEST_TRIALS
            smaller = replace(own, trials=own.trials * 4 // 5) if has_spare else replace(own, rounds=own.rounds - 1)
            search = replace(search, fitter=smaller)
        if own != self._fitter:
            self.report.fell_short(
                f"The weights were searched in {own.rounds} rounds of up to {own.trials} trials, in place of "
                f"{self._fitter.rounds} of {self._fitter.trials}, so every efficiency may be low. {budget.REMEDY}"
            )
        return search

    def _read(self, level: Subject, setting: Setting, answers_mV: Sequence[FloatArray] = ()) -> Answers:
        """Through a curve that has trials of its own. `answers_mV` to both sets are injected for the ideal ones."""
        seen, fresh = self._for_the_curve, self._cues
        curve_for_mV = seen.stimuli.ideal_mV
        if answers_mV:
            seen, fresh = (
                cues._replace(stimuli=replace(cues.stimuli, ideal_mV=own))
                for cues, own in zip((seen, fresh), answers_mV, strict=True)
            )
        curve = output_curve(self.protocol.responses(level.counted_in(None), setting, seen).scores, curve_for_mV)
        found = self.protocol.responses(level.counted_in(tally := Tally()), setting, fresh)
        return Answers(setting, curve(found.scores), found.spikes_per_s, tally.potentials)

    def _learnt(self, spontaneous: Spontaneous) -> Setting:
        """By the paper's rule, or on another circuit, for a soma that rests where the firing one hovers."""
        held = replace(self.on, circuit=self.on.circuit.held_at(spontaneous.between_spikes_mV))
        return Setting(train(self.p, held, self.context, None).weights_nS_s, spontaneous.bias_pA)

    def by_spikes(self, name: str, least_squares_mV: Callable[[FloatArray], FloatArray]) -> Rivals:
        """`least_squares_mV` gives the weakest control's answers to rates."""
        level = self.on.levels[name]
        assert self.on.for_search
        searched = self.on.for_search(name)
        spontaneous = self._spontaneous(searched)
        injected = Injected(self.p, self.on.circuit, spontaneous)
        search = FiringSearch(self._fitter, searched, self._synaptic(spontaneous), injected)
        settings = self._affordable(search, searched.level.cost_of_a_step()).settings()
        if self.context.learning == "online" or self.on.training != "cell":
            settings = settings._replace(conductances=self._learnt(spontaneous))
        conductances, currents, ideal = (self._read(level, each) for each in settings)
        self.context.tallies[name].potentials = conductances.potentials
        if self.context.input == "spikes":
            return Rivals(conductances, currents, ideal, None)
        linear_mV = [least_squares_mV(each.stimuli.rates) for each in (self._for_the_curve, self._cues)]
        return Rivals(conductances, currents, ideal, self._read(level, ideal.setting, linear_mV))
