"""What-if changes on models that initialise themselves in many ways, beside the same statements in plain NEURON."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
from hoc_cells import CELL, measured, opened, resistance_MOhm, write
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dendrobayes import DendrobayesError
from morphologies.membranes import mechanisms, tables
from morphologies.membranes.nmodl import ModFile

pytestmark = pytest.mark.xdist_group("changes")

# Its conductance is computed at the start, in part into a variable that hoc cannot see. It reads ko, so ek follows ko.
DRIP = """NEURON { SUFFIX drip  USEION k READ ek, ko WRITE ik  RANGE gbar, gused, spare }
PARAMETER { gbar = 2e-5 (S/cm2)  boost = 1.2  spare = 1 }
ASSIGNED { v  ek  ko  ik  gused  hidden }
INITIAL { gused = 1.7*gbar  hidden = boost^2 }
BREAKPOINT { ik = gused*hidden*ko/(ko + 1)*(v - ek) }
"""
# The name of its global variable n_hump_h begins as that of its state and its own suffix together.
SLOW = """NEURON { SUFFIX h  NONSPECIFIC_CURRENT i  RANGE gbar, middle }
PARAMETER { gbar = 2e-4 (S/cm2)  middle = -88  n_hump = 9 }
ASSIGNED { v  i  goal }
STATE { n }
INITIAL { aim(v)  n = goal }
BREAKPOINT { SOLVE open METHOD cnexp  i = gbar*n*(v + 35) }
DERIVATIVE open { aim(v)  n' = (goal - n)/7 }
PROCEDURE aim(u) {
    TABLE goal FROM -120 TO 40 WITH 1600
    goal = curve(u)
}
FUNCTION curve(u) { curve = 1/(1 + exp((u - middle)/n_hump)) }
"""
MODS = {"drip.mod": DRIP, "h.mod": SLOW}
MODEL = f'load_file("stdrun.hoc")\n{CELL}forall {{ insert drip  insert h }}\nsoma insert hh\nv_init = -70\n'
HANDLER = 'objref start\nstart = new FInitializeHandler({}, "{}")\n'
STARTS = {
    "usual": "",
    "own": "proc init() { finitialize(v_init)  fcurrent() }\n",
    "ran before": "proc init() { finitialize(v_init) }\ninit()\n",
    "settling": "proc init() { finitialize(v_init)  t = -50  dt = 1  while (t < 0) fadvance()  dt = 0.025 }\n",
    "balanced": "proc init() { finitialize(v_init)  forall for (x, 0) e_pas(x) = v(x) + (ik(x) + i_h(x))/g_pas(x) }\n",
    "handler": HANDLER.format(0, "soma gkbar_hh = 0.05"),
    "late handler": HANDLER.format(1, "soma n_hh = 0.3"),
}
# Each option, and the statement that a user of plain NEURON would type. They would have to switch a table off, too.
DENDRITES = 'forsec "dend"'
CHANGES = {
    "gbar_drip*=2.5": "forall gbar_drip *= 2.5",
    "basal:gbar_drip=1e-4": f"{DENDRITES} gbar_drip = 1e-4",
    "boost_drip=2": "boost_drip = 2",
    "ko=7": "forall ko = 7",
    "soma:ki*=2": "soma ki *= 2",
    "basal:middle_h=-76": f"{DENDRITES} middle_h = -76\nusetable_h = 0",
    "n_hump_h*=1.6": "n_hump_h *= 1.6\nusetable_h = 0",
    "g_pas*=0.6": "forall g_pas *= 0.6",
    "Ra=400": "forall Ra = 400",
    "gnabar_hh*=0.3": "soma gnabar_hh *= 0.3",
}
SPINES = f"{DENDRITES} {{ cm *= 1.8  g_pas *= 1.8 }}"
PROBE_PA = -20.0


def _plain(library, text):
    """Rest, the potential under the probe, and the last dendrite's capacitance."""
    from neuron import h

    h.nrn_load_dll(library)
    assert h(text)
    electrode = h.IClamp(h.soma(0.5))
    electrode.dur = 1e9
    h.stdinit()
    found = []
    for electrode.amp in (0, PROBE_PA / 1e3):
        h.dt = 0.5
        for _ in range(1500):
            h.fadvance()
        found.append(h.soma(0.5).v)
    return (*found, h.dend[1].cm)


@pytest.fixture(scope="module")
def plain():
    library = mechanisms.library([ModFile(name, text) for name, text in MODS.items()])
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["neuron", "pytest", "hypothesis.strategies", "morphologies.opening"])
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        yield lambda text: pool.submit(_plain, str(library.path), text).result()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return lambda text: write(tmp_path_factory.mktemp("model"), {"cell.hoc": text, **MODS})


def ours(path, **options):
    with opened(path, **options) as cell, cell.pool.session(cell.uncut) as session:
        found = session.settled_mV(0), session.settled_mV(PROBE_PA), session.freeze().capacitance_uF_cm2[-1]
        return found, " ".join(session.notes())


@settings(max_examples=8)
@given(st.sampled_from(list(STARTS)), st.lists(st.sampled_from(list(CHANGES)), min_size=1, max_size=3), st.booleans())
@example("own", ["gbar_drip*=2.5", "ko=7", "basal:middle_h=-76"], True)
@example("balanced", ["boost_drip=2", "n_hump_h*=1.6"], False)
@example("handler", ["soma:ki*=2", "Ra=400"], False)
def test_a_change_acts_as_its_statement_does_before_initialisation(plain, model, start, changes, has_spines):
    text = MODEL + STARTS[start]
    statements = [*(CHANGES[each] for each in changes), SPINES * has_spines]
    found, notes = ours(model(text), changes=changes, spines=1.8 if has_spines else None)
    assert found == pytest.approx(plain(text + "\n".join(statements) + "\n"), abs=0.005)
    assert "overwrote" not in notes
    assert "other values of e_pas" not in notes or start == "balanced"
    if len(set(changes)) == len(changes) == 1:
        assert "moves nothing" not in notes


def test_what_the_model_overwrites_is_changed_after_it_and_what_is_computed_from_that_follows(plain, model):
    resets = "forall { gbar_drip = 3e-5  Ra = 120 }  boost_drip = 1.5"
    text = MODEL + HANDLER.format(0, resets)
    found, notes = ours(model(text), changes=["gbar_drip*=3", "Ra=300", "boost_drip=0.8"])
    assert found == pytest.approx(plain(MODEL + "forall { gbar_drip = 9e-5  Ra = 300 }\nboost_drip = 0.8\n"), abs=0.005)
    assert "overwrote gbar_drip, Ra, boost_drip, so it was changed after that" in notes


@pytest.mark.parametrize("name", ["hh", "drip"])
def test_a_mechanism_that_a_handler_names_is_blocked_all_the_same(plain, model, name):
    text = MODEL + HANDLER.format(0, "soma { gkbar_hh = 0.036  gbar_drip = 2e-5 }")
    found, notes = ours(model(text), block=name)
    assert found == pytest.approx(plain(f"{MODEL}forall uninsert {name}\n"), abs=0.005)
    assert "moves nothing" not in notes


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ("", {"changes": ["nao=100", "g_pas*=2"]}, "'nao=100' moves nothing that the cell does. A change of ena would"),
        ("", {"changes": "ko0_k_ion=9"}, "moves nothing that the cell does. A change of ki or ko would move it."),
        (STARTS["own"], {"changes": "ek=-60"}, "'ek=-60' moves nothing that the cell does. A change of ki or ko would"),
        ("forall gbar_h = 0\n", {"changes": "middle_h=-70", "block": "hh"}, "does. A change of gbar_h would move it."),
        ("forall gbar_h = 0\n", {"block": "h"}, "--block h moves nothing that the cell does. That mechanism passes no"),
        ("", {"changes": "Ra=150"}, "Ra ends with the value that it would have anyway."),
        ("", {"changes": "gbar_h*=2", "block": "h"}, "'gbar_h*=2' moves nothing that the cell does. h is blocked."),
    ],
)
def test_a_change_that_moves_nothing_says_what_would(model, more, options, words):
    with opened(model(MODEL + more), **options) as cell:
        notes = " ".join(cell.check_what_if())
    assert (words in notes, notes.count("moves nothing")) == (True, 1), notes
    assert ("The cell was changed" in notes) == (len(options) > 1 or isinstance(options.get("changes"), list))


def test_the_refusal_of_a_computed_variable_names_its_sources(model):
    with pytest.raises(DendrobayesError, match=r"computes ek itself.*A change of ki or ko would move it"):
        ours(model(MODEL), changes="ek=-60")


def test_a_blueprint_keeps_a_global_whose_name_begins_like_a_state(model):
    with opened(model(MODEL + "n_hump_h = 11\n")) as cell, cell.pool.session(cell.uncut) as session:
        assert session.blueprint().foreign.constants["n_hump_h"] == 11


def test_a_cell_in_memory_is_changed_before_its_own_handler_runs():
    def build():
        from neuron import h

        h(CELL + HANDLER.format(0, "forall e_pas = -68 - 1e4*g_pas"))

    rest_mV, resistance, notes = measured(build, changes="g_pas=3e-4")
    assert (rest_mV, resistance) == (pytest.approx(-71, abs=0.01), pytest.approx(resistance_MOhm(3e-4), rel=2e-3))
    assert "answers the change with other values of e_pas" in notes


@pytest.mark.parametrize(
    ("variable", "is_global", "is_hidden"),
    [
        ("middle", False, True),
        ("n_hump", True, True),
        ("gbar", False, False),
        ("q", True, True),
        ("shift", True, False),
    ],
)
def test_only_a_table_that_rests_on_a_variable_hides_it(variable, is_global, is_hidden):
    text = SLOW.replace("TABLE goal", "TABLE goal DEPEND shift").replace("curve(u)\n", "curve(u + shift + warm)\n")
    text = text.replace("INITIAL { ", "INITIAL { warm = q^2\n")
    assert tables.hide(ModFile("h.mod", text), variable, is_global) == is_hidden
