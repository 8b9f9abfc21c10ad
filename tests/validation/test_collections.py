import csv
import json
import shutil
import subprocess
import sys
import time

import distributed
import psutil
import pytest
from helpers import ROWS, cli, cli_here, swc_text
from short_runs import empty_figure_files

import dendrobayes
from morphologies.sources.origin import Origin
from validation.collection.job import Job
from validation.study.options import ValidateOptions

HOSTILE = "<b>=1+1"
pytestmark = pytest.mark.xdist_group("collections")


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    (folder / "deeper").mkdir()
    (folder / f"{HOSTILE}.swc").write_text(swc_text())
    (folder / f"deeper/{HOSTILE}.swc").write_text(swc_text(ROWS[:11]))
    (folder / "=bad.swc").write_text("<script>")
    (folder / "readme.txt").write_text("not a cell")
    return folder


@pytest.fixture(scope="module")
def unbroken(cells, membrane, tmp_path_factory):
    """On a real Dask cluster."""
    output = tmp_path_factory.mktemp("unbroken")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = cli(
            "validate",
            cells,
            "--quick",
            "--biophysics",
            membrane,
            "-o",
            output,
            "--scheduler",
            cluster.scheduler_address,
        )
    assert done.returncode == 2, done.stderr
    return output


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "dendrobayes", "validate", *map(str, arguments)], stdout=subprocess.DEVNULL
    )


def test_a_bad_file_costs_only_itself_and_names_stay_text(unbroken):
    rows = list(csv.DictReader((unbroken / "summary.csv").read_text().splitlines()))
    assert [(row["cell"], row["status"]) for row in rows] == [(HOSTILE, "ok"), ("'=bad", "failed"), (HOSTILE, "ok")]
    assert "not an SWC" in rows[1]["error"]
    assert rows[0]["folder"] != rows[2]["folder"]
    assert rows[0]["capacitance_value"] != rows[2]["capacitance_value"]
    pages = [path.read_text() for path in unbroken.rglob("report.html")]
    assert len(pages) == 3
    assert all("&lt;b&gt;=1+1" in page and HOSTILE not in page for page in pages)


@empty_figure_files()
def test_a_batch_killed_midway_resumes_to_the_same_results(cells, membrane, unbroken, tmp_path):
    arguments = cells, "--quick", "--biophysics", membrane, "-o", tmp_path
    batch = start(*arguments)
    (finished,) = wait_for(lambda: list(tmp_path.glob("*/results.json")))
    children = wait_for(lambda: psutil.Process(batch.pid).children(recursive=True))
    batch.kill()
    batch.wait()
    wait_for(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
    written = finished.stat().st_mtime_ns
    assert json.loads(cli_here("validate", *arguments, "--jobs", 2, "--json").stdout)["reused"] == 1
    assert finished.stat().st_mtime_ns == written
    for path in [unbroken / "summary.csv", *unbroken.glob("*/results.json")]:
        assert (tmp_path / path.relative_to(unbroken)).read_text() == path.read_text()


def test_changed_input_or_settings_are_not_reused(cells, membrane, unbroken, tmp_path):
    row = json.loads((unbroken / "results.json").read_text())["cells"][0]
    copy = shutil.copy(row["source"], tmp_path)

    def reused(**options):
        return Job(
            copy, unbroken / row["folder"], ValidateOptions(biophysics=membrane, quick=True, **options)
        ).is_finished()

    assert (reused(), reused(distance_um=50), reused(seed=1)) == (True, False, False)
    (tmp_path / f"{HOSTILE}.swc").write_text(swc_text(ROWS[:14]))
    assert not reused()


def test_a_worker_that_dies_in_a_full_run_costs_only_its_cell(cells, membrane, tmp_path):
    batch = start(cells / f"{HOSTILE}.swc", cells / "deeper", "--biophysics", membrane, "-o", tmp_path)
    wait_for(lambda: [child for child in psutil.Process(batch.pid).children() if child.children()])[0].kill()
    assert batch.wait() == 2
    first, second = json.loads((tmp_path / "results.json").read_text())["cells"]
    assert ("died with status -9" in first["error"], second["status"]) == (True, "ok")
    assert (second["group"], second["efficiency"] > second["linear_with_curve_efficiency"]) == ("deeper", True)
    assert second["variance_verdict"] == "violated" and second["full_cost_dendritic_capacitance_nats"] > 0
    assert f'href="{second["folder"]}/report.html"' in (tmp_path / "report.html").read_text()


def test_a_model_counts_as_changed_when_a_file_beside_it_does(tmp_path):
    digests = set()
    for name in ("cell.hoc", "biophysics.hoc", "channel.mod"):
        (tmp_path / name).write_text(name)
        digests.add(Origin.of(str(tmp_path / "cell.hoc"), ValidateOptions()).sha256)
    assert len(digests) == 3


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(dendrobayes.DendrobayesError, match="holds no morphology"):
        dendrobayes.validate_many(tmp_path, output=tmp_path / "out")
