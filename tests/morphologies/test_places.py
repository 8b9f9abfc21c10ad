"""Trunk, obliques and tuft, and draws of branches."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError
from morphologies.shape.apical import ApicalTree
from morphologies.shape.morphology import Morphology, Section
from morphologies.shape.places import Place
from morphologies.shape.sites import SiteOptions, place
from morphologies.shape.subtrees import place_cues
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin


def tree_of(*branches):
    """Apical sections as (parent, length in µm). The soma is 0."""
    soma = Section("soma", "soma", np.array([[0.0, 0, 0, 10], [10, 0, 0, 10]]))
    sections = [
        Section(f"apic[{k}]", "apical", np.array([[0.0, 0, 0, 1], [0, length_um, 0, 1]]), parent)
        for k, (parent, length_um) in enumerate(branches)
    ]
    return ApicalTree.of(Morphology((soma, *sections)))


def length_um(tree, stretch):
    own = list(stretch.sections)
    ends = np.clip([tree.morphology.start_um[own], tree.morphology.end_um[own]], stretch.from_um, stretch.to_um)
    return np.diff(ends, axis=0).sum()


def test_an_early_fork_gives_two_limbs_and_no_tuft_and_a_long_oblique_stays_one():
    tree = tree_of((0, 150), (1, 350), (1, 850), (2, 500), (2, 250))
    # Of 2,100 µm, the last 105 lie beyond 947.5 µm, on the two limbs.
    assert tree.tuft_um == pytest.approx(0.6 * 947.5)
    assert (tree.trunk.sections, tree.obliques.sections, tree.tuft.sections) == ((1, 2, 3, 4), (5,), (3, 4))
    assert [len(tree.on_the_trunk(each)) for each in (100, 550, 600)] == [1, 2, 0]


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(5, 400)), min_size=1, max_size=25))
def test_the_three_parts_make_up_the_apical_tree(drawn):
    tree = tree_of(*((int(where * k), length) for k, (where, length) in enumerate(drawn)))
    trunk, obliques, tuft = (length_um(tree, each) for each in (tree.trunk, tree.obliques, tree.tuft))
    assert trunk + obliques + tuft == pytest.approx(sum(length for _, length in drawn))
    assert tuft > 0 and trunk >= tree.tuft_um - 1e-6 and tree.on_the_trunk(tree.tuft_um / 2)


def test_hays_tufts_hold_the_top_of_the_cell_and_the_obliques_stay_below(shared, hay):
    cells = [hay(name).morphology for name in ("hay1", "hay2", "hay3")]
    for group in sorted(shared.glob("atlas/*pyramidal*")):
        cells.append(Origin.of(str(sorted(group.iterdir())[2]), CellOptions()).trace())
    for k, morphology in enumerate(cells):
        tree = ApicalTree.of(morphology)
        soma = morphology.sections[morphology.soma].at(0.5)[:3]
        tuft, obliques = (
            [np.linalg.norm(morphology.sections[each].at(1)[:3] - soma) for each in part.sections]
            for part in (tree.tuft, tree.obliques)
        )
        assert np.median(obliques) < 0.8 * np.median(tuft) and max(obliques) < max(tuft)
        assert k >= 3 or (650 < tree.tuft_um < 800 and max(obliques) < min(tuft))
    assert [len(ApicalTree.of(each).on_the_trunk(400)) for each in cells[:3]] == [1, 1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [("tuff", "Did you mean 'tuft'"), ("trunk", "needs a distance"), ("trunk:nan", "needs a dis"), ("tuft:9", "Only")],
)
def test_a_place_is_read_in_any_case_or_refused(text, message):
    assert str(Place.parse(" Trunk: 200.0 µm")) == "trunk:200"
    with pytest.raises(DendrobayesError, match=message):
        Place.parse(text)


@pytest.mark.parametrize("rule", [place, place_cues])
def test_a_draw_has_as_many_sites_at_the_same_distance_on_other_branches(synthetic, small, rule):
    morphology = synthetic.load()
    usual = rule(morphology, SiteOptions())
    draws = [rule(morphology, SiteOptions(site_draw=k)) for k in (0, 1, 1, 2)]
    assert draws[0] == usual and draws[1] == draws[2] and len({each.sites for each in draws}) == 3
    for each in draws:
        assert len({site.section for site in each.sites}) == len(usual.sites)
        assert [morphology.distance_um(site.section, site.x) for site in each.sites] == pytest.approx(
            [100] * len(each.sites)
        )
    assert "--site-draw plays no part" in rule(small.load(), SiteOptions(site_draw=1)).notes[-1]
    with pytest.raises(DendrobayesError, match="does not go with sites by name"):
        SiteOptions.parse({"site_draw": 1, "sites": ["dend[0](0.5)"]})
