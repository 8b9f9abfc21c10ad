"""The fourth answer, from the context task at each place."""

from dataclasses import replace

from morphologies.shape.places import Place
from reduced_model.tasks.top_down.trials import LEAST_PASSED
from validation.checks.apical import ApicalPrior, AtPlace
from validation.checks.check import Verdict
from validation.report import wording
from validation.report.questions import because, not_measured
from validation.results import ApicalAnswer, Question

APICAL = "Can its apical dendrites hold the prior?"
_ID = "apical_prior"
# Their channels cost Hay's cells about 0.04 of a place's lead over the fixed current; docs/findings.md has the runs.
_CHANNELS_MAY_COST = 0.05
_DECIDES = "validate --thorough runs the places with the channels, and decides it."


def _phrases(places: list[AtPlace]) -> str:
    return wording.listed([Place.parse(each.place).phrase for each in places])


def _with_doubt(found: AtPlace) -> AtPlace:
    """A frozen cell's lead that its channels could take away decides nothing."""
    is_slim = found.holds_the_prior and found.advantage.value < _CHANNELS_MAY_COST
    return replace(found, holds_the_prior=None) if is_slim else found


def _lead(apical: list[AtPlace]) -> tuple[Verdict, str]:
    """The tuft comes last. It is where the paper has the prior arrive, so without it the answer is not yes."""
    *nearer, tuft = (each.holds_the_prior for each in apical)
    if tuft is None:
        return "not-applicable", "Undecided"
    if tuft:
        return "holds", "Yes" if False not in nearer else "Yes, in the tuft"
    if True in nearer:
        return "violated", "Only near the soma"
    return "violated", "Not in the tuft" if None in nearer else "No"


def _passed(found: AtPlace) -> str:
    return f"{100 * found.influence.reliability_passed.value:z.0f} %"


def _gist(apical: list[AtPlace]) -> str:
    *nearer, tuft = apical
    words = f"A prior on the tuft passes on {_passed(tuft)} of its reliability to the soma."
    if not nearer:
        return words
    best = max(nearer, key=lambda each: each.influence.reliability_passed.value)
    return f"{words} The best nearer place is {_phrases([best])}, which passes on {_passed(best)}."


def _by_verdict(apical: list[AtPlace]) -> str:
    starts = {True: "It holds the prior on", None: "It is undecided for", False: "It does not hold it on"}
    groups = {verdict: [each for each in apical if each.holds_the_prior is verdict] for verdict in starts}
    return " ".join(f"{starts[verdict]} {_phrases(own)}." for verdict, own in groups.items() if own)


def _cause(tuft: AtPlace) -> str:
    if tuft.influence.reliability_passed.high < LEAST_PASSED:
        return (
            "The cause is the cable between: the tuft's conductance hardly reaches the soma, though its current does."
        )
    return "The cause is its cost: the tuft takes so much of the load that a current at the soma does better."


def apical_answer(found: ApicalPrior, has_channels: bool, left_out: str = "") -> ApicalAnswer:
    """`left_out` is the reason, if the part did not run or fell short."""
    if found.why_not:
        question = Question(_ID, APICAL, "not-applicable", found.why_not, "", "", "Does not apply", found.why_not, None)
        return ApicalAnswer(question, found)
    if not found.places:
        return ApicalAnswer(not_measured(_ID, APICAL, "The context task did not run.", left_out), found)
    is_frozen = has_channels and found.level != "active"
    sure = found.places
    if is_frozen:
        found = replace(found, places=[_with_doubt(each) for each in sure])
    _, *apical = found.places
    verdict, lead = _lead(apical)
    gist = _gist(apical) + " The cell's channels are frozen at rest for this answer." * is_frozen
    answer = (
        f"{lead}. {gist} A place holds the prior if it passes on at least a quarter, and if the cell does better with "
        f"the prior there than with its mean as a current at the soma. {_by_verdict(apical)}"
    )
    if found.places[1:] != sure[1:]:
        answer += f" A frozen cell's lead of under {_CHANNELS_MAY_COST:g} may go with the channels. {_DECIDES}"
    control = (
        f"With the prior's mean as a somatic current of fixed weight, the same cell has an efficiency of "
        f"{found.fixed_current.value:.2f}, on the same {found.test_trials:,} trials."
    )
    how = "solved directly, with a sample rerun in NEURON" if found.level == "active" else "by formula"
    limits = f"The cues are over whole basal subtrees. Weights are fitted for {found.constraints.goal}."
    limits += f" Steady states are {how}."
    question = Question(_ID, APICAL, verdict, answer, control, limits, lead, gist, None)
    cause = _cause(apical[-1]) if verdict == "violated" else ""
    return ApicalAnswer(because(question, f"{cause} {left_out}".strip()), found)
