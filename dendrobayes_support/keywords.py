"""Every option once: its Python keyword, its flag and its help. Docstrings and --help are both made from this."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple


class Keyword(NamedTuple):
    flag: str
    kind: Any  # the type that the command line reads
    metavar: str | None
    help: str  # with the unit and the default


# By the heading under which --help shows them.
GROUPS: dict[str, dict[str, Keyword]] = {
    "Cell": {
        "scale": Keyword("--scale", float, "UM", "The file's unit in µm, such as 0.001 for nanometres. Default: 1."),
        "labels": Keyword(
            "--label",
            list[str],
            "PATTERN=REGION",
            "Regions by name, as 'a1_*=apical' or 'type7=basal'. Default: from the file's names and types.",
        ),
        "section_names": Keyword(
            "--section-names",
            str,
            "KIND",
            "import3d names an SWC or ASC file's sections as NEURON's Import3d does. Default: numbered depth first.",
        ),
        "soma": Keyword(
            "--soma",
            str,
            "NAME",
            "Which of several somata: a model's by its name, a morphology's by its number. Default: a note says which.",
        ),
        "biophysics": Keyword(
            "--biophysics",
            Path,
            "FILE",
            "A passive membrane (TOML) or an Allen fit (JSON). Default: a model's own, or Hay's for a morphology.",
        ),
        "allen_axon": Keyword(
            "--allen-axon",
            str,
            "KIND",
            "An all-active fit's axon: truncated, or stub for newer fits. Default: truncated.",
        ),
    },
    "NEURON model": {
        "mechanisms": Keyword("--mechanisms", Path, "DIR", "The folder of its mod files. Default: those near it."),
        "arguments": Keyword(
            "--argument", list[str], "VALUE", "For its template or function, in order. Default: none."
        ),
        "celsius": Keyword("--celsius", float, "C", "Its temperature in °C. Default: as the model sets it."),
        "load": Keyword("--load", list[Path], "FILE", "Other files that it needs. Default: none."),
        "then": Keyword("--then", list[str], "STATEMENT", "Statements that finish building its `cell`. Default: none."),
        "keep": Keyword(
            "--keep",
            list[str],
            "NAME",
            "Electrodes to leave on, or fadvance for its own loops of time steps. Default: all are switched off.",
        ),
        "time_limit_s": Keyword(
            "--time-limit", float, "S", "The seconds that each of its files, and its init(), may run. Default: 120."
        ),
    },
    "What-if": {
        "block": Keyword("--block", list[str], "NAME", "Mechanisms to remove, such as Ih. Default: none."),
        "changes": Keyword(
            "--change",
            list[str],
            "CHANGE",
            "Other values for NEURON's variables, in its units, as 'Ra=200' or 'basal:g_pas*=2'. Default: none.",
        ),
        "spines": Keyword(
            "--spines", float, "FACTOR", "Multiplies the capacitance and the leak of all dendrites. Default: 1."
        ),
    },
    "Synapses": {
        "excitatory_mV": Keyword(
            "--excitatory-mV",
            float,
            "MV",
            "Excitation's reversal potential in mV. Default: 0, or rest + 70 for a rest outside −80 to −30 mV.",
        ),
        "inhibitory_mV": Keyword(
            "--inhibitory-mV",
            float,
            "MV",
            "Inhibition's reversal potential in mV. Default: −85, or rest − 15 for a rest outside −80 to −30 mV.",
        ),
    },
    "Spikes": {
        "spike_threshold_mV": Keyword(
            "--spike-threshold",
            float,
            "MV",
            "What the soma has to pass for a spike, in mV. Default: −10, or rest + 60 for a rest above −30 mV.",
        ),
    },
    "Sites": {
        "distance_um": Keyword(
            "--distance", float, "UM", "The sites' path distance from the soma in µm. Default: 100."
        ),
        "site_draw": Keyword(
            "--site-draw",
            int,
            "K",
            "0 takes each subtree's longest branch, and any other a random choice of as many branches. Default: 0.",
        ),
        "reach_um": Keyword(
            "--reach", float, "UM", "Only subtrees that reach this far, in µm, get a site. Default: 150."
        ),
        "region": Keyword("--region", str, "REGION", "Where the sites go: basal or apical. Default: basal."),
        "sites": Keyword(
            "--site",
            list[str],
            "SITE",
            "Sites by name, as 'dend[3](0.5)' or 'dend[3](0.5)=visual'. Default: by distance.",
        ),
        "sites_file": Keyword("--sites-file", Path, "TOML", "A file that names the sites. Default: none."),
        "layout": Keyword(
            "--layout",
            str,
            "LAYOUT",
            "points for one site a subtree, branches for one on every branch at the distance, or subtrees to spread "
            "synapses over each. Default: points.",
        ),
    },
    "Sites for a prior": {
        "prior": Keyword(
            "--prior",
            str,
            "REGION",
            "Where the prior's input goes: basal, or apical to add sites there. Default: basal.",
        ),
        "prior_distance_um": Keyword(
            "--prior-distance",
            float,
            "UM",
            "The distance of those apical sites in µm. Default: 60 % of the apical tree.",
        ),
    },
    "Reduction": {
        "refine": Keyword(
            "--refine", bool, None, "Refit the reduced model's capacitances to step responses. Default: no."
        ),
        "active": Keyword(
            "--active", bool, None, "Keep the cell's channels, so that the model fires like it. Default: no."
        ),
        "anywhere": Keyword(
            "--anywhere", bool, None, "With --active: fit it for synapses on any segment. Default: at the sites alone."
        ),
    },
    "Simulation": {
        "seed": Keyword("--seed", int, "N", "The seed of all randomness. Default: 0."),
        "engine": Keyword(
            "--engine",
            str,
            "ENGINE",
            "solve for the direct solve and the compiled engine, with a sample rerun in NEURON, or neuron to run all "
            "there. Default: solve.",
        ),
        "max_simulated": Keyword(
            "--max-simulated", int, "N", "The most trials near spiking to simulate for one task. Default: 500."
        ),
        "budget": Keyword(
            "--budget", float, "X", "The most work, as a multiple of the usual limit, or inf. Default: 1."
        ),
    },
    "Checks": {
        "tolerances": Keyword(
            "--tolerance", list[str], "KEY=VALUE", "The checks' limits by name, such as mean_mV=1. Default: ours."
        ),
        "exploration_nS_mV2": Keyword(
            "--exploration", float, "X", "The noise level λ in nS·mV². Default: 4 mV² of variance at rest."
        ),
        "thorough": Keyword(
            "--thorough", bool, None, "The full validity map, and every task at full size. Default: no."
        ),
        "quick": Keyword(
            "--quick", bool, None, "Only steady states with the channels frozen, in seconds a cell. Default: no."
        ),
    },
    "Weights for estimation": {
        "max_load": Keyword(
            "--max-load",
            float,
            "X",
            "The most mean conductance at the synapses, as a multiple of the resting conductance. Default: no cap.",
        ),
        "inhibition": Keyword(
            "--inhibition",
            str,
            "KIND",
            "tuned for a weight from each input, untuned for one weight a cue and site, soma for tuned inhibition at "
            "the soma alone, or none. Default: tuned.",
        ),
        "objective": Keyword(
            "--objective",
            str,
            "KIND",
            "What they are fitted for: likelihood, as by the paper's rule, or error, as the controls are. "
            "Default: likelihood, or error under a cap or with other inhibition.",
        ),
    },
    "Many runs": {
        "jobs": Keyword("--jobs", int, "N", "How many to run at once on this machine. Default: 1."),
        "scheduler": Keyword("--scheduler", str, "ADDRESS", "A Dask cluster to run them on. Default: this machine."),
    },
    "Description": {
        "physiology": Keyword(
            "--physiology", bool, None, "Also measure rest, input resistance and firing. Default: no."
        ),
        "sections": Keyword("--sections", bool, None, "Also list the sections, to name sites by. Default: no."),
    },
    "Synaptic input": {
        "spread_um": Keyword("--spread", float, "UM", "Spread each site over this many µm of its branch. Default: 0."),
        "nmda_ratio": Keyword("--nmda", float, "RATIO", "Add NMDA at this multiple of the excitation. Default: 0."),
        "nmda_decay_ms": Keyword(
            "--nmda-decay",
            float,
            "MS",
            "NMDA's own decay in ms, for Poisson input. Default: it follows the excitation.",
        ),
        "poisson": Keyword(
            "--poisson", bool, None, "Poisson spike trains through AMPA and GABA-A synapses. Default: no."
        ),
        "event_nS": Keyword("--event", float, "NS", "The peak of one Poisson event in nS. Default: 0.7."),
        "window_ms": Keyword(
            "--window",
            float,
            "MS",
            "In ms: the time in which input spikes come, or over which a Poisson trial is averaged. Default: 100.",
        ),
        "background": Keyword(
            "--background", bool, None, "Ongoing excitation and inhibition over all dendrites. Default: no."
        ),
        "background_strength": Keyword(
            "--background-strength", float, "X", "The background over the dendrites' own conductance. Default: 3."
        ),
    },
    "Learning, input and read-out": {
        "learning": Keyword(
            "--learning",
            str,
            "METHOD",
            "For estimation and context: optimum, or online for the paper's rule. Default: optimum.",
        ),
        "training": Keyword(
            "--training",
            str,
            "KIND",
            "The neuron that learns: cell, infinite for infinite coupling, or active for all channels. Default: cell.",
        ),
        "network": Keyword("--network", Path, "JSON", "A network that an earlier run trained. Default: train one."),
        "input": Keyword(
            "--input",
            str,
            "KIND",
            "For estimation: rates as steady conductances, or spikes as one synaptic event each. Default: rates.",
        ),
        "readout": Keyword("--readout", str, "KIND", "What the answer is read from: rate or spikes. Default: rate."),
        "prior_on": Keyword(
            "--prior-on",
            str,
            "PLACE",
            "For context: where the prior arrives, as basal, obliques, trunk:UM, tuft or apical. Default: apical.",
        ),
    },
}
KEYWORDS = {name: keyword for group in GROUPS.values() for name, keyword in group.items()}
_ON_THE_CELL = ("Cell", "NEURON model", "What-if", "Synapses", "Spikes")
OF_THE_CELL = tuple(name for group in _ON_THE_CELL for name in GROUPS[group])
OF_THE_SITES = (*GROUPS["Sites"], *GROUPS["Sites for a prior"])


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def assignments(flag: str, values: Mapping[str, Any]) -> list[str]:
    """As FLAG KEY=VALUE for each, with dots for tables."""

    def listed(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return [word for key, value in _flattened(values) for word in (flag, f"{key}={json.dumps(value, default=listed)}")]


def _spelt(value: object) -> str:
    if isinstance(value, Path) and value.exists():
        return str(value.absolute())
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """The words of a command line that sets these keywords."""
    words: list[str] = []
    for name, value in options.items():
        flag = KEYWORDS[name].flag
        if isinstance(value, bool):
            words += [flag] * value
        elif isinstance(value, Mapping):
            words += assignments(flag, value)
        else:
            for each in value if isinstance(value, tuple | list) else [value]:
                words += [flag, _spelt(each)]
    return words
