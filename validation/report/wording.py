"""Numbers as words, the same in the report and on the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from dendrobayes_support.statistics import Estimate
    from reduced_model.compartments.audit import Audit
    from reduced_model.tasks.shared.result import Claim, Result, Row

SOURCES = {"paper": "The paper's claim", "stricter": "Our stricter test", "extension": "Our extension"}
THEORY = (
    "The paper, by Jordan et al., says that a neuron weighs each input by its reliability, as Bayes' rule demands, "
    "because a more reliable input opens more synaptic conductance."
)


def measured(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not measured(value):
        return "–"
    if abs(value) < 5e-5:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"


def interval(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Rounded to the interval's precision: to its width's first digit, or its second if the first is below 4."""
    width = high - low
    if not (measured(width) and measured(value) and width > 5e-5 and width > 1e-6 * abs(value)):
        return number(value, 4), "", ""
    places = -math.floor(math.log10(width / 4))
    middle, lower, upper = (f"{round(each, places) + 0:,.{max(places, 0)}f}" for each in (value, low, high))
    return middle, lower, upper


def estimate(found: "Estimate") -> str:
    """A value with its 95 % interval, if it has one."""
    value, low, high = interval(found.value, found.low, found.high)
    return f"{value} ({low} to {high})" if low else value


def varied_value(value: str | float | None) -> str:
    """One of those that a sweep gives an option."""
    return "unchanged" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def listed(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def fixed(value: float | None, places: int = 2) -> str:
    return f"{value:z.{places}f}" if measured(value) else "–"


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def sentences(*some: str) -> str:
    """Without the empty ones."""
    return " ".join(filter(None, some))


def _counted(count: int, of_one: str, of_many: str) -> str:
    return f"{count} {of_many if count > 1 else of_one}" if count else ""


def claims_in_short(claims: Sequence["Claim"]) -> str:
    """Two sentences, for the claims of one task or of several."""
    leads = [each.lead for each in claims]
    if not (decided := [lead for lead in leads if lead != "Undecided"]):
        return "These trials decide no claim."
    holding = len(decided) - leads.count("No")
    tallies = [
        _counted(holding, "holds", "hold") or "none holds",
        _counted(leads.count("No"), "fails", "fail"),
        _counted(leads.count("Undecided"), "is undecided", "are undecided"),
    ]
    count = f"Of the claims, {listed(list(filter(None, tallies)))}."
    if len(leads) == 1:
        count = f"The claim {'holds' if holding else 'fails'}."
    if not holding:
        return f"{count} So this is no support for the theory."
    if "Partly" not in leads:
        return f"{count} A current-based control fails {'it' if len(leads) == 1 else 'all that hold'}."
    if "Yes" not in leads:
        return f"{count} But a current-based control may do as well, so this is no evidence for conductances."
    return f"{count} Of those that hold, {leads.count('Partly')} may also hold for a current-based control."


def settings(values: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """Those that are set, with a dot for a nested one."""
    rows = []
    for name, value in values.items():
        if isinstance(value, Mapping):
            rows += settings(value, f"{prefix}{name}.")
        elif isinstance(value, bool):
            rows.append((prefix + name, "yes" if value else "no"))
        elif value not in (None, []):
            rows.append((prefix + name, ", ".join(map(str, value)) if isinstance(value, list) else str(value)))
    return rows


def own_parameters(result: "Result[Any, Any, Any]") -> dict[str, Any]:
    """A task's parameters. On a cell, those that describe the paper's neuron play no part."""
    from reduced_model.tasks.shared.preparation import NeuronParameters

    def without_the_neuron(values: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: value for name, value in values.items() if name not in NeuronParameters.model_fields}
        return {name: without_the_neuron(value) if isinstance(value, dict) else value for name, value in kept.items()}

    values = result.parameters.model_dump()
    return values if result.roles is None else without_the_neuron(values)


class Line(NamedTuple):
    quantity: str
    cells: dict[str, str]  # by level
    known: str


def by_level(table: Sequence["Row"]) -> tuple[list[str], list[Line]]:
    """A task's table with one column for each level: the columns, and the lines."""
    lines: dict[str, Line] = {}
    for row in table:
        lines.setdefault(row.quantity, Line(row.quantity, {}, row.known)).cells[row.level] = estimate(row.estimate)
    return list(dict.fromkeys(row.level for row in table if row.level)) or ["ours"], list(lines.values())


def _steady_states(record: "Audit") -> list[str]:
    solved = record.steady_states_solved
    simulated = record.steady_states_simulated
    if not solved:
        return [f"All {simulated:,} steady states were simulated{_by_engine(record)}"] if simulated else []
    checked = record.audited_check_points
    among = f", among them all {checked} that a check rests on" if checked else ""
    sentences = [
        f"{solved:,} steady states were solved directly, and {simulated:,} near or past spiking were "
        f"simulated{_by_engine(record) if simulated else '.'} "
        f"NEURON reran {record.audited_trials} of the solved ones{among}. "
        f"It differed by at most {record.largest_difference_mV:.1g} mV "
        f"and {record.largest_conductance_difference_percent:.1g} % of the conductance."
    ]
    if record.audited_training_states or record.training_states_that_spike:
        sentences.append(
            f"That includes {record.audited_training_states} of training's states; "
            f"on its way to {record.training_states_that_spike} more, the cell spiked."
        )
    if untaught := record.training_responses_past_threshold:
        sentences.append(f"In the loop, {untaught:,} responses had no stable steady state, and taught nothing.")
    return sentences


def _by_engine(record: "Audit") -> str:
    """The end of a sentence."""
    if not (compiled := record.steady_states_compiled):
        return " in NEURON."
    audited = record.audited_compiled_steady_states
    return f". The compiled engine ran {compiled:,} of those, and NEURON reran {audited} of these."


def _time_courses(record: "Audit") -> list[str]:
    in_neuron = record.time_courses_in_neuron or 0
    if not record.time_courses_compiled:
        return [f"All {in_neuron:,} time courses ran in NEURON."] if in_neuron else []
    spikes = (
        f", and {shift_ms:.1g} ms in a spike's time" if (shift_ms := record.largest_spike_time_difference_ms) else ""
    )
    sentences = [
        f"The compiled engine ran {record.time_courses_compiled:,} time courses, and NEURON {in_neuron or 'none'}. "
        f"NEURON reran {record.audited_time_courses} of the engine's, and differed by at most "
        f"{record.largest_time_course_difference_mV:.1g} mV between spikes{spikes}."
    ]
    if cut := record.audited_time_courses_cut_short:
        sentences.append(f"Of those, {cut} were compared only up to a spike that hangs on the last digits.")
    return sentences


def audit(records: Mapping[str, "Audit"]) -> list[str]:
    """Where each full level's results came from."""
    by_level = {level: [*_steady_states(record), *_time_courses(record)] for level, record in records.items()}
    return [f"{level.capitalize()}: {' '.join(sentences)}" for level, sentences in by_level.items() if sentences]
