"""The range of input over which a reduced model with channels fires like its cell, and whether a run keeps to it."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import WARNING, Excess
from dendrobayes_support.settings import NonNegative, Positive, Settings
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.schedule import Schedule
from reduced_model.compartments.synapses import Effect, Events
from reduction.active.inlets import DT_MS
from reduction.active.probes import Probes

TRIAL_MS = 1000.0
STEPS = 8
LOADS = 4
COUNTS = 0.1
# Where the cell does not fire, the RMS may be this, or this share of how far the soma moves.
_QUIET_MV = 0.3
_QUIET_SHARE = 0.05
WINDOW_MS = 200.0  # over which a run's input is averaged
_CHANCE = 1.1  # Poisson input at the end of the range is that much above its mean in some window.
Count = Annotated[int, Field(ge=0)]


def counts_agree(full: FloatArray | int, reduced: FloatArray | int) -> FloatArray:
    return np.abs(np.subtract(reduced, full)) <= np.maximum(COUNTS * np.asarray(full), 1)


class Rung(Settings):
    """One trial of constant input. Conductances are the means of all synapses together."""

    injected_pA: float
    excitatory_nS: NonNegative
    inhibitory_nS: NonNegative
    spikes_full: Count
    spikes_reduced: Count
    rms_mV: NonNegative | None
    holds: bool

    @classmethod
    def of(cls, load: FloatArray, full: Recording, reduced: Recording) -> Self:
        """`load` is in nS and pA, and each recording has one trial."""
        found = Likeness.of([(full.soma(0), reduced.soma(0), DT_MS)])
        moved_mV = np.abs(full.soma_mV - full.soma_mV[:, :1]).mean()
        is_close = found.spikes_full + found.spikes_reduced or found.rms_mV <= max(_QUIET_MV, _QUIET_SHARE * moved_mV)
        return cls(
            excitatory_nS=load[0],
            inhibitory_nS=load[1],
            injected_pA=load[2],
            spikes_full=found.spikes_full,
            spikes_reduced=found.spikes_reduced,
            rms_mV=None if np.isnan(found.rms_mV) else found.rms_mV,
            holds=bool(counts_agree(found.spikes_full, found.spikes_reduced) and is_close),
        )

    def is_blocked_after(self, weaker: "Rung") -> bool:
        return self.spikes_full + 1 < weaker.spikes_full / 2

    @property
    def strength(self) -> str:
        return f"{self.excitatory_nS:,.0f} nS" if self.excitatory_nS else f"{self.injected_pA:,.0f} pA"

    def words(self) -> str:
        if counts_agree(self.spikes_full, self.spikes_reduced):
            return f"under {self.strength} it is off by {self.rms_mV:.2f} mV"
        return f"under {self.strength} it fires {self.spikes_reduced} spikes, and the cell {self.spikes_full}"


def rungs_of(loads: FloatArray, full: Recording, reduced: Recording) -> list[Rung]:
    return [Rung.of(load, full[k : k + 1], reduced[k : k + 1]) for k, load in enumerate(loads)]


def _last_hit(rungs: Sequence[Rung]) -> Rung | None:
    """Before any miss, and before the cell's block: no two models block at quite the same input."""
    last = None
    for each in rungs:
        if not each.holds or (last and each.is_blocked_after(last)):
            break
        last = each
    return last


def _what_ends(rungs: Sequence[Rung]) -> str | None:
    """None if the range has them all."""
    last = _last_hit(rungs)
    beyond = rungs[rungs.index(last) + 1 :] if last else rungs
    if last and beyond and beyond[0].is_blocked_after(last):
        return f"by {beyond[0].strength} the cell is in depolarisation block, which the model may enter sooner or later"
    return beyond[0].words() if beyond else None


class Range(Settings):
    """Each list of trials goes from weak to strong. The range ends before the first that fails or blocks."""

    lowest_pA: Annotated[float, Field(le=0)]
    highest_pA: NonNegative
    excitatory_nS: NonNegative
    duration_ms: Positive
    outward_steps: tuple[Rung, ...]
    steps: tuple[Rung, ...]
    loads: tuple[Rung, ...]

    @classmethod
    def of(cls, probes: Probes, full: Recording, reduced: Recording, weaker: Sequence[Rung]) -> Self:
        """The recordings are of `judged_loads`. If the first synaptic one fails, the `weaker` trials set the range."""
        rungs = rungs_of(judged_loads(probes) * probes.inlet.rest_nS, full, reduced)
        outward, steps, synaptic = rungs[-STEPS - LOADS - 1 :: -1], rungs[-STEPS - LOADS : -LOADS], rungs[-LOADS:]
        lowest, highest, strongest = map(_last_hit, (outward, steps, synaptic))
        below = (each for each in weaker if each.excitatory_nS < synaptic[0].excitatory_nS)
        strongest = strongest or _last_hit(sorted(below, key=lambda each: each.excitatory_nS))
        return cls(
            lowest_pA=lowest.injected_pA if lowest else 0.0,
            highest_pA=highest.injected_pA if highest else 0.0,
            excitatory_nS=strongest.excitatory_nS if strongest else 0.0,
            duration_ms=TRIAL_MS,
            outward_steps=tuple(outward),
            steps=tuple(steps),
            loads=tuple(synaptic),
        )

    def _span(self) -> str:
        return (
            f"currents from {self.lowest_pA:,.0f} to {self.highest_pA:,.0f} pA, and a mean excitation of up to "
            f"{self.excitatory_nS:,.0f} nS"
        )

    def words(self) -> str:
        misses = filter(None, map(_what_ends, (self.outward_steps, self.steps, self.loads)))
        beyond = " ".join(f"{each[0].upper()}{each[1:]}." for each in misses) or "Stronger input was not tried."
        return f"It fires like the cell for {self._span()}. {beyond}"

    def warning(self, schedule: Schedule) -> Excess | None:
        """If any trial's input leaves the range for some time."""
        excitatory_nS, injected_pA = _window_means(schedule)
        loaded = excitatory_nS / max(_CHANCE * self.excitatory_nS, 1e-9)
        driven = injected_pA.clip(0) / max(self.highest_pA, 1e-9)
        if injected_pA.min() < self.lowest_pA - 1e-6:
            limit, size = "outward", -injected_pA.min()
            reached, rungs = f"a current of {injected_pA.min():,.0f} pA", self.outward_steps
        elif (loaded + driven).max() > 1 + 1e-6:
            limit, size = "inward", (loaded + driven).max()
            worst = np.unravel_index((loaded + driven).argmax(), loaded.shape)
            parts = [f"a current of {injected_pA[worst]:,.0f} pA"] * bool(driven[worst])
            parts += [f"an excitation of {excitatory_nS[worst]:,.0f} nS"] * bool(loaded[worst])
            reached, rungs = " with ".join(parts), self.steps if driven[worst] > loaded[worst] else self.loads
        else:
            return None
        miss = _what_ends(rungs)
        beyond = f"Beyond that, {miss}." if miss else "It was not tried beyond that."
        known = f"The reduced model is known to hold only for {self._span()}."
        return Excess(limit, size, f"{WARNING}this input reaches {reached}. {known} {beyond} Use the full cell.")


def judged_loads(probes: Probes) -> FloatArray:
    return probes.over_the_range(np.linspace(0, 1, STEPS), np.linspace(0, 1, LOADS + 1)[1:], outward=1.0)


def _of_events(events: Events, edges_ms: FloatArray, trials: int) -> FloatArray:
    """Integrals [effect, trial, window]. A passing event counts wholly in the window in which it comes."""
    table = events.synapses
    lasts_ms = np.array([0.0 if each.holds else each.event_nS_ms(1.0) for each in table.receptors])[table.receptor]
    lasts_ms = lasts_ms[events.synapse]
    window = edges_ms[1:-1].searchsorted(events.time_ms, "right")
    shape = len(Effect), trials, len(edges_ms) - 1
    slot = np.ravel_multi_index((table.effect[events.synapse], events.trial, window), shape)
    # What a held value gains lasts for the rest of its window, and for all later ones.
    is_held = lasts_ms == 0
    at_once_ms = np.where(is_held, edges_ms[window + 1] - events.time_ms, lasts_ms)
    gained, at_once = (
        np.bincount(slot, events.peak * each, np.prod(shape)).reshape(shape) for each in (is_held, at_once_ms)
    )
    return at_once + (gained.cumsum(2) - gained) * np.diff(edges_ms)


def _window_means(schedule: Schedule) -> FloatArray:
    """[(excitation in nS, current in pA), trial, window]. A shorter run counts as silent for the rest of a window."""
    duration_ms = schedule.total_steps * schedule.dt_ms
    edges_ms = np.append(np.arange(0, duration_ms, WINDOW_MS), duration_ms)
    ends_ms = np.append(0, schedule.steps.cumsum()) * schedule.dt_ms
    overlap_ms = np.minimum(ends_ms[1:, None], edges_ms[1:]) - np.maximum(ends_ms[:-1, None], edges_ms[:-1])
    sums = np.array([schedule.drive.excitatory_nS.sum(2), schedule.injected_pA]) @ overlap_ms.clip(0)
    if schedule.events:
        sums += _of_events(schedule.events, edges_ms, schedule.count)[[Effect.EXCITATION, Effect.CURRENT]]
    for trial, incoming in enumerate(schedule.incoming):
        for wired, arriving in incoming:
            events = wired.totals(arriving.between(0, duration_ms))
            sums[:, trial] += _of_events(events, edges_ms, 1)[[Effect.EXCITATION, Effect.CURRENT], 0]
    return sums / WINDOW_MS
