"""The studies behind the manual's results: their pages show their data, and they resume."""

import numpy as np
import pytest
from scipy import stats

from findings.__main__ import STUDIES
from findings.pages import filled, over_seeds, table
from findings.study import RESULTS, Study, grid


def test_the_pages_have_every_table_as_its_data_give_it():
    assert {name: study.missing() for name, study in STUDIES.items() if study.missing()} == {}
    pages = {path.name: path.read_text() for path in RESULTS.glob("*.md")}
    assert [name for name, page in pages.items() if filled(page, STUDIES) != page] == []
    marks = [f"make findings: {name}.{own} " for name, study in STUDIES.items() for own in study.tables]
    assert ["".join(pages.values()).count(mark) for mark in marks] == [1] * len(marks)


def test_a_study_resumes_and_its_table_waits_for_all_runs(tmp_path):
    measured = []

    def measure(name, size):
        measured.append(size)
        if measured == [1, 2.5]:
            raise KeyboardInterrupt
        return {"twice": 2 * size}

    tables = {"all": lambda rows: table(["Twice"], [[f"{row['twice']:g}"] for row in rows])}
    study = Study("toy", grid(name="a, b", size=(1, 2.5, 3)), measure, tables, tmp_path)
    page = "Before\n<!-- make findings: toy.all -->\nold\n<!-- end -->\nAfter"
    with pytest.raises(KeyboardInterrupt):
        list(study.complete())
    assert filled(page, {"toy": study}) == page
    list(study.complete())
    assert measured == [1, 2.5, 2.5, 3]
    assert filled(page, {"toy": study}) == page.replace("old", "\n| Twice |\n|---|\n| 2 |\n| 5 |\n| 6 |\n")


@pytest.mark.parametrize("values", [(0.1, 0.2, 0.4), (0.1, 0.1, 0.1001)])
def test_an_interval_over_seeds_is_the_wider_of_students_and_the_trials(values):
    found = over_seeds([{"x_value": each, "x_low": each - 0.03, "x_high": each + 0.03} for each in values], "x")
    students = stats.ttest_1samp(values, 0).confidence_interval().high - np.mean(values)
    assert found.high - np.mean(values) == pytest.approx(max(students, 0.03 / np.sqrt(3)))
