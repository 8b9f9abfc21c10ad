"""What a worker process offers: one cell in NEURON, and the experiments that can be run on it."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError
from morphologies.engine.snapshot import Snapshot
from morphologies.engine.stepping import SHORTEST_MS
from morphologies.engine.syntax import UnsupportedError
from morphologies.membranes import mechanisms
from morphologies.membranes.blueprint import NA_PER_PA, Blueprint, Synapses
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.membranes.mechanisms import Library
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.morphology import Morphology
from morphologies.simulator import altering, clamp, cost, held, protocols, snapshots, uncopyable, variables
from morphologies.simulator.build import from_blueprint, states, to_blueprint
from morphologies.simulator.inputs import Inputs, add_background
from morphologies.simulator.interpreter import has_sections
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.rest import at_rest
from morphologies.simulator.setup import PAIRED_ONSET_MS, Answer, Costs, Paired, Setup
from morphologies.simulator.solver import Solver
from morphologies.sources.model_as_opened import Fingerprint
from morphologies.sources.replica import Behaviour
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.scales import ROOMY_MV
from reduced_model.compartments.schedule import Schedule

T = TypeVar("T")
_HEADROOM_TRIALS = 9
_FREE_PROBE_MV = 0.5
_SAME_REST_MV = 0.05


def _electrode(segment: Any) -> Any:
    electrode = h.IClamp(segment)
    electrode.delay = 0
    electrode.dur = 1e15
    return electrode


def _initialized(cell: NeuronCell) -> NeuronCell:
    cell.initialize()
    return cell


def _changed(cell: NeuronCell, symptom: str) -> ConsistencyError:
    inserted = variables.mechanisms_in(pieces[0] for pieces in cell.parts if len(pieces) > 1)
    remedy = "Give those sections more segments, or look for a mechanism whose state is hidden from hoc."
    if by_area := sorted(name for name in inserted if variables.reads(name, "area")):
        remedy = (
            f"The mechanism {by_area[0]} reads its segment's area, so the model can change with nseg. "
            "Give it segments of at most 10 µm, as with --then."
        )
    return ConsistencyError(
        f"With its sections divided at the sites, the cell {symptom}. This is no finding about the theory. {remedy}"
    )


@functools.cache
def _load(library: Path) -> None:
    if not h.nrn_load_dll(str(library)):
        raise RuntimeError(f"NEURON could not load {library}")


def load_library(library: Library) -> dict[ModFile, str]:
    """Gives the files for which it has only stand-ins."""
    _load(library.path)
    return library.broken


class Session:
    def __init__(self, cell: NeuronCell, fingerprint: Fingerprint | None = None) -> None:
        self._cell = cell
        self._fingerprint = fingerprint
        self._injection = _electrode(cell.soma)
        self._epsps: list[Any] = []
        self._at_electrode: list[Any] = []
        self._threshold_mV: float | None = None

    @classmethod
    def open(cls, setup: Setup, libraries: list[Library]) -> "Session":
        broken = {file: cause for library in libraries for file, cause in load_library(library).items()}
        if has_sections():
            raise RuntimeError("an earlier cell is still in this process")
        if isinstance(recipe := setup.recipe, Blueprint):
            for file, cause in broken.items():
                if recipe.foreign and file.name in recipe.foreign.used:
                    raise mechanisms.refusal(file, cause)
            cell = from_blueprint(recipe)
            if setup.what_if:
                altering.started(functools.partial(_initialized, cell), setup.what_if, setup.is_bare)
            session = cls(cell)
        else:
            from morphologies.simulator.model.repeating import built_as_opened

            session = cls(*built_as_opened(recipe, broken, setup.is_bare))
        session._threshold_mV = setup.threshold_mV
        cells = [session._cell, *map(from_blueprint, setup.beside)]
        if setup.background:
            for cell in cells:
                add_background(cell, setup.background)
        if site := setup.electrode:
            session._epsps = [h.DbEpsp(cell.at(site.section, site.x)) for cell in cells]
        if setup.synapses:
            session._attach(cells, setup.synapses, setup.noisy_membrane)
        return session

    @functools.cached_property
    def _solver(self) -> Solver:
        """Made on first use, since a cell has a shape even if it has no rest."""
        return at_rest(self._cell, self._threshold_mV)

    def morphology(self) -> Morphology:
        return self._cell.morphology

    def notes(self) -> tuple[str, ...]:
        """On its membrane."""
        return self._cell.notes

    def fingerprint(self) -> Fingerprint | None:
        """Of a user's model, with the user's changes and before any of ours."""
        return self._fingerprint

    def freeze(self) -> FrozenCell:
        return self._solver.in_an_instant(functools.partial(clamp.freeze, self._solver))

    def blueprint(self, available: Sequence[ModFile] = ()) -> Blueprint:
        """Each segment's mechanisms, and what the model gives them."""
        self._cell.initialize()
        return to_blueprint(self._cell, available, only_settings=True, without=[self._injection])

    def beyond_a_blueprint(self) -> list[str]:
        return uncopyable.everything(self._cell)

    def resting_states(self) -> list[dict[str, float]]:
        self._solver.restart(variable_steps=False)
        return states(self._cell)

    def has_membrane(self) -> bool:
        return any(variables.mechanisms(pieces[0](0.5)) for pieces in self._cell.parts)

    def is_linear(self, frozen: FrozenCell) -> bool:
        return clamp.is_linear(self._solver, frozen)

    def rest_mV(self) -> FloatArray:
        """By segment."""
        self._solver.restart(variable_steps=False)
        return np.array([segment.v for segment in self._cell.segments()])

    def held_response_mV(self, current_pA: float, steps_ms: Sequence[float]) -> FloatArray:
        measure = functools.partial(held.response_mV, self._solver, self._injection, current_pA * NA_PER_PA, steps_ms)
        return self._solver.in_an_instant(measure)

    def beyond_a_cable(self) -> list[str]:
        return held.beyond_a_cable(self._cell)

    def free_nS(self) -> float:
        """The input conductance at rest, with the gates free."""
        probe_pA = _FREE_PROBE_MV / self.held_response_mV(0.1, [1e3] * 3)[-1].max() * 0.1
        return probe_pA / (self._solver.rest_mV - self.settled_mV(-probe_pA))

    def behaviour(self) -> Behaviour:
        free_nS = self.free_nS()
        self._solver.restart(variable_steps=False)
        return Behaviour(self._solver.rest_mV, free_nS, clamp.jumps(self._cell))

    def current_voltage_curves(self) -> Curves:
        return clamp.current_voltage_curves(self._solver)

    def headroom_mV(self) -> float:
        """By doubling a step of current until the cell fires, and then halving the gap."""
        rest_nS = 1 / self.held_response_mV(1.0, [1e3] * 3)[-1].max()
        headroom_mV = 0.0
        quiet_pA = 0.0
        firing_pA = np.inf
        for _ in range(_HEADROOM_TRIALS):
            current_pA = min((quiet_pA + firing_pA) / 2, 2 * quiet_pA or ROOMY_MV * rest_nS)
            above_mV = self.settled_mV(current_pA) - self._solver.rest_mV
            if np.isnan(above_mV):
                firing_pA = current_pA
            else:
                quiet_pA = current_pA
                headroom_mV = above_mV
            if headroom_mV >= ROOMY_MV or firing_pA < 1.03 * quiet_pA:
                break
        return headroom_mV if firing_pA < np.inf else np.inf

    def under_a_step(self, amplitude_nA: float, onset_ms: float, duration_ms: float, most_work: float) -> Answer:
        return protocols.under_a_step(self._solver, self._injection, amplitude_nA, onset_ms, duration_ms, most_work)

    def under_paired_input(self, pulse_nA: float, peak_nA: float, most_work: float) -> Answer:
        """A somatic pulse from 295 to 300 ms, and then a synapse-shaped current through the setup's electrode."""
        epsp = self._epsps[0]

        def switch_on() -> None:
            epsp.peak = peak_nA
            epsp.onset = 300

        answer = protocols.under_currents(
            self._solver, self._injection, [(0, 295), (pulse_nA, 5), (0, 300)], most_work, switch_on
        )
        epsp.peak = 0
        return answer

    def settled_mV(self, current_pA: float) -> float:
        def trial() -> float:
            self._solver.restart(variable_steps=False)
            self._injection.amp = current_pA * NA_PER_PA
            return self._solver.settle()

        settled = self._in_any_steps(trial)
        self._injection.amp = 0
        return settled

    def _attach(self, cells: Sequence[NeuronCell], synapses: Synapses, noisy_membrane: bool) -> None:
        self._electrodes = [self._injection, *(_electrode(cell.soma) for cell in cells[1:])]
        self._placed = synapses
        self._inputs = Inputs(cells, self._electrodes, self._epsps, synapses, noisy_membrane)
        self._at_electrode = [h.Vector().record(each, each.get_segment()._ref_v) for each in self._epsps]
        if abs(self._solver.rest_mV - synapses.rest_mV) > _SAME_REST_MV:
            raise _changed(cells[0], f"rests at {self._solver.rest_mV:.2f} mV, and should at {synapses.rest_mV:.2f} mV")
        if synapses.free_nS and not synapses.free_nS[0] < (free_nS := self.free_nS()) < synapses.free_nS[1]:
            expected = 2e3 / sum(synapses.free_nS)
            raise _changed(
                cells[0], f"has an input resistance of {1e3 / free_nS:.1f} MΩ, and should have {expected:.1f} MΩ"
            )
        of_a_step = cost.of_a_step()
        steered = of_a_step + cost.STEERING
        self._costs = Costs(of_a_step, self._solver.steps * steered, cost.STEPS_TO_SETTLE * steered)

    def _in_any_steps(self, trial: Callable[[], T]) -> T:
        """A mechanism that fails on long steps gets the trial again without them."""
        solver = self._solver
        try:
            return trial()
        except RuntimeError:
            if not solver.takes_long_steps:
                raise
        solver.takes_long_steps = False
        try:
            return trial()
        finally:
            solver.takes_long_steps = True

    def _counted(self, trial: Callable[[], T]) -> tuple[T, float]:
        """With the work that it took."""
        before = self._solver.steps
        found = self._in_any_steps(trial)
        return found, (self._solver.steps - before) * (self._costs.of_a_step + cost.STEERING)

    def costs(self) -> Costs:
        return self._costs

    def snapshot(self) -> Snapshot | UnsupportedError:
        """Of a setup with synapses and one cell, at rest. The error is not raised, since that would end the process."""
        silence = Drive(*np.zeros((2, self._placed.sites)))
        # Restoring rest leaves the last trial's currents and rates. Steps at rest replace them.
        for _ in range(2):
            self._start(silence, 0.0)
            self._solver.run(SHORTEST_MS, SHORTEST_MS)
        self._start(silence, 0.0)
        ports = self._inputs.ports()
        ports.processes.update(electrode=[self._injection], epsp=self._epsps)
        try:
            return snapshots.take(self._cell, ports, self._solver.takes_long_steps)
        except UnsupportedError as error:
            return error

    def _start(self, drive: Drive, injected_pA: float) -> None:
        self._solver.restart(variable_steps=False)
        self._inputs.hold(drive, injected_pA)

    def stays_quiet(self, drive: Drive, injected_pA: float) -> tuple[bool, float]:
        """Whether one trial settles, and the work."""

        def trial() -> bool:
            self._start(drive, injected_pA)
            return not np.isnan(self._solver.settle())

        return self._counted(trial)

    def steady(self, drive: Drive) -> tuple[tuple[float, float], float]:
        """One trial's settled potential and conductance, or NaN; and the work.

        The conductance comes from a small current that leads away from threshold.
        """

        def trial() -> tuple[float, float]:
            self._start(drive, 0.0)
            mean_mV = self._solver.settle(least_stages=5, is_probed=True)
            if np.isnan(mean_mV):
                return np.nan, np.nan
            probe_pA = self._placed.probe_pA
            self._injection.amp = -probe_pA * NA_PER_PA
            probed_mV = self._solver.settle(first_stage=3, is_probed=True)
            return (mean_mV, probe_pA / (mean_mV - probed_mV)) if probed_mV < mean_mV else (np.nan, np.nan)

        return self._counted(trial)

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        """At most a trial for each of the setup's cells."""
        self._solver.restart(variable_steps=False, second_order=schedule.noise is not None)
        return self._inputs.record(schedule, with_sites)

    def chord_nS(self, trial: Schedule) -> float:
        """The input conductance at the end of the trial, with the gates held."""

        def measure(instant_ms: float) -> float:
            self.record(trial)
            self._inputs.hold_magnesium()
            return held.conductance_nS(self._cell.soma, self._injection, self._placed.rest_nS, instant_ms)

        return self._solver.in_an_instant(measure)

    def paired(self, schedule: Schedule, peak_nA: float, clamp: tuple[FloatArray, float] | None = None) -> Paired:
        """One trial for every cell, with a synapse-shaped current through the setup's electrode, if it has one.

        With `clamp`, a somatic trace and a conductance in nS, each soma is pulled to that trace.
        """
        self._solver.restart(variable_steps=False)
        for epsp in self._epsps:
            epsp.peak = peak_nA
            epsp.onset = h.t + PAIRED_ONSET_MS
        for_all = schedule.padded(len(self._electrodes))
        soma = self._inputs.clamp_currents_pA(schedule, *clamp) if clamp else self._inputs.record(for_all).soma_mV
        for epsp in self._epsps:
            epsp.peak = 0
        return Paired(soma, np.array([each.as_numpy() for each in self._at_electrode]).reshape(len(soma), -1))
