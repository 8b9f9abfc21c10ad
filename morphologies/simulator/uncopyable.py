"""What acts on a cell from outside its mechanisms, and so is in no blueprint of it."""

import sys
from typing import Any

from neuron import h

from morphologies.simulator.model.labels import full_name
from morphologies.simulator.neuron_cell import NeuronCell


def _is_on(process: Any, parts: set[Any]) -> bool:
    return hasattr(process, "has_loc") and bool(process.has_loc()) and process.get_segment().sec in parts


def _described(link: Any) -> str:
    source = link.pre().hname() if link.pre() else link.preseg() and full_name(link.preseg().sec)
    return f"a NetCon onto itself ({link.hname()}, from {source or 'its own code'} to {link.syn().hname()})"


def links(cell: NeuronCell) -> list[str]:
    """Those from elsewhere were switched off with the model's demonstration."""
    parts = {pieces[0] for pieces in cell.parts}
    return [_described(link) for link in h.List("NetCon") if link.active() and _is_on(link.syn(), parts)]


def everything(cell: NeuronCell) -> list[str]:
    found = links(cell)
    found += [f"a LinearMechanism ({each.hname()})" for each in h.List("LinearMechanism")]
    if species := sys.modules.get("neuron.rxd.species"):
        found += [f"the rxd species {each().name}" for each in species._all_species if each()]
    return found
