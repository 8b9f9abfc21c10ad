"""The command line. It imports nothing heavy until a command runs."""

import contextlib
import sys
import tomllib
import traceback
from pathlib import Path
from typing import Annotated, Any

import typer

import dendrobayes
from dendrobayes import commands
from dendrobayes import flags as f
from dendrobayes.shadowing import refuse_shadows
from dendrobayes_support import startup
from dendrobayes_support.errors import BUG, DendrobayesError, InternalError
from dendrobayes_support.keywords import GROUPS, OF_THE_CELL, OF_THE_SITES

VIOLATED = 1
_PARAMETERS = "The task's parameters"

app = typer.Typer(
    help="Does a real neuron compute a Bayesian posterior, and where does it stop?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(dendrobayes.__version__)
        raise typer.Exit


@app.callback()
def _before_any(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    pass


def _assign(into: dict[str, Any], assignments: list[str]) -> dict[str, Any]:
    """KEY=VALUE, with dots for tables. A value is read as TOML, as a bare list, or else as text."""
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not text:
            raise DendrobayesError(f"{assignment!r} is not of the form KEY=VALUE.")
        value: Any = text
        for spelling in (f"[{text}]", text) if "," in text else (text,):
            with contextlib.suppress(ValueError, RecursionError):
                value = tomllib.loads(f"value = {spelling}")["value"]
        *tables, last = key.strip().split(".")
        table = into
        for name in tables:
            if not isinstance(table := table.setdefault(name, {}), dict):
                raise DendrobayesError(f"{name} is a value, so {key} cannot be set.")
        table[last.replace("-", "_")] = value
    return into


def _as_assignments(words: list[str]) -> list[str]:
    """--some-key VALUE and --some-key=VALUE as some-key=VALUE."""
    assignments = []
    rest = iter(words)
    for word in rest:
        if not word.startswith("--"):
            raise DendrobayesError(f"Unexpected {word!r}. Set a parameter as --KEY VALUE or --set KEY=VALUE.")
        if "=" not in word and (value := next(rest, "--")).startswith("--"):
            raise DendrobayesError(
                f"{word} is no option of this command, and as a parameter it needs a value. See --help."
            )
        assignments.append(word[2:] if "=" in word else f"{word[2:]}={value}")
    return assignments


_CONSTRAINTS = tuple(GROUPS["Weights for estimation"])
_MANY = ("jobs", "scheduler")
_OF_A_STUDY = (*OF_THE_CELL, *OF_THE_SITES, "refine", *GROUPS["Simulation"])
_Report = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Folder for the report.")]
_Data = Annotated[Path | None, typer.Option("-o", "--output", metavar="DIR", help="Folder for the report and data.")]


def _to_validate(options: dict[str, Any]) -> dict[str, Any]:
    return f.were_set(options) | {"tolerances": _assign({}, options["tolerances"] or [])}


@app.command()
@f.taking(*_OF_A_STUDY, *GROUPS["Checks"], *_CONSTRAINTS, *_MANY)
def validate(
    cells: Annotated[
        list[str] | None, typer.Argument(metavar="[CELL]...", help=f"{f.CELL} Or a folder. Default: hay1.")
    ] = None,
    output: _Report = Path("out"),
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 if a check is violated.")] = False,
    as_json: f.Json = False,
    **options: Any,
) -> None:
    """Check the theory on one cell or many, and write a report."""
    from dendrobayes import terminal

    options = _to_validate(options)
    where = {name: options.pop(name) for name in _MANY if name in options}
    cells = cells or []
    status = 0
    failure = None
    if len(cells) > 1 or "scheduler" in where or any(terminal.is_collection(cell) for cell in cells):
        with terminal.progress():
            many = commands.validate_many(cells, output=output, **where, **options)
        terminal.show(many, as_json, terminal.collection)
        verdicts = [check.verdict for summary in many.summaries for check in summary.checks]
        status = max(row.exit_status for row in many.cells)
    else:
        with terminal.progress() as display:
            printer = terminal.ValidationPrinter(display, output / "report.html")
            early = printer.where_they_are if as_json else printer.answers
            one = commands.validate(*cells, output=output, on_answers=early, **options)
        terminal.show(one, as_json, printer.whole)
        verdicts = [check.verdict for check in one.findings.checks]
        failure = one.findings.completeness.failure()
    terminal.note(f"Report: {output / 'report.html'}")
    if failure:
        raise failure
    if status:
        raise typer.Exit(status)
    if strict and "violated" in verdicts:
        raise typer.Exit(VIOLATED)


@app.command()
@f.taking(*_OF_A_STUDY, *GROUPS["Checks"], *_CONSTRAINTS, *_MANY)
def sweep(
    cells: Annotated[
        list[str], typer.Argument(metavar="CELL...", help=f"{f.CELL} Or a folder, whose cells are repeats.")
    ],
    vary: Annotated[
        list[str],
        typer.Option(
            "--vary",
            metavar="OPTION=A,B,C",
            help="Such as distance=40,100 or block=none,Ih or 'change=basal:g_pas*=1,2,4'. Repeat it for a grid. "
            "Values of seed and site-draw are repeats, and give a mean with its spread.",
        ),
    ],
    output: _Report = Path("out"),
    as_json: f.Json = False,
    **options: Any,
) -> None:
    """Validate cells at several values of their options, with one table and one figure."""
    from dendrobayes import terminal
    from validation.collection.variation import parse_vary

    with terminal.progress():
        results = commands.sweep(cells, parse_vary(vary), output=output, **_to_validate(options))
    terminal.show(results, as_json, terminal.sweep)
    terminal.note(f"Report: {output / 'report.html'}")
    if status := max(point.row.exit_status for point in results.cells):
        raise typer.Exit(status)


@app.command()
@f.taking(*OF_THE_CELL, *OF_THE_SITES, "refine", "spread_um", "nmda_ratio")
def run(
    cell: Annotated[str, typer.Argument(help=f"{f.CELL} Or a reduced model (.json).")],
    table: Annotated[
        Path,
        typer.Option(
            "--input",
            metavar="TABLE",
            help="Conductances (time_ms, excitatory_1_nS, inhibitory_1_nS, ..., current_pA), or spikes (time_ms, site, "
            "type, peak_nS). Sites count from 1. CSV or .xlsx, in any units.",
        ),
    ],
    output: _Data = None,
    duration_ms: Annotated[
        float | None, typer.Option("--duration", metavar="MS", help="Default: until 50 ms after the last row.")
    ] = None,
    dt_ms: Annotated[float, typer.Option("--dt", metavar="MS", help="The time step in ms.")] = 0.025,
    levels: Annotated[
        list[str] | None, typer.Option("--level", metavar="LEVEL", help=f"{f.LEVELS} Repeatable.")
    ] = None,
    record_sites: Annotated[bool, typer.Option("--record-sites", help="Also keep the sites' potentials.")] = False,
    synapses: Annotated[
        Path | None,
        typer.Option(
            "--synapses",
            metavar="TABLE",
            help="A list of synapses anywhere (section, x, receptor, peak_nS). --input then has time_ms and synapse.",
        ),
    ] = None,
    record: Annotated[
        list[str] | None,
        typer.Option("--record", metavar="VARIABLE", help="Also keep this, such as 'apic[36](0.5).cai'. Repeatable."),
    ] = None,
    as_json: f.Json = False,
    **options: Any,
) -> None:
    """Send your own input through every level, beside the posterior."""
    from dendrobayes import terminal

    with terminal.progress():
        results = commands.run(
            cell,
            table,
            output=output,
            levels=levels or [],
            duration_ms=duration_ms,
            dt_ms=dt_ms,
            record_sites=record_sites,
            synapses=synapses,
            record=record or [],
            **f.were_set(options),
        )
    terminal.show(results, as_json, terminal.time_courses)
    if output:
        terminal.note(f"Report: {output / 'report.html'}")


@app.command()
@f.taking(*GROUPS["Description"], *OF_THE_CELL, "engine", "budget")
def inspect(cell: Annotated[str, typer.Argument(help=f.CELL)], as_json: f.Json = False, **options: Any) -> None:
    """Show a cell's areas and lengths, and every repair and doubt."""
    from dendrobayes import terminal

    with terminal.progress():
        results = commands.inspect(cell=cell, **f.were_set(options))
    terminal.show(results, as_json, terminal.inspection)


@app.command()
@f.taking(*OF_THE_CELL, *(name for name in OF_THE_SITES if name != "layout"), *GROUPS["Reduction"], "engine")
def reduce(
    cell: Annotated[str, typer.Argument(help=f.CELL)],
    outputs: Annotated[
        list[Path] | None,
        typer.Option("-o", "--output", metavar="FILE", help="Ends in .json, .csv, .py (NEURON) or .nml. Repeatable."),
    ] = None,
    as_json: f.Json = False,
    **options: Any,
) -> None:
    """Fit a reduced model to a cell, and export it."""
    from dendrobayes import saving, terminal

    for path in outputs or []:
        saving.check_target(path, options["active"])
    with terminal.progress():
        model = commands.reduce(cell, **f.were_set(options))
    for path in outputs or []:
        saving.save(model, path)
    terminal.show(model, as_json, terminal.reduction)
    if model.active_error and as_json and (warning := model.active_error.warning()):
        terminal.note(warning)
    if model.active_error and outputs:
        terminal.note(f"Figure: {saving.figure_path(outputs[0])}")


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
@f.taking(*_OF_A_STUDY, *GROUPS["Synaptic input"], *GROUPS["Learning, input and read-out"], *_CONSTRAINTS)
def task(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help=f.TASK)],
    cell: Annotated[
        str | None, typer.Option("--cell", help=f"{f.CELL} Or a reduced model (.json). Default: the paper's neuron.")
    ] = None,
    level: Annotated[str | None, typer.Option("--level", metavar="LEVEL", help=f.LEVELS)] = None,
    output: _Data = None,
    as_json: f.Json = False,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set one; --KEY VALUE works too.", rich_help_panel=_PARAMETERS),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="TOML", help="Read them from a file.", rich_help_panel=_PARAMETERS),
    ] = None,
    list_parameters: Annotated[
        bool, typer.Option("--parameters", help="Print the defaults as TOML, and stop.", rich_help_panel=_PARAMETERS)
    ] = False,
    **options: Any,
) -> None:
    """Run the paper's experiments, on its neuron or on a real cell."""
    from dendrobayes import terminal
    from dendrobayes_support.files import read_toml

    if list_parameters:
        from validation.study.experiments import default_parameters

        terminal.parameters(default_parameters(name), as_json)
        return
    assignments = [*(assignments or []), *_as_assignments(context.args)]
    if (options["learning"] or "").startswith("{"):  # The table of that name among the parameters of `predictions`.
        assignments.append(f"learning={options.pop('learning')}")
    parameters = read_toml(config) if config else {}
    # An option beats the file, even where the file sets that key for one task alone.
    for table in parameters.values():
        for key in _assign({}, assignments) if isinstance(table, dict) else ():
            table.pop(key, None)
    _assign(parameters, assignments)
    with terminal.progress():
        results = commands.run_task(
            name, cell=cell, level=level, parameters=parameters, output=output, **f.were_set(options)
        )
    terminal.show(results, as_json, terminal.tasks)
    if output:
        terminal.note(f"Report: {output / 'report.html'}")
    if failure := results.completeness.failure():
        raise failure


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        refuse_shadows()
        startup.run(lambda: app(prog_name="dendrobayes"))
    except DendrobayesError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except Exception:
        # Python's own status for this is 1, which here means a violated check.
        traceback.print_exc()
        print(BUG, file=sys.stderr)
        sys.exit(InternalError.exit_status)
