"""Fits the four controls that need a search, each for its squared error.

Several starts and penalties are tried on part of the trials and judged on others, and the winner then goes on with all
of them.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from dendrobayes_support import stopping
from dendrobayes_support.arrays import FloatArray, IntArray
from reduced_model.learning.control_forms import Form, Guesses, Ratio, Scaling, Subunits, Values, WeightedSum
from reduced_model.learning.linear import CURVE_KNOTS, OutputCurve

ITERATIONS = 500
SEARCHED = ("curve", "subunits", "mixed_subunits", "normalisation")
_TRYING_TRIALS = 8000
_TRYING_ITERATIONS = 60
_JUDGING_SHARE = 0.2
_PENALTIES = (0.03, 0.5, 8.0, 120.0)  # on the squared weights, beside the squared errors of all trials
_PLENTY = 10  # trials for each weight; with fewer, or fewer than _TRYING_TRIALS in all, every penalty is tried
_TRIALS_A_KNOT = 100


@dataclass(frozen=True)
class _Trials:
    inputs: Values  # [input, trial]
    targets: Values

    @classmethod
    def of(cls, inputs: FloatArray, targets: FloatArray) -> Self:
        return cls(np.ascontiguousarray(inputs, np.float32), targets.astype(np.float32))

    def __getitem__(self, trials: slice) -> "_Trials":
        return _Trials(np.ascontiguousarray(self.inputs[:, trials]), self.targets[trials])

    def descend(self, form: Form, start: FloatArray, penalty: float, iterations: int) -> FloatArray:
        def objective(parameters: FloatArray) -> tuple[float, FloatArray]:
            stopping.check()
            with np.errstate(over="ignore", invalid="ignore"):
                loss, gradient = form.loss(parameters.astype(np.float32), self.inputs, self.targets)
            loss += penalty * float(parameters @ parameters) / 2
            return loss / len(self.targets), (gradient + penalty * parameters) / len(self.targets)

        options = {"maxiter": iterations, "maxcor": 20, "ftol": 1e-9, "gtol": 1e-9}
        return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x

    def curve(self, form: Form, parameters: FloatArray) -> OutputCurve | None:
        if isinstance(form, Ratio):
            return None
        knots = min(max(len(self.targets) // _TRIALS_A_KNOT, 3), CURVE_KNOTS)
        return OutputCurve.fitted(_answers(form, parameters, None, self.inputs), self.targets.astype(float), knots)


def _answers(form: Form, parameters: FloatArray, curve: OutputCurve | None, inputs: Values) -> FloatArray:
    potential = np.asarray(form.potential(parameters, inputs), float)
    return curve(potential) if curve else potential


class _Attempt(NamedTuple):
    error: float  # on the judging trials
    penalty: float
    start: FloatArray
    found: FloatArray


def _search(form: Form, starts: Sequence[FloatArray], trials: _Trials, iterations: int) -> FloatArray:
    judged = min(round(_JUDGING_SHARE * len(trials.targets)), _TRYING_TRIALS)
    judging = trials[:judged]
    trying = trials[judged : judged + _TRYING_TRIALS]
    # Few trials are quick to fit, and only a whole search shows whether it overfits them.
    steps = min(_TRYING_ITERATIONS * (_TRYING_TRIALS / len(trying.targets)) ** 2, iterations)

    def attempt(start: FloatArray, penalty: float) -> _Attempt:
        found = trying.descend(form, start, penalty, round(steps))
        errors = _answers(form, found, trying.curve(form, found), judging.inputs) - judging.targets
        return _Attempt(float(np.nan_to_num(errors @ errors, nan=np.inf)), penalty, start, found)

    best = min((attempt(start, _PENALTIES[0]) for start in starts), key=attrgetter("error"))
    if len(trying.targets) < max(_TRYING_TRIALS, _PLENTY * len(best.start)):
        best = min([best, *(attempt(best.start, penalty) for penalty in _PENALTIES[1:])], key=attrgetter("error"))
    return trials.descend(form, best.found, best.penalty, iterations)


def _forms(group: IntArray, scaling: Scaling) -> dict[str, Form]:
    """Of the four controls that need a search. `group` numbers each input's modality from 0."""
    subunits = Subunits.for_groups(group)
    return {
        "curve": WeightedSum(),
        "subunits": subunits,
        "mixed_subunits": Subunits(np.ones_like(subunits.wired)),
        "normalisation": Ratio(scaling.at_zero),
    }


@dataclass(frozen=True)
class FittedControls:
    group: IntArray
    scaling: Scaling
    parameters: dict[str, FloatArray]
    curves: dict[str, OutputCurve | None]

    @classmethod
    def of(
        cls,
        rates: FloatArray,
        targets: FloatArray,
        group: IntArray,
        seed: int,
        iterations: int = ITERATIONS,
        names: Collection[str] = SEARCHED,
    ) -> Self:
        """The trials must be in random order."""
        scaling = Scaling.of(rates, targets)
        inputs = scaling.inputs(rates)
        scaled_targets = scaling.targets(targets)
        guesses = Guesses.of(inputs[:, :_TRYING_TRIALS], scaled_targets[:_TRYING_TRIALS], scaling)
        trials = _Trials.of(inputs, scaled_targets)
        parameters: dict[str, FloatArray] = {}
        curves = {}
        forms = _forms(group, scaling)
        for name, form in ((name, forms[name]) for name in names):
            if name == "mixed_subunits" and not group.any():  # With one group the wiring is the same.
                parameters[name] = parameters["subunits"]
            else:
                starts = list(form.starts(guesses, np.random.default_rng([seed, 14])))
                # Mixed subunits settle in far fewer steps than those that keep the cues apart.
                steps = iterations // 2 if name == "mixed_subunits" else iterations
                parameters[name] = _search(form, starts, trials, steps)
            curves[name] = trials.curve(form, parameters[name])
        return cls(group, scaling, parameters, curves)

    def with_ratio_refined(self, chunks: Iterable[tuple[FloatArray, FloatArray]]) -> Self:
        """On more rates and targets. Where a ratio is the right form, their number is all that holds it back."""
        scaling = self.scaling
        parts = [_Trials.of(scaling.inputs(rates), scaling.targets(targets)) for rates, targets in chunks]
        trials = _Trials(np.hstack([each.inputs for each in parts]), np.hstack([each.targets for each in parts]))
        start = self.parameters["normalisation"]
        found = trials.descend(Ratio(scaling.at_zero), start, _PENALTIES[0], _TRYING_ITERATIONS)
        return replace(self, parameters=self.parameters | {"normalisation": found})

    def answers(self, rates: FloatArray) -> dict[str, FloatArray]:
        """By control, in the targets' unit."""
        scaling = self.scaling
        inputs = scaling.inputs(rates)
        return {
            name: scaling.target_mean
            + scaling.target_sd * _answers(form, self.parameters[name], self.curves[name], inputs)
            for name, form in _forms(self.group, scaling).items()
            if name in self.parameters
        }

    def as_arrays(self) -> dict[str, Any]:
        curves = {f"{name}_curve": astuple(curve) for name, curve in self.curves.items() if curve}
        return {"group": self.group, **vars(self.scaling), **self.parameters, **curves}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        scaling = Scaling(*(arrays[field.name] for field in fields(Scaling)))
        names = [name for name in SEARCHED if name in arrays]
        curves = {name: OutputCurve(*arrays[f"{name}_curve"]) if f"{name}_curve" in arrays else None for name in names}
        return cls(arrays["group"], scaling, {name: arrays[name] for name in names}, curves)
