"""A user's changes to a cell's membrane: blocked mechanisms, other values, and a correction for spines."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import unknown
from morphologies.shape.morphology import REGIONS

_CHANGE = re.compile(r"\s*(?:(\w+)\s*:)?\s*([A-Za-z_]\w*(?:\[\d+\])?)\s*(\*?)=\s*(\S+)\s*", re.ASCII)


@dataclass(frozen=True)
class Change:
    region: str | None  # None for the whole cell
    variable: str  # as NEURON names it
    number: float
    multiplies: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """From [REGION:]VARIABLE=VALUE or [REGION:]VARIABLE*=FACTOR."""
        form = f"{text!r} is not of the form [REGION:]VARIABLE=VALUE or *=FACTOR, such as 'basal:g_pas*=2'"
        if not (found := _CHANGE.fullmatch(text.replace("−", "-"))):
            raise ValueError(form)
        region, variable, star, spelt = found.groups()
        region = region and region.lower()
        if region and region not in REGIONS:
            raise ValueError(unknown("region", region, REGIONS))
        try:
            number = float(spelt)
        except ValueError:
            raise ValueError(form) from None
        if not math.isfinite(number):
            raise ValueError(f"{text!r} needs a finite number")
        return cls(region, variable, number, bool(star))

    def of(self, variable: str) -> Self:
        return replace(self, variable=variable)

    def applied_to(self, values: FloatArray) -> FloatArray:
        return values * self.number if self.multiplies else np.full_like(values, self.number)

    @property
    def as_typed(self) -> str:
        region = f"{self.region}:" if self.region else ""
        return f"{region}{self.variable}{'*' * self.multiplies}={self.number:.10g}"

    def __str__(self) -> str:
        words = [self.region, self.variable, "×" if self.multiplies else "=", f"{self.number:.10g}"]
        return " ".join(filter(None, words))


@dataclass(frozen=True)
class WhatIf:
    """The changes are made in their order, then the spines are added, and then the mechanisms are blocked."""

    blocked: tuple[str, ...]
    changes: tuple[Change, ...]
    spine_factor: float | None

    def __str__(self) -> str:
        words = [*(f"{name} blocked" for name in self.blocked), *map(str, self.changes)]
        if self.spine_factor is not None:
            words.append(f"spine factor {self.spine_factor:g}")
        return ", ".join(words)
