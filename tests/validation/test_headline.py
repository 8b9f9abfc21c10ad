"""The answer to a report's title, and the reason that it gives for a soma that misses the theory."""

from types import SimpleNamespace

import pytest

from validation.report.answers import pooling, whole
from validation.report.answers.asking import Answered, Cause, Ruling


@pytest.mark.parametrize(
    ("leads", "start"),
    [
        ("Yes Yes Yes Undecided", "Yes."),
        ("Yes Undecided Yes Yes", "Perhaps."),
        ("Partly Yes No No", "Only in part."),
        ("No Yes Partly No", "Only in part."),
        ("No Partly Partly Undecided", "Mostly not."),
        ("No No Undecided No", "No."),
        ("Undecided Undecided Undecided Undecided", "This run cannot tell."),
    ],
)
def test_the_headline_claims_no_more_than_the_four_answers(leads, start):
    four = [Answered(None, Ruling("holds", lead, ""), Cause()) for lead in leads.split()]
    assert whole._headline(four).startswith(start)


@pytest.mark.parametrize(
    ("error_mV", "error_percent", "named"), [(0.6, 20, "potential"), (0.2, 20, "conductance"), (0.2, 2, "spike")]
)
def test_a_soma_that_misses_the_theory_is_told_what_it_misses(error_mV, error_percent, named):
    tolerances = {"mean_channels": SimpleNamespace(tolerance=0.5), "precision_channels": SimpleNamespace(tolerance=10)}
    prior = SimpleNamespace(largest_error_mV=error_mV, largest_precision_error_percent=error_percent)
    findings = SimpleNamespace(checks=SimpleNamespace(**tolerances), priors={"channels": prior})
    assert named in pooling._departure(findings)
