"""The command line's options. Each has the name of the Python keyword that it sets."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(name: str, panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


CELL = "hay1, hay2, hay3, synthetic-l5, a morphology (.swc, .asc, ...) or a model (FILE.hoc[:TEMPLATE], FILE.py)."
TASK = "estimation, cue-conflict, orientation, suppression, reversal, reliability, predictions, influence or all."
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Seed = Annotated[int | None, typer.Option("--seed", help="Seed of all randomness. Default: 0.", show_default=False)]

Scale = Annotated[float | None, _flag("--scale", "Cell", "The file's unit in µm, such as 0.001 for nanometres.")]
Biophysics = Annotated[
    Path | None, _flag("--biophysics", "Cell", "A passive membrane (TOML) or an Allen fit (JSON).", "FILE")
]
Mechanisms = Annotated[
    Path | None, _flag("--mechanisms", "Cell", "A model's mod files. Default: those near it.", "DIR")
]
Arguments = Annotated[list[str] | None, _flag("--argument", "Cell", "For the template or function. Repeatable.")]
Celsius = Annotated[float | None, _flag("--celsius", "Cell", "A model's temperature. Default: as it sets it.")]
Load = Annotated[list[Path] | None, _flag("--load", "Cell", "Another file that a model needs. Repeatable.", "FILE")]
Then = Annotated[
    list[str] | None, _flag("--then", "Cell", "A call that finishes the model's `cell`. Repeatable.", "STATEMENT")
]
Labels = Annotated[
    list[str] | None, _flag("--label", "Cell", "Set a region, as 'a1_*=apical'. Repeatable.", "PATTERN=REGION")
]
Soma = Annotated[str | None, _flag("--soma", "Cell", "Which cell, if a model builds several.", "NAME")]
Keep = Annotated[list[str] | None, _flag("--keep", "Cell", "An electrode to leave on. Repeatable.", "NAME")]
AllenAxon = Annotated[
    str | None, _flag("--allen-axon", "Cell", "An all-active fit's axon: truncated (default), or stub for newer fits.")
]

Excitatory = Annotated[
    float | None,
    _flag("--excitatory-mV", "Synapses", "Reversal potential. Default: 0, or rest + 70 for an unusual rest.", "MV"),
]
Inhibitory = Annotated[
    float | None,
    _flag("--inhibitory-mV", "Synapses", "Reversal potential. Default: −85, or rest − 15 for an unusual rest.", "MV"),
]

Distance = Annotated[float | None, _flag("--distance", "Sites", "Path distance from the soma. Default: 100.", "UM")]
Reach = Annotated[float | None, _flag("--reach", "Sites", "Use subtrees at least this long. Default: 150.", "UM")]
Region = Annotated[str | None, _flag("--region", "Sites", "basal (default) or apical.")]
Sites = Annotated[list[str] | None, _flag("--site", "Sites", "As 'dend[3](0.5)' or 'dend[3](0.5)=visual'. Repeatable.")]
SitesFile = Annotated[Path | None, _flag("--sites-file", "Sites", "Sites from a file.", "TOML")]
Prior = Annotated[str | None, _flag("--prior", "Sites", "basal (default), or apical to add sites there.")]
PriorDistance = Annotated[float | None, _flag("--prior-distance", "Sites", "Default: 60 % of the apical tree.", "UM")]

Layout = Annotated[
    str | None, _flag("--layout", "Sites", "points (default), branches for all at the distance, or subtrees.")
]

Refine = Annotated[bool, _flag("--refine", "Levels", "Refit the reduced model's capacitances to step responses.")]
Active = Annotated[bool, _flag("--active", "Levels", "Keep the cell's channels, so that the model fires like it.")]
Engine = Annotated[str | None, _flag("--engine", "Levels", "solve (default), or neuron to simulate every trial.")]
MaxSimulated = Annotated[
    int | None, _flag("--max-simulated", "Levels", "Most trials near spiking to simulate. Default: 500.")
]
Budget = Annotated[
    float | None, _flag("--budget", "Levels", "Most work, as a multiple of the usual limit, or inf. Default: 1.", "X")
]

Spread = Annotated[float | None, _flag("--spread", "Realism", "Spread each site over this much of its branch.", "UM")]
Nmda = Annotated[float | None, _flag("--nmda", "Realism", "Add NMDA at this multiple of the excitation.", "RATIO")]
NmdaDecay = Annotated[float | None, _flag("--nmda-decay", "Realism", "NMDA's own decay, with --poisson.", "MS")]
Background = Annotated[bool, _flag("--background", "Realism", "Ongoing excitation and inhibition over all dendrites.")]
BackgroundStrength = Annotated[
    float | None, _flag("--background-strength", "Realism", "Over the dendrites' own conductance. Default: 3.", "X")
]
Poisson = Annotated[bool, _flag("--poisson", "Realism", "Poisson spike trains through AMPA and GABA-A synapses.")]
Event = Annotated[float | None, _flag("--event", "Realism", "Peak of one Poisson event. Default: 0.7.", "NS")]
Window = Annotated[float | None, _flag("--window", "Realism", "Averaging time of a Poisson trial. Default: 100.", "MS")]
Readout = Annotated[str | None, _flag("--readout", "Realism", "rate (default) or spikes.")]
Learning = Annotated[
    str | None, _flag("--learning", "Realism", "For estimation: optimum (default), or the online rule.")
]
Training = Annotated[str | None, _flag("--training", "Realism", "cell (default), infinite, or active in the loop.")]
