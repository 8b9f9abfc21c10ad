"""Comparing plain traces, whose spikes are those that pass the usual threshold."""

from morphologies.levels.agreement import Agreement
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.recording import SomaTrace
from reduced_model.compartments.scales import SPIKE_THRESHOLD_MV
from reduced_model.compartments.spikes import spike_times_ms


def agreement(first_mV, second_mV, dt_ms):
    """Each is [time, place]."""
    spikes_ms = [spike_times_ms(each[:, 0], dt_ms, SPIKE_THRESHOLD_MV) for each in (first_mV, second_mV)]
    return Agreement.of(first_mV, second_mV, dt_ms, spikes_ms)


def likeness(full_mV, reduced_mV, dt_ms):
    pair = (SomaTrace(each, spike_times_ms(each, dt_ms, SPIKE_THRESHOLD_MV)) for each in (full_mV, reduced_mV))
    return Likeness.of([(*pair, dt_ms)])
