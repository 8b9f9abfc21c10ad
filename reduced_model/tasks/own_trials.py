"""A user's own trials: checked, split into training and test, and dealt out to sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray, IntArray, as_numbers
from dendrobayes_support.conversion import converted, in_any_unit
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.roles import Role, strongest_first

MAX_INPUTS = 2000
MAX_VALUES = 50_000_000
FEWEST_TRIALS = 20  # to train on, and as many to test on


@dataclass(frozen=True)
class OwnTask:
    rates: FloatArray  # [trial, input]
    targets: FloatArray
    groups: list[str]  # by input
    ideal: FloatArray | None
    training: IntArray  # the trials' numbers, in random order
    test: IntArray
    seed: int

    @property
    def group(self) -> IntArray:
        """By input, the number of its group."""
        return np.unique(self.groups, return_inverse=True)[1]

    @classmethod
    def checked(
        cls, rates: ArrayLike, targets: ArrayLike, groups: Any, ideal: ArrayLike | None, held_out: Any, seed: int
    ) -> Self:
        table = as_numbers(in_any_unit(rates, "rates"), "rates")
        targets, ideal = in_any_unit([targets, ideal], "targets" if ideal is None else "targets and ideal")
        if table.ndim != 2 or not table.size:
            raise DendrobayesError(f"rates need the shape [trial, input], and have {list(table.shape)}.")
        trials, inputs = table.shape
        wanted = _by_trial(targets, "targets", table)
        if inputs > MAX_INPUTS or table.size > MAX_VALUES:
            raise DendrobayesError(f"rates are limited to {MAX_INPUTS:,} inputs and {MAX_VALUES:,} values. Use fewer.")
        if (table < 0).any():
            raise DendrobayesError("rates must not be negative, since they open conductances. Give them as recorded.")
        labels = np.asarray(["all"] * inputs if groups is None else groups, object)
        if labels.shape != (inputs,):
            raise DendrobayesError(
                f"groups need a label for each input: the shape [{inputs}], not {list(labels.shape)}."
            )
        training, test = _split(trials, held_out, np.random.default_rng([seed, 13]))
        if np.ptp(wanted[training]) == 0:
            raise DendrobayesError("The targets are the same in all training trials, so there is nothing to estimate.")
        answers = None if ideal is None else _by_trial(ideal, "ideal", table)
        return cls(table, wanted, [str(each) for each in labels], answers, training, test, seed)


def _by_trial(given: ArrayLike, name: str, rates: FloatArray) -> FloatArray:
    if (values := as_numbers(given, name)).shape != rates.shape[:1]:
        raise DendrobayesError(
            f"With rates as [trial, input] = {list(rates.shape)}, {name} must have the shape [{len(rates)}], "
            f"and not {list(values.shape)}."
        )
    return values


def _split(trials: int, held_out: Any, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
    order = rng.permutation(trials)
    given = np.asarray(converted(held_out, "held_out"))
    if given.dtype == bool and given.shape == (trials,):
        is_test = given[order]
    elif given.dtype.kind == "f" and not given.ndim and 0 < given < 1:
        is_test = np.arange(trials) < round(float(given) * trials)
    else:
        raise DendrobayesError(
            f"held_out must be a share between 0 and 1, or True and False with the shape [{trials}]."
        )
    if min(is_test.sum(), (~is_test).sum()) < FEWEST_TRIALS:
        raise DendrobayesError(
            f"That leaves {(~is_test).sum()} trials to train on and {is_test.sum()} to test on, and each needs at "
            f"least {FEWEST_TRIALS}. Give more trials."
        )
    return order[~is_test], order[is_test]


def sites_by_group(groups: Sequence[str], roles: Sequence[Role | None], circuit: Circuit) -> dict[str, list[int]]:
    """A site whose role is a group's label goes to that group. The others are dealt out, from the strongest down."""
    found = {label: [k for k, role in enumerate(roles) if role == label] for label in dict.fromkeys(groups)}
    for site in (k for k in strongest_first(circuit) if roles[k] not in found):
        min(found.values(), key=len).append(site)
    if not all(found.values()):
        raise DendrobayesError(
            f"The {len(found)} groups need a site each, and {circuit.sites} sites do not give them that. Merge groups, "
            "or open the cell with more sites, as with layout='branches'."
        )
    return {label: sorted(sites) for label, sites in found.items()}
