"""The standard measurements on a detailed cell. The protocols are those of Hay et al. 2011."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dendrobayes_support import budget, notes
from dendrobayes_support.errors import OverBudgetError
from dendrobayes_support.records import Omittable
from morphologies.cell import DetailedCell
from morphologies.levels.shortcuts import Shortcuts
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site, crossings
from morphologies.simulator.setup import Answer
from reduced_model.compartments.circuit import Contacts
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.scales import size_factor
from reduced_model.compartments.schedule import Schedule

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

STEPS_NA = (0.619, 0.793, 1.507)
ONSET_MS = 700.0
STEP_MS = 2000.0
PROBE_PA = -10.0
BAC_DISTANCE_UM = 620.0
# The somatic pulse and the peak of the dendritic current, in nA.
BAC_PROTOCOLS = {"epsp_only": (0.0, 0.5), "pulse_only": (1.9, 0.0), "both": (1.9, 0.5), "strong_epsp": (0.0, 1.5)}
_DT_MS = 0.025
_AUDITED_MS = 200.0  # Rerunning two whole steps would take NEURON as long as running all of them.
# NEURON's variable steps are quick for a cell that fires seldom. Past this work for one step, the engine is quicker.
_WORK_OF_A_STEP = 1.2e9
_IN_THE_ENGINE = (
    "The current steps would take NEURON long, so they ran in the compiled engine. They then start from rest, and have "
    f"fixed time steps of {_DT_MS} ms. NEURON confirmed the first {_AUDITED_MS:g} ms of the two extreme ones."
)


@dataclass(frozen=True)
class Physiology:
    """A count is None if the budget did not cover its protocol."""

    rest_mV: float
    input_resistance_MOhm: float  # with channels frozen
    input_resistance_active_MOhm: float
    step_spikes: dict[str, int | None]  # by amplitude in nA
    bac_spikes: Omittable[dict[str, int | None]]  # by protocol
    scaled_step_spikes: Omittable[dict[str, int | None]]  # for a cell of another size than Hay's, under steps for it


def _step(amplitude_nA: float, most_work: float, session: "Session") -> Answer:
    return session.under_a_step(amplitude_nA, ONSET_MS, STEP_MS, most_work)


def _paired(currents_nA: tuple[float, float], most_work: float, session: "Session") -> Answer:
    return session.under_paired_input(*currents_nA, most_work)


def _steps_in_engine(cell: DetailedCell, amplitudes_nA: Sequence[float]) -> list[int] | None:
    """None if the engine cannot run them, or not within the budget."""
    # A level needs a site. One on the soma's own node gets no input, and leaves the cell undivided.
    cable = cell.whole.with_contacts(Contacts.points([0]))
    level = cell.level(cell.simulated(cable, active=True), Shortcuts(audited_share=_AUDITED_MS / STEP_MS))
    quiet = Drive(*np.zeros((2, len(amplitudes_nA), 1, 1)))
    schedule = Schedule.of(quiet, STEP_MS, _DT_MS, injected_pA=1e3 * np.array(amplitudes_nA)[:, None])
    found = None
    with contextlib.suppress(OverBudgetError):
        budget.current().require(level.engine.cost(schedule))
        found = None if level.needs_neuron else level.record(schedule)
    notes.remark(*level.notes, *[_IN_THE_ENGINE] * bool(found and found.engines["compiled"]))
    level.close()
    return [len(each) for each in found.spike_times_ms] if found else None


def physiology(cell: DetailedCell, trunk: Site | None, *, may_use_engine: bool = False) -> Physiology:
    """`trunk` takes the input that is paired with a somatic spike. It keeps to the current budget."""
    frozen = cell.freeze()
    rest_nS = cell.whole.circuit.input_conductance_nS
    factor = size_factor(rest_nS)
    probe_pA = PROBE_PA * factor
    scaled_nA = [float(f"{factor * nA:.3g}") for nA in STEPS_NA if factor != 1 and cell.can_spike]
    # Longest first, so that the cores finish together.
    steps_nA = sorted({*STEPS_NA, *scaled_nA}, reverse=True) if cell.can_spike else []
    site = trunk if cell.can_spike else None
    paired = BAC_PROTOCOLS if site else {}
    own = budget.current()
    cell.pool.finish(cell.uncut)
    setup = cell.setup(electrode=site)
    works = list[float]()

    def counted(protocols: dict[Any, Callable[[float, "Session"], Answer]], most_work: float) -> dict[Any, int | None]:
        jobs = [partial(each, min(most_work, own.left / len(protocols))) for each in protocols.values()]
        answers = cell.pool.run(setup, jobs, "Protocols") if jobs else []
        works.extend(each.work for each in answers)
        own.record(sum(each.work for each in answers))
        notes.remark(*[each.note for each in answers if each.note][:1])
        return {name: each.spikes for name, each in zip(protocols, answers, strict=True)}

    protocols: dict[Any, Any] = {nA: partial(_step, nA) for nA in steps_nA}
    protocols |= {name: partial(_paired, currents_nA) for name, currents_nA in paired.items()}
    spikes = counted(protocols, _WORK_OF_A_STEP if may_use_engine else np.inf)
    if may_use_engine:
        # Setting up the engine means finding rest once more. It cannot fit where NEURON could not even begin.
        is_open = any(works) and any(spikes[nA] is None for nA in steps_nA)
        if is_open and (in_engine := _steps_in_engine(cell, steps_nA)):
            spikes |= dict(zip(steps_nA, in_engine, strict=True))
        spikes |= counted({name: protocols[name] for name, count in spikes.items() if count is None}, np.inf)
    if missing := sum(count is None for count in spikes.values()):
        notes.remark(f"{missing} of the {len(spikes)} protocols need more work than the budget has. {budget.REMEDY}")
    with cell.pool.session(setup) as session:
        probed_mV = session.settled_mV(probe_pA)
    if np.isnan(probed_mV):
        notes.remark(f"The soma does not settle under {probe_pA:g} pA, so its free input resistance is unknown.")
    return Physiology(
        rest_mV=frozen.rest_mV,
        input_resistance_MOhm=1e3 / rest_nS,
        input_resistance_active_MOhm=1e3 * (probed_mV - frozen.rest_mV) / probe_pA,
        step_spikes={f"{nA:g}": spikes.get(nA, 0) for nA in STEPS_NA},
        bac_spikes={name: spikes[name] for name in paired} or None,
        scaled_step_spikes={f"{nA:g}": spikes[nA] for nA in scaled_nA} or None,
    )


def trunk_site(morphology: Morphology, distance_um: float = BAC_DISTANCE_UM) -> Site | None:
    """On the thickest apical branch at that distance."""
    sites = crossings(morphology, "apical", distance_um)
    return max(sites, key=lambda site: morphology.sections[site.section].at(site.x)[3], default=None)
