"""Places by name: basal, obliques, trunk:UM, tuft and apical."""

import math
from typing import NamedTuple, Self

from dendrobayes_support.errors import DendrobayesError, NoMeaningError, unknown
from morphologies.shape.apical import ApicalTree
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import NEAREST_UM, Site

NAMES = ("basal", "obliques", "trunk", "tuft", "apical")
NO_APICAL_TREE = "This cell has no apical tree, so the question does not apply."


class Place(NamedTuple):
    name: str
    distance_um: float | None = None  # on the trunk

    @classmethod
    def parse(cls, text: object) -> Self:
        name, colon, number = (each.strip() for each in str(text).lower().partition(":"))
        if name not in NAMES:
            raise DendrobayesError(
                unknown("place", str(text), [f"{each}:UM" if each == "trunk" else each for each in NAMES])
            )
        if name != "trunk":
            if colon:
                raise DendrobayesError(f"Only the trunk takes a distance. Give {name} alone, and not {text!r}.")
            return cls(name)
        try:
            distance_um = float(number.removesuffix("um").removesuffix("µm"))
        except ValueError:
            distance_um = math.nan
        if not NEAREST_UM <= distance_um < math.inf:
            raise DendrobayesError(f"The trunk needs a distance from the soma in µm, as in trunk:200 (got {text!r}).")
        return cls(name, distance_um)

    def __str__(self) -> str:
        return self.name if self.distance_um is None else f"{self.name}:{self.distance_um:g}"

    @property
    def label(self) -> str:
        """In a table or a figure."""
        if self.distance_um is not None:
            return f"trunk at {self.distance_um:g} µm"
        return {"basal": "basal site", "apical": "whole apical tree"}.get(self.name, self.name)

    @property
    def phrase(self) -> str:
        return f"{'a' if self.name == 'basal' else 'the'} {self.label}"

    def apical_sites(self, morphology: Morphology) -> list[Site]:
        """A point on each limb of the trunk, or else one site that is spread evenly along the place."""
        if (tree := ApicalTree.of(morphology)) is None:
            raise NoMeaningError(f"{NO_APICAL_TREE} The place basal needs none, and --label can name one.")
        if self.distance_um is not None:
            if not (sites := tree.on_the_trunk(self.distance_um)):
                raise NoMeaningError(
                    f"This cell's trunk does not pass {self.distance_um:g} µm: its tuft starts at "
                    f"{tree.tuft_um:.0f} µm. Choose another distance."
                )
            return sites
        stretch = {"obliques": tree.obliques, "tuft": tree.tuft, "apical": tree.whole}[self.name]
        if not stretch.sections:
            raise NoMeaningError("This cell has no obliques: every apical branch goes on into the tuft.")
        return [Site(stretch.sections[0], 0.0, over=stretch)]

    def note(self, morphology: Morphology) -> str:
        """On what the name stands for in this cell. It is for an apical place."""
        tree = ApicalTree.of(morphology)
        assert tree
        if self.distance_um is not None:
            limbs = len(tree.on_the_trunk(self.distance_um))
            sites = "one site" if limbs == 1 else f"{limbs} limbs, with a site on each,"
            return f"The trunk has {sites} at {self.distance_um:g} µm."
        extent = {
            "obliques": f"the side branches that leave the trunk before {tree.tuft_um:.0f} µm",
            "tuft": f"all that the trunk leads to beyond {tree.tuft_um:.0f} µm",
            "apical": "trunk, obliques and tuft",
        }
        return f"Synapses on {self.phrase} are spread evenly along {extent[self.name]}."
