"""The parameters that a sortie depends on: their rules, and reading and judging them.
Firmware differences in names and units end here."""

from skymule.controller.autopilot.parameters.judging import Finding, Rule, judge, recommended
from skymule.controller.autopilot.parameters.reading import (
    ask_if_simulated,
    is_a_sitl,
    last_read,
    names_to_read,
    read,
    read_speedup,
)
from skymule.controller.autopilot.parameters.rules import (
    FASTEST_LANDING_MPS,
    capacity_mah,
    prearm_remedy,
    rules_for,
)

__all__ = [
    "FASTEST_LANDING_MPS",
    "Finding",
    "Rule",
    "ask_if_simulated",
    "capacity_mah",
    "is_a_sitl",
    "judge",
    "last_read",
    "names_to_read",
    "prearm_remedy",
    "read",
    "read_speedup",
    "recommended",
    "rules_for",
]
