"""What NEURON's Import3d calls the places of a traced cell. Its sections need not be one to one with ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

SectionNames = Literal["import3d"]
_ROUNDING = 1e-9


class Stretch(NamedTuple):
    """A part of one of our sections that lies in one of Import3d's. All four positions are fractions of a length."""

    name: str | None  # None where Import3d has no cable
    start: float
    stop: float
    import3d_start: float  # the greater of the two where the file was traced towards the soma
    import3d_stop: float

    @property
    def _is_whole(self) -> bool:
        return self[1:] == (0, 1, 0, 1)

    def own_x(self, import3d_x: float) -> float | None:
        """None for a position outside this stretch."""
        share = (import3d_x - self.import3d_start) / (self.import3d_stop - self.import3d_start)
        if not -_ROUNDING <= share <= 1 + _ROUNDING:
            return None
        return min(max(self.start + share * (self.stop - self.start), self.start), self.stop)

    def import3d_x(self, own_x: float) -> float:
        if self._is_whole:
            return own_x
        share = (own_x - self.start) / (self.stop - self.start)
        # Rounded, so that a site reads as it was given.
        return round(self.import3d_start + share * (self.import3d_stop - self.import3d_start), 12)


@dataclass(frozen=True, eq=False)
class Import3dNames:
    names: Sequence[str]  # of all its sections, also those that are no part of our cell
    stretches: Mapping[str, Sequence[Stretch]]  # by our name of a section, away from the soma
    are_chosen: bool = False  # Users give and get these names, and not ours.

    @classmethod
    def from_plain(cls, content: Mapping[str, Any]) -> Self:
        stretches = {name: [Stretch(*each) for each in own] for name, own in content["stretches"].items()}
        return cls(content["names"], stretches, content["are_chosen"])
