"""The atlas and one cell's report: their numbers, their pages in a browser, and what a notebook shows."""

import contextlib
import copy
import csv
import io
import json
import os
import pickle
import re
import runpy
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import ROWS, overlapping_labels, swc_text
from hypothesis import given
from hypothesis import strategies as st
from markupsafe import Markup
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from reading_pages import crowded_sentences, paragraphs
from scipy import stats
from short_runs import empty_figure_files

import dendrobayes
from dendrobayes import cli, commands
from dendrobayes_support.statistics import Estimate
from validation.collection.job import Job
from validation.collection.members import expand
from validation.report import pages, terms, wording
from validation.study.options import ValidateOptions

ROOT = Path(__file__).parents[2]
HOSTILE = '<img src=x onerror="throw 1">$\\frac$ ' + "long" * 12
pytestmark = pytest.mark.xdist_group("reports")


def thickened(factor, rows=ROWS):
    return swc_text([(*row[:5], row[5] * (factor if row[1] == 3 else 1), row[6]) for row in rows])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("atlas")
    for group, factors in {"thin": (0.3, 0.35, 0.4, 0.5), HOSTILE: (0.8, 1.0, 1.3, 1.7)}.items():
        (folder / group / "deeper").mkdir(parents=True)
        for factor in factors:
            (folder / group / "deeper" / f"{group[:30]}{factor}.swc").write_text(thickened(factor))
    (folder / "thin/soma.swc").write_text(swc_text(ROWS[:1]))
    return folder


@pytest.fixture(scope="module")
def atlas(folder, membrane, tmp_path_factory):
    output = tmp_path_factory.mktemp("atlas_out")
    return dendrobayes.validate_many(folder, output=output, quick=True, biophysics=membrane, jobs=2), output


@pytest.fixture(scope="module")
def one(small_swc, tmp_path_factory):
    """The results, the folder and the printed words of a whole run, as the example check_assumptions makes it."""
    folder = tmp_path_factory.mktemp("one")
    cell = shutil.copy(small_swc, folder / f"{HOSTILE}.swc")
    write_unfinished = pages.write_unfinished

    def keeping_a_copy(output, results):
        write_unfinished(output, results)
        shutil.copytree(output, output.with_name("early"))

    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as printed:
        patch.setattr(pages, "write_unfinished", keeping_a_copy)
        patch.setattr(sys, "argv", ["check_assumptions.py", str(cell)])
        patch.chdir(folder)
        results = runpy.run_path(str(ROOT / "examples/check_assumptions.py"), run_name="__main__")["results"]
    return results, folder / "out/assumptions", printed.getvalue()


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_atlas_compares_subfolders_and_lists_a_cell_without_dendrites(atlas):
    results, output = atlas
    *ran, bare = rows = table(output / "summary.csv")
    assert [row["group"] for row in rows] == [HOSTILE] * 4 + ["thin"] * 5
    assert (bare["status"], "no dendrite" in bare["error"]) == ("failed", True)
    points, subtrees, linear = (
        np.array([row[key] for row in ran], float)
        for key in ("efficiency_points", "efficiency_subtrees", "linear_efficiency")
    )
    assert np.all(subtrees > points) and points[:4].min() > points[4:].max()
    assert linear == pytest.approx(0.45, abs=0.02)
    assert [(group["name"], group["cells"], group["failed"]) for group in results["groups"]] == [
        (HOSTILE, 4, 0),
        ("thin", 4, 1),
    ]
    thin = results["groups"][1]["means"]["efficiency_points"]
    assert (thin["low"], thin["high"]) == pytest.approx(stats.ttest_1samp(points[4:], 0).confidence_interval())
    assert results["predictions"][0]["r2_left_out"] > 0.8


@empty_figure_files()
def test_the_atlas_resumes_and_is_not_taken_for_a_full_run(atlas, folder, membrane, tmp_path):
    results, output = atlas
    shutil.copytree(output, tmp_path, dirs_exist_ok=True)
    again = dendrobayes.validate_many(folder, output=tmp_path, quick=True, biophysics=membrane)
    assert again == results | {"reused": 8}
    row = results["cells"][0]
    assert not Job(row["source"], output / row["folder"], ValidateOptions(biophysics=membrane)).is_finished()


def test_quick_efficiencies_are_near_those_of_the_whole_task(atlas, membrane):
    row = atlas[0]["cells"][1]
    for layout in ("points", "subtrees"):
        task = dendrobayes.run_task(
            "estimation", cell=row["source"], biophysics=membrane, layout=layout, level="theory"
        )
        assert row[f"efficiency_{layout}"] == pytest.approx(task["efficiency"]["value"], abs=0.02)


def test_the_atlas_counts_the_cells_that_beat_each_control_and_gives_their_load(atlas):
    ran = [row for row in atlas[0]["cells"] if row["status"] == "ok"]
    winners = sum(row["strongest_beaten_points"] == "subunits" for row in ran)
    assert 0 < winners < len(ran)
    assert f"same wiring in {winners} with point sites" in str(paragraphs((atlas[1] / "report.html").read_text()))
    for row in ran:
        assert row["advantage_over_subunits_points"] == pytest.approx(
            row["efficiency_points"] - row["control_subunits"]
        )
        assert row["load_at_soma_points"] < row["load_at_soma_subtrees"] < row["load_at_synapses_subtrees"]


def test_the_example_prints_the_headline_and_a_violated_check(one):
    results, _, printed = one
    assert printed.startswith(results["answer"]["headline"]) and "violated" in printed


def test_what_it_needs_is_what_the_task_gives_with_each_change(one, small_swc):
    results = one[0]
    changes = {each["label"]: each for each in results["needs"]}
    sizes = {"optimum_trials": 3000, "optimum_iterations": 40, "test_trials": 10_000}
    for label in ("the load capped at 1", "inhibition at the soma", "gains of 0.02 to 0.4"):
        change = changes[label]
        options = {name: change[name] for name in ("max_load", "inhibition", "objective")}
        own = sizes | {name: change[name] for name in ("cue_gains", "stimulus_sd_mV")}
        task = dendrobayes.run_task(
            "estimation", cell=small_swc, distance_um=60, level="theory", parameters=own, **options
        )
        assert change["points"][0]["efficiency"] == pytest.approx(task["efficiency"], abs=0.005)
        assert change["points"][0]["controls"] == task["controls"]
    wins, losses = results["answer"]["needs"].split("It loses")
    assert "untuned inhibition" in wins and "no inhibition" in losses
    weak, strong = (each["points"][1] for each in results["needs"] if each["kind"] == "gains")
    assert weak["precision_slope"]["low"] > strong["precision_slope"]["high"] + 0.2
    assert weak["saturation"]["followed_over_rest"] == strong["saturation"]["followed_over_rest"]
    assert len(results.to_frame("needs")) == 2 * len(changes)


def test_groups_come_from_subfolders_of_folders_and_archives(folder, tmp_path):
    with zipfile.ZipFile(tmp_path / "cells.zip", "w") as archive:
        for name in ("top/a/1.swc", "top/b/deeper/2.swc", "top/3.swc"):
            archive.writestr(name, swc_text())
    assert sorted(expand([str(tmp_path / "cells.zip")]).groups.values()) == ["", "a", "b"]
    assert set(expand([str(folder / "thin")]).groups.values()) == {"", "deeper"}
    assert set(expand([str(folder / "thin"), "hay1"]).groups.values()) == {"", "thin", "thin/deeper"}


@pytest.mark.parametrize("option", [{"thorough": True}, {"layout": "branches"}, {"engine": "neuron"}])
def test_what_quick_would_ignore_is_refused(option):
    with pytest.raises(dendrobayes.DendrobayesError, match=f"{next(iter(option))} does not go with it"):
        dendrobayes.validate("synthetic-l5", quick=True, **option)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, chromium_sandbox=os.geteuid() != 0)


# What sticks out of the page or out of its own box. A wide table may scroll within its frame.
OVERFLOWING = """() => [...document.querySelectorAll("html, body, body *")].filter(each => each.checkVisibility()
    && !each.parentElement?.closest(".scroll")
    && (each.getBoundingClientRect().right > innerWidth + 1
        || (!each.matches(".scroll") && each.clientWidth && each.scrollWidth > each.clientWidth + 1))
).map(each => each.outerHTML.slice(0, 80))"""


def opened(browser, path, width):
    page = browser.new_page(viewport={"width": width, "height": 768}, offline=True)
    faults = []
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request))
    page.goto(path.as_uri())
    return page, faults


@pytest.mark.parametrize("width", [1280, 360])
def test_pages_have_no_error_and_nothing_overflows(browser, atlas, one, width):
    for output in (one[1], one[1].with_name("early"), atlas[1], atlas[1] / atlas[0]["cells"][0]["folder"]):
        page, faults = opened(browser, output / "report.html", width)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("[...document.images].every(each => each.naturalWidth && each.src.startsWith('data:'))")
        assert (faults, page.evaluate(OVERFLOWING)) == ([], [])
        assert HOSTILE[:30] in page.inner_text("body")
    page.evaluate("document.querySelector('h1').style.width = '2000px'")
    assert page.evaluate(OVERFLOWING)


def test_the_first_screen_has_the_four_answers_and_each_has_a_figure(browser, one):
    page, _ = opened(browser, one[1] / "report.html", 1280)
    asked = *one[0]["answer"]["questions"], one[0]["apical_prior"]
    verdicts = page.locator(".card .verdict:visible")
    assert verdicts.all_inner_texts() == [each["lead"] for each in asked]
    assert page.locator(".card .bars:visible").count() == 4 and verdicts.last.bounding_box()["y"] < 740
    assert (
        page.locator("#benefit .value").first.inner_text()
        == f"{one[0]['tasks']['estimation']['efficiency']['value']:.2f}"
    )
    assert page.locator(".task circle[fill='#332288']").count() == 2 * len(
        one[0]["tasks"]["estimation"]["roles"]["visual"]
    )
    assert page.locator("img[alt='ceiling figure']").count() == 1
    assert len(page.inner_text("body").split()) < 600 and page.inner_text(".lead").count(". ") == 1
    said = page.locator("li, .notice").all_text_contents()
    assert len(said) == len(set(said)) and set(one[0]["notes"]) <= set(said)


def test_a_term_explains_itself_on_hover_and_on_a_tap_and_printing_unfolds_everything(browser, one):
    meaning = "each => getComputedStyle(each, '::after').content"
    for has_touch in (False, True):
        page = browser.new_page(viewport={"width": 400, "height": 800}, has_touch=has_touch)
        page.goto((one[1] / "report.html").as_uri())
        term = page.locator("#benefit h3 .term")
        assert term.evaluate(meaning) == "none"
        (term.tap if has_touch else term.hover)()
        assert terms.TERMS["current-based"] in term.evaluate(meaning)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("img:visible").count() == page.locator("img").count() > 10
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("img:visible").count() == 0


def test_the_glossary_has_every_term_of_the_pages():
    glossary = (ROOT / "docs/glossary.md").read_text().lower()
    assert [term for term in terms.TERMS if term.removesuffix("e") not in glossary] == []


@given(st.lists(st.sampled_from(["prior", "Load", " ", "<b>", "&amp;", "--block", '"', "'s", "{}"])).map("".join))
def test_explaining_terms_leaves_the_text_as_it_is(text):
    marked = terms.explained(text)
    assert "<b>" not in marked and paragraphs(f"<p>{marked}</p>") == [" ".join(text.split())]


def test_no_sentence_has_over_three_numbers_and_advice_names_only_flags_of_validate(atlas, one):
    offered = {flag for each in typer.main.get_command(cli.app).commands["validate"].params for flag in each.opts}
    quick = atlas[1] / atlas[0]["cells"][0]["folder"]
    for output in (one[1], atlas[1], quick):
        page = (output / "report.html").read_text()
        assert crowded_sentences(page) == []
        assert set(re.findall(r"--[a-z][\w-]*", " ".join(paragraphs(page)))) <= offered
    assert "--layout" not in (quick / "report.html").read_text() and "--" in one[0]["answer"]["advice"]
    assert crowded_sentences("<p>It has 0.83 (0.82 to 0.84) in hay1. It has 1, 2, 3 and 4 %.</p>") == [
        "It has 1, 2, 3 and 4 %."
    ]


def test_the_early_page_is_marked_and_has_the_final_answers(one):
    results, output, _ = one
    early = output.with_name("early")
    assert sorted(path.name for path in early.rglob("*.*")) == ["report.html", "unfinished.json"]
    unfinished = json.loads((early / "unfinished.json").read_text())
    assert {"variance", "map", "orientation"} < {each["part"] for each in unfinished["incomplete"]}
    for key in ("headline", "advice"):
        assert unfinished["answer"][key] == results["answer"][key]
    for key in ("verdict", "lead", "gist", "chart", "cause"):
        assert [each[key] for each in unfinished["answer"]["questions"]] == [
            each[key] for each in results["answer"]["questions"]
        ]
    assert unfinished["apical_prior"] == results["apical_prior"]
    assert ["is unfinished" in (each / "report.html").read_text() for each in (early, output)] == [True, False]
    assert not (output / "unfinished.json").exists()


def test_an_interrupted_run_keeps_its_answers_and_does_not_pass_for_a_finished_one(one, small_swc, membrane, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    shutil.copy(one[1] / "results.json", tmp_path)
    with pytest.raises(KeyboardInterrupt):
        commands.validate(small_swc, biophysics=membrane, output=tmp_path, on_answers=interrupt)
    words = " ".join(paragraphs((tmp_path / "report.html").read_text()))
    assert "This page is unfinished" in words and "Without channels it cannot be wrong about the mean" in words
    assert not (tmp_path / "results.json").exists()


@pytest.mark.parametrize("width", [1366, 360])
def test_the_table_of_cells_sorts_and_links(browser, atlas, width):
    page, faults = opened(browser, atlas[1] / "report.html", width)
    *ran, failed = atlas[0]["cells"]
    assert page.locator(".sortable").is_visible()
    rising = sorted(ran, key=lambda row: row["efficiency_points"])
    for rows in (rising, rising[::-1]):
        page.get_by_role("button", name="efficiency with point sites").click()
        assert page.locator(".sortable td:first-child").all_text_contents() == [row["cell"] for row in (*rows, failed)]
    page.locator(".sortable a").first.click()
    assert (page.inner_text("h1"), faults) == (f"Is {rising[-1]['cell']} a Bayesian neuron?", [])


def test_every_figure_of_a_report_can_be_had_and_has_no_labels_on_each_other(atlas, one):
    for results, output, *_ in (atlas, one):
        assert sorted(results.figure_names) == sorted(path.stem for path in output.glob("figures/*.pdf"))
        figures = {name: results.figure(name) for name in results.figure_names}
        assert {name: found for name in figures if (found := overlapping_labels(figures[name]))} == {}
    figure = figures["ceiling"]
    assert isinstance(figure, Figure)
    figure.text(0.5, 0.5, "one"), figure.text(0.5, 0.5, "two")
    assert ["one", "two"] in overlapping_labels(figure)
    with pytest.raises(dendrobayes.DendrobayesError, match="Did you mean 'ceiling'"):
        one[0].figure("cieling")


def test_results_are_still_the_dictionaries_that_their_files_hold(one):
    results, output, _ = one
    assert results == json.loads(json.dumps(results)) == json.loads((output / "results.json").read_text())
    for other in (copy.deepcopy(results), pickle.loads(pickle.dumps(results)), results.copy()):
        assert (type(other), other) == (dict, results)
    assert [float(row["ceiling"]) for row in table(output / "ceiling.csv")] == [
        row["ceiling"] for row in results.ceiling_table()
    ]


def test_results_and_models_show_as_a_summary_with_a_figure(atlas, one, small_swc):
    model = dendrobayes.reduce(small_swc, refine=True)
    shown = [(atlas[0], "9 cells"), (one[0], "Does it beat a current-based neuron?"), (model, "3 sites")]
    for each, words in [*shown, (dendrobayes.run_task("cue-conflict", cell=model), "cue-conflict, on small")]:
        html = each._repr_html_()
        assert words in Markup(html).striptags() and "data:image/png" in html and "<img src=x" not in html
        assert all(
            rule.lstrip().startswith((".dendrobayes", "@media")) for rule in re.findall(r"(?m)^([^<{/\n]+)\{", html)
        )
    forked = dendrobayes.reduce("synthetic-l5", region="apical", distance_um=300)
    assert [overlapping_labels(each.figure("circuit")) for each in (model, forked)] == [[], []]


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((0.83172, 0.82311, 0.84033), "0.832 (0.823 to 0.840)"),
        ((0.4412, 0.3911, 0.4913), "0.44 (0.39 to 0.49)"),
        ((-0.0004, -0.31, 0.29), "0.0 (-0.3 to 0.3)"),
        ((12345.0, 9876.0, 14814.0), "12,000 (10,000 to 15,000)"),
        ((2.675, np.nan, np.nan), "2.675"),
    ],
)
def test_intervals_are_rounded_to_their_precision(numbers, words):
    assert wording.estimate(Estimate(*numbers)) == words


@given(st.floats(-1e3, 1e3), st.floats(1e-2, 1e3))
def test_rounding_moves_no_end_by_more_than_an_eighth_of_the_interval(low, width):
    exact = low + width / 2, low, low + width
    rounded = [float(each.replace(",", "")) for each in wording.interval(*exact)]
    assert rounded == pytest.approx(exact, abs=width / 7.99)
