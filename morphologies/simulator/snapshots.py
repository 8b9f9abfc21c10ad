"""Reads a cell out of NEURON for the compiled engine: its nodes, its mechanisms and all their variables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.engine.snapshot import Group, Ion, Snapshot
from morphologies.engine.syntax import Mechanism, UnsupportedError, left_to_neuron
from morphologies.simulator import variables
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.parsing import parsed

_OF_PORTS = {"noise": "db_noise", "background": "db_background"}
_ADVANCES_REVERSAL = 1 << 6  # in an ion's style
_AREA_OF_AN_END_UM2 = 100.0  # as a point process on a section's end sees it
_ONLY_WATCH = ("APCount", "PointProcessMark")


class Ports(NamedTuple):
    """What trials set from outside, by the engine's names."""

    processes: dict[str, list[Any]]
    segments: dict[str, list[Any]]
    patch_member: IntArray | None


class _Nodes:
    """Those of the soma's tree, parents first."""

    def __init__(self, soma: Any) -> None:
        root = h.SectionRef(sec=soma.sec).root
        self.segments = [root(root.orientation())]
        self.parent = [0]
        self._number = {self.segments[0].node_index(): 0}
        self.sections = [root]
        for section in self.sections:
            self.sections += section.children()
            above, *own = list(section.allseg())[:: -1 if section.orientation() else 1]
            for segment in own:
                self.parent.append(self.of([above])[0])
                self._number[segment.node_index()] = len(self.segments)
                self.segments.append(above := segment)

    def of(self, segments: Sequence[Any]) -> IntArray:
        return np.array([self._number[each.node_index()] for each in segments], np.int64)


class _Reader:
    def __init__(self, nodes: _Nodes) -> None:
        self._nodes = nodes
        self._files = variables.loaded(False) | variables.loaded(True)
        self._rank = {name: k for k, name in enumerate(self._files)}
        self._instances: dict[str, Any] = {}

    def _mechanism(self, name: str) -> Mechanism:
        if not self._files[name].text:
            raise UnsupportedError(f"the mechanism {name}, which has no mod file")
        return parsed(name, self._files[name].text)

    def _shared(self, names: Sequence[str], segments: Sequence[Any]) -> dict[str, FloatArray]:
        known = ["celsius", *(each for name in names for each in variables.names(name, variables.GLOBALS))]
        known += filter(h.name_declared, map("usetable_{}".format, names))
        return {name: np.array([variables.value(h, name)]) for name in known} | {
            "diam": np.array([each.diam for each in segments]),
            "area": np.array([each.area() or _AREA_OF_AN_END_UM2 for each in segments]),
        }

    def _linked(self, group: Group) -> Group:
        """With what the instances of its mechanisms have in common."""
        names = []
        for mechanism in (each for each in group.mechanisms if each.links_its_instances and not each.beyond):
            # Our own mechanisms never come here, and a worker starts sooner without it.
            from morphologies.simulator.instances import Instances

            names.append(mechanism.name)
            if mechanism.name not in self._instances:
                with left_to_neuron(f"the mechanism {mechanism.name}"):
                    self._instances[mechanism.name] = Instances(mechanism, group.is_point_process)
        return replace(
            group,
            uneven=frozenset(each for name in names for each in self._instances[name].uneven),
            alone=frozenset(name for name in names if self._instances[name].is_alone),
            stale_tables=frozenset(each for name in names for each in self._instances[name].stale_tables),
        )

    def _order(self, mechanism: Mechanism) -> int:
        """NEURON runs them as they were loaded, but moves each that writes a concentration to the front."""
        return self._rank[mechanism.name] * (-1 if any(use.written_concentrations for use in mechanism.ions) else 1)

    def membrane(self, names: Sequence[str], segments: Sequence[Any]) -> Group:
        own = [name for name in names if not name.endswith("_ion")]
        section = segments[0].sec
        ions = tuple(
            Ion(name.removesuffix("_ion"), h.ion_charge(name), _follows_nernst(name, section))
            for name in names
            if name not in own
        )
        shown = [each for name in own for each in variables.names(name)] + [n for ion in ions for n in ion.variables]
        values = {name: np.array([variables.value(each, name) for each in segments]) for name in shown}
        mechanisms = tuple(sorted(map(self._mechanism, own), key=self._order))
        values |= self._shared(own, segments)
        return self._linked(Group(mechanisms, ions, self._nodes.of(segments), False, values))

    def processes(self, members: Sequence[Any]) -> Group:
        kind = variables.kind_of(members[0])
        if (mechanism := self._mechanism(kind)).ions:
            raise UnsupportedError(f"the mechanism {kind}, which is a point process that uses an ion")
        segments = [each.get_segment() for each in members]
        values = self._shared([kind], segments)
        for name in variables.names(kind):
            values[mechanism.outer_name(name)] = np.array([variables.value(each, name) for each in members])
        return self._linked(Group((mechanism,), (), self._nodes.of(segments), True, values))


def _follows_nernst(ion: str, section: Any) -> bool:
    return bool(int(h.ion_style(ion, sec=section)) & _ADVANCES_REVERSAL)


def _models_own_processes(nodes: _Nodes, ours: Ports) -> list[list[Any]]:
    """By kind."""
    sections = set(nodes.sections)
    known = {each.hname() for members in ours.processes.values() for each in members}
    links = {each.syn().hname(): each for each in h.List("NetCon") if each.active() and each.syn() is not None}
    found = defaultdict(list)
    for process in variables.point_processes():
        kind = variables.kind_of(process)
        if process.get_segment().sec in sections and process.hname() not in known and kind not in _ONLY_WATCH:
            if (link := links.get(process.hname())) is not None:
                events = "events through a NetCon" if link.preseg() is None else "the cell's own spikes"
                raise UnsupportedError(f"the mechanism {kind}, which receives {events}")
            found[kind].append(process)
    return list(found.values())


@left_to_neuron("this cell")
def take(cell: NeuronCell, ports: Ports, takes_long_steps: bool) -> Snapshot:
    if h.List("LinearMechanism").count():
        raise UnsupportedError("a LinearMechanism")
    nodes = _Nodes(cell.soma)
    reader = _Reader(nodes)
    by_kind: dict[Any, list[Any]] = defaultdict(list)
    driven = {_OF_PORTS[port]: dict.fromkeys(segments) for port, segments in ports.segments.items() if segments}
    for section in nodes.sections:
        names = sorted(variables.mechanisms(section(0.5)))
        for name in driven.keys() & names:
            driven[name] |= dict.fromkeys(section)  # Those that the port does not name come last.
        styles = tuple(_follows_nernst(name, section) for name in names if name.endswith("_ion"))
        by_kind[tuple(name for name in names if name not in driven), styles] += section
    own = [reader.membrane(names, segments) for (names, _), segments in by_kind.items() if names]
    own += map(reader.processes, _models_own_processes(nodes, ports))
    groups = {port: reader.processes(members) for port, members in ports.processes.items() if members}
    groups |= {port: reader.membrane([name], list(driven[name])) for port, name in _OF_PORTS.items() if name in driven}
    has_membrane = [0 < each.x < 1 for each in nodes.segments]
    return Snapshot(
        parent=np.array(nodes.parent),
        resistance_MOhm=np.array([each.ri() for each in nodes.segments]),
        area_um2=np.array([each.area() for each in nodes.segments]) * has_membrane,
        capacitance_uF_cm2=np.array([each.cm for each in nodes.segments]),
        potential_mV=np.array([each.v for each in nodes.segments]),
        segment_node=nodes.of(cell.segments()),
        soma=int(nodes.of([cell.soma])[0]),
        time_ms=h.t,
        takes_long_steps=takes_long_steps,
        membranes=tuple(own),
        ports=groups,
        port_sizes={port: len(segments) for port, segments in ports.segments.items()},
        patch_member=ports.patch_member,
    )
