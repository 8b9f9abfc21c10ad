"""The options that the estimation task reads, and when."""

from reduced_model.learning.controls import ITERATIONS
from reduced_model.tasks.estimation.controls import CONTROL_TRIALS
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.modes import Input, Learning, Readout, Training
from reduced_model.tasks.shared.reading import ALWAYS, Reads, Request, When


def is_searched(input: Input, readout: Readout, learning: Learning, training: Training | None) -> bool:
    """Whether the cell's weights come from the search by simulation, which is always for the least squared error."""
    return input == "spikes" or (readout == "spikes" and learning == "optimum" and training in (None, "cell"))


def _is_searched(request: Request) -> bool:
    return is_searched(request["input"], request["readout"], request["learning"], request["training"])


def _is_at_the_optimum(request: Request) -> bool:
    return request["learning"] == "optimum" and not _is_searched(request)


def _has_spikes_in(request: Request) -> bool:
    return request["input"] == "spikes"


def _has_spikes_out(request: Request) -> bool:
    return request["readout"] == "spikes"


def _is_constrained(request: Request) -> bool:
    return (
        Constraints(request["max_load"], request["inhibition"], request["objective"] or "likelihood") != Constraints()
    )


def _only_for_input_spikes(name: str) -> When:
    return When(
        lambda request: name in request.parameters.model_fields_set and not _has_spikes_in(request),
        f"{name} is for cues that come as spikes. Add --input spikes.",
    )


_IN_TIME = When(
    lambda request: _has_spikes_in(request) or _has_spikes_out(request), "It needs --input spikes or --readout spikes."
)
_SPIKES_OUT = When(_has_spikes_out, "It needs --readout spikes.")
ONLINE = When(lambda request: request["learning"] == "online", "It needs --learning online.")
_NO_OPTIMUM = "These weights are not fitted at the optimum, and the controls have more than that anyway."
OF_THE_ONLINE_RULE = [
    When(
        lambda request: request["learning"] == "online" and _is_constrained(request),
        "The paper's rule climbs the likelihood with every weight free. Drop --learning online, "
        "or else --max-load, --inhibition and --objective.",
    ),
    When(
        lambda request: request["training"] == "active" and request["learning"] == "optimum",
        "Only the online rule can have the active cell in the loop. Add --learning online.",
    ),
]

READS = Reads(
    options={
        **dict.fromkeys(("learning", "training", "input", "readout", "max_load", "inhibition"), ALWAYS),
        "objective": When(
            lambda request: request["objective"] == "error" or not _is_searched(request),
            "Weights for spikes are searched for the least squared error.",
        ),
        "window_ms": When(
            lambda request: _has_spikes_in(request) or (request.has_events and not _has_spikes_out(request)),
            "It needs --input spikes, or a potential that is read under --poisson or --background.",
        ),
    },
    parameters={
        **dict.fromkeys(("search_trials", "search_rounds", "search_seed", "settling_ms"), _IN_TIME),
        **dict.fromkeys(("readout_ms", "spikes_per_s"), _SPIKES_OUT),
        **dict.fromkeys(("online_trials", "online_batch", "online_learning_rates"), ONLINE),
        "max_soma_load": When(_is_searched, "It binds only the search: add --input spikes or --readout spikes."),
        "capacitance_pF": When(_has_spikes_in, "It needs --input spikes."),
        "averaging_ms": When(lambda request: not _has_spikes_out(request), "No potential is read."),
        "optimum_trials": When(
            lambda request: _is_at_the_optimum(request) or request["optimum_trials"] > CONTROL_TRIALS, _NO_OPTIMUM
        ),
        "optimum_iterations": When(
            lambda request: _is_at_the_optimum(request) or 2 * request["optimum_iterations"] > ITERATIONS, _NO_OPTIMUM
        ),
    },
    refusals=[
        *OF_THE_ONLINE_RULE,
        When(
            lambda request: _has_spikes_out(request) and (request["training"] == "active" or not request.can_spike),
            "An estimate is read from real spikes: use the level reduced-active or active, and no loop.",
        ),
        When(
            lambda request: (
                _has_spikes_in(request)
                and (request["learning"] == "online" or request["training"] not in (None, "cell"))
            ),
            "The paper's rule is for steady input. With --input spikes, drop --learning and --training.",
        ),
        When(
            lambda request: request["population"] > 1 and not (_has_spikes_out(request) and request.has_events),
            "A population pools the spike counts of cells whose noise differs. Add --readout spikes and --background.",
        ),
        _only_for_input_spikes("averaging_ms"),
        _only_for_input_spikes("decay_ms"),
    ],
)
