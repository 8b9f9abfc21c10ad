"""What the soma sees of a dendritic spike: a sure opinion, as the paper's discussion proposes, or a current?

An opinion is a conductance with a reversal potential, and it is sure if that conductance is large beside the resting
one. So the soma is clamped while a volley of synaptic input sets off a plateau. Every trial runs in NEURON.
"""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import NoMeaningError
from dendrobayes_support.progress import track
from dendrobayes_support.settings import Positive
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Level, most_detailed_level
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.scales import origin_mV
from reduced_model.compartments.schedule import Schedule
from reduced_model.compartments.synapses import AMPA, NMDA, Effect, Events, Receptor, SynapseTable
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import NeuronParameters
from reduced_model.tasks.shared.reading import ALWAYS, Reads, When
from reduced_model.tasks.shared.result import AtAnyLevel, Result, TaskReport, if_measured

CLAMP = 1e4  # the clamp's conductance, over the resting one
# A plateau holds its site above this potential, and by this much above the frozen cell's without NMDA, for so long.
HIGH_MV = -40.0
ABOVE_FROZEN_MV = 15.0
SHORTEST_MS = 10.0
_VOLLEY = Receptor(0.5, 5.0, Effect.EXCITATION)  # the shape of Hay's input to the apical tree
_STRENGTHS = 2.0 ** np.arange(-4, 6)  # the peaks that are tried, over the resting conductance
_HIGHEST_REVERSAL_MV = 140.0  # about calcium's; no conductance reverses above it
_TRIED_MS = 35.0
_DT_MS = 0.025
_KEPT_STEPS = 10  # of a trace, one in so many
TITLES = {"calcium": "the tuft's plateau", "nmda": "the NMDA spike"}

READS = Reads(
    options={"nmda_ratio": ALWAYS},
    refusals=[
        When(
            lambda request: not {"passive", "active"} & set(request.levels),
            "A plateau needs a detailed cell, at the level active or passive.",
        ),
        When(lambda request: request["layout"] == "subtrees", "An NMDA spike needs a point site. Drop --layout."),
        When(
            lambda request: request.has_events, "A plateau is measured without noise. Drop --poisson and --background."
        ),
    ],
)


class Parameters(NeuronParameters):
    over_threshold: Annotated[float, Field(ge=1, le=100)] = 1.5  # the volley, over the weakest tried that sets one off
    clamp_step_mV: Annotated[float, Field(ge=0.1, le=20)] = 2.0  # to either side of rest, for the slope conductance
    onset_ms: Annotated[Positive, Field(ge=1, le=2000)] = 60.0  # from the clamp's step to the volley
    observed_ms: Annotated[Positive, Field(ge=_TRIED_MS, le=2000)] = 120.0


@dataclass(frozen=True)
class Course:
    """With the soma held at rest, from just before the volley."""

    time_ms: FloatArray
    site_mV: FloatArray  # the mean, if the site is spread
    frozen_site_mV: FloatArray  # by formula, with the channels frozen and without NMDA
    current_pA: FloatArray  # that the soma receives


@dataclass(frozen=True)
class Plateau:
    """What the soma sees in its middle. The conductances are the whole cell's."""

    peak_nS: float  # of the volley
    duration_ms: float
    measured_at_ms: float  # after the volley
    current_pA: float
    resting_chord_nS: float
    chord_nS: float  # with every gate, and the magnesium block, held as it is
    resting_slope_nS: float
    slope_nS: float  # from how the current changes with the clamp's potential
    reversal_mV: float  # at which the added chord conductance would pass that current; NaN if none is added
    weight: float  # the share of the chord conductance that it adds, and so its weight as an opinion
    peak_current_pA: float
    weight_at_peak: float  # of the current, which is when the paper would pool it
    course: Course

    @property
    def largest_weight(self) -> float:
        return max(self.weight, self.weight_at_peak)

    @property
    def is_sure(self) -> bool:
        """Whether it outweighs the resting cell."""
        return self.largest_weight >= 0.5


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    """None stands for a cell that has no such plateau."""

    calcium: Plateau | None
    nmda: Plateau | None


Outcome = Result[Parameters, AtLevel, None]


class _Rig(NamedTuple):
    """A level whose last site is on the soma, and a volley at another."""

    level: Level
    site: int
    excitation: Receptor
    has_nmda: bool

    @property
    def clamp_nS(self) -> float:
        return CLAMP * self.level.circuit.input_conductance_nS

    def trials(self, peak_nS: float, holds_mV: FloatArray, onset_ms: float, duration_ms: float) -> Schedule:
        circuit = self.level.circuit
        at_the_soma = np.arange(circuit.sites) == circuit.sites - 1
        shunt_nS = np.ones((len(holds_mV), 1, 1)) * at_the_soma * self.clamp_nS
        clamp = Drive(0 * shunt_nS, shunt_nS)
        clamp += circuit.as_a_current(shunt_nS * (holds_mV[:, None, None] - circuit.inhibitory_mV))
        # An NMDA receptor of its own keeps NMDA from following the excitation, also where it stays shut.
        both = np.arange(2)
        table = SynapseTable((self.excitation, NMDA), np.full(2, self.site), both, np.zeros(2))
        volley = Events.of_a_trial(table, both, np.full(2, onset_ms), [peak_nS, peak_nS * self.has_nmda])
        events = volley.of_trials(np.zeros(len(holds_mV), np.int64))
        return replace(Schedule.of(clamp, onset_ms + duration_ms, _DT_MS), events=events)

    def run(self, schedule: Schedule) -> tuple[Recording, FloatArray]:
        """In NEURON; and the site's potential in the first trial, if the cell were frozen and had no NMDA."""
        frozen = Compartmental(self.level.circuit.with_nmda(0.0)).record(schedule.trial(0), with_sites=True)
        assert frozen.site_mV is not None
        return self.level.verified_record(schedule, with_sites=True), frozen.site_mV[0, :, self.site]

    def plateau_steps(self, found: Recording, frozen_mV: FloatArray) -> range:
        """The longest stretch of the first trial that is one."""
        assert found.site_mV is not None
        site_mV = found.site_mV[0, :, self.site]
        high_mV = HIGH_MV + origin_mV(self.level.circuit.rest_mV[0])
        is_up = (site_mV > high_mV) & (site_mV > frozen_mV + ABOVE_FROZEN_MV)
        edges = np.flatnonzero(np.diff(is_up, prepend=False, append=False)).reshape(-1, 2).tolist()
        longest = max((range(*each) for each in edges), key=len, default=range(0))
        return longest if len(longest) * _DT_MS >= SHORTEST_MS else range(0)


def _threshold_nS(rig: _Rig) -> float | None:
    circuit = rig.level.circuit
    for peak_nS in track((_STRENGTHS * circuit.input_conductance_nS).tolist(), "Finding the threshold"):
        if rig.plateau_steps(*rig.run(rig.trials(peak_nS, circuit.rest_mV[:1], 1.0, _TRIED_MS))):
            return peak_nS
    return None


def _measured(p: Parameters, rig: _Rig) -> Plateau | None:
    if (threshold_nS := _threshold_nS(rig)) is None:
        return None
    circuit = rig.level.circuit
    peak_nS = p.over_threshold * threshold_nS
    holds_mV = circuit.rest_mV[0] + p.clamp_step_mV * np.array([0.0, -1.0, 1.0])
    found, frozen_mV = rig.run(rig.trials(peak_nS, holds_mV, p.onset_ms, p.observed_ms))
    if not (steps := rig.plateau_steps(found, frozen_mV)):
        return None
    before = round(p.onset_ms / _DT_MS) - 1
    middle = steps[len(steps) // 2]
    received_pA = rig.clamp_nS * (found.soma_mV - holds_mV[:, None])
    slope_nS = (received_pA[1] - received_pA[2])[[before, middle]] / (found.soma_mV[2] - found.soma_mV[1])[
        [before, middle]
    ]
    peak = before + int(received_pA[0, before:].argmax())
    until_then = (rig.trials(peak_nS, holds_mV[:1], p.onset_ms, each * _DT_MS - p.onset_ms) for each in (middle, peak))
    chord_nS, at_peak_nS = (rig.level.chord_nS(each) - rig.clamp_nS for each in until_then)
    added_nS = chord_nS - circuit.input_conductance_nS
    current_pA = float(received_pA[0, middle])
    kept = slice(max(before - round(5 / _DT_MS), 0), None, _KEPT_STEPS)
    time_ms = np.arange(found.soma_mV.shape[1]) * _DT_MS - p.onset_ms
    assert found.site_mV is not None
    return Plateau(
        peak_nS=peak_nS,
        duration_ms=len(steps) * _DT_MS,
        measured_at_ms=float(time_ms[middle]),
        current_pA=current_pA,
        resting_chord_nS=circuit.input_conductance_nS,
        chord_nS=chord_nS,
        resting_slope_nS=float(slope_nS[0]),
        slope_nS=float(slope_nS[1]),
        reversal_mV=holds_mV[0] + current_pA / added_nS if added_nS > 0 else np.nan,
        weight=added_nS / chord_nS,
        peak_current_pA=float(received_pA[0, peak]),
        weight_at_peak=1 - circuit.input_conductance_nS / at_peak_nS,
        course=Course(time_ms[kept], found.site_mV[0, kept, rig.site], frozen_mV[kept], received_pA[0, kept]),
    )


def _tabulate(report: TaskReport, level: str, title: str, found: Plateau) -> None:
    for quantity, value, known in (
        ("the volley's peak, nS", found.peak_nS, ""),
        ("duration, ms", found.duration_ms, ""),
        ("current into the soma, pA", found.current_pA, ""),
        ("chord conductance, nS", found.chord_nS, f"{found.resting_chord_nS:.3g} at rest"),
        ("slope conductance, nS", found.slope_nS, f"{found.resting_slope_nS:.3g} at rest"),
        ("reversal potential that the soma sees, mV", found.reversal_mV, ""),
        ("weight as an opinion", found.weight, "0.5 or more if it is sure"),
        ("the same at the current's peak", found.weight_at_peak, "likewise"),
    ):
        report.row(f"{title[0].upper()}{title[1:]}: {quantity}", level, value, known)


def _words(title: str, found: Plateau, rest_mV: float) -> str:
    if found.is_sure:
        kind = "a sure opinion"
    elif found.reversal_mV <= _HIGHEST_REVERSAL_MV + origin_mV(rest_mV):
        kind = "a weak opinion, and not as a sure one"
    else:
        kind = "a current, and not as an opinion"
    return (
        f"To the soma, {title} acts as {kind}. It brings {found.current_pA:.0f} pA, while the chord conductance goes "
        f"from {found.resting_chord_nS:.1f} to {found.chord_nS:.1f} nS."
    )


def run(p: Parameters, context: TaskContext) -> Outcome:
    if (on := context.cell) is None:
        raise NoMeaningError("A plateau needs a detailed cell. Add --cell.")
    name = most_detailed_level(on.levels)
    level = on.levels[name].level
    tuft = on.roles["prior"]
    found = {
        "calcium": _measured(p, _Rig(level, tuft[0], _VOLLEY, has_nmda=False)) if tuft and level.can_spike else None,
        "nmda": _measured(p, _Rig(level, on.roles["visual"][0], AMPA, has_nmda=True)),
    }
    report = TaskReport()
    strongest = f"{_STRENGTHS[-1]:g} times the resting conductance"
    why_none = {"calcium": f"No volley of up to {strongest} sets off a plateau in the tuft."}
    why_none["nmda"] = f"No volley of up to {strongest} sets off an NMDA spike."
    if not (tuft and level.can_spike):
        why_none["calcium"] = f"This cell has no {'channels' if tuft else 'apical tree'}, and so no calcium plateau."
    for kind, plateau in found.items():
        if plateau:
            _tabulate(report, name, TITLES[kind], plateau)
            words = f"To the soma, {TITLES[kind]} is a sure opinion"
            percent = 100 * plateau.largest_weight
            why = if_measured("It supplies up to {:z.0f} % of the soma's conductance, and we ask for half.", percent)
            report.claim(f"{kind}_is_sure", words, plateau.is_sure, False, why=why)
            if plateau.measured_at_ms + plateau.duration_ms / 2 > p.observed_ms - 2 * _DT_MS:
                report.notes.append(f"When the trial ends, {TITLES[kind]} is still going on. Raise observed_ms.")
        report.summary.append(_words(TITLES[kind], plateau, on.rest_mV) if plateau else why_none[kind])
    report.notes.append(f"The NMDA spike is on {on.prior_place}. The tuft's volley has no NMDA.")
    if found["calcium"]:
        report.notes.append("That the tuft's plateau is carried by calcium is not tested here. --block can test it.")
    return Result(report, None, {name: AtLevel(found["calcium"], found["nmda"])}, p, {})
