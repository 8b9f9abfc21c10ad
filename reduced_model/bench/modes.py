"""The ways in which a task can be run. Options import these, so this module imports nothing."""

from typing import Literal

Training = Literal["cell", "infinite", "active"]
Learning = Literal["optimum", "online"]
Readout = Literal["rate", "spikes"]
