"""A level's answers in timed trials, with weights that were fitted for them. A firing cell has rivals beside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import OverBudgetError
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.ladders import laddered_in_time
from reduced_model.compartments.potentials import TOLERATED_SHARE, Potentials
from reduced_model.compartments.rehearsal import STORED_STATES
from reduced_model.tasks.estimation import firing_search, potential_search
from reduced_model.tasks.estimation.firing_search import FiringSearch, Spontaneous
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.estimation.potential_search import Found, PotentialSearch
from reduced_model.tasks.estimation.protocol import Cues, Protocol, Rehearsed, Setting, TimedParameters
from reduced_model.tasks.estimation.search import Draws, Effort, output_curve
from reduced_model.tasks.estimation.training import TrainingParameters, train
from reduced_model.tasks.estimation.tuning import Neuron
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.firing import Firing, no_input
from reduced_model.tasks.shared.preparation import Preparation, Trials
from reduced_model.tasks.shared.result import TaskReport
from reduced_model.tasks.shared.subject import EVENTS_DT_MS, Subject, Tally

_FOR_A_CURVE = (100, 2000)  # the fewest and the most trials
_USUAL_TRIAL_MS = 160.0
_WITHOUT_CUES = 32  # trials
_SEARCHES = 4.2  # for the weights of four neurons, and for the ceiling
_READ_RIVALS = 5
_FOR_THE_BIAS_MS = 10_000.0  # about as long as the trials that find it last together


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
    currents: dict[str, Answers]  # at the sites, and at the soma
    somatic_conductances: Answers
    ideal: Answers
    least_squares: Answers | None  # the weakest control's answer, injected as the ideal one is
    spontaneous_spikes_per_s: float


@dataclass(frozen=True)
class TimedTest:
    p: Parameters
    on: Preparation
    context: TaskContext
    stimuli: Stimuli
    report: TaskReport
    _by_the_guide: dict[bool, list[Found]] = field(default_factory=dict)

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

    def _draws(self, stream: int = 0) -> Draws:
        seed = self.context.seed if self.p.search_seed is None else self.p.search_seed
        return Draws(self.p, replace(self.protocol, dt_ms=EVENTS_DT_MS), seed, stream)

    @property
    def _effort(self) -> Effort:
        """Long trials and those of many cells tell more each, so by default there are fewer of them."""
        protocol = self.protocol
        is_default = protocol.readout == "spikes" and "search_trials" not in self.p.model_fields_set
        share = min(_USUAL_TRIAL_MS / protocol.counting_ms, 1) if is_default else 1
        return Effort(round(share * self.p.search_trials / np.sqrt(protocol.population)), self.p.search_rounds)

    def _work(self, level: Subject, read_at_ms: float, runs: float, biases: float, tests: int) -> float:
        """Of so many trials in a search. If NEURON has to run every trial, those of the `tests` count too."""
        onset_ms = self.protocol.onset_ms
        if level.level.needs_neuron:
            simulated_ms = (runs + tests * self.p.test_trials) * (onset_ms + read_at_ms) * self.protocol.population
        else:
            simulated_ms = runs * read_at_ms * self.protocol.population + biases * STORED_STATES * onset_ms
        return simulated_ms / EVENTS_DT_MS * level.level.cost_of_a_step()

    def _affordable(self, level: Subject, work: Callable[[Effort], float], usual: Effort) -> Effort:
        """The most that the budget covers. In the compiled engine, the shortest search runs anyway."""
        left = max(budget.current().left, 1.0)
        effort = usual
        while work(effort) > left and (smaller := effort.smaller()):
            effort = smaller
        if work(effort) > left and level.level.needs_neuron:
            raise OverBudgetError(
                f"NEURON has to run every trial. Even the shortest search for the weights, with the test, takes "
                f"{multiple(work(effort) / left)} times the work that the budget leaves, and the usual one "
                f"{multiple(work(usual) / left)} times. Raise --budget by such a factor, or lower --test-trials."
            )
        if effort != usual:
            self.report.fell_short(
                f"The weights were searched with {effort.rounds} rounds and {effort.trials} trials, in place of "
                f"{usual.rounds} and {usual.trials}, so every efficiency may be low. {budget.REMEDY}"
            )
        return effort

    @cached_property
    def _neuron(self) -> Neuron:
        wired = self.p.wiring(self.on.cue_roles or self.on.roles, self.on.circuit.sites, with_prior=False)
        return Neuron(self.p, self.on.circuit, wired, self.context.constraints, self.p.max_soma_load)

    def _guided(self, search: PotentialSearch) -> list[Found]:
        """What suits a small frozen circuit. Levels that can spike share it, and so do the others."""
        on = self.on
        if search.can_spike not in self._by_the_guide:
            guide = Subject(Compartmental(laddered_in_time(on.circuit))) if self.context.cell else on.levels["theory"]
            self._by_the_guide[search.can_spike] = search.guided(guide, self._effort)
        return self._by_the_guide[search.can_spike]

    def _corrections(self, level: Subject, guided: Sequence[Setting]) -> Effort:
        """A cell that is too costly for many test trials gets no more in its search."""
        usual = self._effort
        affordable = self.on.simulated_trials or usual.trials
        if affordable < usual.trials and "search_trials" not in self.p.model_fields_set:
            self.report.notes.append(
                f"NEURON runs every trial, so the weights were corrected on {affordable} in place of {usual.trials}. "
                "Raise search_trials."
            )
            usual = replace(usual, trials=affordable)
        read_at_ms = max(map(self.protocol.read_at_ms, guided))

        def work(effort: Effort) -> float:
            return self._work(level, read_at_ms, potential_search.runs_on_the_level(effort), biases=1, tests=1)

        return self._affordable(level, work, usual)

    def by_potential(self, level: Subject) -> Answers:
        search = PotentialSearch(self._neuron, self._draws(), self.on.rest_mV, level.can_spike)
        guided = self._guided(search)
        search = replace(search, draws=self._draws(stream=1))
        setting = search.corrected(level, guided, self._corrections(level, list(map(search.setting, guided))))
        return Answers(setting, self.protocol.responses(level, setting, self._cues).scores - self.on.rest_mV)

    def _without_cues(self, level: Subject, bias_pA: float, trials: int = _WITHOUT_CUES) -> Rehearsed:
        no_weights = np.zeros((1, 2, *self._neuron.wired.shape))
        return self.protocol.rehearsed(level, Setting(no_weights, bias_pA), self._draws().fresh(trials))

    def _spontaneous(self, level: Subject) -> Spontaneous:
        duration_ms = self.p.readout_ms if self.context.input == "rates" else TimedParameters().readout_ms
        rest_nS = self.on.circuit.input_conductance_nS
        firing = Firing(level, duration_ms, self.p.test_trials, rest_nS, self.p.settling_ms or 0.0)
        quiet = no_input(self.on.circuit)
        spikes = max(round(self.p.spikes_per_s * duration_ms / 1000), 1)
        bias_pA = firing.bias_pA(quiet, spikes)
        between_mV = firing.between_spikes_mV(quiet, bias_pA)
        # A cell may recover for long from the burst at the current's onset.
        is_silent = not self._without_cues(level, float(bias_pA[0])).spikes_per_s
        if is_silent or firing.mean_spikes(quiet, bias_pA)[0] < spikes / 2:
            bias_pA = firing.best_bias_pA(quiet, 1 if is_silent else spikes)
            between_mV = firing.between_spikes_mV(quiet, bias_pA)
        return Spontaneous(float(bias_pA[0]), between_mV, "spikes_per_s" in self.p.model_fields_set)

    def _read(self, level: Subject, setting: Setting, answers_mV: Sequence[FloatArray] = ()) -> Answers:
        """Through a curve that has trials of its own. `answers_mV` to both sets are injected for the ideal ones."""
        seen, fresh = self._for_the_curve, self._cues
        curve_for_mV = seen.stimuli.ideal_mV
        if answers_mV:
            seen, fresh = (
                cues._replace(stimuli=replace(cues.stimuli, ideal_mV=own))
                for cues, own in zip((seen, fresh), answers_mV, strict=True)
            )
        curve = output_curve(self.protocol.rehearsed(level, setting, seen).scores, curve_for_mV)
        found = self.protocol.responses(level.counted_in(tally := Tally()), setting, fresh)
        return Answers(setting, curve(found.scores), found.spikes_per_s, tally.potentials)

    def _learnt(self, spontaneous: Spontaneous) -> Setting:
        """By the paper's rule, or on another circuit, for a soma that rests where the firing one hovers."""
        held = replace(self.on, circuit=self.on.circuit.held_at(spontaneous.between_spikes_mV))
        return Setting(train(self.p, held, self.context, None).weights_nS_s, spontaneous.bias_pA)

    def _for_firing(self, level: Subject) -> Effort:
        is_held = "spikes_per_s" in self.p.model_fields_set
        for_the_bias = _FOR_THE_BIAS_MS / EVENTS_DT_MS * level.level.cost_of_a_step()

        def work(effort: Effort) -> float:
            runs, biases = (_SEARCHES * each for each in firing_search.runs(effort, is_held))
            return for_the_bias + self._work(level, self.protocol.counting_ms, runs, biases, 2 * _READ_RIVALS)

        return self._affordable(level, work, self._effort)

    def by_spikes(self, name: str, least_squares_mV: Callable[[FloatArray], FloatArray]) -> Rivals:
        """`least_squares_mV` gives the weakest control's answers to rates. The last site has to be on the soma."""
        level = self.on.levels[name]
        assert self.on.for_search
        searched = self.on.for_search(name)
        effort = self._for_firing(searched)
        spontaneous = self._spontaneous(searched)
        keeps_alive = np.mean(self._without_cues(searched, spontaneous.bias_pA).overstep_mV > 0) <= TOLERATED_SHARE

        def search(neuron: Neuron) -> FiringSearch:
            return FiringSearch(neuron, self._draws(), effort, searched, spontaneous, bool(keeps_alive))

        def fitted(neuron: Neuron) -> Answers:
            return self._read(level, search(neuron).of_the_weights())

        cell = self._neuron
        is_learnt = self.context.learning == "online" or self.on.training != "cell"
        conductances = self._read(level, self._learnt(spontaneous)) if is_learnt else fitted(cell)
        self.context.tallies[name].potentials = conductances.potentials
        places = {"sites": cell, "soma": cell.at_the_soma()}
        currents = {place: fitted(each.with_currents(spontaneous.between_spikes_mV)) for place, each in places.items()}
        somatic = fitted(cell.at_the_soma(cell.load(conductances.setting.weights_nS_s).at_soma))
        ideal = self._read(level, search(cell).of_the_ceiling())
        linear_mV = [least_squares_mV(each.stimuli.rates) for each in (self._for_the_curve, self._cues)]
        linear = None if self.context.input == "spikes" else self._read(level, ideal.setting, linear_mV)
        quiet = self._without_cues(searched, conductances.setting.bias_pA, effort.share(2))
        return Rivals(conductances, currents, somatic, ideal, linear, quiet.spikes_per_s)
