"""A log's flights as the model of power sees them: to price them, and to fit it to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skymule.energy.air import GRAVITY_MPS2, density
from skymule.energy.fit import Motion, fit
from skymule.energy.kinematics import SPOOL_UP_S
from skymule.energy.power import Power
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import MULTIROTORS
from skymule.site.geodesy import Floats
from skymule.telemetry.replay.log_summary import Flight, during, flights_of, watts_of
from skymule.telemetry.replay.recording import Source

POWERS = "hover_w", "cruise_w", "climb_w"
_LEAST_S = 5.0
"""Of each kind of flight, for its power to count as measured."""
_SLOW_MPS, _CLIMBING_MPS = 3.0, 1.0
_MULTIROTORS = (*MULTIROTORS, mav.MAV_TYPE_GENERIC_MULTIROTOR)
_GAP_S, _MOST_UNHEARD = 5.0, 0.1
_AROUND_S = 0.5
_MOST_MPS, _MOST_MPS2 = 100.0, 2 * GRAVITY_MPS2
_ALOFT_MM, _MOVING_MPS = 1000, 0.3
_ANY_AIRCRAFT = Power(0.5, 0.5, 1e-4, 0.1, 0.025, 6.5, density(0.0))
"""A first guess for each watt of a hover, where there is no site file."""


class UnfitError(ValueError):
    """Says why a log cannot show an aircraft's power."""


class Metered(NamedTuple):
    """The part of a flight for which both the motion and the power are known."""

    motion: Motion
    watts: Floats

    @property
    def energy_wh(self) -> float:
        return float(self.motion.step_s @ self.watts) / 3600


@dataclass(frozen=True)
class Evidence:
    """For how long some flights did what, and how fast."""

    slow_s: float
    cruising_s: float
    climbing_s: float
    speed_mps: float
    climb_mps: float

    @classmethod
    def of(cls, flights: Sequence[Metered]) -> "Evidence":
        step_s, level, up = (
            np.concatenate([getattr(flight.motion, name) for flight in flights])
            for name in ("step_s", "level_mps", "up_mps")
        )
        kinds = level < _SLOW_MPS, level >= _SLOW_MPS, up >= _CLIMBING_MPS
        slow_s, cruising_s, climbing_s = (float(step_s[rows].sum()) for rows in kinds)
        return cls(slow_s, cruising_s, climbing_s, _top(level[kinds[1]]), _top(up[kinds[2]]))

    @property
    def unsupported(self) -> dict[str, str]:
        """Why each power that was not measured was not."""
        seen = {
            "hover_w": (self.slow_s, "slow flight"),
            "cruise_w": (self.cruising_s, "forward flight"),
            "climb_w": (self.climbing_s, "climbing"),
        }
        return {
            key: f"{seconds:.0f} s of {what}, and {_LEAST_S:g} s are needed"
            for key, (seconds, what) in seen.items()
            if seconds < _LEAST_S
        }


def predicted_wh(
    vehicle: Source, flight: Flight, power: Power, idle_w: float, load: float = 1.0
) -> float | None:
    """The price of the track flown, by no message of the battery. None if much was not heard."""
    times_s = vehicle.position["time_s"][during(vehicle.position["time_s"], flight)]
    lasted_s, edges_s = flight.end_s - flight.start_s, [flight.start_s, *times_s, flight.end_s]
    gaps_s = np.diff(edges_s)
    if (
        not (vehicle.timed and len(times_s))
        or gaps_s[gaps_s > _GAP_S].sum() > lasted_s * _MOST_UNHEARD
    ):
        return None
    aloft = _is_aloft(vehicle, times_s)
    motion = _motion(vehicle, times_s[aloft], gaps_s[1:][aloft], load)
    take_offs = np.diff(aloft, prepend=False)[aloft].sum()
    ground_j = (
        lasted_s - motion.step_s.sum()
    ) * idle_w + take_offs * SPOOL_UP_S * power.hover_w / 2
    return round(motion.energy_wh(power) + float(ground_j) / 3600, 2)


def metered_flights(vehicle: Source, load: float = 1.0) -> list[Metered]:
    """Raises `UnfitError` if there are none. `load` is the mass, in times the stated one."""
    if vehicle.heartbeat is None or vehicle.heartbeat.type not in _MULTIROTORS:
        raise UnfitError("it is not a multirotor")
    if not (flights := flights_of(vehicle)):
        raise UnfitError("the log holds no flight")
    if not len(vehicle.position["time_s"]):
        raise UnfitError("the log holds no position")
    if not vehicle.timed:
        raise UnfitError("the log holds no times")
    metered, has_current = [], False
    for flight in flights:
        rows = during(vehicle.power["time_s"], flight)
        times_s, watts = vehicle.power["time_s"][rows], watts_of(vehicle, rows)
        step_s = np.diff(times_s, append=times_s[-1:])
        heard = (step_s < _GAP_S) & (times_s - vehicle.position.at("time_s", times_s) < _GAP_S)
        heard &= (vehicle.position.at("lat", times_s) != 0) | (
            vehicle.position.at("lon", times_s) != 0
        )
        kept, has_current = heard & _is_aloft(vehicle, times_s), has_current or watts.any()
        if kept.any():  # a landing that is not yet noticed, or a monitor that has dropped out
            kept &= watts > np.quantile(watts[kept], 0.9) / 4
        if step_s[kept].sum() > 0:
            metered.append(
                Metered(_motion(vehicle, times_s[kept], step_s[kept], load), watts[kept])
            )
    if not metered:
        lacking = "time in the air with a position" if has_current else "battery current"
        raise UnfitError(f"the log holds no {lacking}")
    return metered


def fit_power(vehicle: Source) -> dict[str, Any]:
    """The three powers at the speeds flown. `unsupported` says why each missing one is missing."""
    try:
        flights = metered_flights(vehicle)
    except UnfitError as error:
        return {"unsupported": dict.fromkeys(POWERS, str(error))}
    seen, air = Evidence.of(flights), density(ground_m(flights))
    power = fit(replace(_ANY_AIRCRAFT, density=air), flights, max(seen.speed_mps, _SLOW_MPS))
    figures: dict[str, dict[str, float]] = {
        "hover_w": {"hover_w": round(power.hover_w)},
        "cruise_w": {
            "cruise_w": round(power.watts(seen.speed_mps, 0.0, air)),
            "speed_mps": seen.speed_mps,
        },
        "climb_w": {
            "climb_w": round(power.watts(0.0, seen.climb_mps, air)),
            "climb_mps": seen.climb_mps,
        },
    }
    told: dict[str, Any] = {"unsupported": seen.unsupported}
    for key in POWERS:
        told |= {} if key in seen.unsupported else figures[key]
    return told


def ground_m(flights: Sequence[Metered]) -> float:
    """Where they took off, as a rule."""
    return float(np.median([flight.motion.alt_m[0] for flight in flights]).clip(-500, 9000))


def _is_aloft(vehicle: Source, times_s: Floats) -> Any:
    """By the autopilot's word. Where a log has none, by the height and the speed."""
    position, landed = vehicle.position, vehicle.landed.at("landed_state", times_s)
    status = vehicle.state.at("system_status", times_s)
    speed_mps = np.linalg.norm(_velocity(vehicle, times_s), axis=0)
    seems = (np.abs(position.at("relative_alt", times_s)) > _ALOFT_MM) | (speed_mps > _MOVING_MPS)
    if (vehicle.state["system_status"] == mav.MAV_STATE_STANDBY).any():
        seems = (status == mav.MAV_STATE_ACTIVE) | (seems & (status != mav.MAV_STATE_STANDBY))
    return np.where(landed > 0, landed != mav.MAV_LANDED_STATE_ON_GROUND, seems)


def _velocity(vehicle: Source, times_s: Floats) -> Floats:
    """Rows of north, east and up."""
    position = vehicle.position
    north, east, down = (
        np.interp(times_s, position["time_s"], position[name]) for name in ("vx", "vy", "vz")
    )
    return np.clip(np.array([north, east, -down]) / 100, -_MOST_MPS, _MOST_MPS)


def _motion(vehicle: Source, times_s: Floats, step_s: Floats, load: float) -> Motion:
    middle_s = times_s + step_s / 2
    north, east, up = _velocity(vehicle, middle_s)
    later, earlier = (_velocity(vehicle, middle_s + s) for s in (_AROUND_S, -_AROUND_S))
    thrust_mps2 = (later - earlier) / (2 * _AROUND_S) + np.array([[0], [0], [GRAVITY_MPS2]])
    thrust = np.linalg.norm(thrust_mps2, axis=0).clip(1, _MOST_MPS2) / GRAVITY_MPS2
    alt_m = np.interp(middle_s, vehicle.position["time_s"], vehicle.position["alt"]) / 1000
    return Motion(step_s, np.hypot(north, east), up, alt_m.clip(-500, 9000), thrust * load)


def _top(speeds_mps: Floats) -> float:
    """The speed that was held, and not that of a moment."""
    return round(float(np.quantile(speeds_mps, 0.8)), 1) if len(speeds_mps) else 0.0
