"""The five controls by name, and where a neuron stands among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from dendrobayes_support.statistics import Estimate


class Names(NamedTuple):
    label: str  # in a figure or a table
    phrase: str  # in a sentence
    meaning: str = ""  # in a table that explains it


# From the simplest up. None has a conductance.
CONTROLS = {
    "linear": Names("weighted sum", "a weighted sum", "It adds up its inputs"),
    "curve": Names("sum with a curve", "a weighted sum with an output curve", "That sum goes through a fitted curve"),
    "subunits": Names(
        "subunits",
        "subunits with the cell's wiring",
        "Eight sums with a sigmoid each are added. Each sees one cue, as the cell's branches do",
    ),
    "mixed_subunits": Names("mixed subunits", "subunits that mix the cues", "The same, but each sum sees both cues"),
    "normalisation": Names(
        "normalisation", "divisive normalisation", "It divides one sum by another, as the ideal observer does"
    ),
}
# These keep the cues apart until the soma, as the cell does. Verdicts rest on them.
SAME_WIRING = ("linear", "curve", "subunits")
_KEPT_APART = "subunits that keep the cues apart"


@dataclass(frozen=True)
class Standing:
    """A neuron beats a control if the whole 95 % interval of their paired difference is in its favour."""

    advantage: dict[str, Estimate]  # by control: the neuron's score less the control's, on the same trials
    strongest_beaten: str | None
    first_not_beaten: str | None
    mixes_cues: bool  # whether a site takes both, so that the mixed subunits have its wiring too

    @classmethod
    def of(cls, advantage: Mapping[str, Estimate], mixes_cues: bool = False) -> Self:
        beaten = [name for name in CONTROLS if advantage[name].low > 0]
        return cls(
            advantage=dict(advantage),
            strongest_beaten=min(beaten, key=lambda name: advantage[name].value, default=None),
            first_not_beaten=next((name for name in CONTROLS if name not in beaten), None),
            mixes_cues=mixes_cues,
        )

    def beats(self, *names: str) -> bool | None:
        """False if one of them is better, and None if these trials cannot tell."""
        if all(self.advantage[name].low > 0 for name in names):
            return True
        return False if any(self.advantage[name].high < 0 for name in names) else None

    @property
    def beats_same_wiring(self) -> bool | None:
        return self.beats(*SAME_WIRING, "mixed_subunits") if self.mixes_cues else self.beats(*SAME_WIRING)

    def words(self, scores: Mapping[str, Estimate]) -> str:
        """Without a subject, as in 'beats a weighted sum (0.44), but not …'."""

        def named(name: str) -> str:
            phrase = _KEPT_APART if name == "subunits" and self.mixes_cues else CONTROLS[name].phrase
            return f"{phrase} ({scores[name].value:.2f})"

        if self.first_not_beaten is None:
            assert self.strongest_beaten
            return f"beats all five controls, of which the strongest is {named(self.strongest_beaten)}"
        is_tie = self.beats(self.first_not_beaten) is None
        if self.strongest_beaten is None:
            return f"{'cannot be told from' if is_tie else 'does not even beat'} {named(self.first_not_beaten)}"
        limit = "and cannot be told from" if is_tie else "but not"
        return f"beats {named(self.strongest_beaten)}, {limit} {named(self.first_not_beaten)}"
