"""Speed and memory, each beside its baseline:  python benchmarks/run.py [ROW...]

Every row runs in a fresh process. Its memory is the peak of that process and all its children together.
"""

import json
import os
import platform
import sys
import tempfile
from pathlib import Path

import rows
from timing import Line, python


def measure(name):
    with tempfile.TemporaryDirectory() as folder:
        _, peak_mb = python(Path(__file__).resolve(), "--child", name, cwd=folder)
        return [Line(*line) for line in json.loads(Path(folder, "lines.json").read_text())], peak_mb


def duration(seconds):
    unit, factor = next(each for each in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * each[1] >= 1)
    return f"{seconds * factor:.3g} {unit}" if seconds < 1000 else f"{seconds:,.0f} s"


def main(names):
    if shared := os.environ.get("DENDROBAYES_SHARED"):
        os.environ["DENDROBAYES_SHARED"] = str(Path(shared).absolute())  # Each row runs in a folder of its own.
    if unknown := set(names) - set(rows.ROWS):
        sys.exit(f"No such row: {', '.join(unknown)}. Choose from {', '.join(rows.ROWS)}.")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {rows.CELL}\n")
    print("| Work | Time | Baseline | Ratio | Target | Peak memory |\n|---|---|---|---|---|---|")
    for name in names or rows.ROWS:
        lines, peak_mb = measure(name)
        if not lines:
            print(f"| {name}: not run, since it needs the reference data in DENDROBAYES_SHARED | | | | | |")
        for work, ours, baseline, ratio, target, own_peak_mb in lines:
            missed = " **missed**" if target and (ratio < target if ratio else ours > target) else ""
            cells = [
                work,
                duration(ours),
                duration(baseline) if baseline else "",
                f"{ratio:,.{2 * (ratio < 20)}f}×" if ratio else "",
            ]
            goal = (f"{round(target, 2):,g}×" if ratio else f"{target:g} s") if target else ""
            print("|", " | ".join([*cells, goal + missed, f"{own_peak_mb or peak_mb:,.0f} MB"]), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        Path("lines.json").write_text(json.dumps(list(rows.ROWS[sys.argv[2]]())))
    else:
        main(sys.argv[1:])
