"""Currents at the soma, from the initial potential and in variable steps, as published protocols are run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from morphologies.engine.stepping import SHORTEST_MS
from morphologies.simulator import cost
from morphologies.simulator.setup import Answer
from morphologies.simulator.solver import Solver
from reduced_model.compartments.spikes import count_spikes, swings_note

# The first spikes come in a burst. So a protocol may be ahead of an even pace by this share of its work.
_HEAD_START = 0.15
_FEWEST_STEPS = 100  # A protocol is not begun without the work for so many.
_RESAMPLED_MS = 0.1
_TAKE_OFF_MV = 20.0  # above the threshold
_FASTER_MV = 0.1  # in one time step


def _takes_off(solver: Solver, electrode: Any, amplitude_nA: float, onset_ms: float, duration_ms: float) -> bool:
    """A spike gathers speed. A small cell can be pushed past the threshold without one, ever more slowly."""
    soma = solver.cell.soma
    with solver.from_the_start():
        solver.run(onset_ms, SHORTEST_MS)
        electrode.amp = amplitude_nA
        course = [soma.v]
        with solver.fixed_steps():
            while course[-1] < solver.threshold_mV + _TAKE_OFF_MV and len(course) * SHORTEST_MS < duration_ms:
                solver.run(SHORTEST_MS, SHORTEST_MS)
                course.append(soma.v)
    electrode.amp = 0
    rise = np.diff(course)
    return bool((rise - np.minimum.accumulate(rise).clip(0)).max() > _FASTER_MV)


def under_currents(
    solver: Solver,
    electrode: Any,
    epochs: Sequence[tuple[float, float]],
    most_work: float,
    at_the_start: Callable[[], None] = lambda: None,
) -> Answer:
    """Each epoch is (nA, ms), and the first has no input. It gives up once it is too far behind an even pace."""
    of_a_step = cost.of_a_step()
    if most_work < _FEWEST_STEPS * of_a_step:
        return Answer(None, 0.0)
    before = solver.steps
    idle_ms = epochs[0][1] * solver.has_variable_steps  # Those pass over it in no time.
    total_ms = sum(duration_ms for _, duration_ms in epochs)
    done_ms = 0.0
    is_on_pace = True
    with solver.from_the_start() as times_ms:
        at_the_start()
        for electrode.amp, duration_ms in epochs:
            for taken_ms in solver.in_stages(duration_ms, SHORTEST_MS) if is_on_pace else ():
                share = max(done_ms + taken_ms - idle_ms, 0) / (total_ms - idle_ms)
                allowed = most_work * (_HEAD_START + (1 - _HEAD_START) * share)
                if not (is_on_pace := (solver.steps - before) * of_a_step <= allowed):
                    break
            done_ms += duration_ms
        electrode.amp = 0
        soma_mV = solver.soma_mV
        even_mV = np.interp(np.arange(0, total_ms, _RESAMPLED_MS), np.array(times_ms), soma_mV)
    work = (solver.steps - before) * of_a_step
    if not is_on_pace:
        return Answer(None, work)
    note = swings_note(even_mV[None], _RESAMPLED_MS, solver.threshold_mV)
    return Answer(int(count_spikes(soma_mV, solver.threshold_mV)), work, note)


def under_a_step(
    solver: Solver, electrode: Any, amplitude_nA: float, onset_ms: float, duration_ms: float, most_work: float
) -> Answer:
    answer = under_currents(solver, electrode, [(0, onset_ms), (amplitude_nA, duration_ms)], most_work)
    if answer.spikes == 1 and not _takes_off(solver, electrode, amplitude_nA, onset_ms, duration_ms):
        return answer._replace(spikes=0)
    return answer
