"""Ten thousand synapses, as in the example of Neuron_Reduce (Amsalem et al. 2020), on a cell and on its reduction."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from release import BEFORE_SYNAPSE_LISTS, against_release, forget_reductions
from timing import Line, python, seconds

import dendrobayes
from morphologies.sources.origin import default_cell
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.recording import SomaTrace

CELL = os.environ.get("DENDROBAYES_BENCH_CELL") or default_cell()[0]
DT_MS = 0.025
# Rise and decay in ms, reversal potential in mV, and peak in nS.
KINDS = {True: (0.3, 1.8, 0.0, 1.6), False: (1.0, 8.0, -86.0, 0.8)}
EXCITATORY_SHARE = 0.85
INHIBITORY_PER_S = 15.0
# The excitatory rates at which a cell is well below threshold, just below it, and fires about ten times a second.
QUIET_PER_S = (1.5, 2.5)
FIRING_PER_S = {"hay3": 4.4}


class Example:
    """Synapses spread evenly by length, and Poisson spikes at them."""

    def __init__(self, cell, count=10_000, seed=2020):
        self._rng = rng = np.random.default_rng(seed)
        listed = dendrobayes.inspect(cell, sections=True)["sections"]
        dendrites = [each for each in listed if each["region"] in ("basal", "apical")]
        length_um = np.array([each["length_um"] for each in dendrites])
        self.sections = rng.choice([each["name"] for each in dendrites], count, p=length_um / length_um.sum()).tolist()
        self.x = rng.random(count)
        self.excites = rng.random(count) < EXCITATORY_SHARE
        receptors = {excites: dendrobayes.Receptor(*values[:3]) for excites, values in KINDS.items()}
        peak_nS = np.where(self.excites, KINDS[True][3], KINDS[False][3])
        self.synapses = dendrobayes.Synapses(self.sections, self.x, [receptors[k] for k in self.excites], peak_nS)

    def spikes(self, excitatory_per_s, duration_ms):
        """An array of times for each synapse. They fall on time steps, as NEURON would move them there."""
        counts = self._rng.poisson(np.where(self.excites, excitatory_per_s, INHIBITORY_PER_S) * duration_ms / 1000)
        return np.split(DT_MS * self._rng.integers(0, duration_ms / DT_MS, counts.sum()), counts.cumsum()[:-1])

    def trials(self, rates_per_s, duration_ms):
        return [self.synapses.firing(self.spikes(each, duration_ms)) for each in rates_per_s]


def likeness(full, reduced, trials):
    traces = ([SomaTrace(each.soma_mV[k], each.spike_times_ms[k]) for each in (full, reduced)] for k in trials)
    return Likeness.of((*pair, DT_MS) for pair in traces)


def in_plain_neuron(name, example, spikes, duration_ms):
    """The soma's potential and the seconds of the run alone, for a Hay cell's name or for an export."""
    with tempfile.TemporaryDirectory() as folder:
        synapse = np.repeat(np.arange(len(spikes)), list(map(len, spikes)))
        places = {"sections": example.sections, "x": example.x, "kinds": [KINDS[each] for each in example.excites]}
        np.savez(Path(folder, "in.npz"), **places, synapse=synapse, time_ms=np.concatenate(spikes))
        python(Path(__file__).with_name("plain_script.py"), name, duration_ms, cwd=folder)
        with np.load(Path(folder, "out.npz")) as found:
            return found["soma_mV"], float(found["seconds"])


def synapse_lists():
    example = Example(CELL)
    spikes = example.spikes(QUIET_PER_S[0], 1000)
    plain_mV, plain_s = in_plain_neuron(CELL, example, spikes, 1000)
    trials = [example.synapses.firing(spikes), *example.trials([FIRING_PER_S.get(CELL, 3.6)] * 63, 1000)]
    with dendrobayes.Cell(CELL) as cell:
        off_mV = np.abs(cell.run(trials[:2], 1000).soma_mV[0] - plain_mV).max()
        taken_s = seconds(partial(cell.run, trials, 1000)) / len(trials)
    label = f"64 trials of 1 s with 10,000 synapses, with the audit, against a script; within {off_mV:.3f} mV"
    yield Line(label, taken_s, plain_s, plain_s / taken_s, 6)


def many_synapses():
    taken_s, peak_mb = python(__file__)
    yield Line("100,000 synapses for 10 s, from a new process", taken_s, peak_mb=peak_mb)


def _run_many():
    example = Example(CELL, 100_000)
    with dendrobayes.Cell(CELL) as cell:
        cell.run(example.trials([1.5], 10_000), 10_000)


def reduction_anywhere():
    model = dendrobayes.reduce(CELL, active=True, anywhere=True)
    model.save("export.py")
    example = Example(CELL)
    firing_per_s = FIRING_PER_S.get(CELL, 3.6)
    spikes = example.spikes(firing_per_s, 1000)
    plain_s, export_s = (
        in_plain_neuron(each, example, spikes, 1000)[1] for each in (CELL, Path("export.py").resolve())
    )
    label = f"The export, of {len(model.compartments)} compartments, against the full cell, both in a plain script"
    yield Line(label, export_s, plain_s, plain_s / export_s)
    trials = example.trials([*QUIET_PER_S * 2, *[firing_per_s] * 12], 3000)
    with dendrobayes.Cell(CELL) as cell, dendrobayes.Cell(model) as reduced:
        both = cell.run(trials, 3000), reduced.run(trials, 3000)
        quiet, firing = likeness(*both, range(4)), likeness(*both, range(4, len(trials)))
        many = example.trials([firing_per_s] * 256, 1000)
        taken_s = min(seconds(partial(reduced.run, many, 1000)) for _ in range(3)) / len(many)
    label = (
        f"256 trials of the reduction, with the audit, against that script. Quiet: {quiet.words()}. "
        f"Firing: {firing.words()}"
    )
    yield Line(label, taken_s, plain_s, plain_s / taken_s, 150)


def fit_anywhere():
    """It may take three times as long as the fit for the sites did."""
    arguments = "reduce", CELL, "--active"
    label = f"`reduce {CELL} --active --anywhere`, beside `--active`"
    commit = BEFORE_SYNAPSE_LISTS
    yield against_release(label, arguments, 1 / 3, ("reduce", CELL), forget_reductions, 2, commit, ["--anywhere"])


if __name__ == "__main__":
    _run_many()
