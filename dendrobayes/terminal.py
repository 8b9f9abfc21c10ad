"""Results on standard output; progress and notes on standard error."""

import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from dendrobayes_support import files
from dendrobayes_support.progress import reporter
from validation.report import wording
from validation.report.wording import number

Results = Mapping[str, Any]
_LOG_EVERY_S = 10.0


def _console(stderr: bool = False) -> Console:
    # No markup: users' names, and NEURON's dend[3], stay text.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def note(text: str) -> None:
    _console(stderr=True).print(text, soft_wrap=True)


def is_folder(cell: str) -> bool:
    from morphologies.sources.origin import NAMES

    return cell not in NAMES and os.path.isdir(cell)  # noqa: PTH112 (it also takes impossible names)


@contextmanager
def progress() -> Iterator[None]:
    """Bars on a terminal; in a log, a line now and then."""
    console = _console(stderr=True)
    bars = Progress(console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
    logged = time.monotonic()

    def report(items: Iterable[Any], description: str, total: int | None) -> Iterator[Any]:
        nonlocal logged
        bar = bars.add_task(description, total=total if total != 1 else None)
        try:
            for done, item in enumerate(items, start=1):
                yield item
                bars.advance(bar)
                if bars.disable and total != 1 and time.monotonic() - logged > _LOG_EVERY_S:
                    logged = time.monotonic()
                    note(f"{description}: {done} of {total}")
        finally:
            bars.remove_task(bar)

    token = reporter.set(report)
    try:
        with bars:
            yield
    finally:
        reporter.reset(token)


def show(results: Results, as_json: bool, for_people: Callable[[Results], None]) -> None:
    if as_json:
        print(files.to_json(results), end="")
    else:
        for_people(results)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, str) else number(cell, 5) for cell in row))
    _console().print(table)


def _notes(notes: Iterable[str]) -> None:
    for text in notes:
        note(f"Note: {text}")


def _worst(check: Results) -> str:
    return (
        "no number is enough" if check["value"] is None and check["verdict"] == "violated" else number(check["value"])
    )


def validation(results: Results) -> None:
    _notes(results["notes"])
    print(f"{results['cell']}: {results['answer']['headline']}")
    rows = [(c["claim"], c["verdict"], f"{_worst(c)} ({c['measure']})", c["tolerance"]) for c in results["checks"]]
    _table(("Claim", "Verdict", "Worst value", "Tolerance"), rows)


def collection(results: Results) -> None:
    ids = [claim["id"] for claim in results["claims"]]
    _table(
        ("Cell", "Status", *ids),
        [(row["cell"], row["status"], *(row.get(f"{i}_verdict") for i in ids)) for row in results["cells"]],
    )
    if results["reused"]:
        note(f"{results['reused']} cells were finished already, and were not run again.")
    for row in results["cells"]:
        if row["error"]:
            note(f"Failed: {row['cell']}: {row['error']}")


def inspection(results: Results) -> None:
    _notes(results["notes"])
    regions = [(region, results["length_um"][region], area) for region, area in results["area_um2"].items()]
    _table((results["cell"], "Length, µm", "Area, µm²"), regions)
    print("Basal subtrees reach, µm:", ", ".join(f"{reach:.1f}" for reach in results["basal_reach_um"]) or "none")
    if "rest_mV" in results:
        print(f"Rest: {results['rest_mV']:.2f} mV")
        frozen, free = (number(results[f"input_resistance{kind}_MOhm"], 4) for kind in ("", "_active"))
        print(f"Input resistance: {frozen} MΩ with channels frozen, {free} MΩ with them free")
        print("Spikes in 2 s:", ", ".join(f"{count} at {nA} nA" for nA, count in results["step_spikes"].items()))
    if "bac_spikes" in results:
        print(
            "Spikes in the BAC protocols:",
            ", ".join(f"{name} {count}" for name, count in results["bac_spikes"].items()),
        )
    if "sections" in results:
        _table(
            ("Section", "Region", "Parent", "Starts at, µm", "Length, µm"),
            [list(row.values()) for row in results["sections"]],
        )


def reduction(model: Results) -> None:
    _notes(model["notes"])
    keys = ("name", "parent", "capacitance_pF", "leak_nS", "leak_reversal_mV", "coupling_nS")
    _table(keys, [[compartment[key] for key in keys] for compartment in model["compartments"]])
    print(
        f"After a conductance step the soma is off by up to {model['step_error']['worst_percent']:.1f} % of the step."
    )


def tasks(results: Results) -> None:
    _notes(results["cell_notes"])
    for record in results["tasks"].values() if results["task"] == "all" else [results]:
        print(f"\n{record['task']}: {record['title']}")
        if "not_run" in record:
            print(f"Not run. {record['not_run']}")
            continue
        levels, rows = wording.by_level(record["table"])
        cells = [
            [row["cells"].get(level, row["cells"].get("", "") * (k == 0)) for k, level in enumerate(levels)]
            for row in rows
        ]
        _table(
            ("Quantity", *levels, "Known"),
            [(row["quantity"], *own, row["known"]) for row, own in zip(rows, cells, strict=True)],
        )
        print("\n".join(record["summary"]), flush=True)
        _notes(record["notes"])
    _notes(wording.audit(results["audit"]))


def toml(table: Results, path: str = "") -> None:
    print(f"\n[{path}]\n" * bool(path), end="")
    for key, value in table.items():
        if not isinstance(value, dict):
            print(f"# {key} is not set" if value is None else f"{key} = {json.dumps(value)}")
    for key, value in table.items():
        if isinstance(value, dict):
            toml(value, f"{path}.{key}".lstrip("."))
