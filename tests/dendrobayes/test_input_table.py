"""`dendrobayes run`, and its tables as spreadsheets save them."""

import csv
import json
import shlex

import numpy as np
import pytest
from helpers import cli_here, cli_json, step_means, with_events

import dendrobayes
from dendrobayes.input_table import read_table
from reduced_model.compartments.synapses import Events

HELD = "time_ms,excitatory_1_nS,inhibitory_3_nS,current_pA\n0,0,0,0\n2,2.5,1,0\n8,0,0.25,-50\n"
SPIKES = "time_ms,site,type,peak_nS\n4.5,3,inhibitory,2\n1.25,1,excitatory,1.5\n"


def course(stimulus):
    parts = stimulus._events(3, 12.0)
    conductance_nS, current_pA = step_means(with_events(Events.joined(parts, [0] * len(parts)), 120, 0.1, sites=3))
    return np.column_stack([*conductance_nS[:, 0], current_pA[0]])


def read(tmp_path, content):
    (path := tmp_path / "input.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return course(read_table(path))


def test_a_table_is_the_stimulus_that_python_would_give(tmp_path):
    excitatory_nS, inhibitory_nS = np.zeros((2, 6, 3))
    excitatory_nS[1:4, 0] = 2.5
    inhibitory_nS[:, 2] = [0, 1, 1, 1, 0.25, 0.25]
    held = dendrobayes.Conductances(excitatory_nS, inhibitory_nS, dt_ms=2) + dendrobayes.Current([0, -50], dt_ms=8)
    assert read(tmp_path, HELD) == pytest.approx(course(held))
    spikes = dendrobayes.SpikeTrains([[1.25], [], []], [[], [], [4.5]], peak_nS=1.5, inhibitory_peak_nS=2)
    assert read(tmp_path, SPIKES) == pytest.approx(course(spikes))


SAVED = {
    "Excel's UTF-8": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "a German Excel": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "Unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "spare rows and columns": lambda text: ",,,,,\n" + text.replace("\n", ",,\n") + ",,,,,\n",
    "quoted decimal commas": lambda text: "".join(
        '"' + '","'.join(line.split(",")).replace(".", ",") + '"\n' for line in text.splitlines()
    ),
    "headings for people": lambda text: text.replace("time_ms", "Time (ms)").replace("_nS", " [nS]").replace("-", "−"),
    "a title and remarks": lambda text: "# Cell 3, second try\n\n" + text.replace("\n", ",remarks\n"),
    "pandas' index": lambda text: "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(text.splitlines())),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("table", [HELD, SPIKES], ids=["held", "spikes"])
def test_it_reads_the_same_however_it_was_saved(tmp_path, table, way):
    assert np.array_equal(read(tmp_path, SAVED[way](table)), read(tmp_path, table))


@pytest.mark.parametrize(
    ("table", "content"),
    [
        (HELD, "time (s),excitatory_1_uS,inhibitory 3 [µS],current_nA\n0,0,0,0\n2e-3,.0025,.001,0\n.008,0,25e-5,-.05"),
        (HELD, "T [S],EXCITATORY_1_PS,inhibitory_3_n_s,Current in pA\n0,0,0,0\n.002,2500,1,0\n.008,0,.25,-50"),
        (HELD, "t,excitatory_1,inhibitory_3,current\n0,0,0,0\n2 ms,2.5nS,1 nS,0\n8000 μs,0,250 pS,−0.05nA"),
        (HELD, "time;excitatory_1;inhibitory_3_nS;current\n[s];(nS);;nA\n0;0;0;0\n0,002;2,5;1;0\n8 ms;0;0,25;-0,05"),
        (HELD, "Time (s),12\n" + HELD.replace("2.5", "0.0025 uS")),
        (HELD, "time_ms,excitatory_1_nS,inhibitory_3_nS,current_pA\n8,0,0.25,-50\n2,2.5,1,0\n0,0,0,0\n2,2.5,1,0"),
        (SPIKES, ",time_s,site,type,peak\n17,0.0045,3,inhibitory,2 nS\n4,0.00125,1,excitatory,1500 pS"),
    ],
)
def test_other_units_and_orders_give_the_same_input(tmp_path, table, content):
    assert np.array_equal(read(tmp_path, content), read(tmp_path, table))


def test_every_column_that_is_passed_over_is_named(tmp_path):
    (path := tmp_path / "t.csv").write_text(",time_ms,current_pA,Who,dose,peak\n5,9,1,me,2 nA,\n3,0,2,you,1 nA,\n")
    assert read_table(path).notes(3) == [
        "These columns of t.csv were passed over: the first (the rows' numbers), 'Who', 'dose', 'peak'.",
        "The rows of t.csv were sorted by time.",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HELD.partition("\n")[2], "no column time"),
        (HELD.replace("1_nS", "1_nSv"), "'excitatory_1_nSv', which means nothing"),
        (HELD.replace("1_nS", "1_pA"), "'pA' is the unit of a current. Give a conductance"),
        (HELD.replace("1_nS", "1_ms"), "'ms' is the unit of a time"),
        (HELD.replace("time_ms", "time (nS)"), "'nS' is the unit of a conductance"),
        (HELD.replace("2.5", "2.5 ms"), "line 3, column excitatory_1_nS: 'ms' is the unit of a time"),
        (HELD.replace("-50", "-50 pX"), "line 4, column current_pA: 'pX' is no unit"),
        (HELD.replace("time_ms", "time"), "line 3, column time: 2 has no unit"),
        ("time_ms,current\n0,1 nA\n1,2\n", "line 3, column current: 2 has no unit"),
        ("time_ms,current_pA\nms,nA\n0,1\n", "the row under the heading says nA"),
        ("time_ms,time_s,current_pA\n1,1,1\n", "column time twice"),
        ("time_ms,current\n0,on\n", "only times.*passed over: 'current'"),
        (SPIKES.replace(",3,", ",3 ms,"), "Give a plain number"),
        ("time_ms,0,1,2\ncurrent_pA,0,5,0\n", "along a row.*Time must run down the rows"),
        pytest.param("0.5," * 20_000, "20,000 columns.*Time must run down the rows", id="wide"),
        (HELD.replace("inhibitory_3", "excitatory_01"), "at most one column"),
        (HELD.replace("_3_", "_0_"), "count from 1"),
        (HELD.replace("_3_", "_4_"), "sites 1 to 3"),
        (HELD.replace("2.5", ""), "line 3, column excitatory_1_nS: it is empty"),
        (HELD.replace("2.5", "2,5"), "line 3, does not have one value"),
        (HELD.replace("\n2,", "\n#DIV/0!,"), "no plain number"),
        (HELD.replace("2.5", "-1"), "below 0"),
        (HELD.replace("2.5", "nan"), "no plain number"),
        (HELD.replace("\n8,", "\n0,"), "line 4, column time_ms: line 2 has the same time"),
        ("time,current_pA\n70 ms,1\n0.07 s,2\n", "same time"),
        (HELD[:-6], "line 4, does not have one value"),
        ('time_ms,current_pA\n0,"1,000"\n', "thousands"),
        ("time_ms;current_pA\n0;1.000\n", "thousands"),
        ("time_ms;current_pA\n0,5;1.5\n", "decimal comma"),
        (SPIKES.replace(",3,", ",0,"), "count from 1"),
        (SPIKES.replace("inhibitory", "NMDA"), "neither"),
        ("time_ms,site\n1,1\n", "needs a column type"),
        ("", "no rows"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        read(tmp_path, content)


def test_the_command_writes_what_compare_gives_and_records_how_to_repeat_it(small_swc, membrane, tmp_path):
    (tmp_path / "my input.csv").write_text(SPIKES.replace("\n", ",<why>\n"))
    flags = "--input", "my input.csv", "--biophysics", membrane, "--change", "basal:cm*=2", "--duration", 20
    done = cli_here("run", small_swc, *flags, "-o", "out", cwd=tmp_path)
    assert (done.returncode, "no input for 1 of the 3 sites: 2" in done.stderr) == (0, True), done.stderr
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert cli_json(*shlex.split(results["command"])[1:], cwd=tmp_path / "out")["levels"] == results["levels"]
    with dendrobayes.Cell(small_swc, biophysics=membrane, changes="basal:cm*=2") as cell:
        comparison = cell.compare(read_table(tmp_path / "my input.csv"), 20)
    rows = list(csv.DictReader((tmp_path / "out/traces.csv").read_text().splitlines()))
    for level, trace in comparison.items():
        assert [float(row[f"{level}_mV"]) for row in rows] == pytest.approx(trace.soma_mV[0], abs=1e-6)
    assert "passed over: '<why>'" in done.stderr and any("'<why>'" in note for note in results["notes"])
    assert "&lt;why&gt;" in (tmp_path / "out/report.html").read_text()
    assert "<h1>Your input on small (basal cm × 2)</h1>" in (tmp_path / "out/report.html").read_text()
