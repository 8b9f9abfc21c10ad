"""A tree of compartments: the paper's neuron, a fitted model, or a whole frozen cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.compartments import kernels, steady_states
from reduced_model.compartments.drive import Drive, Posterior, Sensitivity
from reduced_model.compartments.scales import EXCITATORY_MV, INHIBITORY_MV, LEAK_MV, Reversals, origin_mV
from reduced_model.compartments.schedule import Noise


class Contacts(NamedTuple):
    """Where each site's conductance lands: compartment `node[k]` takes `share[k]` of `site[k]`."""

    site: IntArray
    node: IntArray
    share: FloatArray

    @classmethod
    def points(cls, nodes: Sequence[int] | IntArray) -> "Contacts":
        return cls(np.arange(len(nodes)), np.array(nodes, np.int64), np.ones(len(nodes)))

    def chosen(self, is_kept: BoolArray) -> "Contacts":
        return Contacts(self.site[is_kept], self.node[is_kept], self.share[is_kept])


@dataclass(frozen=True, eq=False)
class Circuit:
    """Compartments ordered parents first, the soma at 0. The soma's coupling is never read."""

    parent: IntArray
    capacitance_pF: FloatArray
    leak_nS: FloatArray
    leak_reversal_mV: FloatArray
    coupling_nS: FloatArray  # g^ds, which the compartment feels; may be infinite
    contacts: Contacts
    asymmetry: FloatArray | float = 1.0  # g^sd / g^ds, where g^sd is what the parent feels
    excitatory_mV: float = EXCITATORY_MV
    inhibitory_mV: float = INHIBITORY_MV
    nmda_ratio: float = 0.0  # unblocked NMDA conductance per unit of excitation
    nmda_origin_mV: float = 0.0  # from which its magnesium block counts the potential
    nmda_mV: float | None = None  # its reversal potential, if that is not the excitation's
    site_without_nmda: int = -1

    @classmethod
    def star(
        cls,
        dendrites: int,
        *,
        soma_leak_nS: float,
        dendrite_leak_nS: ArrayLike,
        coupling_nS: ArrayLike = np.inf,
        asymmetry: ArrayLike = 1.0,
        capacitance_pF: float = 0.0,
        dendrite_capacitance_pF: ArrayLike = 0.0,
        reversals_mV: tuple[float, float, float] = (EXCITATORY_MV, INHIBITORY_MV, LEAK_MV),
    ) -> "Circuit":
        """The paper's neuron: a soma with one site on each dendrite."""
        excitatory_mV, inhibitory_mV, leak_mV = reversals_mV

        def column(soma: float, others: ArrayLike) -> FloatArray:
            return np.append(soma, np.broadcast_to(others, dendrites)).astype(float)

        return cls(
            parent=np.append(-1, np.zeros(dendrites, np.int64)),
            capacitance_pF=column(capacitance_pF, dendrite_capacitance_pF),
            leak_nS=column(soma_leak_nS, dendrite_leak_nS),
            leak_reversal_mV=np.full(dendrites + 1, float(leak_mV)),
            excitatory_mV=excitatory_mV,
            inhibitory_mV=inhibitory_mV,
            coupling_nS=column(np.inf, coupling_nS),
            asymmetry=column(1.0, asymmetry),
            contacts=Contacts.points(range(1, dendrites + 1)),
        )

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def sites(self) -> int:
        return int(self.contacts.site.max(initial=-1)) + 1

    @cached_property
    def tree(self) -> kernels.Tree:
        return kernels.Tree(
            self.parent,
            np.ones(len(self)) * self.asymmetry,
            1 / self.coupling_nS,
            self.leak_nS,
            self.leak_nS * self.leak_reversal_mV,
            *self.contacts,
            float(self.excitatory_mV),
            float(self.inhibitory_mV),
            float(self.nmda_ratio),
            float(self.nmda_origin_mV),
            float(self.excitatory_mV if self.nmda_mV is None else self.nmda_mV),
            self.site_without_nmda,
        )

    @cached_property
    def rest_mV(self) -> FloatArray:
        return kernels.solve(self.tree, self.leak_nS, self.tree.leak_pA)

    @property
    def input_conductance_nS(self) -> float:
        return float(1 / self.impedance_GOhm(0)[0])

    def impedance_GOhm(self, node: int) -> FloatArray:
        """The response of every compartment to a steady unit current into `node`."""
        return kernels.solve(self.tree, self.leak_nS, (np.arange(len(self)) == node).astype(float))

    def input_impedances_GOhm(self, own_nS: FloatArray) -> FloatArray:
        """At every compartment, if their membranes have these conductances. Couplings are finite and symmetric."""
        shown_nS = self.passed_on(own_nS)
        resistance = self.tree.resistance_GOhm.tolist()
        alpha = (1 - shown_nS * resistance).tolist()
        found = [1 / shown_nS[0]]
        for k, parent in enumerate(self.parent.tolist()[1:], start=1):
            found.append(alpha[k] * (resistance[k] + alpha[k] * found[parent]))
        return np.array(found)

    def passed_on(self, own_nS: FloatArray) -> FloatArray:
        """The conductance that each compartment, with all beyond it, adds at its parent, given their own.

        Unlike in `kernels.pool`, a conductance may be infinite. The soma's entry is the whole cell's.
        """
        total = own_nS.tolist()
        resistance = self.tree.resistance_GOhm.tolist()
        parent = self.parent.tolist()
        asymmetry = self.tree.asymmetry.tolist()
        for k in range(len(total) - 1, 0, -1):
            total[k] = total[k] and asymmetry[k] / (1 / total[k] + resistance[k])
            total[parent[k]] += total[k]
        return np.array(total)

    def ceiling(self) -> FloatArray:
        """The largest conductance that a synapse on each compartment adds at the soma, over the resting conductance.

        An infinite synapse adds A²/W. A is the share of a somatic potential that arrives there, and W the input
        resistance there while the soma is held. Both follow from the parent's. Couplings are finite and symmetric.
        """
        shown_nS = self.passed_on(self.leak_nS)
        resistance = self.tree.resistance_GOhm.tolist()
        alpha = (1 - shown_nS * resistance).tolist()
        parent = self.parent.tolist()
        arriving = [1.0] * len(self)
        held_GOhm = [0.0] * len(self)
        for k in range(1, len(self)):
            arriving[k] = alpha[k] * arriving[parent[k]]
            held_GOhm[k] = alpha[k] * (resistance[k] + alpha[k] * held_GOhm[parent[k]])
        return np.append(np.inf, np.square(arriving[1:]) / held_GOhm[1:] / shown_nS[0])

    def posterior(self, drive: Drive) -> Posterior:
        """The theory's, which knows no NMDA."""
        found, _ = steady_states.posterior(self.tree, *drive.flat().arrays(), False)
        return Posterior(*found.reshape(2, *drive.shape))

    def settled(self, flat: Drive, with_slopes: bool = False) -> tuple[FloatArray, FloatArray]:
        """Potential and conductance [2, trial] with any NMDA, which may leave NaN; and their slopes, if asked for."""
        if self.nmda_ratio == 0:
            return steady_states.posterior(self.tree, *flat.arrays(), with_slopes)
        return steady_states.newton(self.tree, np.empty((0, 0)), 0.0, 1.0, self.rest_mV, *flat.arrays(), with_slopes)

    def sensitivity(self, flat: Drive) -> Sensitivity:
        return Sensitivity.of(*self.settled(flat, with_slopes=True))

    def potentials_mV(self, drive: Drive) -> FloatArray:
        """Of every compartment, for one trial's drive."""
        site, node, share = self.contacts
        excitatory_nS, inhibitory_nS = (np.bincount(node, share * each[site], len(self)) for each in drive.arrays())
        current_pA = self.tree.leak_pA + excitatory_nS * self.excitatory_mV + inhibitory_nS * self.inhibitory_mV
        return kernels.solve(self.tree, self.leak_nS + excitatory_nS + inhibitory_nS, current_pA)

    def towards(self, reversal_mV: ArrayLike, conductance_nS: ArrayLike) -> Drive:
        """The mix of excitation and inhibition with this total conductance and reversal potential."""
        share = (np.asarray(reversal_mV) - self.inhibitory_mV) / (self.excitatory_mV - self.inhibitory_mV)
        share = np.clip(share, 0, 1)
        return Drive(share * np.asarray(conductance_nS), (1 - share) * np.asarray(conductance_nS))

    def as_a_current(self, current_pA: ArrayLike) -> Drive:
        """An excitation and an inhibition that cancel as conductances, and so inject this at any potential."""
        excitatory_nS = np.asarray(current_pA) / (self.excitatory_mV - self.inhibitory_mV)
        return Drive(excitatory_nS, -excitatory_nS)

    def scaled(self, factor: float) -> "Circuit":
        """The same neuron with every conductance and capacitance multiplied."""
        return replace(
            self,
            capacitance_pF=self.capacitance_pF * factor,
            leak_nS=self.leak_nS * factor,
            coupling_nS=self.coupling_nS * factor,
        )

    def held_at(self, soma_mV: float) -> "Circuit":
        """With the steady somatic current that moves its rest there."""
        reversal_mV = self.leak_reversal_mV.copy()
        reversal_mV[0] += (soma_mV - self.rest_mV[0]) * self.input_conductance_nS / self.leak_nS[0]
        return replace(self, leak_reversal_mV=reversal_mV)

    @property
    def reversals(self) -> Reversals:
        return Reversals(self.excitatory_mV, self.inhibitory_mV)

    def with_reversals(self, reversals: Reversals) -> "Circuit":
        return replace(self, excitatory_mV=reversals.excitatory_mV, inhibitory_mV=reversals.inhibitory_mV)

    def with_nmda(self, ratio: float) -> "Circuit":
        return replace(self, nmda_ratio=ratio, nmda_origin_mV=float(origin_mV(self.rest_mV[0])))

    def with_somatic_site(self) -> "Circuit":
        """It comes after the others, and has no NMDA."""
        site, node, share = self.contacts
        contacts = Contacts(np.append(site, self.sites), np.append(node, 0), np.append(share, 1.0))
        return replace(self, contacts=contacts, site_without_nmda=self.sites)

    def with_capacitance(self, capacitance_pF: FloatArray) -> "Circuit":
        return replace(self, capacitance_pF=capacitance_pF)

    def with_instant_dendrites(self) -> "Circuit":
        return self.with_capacitance(self.capacitance_pF * (np.arange(len(self)) == 0))

    def with_infinite_coupling(self) -> "Circuit":
        return replace(self, coupling_nS=np.full(len(self), np.inf), asymmetry=1.0)

    def on_input_paths(self) -> BoolArray:
        """The compartments from the soma to the contacts."""
        keep = np.arange(len(self)) == 0
        for node in self.contacts.node:
            while not keep[node]:
                keep[node] = True
                node = self.parent[node]
        return keep

    def subset(self, keep: BoolArray) -> "Circuit":
        """Only these compartments, which must include every contact and every ancestor."""
        index = np.cumsum(keep) - 1
        return replace(
            self,
            parent=np.append(-1, index[self.parent[keep][1:]]),
            capacitance_pF=self.capacitance_pF[keep],
            leak_nS=self.leak_nS[keep],
            leak_reversal_mV=self.leak_reversal_mV[keep],
            coupling_nS=self.coupling_nS[keep],
            asymmetry=self.tree.asymmetry[keep],
            contacts=self.contacts._replace(node=index[self.contacts.node]),
        )

    def pruned(self) -> "Circuit":
        """The same steady state, with each branch that has no synapse replaced by its input impedance."""
        keep = self.on_input_paths()
        leak = self.leak_nS.copy()
        current = self.tree.leak_pA.copy()
        for node in np.flatnonzero(~keep)[::-1]:
            alpha = self.tree.asymmetry[node] / (1 + leak[node] / self.coupling_nS[node])
            leak[self.parent[node]] += alpha * leak[node]
            current[self.parent[node]] += alpha * current[node]
        reversal = np.divide(current, leak, out=np.zeros(len(self)), where=leak > 0)
        return replace(self, leak_nS=leak, leak_reversal_mV=reversal).subset(keep)

    def with_only(self, sites: Sequence[int]) -> "Circuit":
        """Pruned for a drive in which the other sites are silent. All keep their numbers."""
        kept = np.isin(self.contacts.site, sites)
        return replace(self, contacts=self.contacts.chosen(kept)).pruned()

    def condensed(self) -> "Circuit":
        """The same steady state at the soma and the contacts, on them and the forks between them alone.

        A compartment between two others gives way to a direct link and a share of its leak for each (the star-mesh
        transform). That takes linear time, and needs finite and symmetric couplings. Capacitances lose their meaning.
        """
        tree = self.pruned()
        parent = tree.parent.copy()
        leak = tree.leak_nS.copy()
        coupling = tree.coupling_nS.copy()
        current = tree.tree.leak_pA.copy()
        keep = np.bincount(parent[1:], minlength=len(tree)) > 1
        keep[[0, *tree.contacts.node]] = True
        for node in range(1, len(tree)):
            if not keep[between := parent[node]]:
                total = coupling[node] + coupling[between] + leak[between]
                for neighbour, link in ((node, coupling[node]), (parent[between], coupling[between])):
                    leak[neighbour] += link / total * leak[between]
                    current[neighbour] += link / total * current[between]
                parent[node] = parent[between]
                coupling[node] = coupling[node] * coupling[between] / total
        reversal = np.divide(current, leak, out=np.zeros(len(tree)), where=leak > 0)
        return replace(tree, parent=parent, leak_nS=leak, leak_reversal_mV=reversal, coupling_nS=coupling).subset(keep)

    def variance_mV2(self, drive: Drive, noise: Noise, step_ms: float = 0.0) -> float:
        """The exact stationary variance at the soma, for one trial's drive.

        It is (1/π) Σ_k S_k ∫ |Z_0k(ω)|² dω, which solves the Lyapunov equation without a matrix over
        all compartments. The trapezoid rule in log ω converges exponentially.

        With `step_ms` it is that of the mean of two successive Crank-Nicolson steps, which weighs each frequency by
        1 / (1 + (ω step / 2)²).
        """
        site, node, share = self.contacts
        synaptic = share * (drive.excitatory_nS + drive.inhibitory_nS)[site]
        g = self.leak_nS + np.bincount(node, synaptic, len(self))
        # The tree is reciprocal up to its asymmetry, so one solve from the soma gives every Z_0k.
        weight = np.ones(len(self))
        for k in range(1, len(self)):
            weight[k] = weight[self.parent[k]] * self.tree.asymmetry[k]
        intensity = noise.intensity(self.capacitance_pF) * weight**2
        unit = (np.arange(len(self)) == 0).astype(complex)
        spacing = 0.4
        total = 0.0
        for omega in np.exp(np.arange(-26, 26, spacing)):
            z = kernels.solve(self.tree, g + 1j * omega * self.capacitance_pF, unit)
            total += omega * float(intensity @ np.abs(z) ** 2) / (1 + (omega * step_ms / 2) ** 2)
        return total * spacing / np.pi
