"""Whole commands, beside the same commands of an earlier commit. That runs from git, in this environment."""

import functools
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import Line, python

from dendrobayes_support.cache import cache_path
from morphologies import cell_cache

FIRST = "2b837a6"
BEFORE_THE_ENGINE = "101392b"
BEFORE_SYNAPSE_LISTS = "8b2a161"
ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build" / "benchmarks"


@functools.cache
def _environments(commit):
    """Ours and the baseline's. Each has a cache of its own, and keeps Python's byte code as an installation does."""
    old = WORK / commit
    if not old.is_dir():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old, filter="data")
    common = {"DENDROBAYES_DATA": str(cache_path("hay2011")), **os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    return (
        common | {"DENDROBAYES_CACHE": str(WORK / "cache")},
        common | {"DENDROBAYES_CACHE": str(WORK / f"cache-{commit}"), "PYTHONPATH": str(old)},
    )


def forget_cells():
    shutil.rmtree(WORK / "cache" / cell_cache.CACHE_FOLDER, ignore_errors=True)


def forget_reductions():
    for folder in WORK.glob("cache*/reductions"):
        shutil.rmtree(folder)


def against_release(label, arguments, target, warm_up=None, before=forget_cells, repeats=3, commit=FIRST, more=()):
    """Both compile in a run that is not timed. Then they take turns, and the ratio is the median over the turns.

    `more` are arguments that only ours takes.
    """
    for environment in _environments(commit):
        python("-m", "dendrobayes", *(warm_up or arguments), env=environment)
    turns = []
    for _ in range(repeats):
        before()
        both = zip(([*arguments, *more], arguments), _environments(commit), strict=True)
        turns.append([python("-m", "dendrobayes", *own, env=environment) for own, environment in both])
    (ours, peak_mb), (baseline, _) = np.transpose(turns, (1, 2, 0))
    ratio = np.median(baseline / ours)
    return Line(f"{label}, against {commit}", np.median(ours), np.median(baseline), ratio, target, peak_mb.max())


def first_page(arguments):
    """The seconds until our command has written a report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dendrobayes", *arguments, "-o", folder]
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=_environments(BEFORE_SYNAPSE_LISTS)[0], **quiet) as child:
            while not Path(folder, "report.html").exists():
                if child.poll() is not None:
                    sys.exit(f"{' '.join(command)} wrote no report.")
                time.sleep(0.02)
            return time.perf_counter() - start
