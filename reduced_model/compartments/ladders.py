"""A circuit whose sites are spread over whole subtrees, with each of those as a short ladder.

It is an approximation, for the search of weights alone: what is reported is measured on the circuit itself.
"""

from dataclasses import replace

import numpy as np

from reduced_model.compartments import kernels
from reduced_model.compartments.circuit import Circuit, Contacts

RUNGS = 5
# The ladders are exact in their input conductance under this load, over the resting conductance.
_LOAD = 30.0


def laddered(circuit: Circuit) -> Circuit:
    """Compartments share a rung if about as much of a somatic potential reaches them. Couplings keep the currents."""
    circuit = circuit.pruned()
    site, node, share = circuit.contacts
    owner = np.full(len(circuit), -1)
    parent = circuit.parent
    owner[node] = site
    for k in range(1, len(circuit)):
        if owner[parent[k]] >= 0 and owner[k] not in (-1, owner[parent[k]]):
            return circuit  # One site lies beyond another.
        owner[k] = max(owner[k], owner[parent[k]])
    if len(np.unique(node)) < len(node) or len(circuit) <= 2 * RUNGS * circuit.sites:
        return circuit
    shares = np.bincount(node, share, len(circuit))
    loaded_nS = circuit.leak_nS + shares * _LOAD * circuit.input_conductance_nS / circuit.sites
    mV = kernels.solve(circuit.tree, loaded_nS, 1.0 * (np.arange(len(circuit)) == 0))
    trunk = np.flatnonzero(owner < 0)
    place = np.cumsum(owner < 0) - 1
    parents = [-1, *place[parent[trunk[1:]]]]
    coupling_nS = list(circuit.coupling_nS[trunk])
    for own in (np.flatnonzero(owner == each) for each in range(circuit.sites)):
        host = parent[own[0]]
        above = place[host]
        above_mV = mV[host]
        own = own[np.argsort(-mV[own], kind="stable")]
        drawn_pA = loaded_nS[own] * mV[own]
        # The first rungs are the shortest, since a stronger load reaches less far.
        rung = (RUNGS * ((drawn_pA.cumsum() - drawn_pA / 2) / drawn_pA.sum()) ** 0.7).astype(int).clip(0, RUNGS - 1)
        rung = np.maximum(rung, rung[drawn_pA > 0].min())
        rung = np.minimum(rung, rung[drawn_pA > 0].max())
        for each in np.unique(rung[drawn_pA > 0]):
            mean_mV = drawn_pA[rung == each].sum() / loaded_nS[own[rung == each]].sum()
            parents.append(above)
            coupling_nS.append(drawn_pA[rung >= each].sum() / max(above_mV - mean_mV, 1e-12 * above_mV))
            place[own[rung >= each]] = len(parents) - 1
            above = len(parents) - 1
            above_mV = mean_mV
    summed = circuit.capacitance_pF, circuit.leak_nS, circuit.tree.leak_pA
    capacitance_pF, leak_nS, leak_pA = np.array([np.bincount(place, each) for each in summed], float)
    rungs, first = np.unique(place[node], return_index=True)
    return replace(
        circuit,
        parent=np.array(parents),
        capacitance_pF=capacitance_pF,
        leak_nS=leak_nS,
        leak_reversal_mV=np.divide(leak_pA, leak_nS, out=np.zeros(len(leak_nS)), where=leak_nS > 0),
        coupling_nS=np.array(coupling_nS),
        asymmetry=1.0,
        contacts=Contacts(site[first], rungs, np.bincount(place[node], share)[rungs]),
    )


def _felt_pF(circuit: Circuit) -> float:
    """The capacitance that a slow current at the soma meets."""
    mV = kernels.solve(circuit.tree, circuit.leak_nS, 1.0 * (np.arange(len(circuit)) == 0))
    return float(circuit.capacitance_pF @ (mV / mV[0]) ** 2)


def laddered_in_time(circuit: Circuit) -> Circuit:
    """Its soma also takes on the capacitance of the branches that are left out, so that it charges about as slowly."""
    ladder = laddered(circuit)
    capacitance_pF = ladder.capacitance_pF.copy()
    capacitance_pF[0] += max(_felt_pF(circuit) - _felt_pF(ladder), 0)
    return replace(ladder, capacitance_pF=capacitance_pF)
