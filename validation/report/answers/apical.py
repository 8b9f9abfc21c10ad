"""The fourth answer, from the context task at each place."""

from dataclasses import replace

from morphologies.shape.places import Place
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.top_down.trials import LEAST_PASSED
from validation.checks.apical import ApicalPrior, AtPlace
from validation.report.answers.asking import Answered, Cause, Ruling, answered, not_measured
from validation.report.wording import estimate, sentences
from validation.results import Bar, Chart, Evidence, Section, Table

QUESTION = "Can its apical dendrites hold the prior?"
_ID = "apical_prior"
# Their channels cost Hay's cells about 0.04 of a place's lead over the fixed current.
_CHANNELS_MAY_COST = 0.05


def _with_doubt(found: AtPlace) -> AtPlace:
    """A frozen cell's lead that its channels could take away decides nothing."""
    is_slim = found.holds_the_prior and found.advantage.value < _CHANNELS_MAY_COST
    return replace(found, holds_the_prior=None) if is_slim else found


def _passed(found: AtPlace) -> str:
    return f"{100 * found.influence.reliability_passed.value:z.0f} %"


def _is_cut_off(tuft: AtPlace) -> bool:
    return tuft.influence.reliability_passed.high < LEAST_PASSED


def _ruling(apical: list[AtPlace]) -> Ruling:
    """The tuft comes last. It is where the paper has the prior arrive, so without it the answer is not yes."""
    *nearer, tuft = apical
    passed = f"{_passed(tuft)} of a prior's reliability reaches the soma from the distant tuft"
    if tuft.holds_the_prior is None:
        return Ruling("not-applicable", "Undecided", f"{passed}, but it is unclear whether that is of use")
    if tuft.holds_the_prior:
        return Ruling("holds", "Yes", f"{passed}, and the cell estimates better for it")
    fails = f"only {passed}" if _is_cut_off(tuft) else "a prior on the distant tuft does worse than a plain current"
    verdicts = [each.holds_the_prior for each in nearer]
    if True in verdicts:
        return Ruling("violated", "Partly", f"that works close to the soma, but {fails}")
    others = ", and nearer places are undecided" if None in verdicts else ", and no nearer place holds it either"
    return Ruling("violated", "No", fails + others * bool(nearer))


def _gist(apical: list[AtPlace]) -> str:
    best = max(apical, key=lambda each: each.influence.reliability_passed.value)
    return f"The best place is {Place.parse(best.place).phrase}, which passes on {_passed(best)}."


def _cause(tuft: AtPlace) -> Cause:
    if _is_cut_off(tuft):
        return Cause(
            "The cause is the cable between: the tuft's conductance hardly reaches the soma, though its current does.",
            "the conductance of its apical tuft hardly reaches the soma",
        )
    return Cause(
        "The cause is its cost: the tuft takes so much of the load that a current at the soma does better.",
        "a prior on its apical tuft takes too much conductance",
    )


def _measured(found: ApicalPrior) -> Section:
    rows = [
        (
            Place.parse(each.place).label.replace("site", "subtree, for comparison"),
            *map(estimate, (each.influence.reliability_passed, each.efficiency, each.advantage)),
            multiple(each.load.at_synapses),
            {True: "yes", None: "undecided", False: "no"}[each.holds_the_prior],
        )
        for each in found.places
    ]
    columns = "Place", "Reliability passed", "Efficiency", "Lead over the control", "Load", "Holds the prior"
    words = (
        "A top-down prior arrives at one place at a time, and is sometimes weak and sometimes sure. A sure prior "
        "should take weight from the sensory cues. A place holds the prior if a quarter of that effect arrives, and "
        "if the cell also beats its control."
    )
    return Section(f"{words} {_gist(found.places[1:])}", [Table("The prior at each place", columns, rows)])


def apical(found: ApicalPrior, has_channels: bool, left_out: str = "") -> tuple[Answered, ApicalPrior]:
    """Also the places with their final verdicts. `left_out` is the reason, if the part did not run or fell short."""
    if found.why_not:
        return not_measured(_ID, QUESTION, found.why_not.removesuffix(".")), found
    if not found.places:
        return not_measured(_ID, QUESTION, "the context task did not run", left_out), found
    is_frozen = has_channels and found.level != "active"
    sure = found.places
    if is_frozen:
        found = replace(found, places=[_with_doubt(each) for each in sure])
    places = found.places[1:]
    control = (
        "The control is the same cell with only the prior's mean, as a current at the soma. It has an efficiency of "
        f"{found.fixed_current.value:.2f}, on the same {found.test_trials:,} trials."
    )
    how = "solved directly, with a sample rerun in NEURON" if found.level == "active" else "by formula"
    limits = sentences(
        f"The cues are over whole basal subtrees. Weights are fitted for {found.constraints.goal}.",
        f"Steady states are {how}.",
        "The cell's channels are frozen at rest for this answer." * is_frozen,
        f"They could take away a lead of under {_CHANNELS_MAY_COST:g}, which a full run with --thorough decides."
        * (places != sure[1:]),
    )
    labels = [Place.parse(each.place).label for each in places]
    bars = [
        Bar(label, "passed", each.influence.reliability_passed, label)
        for label, each in zip(labels, places, strict=True)
    ]
    title = "Reliability passed" + ", channels frozen" * is_frozen + f" (dotted: we ask for {LEAST_PASSED:g})"
    chart = Chart("reliability passed", bars, LEAST_PASSED, "least that counts", title)
    ruling = _ruling(places)
    cause = _cause(places[-1]) if ruling.verdict == "violated" else Cause()
    way_out = "A full run with --thorough decides it." * (places[-1] != sure[-1])
    cause = cause._replace(words=sentences(cause.words, way_out, left_out))
    evidence = Evidence(_measured(found), Section(control), Section(limits))
    return answered(_ID, QUESTION, ruling, _gist(places), evidence, chart, cause), found
