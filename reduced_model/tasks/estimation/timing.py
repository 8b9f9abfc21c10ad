"""What the estimation task reports in addition when spikes come in, or are read out."""

from dataclasses import dataclass
from typing import Self

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Omittable
from dendrobayes_support.statistics import Estimate, difference_of_ratios, ratio_of_means
from reduced_model.compartments.potentials import Potentials
from reduced_model.tasks.estimation.answers import Answers, Rivals
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.estimation.protocol import Protocol
from reduced_model.tasks.shared.result import TaskReport


@dataclass(frozen=True)
class Timing:
    window_ms: Omittable[float]  # in which the input spikes come
    read_at_ms: float  # from the onset of the cues: when the potential is read, or the count ends
    averaged_ms: Omittable[float]  # The potential is the mean over this time before then.

    @classmethod
    def of(cls, protocol: Protocol, answers: Answers) -> Self:
        return cls(
            protocol.window_ms if protocol.input == "spikes" else None,
            protocol.read_at_ms(answers.setting),
            protocol.averaged_ms(answers.setting) if protocol.readout == "rate" else None,
        )

    def words(self) -> str:
        cues = f"The input spikes come within {self.window_ms:g} ms" if self.window_ms else "The cues are steady"
        if self.averaged_ms is None:
            answer = "the cell's spikes are counted until"
        elif self.averaged_ms:
            answer = f"the answer is the mean potential from {self.read_at_ms - self.averaged_ms:.1f} to"
        else:
            answer = "the potential is read"
        return f"{cues}, and {answer} {self.read_at_ms:g} ms after their onset."


@dataclass(frozen=True)
class Rival:
    """The same cell, with the same noise and the same read-out, and with a search of its own."""

    efficiency: Estimate
    bias_pA: float
    spikes_per_s: float
    potentials: Omittable[Potentials]


def can_decide(*potentials: Potentials | None) -> bool:
    return all(each is None or each.can_decide for each in potentials)


@dataclass(frozen=True)
class FromSpikes:
    bias_pA: float
    spikes_per_s: float  # the mean of one cell, while its spikes are counted
    spontaneous_spikes_per_s: float  # the same without cues
    current_synapses: Rival  # the stronger of the two places
    current_synapses_at: str
    current_synapses_by_place: dict[str, Rival]
    advantage_over_current_synapses: Estimate  # paired
    somatic_conductances: Rival  # They shunt the soma as much as the cell's do, and have no branch to saturate.
    advantage_over_somatic_conductances: Estimate
    readout_ceiling: Rival  # with the ideal estimate injected at the soma
    _are_alive: bool  # whether the cell and its stronger control have potentials that can decide between them

    @classmethod
    def of(cls, stimuli: Stimuli, found: Rivals) -> Self:
        def errors(answers: Answers) -> FloatArray:
            return (answers.from_rest_mV - stimuli.target_mV) ** 2

        ideal = (stimuli.ideal_mV - stimuli.target_mV) ** 2

        def rival(answers: Answers) -> Rival:
            efficiency = ratio_of_means(ideal, errors(answers))
            return Rival(efficiency, answers.setting.bias_pA, answers.spikes_per_s, answers.potentials)

        def advantage(answers: Answers) -> Estimate:
            return difference_of_ratios(ideal, errors(found.conductances), errors(answers))

        currents = {place: rival(each) for place, each in found.currents.items()}
        stronger = max(currents, key=lambda place: currents[place].efficiency.value)
        return cls(
            bias_pA=found.conductances.setting.bias_pA,
            spikes_per_s=found.conductances.spikes_per_s,
            spontaneous_spikes_per_s=found.spontaneous_spikes_per_s,
            current_synapses=currents[stronger],
            current_synapses_at=stronger,
            current_synapses_by_place=currents,
            advantage_over_current_synapses=advantage(found.currents[stronger]),
            somatic_conductances=rival(found.somatic_conductances),
            advantage_over_somatic_conductances=advantage(found.somatic_conductances),
            readout_ceiling=rival(found.ideal),
            _are_alive=can_decide(found.conductances.potentials, currents[stronger].potentials),
        )

    @property
    def beats_current_synapses(self) -> bool | None:
        advantage = self.advantage_over_current_synapses
        if not self._are_alive:
            return None
        return True if advantage.low > 0 else False if advantage.high < 0 else None

    @property
    def controls(self) -> dict[str, Rival]:
        """By what the cell has in place of its own synapses."""
        currents = {f"current synapses at the {place}": each for place, each in self.current_synapses_by_place.items()}
        return currents | {"conductances at the soma": self.somatic_conductances}

    def tabulate(self, report: TaskReport, level: str) -> None:
        for how, rival in (self.controls | {"the ideal estimate injected": self.readout_ceiling}).items():
            if rival.potentials and not rival.potentials.can_decide:  # A fit goes to the edge of the range on purpose.
                report.warn(rival.potentials.warnings(f"the {level} level with {how}"))
        for how, rival in self.controls.items():
            report.row(f"The same cell with {how}", level, rival.efficiency)
        if potentials := self.current_synapses.potentials:
            report.row("Share of the control's trials that no living cell could have", level, potentials.outside_share)
        report.row("Advantage over current synapses, paired", level, self.advantage_over_current_synapses, "above 0")
        report.row("Advantage over conductances at the soma, paired", level, self.advantage_over_somatic_conductances)
        report.row("Read-out ceiling: the ideal estimate, injected", level, self.readout_ceiling.efficiency)
        report.row("Bias in pA", level, self.bias_pA)
        report.row("Spikes a second without cues", level, self.spontaneous_spikes_per_s)
        report.row("Spikes a second", level, self.spikes_per_s)
        report.row("Spikes a second, with current synapses", level, self.current_synapses.spikes_per_s)

    def words(self) -> str:
        verdicts = {True: "are better", False: "are worse", None: "cannot be told from them"}
        verdict = f"so conductances {verdicts[self.beats_current_synapses]}"
        if not self._are_alive:
            verdict = "but a living cell could not do what one of the two does, so their difference decides nothing"
        return (
            f"With current synapses, which do best at the {self.current_synapses_at}, the same cell has "
            f"{self.current_synapses.efficiency.value:.2f}, {verdict}. "
            f"Conductances at the soma, which shunt it as much but saturate no branch, give "
            f"{self.somatic_conductances.efficiency.value:.2f}. "
            f"The ideal estimate, injected at the soma, gives {self.readout_ceiling.efficiency.value:.2f}."
        )
