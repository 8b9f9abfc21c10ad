"""The weights at the optimum of the likelihood that the plasticity rule climbs, or of the squared error."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dendrobayes_support import stopping
from dendrobayes_support.arrays import BoolArray, FloatArray
from reduced_model.compartments import steady_states
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Posterior
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.learning.coordinates import Cap, Coordinates, TotalAndShare
from reduced_model.learning.plasticity import drive_from

# The logarithms of an input that is hardly ever active would follow its few trials anywhere, and then spoil the next
# trial in which it is. A Gaussian prior this wide around their start holds them, and is nothing beside common inputs.
TETHER_SD = 2.0
_FARTHEST = 12.0  # keeps a trial step of the search from overflowing


@dataclass(frozen=True)
class Likelihood:
    """Of one neuron's targets, under the frozen prior or the one that its channels give."""

    circuit: Circuit
    rates: FloatArray  # [trial, input]
    targets_mV: FloatArray
    exploration_nS_mV2: float
    prior: ChannelPrior | None = None
    has_offset: bool = False  # whether the soma may lie a fitted constant above its targets

    def _soma(self, frozen: Posterior) -> tuple[FloatArray, FloatArray, FloatArray | float]:
        """The mean, the precision, and how fast that changes with the potential."""
        if not self.prior:
            return frozen.mean_mV, frozen.conductance_nS, 0.0
        own = self.prior.posterior(frozen)
        # Past threshold the prior says nothing, and the frozen one stands in.
        mean_mV = np.where(own.spiked, frozen.mean_mV, own.mean_mV)
        g_nS = np.where(own.spiked, frozen.conductance_nS, own.conductance_nS)
        return mean_mV, g_nS, np.nan_to_num(self.prior.extra_pA(own.mean_mV, 2))

    def _offset_mV(self, mean_mV: FloatArray, g_nS: FloatArray) -> float:
        return float(np.average(mean_mV - self.targets_mV, weights=g_nS))

    def _misfit(self, error_mV: FloatArray, g_nS: FloatArray) -> tuple[float, FloatArray, FloatArray | float]:
        """The loss, and each trial's slopes by the mean, over the precision, and by the precision."""
        miss = error_mV / self.exploration_nS_mV2
        misfit = miss * error_mV
        return float((g_nS * misfit - np.log(g_nS)).mean() / 2), miss, (misfit - 1 / g_nS) / 2

    def offset_mV(self, weights: FloatArray) -> float:
        if not self.has_offset:
            return 0.0
        mean_mV, g_nS, _ = self._soma(self.circuit.posterior(drive_from(weights, self.rates)[:, 0]))
        return self._offset_mV(mean_mV, g_nS)

    def loss(self, weights: FloatArray) -> tuple[float, FloatArray]:
        """The mean of −log p(u*) up to a constant, and its gradient by weights [1, E/I, site, input]."""
        drive = drive_from(weights, self.rates)[:, 0]
        (frozen_mV, frozen_nS), slopes = steady_states.posterior(self.circuit.tree, *drive.arrays(), True)
        mean_mV, g_nS, bend = self._soma(Posterior(frozen_mV, frozen_nS))
        offset_mV = self._offset_mV(mean_mV, g_nS) if self.has_offset else 0.0
        loss, miss, by_g = self._misfit(mean_mV - self.targets_mV - offset_mV, g_nS)
        # A current into the soma moves the mode by 1/g, and the curvature with it.
        by_current = miss + by_g * bend / g_nS
        by_frozen_g = by_g + by_current * (frozen_mV - mean_mV)
        factors = np.einsum("t,tks->tks", by_current, slopes[:, :2])  # Broadcasting is slow over so few sites.
        factors += np.einsum("t,tks->tks", by_frozen_g, slopes[:, 2:])
        return loss, np.tensordot(factors, self.rates, (0, 0))[None] / len(miss)

    def optimum(self, start: FloatArray, wired: BoolArray, iterations: int) -> FloatArray:
        """With every wired weight free."""
        return self.search(TotalAndShare(start, wired), iterations)

    def search(self, coordinates: Coordinates, iterations: int, cap: Cap | None = None) -> FloatArray:
        """By L-BFGS."""
        # Rare inputs have flat gradients, and take longer steps.
        activity = coordinates.activity(self.rates.mean(0))
        stride = 1 / np.sqrt(activity / activity.max() + 0.01)
        stiffness = 1 / (TETHER_SD**2 * len(self.rates))

        def weights_at(moved: FloatArray) -> FloatArray:
            weights = coordinates.weights(moved)
            return cap.applied(weights) if cap else weights

        def objective(x: FloatArray) -> tuple[float, FloatArray]:
            stopping.check()
            moved = stride * x
            weights = weights_at(moved)
            loss, gradient = self.loss(weights)
            by_logs = cap.before(weights, gradient * weights) if cap else gradient * weights
            slope = coordinates.slope(moved, by_logs) + stiffness * moved
            return loss + stiffness * (moved**2).sum() / 2, stride * slope

        bounds = np.outer(_FARTHEST / stride, [-1, 1])
        options = {"maxiter": iterations, "ftol": 1e-7, "gtol": 1e-7}
        found = minimize(objective, np.zeros(len(stride)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return weights_at(stride * found.x)


class SquaredError(Likelihood):
    """The likelihood of a neuron that claims one fitted variance in all trials, so that only its errors count."""

    def _offset_mV(self, mean_mV: FloatArray, g_nS: FloatArray) -> float:
        return float(np.mean(mean_mV - self.targets_mV))

    def _misfit(self, error_mV: FloatArray, g_nS: FloatArray) -> tuple[float, FloatArray, FloatArray | float]:
        variance_mV2 = np.mean(error_mV**2)
        return float(np.log(variance_mV2) / 2), error_mV / (variance_mV2 * g_nS), 0.0
