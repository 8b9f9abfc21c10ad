"""The errors that users see as a message and not as a traceback."""


class DendrobayesError(Exception):
    """The base of every error raised on purpose. Its message names the cause and the remedy."""

    exit_status = 2


class NoMeaningError(DendrobayesError):
    """A task and a way of running it that do not go together."""


class ConsistencyError(DendrobayesError):
    """Two routes to the same number disagree, so the run is no finding about the theory."""

    exit_status = 3
