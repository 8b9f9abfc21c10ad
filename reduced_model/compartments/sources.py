"""A schedule's events, as they arrive at their synapses' filters step by step, for many trials at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.schedule import BLOCK_STEPS, Schedule
from reduced_model.compartments.synapses import AMPA, GABA_A, NMDA_RISE_MS, Effect, Receptor, SynapseTable

_SITES = 0
_BACKGROUND = 1  # streams of random numbers
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's stride
MAX_EVENTS_A_STEP = 1000  # of a background, which usually has about one
_SAME_TIME_STEPS = 1e-7
MOST_AMOUNTS = 3  # of one arrival, as cpp/loop.cpp has it


class Arrivals(NamedTuple):
    """In any order."""

    step: IntArray  # counted from the first that was asked for
    trial: IntArray
    synapse: IntArray
    amounts: (
        FloatArray  # [later, arrival]: what each adds to its receptor's first filter, in its step and any later ones
    )


class Source(ABC):
    """Events at a table of synapses, in which no two have the same place and receptor."""

    def __init__(self, schedule: Schedule, synapses: SynapseTable) -> None:
        self._schedule = schedule
        self.synapses = synapses
        by_receptor = np.array([each.keeps(schedule.dt_ms) for each in synapses.receptors])
        self.keeps = by_receptor[synapses.receptor].T  # [filter, synapse]
        self.inflow = np.zeros(len(synapses))  # arrives in every step

    @abstractmethod
    def arrivals(self, start: int, stop: int) -> Arrivals:
        """Steps have to be asked for in order, and in whole blocks."""

    def step_means(self) -> Iterator[FloatArray]:
        """The synapses' effects [step, trial, synapse], a block at a time."""
        total = self._schedule.total_steps
        keep_rising, keep_open = self.keeps
        rising, opened = np.zeros((2, self._schedule.count, len(self.synapses)))
        all_hold = all(each.holds for each in self.synapses.receptors)
        carried = np.zeros((MOST_AMOUNTS - 1, *opened.shape))  # into the next block
        for start in range(0, total, BLOCK_STEPS):
            steps = min(BLOCK_STEPS, total - start)
            block = np.zeros((steps + len(carried), *opened.shape))
            block[: len(carried)] = carried
            step, trial, synapse, each_step = self.arrivals(start, start + steps)
            slot = np.ravel_multi_index((step, trial, synapse), block.shape)
            for later, amount in enumerate(each_step):
                np.add.at(block[later:].ravel(), slot, amount)
            block, carried = block[:steps] + self.inflow, block[steps:]
            if all_hold:
                block[0] += opened
                opened = block.cumsum(0, out=block)[-1].copy()
            else:
                for now in block:
                    rising *= keep_rising
                    rising += now
                    opened *= keep_open
                    opened += rising
                    now[:] = opened
            yield block


def _in_steps(time_ms: FloatArray, dt_ms: float) -> FloatArray:
    position = time_ms / dt_ms
    return np.where(np.abs(position - position.round()) < _SAME_TIME_STEPS, position.round(), position)


def amounts(receptors: Sequence[Receptor], receptor: IntArray, share_left: FloatArray, dt_ms: float) -> FloatArray:
    """[arrival, event], for peaks of 1 that come with this share of their step left.

    From the second step after its own, an event's step means follow its filters. So three arrivals give all of them
    exactly: each is the mean of its step, less what the filters make of the two means before.
    """
    found = np.zeros((MOST_AMOUNTS, len(receptor)))
    for number, kinetics in enumerate(receptors):
        own = np.flatnonzero(receptor == number)
        if kinetics.holds:
            found[:2, own] = share_left[own], 1 - share_left[own]
            continue
        ends_ms = dt_ms * (share_left[own] + np.arange(3)[:, None])
        first, second, third = np.diff(kinetics.integral_ms(ends_ms), axis=0, prepend=0) / dt_ms
        keeps = kinetics.keeps(dt_ms)
        found[:, own] = first, second - keeps.sum() * first, third - keeps.sum() * second + keeps.prod() * first
    return found


class _Given(Source):
    """Events at any times."""

    def __init__(self, schedule: Schedule) -> None:
        assert schedule.events
        events = schedule.events
        synapses, row = events.synapses.merged(across_groups=True)
        super().__init__(schedule, synapses)
        order = events.time_ms.argsort(kind="stable")
        self._position = _in_steps(events.time_ms[order], schedule.dt_ms)
        self._trial = events.trial[order]
        self._synapse = row[events.synapse[order]]
        self._peak = events.peak[order]

    def arrivals(self, start: int, stop: int) -> Arrivals:
        own = slice(*self._position.searchsorted([start, stop]))
        step, share_gone = np.divmod(self._position[own], 1)
        synapse = self._synapse[own]
        each_step = amounts(
            self.synapses.receptors, self.synapses.receptor[synapse], 1 - share_gone, self._schedule.dt_ms
        )
        return Arrivals(step.astype(np.int64) - start, self._trial[own], synapse, each_step * self._peak[own])


class _Listed(Source):
    """Events at lists of synapses."""

    def __init__(self, schedule: Schedule) -> None:
        lists = list(dict.fromkeys(wired for trial in schedule.incoming for wired, _ in trial))
        synapses, row = SynapseTable.joined([each.table for each in lists]).merged(across_groups=True)
        super().__init__(schedule, synapses)
        self._rows = dict(zip(lists, np.split(row, np.cumsum([len(each.table) for each in lists])), strict=False))

    def arrivals(self, start: int, stop: int) -> Arrivals:
        dt_ms = self._schedule.dt_ms
        found = []
        for trial, incoming in enumerate(self._schedule.incoming):
            for wired, arriving in incoming:
                now = arriving.between((start - _SAME_TIME_STEPS) * dt_ms, (stop - _SAME_TIME_STEPS) * dt_ms)
                position = _in_steps(now.time_ms, dt_ms).clip(start)
                step = np.minimum(position.astype(np.int64), stop - 1)
                receptors = [each.receptor for each in wired.kinds]
                each_step = amounts(receptors, wired.kind[now.place], 1 + step - position, dt_ms)
                event, synapse, peak = wired.links(now)
                rows = self._rows[wired][synapse]
                found.append(
                    (step[event] - start, np.full(len(event), trial), rows, each_step.take(event, axis=1) * peak)
                )
        return Arrivals(*(np.concatenate(each, axis=-1) for each in zip(*found, strict=True)))


class _Drawn(Source):
    """Poisson events of one peak, through these receptors at every place. Each comes with the start of a step."""

    def __init__(self, schedule: Schedule, receptors: list[Receptor], places: int, group: str) -> None:
        super().__init__(schedule, SynapseTable.everywhere(receptors, places, group))
        assert schedule.poisson
        self._seed = schedule.poisson.seed
        self._places = places
        # An excitatory and an inhibitory event, as conductances that last one step.
        quanta_nS = np.array([each.event_nS_ms(1.0) for each in receptors[:2]]) / schedule.dt_ms
        self._quanta_nS = quanta_nS * schedule.poisson.peak_nS
        self._gains = (1 - self.keeps).prod(0)  # by synapse; with these, the filters keep an arrival's integral


class _AtSites(_Drawn):
    """Poisson events with the drive as their mean."""

    def __init__(self, schedule: Schedule) -> None:
        assert schedule.poisson
        decay_ms = schedule.poisson.nmda_decay_ms
        nmda = [Receptor(NMDA_RISE_MS, decay_ms, Effect.NMDA)] if decay_ms else []
        super().__init__(schedule, [AMPA, GABA_A, *nmda], schedule.sites, "drive")
        self._rates = np.stack(schedule.drive.arrays(), axis=2) / self._quanta_nS[:, None]  # [trial, epoch, E/I, site]
        self._epoch = schedule.epoch_of_each_step
        # A generator for each trial, so that its events do not depend on which others run with it.
        self._rngs = [np.random.default_rng([self._seed, _SITES, k]) for k in schedule.trial_numbers]

    def _of_a_trial(self, trial: int, start: int, stop: int) -> tuple[IntArray, IntArray]:
        """Where its events lie in an array [step, E or I, site], and how many in each such slot."""
        rng = self._rngs[trial]
        slots = []
        counts = []
        kind = None
        for first in range(start, stop, BLOCK_STEPS):
            epochs = self._epoch[first : min(first + BLOCK_STEPS, stop)]
            if kind != (kind := (len(epochs), epochs[0], epochs[-1])):
                upto = self._rates[trial, epochs].cumsum()
            if upto[-1] > len(upto) / 2:
                every = rng.poisson(self._rates[trial, epochs]).ravel()
                own = np.flatnonzero(every)
                counts.append(every[own])
            else:  # Where events are rare it is quicker to draw each one's slot than each slot's count.
                shares = np.sort(rng.random(rng.poisson(upto[-1])))
                own = upto.searchsorted(shares * upto[-1], "right")
                counts.append(np.ones_like(own))
            slots.append(own + (first - start) * 2 * self._places)
        return np.concatenate(slots), np.concatenate(counts)

    def arrivals(self, start: int, stop: int) -> Arrivals:
        slots, counts = zip(*(self._of_a_trial(k, start, stop) for k in range(len(self._rngs))), strict=True)
        trial = np.repeat(np.arange(len(slots)), list(map(len, slots)))
        step, synapse = np.divmod(np.concatenate(slots), 2 * self._places)
        quanta_nS = self._quanta_nS[synapse // self._places] * np.concatenate(counts)
        if len(self.synapses.receptors) > 2:  # NMDA has the excitation's events, and its mean.
            excitatory = np.flatnonzero(synapse < self._places)
            synapse = np.append(synapse, synapse[excitatory] + 2 * self._places)
            step, trial, quanta_nS = (np.append(each, each[excitatory]) for each in (step, trial, quanta_nS))
        return Arrivals(step, trial, synapse, (quanta_nS * self._gains[synapse])[None])


def _scrambled(keys: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014), which turns a count into random bits."""
    keys = (keys ^ keys >> 30) * 0xBF58476D1CE4E5B9
    keys = (keys ^ keys >> 27) * 0x94D049BB133111EB
    return keys ^ keys >> 31


class Background(_Drawn):
    """Poisson events, as how far the conductances are from their mean.

    Events fall on patches of membrane, with `mean_nS` [E or I, patch], and each patch lies at a `place`. A cell and its
    reduction thus get the same events. Each random number is a function of the seed, the trial and the step, since a
    generator for each trial would cost more than simulating the trial does.
    """

    def __init__(self, schedule: Schedule, mean_nS: FloatArray, place: IntArray, places: int) -> None:
        super().__init__(schedule, [AMPA, GABA_A], places, "background")
        self._synapse = (np.arange(2)[:, None] * places + place).ravel()
        self._amount_nS = np.repeat(self._quanta_nS, places) * self._gains
        upto = (mean_nS / self._quanta_nS[:, None]).cumsum()
        if upto[-1] > MAX_EVENTS_A_STEP:
            raise DendrobayesError(
                f"The background would have {upto[-1]:,.0f} events in a step, and the limit is {MAX_EVENTS_A_STEP:,}. "
                "Raise --event."
            )
        self._patch_upto = upto / upto[-1]
        counts = np.arange(int(upto[-1] + 10 * np.sqrt(upto[-1]) + 20))
        self._count_upto = np.exp(counts * np.log(upto[-1]) - upto[-1] - np.log(counts.clip(1)).cumsum()).cumsum()
        self.inflow = -np.bincount(self._synapse, mean_nS.ravel(), 2 * places) * self._gains
        seed = np.random.SeedSequence([self._seed, _BACKGROUND]).generate_state(1, np.uint64)
        self._keys = _scrambled(seed + np.array(schedule.trial_numbers, np.uint64) * _GOLDEN)

    def arrivals(self, start: int, stop: int) -> Arrivals:
        keys = _scrambled(self._keys[:, None] + np.arange(start, stop, dtype=np.uint64) * _GOLDEN).ravel()
        counts = self._count_upto.searchsorted((keys >> 11) * 2.0**-53)
        when = np.repeat(np.arange(len(keys)), counts)
        ordinal = np.arange(1, len(when) + 1) - (counts.cumsum() - counts)[when]
        shares = (_scrambled(keys[when] + ordinal.astype(np.uint64) * _GOLDEN) >> 11) * 2.0**-53
        synapse = self._synapse[self._patch_upto.searchsorted(shares, "right")]
        trial, step = np.divmod(when, stop - start)
        return Arrivals(step, trial, synapse, self._amount_nS[None, synapse])


def at_sites(schedule: Schedule) -> list[Source]:
    """All but the background's, which only a cell with a membrane can place."""
    kinds = ((_AtSites, schedule.is_poisson_at_sites), (_Given, schedule.events), (_Listed, any(schedule.incoming)))
    return [source(schedule) for source, is_there in kinds if is_there]


def conductances_of_a_site(sources: list[Source]) -> int:
    """Excitation and inhibition, and NMDA if it has receptors of its own."""
    return 2 + any(Effect.NMDA in each.synapses.effect for each in sources)
