"""The context task: a prior on each place of the three cells, and the cues on their whole basal subtrees."""

import dendrobayes
from findings.pages import span, table
from findings.study import HAY_CELLS, SEEDS, Study, grid, prefixed, where, whole
from reduced_model.tasks.estimation.load import multiple

_PLACES = {
    "basal": "A basal subtree, for comparison",
    "obliques": "The obliques",
    **{f"trunk:{um}": f"The trunk at {um} µm" for um in (100, 200, 400)},
    "tuft": "The tuft",
    "apical": "The whole apical tree, evenly",
}
_USUAL = {"level": "active", "layout": "subtrees", "max_load": 5}
# Each change has its name in the data, its label in a table, and its keywords.
_CHANGES = {
    "nmda": ("NMDA equal to the excitation", {"nmda_ratio": 1}),
    "no Ih": ("The h-current blocked", {"block": "Ih"}),
    "frozen": ("All channels frozen, by formula", {"level": "theory"}),
    "no cap": ("No cap", {"max_load": None}),
    "online": (
        "Frozen, with no cap, and learned by the paper's rule",
        {"level": "theory", "max_load": None, "learning": "online"},
    ),
}
_ONLY_THE_TUFT = {
    "much nmda": ("Five times as much NMDA", {"nmda_ratio": 5}),
    "cap 2": ("A cap of 2", {"max_load": 2}),
    "cap 1": ("A cap of 1", {"max_load": 1}),
    "somatic inhibition": ("Inhibition at the soma only", {"inhibition": "soma"}),
}
_NEAR = ("trunk:100", "obliques")


def _same_driving_forces(cell, block):
    """The reversal potentials, moved by as much as the block moves the rest."""
    with dendrobayes.Cell(cell) as intact, dendrobayes.Cell(cell, block=block) as blocked:
        return {name: value + blocked.rest_mV - intact.rest_mV for name, value in intact.reversals.items()}


def measure(change, cell, **others):
    keywords = _USUAL | ({} if change == "none" else (_CHANGES | _ONLY_THE_TUFT)[change][1])
    if "block" in keywords:
        keywords |= _same_driving_forces(cell, keywords["block"])
    found = dendrobayes.run_task("context", cell=cell, budget=100, **keywords, **others)
    if change != "much nmda":  # That can bring a cell so near to spiking that only a few trials can be run.
        whole(found)
    return {
        "passed": found["reliability_passed"]["value"],
        "efficiency": found["efficiency"]["value"],
        **prefixed("gain", found["advantage"]["fixed_current"]),
        **{name: each["value"] for name, each in found["controls"].items()},
        **prefixed("load", found["load"]),
        "verdict": {True: "holds", False: "fails", None: "undecided"}[found["holds_the_prior"]],
        "spiking_trials": found["spiking_trials"],
    }


def _verdict(own):
    counts = {verdict: len(where(own, verdict=verdict)) for verdict in ("holds", "undecided", "fails")}
    return ", ".join(f"{verdict} in {count}" for verdict, count in counts.items() if count).capitalize()


def _scores(own):
    return span(own, "passed"), span(own, "gain_value"), _verdict(own)


def places(rows):
    by_label = {label: where(rows, change="none", prior_on=place) for place, label in _PLACES.items()}
    lines = [(label, span(own, "efficiency"), *_scores(own)) for label, own in by_label.items()]
    tuft = by_label[_PLACES["tuft"]]
    lines.append(("The control: only its mean, as a current", span(tuft, "fixed_current"), "", "", ""))
    lines.append(("No prior at all", span(tuft, "prior_ignored"), "", "", ""))
    return table(("The prior is on", "Efficiency", "Reliability passed", "Gain", "Verdict"), lines)


def tuft(rows):
    labels = {change: label for change, (label, _) in (_CHANGES | _ONLY_THE_TUFT).items()}
    lines = [(label, *_scores(where(rows, change=change, prior_on="tuft"))) for change, label in labels.items()]
    return table(("Change", "Reliability passed", "Gain", "Verdict"), lines)


def near(rows):
    lines = [
        (_PLACES[place], label, *_scores(own), span(own, "load_at_synapses", multiple))
        for place in (*_NEAR, "apical")
        for change, (label, _) in _CHANGES.items()
        if (own := where(rows, change=change, prior_on=place))
    ]
    return table(("The prior is on", "Change", "Reliability passed", "Gain", "Verdict", "Load"), lines)


_RUNS = [
    *grid(change="none", prior_on=tuple(_PLACES), seed=SEEDS, cell=HAY_CELLS),
    *grid(change=tuple(_CHANGES), prior_on=(*_NEAR, "tuft"), seed=SEEDS, cell=HAY_CELLS),
    *grid(change="no cap", prior_on="apical", seed=SEEDS, cell=HAY_CELLS),
    *grid(change=tuple(_ONLY_THE_TUFT), prior_on="tuft", seed=SEEDS, cell=HAY_CELLS),
]
STUDY = Study("context", _RUNS, measure, {each.__name__: each for each in (places, tuft, near)})
