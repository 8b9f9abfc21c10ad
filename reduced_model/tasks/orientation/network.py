"""The two-neuron orientation network: its detectors, its training and its file."""

import importlib.metadata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from dendrobayes_support import stored
from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from dendrobayes_support.records import Omittable
from dendrobayes_support.settings import Fraction, NonNegative, Positive, Seed, Settings
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.roles import Role, Roles
from reduced_model.compartments.scales import Reversals, depolarisation_factor
from reduced_model.learning.linear import LinearNeuron
from reduced_model.learning.plasticity import Learner, WeightBound, drive_from
from reduced_model.tasks.orientation.detectors import detector_rates
from reduced_model.tasks.shared.modes import Training
from reduced_model.tasks.shared.preparation import NeuronParameters, Preparation, Trials

ROLES: tuple[Role, ...] = ("visual", "prior", "tactile")
# How far impedances may differ: as a share, and between releases as a factor.
_SAME_NEURON = 1e-3
_CORRECTED = 2.0
Angle = Annotated[float, Field(ge=-1e5, le=1e5)]
# Defaults that differ on a real cell. Its couplings pass on only part of each change, and at the
# paper's rate the 400,000 trials end before the cue weights have settled.
ON_A_CELL = {"learning_rate": 2.5e-4}
_CHUNK_TRIALS = 2400
_TARGET_OF_HEADROOM = 0.7
_MOST_CONTROL_WEIGHTS = 200  # for each modality


class NetworkParameters(NeuronParameters):
    detectors: Annotated[int, Field(ge=2, le=5000)] = 70
    preferred_deg: tuple[Angle, Angle] = (-315.0, 405.0)
    kappa_per_rad2: Positive = 6.0
    detector_rates_per_s: tuple[NonNegative, Positive] = (0.75, 16.0)
    prior_rate_per_s: NonNegative = 1.0
    visual_sd_deg: Positive = 13.5
    tactile_sd_deg: Positive = 28.5
    boundary_deg: Angle = 45.0
    target_rates_per_s: tuple[Positive, Positive] = (0.75, 16.0)
    train_deg: tuple[Angle, Angle] = (-270.0, 360.0)
    train_trials: Trials = 400_000
    batch: Annotated[int, Field(ge=1, le=10_000)] = 12
    bimodal_share: Fraction = 0.9
    learning_rate: Positive = 2.5e-5
    exploration_nS_mV2: Positive = 1.0
    weight_bound: WeightBound = "softplus"
    initial_excitatory_nS_s: Positive = 0.005
    initial_inhibitory_nS_s: Positive = 0.024

    @model_validator(mode="after")
    def _ordered_ranges(self) -> Self:
        for name in ("preferred_deg", "detector_rates_per_s", "target_rates_per_s", "train_deg"):
            low, high = getattr(self, name)
            if not low < high:
                raise ValueError(f"{name} must be [low, high] (got {[low, high]})")
        return self

    def suited_to(self, headroom_mV: float) -> dict[str, Any]:
        """The high target lies about as many mV above rest as its rate says, and responses scatter around it."""
        low, high = self.target_rates_per_s
        if depolarisation_factor(headroom_mV) < 1:
            high = max(round(_TARGET_OF_HEADROOM * headroom_mV, 1), 2 * low)
        return super().suited_to(headroom_mV) | {"target_rates_per_s": (low, high)}

    def of_network(self) -> "NetworkParameters":
        """Without what only a task adds."""
        return NetworkParameters(**{name: getattr(self, name) for name in NetworkParameters.model_fields})

    def inputs(self, role: Role) -> slice:
        n = self.detectors
        return {"visual": slice(0, n), "prior": slice(n, n + 1), "tactile": slice(n + 1, 2 * n + 1)}[role]

    def rates(
        self, visual_deg: ArrayLike, tactile_deg: ArrayLike, visual: ArrayLike = 1.0, tactile: ArrayLike = 1.0
    ) -> FloatArray:
        """Input rates [trial, input] for cues with these intensities. The prior is never scaled."""
        columns = np.atleast_1d(*np.broadcast_arrays(visual_deg, visual, tactile_deg, tactile))
        rates = np.empty((len(columns[0]), 2 * self.detectors + 1))
        rates[:, self.inputs("prior")] = self.prior_rate_per_s
        first, last = np.radians(self.preferred_deg)
        spacing = (last - first) / (self.detectors - 1)
        for role, cue, intensity in zip(ROLES[::2], columns[::2], columns[1::2], strict=True):
            detector_rates(
                np.radians(cue.astype(float)) - first,
                intensity.astype(float),
                spacing,
                self.kappa_per_rad2,
                *self.detector_rates_per_s,
                rates[:, self.inputs(role)],
            )
        return rates

    def cues(self, true_deg: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        return rng.normal(true_deg, self.visual_sd_deg), rng.normal(true_deg, self.tactile_sd_deg)

    def targets_mV(self, true_deg: FloatArray, rest_mV: float) -> FloatArray:
        """[trial, neuron]. Neuron 0 wants the high rate from the boundary on, neuron 1 below it."""
        rates = np.array(self.target_rates_per_s)
        low, high = rest_mV + rates + np.log(-np.expm1(-rates))
        return np.where((true_deg >= self.boundary_deg)[:, None], [high, low], [low, high])


def rate_per_s(potential_mV: FloatArray, rest_mV: float) -> FloatArray:
    """The paper's read-out. NaN, which marks a spiking trial, stays NaN."""
    with np.errstate(invalid="ignore"):
        return np.logaddexp(0, potential_mV - rest_mV)


def wiring(parameters: NetworkParameters, roles: Roles, sites: int) -> BoolArray:
    wired = np.zeros((sites, 2 * parameters.detectors + 1), bool)
    for role in ROLES:
        wired[list(roles[role]), parameters.inputs(role)] = True
    return wired


class _Stored(Settings):
    parameters: NetworkParameters
    seed: Seed
    training: Training
    roles: dict[Role, tuple[int, ...]]
    site_impedance_GOhm: list[float]
    weights_nS_s: list[list[list[list[NonNegative]]]]
    release: str | None = None
    reversals: Reversals | None = None


@dataclass(frozen=True, eq=False)
class Network:
    KIND: ClassVar[str] = "network"
    parameters: NetworkParameters
    seed: int
    training: Training
    roles: Roles
    site_impedance_GOhm: FloatArray  # identifies the neuron and the sites that it was trained for
    weights_nS_s: FloatArray  # [neuron, E/I, site, input]
    release: Omittable[str] = None  # that trained it; the first did not say
    reversals: Omittable[Reversals] = None  # Before 0.3, a cell's were always the paper's.

    def drive(self, rates: FloatArray) -> Drive:
        return drive_from(self.weights_nS_s, rates)

    def total_weight_nS_s(self, role: Role) -> float:
        return float(self.weights_nS_s[..., self.parameters.inputs(role)].sum())

    def check_fits(self, parameters: NetworkParameters, on: Preparation, is_cell: bool) -> str | None:
        """Gives a note if it fits only as far as another release, which measured cells otherwise, can explain."""
        for name, trained in self.parameters:
            if getattr(parameters, name) != trained:
                raise DendrobayesError(
                    f"The stored network was trained with {name} = {trained}, not {getattr(parameters, name)}. "
                    "Drop the setting, or train anew without the stored network."
                )
        now = site_impedances_GOhm(on.circuit)
        then = self.site_impedance_GOhm
        if dict(on.roles) == dict(self.roles) and now.shape == then.shape:
            if np.allclose(now, then, _SAME_NEURON, 0):
                return None
            if is_cell and self.release != _release() and np.all((now < _CORRECTED * then) & (then < _CORRECTED * now)):
                return (
                    f"The stored network is from another release, and its sites' impedances differ from this cell's by "
                    f"up to {100 * np.abs(now / then - 1).max():.2g} %. A corrected membrane or soma can explain that, "
                    "and so can another cell or other sites. Check them, or train anew."
                )
        raise DendrobayesError(
            "The stored network was trained for another neuron, or for other sites or roles. "
            "Give the cell and sites that it was trained with, or train anew."
        )

    def save(self, path: Path) -> None:
        stored.write_json(path, self)

    @classmethod
    def load(cls, path: Path) -> "Network":
        read = _Stored.parse(stored.read_stored(path, cls.KIND), str(path))
        shape = (2, 2, len(read.site_impedance_GOhm), 2 * read.parameters.detectors + 1)
        if np.array(read.weights_nS_s, object).shape != shape:
            raise DendrobayesError(f"{path}: weights_nS_s must have the shape {shape}. The file is damaged.")
        arrays = np.array(read.site_impedance_GOhm), np.array(read.weights_nS_s)
        return cls(read.parameters, read.seed, read.training, read.roles, *arrays, read.release, read.reversals)


def _release() -> str:
    return importlib.metadata.version("dendrobayes")


def site_impedances_GOhm(circuit: Circuit) -> FloatArray:
    site, node, share = circuit.contacts
    return np.bincount(site, share * circuit.impedance_GOhm(0)[node]).astype(float)


def training_trials(
    p: NetworkParameters, rest_mV: float, rng: np.random.Generator
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Rates and targets, in chunks of whole batches."""
    chunk = max(_CHUNK_TRIALS // p.batch, 1) * p.batch
    for start in track(range(0, p.train_trials, chunk), "Training"):
        count = min(chunk, p.train_trials - start)
        true_deg = rng.uniform(*p.train_deg, count)
        # One draw a batch decides whether a modality is silent, and which.
        draw = np.repeat(rng.random(-(-count // p.batch)), p.batch)[:count]
        silent = (1 - p.bimodal_share) / 2
        yield (p.rates(*p.cues(true_deg, rng), draw >= silent, draw < 1 - silent), p.targets_mV(true_deg, rest_mV))


def untrained(p: NetworkParameters, on: Preparation, rng: np.random.Generator) -> tuple[Learner, FloatArray]:
    wired = wiring(p, on.roles, on.circuit.sites)
    limits = np.array([p.initial_excitatory_nS_s, p.initial_inhibitory_nS_s])[:, None, None]
    weights = on.gain * limits * rng.random((2, 2, *wired.shape)) * wired / wired.sum(0)
    learner = Learner(
        on.learning_circuit(on.training),
        wired,
        p.learning_rate,
        p.exploration_nS_mV2,
        p.weight_bound,
        p.batch,
        on.gain,
        on.in_loop if on.training == "active" else None,
    )
    return learner, weights


def train_network(p: NetworkParameters, on: Preparation, seed: int, repeat: int = 0) -> Network:
    rng = np.random.default_rng([seed, 0, repeat])
    learner, initial = untrained(p, on, rng)
    weights = initial
    for rates, targets_mV in training_trials(p, on.rest_mV, rng):
        weights = learner.train(weights, rates, targets_mV)
    true_deg = np.linspace(*p.train_deg, 500)
    learner.check_improved(initial, weights, p.rates(true_deg, true_deg), p.targets_mV(true_deg, on.rest_mV))
    return Network(
        p, seed, on.training, on.roles, site_impedances_GOhm(on.circuit), weights, _release(), on.circuit.reversals
    )


def train_control(p: NetworkParameters, on: Preparation, seed: int, repeat: int = 0) -> LinearNeuron:
    """Two current-based neurons, on the very trials that `train_network` has."""
    rng = np.random.default_rng([seed, 0, repeat])
    untrained(p, on, rng)  # Its draws come before the trials'.
    trials = training_trials(p, on.rest_mV, rng)
    together = -(-p.detectors // _MOST_CONTROL_WEIGHTS)
    if together == 1:
        return LinearNeuron.trained(trials, on.rest_mV)
    # Least squares grows with the square of the inputs, so very many detectors share weights with their neighbours.
    inputs = np.arange(2 * p.detectors + 1)
    first = np.concatenate([inputs[p.inputs(role)][::together] for role in ROLES])
    pooled = LinearNeuron.trained(((np.add.reduceat(rates, first, 1), mV) for rates, mV in trials), on.rest_mV)
    return replace(pooled, weights_mV_s=pooled.weights_mV_s[np.searchsorted(first, inputs, "right") - 1])
