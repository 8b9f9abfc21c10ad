"""What a collection reads of the estimation task in each cell's results."""

import numpy as np
from pydantic import BaseModel

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS, Standing

Columns = dict[str, float | None]


class Value(BaseModel):
    value: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def estimate(self) -> Estimate:
        return Estimate(*(np.nan if each is None else each for each in (self.value, self.low, self.high)))


class _Load(BaseModel):
    at_synapses: float | None = None
    at_soma: float | None = None


class _Saturation(BaseModel):
    followed_over_rest: float | None = None


class Scored(BaseModel):
    """A run of the estimation task. All is without a value if it did not run."""

    layout: str = ""
    efficiency: Value = Value()
    precision_slope: Value = Value()
    coverage: Value = Value()
    load: _Load = _Load()
    saturation: _Saturation = _Saturation()
    controls: dict[str, Value] = dict.fromkeys(CONTROLS, Value())
    advantage: dict[str, Value] = dict.fromkeys(CONTROLS, Value())

    @property
    def standing(self) -> Standing:
        return Standing.of({name: each.estimate for name, each in self.advantage.items()})

    def scores(self, suffix: str) -> Columns:
        own = {name: getattr(self, name).value for name in ("efficiency", "precision_slope", "coverage")}
        own |= {f"load_{name}": value for name, value in self.load}
        own["advantage_over_subunits"] = self.advantage["subunits"].value
        own["followed_over_rest"] = self.saturation.followed_over_rest
        return {name + suffix: value for name, value in own.items()}


class Controls(BaseModel):
    controls: dict[str, Value] = dict.fromkeys(CONTROLS, Value())
    linear_efficiency: Value = Value()
    linear_with_curve_efficiency: Value = Value()

    def control_scores(self) -> Columns:
        return {
            "linear_efficiency": self.linear_efficiency.value,
            "linear_with_curve_efficiency": self.linear_with_curve_efficiency.value,
            **{f"control_{name}": each.value for name, each in self.controls.items()},
        }


class Estimation(Scored, Controls):
    """That of a full run."""


class Survey(Controls):
    points: list[Scored]
