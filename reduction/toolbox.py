"""The boundary to NEAT: importing it quietly, and its units (µF, µS, MΩ, seconds)."""

import contextlib
import functools
import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from dendrobayes_support.arrays import IntArray
from reduced_model.compartments.circuit import Circuit

US_PER_NS = 1e-3
UF_PER_PF = 1e-6
MOHM_PER_GOHM = 1e3
MS_PER_S = 1e3


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """At the level of file descriptors, since NEURON prints from C."""
    with open(os.devnull, "w") as null, contextlib.redirect_stdout(null), contextlib.redirect_stderr(null):  # noqa: PTH123
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in saved:
                os.dup2(null.fileno(), descriptor)
            yield
        finally:
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


@functools.cache
def neat() -> ModuleType:
    # Without DISPLAY, NEAT runs whichever `python` is on the PATH and then changes matplotlib's backend.
    borrowed = {"DISPLAY": "", "NEURON_MODULE_OPTIONS": "-nogui"}
    added = [] if "DISPLAY" in os.environ else [name for name in borrowed if name not in os.environ]
    os.environ.update({name: borrowed[name] for name in added})
    sys.stdout.flush()
    try:
        with _silenced(), warnings.catch_warnings(action="ignore"):
            return importlib.import_module("neat")
    finally:
        for name in added:
            del os.environ[name]


def bare_tree(parent: IntArray) -> tuple[Any, list[Any]]:
    """A NEAT CompartmentTree with this topology, and its nodes by compartment.

    NEAT numbers nodes depth first; each node's `loc_idx` is our compartment number.
    """
    tree, nodes = neat().CompartmentTree(), [neat().CompartmentNode(k, loc_idx=k) for k in range(len(parent))]
    tree.set_root(nodes[0])
    for node, host in zip(nodes[1:], parent[1:], strict=True):
        tree.add_node_with_parent(node, nodes[host])
    for index, node in enumerate(tree):
        node.index = index
    return tree, nodes


def compartment_tree(circuit: Circuit) -> Any:
    tree, nodes = bare_tree(circuit.parent)
    for k, node in enumerate(nodes):
        node.ca = float(circuit.capacitance_pF[k] * UF_PER_PF)
        node.g_c = float(circuit.coupling_nS[k] * US_PER_NS) if k else 0.0
        node.e_eq = float(circuit.rest_mV[k])
        node.currents["L"] = [float(circuit.leak_nS[k] * US_PER_NS), float(circuit.leak_reversal_mV[k])]
    return tree
