"""The errors that users see as a message and not as a traceback."""

import difflib
from collections.abc import Iterable


class DendrobayesError(Exception):
    """The base of every error raised on purpose. Its message names the cause and the remedy."""

    exit_status = 2


class NoMeaningError(DendrobayesError):
    """A task and a way of running it that do not go together."""


class OverBudgetError(NoMeaningError):
    """More would have to be simulated than is allowed. The message names the flag that allows more."""


class ModelError(DendrobayesError):
    """A user's model broke off, or ended its process."""


class ConsistencyError(DendrobayesError):
    """Two routes to the same number disagree, so the run is no finding about the theory."""

    exit_status = 3


class AuditError(ConsistencyError):
    """NEURON does not confirm what a shortcut gave."""


class SolveAuditError(AuditError):
    """That shortcut is the direct solve."""


class InternalError(DendrobayesError):
    """A bug of ours in another process. The message has its traceback."""

    exit_status = 4


BUG = "This is a bug in dendrobayes, and no finding about the theory. Please report it."


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with its nearest match."""
    choices = list(known)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices[:60])}."
    return f"Unknown {what} {name!r}. {hint}"
