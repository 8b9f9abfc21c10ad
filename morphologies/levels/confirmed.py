"""The level of a reduced model with channels. A sample of its trials is run again on the full cell."""

from dataclasses import replace

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.levels.audit import Audit, AuditSample, Confirmation
from morphologies.levels.simulated import Simulated
from morphologies.levels.solved import Solved
from reduced_model.compartments.level import Allowance, Drive, Posterior, Schedule
from reduced_model.compartments.likeness import Likeness

MOST_TIME_COURSES = 32
MOST_STEPS = 120_000


class Confirmed:
    """A stored model has no full cell. A difference is reported, and is no failure: it is what reducing costs."""

    can_spike = True

    def __init__(self, reduced: Simulated | Solved, full: Simulated | None, seed: int) -> None:
        self.reduced = reduced
        self._full = full
        self.trace_with_sites = reduced.trace_with_sites
        self._steady = AuditSample(seed, 6)
        self._rng = np.random.default_rng([seed, 7])
        self._courses: list[tuple[float, Schedule, FloatArray]] = []  # those with the lowest random ranks

    def steady(self, drive: Drive) -> Posterior:
        found = self.reduced.steady(drive)
        self._steady.add(drive.flat(), np.reshape([found.mean_mV, found.conductance_nS], (2, -1)))
        return found

    def trace(self, schedule: Schedule) -> FloatArray:
        soma_mV = self.reduced.trace(schedule)
        # White noise on all membrane cannot be the same in two cells.
        if not (schedule.noise and schedule.noise.place == "membrane"):
            ranks = self._rng.random(len(soma_mV))
            drawn = np.argsort(ranks)[:MOST_TIME_COURSES].tolist()
            self._courses += [(ranks[k], schedule.trials(slice(k, k + 1)), soma_mV[k].copy()) for k in drawn]
            self._courses = sorted(self._courses, key=lambda each: each[0])[:MOST_TIME_COURSES]
        return soma_mV

    @property
    def solved(self) -> Solved | None:
        return self.reduced if isinstance(self.reduced, Solved) else None

    def affordable(self, sample: Drive) -> Allowance:
        return self.solved.affordable(sample) if self.solved else Allowance(np.inf, "")

    def audit(self) -> Audit:
        return replace(self.reduced.audit(), against_full_cell=self._confirm(self._full) if self._full else None)

    def _confirm(self, full: Simulated) -> Confirmation:
        trials = self._steady.trials()
        off_mV = np.zeros(0)
        off_percent = np.zeros(0)
        if trials:
            drives, reduced_mV, reduced_nS = zip(*trials, strict=True)
            found = full.rerun(Drive.join(drives).flat())
            scale_nS = np.maximum(found.conductance_nS, full.cable.circuit.input_conductance_nS)
            off_mV = np.abs(found.mean_mV - reduced_mV)
            off_percent = 100 * np.abs(found.conductance_nS - reduced_nS) / scale_nS
        steps = np.cumsum([0] + [len(soma_mV) for *_, soma_mV in self._courses])[:-1]
        courses = [each[1:] for each, before in zip(self._courses, steps, strict=True) if before < MOST_STEPS]
        reruns = full.traces([schedule for schedule, _ in courses]) if courses else []
        pairs = [(again, soma_mV, own.dt_ms) for again, (own, soma_mV) in zip(reruns, courses, strict=True)]
        largest = (float(np.nan_to_num(each).max(initial=0)) for each in (off_mV, off_percent))
        return Confirmation(
            len(trials),
            next(largest),
            next(largest),
            int(np.isnan(off_mV).sum()),
            len(pairs),
            Likeness.of(pairs) if pairs else None,
        )

    def close(self) -> None:
        for level in (self.reduced, self._full):
            if level:
                level.close()
