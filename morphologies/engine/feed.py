"""A schedule's input, as the columns that the loop reads. It is what simulator/inputs.py gives to NEURON."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.engine import records
from morphologies.engine.loop import DRIVEN, Loop
from morphologies.engine.records import LANES, Stretch, Wiring
from morphologies.membranes.blueprint import (
    NA_PER_PA,
    NS_PER_S_CM2_UM2,
    PA_PER_MA_CM2_UM2,
    PF_PER_UF_CM2_UM2,
    US_PER_NS,
    Synapses,
)
from reduced_model.compartments import sources
from reduced_model.compartments.pieces import MOST_VALUES
from reduced_model.compartments.schedule import BLOCK_STEPS, Schedule
from reduced_model.compartments.sources import Source
from reduced_model.compartments.synapses import Effect

_MOST_STEPS = 8000  # in one stretch
_HELD_VALUES = 100_000  # in a lane of one stretch, if every step has a row


class Pairing(NamedTuple):
    """What the fit with channels adds to a trial."""

    peak_nA: float  # of the synapse-shaped current, if the cell has one
    onset_ms: float
    clamp_nS: float = 0.0
    command_mV: FloatArray | None = None  # by step


class _Columns:
    def __init__(self) -> None:
        self._links: list[Any] = []
        self._filters = [np.empty(0, records.FILTER)]
        self.count = 0
        self.sources: list[tuple[int, Source]] = []  # each with the number of its first synapse

    def add(self, count: int) -> slice:
        self.count += count
        return slice(self.count - count, self.count)

    def connect(self, source: Source, columns: IntArray) -> None:
        """Each of its synapses adds to one of the columns."""
        self.sources.append((sum(map(len, self._filters)), source))
        self._filters.append(filters := np.empty(len(columns), records.FILTER))
        filters["keep_rising"], filters["keep_open"] = source.keeps
        filters["inflow"] = source.inflow
        filters["column"] = columns

    def link(self, slots: IntArray, columns: IntArray | slice, scale: FloatArray | float) -> None:
        columns = np.arange(self.count)[columns].reshape(slots.shape) if isinstance(columns, slice) else columns
        self._links.append(links := np.empty(slots.shape, records.LINK))
        links["slot"] = slots
        links["column"] = columns
        links["scale"] = scale

    def wiring(self) -> Wiring:
        return Wiring(np.concatenate([each.ravel() for each in self._links]), np.concatenate(self._filters), self.count)


class Feed:
    """For the trials of a few batches, since preparing one alone takes about as long as a short trial."""

    def __init__(
        self,
        loop: Loop,
        synapses: Synapses,
        schedule: Schedule,
        pairing: Pairing | None = None,
        *,
        in_every_lane: bool = False,
    ) -> None:
        """With `in_every_lane`, all get the events of the schedule's one trial."""
        self.batches = -(-schedule.count // LANES)
        self._drawn = schedule
        self._lanes = range(LANES if in_every_lane else 1)
        self._loop = loop
        self._schedule = schedule = schedule.padded(self.batches * LANES)
        self._columns = _Columns()
        self._steady: list[tuple[slice, FloatArray]] = []  # [column]
        self._by_epoch: list[tuple[slice, FloatArray]] = []  # [epoch, column, trial]
        self._add_sites_and_electrode(synapses)
        self.background_filters = 0  # They are the last ones.
        if schedule.poisson and synapses.patches:
            self._add_background(synapses.patches.mean_nS)
        self._noise = self._add_noise() if schedule.noise else None
        self._command = self._add_pairing(pairing) if pairing else None
        self.wiring = self._columns.wiring()

    def _port(self, port: str, scale: FloatArray | float) -> slice:
        """With a column for each variable of each member."""
        slots = self._loop.slots(port)[:, : self._loop.snapshot.port_sizes.get(port)]
        columns = self._columns.add(slots.size)
        self._columns.link(slots, columns, scale)
        return columns

    def _add_sites_and_electrode(self, synapses: Synapses) -> None:
        schedule = self._schedule
        own = sources.at_sites(self._drawn)
        effects = np.array([0, 1, 0])[: sources.conductances_of_a_site(own)]
        columns = self._columns.add(len(effects) * schedule.sites)
        electrode = self._port("electrode", NA_PER_PA)
        self._by_epoch.append((columns, np.concatenate(schedule.held_nS[effects], axis=2).transpose(1, 2, 0)))
        self._by_epoch.append((electrode, schedule.injected_pA.T[:, None]))
        for source in own:
            effect = source.synapses.effect
            at_a_site = columns.start + effect * schedule.sites + source.synapses.place
            self._columns.connect(source, np.where(effect == Effect.CURRENT, electrode.start, at_a_site))
        # NMDA follows the excitation unless it has receptors of its own.
        driving = np.array([0, 1, 2 % len(effects)][: 2 + bool(synapses.properties["nmda_ratio"])])[:, None]
        slots = self._loop.slots("synapses")[: len(driving)]
        self._columns.link(slots, columns.start + driving * schedule.sites + synapses.site, synapses.share * US_PER_NS)

    def _members(self, port: str) -> IntArray:
        snapshot = self._loop.snapshot
        return snapshot.ports[port].node[: snapshot.port_sizes[port]]

    def _add_background(self, mean_nS: FloatArray) -> None:
        snapshot = self._loop.snapshot
        assert snapshot.patch_member is not None
        nS_per_density = snapshot.area_um2[self._members("background")] * NS_PER_S_CM2_UM2
        places = len(nS_per_density)
        source = sources.Background(self._drawn, mean_nS, snapshot.patch_member, places)
        columns = self._port("background", 1 / nS_per_density)
        usual = [snapshot.ports["background"].values[name][:places] for name in DRIVEN["background"]]
        self._columns.connect(source, np.arange(columns.start, columns.stop))
        self.background_filters = len(source.synapses)
        self._steady.append((columns, np.ravel(usual * nS_per_density)))

    def _add_noise(self) -> tuple[slice, Callable[[int], FloatArray]]:
        snapshot = self._loop.snapshot
        assert self._schedule.noise
        nodes = self._members("noise")
        area_um2 = snapshot.area_um2[nodes]
        capacitance_pF = snapshot.capacitance_uF_cm2[nodes] * area_um2 * PF_PER_UF_CM2_UM2
        columns = self._port("noise", 1 / (area_um2 * PA_PER_MA_CM2_UM2))
        return columns, self._schedule.noise.drawn(capacitance_pF, self._schedule)

    def _add_pairing(self, pairing: Pairing) -> tuple[int, FloatArray] | None:
        snapshot = self._loop.snapshot
        if "epsp" in snapshot.ports:
            self._steady.append(
                (self._port("epsp", 1.0), np.array([pairing.peak_nA, snapshot.time_ms + pairing.onset_ms]))
            )
        if pairing.command_mV is None:
            return None
        columns = self._port("clamp", 1.0)
        self._steady.append((columns, np.array([pairing.clamp_nS * US_PER_NS, 0.0])))
        return columns.stop - 1, pairing.command_mV

    def _events(self, start: int, stop: int) -> list[Any]:
        """By batch."""
        parts = [np.empty(0, records.EVENT)]
        keys = [np.empty(0, np.uint16)]
        for first, source in self._columns.sources:
            step, trial, synapse, amounts = source.arrivals(start, stop)
            batch, lane = np.divmod(trial, LANES)
            for shift in self._lanes:
                parts.append(part := np.zeros(len(step), records.EVENT))
                part["step"] = step
                part["slot"] = (synapse + first) * LANES + lane + shift
                part["amounts"][:, : len(amounts)] = amounts.T
                keys.append((batch * (stop - start) + step).astype(np.uint16))
        found = np.concatenate([each.view(np.uint8) for each in parts]).view(records.EVENT)  # far quicker as bytes
        order = (key := np.concatenate(keys)).argsort(kind="stable")
        return np.split(found.take(order), key[order].searchsorted(np.arange(1, self.batches) * (stop - start)))

    def _held(self, epochs: IntArray, start: int) -> FloatArray:
        """[batch, row, column, lane]"""
        held = np.zeros((len(epochs), self._columns.count, self.batches * LANES))
        for columns, values in self._steady:
            held[:, columns] = values[:, None]
        for columns, values in self._by_epoch:
            held[:, columns] = values[epochs]
        if self._noise:
            held[:, self._noise[0]] = self._noise[1](len(epochs))
        if self._command:
            held[:, self._command[0]] = self._command[1][start : start + len(epochs), None]
        return np.ascontiguousarray(held.reshape(*held.shape[:2], -1, LANES).transpose(2, 0, 1, 3))

    def stretches(self, recorded: int = 1) -> Iterator[list[Stretch]]:
        """A few thousand steps at a time, for each batch. Each step will leave so many `recorded` potentials a lane."""
        epoch = self._schedule.epoch_of_each_step
        changes_always = self._noise is not None or self._command is not None
        steps = min(_MOST_STEPS, 2**16 // self.batches)  # Events are sorted by keys of 16 bits.
        steps = min(steps, MOST_VALUES // (recorded * self.batches * LANES))
        width = self._columns.count * self.batches
        if changes_always or len(self._schedule.steps) * width > _HELD_VALUES:
            steps = min(_HELD_VALUES // width, steps)
        steps = max(steps // BLOCK_STEPS, 1) * BLOCK_STEPS
        for start in range(0, len(epoch), steps):
            own = epoch[start : start + steps]
            held = self._held(own if changes_always else np.arange(own[0], own[-1] + 1), start)
            row = np.arange(len(own)) if changes_always else own - own[0]
            yield [Stretch(*each) for each in zip(held, repeat(row), self._events(start, start + len(own)))]
