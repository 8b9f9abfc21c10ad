"""What an estimating neuron's weights may be, and what they are fitted for. Options import this, so it is light."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from dendrobayes_support.settings import Settings

Inhibition = Literal["tuned", "untuned", "soma", "none"]
Objective = Literal["likelihood", "error"]
INHIBITION_WORDS: dict[Inhibition, str] = {
    "tuned": "tuned inhibition",
    "untuned": "untuned inhibition",
    "soma": "inhibition at the soma",
    "none": "no inhibition",
}


@dataclass(frozen=True)
class Constraints:
    max_load: float | None = None
    inhibition: Inhibition = "tuned"
    objective: Objective = "likelihood"

    @property
    def bind_weights(self) -> bool:
        return self.max_load is not None or self.inhibition != "tuned"

    @property
    def goal(self) -> str:
        """What weights are fitted for, as the end of a sentence."""
        parts = [f"a load of at most {self.max_load:g}"] if self.max_load else []
        parts += [INHIBITION_WORDS[self.inhibition]] if self.inhibition != "tuned" else []
        within = f", with {' and '.join(parts)}" if parts else ""
        return f"{'the least squared error' if self.objective == 'error' else 'the likelihood'}{within}"

    @property
    def note(self) -> str | None:
        return None if self == Constraints() else f"The weights for estimation were fitted for {self.goal}."


class ConstraintOptions(Settings):
    max_load: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    inhibition: Inhibition = "tuned"
    objective: Objective | None = None

    @property
    def constraints(self) -> Constraints:
        """A constrained neuron cannot supply the precision that the likelihood asks for, and would pay in accuracy."""
        usual: Objective = "error" if Constraints(self.max_load, self.inhibition).bind_weights else "likelihood"
        return Constraints(self.max_load, self.inhibition, self.objective or usual)
