"""The one thing that may be added to a sortie in flight: landing at a cluster once more.

The aircraft climbs its own column and then flies the mission's landing again. That landing sinks
fast for a set time, so it must begin high enough to have slowed down above the ground. The time
must also outlast the end of the climb: the firmware forgets the slow rate as it begins to sink.
"""

from collections.abc import Sequence
from typing import NamedTuple

from skymule.energy.kinematics import VERTICAL_ACCEL_MPS2
from skymule.energy.performance import MOTOR_RESTART_S, Cost, Performance, charger_draw_w
from skymule.mavlink.items import Command, Item
from skymule.mission.prediction.track import Stay
from skymule.site.model import Flight, Uav

JUDGING_S = 20.0
"""A charger has this long to show in the cluster's reports."""
_SLOW_M = 4.0
_NOTICING_S, _SETTLING_S = 15.0, 6.0


class SecondLanding(NamedTuple):
    first_seq: int
    """The item at which the landing begins."""
    takeoff_seq: int
    next_seq: int
    """The item flown once the take-off has reached the top of the column."""
    height_m: float
    """Above the spot where it stood."""
    cost: Cost
    """With the wait before it."""


def second_landing(
    items: Sequence[Item], stay: Stay, uav: Uav, rules: Flight
) -> SecondLanding | None:
    """None at a hover, and where the column is too short for one to be gentle."""
    land = next(seq for seq in range(stay.seq, 0, -1) if items[seq].has_position)
    if items[land].command != Command.LAND:
        return None
    first = next(n for n in range(land, 0, -1) if items[n].command == Command.CONDITION_DELAY)
    takeoff = next(n for n in range(stay.seq, len(items)) if items[n].command == Command.TAKEOFF)
    following = next(n for n in range(takeoff + 1, len(items)) if items[n].is_nav)
    aircraft, fast_s = Performance(uav, rules, items[0].alt_m), items[first].params[0]
    overshoot_m = uav.climb_mps**2 / 2 / VERTICAL_ACCEL_MPS2 + uav.climb_mps
    settling_s = (
        _SETTLING_S + 2 * uav.climb_mps / VERTICAL_ACCEL_MPS2 + overshoot_m / uav.descent_mps
    )
    # Near the pad's height or below it, the firmware slows down by itself.
    if fast_s < settling_s and items[land].alt_m > items[0].alt_m + _SLOW_M:
        return None
    fast_m, ground_m = fast_s * aircraft.land_fast_mps, items[land].alt_m
    late_m = min(settling_s * aircraft.land_fast_mps, fast_m)
    cost = Cost.of(JUDGING_S + _NOTICING_S + MOTOR_RESTART_S, uav.idle_w + charger_draw_w(uav))
    cost += aircraft.spool_up(ground_m) + aircraft.climb(ground_m, fast_m + _SLOW_M)
    cost += aircraft.land(ground_m, fast_m, late_m + 2 * _SLOW_M)
    return SecondLanding(first, takeoff, following, fast_m + _SLOW_M, cost)
