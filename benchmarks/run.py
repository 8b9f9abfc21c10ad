"""Speed and memory, each beside its baseline:  python benchmarks/run.py [ROW...]

Every row runs in a fresh process. Its memory is the peak of that process and all its children together.
"""

import contextlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import rows


def measure(name):
    with tempfile.TemporaryDirectory() as folder:
        child, peak = (
            psutil.Popen(
                [sys.executable, Path(__file__).resolve(), "--child", name], cwd=folder, stdout=subprocess.DEVNULL
            ),
            0,
        )
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]))
            time.sleep(0.2)
        if child.returncode:
            sys.exit(f"The benchmark {name} failed.")
        return json.loads(Path(folder, "lines.json").read_text()), peak / 1e6


def duration(seconds):
    unit, factor = next(each for each in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * each[1] >= 1)
    return f"{seconds * factor:.3g} {unit}" if seconds < 1000 else f"{seconds:,.0f} s"


def main(names):
    if unknown := set(names) - set(rows.ROWS):
        sys.exit(f"No such row: {', '.join(unknown)}. Choose from {', '.join(rows.ROWS)}.")
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}, {rows.CELL}\n"
    )
    print("| Work | Time | Baseline | Ratio | Target | Peak memory |\n|---|---|---|---|---|---|")
    for name in names or rows.ROWS:
        lines, peak_mb = measure(name)
        for work, ours, baseline, ratio, target in lines:
            missed = " **missed**" if target and (ratio < target if ratio else ours > target) else ""
            cells = [
                work,
                duration(ours),
                duration(baseline) if baseline else "",
                f"{ratio:,.{2 * (ratio < 20)}f}×" if ratio else "",
            ]
            goal = (f"{target:,g}×" if ratio else f"{target:g} s") if target else ""
            print("|", " | ".join([*cells, goal + missed, f"{peak_mb:,.0f} MB"]), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        Path("lines.json").write_text(json.dumps(list(rows.ROWS[sys.argv[2]]())))
    else:
        main(sys.argv[1:])
