"""Whether an autopilot flies an aircraft or a simulation of one, as its parameters show."""

from typing import Literal

Kind = Literal["real", "SITL", "simulated on a flight controller"]
