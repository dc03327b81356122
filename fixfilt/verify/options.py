"""The choices that `verify` and `simulate` offer."""

from typing import Literal, get_args

SimulatorName = Literal["auto", "amaranth", "icarus", "verilator"]
"""What runs a core. "auto" uses what is installed."""

Effort = Literal["quick", "standard", "thorough"]
"""How long a verification runs. "quick" leaves out the stimuli that must be searched for."""

Pace = Literal["steady", "light", "mixed"]
"""The traffic pattern: no gaps or backpressure, a little of both, or every kind."""

PACES: tuple[Pace, ...] = get_args(Pace)
