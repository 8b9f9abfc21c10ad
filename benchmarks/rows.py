"""The benchmarks. Each yields the fields of one `Line` or more."""

import functools
import os
import shutil
from dataclasses import replace
from pathlib import Path

import neat_route
import numpy as np
from anywhere_rows import fit_anywhere, many_synapses, reduction_anywhere, synapse_lists
from engine_rows import engine, engine_memory, fit_with_channels
from release import BEFORE_SYNAPSE_LISTS, against_release, first_page
from timing import beside, median, python, seconds

from dendrobayes_support.cache import cache_path
from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cabling
from morphologies.membranes import mechanisms
from morphologies.membranes.frozen import FrozenCell
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site, SiteOptions, place
from morphologies.shape.subtrees import sweep_sites
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin, default_cell
from reduced_model.compartments.roles import assign_roles
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.tasks.orientation import network
from reduced_model.tasks.orientation.trained import network_for
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation
from reduction.fit import fit
from reduction.model import Description
from validation.study.options import LevelOptions
from validation.study.study import Study

CELL = default_cell()[0]
MEMBRANE = Path(__file__).parents[1] / "examples/membranes/standard.toml"
COLD_SWEEP = """
import sys
from morphologies import cell_cache
from morphologies.cell import DetailedCell
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from morphologies.shape.sites import SiteOptions
from morphologies.shape.subtrees import sweep_sites
from reduction.fit import fit
cell_cache.Entry.read_frozen = lambda entry: None  # As for a cell that was never seen.
with DetailedCell(Origin.of(sys.argv[1], CellOptions())) as cell:
    for sites in sweep_sites(cell.morphology, SiteOptions()).values():
        fit(cell.cable(sites))
"""


def command(*arguments):
    return functools.partial(python, "-m", "dendrobayes", *arguments)


def own_cache(name):
    """An environment with the mechanisms compiled, and no cell in the cache."""
    cache = shutil.copytree(mechanisms.own_library().path.parent, Path(name, "mechanisms").absolute()).parent
    return {"DENDROBAYES_DATA": str(cache_path("hay2011")), **os.environ, "DENDROBAYES_CACHE": str(cache)}


@functools.cache
def study():
    cell = DetailedCell(Origin.of(CELL, CellOptions()))
    return Study.at(cell, place(cell.morphology, SiteOptions()).sites, LevelOptions())


def task_drive(trials):
    """Bimodal trials of the orientation network, trained on the cell."""
    circuit = study().circuit
    p = network.NetworkParameters(**network.ON_A_CELL)
    rng = np.random.default_rng(0)
    context = TaskContext(0, Preparation(circuit, {}, assign_roles([None] * circuit.sites, circuit)))
    trained = network_for(context, p, context.prepare(p, network.ROLES))
    return trained.drive(p.rates(*p.cues(rng.uniform(-135, 225, trials // 2), rng))).flat()


def reduction():
    frozen = study().cell.freeze()
    sites = sorted(study().sites, key=lambda site: site.section)

    def sweep():
        fresh = Cabling(frozen, Reversals())
        for each in sweep_sites(fresh.morphology, SiteOptions()).values():
            fit(fresh.cable(each))

    cold = median(lambda: python("-c", COLD_SWEEP, CELL), 3)
    warm = median(sweep)
    one = median(lambda: fit(study().cell.cable(sites)), 21)
    neat = seconds(functools.partial(neat_route.fit_model, *neat_route.neat_tree(frozen, sites)))
    yield "Eight-distance sweep, from a new process and the file", cold, 8 * neat, 8 * neat / cold, 300
    yield "Eight-distance sweep, from the frozen cell", warm, 8 * neat, 8 * neat / warm, None
    yield "One more fit", one, neat, neat / one, 5000


def dynamics():
    levels = study()
    rng = np.random.default_rng(0)
    schedule = Schedule.of(levels.load(rng.uniform(0, 3, (1, 1000, levels.circuit.sites)), 5), 1.0, 0.025)
    for name, target in (("passive", 200), ("active", 2000)):
        ours, full = (functools.partial(levels.level(each).trace, schedule) for each in ("reduced", name))
        full()
        yield beside(f"One second of reduced dynamics, against {name}", ours, full, target, repeats=3)


def steady_state():
    level = study().level("active")
    drive = task_drive(20_000)
    simulate = functools.partial(level.neuron.steady, drive[:10])
    assert np.abs(simulate().mean_mV - level.steady(drive).mean_mV[:10]).max() < 0.05
    yield beside("Active steady state, per trial", lambda: level.steady(drive), simulate, 2000, 3, 20_000, 10)


def training():
    p = network.NetworkParameters()
    on = TaskContext().prepare(p, network.ROLES)

    def train(method):
        rng = np.random.default_rng(0)
        learner, weights = network.untrained(p, on, rng)
        for rates, targets in network.training_trials(p, on.rest_mV, rng):
            weights = getattr(learner, method)(weights, rates, targets)

    yield beside("Orientation training, 400,000 trials", lambda: train("train"), lambda: train("train_plainly"), 8, 3)
    yield "The same, as the task runs it", median(lambda: network.train_network(p, on, 0)), None, None, 0.8


def batch():
    Path("cells").mkdir()
    for k in range(8):
        lines = ["1 1 0 0 0 8 -1"]
        for stem, angle in enumerate(np.linspace(0, 2 * np.pi, 7, endpoint=False)):
            kind, length, radius = (4, 500, 1.5) if stem == 0 else (3, 170 + 10 * (k + stem), 0.5)
            for point, (along, parent) in enumerate(((8, 1), (length, 2 * stem + 2)), start=2 * stem + 2):
                lines.append(f"{point} {kind} {along * np.sin(angle)} {along * np.cos(angle)} 0 {radius} {parent}")
        Path(f"cells/{k}.swc").write_text("\n".join(lines) + "\n")

    def with_jobs(jobs):
        return command("validate", "cells", "-o", f"out{jobs}", "--jobs", jobs)(env=own_cache(f"cache{jobs}"))[0]

    one = with_jobs(1)
    two = with_jobs(2)
    yield "A batch of 8 small cells with 2 jobs", two, one, one / two, 1.7


def atlas():
    """The single cells are evenly spaced by the size of their files. Two of the atlas's have no soma, and fail."""
    folder = Path(os.environ.get("DENDROBAYES_SHARED", ""), "atlas")
    if not (cells := sorted(folder.glob("*/*.swc"), key=lambda path: path.stat().st_size)):
        return
    quick = ("--quick", "--biophysics", MEMBRANE)
    environment = own_cache("single")
    runs = [
        command("validate", cell, *quick)(env=environment, statuses=(0, 2)) for cell in cells[4 :: len(cells) // 11]
    ]
    taken, peak_mb = np.median(runs, axis=0)
    yield f"`validate CELL --quick`, the median of {len(runs)} cells of the atlas", taken, None, None, 5, peak_mb
    whole = command("validate", folder, *quick, "--jobs", 2, "-o", "atlas")
    taken, peak_mb = whole(env=own_cache("whole"), statuses=(0, 2))
    yield f"`validate FOLDER --quick --jobs 2`, all {len(cells)}", taken, None, None, 360, peak_mb


def start_up():
    yield "`dendrobayes --help`", median(command("--help"), 11), None, None, 0.3


def validate():
    arguments = "validate", CELL
    whole = against_release(f"`validate {CELL}`", arguments, 1 / 1.1, before=lambda: None, commit=BEFORE_SYNAPSE_LISTS)
    yield whole
    taken = np.median([first_page(arguments) for _ in range(3)])
    yield "Its first page, against that whole run", taken, whole.baseline_seconds, whole.baseline_seconds / taken, 2


def inspect():
    yield against_release(f"`inspect {CELL} --physiology`", ("inspect", CELL, "--physiology"), 2.5, ("reduce", CELL))


def reduce():
    second = "reduce", CELL, "--distance", 60
    yield against_release(f"A second `reduce {CELL}`", second, 4, ("reduce", CELL), before=lambda: None, repeats=11)


MODEL = """
objref nil, reader, importer
{ reader = new Import3d_Neurolucida3()  reader.quiet = 1  reader.input("cell.asc") }
{ importer = new Import3d_GUI(reader, 0)  importer.instantiate(nil) }
forall { nseg = 1 + 2*int(L/40)  Ra = 100  insert pas  e_pas = -70  g_pas = 5e-5 }
soma insert hh
"""


def loading():
    """The checks on a user's model may add 2 s."""
    shutil.copy(Origin.of(CELL, CellOptions()).path, "cell.asc")
    Path("cell.hoc").write_text(MODEL)
    for name in ("inspect", "reduce"):
        yield against_release(f"`{name}` of a hoc model of that shape, not in the cache", (name, "cell.hoc"), None)


def orientation():
    run = command("task", "orientation", "--cell", CELL, "--level", "active")
    yield f"`task orientation --cell {CELL} --level active`", seconds(run), None, None, 180


def estimation():
    for layout in ("points", "branches", "subtrees"):
        arguments = "task", "estimation", "--cell", CELL, "--level", "active", "--layout", layout
        taken, peak_mb = command(*arguments)()
        yield f"`{' '.join(arguments)}`", taken, None, None, 120, peak_mb


def context():
    """One place should take at most twice as long as estimation at the same level and layout."""
    for layout in ("points", "subtrees"):
        where = "--cell", CELL, "--level", "active", "--layout", layout
        baseline, _ = command("task", "estimation", *where)()
        taken, peak_mb = command("task", "context", *where, "--prior-on", "tuft")()
        yield f"`task context {' '.join(where)} --prior-on tuft`", taken, None, None, 2 * baseline, peak_mb


def with_channels():
    """The trials find the reduction in the cache."""
    environment = own_cache("cache")
    spiking = "task", "orientation", "--cell", CELL, "--level", "reduced-active", "--poisson", "--readout", "spikes"
    for arguments, target in ((("reduce", CELL, "--active", "-o", "model.json"), 120), (spiking, 300)):
        taken, peak_mb = command(*arguments)(env=environment)
        yield f"`{' '.join(arguments)}`", taken, None, None, target, peak_mb
    lumped = Description.load(Path("model.json")).lumped
    levels = study()
    with lumped.cell() as cell:
        sides = cell.simulated(cell.cable(lumped.sites), True), levels.cell.simulated(levels.cable, True)
        schedules = (Schedule.of(levels.load(np.full((count, 1, 1), 2.0), 55), 200, 0.025) for count in (256, 16))
        ours, full = (
            functools.partial(level.record, replace(schedule, poisson=Poisson(1.5, 0)))
            for level, schedule in zip(sides, schedules, strict=True)
        )
        full()
        yield beside(
            "A Poisson trial of 200 ms, `reduced-active` against `active`, both in NEURON", ours, full, 25, 3, 256, 16
        )


def _finer(frozen, factor):
    sections = tuple(replace(each, fixed_segments=each.segments * factor) for each in frozen.morphology.sections)
    columns = (np.repeat(each, factor) for each in (frozen.capacitance_uF_cm2, frozen.leak_S_cm2, frozen.reversal_mV))
    return FrozenCell(Morphology(sections), frozen.resistivity_Ohm_cm, *columns, frozen.rest_mV, ())


def _growth(label, work, small, large):
    """The ratio is the larger case's time over the smaller's: 10 is linear."""
    before, after = (median(functools.partial(work, each), 3) for each in (small, large))
    return f"Ten times the {label}", after, before, after / before, None


def growth():
    frozen = study().cell.freeze()
    sites = study().sites
    level = study().level("active")
    basal = [Site(k, 0.5) for k, section in enumerate(frozen.morphology.sections) if section.region == "basal"]
    yield _growth("segments: one fit", lambda each: fit(each.cable(sites)), *map(Cabling, (frozen, _finer(frozen, 10))))
    yield _growth("sites: one fit", lambda each: fit(study().cell.cable(each)), sites, basal[: 10 * len(sites)])
    drive = task_drive(100_000)
    yield _growth("trials: active steady states", level.steady, drive[:10_000], drive)


def reading():
    for count in (100_000, 1_000_000):
        with Path(f"{count}.swc").open("w") as file:
            file.write("1 1 0 0 0 8 -1\n")
            for k in range(2, count + 1):
                # A fork after every hundred points.
                file.write(f"{k} 3 {8 + k / 1000:.3f} {k % 100 / 10} 0 0.5 {k - 1 if k % 100 else k - 50}\n")
    yield _growth("points: reading 1,000,000", lambda count: command("inspect", f"{count}.swc")(), 100_000, 1_000_000)


ROWS = {
    row.__name__: row
    for row in (
        reduction,
        dynamics,
        steady_state,
        training,
        batch,
        atlas,
        start_up,
        validate,
        inspect,
        reduce,
        loading,
        orientation,
        estimation,
        context,
        with_channels,
        engine,
        engine_memory,
        fit_with_channels,
        synapse_lists,
        many_synapses,
        reduction_anywhere,
        fit_anywhere,
        growth,
        reading,
    )
}
