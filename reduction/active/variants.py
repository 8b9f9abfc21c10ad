"""Many variants of a reduced model under the training trials: in NEURON, or in the compiled engine."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.arrays import FloatArray
from morphologies.engine import settling
from morphologies.engine.feed import Feed, Pairing
from morphologies.engine.loop import Batch, Loop, Variants
from morphologies.engine.records import LANES
from morphologies.engine.syntax import UnsupportedError
from morphologies.engine.trials import potentials_mV
from morphologies.membranes.blueprint import Synapses
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import PAIRED_ONSET_MS, Paired
from reduction.active.lumped import Lumped, side_by_side
from reduction.active.training_trials import TrainingTrial

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

# From some variants' answer to a trial, to what is kept of it: [variant, ...].
Measure = Callable[[TrainingTrial, Paired], FloatArray]


class Runner(Protocol):
    def run(
        self, variants: Sequence[Lumped], trials: Sequence[TrainingTrial], measure: Measure, *, clamped: bool
    ) -> list[FloatArray]:
        """By trial. Each variant starts from its own rest. If `clamped`, its soma is pulled to the full cell's."""


def _measured(trial: TrainingTrial, clamp_nS: float | None, measure: Measure, session: "Session") -> FloatArray:
    clamp = None if clamp_nS is None else (trial.soma_mV, clamp_nS)
    return measure(trial, session.paired(trial.schedule, trial.peak_nA, clamp))


@dataclass(frozen=True)
class InNeuron:
    synapses: Synapses
    pool: Pool

    def run(
        self, variants: Sequence[Lumped], trials: Sequence[TrainingTrial], measure: Measure, *, clamped: bool
    ) -> list[FloatArray]:
        setup = side_by_side(variants, self.synapses)
        rest_nS = self.synapses.rest_nS
        jobs = [partial(_measured, each, each.clamp * rest_nS if clamped else None, measure) for each in trials]
        found = self.pool.run(setup, jobs, "Variants in NEURON")
        self.pool.finish(setup)
        return found


class InEngine:
    """Each lane has a variant. They may differ from `model` in their couplings, and in the properties `varied`."""

    def __init__(self, model: Lumped, varied: Collection[str], synapses: Synapses, pool: Pool) -> None:
        with pool.session(setup := side_by_side([model], synapses)) as session:
            snapshot = session.snapshot()
        pool.finish(setup)
        if isinstance(snapshot, UnsupportedError):
            raise snapshot
        self._loop = Loop(snapshot, varied=varied)
        self._model = model
        self._varied = varied
        self._synapses = synapses
        self._cores = pool.cores

    def _cells(self, variants: Sequence[Lumped]) -> Variants:
        snapshot = self._loop.snapshot
        membranes = list(zip(*(each.channels.membranes for each in variants), strict=True))
        changes = {
            name: np.array([[each.values.get(name, 0.0) for each in own] for own in membranes]) for name in self._varied
        }
        resistance_MOhm = np.repeat(snapshot.resistance_MOhm[:, None], len(variants), axis=1)
        factors = np.array([each.coupling_nS[1:] for each in variants]) / self._model.coupling_nS[1:]
        resistance_MOhm[snapshot.segment_node[1:]] /= factors.T
        return Variants(self._loop, len(variants), changes, resistance_MOhm)

    def _feed(self, trial: TrainingTrial, clamp_nS: float | None) -> Feed:
        clamp = () if clamp_nS is None else (clamp_nS, trial.soma_mV[1:])
        pairing = Pairing(trial.peak_nA, PAIRED_ONSET_MS, *clamp)
        return Feed(self._loop, self._synapses, trial.schedule, pairing, in_every_lane=True)

    def run(
        self, variants: Sequence[Lumped], trials: Sequence[TrainingTrial], measure: Measure, *, clamped: bool
    ) -> list[FloatArray]:
        cells = self._cells(variants)
        lanes = [np.minimum(first + np.arange(LANES), len(variants) - 1) for first in range(0, len(variants), LANES)]
        rested = [settling.at_rest(cells, self._synapses, own) for own in lanes]
        has_trunk = "epsp" in self._loop.snapshot.ports
        nodes = np.append(self._loop.soma, self._loop.nodes("epsp")) if has_trunk else self._loop.soma

        def answers(trial: TrainingTrial, batches: range) -> list[FloatArray]:
            clamp_nS = trial.clamp * self._synapses.rest_nS if clamped else None
            feed = self._feed(trial, clamp_nS)
            stretches = list(feed.stretches())
            found = []
            for k in batches:
                batch = Batch(cells, feed.wiring, lanes[k])
                batch.memory[:] = rested[k]
                blocks = potentials_mV([batch], stretches, trial.schedule.dt_ms, 1, nodes)
                own_mV = np.concatenate([each.transpose(2, 0, 1) for each in blocks], axis=1)
                soma = own_mV[..., 0] if clamp_nS is None else (trial.soma_mV - own_mV[..., 0]) * clamp_nS
                found.append(measure(trial, Paired(soma, own_mV[..., 1:].reshape(LANES, -1))))
            return found

        size = -(-len(lanes) // self._cores)
        shares = [range(len(lanes))[first : first + size] for first in range(0, len(lanes), size)]
        jobs = [partial(answers, trial, own) for trial in trials for own in shares]
        found = iter(parallel.on_every_core(jobs, self._cores, "Variants"))
        return [np.vstack([each for _ in shares for each in next(found)])[: len(variants)] for _ in trials]
