"""The options that the context task reads, and when."""

from reduced_model.tasks.estimation.reading import OF_THE_ONLINE_RULE, ONLINE
from reduced_model.tasks.shared.reading import A_PRIOR_INPUT, ALWAYS, NO_TIME_COURSES, Reads, When, never

READS = Reads(
    options={
        **dict.fromkeys(("prior_on", "learning", "training", "max_load", "inhibition"), ALWAYS),
        **A_PRIOR_INPUT,
        "objective": When(
            lambda request: request["objective"] == "error" or request["learning"] == "online",
            "Its weights are fitted for the least squared error, as its controls are.",
        ),
        "input": never("Its inputs are steady conductances."),
    },
    parameters={
        **dict.fromkeys(("online_trials", "online_batch", "online_learning_rates"), ONLINE),
        **NO_TIME_COURSES,
    },
    refusals=[
        *OF_THE_ONLINE_RULE,
        When(
            lambda request: request.has_events or request["input"] == "spikes",
            "The context task has steady conductances. Drop --poisson, --background and --input.",
        ),
        When(
            lambda request: request["training"] == "infinite" and request["learning"] == "optimum",
            "The context task fits its weights on each level itself. Drop --training, or add --learning online.",
        ),
    ],
)
