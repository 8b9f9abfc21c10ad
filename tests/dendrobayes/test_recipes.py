"""The manual's recipes for a level, a task and an option, applied as they stand to a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.xdist_group("recipes")
ROOT = Path(__file__).parents[2]
PACKAGES = ("dendrobayes", "dendrobayes_support", "morphologies", "reduced_model", "reduction", "validation")
SCRIPT = """
import json, sys
import dendrobayes
from dendrobayes import cli

def task(name, **options):
    return dendrobayes.run_task(name, cell=sys.argv[1], biophysics=sys.argv[2], **options)

found = {"file": dendrobayes.__file__}
with dendrobayes.Cell(sys.argv[1], biophysics=sys.argv[2]) as cell:
    comparison = cell.compare(dendrobayes.Conductances([[1, 1, 1]], dt_ms=300), 300, levels=["point", "theory"])
    found["settled_mV"] = [each.soma_mV[0, -1] for each in comparison.values()]
    found["steady_mV"] = float(cell.steady(1, level="point").mean_mV)
    found["figure"] = bool(comparison.figure())
few = {"trials": 2, "dt_ms": 2, "noise_nS_mV2": 1}
found["conflict"] = task("cue-conflict", level="point", poisson=True, parameters=few, output="conflict")
found["shunting"] = task("shunting", output="shunting", event_nS=3)
found["paper"] = dendrobayes.run_task("shunting", parameters={"shunt_nS": 7.2})
found["unread"] = task("shunting", level="theory", background_mV=15)
found["usual"] = task("shunting", level="theory", background=True)
print(json.dumps(found))
sys.argv[1:] = ["task", "shunting", "--cell", sys.argv[1], "--biophysics", sys.argv[2], "--level", "theory"]
sys.argv += ["--background", "--background-mV", "15", "-o", "raised"]
cli.main()
"""


def apply(change, root):
    path, *lines = change.splitlines()
    old, new = ("\n".join(line[1:] for line in lines if line[0] in kinds) for kinds in (" -", " +"))
    text = (root / path).read_text() if old else ""
    assert text.count(old) == 1, f"{path} does not have this once:\n{old}"
    (root / path).write_text(text.replace(old, new))


@pytest.fixture(scope="module")
def extended(tmp_path_factory, small_swc, membrane):
    """What the script finds, and the folder that it ran in."""
    source, folder = (tmp_path_factory.mktemp(name) for name in ("source", "run"))
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name)
    diffs = "".join(re.findall(r"^```diff\n(.*?)^```", (ROOT / "docs/extending.md").read_text(), re.S | re.M))
    for change in re.split(r"^\+\+\+ ", diffs, flags=re.M)[1:]:
        apply(change, source)
    command = [sys.executable, "-c", SCRIPT, small_swc, membrane]
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": source}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.partition("\n")[0])
    assert Path(found["file"]).is_relative_to(source)
    return found, folder


def test_the_new_level_takes_users_input_and_runs_a_task_to_its_report(extended):
    found, folder = extended
    point_mV, theory_mV = found["settled_mV"]
    assert point_mV == pytest.approx(found["steady_mV"]) and point_mV > theory_mV + 1
    conflict = found["conflict"]
    assert (conflict["level"], conflict["claims"][0]["reproduced"], conflict["potentials"]["trials"]) == (
        "point",
        True,
        10,
    )
    assert "At the point level" in (folder / "conflict/report.html").read_text()


def test_the_new_task_runs_at_every_level_and_names_what_it_does_not_read(extended):
    found, folder = extended
    # Under infinite coupling the cue's 1 nS and the shunt add to the 1.4 nS at rest.
    assert found["paper"]["share_left"] == pytest.approx((1.4 + 1) / (1.4 + 1 + 7.2))
    assert (found["paper"]["claims"][0]["reproduced"], found["paper"]["claims"][0]["control_reproduces"]) == (
        True,
        False,
    )
    assert list(found["shunting"]["levels"]) == ["theory", "reduced", "passive", "active"]
    assert "event_nS" in found["shunting"]["notes"][0]
    assert 'alt="shunting figure"' in (folder / "shunting/report.html").read_text()


def test_the_new_option_is_a_flag_and_a_keyword_and_acts_or_is_noted(extended):
    found, folder = extended
    raised = json.loads((folder / "raised/results.json").read_text())
    usual_mV, raised_mV = (
        float(re.search(r"moves rest from \S+ to (\S+) mV", str(each["cell_notes"]))[1])
        for each in (found["usual"], raised)
    )
    assert (raised_mV + 70) / (usual_mV + 70) == pytest.approx(15 / 8, rel=0.05)
    assert ("--background-mV 15" in raised["command"], raised["notes"]) == (True, [])
    assert "background_mV (--background-mV) plays no part" in found["unread"]["notes"][0]
