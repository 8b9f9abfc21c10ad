"""The second answer: the cell's efficiency against that of neurons without conductances."""

from collections.abc import Sequence

from reduced_model.tasks.estimation.comparison import CONTROLS, SAME_WIRING, Standing
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.shared.result import CONTROL
from validation.checks.check import Verdict
from validation.checks.draws import SiteDraws
from validation.checks.needs import Change
from validation.report.answers import causes
from validation.report.answers.asking import Answered, Cause, Ruling, answered
from validation.report.answers.estimated import Columns, Estimated
from validation.report.wording import estimate, fixed, listed, sentences
from validation.results import Bar, Chart, Evidence, Section, Table

QUESTION = "Does it beat a current-based neuron?"
# About what the subunits gain from a much harder fit; docs/estimation.md has the measurement.
_SLIM = 0.02
# Their channels cost Hay's cells up to 0.06 of a lead, and other cells may lose more.
_CHANNELS_MAY_COST = 0.1
_UNCLEAR = "it is unclear whether synaptic conductances make it a better estimator"
_NO_BETTER = "the cell estimates a stimulus no better than a model whose synapses only inject current"
_DEPENDS = Ruling("not-applicable", "Undecided", "it wins on some choices of branches, and loses on others", _UNCLEAR)
_ONLY_FROZEN = Ruling("not-applicable", "Undecided", "it has a lead that its frozen channels could take away", _UNCLEAR)
# The controls that the first screen shows.
_IN_PLAIN_WORDS = {
    "curve": "currents, no dendrites",
    "subunits": "currents, same wiring",
    "mixed_subunits": "currents, cues mixed early",
}
_SCORES: Columns = {
    "Efficiency": lambda point: estimate(point.efficiency),
    "Subunits": lambda point: fixed(point.controls["subunits"].value),
    "Load at the synapses": lambda point: multiple(point.load.at_synapses),
    "At the soma": lambda point: multiple(point.load.at_soma),
}
_COSTS: Columns = {
    "Efficiency": _SCORES["Efficiency"],
    "Mean load at the synapses": _SCORES["Load at the synapses"],
    "One trial in twenty has more than": lambda point: multiple(point.load.percentiles["95"].at_synapses),
    "Mean load at the soma": _SCORES["At the soma"],
    "One trial in twenty has more there than": lambda point: multiple(point.load.percentiles["95"].at_soma),
}


def beats(standing: Standing) -> Ruling:
    """The verdict is against the controls with the cell's wiring."""
    if standing.beats_same_wiring:
        why = "it beats every current-based model with its own wiring"
        why += ", though not those that mix the cues" * bool(standing.first_not_beaten)
        return Ruling("holds", "Yes", why, "its conductances estimate better than currents with the same wiring")
    is_beaten = standing.beats_same_wiring is False
    verdict: Verdict = "violated" if is_beaten else "not-applicable"
    if standing.beats(*SAME_WIRING):
        why = "it beats current-based dendrites that keep the cues apart, but not those that mix them as it does"
        return Ruling(verdict, "Partly", why, _NO_BETTER)
    if standing.beats("linear", "curve"):
        limit = "but loses to" if is_beaten else "and ties with"
        why = f"it beats a current-based model without dendrites, {limit} one with nonlinear dendrites, wired alike"
        return Ruling(verdict, "Partly", why, _NO_BETTER)
    if is_beaten:
        return Ruling(verdict, "No", "it does not even beat a current-based model without dendrites", _NO_BETTER)
    return Ruling(verdict, "Undecided", "these trials cannot tell it from a current-based model", _UNCLEAR)


def beats_when_frozen(standing: Standing, has_channels: bool) -> Ruling:
    """For a quick run."""
    ruling = beats(standing)
    if ruling.verdict != "holds" or not has_channels:
        return ruling
    if standing.advantage["subunits"].value < _CHANNELS_MAY_COST:
        return _ONLY_FROZEN
    return ruling._replace(why=f"with its channels frozen, {ruling.why}")


def depends_on_the_sites(draws: SiteDraws | None, standing: Standing) -> bool:
    return draws is not None and bool(standing.beats("linear", "curve")) and draws.flips(standing.advantage["subunits"])


def slim_lead(standing: Standing) -> str:
    """A warning, or nothing."""
    is_slim = bool(standing.beats_same_wiring) and standing.advantage["subunits"].value <= _SLIM
    return f"A lead of under {_SLIM:g} may vanish against subunits that are fitted much harder." * is_slim


def what_it_needs(changes: Sequence[Change]) -> str:
    """For the widest layout, where an advantage is likeliest. Empty if that part was left out."""
    if not changes:
        return ""
    where = "over whole subtrees" if changes[0].points[-1].layout == "subtrees" else "at points"
    by_verdict: dict[bool | None, list[str]] = {True: [], None: [], False: []}
    for change in (each for each in changes if each.kind in ("load", "inhibition")):
        by_verdict[change.points[-1].standing.beats_same_wiring].append(f"with {change.label}")
    verbs = zip(("beats", "ties with", "loses to"), by_verdict.values(), strict=True)
    outcomes = (f"It {verb} the subunits {listed(own)}." for verb, own in verbs if own)
    return sentences(f"Take the frozen cell with synapses {where}.", *outcomes)


def _gist(found: Estimated) -> str:
    return " ".join(
        f"{'Its' if found.outcome else f'With {label} its'} efficiency is {each.efficiency.value:.2f}, at "
        f"{each.load.words()}. That {each.standing.words(each.controls)}."
        for label, each in found.runs.items()
    )


def _measured(found: Estimated) -> Section:
    first = found.first
    words = sentences(
        "The cell estimates a stimulus from two cues, whose reliabilities change from trial to trial. Its answer is "
        f"the soma's settled potential. We fitted its synapses, and tested it on {first.test_trials:,} new trials.",
        _gist(found),
        next(filter(None, (slim_lead(each.standing) for each in found.runs.values())), ""),
        f"Inhibition is {100 * found.outcome.detailed.inhibitory_share:.0f} % of the load." if found.outcome else "",
        f"It spikes, and so gives no estimate, in {first.spiking_trials:,} of the trials." * bool(first.spiking_trials),
    )
    return Section(words, [found.by_run("The cell's score, and what it takes", _COSTS)])


def _control(found: Estimated) -> Section:
    controls = found.first.controls
    rows = [
        (
            *(names.label, names.meaning, estimate(controls[name])),
            *(estimate(each.standing.advantage[name]) for each in found.runs.values()),
        )
        for name, names in CONTROLS.items()
    ]
    columns = "Control", "What it is", "Efficiency", *(f"Lead of {label}" for label in found.runs)
    point = found.outcome and found.outcome.overall.point_neuron
    words = sentences(
        "Five current-based models are fitted for their error, and scored on the cell's own trials. The verdict "
        f"rests on those with the cell's wiring. The subunits reach {controls['subunits'].value:.2f}.",
        point.words() if point else "",
    )
    return Section(words, [Table("The controls, and the paired differences from them", columns, rows)])


def _range(found: Estimated) -> Section:
    words = []
    if found.setup.is_quick:
        words.append("These are steady states of the frozen cell, by formula and not in NEURON.")
    if draws := found.draws:
        moved = [each.value for each in draws.around(found.first.efficiency)]
        words.append(
            f"On other choices of branches, point sites give about {min(moved):.2f} to {max(moved):.2f}. No interval "
            f"includes that. It is how far {len(draws.draws)} choices among the {draws.branches} branches at that "
            f"distance move the frozen cell, with a standard deviation of {draws.sd:.3f}."
        )
    if found.setup.constraints.objective == "likelihood":
        words.append(
            "The synapses are fitted for the likelihood, as in the paper. That fit raises the load for as long as it "
            "runs, and gains little efficiency by it. So the longer fits of the manual's results have a higher load."
        )
    tables = [*found.by_layout(_SCORES), *found.by_change(_SCORES)]
    return Section(sentences(*words, what_it_needs(found.changes)) or "It was measured at these sites only.", tables)


def _chart(found: Estimated) -> Chart:
    bars = [Bar(label, found.colour(each), each.efficiency, label) for label, each in found.runs.items()]
    if point := found.outcome and found.outcome.overall.point_neuron:
        bars.append(Bar("point neuron", "map", point.efficiency))
    controls = found.first.controls
    bars += [Bar(names.label, CONTROL, controls[name], _IN_PLAIN_WORDS.get(name)) for name, names in CONTROLS.items()]
    return Chart("efficiency", bars, 1.0, "ideal", "Efficiency of the estimate (dotted: ideal)")


def _cause(found: Estimated, rulings: Sequence[Ruling]) -> Cause:
    first = found.first
    limits = " ".join(first.limits)
    if rulings[0] is _DEPENDS:
        reason = "the result depends on which branches get the synapses"
        return Cause(
            limits,
            reason,
            "Spread the synapses over whole subtrees (--layout subtrees), which leaves no choice of branches."
            if found.outcome
            else "Try other branches (--site-draw 1).",
        )
    if _ONLY_FROZEN in rulings:
        words = f"The channels could take away a lead of under {_CHANNELS_MAY_COST:g} over the subunits."
        reason = "a quick run leaves out the cell's voltage-gated channels"
        return Cause(sentences(words, limits), reason, "Run it without --quick, to include the channels.")
    if rulings[0].verdict == "holds":
        return Cause(limits)
    frozen = found.frozen
    is_clear = frozen and frozen.standing.beats_same_wiring and not slim_lead(frozen.standing)
    return causes.of_benefit(
        first.limits, first.saturation, frozen.efficiency if frozen and is_clear else None, found.setup
    )


def benefit(found: Estimated, shortfall: str = "") -> Answered:
    """`shortfall` says why the task had fewer trials than usual, if it did."""
    is_frozen = found.setup.is_quick and found.setup.has_channels
    rulings = [beats_when_frozen(each.standing, is_frozen) for each in found.runs.values()]
    if depends_on_the_sites(found.draws, found.first.standing):
        rulings[0] = _DEPENDS
    cause = _cause(found, rulings)
    cause = cause._replace(words=sentences(shortfall, cause.words))
    ruling = found.with_the_subtrees(rulings[0], rulings[-1])
    evidence = Evidence(_measured(found), _control(found), _range(found))
    return answered("benefit", QUESTION, ruling, _gist(found), evidence, _chart(found), cause)
