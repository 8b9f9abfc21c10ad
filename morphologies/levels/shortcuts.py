"""What a full level may do in place of running NEURON. Options import this, so it is light."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Shortcuts:
    are_allowed: bool = True  # If not, NEURON runs every trial.
    seed: int = 0  # of the audit's samples
    max_simulated: float = math.inf  # steady states of one part of a run that the direct solve may leave
    audited_share: float = 1.0  # of the length of each time course that NEURON reruns
