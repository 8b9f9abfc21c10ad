"""Input over time, as users describe it."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes.documenting import with_defaults
from dendrobayes_support.arrays import FloatArray, as_number, as_numbers
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.arriving import Arriving, SynapseList
from reduced_model.compartments.synapses import AMPA, EVENT_NS, GABA_A, Effect, Events, Receptor, SynapseTable

_ROW_MS = 1.0  # how long a value is held, unless something says otherwise
_ROUNDING = 1e-6  # Times that differ by less than this share are equal, even in single precision.


class Stimulus(ABC):
    """The input of one trial. Stimuli add with `+` and `sum`."""

    @property
    @abstractmethod
    def end_ms(self) -> float:
        """The time of its last input, in ms."""

    @abstractmethod
    def _events(self, sites: int, until_ms: float) -> list[Events]:
        """For a cell with so many sites. Those from `until_ms` on may be left out."""

    def _arriving(self) -> list[tuple[SynapseList, Arriving]]:
        """Its input at places other than the sites and the soma."""
        return []

    def __add__(self, other: Stimulus) -> Stimulus:
        return _Sum([self, other]) if isinstance(other, Stimulus) else NotImplemented

    def __radd__(self, other: Literal[0]) -> Stimulus:
        """`sum` starts from 0."""
        return self if isinstance(other, int | float) and other == 0 else NotImplemented


class _Sum(Stimulus):
    def __init__(self, parts: Iterable[Stimulus]) -> None:
        self._parts: list[Stimulus] = []
        for part in parts:
            self._parts += part._parts if isinstance(part, _Sum) else [part]

    @property
    def end_ms(self) -> float:
        return max(part.end_ms for part in self._parts)

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        return [events for part in self._parts for events in part._events(sites, until_ms)]

    def _arriving(self) -> list[tuple[SynapseList, Arriving]]:
        return [each for part in self._parts for each in part._arriving()]


def kinetics(tau_ms: ArrayLike, name: str, effect: Effect) -> Receptor:
    constants = np.asarray(tau_ms)
    if constants.shape != (2,) or not 0 < constants[0] <= constants[1] * (1 + _ROUNDING):
        got = tuple(constants.ravel().tolist())
        raise DendrobayesError(f"{name} must be a rise and a decay that is no shorter, both above 0 (got {got}).")
    return Receptor(float(constants[0]), float(constants[1]), effect)


def positive(value: float, name: str) -> float:
    if not (number := as_number(value, name)) > 0:
        raise DendrobayesError(f"{name} must be one number above 0 (got {value}).")
    return number


def not_negative(values: ArrayLike, name: str) -> FloatArray:
    if ((numbers := as_numbers(values, name)) < 0).any():
        raise DendrobayesError(f"{name} must not be negative (got {numbers.min():g}).")
    return numbers


def _own_changes_ms(signal: Any) -> FloatArray | None:
    """When each value begins and the last ends, for neo's signals and for pandas' tables with time as their index."""
    if hasattr(type(signal), "sampling_period"):
        period_ms = positive(signal.sampling_period, "sampling_period_ms")
        return as_number(signal.t_start, "t_start_ms") + period_ms * np.arange(len(signal) + 1.0)
    index: Any = getattr(signal, "index", None)
    if hasattr(type(signal), "sampling_intervals"):
        times_ms = as_numbers(signal.times, "times_ms")
    elif getattr(getattr(index, "dtype", None), "kind", None) in ("m", "M"):
        times_ms = as_numbers(index - index[0] if index.dtype.kind == "M" else index, "index_ms")
    else:
        return None
    last_ms = times_ms[-1] - times_ms[-2] if len(times_ms) > 1 else _ROW_MS
    return np.append(times_ms, times_ms[-1] + last_ms)


def _are_same(first_ms: FloatArray, second_ms: FloatArray) -> bool:
    return np.allclose(first_ms, second_ms, rtol=_ROUNDING, atol=0)


def _changes_ms(signals: Iterable[Any], rows: int, dt_ms: float | None) -> FloatArray:
    """When each row begins and the last ends: every `dt_ms`, or else at the signals' own times."""
    own = [times_ms for each in signals if (times_ms := _own_changes_ms(each)) is not None]
    if dt_ms is not None or not own:
        changes_ms = (_ROW_MS if dt_ms is None else positive(dt_ms, "dt_ms")) * np.arange(rows + 1.0)
        if not all(_are_same(each, changes_ms) for each in own):
            message = "The signal's own times are passed over, since dt_ms was given. Leave it out to use them."
            logging.getLogger("dendrobayes").warning(message)
        return changes_ms
    if not _are_same(own[0], own[-1]):
        raise DendrobayesError("Excitation and inhibition have different times. Add two Conductances, one for each.")
    if own[0][0] < 0 or (np.diff(own[0]) <= 0).any():
        raise DendrobayesError("A signal's times must rise, and none may be negative. Sort or shift it.")
    return own[0]


def _held(effect: Effect, changes_ms: FloatArray, values: FloatArray, until_ms: float) -> Events:
    """`values` [time, site] hold from each of `changes_ms` to the next, and are zero after the last."""
    synapses = SynapseTable.everywhere([Receptor.holding(effect)], values.shape[1], "held")
    count = changes_ms.searchsorted(until_ms)
    return Events.holding(synapses, changes_ms[:count], np.pad(values[:count], ((0, 1), (0, 0)))[:count])


class Conductances(Stimulus):
    """Synaptic conductances over time. After the last row they are zero.

    Args:
        excitatory_nS: Conductances in nS, as [time, site].
        inhibitory_nS: The same for inhibition. Either may be one number, for all times and sites. Default: 0.
        dt_ms: How long each row is held, in ms. Default: 1, or the times of a signal that has its own.
    """

    @with_defaults
    def __init__(self, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike = 0.0, dt_ms: float | None = None) -> None:
        given = [not_negative(excitatory_nS, "excitatory_nS"), not_negative(inhibitory_nS, "inhibitory_nS")]
        shapes = {each.shape for each in given if each.ndim}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or not all(shape):
            raise DendrobayesError(
                "Conductances need the shape [time, site], the same for excitation and inhibition. "
                f"They have {list(given[0].shape)} and {list(given[1].shape)}. For several trials, give a list of them."
            )
        self._conductance_nS = [np.broadcast_to(each, shape) for each in given]
        self._changes_ms = _changes_ms([excitatory_nS, inhibitory_nS], shape[0], dt_ms)

    @property
    def end_ms(self) -> float:
        return float(self._changes_ms[-1])

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        rows, columns = self._conductance_nS[0].shape
        if columns != sites:
            hint = " Transpose them." if rows == sites else ""
            raise DendrobayesError(
                f"This cell has {sites} sites, so Conductances need the shape [time, {sites}]. "
                f"They have [{rows}, {columns}].{hint}"
            )
        pairs = zip((Effect.EXCITATION, Effect.INHIBITION), self._conductance_nS, strict=True)
        return [_held(effect, self._changes_ms, each, until_ms) for effect, each in pairs]


class Current(Stimulus):
    """A current through an electrode. After the last value it is zero.

    Args:
        current_pA: The current in pA, as [time]. A positive one depolarises.
        dt_ms: How long each value is held, in ms. Default: 1, or the times of a signal that has its own.
        at: The electrode's place, such as "apic[36](0.5)". Default: the soma.
    """

    @with_defaults
    def __init__(self, current_pA: ArrayLike, dt_ms: float | None = None, *, at: str | None = None) -> None:
        self._electrode = None
        if at is not None:
            from validation.study.placing import electrode

            self._electrode = electrode(str(at), "at")
        self._current_pA = as_numbers(current_pA, "current_pA")
        if self._current_pA.shape[1:] == (1,):  # A signal has an axis for its channels, even with only one.
            self._current_pA = self._current_pA[:, 0]
        if self._current_pA.ndim != 1 or not len(self._current_pA):
            raise DendrobayesError(
                f"A Current needs the shape [time], and has {list(self._current_pA.shape)}. "
                "A step of 100 pA for 200 ms is Current([100], dt_ms=200)."
            )
        self._changes_ms = _changes_ms([current_pA], len(self._current_pA), dt_ms)

    @property
    def end_ms(self) -> float:
        return float(self._changes_ms[-1])

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        return [self._steps(until_ms)] if self._electrode is None else []

    def _steps(self, until_ms: float) -> Events:
        return _held(Effect.CURRENT, self._changes_ms, self._current_pA[:, None], until_ms)

    def _arriving(self) -> list[tuple[SynapseList, Arriving]]:
        if self._electrode is None:
            return []
        steps = self._steps(np.inf)
        return [(self._electrode, Arriving(steps.synapse, steps.time_ms, steps.peak))]


class SpikeTrains(Stimulus):
    """Presynaptic spikes. Each opens a conductance that rises and decays exponentially, as NEURON's Exp2Syn does.

    Args:
        excitatory_ms: The spike times in ms: an array for each site, which may be empty. Default: none.
        inhibitory_ms: The same for inhibition. Default: none.
        peak_nS: One event's peak conductance in nS, as one number or as [site]. Default: 0.7.
        inhibitory_peak_nS: The same for inhibitory events. Default: `peak_nS`.
        excitatory_tau_ms: The time constants of rise and decay, in ms. Equal ones give an alpha function.
            Default: AMPA's, 0.2 and 2.
        inhibitory_tau_ms: The same for inhibition. Default: GABA-A's, 0.5 and 8.
    """

    @with_defaults
    def __init__(
        self,
        excitatory_ms: Iterable[ArrayLike] | None = None,
        inhibitory_ms: Iterable[ArrayLike] | None = None,
        peak_nS: ArrayLike = EVENT_NS,
        *,
        inhibitory_peak_nS: ArrayLike | None = None,
        excitatory_tau_ms: tuple[float, float] = (AMPA.rise_ms, AMPA.decay_ms),
        inhibitory_tau_ms: tuple[float, float] = (GABA_A.rise_ms, GABA_A.decay_ms),
    ) -> None:
        inhibitory_peak_nS = peak_nS if inhibitory_peak_nS is None else inhibitory_peak_nS
        self._kinds = [
            _Trains("excitatory", Effect.EXCITATION, excitatory_ms, peak_nS, excitatory_tau_ms),
            _Trains("inhibitory", Effect.INHIBITION, inhibitory_ms, inhibitory_peak_nS, inhibitory_tau_ms),
        ]

    @property
    def end_ms(self) -> float:
        return max((float(train.max(initial=0)) for kind in self._kinds for train in kind.trains or ()), default=0.0)

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        return [kind.events(sites) for kind in self._kinds]


class _Trains:
    """Those of one receptor."""

    def __init__(
        self,
        kind: str,
        effect: Effect,
        trains: Iterable[ArrayLike] | None,
        peak_nS: ArrayLike,
        tau_ms: tuple[float, float],
    ) -> None:
        self._name = f"{kind}_ms"
        self.trains = None if trains is None else self._checked(trains)
        self._peak_nS = not_negative(peak_nS, "peak_nS")
        self._receptor = kinetics(as_numbers(tau_ms, f"{kind}_tau_ms"), f"{kind}_tau_ms", effect)

    def _checked(self, trains: Iterable[ArrayLike]) -> list[FloatArray]:
        found = [not_negative(train, self._name) for train in trains] if isinstance(trains, Iterable) else None
        if found is None or any(train.ndim != 1 for train in found):
            raise DendrobayesError(f"{self._name} needs an array of times for each site, such as [[10, 20], [], [15]].")
        return found

    def events(self, sites: int) -> Events:
        synapses = SynapseTable.everywhere([self._receptor], sites, "spike trains")
        if self.trains is None:
            return Events.of_a_trial(synapses, np.zeros(0, np.int64), np.zeros(0), 0.0)
        if len(self.trains) != sites:
            raise DendrobayesError(
                f"This cell has {sites} sites, so {self._name} needs {sites} arrays of times. "
                f"It has {len(self.trains)}."
            )
        if self._peak_nS.shape not in ((), (sites,)):
            raise DendrobayesError(
                f"peak_nS needs one number or the shape [{sites}], and has {list(self._peak_nS.shape)}."
            )
        site = np.repeat(np.arange(sites), list(map(len, self.trains)))
        peak_nS = np.broadcast_to(self._peak_nS, sites)[site]
        return Events.of_a_trial(synapses, site, np.concatenate(self.trains), peak_nS)
