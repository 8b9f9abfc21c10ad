"""Lists of synapses anywhere on a cell."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes.documenting import with_defaults
from dendrobayes.stimuli import Stimulus, kinetics, not_negative, positive
from dendrobayes_support.arrays import FloatArray, IntArray, as_number, as_numbers
from dendrobayes_support.errors import DendrobayesError, unknown
from reduced_model.compartments.arriving import Arriving, Kind, SynapseList
from reduced_model.compartments.synapses import AMPA, EVENT_NS, GABA_A, NMDA, Effect, Events

MAX_SYNAPSES = 2_000_000
MAX_RECEPTORS = 64  # different ones
WITHIN_UM = 5.0
_BY_NAME = {"AMPA": Kind(AMPA), "GABA-A": Kind(GABA_A), "NMDA": Kind(NMDA, magnesium_mM=1.0)}
_SPELLINGS = {name.replace("-", ""): name for name in _BY_NAME}


class Receptor:
    """A conductance that rises and decays exponentially after each spike, as NEURON's Exp2Syn does.

    Args:
        rise_ms: The time constant of its rise, in ms.
        decay_ms: That of its decay, in ms. Equal ones give an alpha function.
        reversal_mV: Its reversal potential, in mV.
        magnesium_mM: The concentration of magnesium that blocks it, in mM, as it does NMDA receptors (Jahr and Stevens
            1990). Default: 0.
    """

    @with_defaults
    def __init__(self, rise_ms: float, decay_ms: float, reversal_mV: float, magnesium_mM: float = 0.0) -> None:
        constants = as_number(rise_ms, "rise_ms"), as_number(decay_ms, "decay_ms")
        reversal_mV = as_number(reversal_mV, "reversal_mV")
        magnesium_mM = as_number(magnesium_mM, "magnesium_mM")
        if abs(reversal_mV) > 200 or not 0 <= magnesium_mM <= 100:
            raise DendrobayesError(
                f"A receptor needs a reversal_mV within ±200 and a magnesium_mM from 0 to 100 (got {reversal_mV:g} and "
                f"{magnesium_mM:g})."
            )
        self._kind = Kind(kinetics(constants, "rise_ms and decay_ms", Effect.EXCITATION), reversal_mV, magnesium_mM)

    def __repr__(self) -> str:
        (rise_ms, decay_ms, _), reversal_mV, magnesium_mM = self._kind
        return f"Receptor({rise_ms=:g}, {decay_ms=:g}, {reversal_mV=:g}, {magnesium_mM=:g})"


Receptors = str | Receptor | Iterable[str | Receptor]


def kind_of(receptor: object) -> Kind:
    if isinstance(receptor, Receptor):
        return receptor._kind
    spelt = "".join(filter(str.isalnum, str(receptor))).upper()
    if spelt not in _SPELLINGS:
        raise DendrobayesError(f"{unknown('receptor', str(receptor)[:40], _BY_NAME)} Or give a Receptor.")
    return _BY_NAME[_SPELLINGS[spelt]]


def _as_a_list(given: Any) -> list[Any] | None:
    """None for one value."""
    return None if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _count(lengths: dict[str, int | None]) -> int:
    """Of synapses. None stands for one value for all."""
    counts = {each for each in lengths.values() if each is not None} or {1}
    if len(counts) > 1:
        listed = ", ".join(f"{name} has {each:,}" for name, each in lengths.items() if each is not None)
        raise DendrobayesError(f"Each argument needs one value for all synapses, or one for each, but {listed}.")
    if not 1 <= (count := counts.pop()) <= MAX_SYNAPSES:
        raise DendrobayesError(f"A list has from 1 to {MAX_SYNAPSES:,} synapses, and this one has {count:,}.")
    return count


def _length(numbers: FloatArray, name: str) -> int | None:
    if numbers.ndim > 1:
        raise DendrobayesError(f"{name} needs one number or the shape [synapse], and has {list(numbers.shape)}.")
    return len(numbers) if numbers.ndim else None


def _equipped(lengths: dict[str, int | None], receptors: Receptors, peak_nS: ArrayLike) -> SynapseList:
    """A list that has no places yet. `lengths` are those of the arguments that give them."""
    listed = _as_a_list(receptors)
    peaks_nS = not_negative(peak_nS, "peak_nS")
    own = {"receptors": None if listed is None else len(listed), "peak_nS": _length(peaks_nS, "peak_nS")}
    count = _count(lengths | own)
    numbers: dict[Kind, int] = {}
    kind = [numbers.setdefault(kind_of(each), len(numbers)) for each in listed or [receptors]]
    if len(numbers) > MAX_RECEPTORS:
        raise DendrobayesError(
            f"These synapses have {len(numbers):,} different receptors, and the limit is {MAX_RECEPTORS}. "
            "Round their time constants."
        )
    return SynapseList(None, list(numbers), np.broadcast_to(np.array(kind), count), np.broadcast_to(peaks_nS, count))


class Synapses:
    """Synapses anywhere on a cell. Each goes to the segment that holds its position, as in NEURON.

    Each argument has a value for every synapse, or one value for all. `firing` makes a stimulus of them.

    Args:
        sections: The names of their sections, as `inspect` lists them.
        x: Their positions along those, from 0 to 1.
        receptors: A `Receptor`, or one of "AMPA", "GABA-A" and "NMDA", which reverse as the cell's own synapses do.
            Default: AMPA.
        peak_nS: One spike's peak conductance in nS, before any block. Default: 0.7.
    """

    _list: SynapseList

    @with_defaults
    def __init__(
        self, sections: str | Iterable[str], x: ArrayLike, receptors: Receptors = "AMPA", peak_nS: ArrayLike = EVENT_NS
    ) -> None:
        from validation.study.placing import Named

        names = _as_a_list(sections)
        if not all(isinstance(each, str) for each in ([sections] if names is None else names)):
            raise DendrobayesError(
                "sections must be names, such as 'dend[3]'. Of a section in NEURON, give its name()."
            )
        positions = as_numbers(x, "x")
        if ((positions < 0) | (positions > 1)).any():
            raise DendrobayesError(f"x must lie from 0 to 1, and goes from {positions.min():g} to {positions.max():g}.")
        lengths = {"sections": None if names is None else len(names), "x": _length(positions, "x")}
        unplaced = _equipped(lengths, receptors, peak_nS)
        count = len(unplaced.kind)
        self._list = replace(unplaced, where=Named(names or [str(sections)] * count, np.broadcast_to(positions, count)))

    @classmethod
    @with_defaults
    def at_points(
        cls,
        xyz_um: ArrayLike,
        receptors: Receptors = "AMPA",
        peak_nS: ArrayLike = EVENT_NS,
        *,
        within_um: float = WITHIN_UM,
    ) -> Synapses:
        """Synapses by their coordinates. Each goes to the nearest membrane, and a trace's notes say how far that was.

        Args:
            xyz_um: Points in µm, as [synapse, 3], in the coordinates of the cell's own file.
            receptors: As for `Synapses`. Default: AMPA.
            peak_nS: Likewise, in nS. Default: 0.7.
            within_um: A synapse that is farther than this from the membrane, in µm, is refused. Default: 5.
        """
        from validation.study.placing import AtPoints

        points_um = np.atleast_2d(as_numbers(xyz_um, "xyz_um"))
        if points_um.ndim != 2 or points_um.shape[1] != 3:
            raise DendrobayesError(f"xyz_um needs the shape [synapse, 3], and has {list(points_um.shape)}.")
        synapses = cls.__new__(cls)
        unplaced = _equipped({"xyz_um": len(points_um)}, receptors, peak_nS)
        synapses._list = replace(unplaced, where=AtPoints(points_um, positive(within_um, "within_um")))
        return synapses

    @classmethod
    @with_defaults
    def read(cls, path: str | os.PathLike[str], *, within_um: float = WITHIN_UM) -> Synapses:
        """Synapses from a table with a row for each.

        Args:
            path: CSV or .xlsx. It has the columns `section` and `x`, or `x_um`, `y_um` and `z_um`; `receptor`, or
                `rise_ms`, `decay_ms` and `reversal_mV` with any `magnesium_mM`; and `peak_nS`.
            within_um: As for `at_points`, in µm. Default: 5.
        """
        from dendrobayes.synapse_table import read_synapses

        return read_synapses(Path(path), within_um)

    def __len__(self) -> int:
        return len(self._list.kind)

    @with_defaults
    def firing(self, spike_times_ms: Iterable[ArrayLike]) -> Stimulus:
        """The stimulus in which these synapses get presynaptic spikes.

        Args:
            spike_times_ms: An array of times in ms for each synapse, which may be empty.
        """
        listed = _as_a_list(spike_times_ms)
        trains = [not_negative(each, "spike_times_ms") for each in listed or ()]
        if len(trains) != len(self) or any(train.ndim != 1 for train in trains):
            raise DendrobayesError(
                f"spike_times_ms needs an array of times for each of the {len(self):,} synapses, such as "
                f"[[10, 20], [], [15]] for three. It has {len(trains):,} entries."
            )
        return self._spiking(np.repeat(np.arange(len(self)), list(map(len, trains))), np.concatenate(trains))

    def _spiking(self, synapse: IntArray, time_ms: FloatArray) -> Stimulus:
        return _Firing(self._list, Arriving.in_order(synapse, time_ms))

    def __repr__(self) -> str:
        return f"<dendrobayes.Synapses: {len(self):,}>"


class _Firing(Stimulus):
    def __init__(self, listed: SynapseList, arriving: Arriving) -> None:
        self._own = listed, arriving

    @property
    def end_ms(self) -> float:
        return float(self._own[1].time_ms.max(initial=0))

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        return []

    def _arriving(self) -> list[tuple[SynapseList, Arriving]]:
        return [self._own]
