"""What a user's table means as a stimulus: conductances over time, or a list of spikes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dendrobayes.stimuli import Stimulus
from dendrobayes.synapses import Synapses
from dendrobayes.tables import table as tables
from dendrobayes.tables.headings import Form
from dendrobayes.tables.table import Table
from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.units import MS, NS, PA
from reduced_model.compartments.synapses import AMPA, EVENT_NS, GABA_A, Effect, Events, Receptor, SynapseTable

KINDS = ("excitatory", "inhibitory")
_CONDUCTANCE = re.compile(r"(excitatory|inhibitory)_(?:site_)?(\d{1,6})")
_TYPES = {word: kind for kind, name in enumerate(KINDS) for word in (name, name[:3], name[0])}
_FORM = Form(
    key="time",
    quantities=re.compile(f"time|current|peak|{_CONDUCTANCE.pattern}"),
    others=("site", "type", "synapse"),
    synonyms={"t": "time"},
    help=(
        "Time must run down the rows, and the first row must name the columns: time_ms with any of excitatory_1_nS, "
        "inhibitory_1_nS, … and current_pA; or for spikes time_ms, site, type and optionally peak_nS; or with "
        "--synapses, time_ms and synapse. "
        "Other units may be s, µs, µS, pS or nA."
    ),
)


@dataclass(frozen=True, eq=False)
class TableInput(Stimulus):
    path: Path
    time_ms: FloatArray
    sites: set[int]  # counted from 1
    events: Events
    notes_on_reading: list[str]

    @property
    def end_ms(self) -> float:
        return float(self.time_ms.max())

    def notes(self, sites: int) -> list[str]:
        silent = [str(site) for site in range(1, sites + 1) if site not in self.sites]
        if not (silent and self.sites):
            return self.notes_on_reading
        listed = ", ".join(silent[:12]) + ", …" * (len(silent) > 12)
        note = f"{self.path.name} has no input for {len(silent)} of the {sites} sites: {listed}."
        return [*self.notes_on_reading, note]

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        if (highest := max(self.sites, default=0)) > sites:
            raise DendrobayesError(f"{self.path} names site {highest}, and this cell has the sites 1 to {sites}.")
        return [self.events]


def _refuse_others(table: Table, known: Iterable[str]) -> None:
    if others := sorted(table.columns.keys() - set(known)):
        heading = table.columns[others[0]].heading
        raise DendrobayesError(f"{table.path} has a column {heading[:40]!r}, which means nothing here. {_FORM.help}")


def _spikes(table: Table) -> TableInput:
    _refuse_others(table, ("time", "site", "type", "peak"))
    if "type" not in table.columns:
        raise DendrobayesError(f"{table.path} needs a column type, with excitatory or inhibitory for each spike.")
    site = table.numbers("site", least=0)
    if len(wrong := np.flatnonzero((site < 1) | (site % 1 > 0))):
        raise table.error(wrong[0], "site", "sites are whole numbers, and count from 1")
    types = [text.lower() for text in table.columns["type"].cells]
    for row, text in enumerate(types):
        if text not in _TYPES:
            raise table.error(row, "type", f"{text[:40]!r} is neither excitatory nor inhibitory")
    peak_nS = table.numbers("peak", NS, least=0) if "peak" in table.columns else np.full(len(site), EVENT_NS)
    kind = np.array([_TYPES[text] for text in types])
    time_ms = table.numbers("time", MS, least=0)
    place = site.astype(np.int64) - 1
    synapses = SynapseTable((AMPA, GABA_A), place, kind, np.full(len(kind), "table"))
    events = Events.of_a_trial(synapses, np.arange(len(kind)), time_ms, peak_nS)
    return TableInput(table.path, time_ms, set((place + 1).tolist()), events, table.notes)


def _order_in_time(table: Table, time_ms: FloatArray, values: FloatArray) -> IntArray:
    """Of the rows, whose `values` are [row, column]."""
    order = time_ms.argsort(kind="stable")
    clashes = (np.diff(time_ms[order]) == 0) & np.diff(values[order], axis=0).any(axis=1)
    if clashes.any():
        first, second = order[clashes.argmax() :][:2]
        raise table.error(second, "time", f"line {table.lines[first]} has the same time, and other values. Keep one")
    return order


def _held_values(table: Table) -> TableInput:
    """Each row holds until the next in time, and the last to the end of the run."""
    matches = [found for name in table.columns if (found := _CONDUCTANCE.fullmatch(name))]
    _refuse_others(table, ["time", "current", *(found[0] for found in matches)])
    if len(table.columns) == 1:
        raise DendrobayesError(" ".join([f"{table.path} has only times.", *table.notes, _FORM.help]))
    conductance_nS = {(KINDS.index(found[1]), int(found[2])): table.numbers(found[0], NS, least=0) for found in matches}
    if len(conductance_nS) < len(matches) or any(site == 0 for _, site in conductance_nS):
        raise DendrobayesError(f"{table.path}: sites count from 1, and each has at most one column of a kind.")
    time_ms = table.numbers("time", MS, least=0)
    current_pA = table.numbers("current", PA) if "current" in table.columns else np.zeros(len(time_ms))
    values = np.column_stack([*conductance_nS.values(), current_pA])
    order = _order_in_time(table, time_ms, values)
    notes = [f"The rows of {table.path.name} were sorted by time."] if (np.diff(time_ms) < 0).any() else []
    receptors = tuple(map(Receptor.holding, (Effect.EXCITATION, Effect.INHIBITION, Effect.CURRENT)))
    receptor, site = np.array([*conductance_nS, (len(KINDS), 1)]).T
    synapses = SynapseTable(receptors, site - 1, receptor, np.full(len(site), "table"))
    events = Events.holding(synapses, time_ms[order], values[order])
    return TableInput(table.path, time_ms, set(site[:-1].tolist()), events, [*table.notes, *notes])


def read_table(path: Path) -> TableInput:
    table = tables.read(path, _FORM)
    if "synapse" in table.columns:
        raise DendrobayesError(f"{path} has a column synapse, so it needs their list. Add --synapses.")
    return _spikes(table) if "site" in table.columns else _held_values(table)


def read_firing(path: Path, synapses: Synapses) -> tuple[Stimulus, list[str]]:
    """Spikes at a list of synapses, and the notes on reading them."""
    table = tables.read(path, _FORM)
    if "synapse" not in table.columns:
        raise DendrobayesError(
            f"With --synapses, {path} needs a column synapse: each spike's row in their list, from 1."
        )
    _refuse_others(table, ("time", "synapse"))
    synapse = table.numbers("synapse", least=0)
    if len(wrong := np.flatnonzero((synapse < 1) | (synapse > len(synapses)) | (synapse % 1 > 0))):
        raise table.error(wrong[0], "synapse", f"synapses are whole numbers, and count from 1 to {len(synapses):,}")
    return synapses._spiking(synapse.astype(np.int64) - 1, table.numbers("time", MS, least=0)), table.notes
