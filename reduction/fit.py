"""The plain reduction: NEAT's fits, fed with exact impedances and the exact slowest mode.

NEAT's `compute_gmc` finds the leaks and couplings whose conductance matrix inverts the impedance matrix
at the compartments, and `compute_c` the capacitances that keep the slowest eigenmode. Both inputs come
from linear-time solves on the cable. NEAT's GreensTree gives the same impedances, and its mode search
nearly the same mode, but they take seconds and minutes; benchmarks/neat_route.py holds that route.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import ConsistencyError
from reduced_model.compartments import kernels
from reduced_model.compartments.circuit import Circuit, Contacts
from reduction import toolbox


@dataclass(frozen=True)
class Fit:
    circuit: Circuit
    nodes: IntArray  # the cable's node for each compartment


def compartments(cable: Circuit) -> tuple[IntArray, IntArray]:
    """The soma, the sites and every branch point between them, with each one's parent among them.

    Without the branch points the reduced conductance matrix would not be a tree's. Sites keep their
    order, except that a parent always comes first.
    """
    on_path = np.flatnonzero(cable.on_input_paths())
    forks = np.flatnonzero(np.bincount(cable.parent[on_path[1:]]) > 1)
    wanted = {*cable.contacts.node.tolist(), *forks.tolist()}
    index, parent = {0: 0}, [-1]
    for node in cable.contacts.node.tolist():
        line = []
        while node not in index:
            if node in wanted:
                line.append(node)
            node = int(cable.parent[node])
        for step in reversed(line):
            parent.append(index[node])
            index[step], node = len(index), step
    return np.array(list(index)), np.array(parent)


def slowest_mode(cable: Circuit) -> tuple[float, FloatArray]:
    """The largest time constant of C du/dt = −G u, and its shape, from C^½ G⁻¹ C^½."""
    root = np.sqrt(cable.capacitance_pF)

    def respond(vector: FloatArray) -> FloatArray:
        return kernels.solve(cable.tree, cable.leak_nS, root * vector.ravel())

    operator = LinearOperator((len(cable),) * 2, lambda vector: root * respond(vector), dtype=float)
    (tau_ms,), vectors = eigsh(operator, 1, which="LA", v0=root, tol=1e-10)
    shape = np.abs(respond(vectors[:, 0]))
    return float(tau_ms), shape


def fit(cable: Circuit) -> Fit:
    nodes, parent = compartments(cable)
    impedance_GOhm = np.array([cable.impedance_GOhm(node)[nodes] for node in nodes])
    tau_ms, shape = slowest_mode(cable)
    tree, fitted = toolbox.bare_tree(parent, toolbox.compartment_module())
    tree.compute_gmc(impedance_GOhm * toolbox.MOHM_PER_GOHM, channel_names=["L"])
    mode = shape[nodes[[node.loc_idx for node in tree]]] / shape[0]
    tree.compute_c(np.array([-toolbox.MS_PER_S / tau_ms]), mode[None])
    leak = np.array([node.currents["L"][0] for node in fitted]) / toolbox.US_PER_NS
    coupling = np.array([np.inf] + [node.g_c for node in fitted[1:]]) / toolbox.US_PER_NS
    # Each leak reverses where it balances the axial currents at the full cell's rest.
    rest = cable.rest_mV[nodes]
    inflow = np.append(0, coupling[1:] * (rest[parent[1:]] - rest[1:]))
    inflow -= np.bincount(parent[1:], inflow[1:], len(nodes))
    circuit = Circuit(
        parent=parent,
        capacitance_pF=np.array([node.ca for node in fitted]) / toolbox.UF_PER_PF,
        leak_nS=leak,
        leak_reversal_mV=rest - np.divide(inflow, leak, out=np.zeros(len(leak)), where=leak > 0),
        coupling_nS=coupling,
        contacts=Contacts.points([nodes.tolist().index(node) for node in cable.contacts.node]),
    )
    kept = np.array([circuit.impedance_GOhm(k) for k in range(len(nodes))])
    if not np.allclose(kept, impedance_GOhm, rtol=1e-4, atol=1e-7 * impedance_GOhm.max()):
        raise ConsistencyError("The reduced model does not keep the cell's impedances. Move very close sites apart.")
    return Fit(circuit, nodes)
