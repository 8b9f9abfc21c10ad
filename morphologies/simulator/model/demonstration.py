"""Switching off what shows a model at work, and is no part of the cell."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from neuron import h

from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies.membranes.nmodl import ModFile
from morphologies.simulator import variables
from morphologies.simulator.model.labels import full_name
from morphologies.simulator.neuron_cell import NeuronCell, copy_membrane
from morphologies.sources.model_source import KEEP_STEPS

ELECTRODES = ("IClamp", "SEClamp", "VClamp", "OClamp", "AlphaSynapse")
_SINK_UM = 1e3
# Left as they are, these would still interrupt the variable-step solver.
_ONSETS = ("del", "delay", "onset", "start")
_NEVER_MS = 1e9


def _in_cell(segment: Any, parts: Collection[Any]) -> bool:
    return segment is not None and segment.sec in parts


def _silence_events(parts: Collection[Any], stimuli: Sequence[Any]) -> list[str]:
    """Only the cell's own spikes may still reach its synapses."""
    sources = Counter[str]()
    generators = {each.hname() for each in stimuli}
    for link in h.List("NetCon"):
        source = link.pre()
        target = link.syn()
        located = source is not None and hasattr(source, "has_loc") and source.has_loc()
        located = located and source.hname() not in generators
        if target is not None and not _in_cell(source.get_segment() if located else link.preseg(), parts):
            link.active(False)
            sources[variables.kind_of(source) if source is not None else "outside the cell"] += 1
    for train in h.List("NetStim"):
        train.number = 0
        train.start = -1
    return [f"events from {source} on {count} connections" for source, count in sources.items()]


def _disconnect(circuits: Sequence[Any]) -> list[str]:
    """Those of the Linear Circuit Builder, with which people model a pipette and its amplifier."""
    connected = [each for each in circuits if each.simulate_]
    for circuit in connected:
        h.execute("tool(0)", circuit)
    return [f"the electrode circuit {each.hname()}" for each in connected]


def _described(process: Any) -> str:
    size = f" of {process.amp:g} nA" if variables.kind_of(process) == "IClamp" else ""
    return f"{process.hname()}{size} on {full_name(process.get_segment().sec)}"


def switch_off(cell: NeuronCell, keep: Sequence[str], stand_ins: Collection[ModFile]) -> list[str]:
    """Electrodes, events, and vectors that play or record. Gives the names of what it found."""
    files = variables.loaded(True) | {file.name: file for file in stand_ins}
    stimuli = [
        each
        for each in variables.point_processes()
        if (kind := variables.kind_of(each)) in ELECTRODES or files[kind].is_stimulus
    ]
    circuits = list(h.List("LinearCircuit")) if h.name_declared("LinearCircuit") else []
    known = [name for each in (*stimuli, *circuits) for name in (each.hname(), variables.kind_of(each))]
    for name in keep:
        if name not in (*known, KEEP_STEPS):
            raise DendrobayesError(
                f"--keep: {unknown('electrode', name, known) if known else 'there is no electrode.'}"
            )
    stimuli = [each for each in stimuli if not {each.hname(), variables.kind_of(each)} & set(keep)]
    found = [_described(each) for each in stimuli[:6]]
    if len(stimuli) > len(found):
        found.append(f"{len(stimuli) - len(found)} more stimuli")
    found += _disconnect([each for each in circuits if not {each.hname(), "LinearCircuit"} & set(keep)])
    h.fstim(0)  # The electrodes of NEURON's first versions, which are no objects.
    found += _silence_events({parts[0] for parts in cell.parts}, stimuli)
    for vector in h.List("Vector"):
        vector.play_remove()
    if stimuli:
        # Moved, since the model's code may switch them on again. `forall` finds what it expects of any section.
        cell.parked.append(sink := h.Section(name="db_sink"))
        sink.L = sink.diam = _SINK_UM
        copy_membrane(cell.soma, sink)
        for each in stimuli:
            each.loc(sink(0.5))
            for name in set(_ONSETS).intersection(variables.names(variables.kind_of(each))):
                setattr(each, name, _NEVER_MS)
    return found
