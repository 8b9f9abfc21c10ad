"""Less work in the parts of a run that a test does not read. They all still run, and other tests run them whole."""

import contextlib
from unittest import mock

from validation import validate
from validation.checks import needs
from validation.report import rendering
from validation.report.figures import style


@contextlib.contextmanager
def empty_figure_files():
    """Each figure is still made and laid out. Saving it would take twice as long again."""

    def laid_out(figures, cores):
        for drawing in figures.values():
            style.drawn(drawing)
        return {name: dict.fromkeys(style.FORMATS, b"") for name in figures}

    with mock.patch.object(rendering, "render", laid_out):
        yield


@contextlib.contextmanager
def short_side_parts():
    """Of `validate`: the orientation task and what the efficiency needs. The four answers rest on neither."""
    few = needs.QUICK.model_copy(update={"optimum_trials": 500, "optimum_iterations": 5, "test_trials": 1000})
    orientation = {"train_trials": 24_000, "test_trials": 2000, "conflict_trials": 1000}
    with mock.patch.object(needs, "QUICK", few), mock.patch.dict(validate.QUICK_TRIALS, orientation=orientation):
        yield
