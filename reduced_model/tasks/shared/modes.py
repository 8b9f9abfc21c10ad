"""The ways in which a task can be run. Options import these, so this module imports nothing."""

from typing import Literal

Training = Literal["cell", "infinite", "active"]
Learning = Literal["optimum", "online"]
Input = Literal["rates", "spikes"]
Readout = Literal["rate", "spikes"]
WINDOW_MS = 100.0
