"""The plasticity rule: λ times the gradient of the log-posterior at the target potential."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dendrobayes_support import stopping
from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments import kernels
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Posterior

Soma = Callable[[Drive], Posterior]
WeightBound = Literal["softplus", "clip"]
# Weights, per unit of gain, outside of which a neuron has been blown up or silenced for good.
SANE_WEIGHT_NS_S = (1e-7, 1e3)


def drive_from(weights: FloatArray, rates: FloatArray) -> Drive:
    """Conductances [trial, neuron, site] from weights [neuron, E/I, site, input] and rates [trial, input]."""
    flat = rates @ weights.reshape(-1, weights.shape[-1]).T
    conductance = flat.reshape(len(rates), *weights.shape[:-1])
    return Drive(conductance[:, :, 0], conductance[:, :, 1])


def gradient(
    circuit: Circuit,
    weights: FloatArray,
    rates: FloatArray,
    targets_mV: FloatArray,
    exploration_nS_mV2: float,
    soma: Soma | None = None,
) -> FloatArray:
    """The rule without η, summed over trials, in plain NumPy.

    Beyond a branch point, α^sd and α^ds are products along the path to the soma. With `soma`, the
    mean and the precision in the error are its own; a trial for which it has none teaches nothing.
    """
    drive = drive_from(weights, rates)
    tree = circuit.tree
    (site, node, share) = circuit.contacts
    placing = np.zeros((circuit.sites, len(circuit)))
    np.add.at(placing, (site, node), share)
    excitatory = drive.excitatory_nS @ placing
    inhibitory = drive.inhibitory_nS @ placing
    g = tree.leak_nS + excitatory + inhibitory
    current = tree.leak_pA + excitatory * tree.excitatory_mV + inhibitory * tree.inhibitory_mV
    alpha, up, down, v = np.ones((4, *g.shape))
    for i in range(len(circuit) - 1, 0, -1):
        alpha[..., i] = 1 / (1 + g[..., i] * tree.resistance_GOhm[i])
        g[..., tree.parent[i]] += tree.asymmetry[i] * alpha[..., i] * g[..., i]
        current[..., tree.parent[i]] += tree.asymmetry[i] * alpha[..., i] * current[..., i]
    v[..., 0] = current[..., 0] / g[..., 0]
    precision = g[..., 0]
    if soma is not None:
        own = soma(drive)
        v[..., 0] = own.mean_mV
        precision = own.conductance_nS
    for i in range(1, len(circuit)):
        parent = tree.parent[i]
        v[..., i] = alpha[..., i] * (v[..., parent] + tree.resistance_GOhm[i] * current[..., i])
        down[..., i] = down[..., parent] * alpha[..., i]
        up[..., i] = up[..., parent] * alpha[..., i] * tree.asymmetry[i]
    delta = (targets_mV - v[..., 0])[..., None]
    variance_term = down / 2 * ((exploration_nS_mV2 / precision)[..., None] - delta**2)
    factors = np.stack(
        [
            (up * (delta * (reversal - v) + variance_term)) @ placing.T
            for reversal in (tree.excitatory_mV, tree.inhibitory_mV)
        ],
        axis=2,
    )
    if soma is not None:
        factors[own.spiked] = 0.0
    return np.tensordot(factors, rates, (0, 0))


@dataclass(frozen=True)
class Learner:
    """Applies the rule to weights [neuron, E/I, site, input].

    `gain` is the neuron's size in units of the one that η and λ were chosen for. Learning runs in
    those units, so the paper's parameters serve a cell of any size unchanged.
    """

    circuit: Circuit
    wired: BoolArray  # [site, input]; each site's inputs are neighbours
    learning_rate: float
    exploration_nS_mV2: float
    bound: WeightBound = "softplus"
    batch: int = 1
    gain: float = 1.0
    soma: Soma | None = None
    rate_name: str = "learning_rate"

    def train(self, weights: FloatArray, rates: FloatArray, targets_mV: FloatArray) -> FloatArray:
        """The weights after these trials. Updates within a batch are summed."""
        if self.soma is not None:
            return self.train_plainly(weights, rates, targets_mV)
        unit_weights = np.ascontiguousarray(weights / self.gain)
        kernels.learn(
            self.circuit.scaled(1 / self.gain).tree,
            unit_weights,
            np.ascontiguousarray(self.wired),
            np.ascontiguousarray(rates),
            np.ascontiguousarray(targets_mV),
            self.batch,
            self.learning_rate,
            self.exploration_nS_mV2,
            self.bound == "softplus",
        )
        return self._checked(unit_weights) * self.gain

    def train_plainly(self, weights: FloatArray, rates: FloatArray, targets_mV: FloatArray) -> FloatArray:
        """The same in NumPy: the kernel's reference, and the way to keep another level in the loop."""
        weights = weights.copy()
        exploration = self.exploration_nS_mV2 * self.gain
        for start in range(0, len(rates), self.batch):
            stopping.check()
            part = slice(start, start + self.batch)
            rule = gradient(self.circuit, weights, rates[part], targets_mV[part], exploration, self.soma)
            change = self.learning_rate * rule[..., self.wired]
            unit = weights[..., self.wired] / self.gain
            if self.bound == "softplus":
                slope = -np.expm1(-unit)
                with np.errstate(divide="ignore"):
                    unit = np.logaddexp(0, unit + np.log(slope) + change * slope)
            else:
                unit = np.maximum(unit + change, 0)
            weights[..., self.wired] = self._checked(unit) * self.gain
        return weights

    def _checked(self, unit_weights: FloatArray) -> FloatArray:
        low, high = SANE_WEIGHT_NS_S
        largest = unit_weights.reshape(len(unit_weights), -1).max(axis=1)
        if not ((largest < high).all() and (self.bound == "clip" or (largest > low).all())):
            raise self._divergence(f"a neuron's weights left the range {low:g} to {high:g} nS·s")
        return unit_weights

    def check_improved(self, before: FloatArray, after: FloatArray, rates: FloatArray, targets_mV: FloatArray) -> None:
        """Steps that are too long can also leave weights that are finite, and nonsense."""
        start, end = (
            np.sqrt(((self.circuit.posterior(drive_from(weights, rates)).mean_mV - targets_mV) ** 2).mean(0)).max()
            for weights in (before, after)
        )
        if not end < 1.25 * start:
            raise self._divergence(f"the error of the mean grew from {start:.1f} to {end:.1f} mV")

    def _divergence(self, symptom: str) -> DendrobayesError:
        return DendrobayesError(f"Training diverged: {symptom}. Lower {self.rate_name} (now {self.learning_rate:g}).")
