"""What turning back would take, from each sample of a track, along the mission's return paths."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from skymule.energy.budget import Budget
from skymule.energy.failsafes import TIMER_S
from skymule.energy.kinematics import LAND_MPS, LAND_SLOW_BELOW_M
from skymule.energy.performance import Performance
from skymule.energy.wind import possible_winds
from skymule.mavlink.items import Command, Item, Speed
from skymule.mission.model.failsafe import ReturnPaths
from skymule.mission.prediction.track import Track, predict
from skymule.site.geodesy import Floats, Map
from skymule.site.model import Flight, Uav
from skymule.site.terrain import Terrain

_BRAKING_S = 5.0
_CORNER_S = 3.0
"""What each line takes beyond flying it at full speed."""


def budget_for(items: Sequence[Item], uav: Uav, flight: Flight, flat: Map) -> Budget:
    aircraft, winds = Performance(uav, flight, items[0].alt_m), possible_winds(flight)
    track = predict(items, uav, flight, flat)
    landings_s = {
        stay: (track.landing_begins_s(stay), stay.end_s)
        for stay in track.stays
        if items[track.seq[np.searchsorted(track.seq, stay.seq) - 1]].command == Command.LAND
    }
    last = track.stays[-1]
    return Budget(
        track.time_s,
        *way_home(items, track, aircraft, flat, winds),
        landings_s=tuple(landings_s.values()),
        committed_s=landings_s[last][0] if last in landings_s else last.end_s,
        last_stay_ends_s=last.end_s,
        over_the_pad_s=track.item_begins_s(int(track.seq[-1])),
    )


def emergency_landing_wh(
    track: Track, aircraft: Performance, terrain: Terrain, flat: Map, too_high_m: float | None
) -> float:
    """The longest, from the moment that the voltage falls below the critical threshold.

    The terrain data on board puts the ground up to `too_high_m` too high, and the descent slows
    that much sooner. With none, it is slow all the way wherever it is below home.
    """
    points = track.at(np.arange(0, track.duration_s, 5.0))
    ground_m = terrain.height_m(*flat.to_degrees(points))
    believed_m = ground_m.clip(aircraft.pad_m) if too_high_m is None else ground_m + too_high_m
    slow_m = np.minimum(believed_m + LAND_SLOW_BELOW_M, points[:, 2])
    times_s = (points[:, 2] - slow_m) / aircraft.land_fast_mps + (slow_m - ground_m) / LAND_MPS
    longest_s = float(np.nanmax(times_s)) + TIMER_S + _BRAKING_S
    return longest_s * aircraft.hover_w(float(points[:, 2].max())) / 3600


def way_home(
    items: Sequence[Item], track: Track, aircraft: Performance, flat: Map, winds: Floats
) -> tuple[Floats, Floats, Floats]:
    """The watt-hours used so far, and the seconds and watt-hours from there to the touchdown.

    Watt-hours have a row for each wind.
    """
    level = flat.to_metres([item.lat for item in items], [item.lon for item in items])
    paths = ReturnPaths(items, np.column_stack([level, [item.alt_m for item in items]]))
    used_wh = track.used_in(winds, aircraft)
    spent = np.vstack([track.time_s, used_wh])
    onward, is_landing = spent[:, -1:] - spent, track.seq == track.seq[-1]
    if (joins := paths.joins(track.points)) is None:
        return used_wh, onward[0], onward[1:]
    speeds_mps = np.array(_ground_speeds(items, aircraft.uav.speed_mps))
    # The landing's cost covers its own descent, and a path's first item is not flown to.
    is_flown = np.array([i.command not in (Command.LAND, Command.RETURN_PATH_START) for i in items])

    def lines(starts: Floats, seqs: NDArray[np.intp]) -> Floats:
        costs = _lines(aircraft, starts, paths.points[seqs], speeds_mps[seqs], winds)
        return np.where(is_flown[seqs], costs, 0)

    following: dict[int, int] = {}
    for join in np.unique(joins).tolist():
        if join not in following:
            following |= pairwise(paths.way_home(join))
    starts, ends = np.array([*following.items()], dtype=np.intp).reshape(-1, 2).T
    legs = dict(zip(following, lines(paths.points[starts], ends).T, strict=True))
    from_item, landing = dict[int, Floats](), onward[:, np.argmax(is_landing) - 1]
    for seq in np.unique(joins).tolist():
        way = []
        while seq in following and seq not in from_item:
            way.append(seq)
            seq = following[seq]
        cost = from_item.setdefault(seq, landing)
        for seq in reversed(way):
            cost = from_item[seq] = cost + legs[seq]
    home = lines(track.points, joins) + np.array([from_item[seq] for seq in joins.tolist()]).T
    return used_wh, np.minimum(home[0], onward[0]), np.where(is_landing, onward[1:], home[1:])


def _ground_speeds(items: Sequence[Item], speed_mps: float) -> list[float]:
    speeds_mps = []
    for item in items:
        if item.command == Command.CHANGE_SPEED and item.params[0] == Speed.GROUND:
            speed_mps = item.params[1]
        speeds_mps.append(speed_mps)
    return speeds_mps


def _lines(
    aircraft: Performance, starts: Floats, ends: Floats, speeds_mps: Floats, winds: Floats
) -> Floats:
    """A column for each line: its seconds, and then its watt-hours in each wind."""
    uav, steps, alt_m = aircraft.uav, ends - starts, (starts[:, 2] + ends[:, 2]) / 2
    vertical_s = np.maximum(steps[:, 2] / uav.climb_mps, -steps[:, 2] / uav.descent_mps)
    time_s = np.maximum(np.hypot(steps[:, 0], steps[:, 1]) / speeds_mps, vertical_s)
    watts = aircraft.watts_in(winds, steps / np.maximum(time_s, 1e-3)[:, None], alt_m)
    corner_s = np.minimum(_CORNER_S, time_s)
    joules = time_s * watts + corner_s * aircraft.watts(0 * alt_m, 0 * alt_m, alt_m)
    return np.vstack([time_s + corner_s, joules / 3600])
