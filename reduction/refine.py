"""A reduction that is right in time: the same steady state, with capacitances refitted to step responses."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.scales import size_factor
from reduced_model.compartments.schedule import Schedule

FIT_LOADS = 48
TEST_LOADS = 16
# By site for a layer-5 cell, each then varied by up to 40 %. The trained orientation network gives a site about 20 nS.
LOAD_RANGE_NS = (0.5, 50.0)
# A refitted dendritic capacitance stays within this factor of the plain fit's.
PLAUSIBLE_FACTOR = 4.0
EXTRA_COMPARTMENTS = 2
_STEPS = 2000
# Keeps capacitances that the peak does not depend on where least squares put them.
_TETHER = 0.5


def step_loads(
    circuit: Circuit, count: int, seed: int, tau_ms: float, strongest_nS: float = LOAD_RANGE_NS[1]
) -> Schedule:
    """Depolarising conductance steps of random size, on random subsets of the sites."""
    rng = np.random.default_rng([seed, 3])
    # Stratified, so that every size of load occurs on one site, on some and on all.
    size = np.repeat(np.geomspace(LOAD_RANGE_NS[0], strongest_nS, -(-count // 4)), 4)[:count, None]
    size = size * size_factor(circuit.input_conductance_nS) * rng.uniform(0.7, 1.4, (count, circuit.sites))
    chosen = rng.permuted(np.tile(np.arange(circuit.sites), (count, 1)), axis=1)
    active = chosen < np.resize(np.rint(np.geomspace(circuit.sites, 1, 4)), count)[:, None]
    lowest_mV = min(circuit.rest_mV[0] + 15, (circuit.rest_mV[0] + circuit.excitatory_mV) / 2)
    reversal = rng.uniform(lowest_mV, circuit.excitatory_mV, size.shape)
    return Schedule.of(circuit.towards(reversal, size * active)[:, None], 2.5 * tau_ms, 2.5 * tau_ms / _STEPS)


@dataclass(frozen=True)
class StepResponses:
    """The full frozen cell's answer to some loads, to hold a reduced model against."""

    schedule: Schedule
    soma_mV: FloatArray
    step_mV: FloatArray

    @classmethod
    def of(cls, cable: Circuit, schedule: Schedule, cores: int) -> "StepResponses":
        drive: Drive = schedule.drive
        step_mV = np.abs(cable.posterior(drive).mean_mV - cable.rest_mV[0])
        each = -(-len(step_mV) // cores)
        parts = [schedule.trials(slice(first, first + each)) for first in range(0, len(step_mV), each)]
        traces = [parallel.start(partial(Compartmental(cable).trace, part)) for part in parts]
        return cls(schedule, np.vstack([part.result() for part in traces]), step_mV)

    def errors(self, reduced: Circuit) -> FloatArray:
        """By load and time, as a share of the step."""
        return (Compartmental(reduced).trace(self.schedule) - self.soma_mV) / self.step_mV

    def peak_percent(self, reduced: Circuit) -> FloatArray:
        return 100 * np.abs(self.errors(reduced)).max(1)


def _with_parameters(plain: Circuit, logs: FloatArray) -> Circuit:
    """Logs of every capacitance, then of the time constants with which the extra ones charge."""
    capacitance, tau_ms = np.split(np.exp(logs), [len(plain) + EXTRA_COMPARTMENTS])
    extra = np.ones(EXTRA_COMPARTMENTS)
    return replace(
        plain,
        parent=np.append(plain.parent, np.zeros(EXTRA_COMPARTMENTS, np.int64)),
        capacitance_pF=capacitance,
        leak_nS=np.append(plain.leak_nS, 0 * extra),
        leak_reversal_mV=np.append(plain.leak_reversal_mV, plain.rest_mV[0] * extra),
        coupling_nS=np.append(plain.coupling_nS, capacitance[len(plain) :] / tau_ms),
    )


def refine(plain: Circuit, cable: Circuit, tau_ms: float, cores: int) -> Circuit:
    """The plain fit lumps all membrane without a site into the soma, where it charges at once.

    Two leak-free compartments on the soma let that membrane charge quickly and slowly. They pass no
    steady current, so the steady state stays exact.
    """
    from scipy.optimize import least_squares, minimize

    # The fit's loads go beyond the stated range, so that all of that range is interpolation.
    target = StepResponses.of(cable, step_loads(plain, FIT_LOADS, 0, tau_ms, 1.5 * LOAD_RANGE_NS[1]), cores)
    soma = plain.capacitance_pF[0]
    dendrites = plain.capacitance_pF[1:]
    whole = max(cable.capacitance_pF.sum(), soma)
    start = np.log([soma / 3, *dendrites, soma / 3, soma / 3, tau_ms / 30, tau_ms / 4])
    # The soma keeps at least its own membrane, and nothing gets more than the whole cell has.
    least_soma = min(cable.capacitance_pF[0], soma / 4)
    low = np.log([least_soma, *dendrites / PLAUSIBLE_FACTOR, soma / 1000, soma / 1000, tau_ms / 1000, tau_ms / 1000])
    high = np.log([whole, *dendrites * PLAUSIBLE_FACTOR, whole, whole, 2 * tau_ms, 2 * tau_ms])
    times = np.geomspace(1, _STEPS, 50).astype(int)

    def percent(logs: FloatArray) -> FloatArray:
        return 100 * target.errors(_with_parameters(plain, logs))[:, times].ravel()

    # Least squares finds the valley; then the peak itself is lowered, as the last variable bounds every error.
    logs = least_squares(lambda x: np.append(percent(x), 0.3 * (x - start)), start, bounds=(low, high), ftol=1e-2).x
    peak = np.abs(percent(logs)).max()
    best = minimize(
        lambda z: z[-1] + _TETHER * ((z[:-1] - logs) ** 2).mean(),
        np.append(logs, peak),
        bounds=[*zip(low, high, strict=True), (0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda z: z[-1] - np.abs(percent(z[:-1])).reshape(FIT_LOADS, -1, 5).max(2).ravel(),
        },
        method="SLSQP",
        options={"maxiter": 30, "ftol": 3e-3},
    ).x[:-1]
    return _with_parameters(plain, best if np.abs(percent(best)).max() < peak else logs)
