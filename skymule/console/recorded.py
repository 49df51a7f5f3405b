"""The view of a log: one of ours with all its notes, any other station's, or an onboard log."""

import contextlib
import copy
import math
from bisect import bisect_right
from typing import Any

import numpy as np

from skymule.console.run_state import Entry, RunState
from skymule.console.view import View
from skymule.errors import InputError
from skymule.mavlink.codec import mav
from skymule.mavlink.modes import mode_name
from skymule.site.elevation_files import load_terrain
from skymule.site.geodesy import Floats
from skymule.site.model import Site
from skymule.site.terrain import Terrain
from skymule.telemetry.replay import log_summary
from skymule.telemetry.replay.recording import NO_MODE, STEP_S, Recording, Source

_TRAIL_S = 120.0
_ROUTE_POINTS = 300
_NO_VOLTAGE = 65535
_UNPLANNED: dict[str, Any] = {"clusters": [], "shares": [], "planned_s": None, "planned_wh": None}


def site_of(log: Recording) -> tuple[Site | None, Terrain | None]:
    """The site that a run wrote into its log, and its terrain if those files are still there."""
    site = terrain = None
    with contextlib.suppress(ValueError, InputError):
        site = Site.model_validate(log_summary.site_note(log), strict=False)
        terrain = load_terrain(site)
    return site, terrain


def _start_s(log: Recording) -> float:
    """The page has one axis of time, and shows small times as spans, without a date."""
    start_s, vehicle = float(log.unix_s(0)), next(iter(log.vehicles.values()), None)
    one_date = np.all(np.abs(log.dates["offset_s"] - start_s) < STEP_S)
    if not math.isnan(start_s) and (one_date or log.log_format == "tlog"):
        return start_s
    return float(np.nan_to_num(vehicle.boot_s(0))) if vehicle and not vehicle.cuts else 0.0


def _mode_at(vehicle: Source, time_s: float) -> str | None:
    number = float(vehicle.state.at("custom_mode", time_s))
    if vehicle.heartbeat is None or math.isnan(number) or number == NO_MODE:
        return None
    heartbeat = copy.copy(vehicle.heartbeat)
    heartbeat.custom_mode = int(number)
    return vehicle.mode_names.get(int(number)) or mode_name(heartbeat)


class RecordedView(View):
    kind = "replay"

    def __init__(
        self, name: str, log: Recording, site: Site | None, terrain: Terrain | None
    ) -> None:
        self._start_s = _start_s(log)
        super().__init__(site.name if site else name, RunState(site, self._start_s), terrain)
        self.end_s = self._start_s + log.duration_s
        self._uavs = {uav.name: uav for uav in (site.uavs if site else ())}
        names = {uav.system_id: name for name, uav in self._uavs.items()}
        self._vehicles = {names.get(n, f"system {n}"): each for n, each in log.vehicles.items()}
        self._statuses: dict[object, list[tuple[float, dict[str, Any]]]] = {}
        for time_s, note in log.notes:
            self.run_state.take(self._start_s + time_s, note)
            if note.get("kind") == "status":
                self._statuses.setdefault(str(note.get("uav")), []).append((time_s, note))
            elif note.get("kind") == "site":
                self.flown_by = str(note.get("world"))
        if not log.notes:
            self._infer_notes(log)

    def aircraft(self, time_s: float) -> list[dict[str, Any]]:
        return [
            self._describe(name, vehicle, time_s - self._start_s)
            for name, vehicle in self._vehicles.items()
        ]

    def flown(self, entry: Entry) -> Floats:
        if entry.uav not in self._vehicles:
            return super().flown(entry)
        span = log_summary.Flight(
            entry.launched_s - self._start_s, entry.ended_s - self._start_s, True
        )
        return np.asarray(log_summary.track_of(self._vehicles[entry.uav], span)[:, 1:])

    def _infer_notes(self, log: Recording) -> None:
        """Another station's log has no sorties or events, so flights and texts stand in."""
        texts = [
            (t, f"{name}: {text}") for name, v in self._vehicles.items() for t, text in v.texts
        ]
        texts += [*log_summary.time_notes(log), *((0.0, remark) for remark in log.remarks)]
        for time_s, text in sorted(texts):
            self.run_state.take(
                self._start_s + time_s, {"kind": "event", "level": "info", "text": text}
            )
        for name, vehicle in self._vehicles.items():
            for flight in log_summary.flights_of(vehicle):
                track = log_summary.track_of(vehicle, flight)[:, 1:]
                route = track[:: len(track) // _ROUTE_POINTS + 1].tolist()
                entry = self.run_state.add_entry(
                    self._start_s + flight.start_s, {"uav": name, "route": route, **_UNPLANNED}
                )
                entry.launched_s, entry.ended_s = entry.start_s, self._start_s + flight.end_s
                entry.outcome, entry.used_wh = "flown", log_summary.energy_wh(vehicle, flight)

    def _describe(self, name: str, vehicle: Source, time_s: float) -> dict[str, Any]:
        trail = log_summary.track_of(vehicle, log_summary.Flight(time_s - _TRAIL_S, time_s, True))
        position = {
            key: float(vehicle.position.at(key, time_s))
            for key in ("time_s", "lat", "lon", "alt", "vx", "vy")
        }
        heard = not math.isnan(position["time_s"])
        placed = heard and bool(position["lat"] or position["lon"])
        armed = (
            int(np.nan_to_num(vehicle.state.at("base_mode", time_s)))
            & mav.MAV_MODE_FLAG_SAFETY_ARMED
        )
        statuses = self._statuses.get(name, [])
        index = bisect_right(statuses, time_s, key=lambda row: row[0])
        status = statuses[index - 1][1] if index else {"phase": "armed" if armed else "disarmed"}
        at = [position["lat"] / 1e7, position["lon"] / 1e7, position["alt"] / 1e3]
        speed_mps = math.hypot(position["vx"], position["vy"]) / 100
        millivolts = float(vehicle.power.at("voltage_battery", time_s))
        return {
            "name": name,
            **{key: status.get(key) for key in ("phase", "detail", "left_wh", "home_wh")},
            "at": at if placed else None,
            "height_m": self.height_m(at if placed else None),
            "speed_mps": speed_mps if math.isfinite(speed_mps) else None,
            "mode": _mode_at(vehicle, time_s),
            "volts": millivolts / 1000 if 0 < millivolts < _NO_VOLTAGE else None,
            "heading_deg": math.degrees(math.atan2(position["vy"], position["vx"])) if heard else 0,
            "battery_wh": self._uavs[name].battery_wh if name in self._uavs else None,
            "link_share": status.get(
                "link_share", vehicle.frames / (vehicle.frames + vehicle.lost)
            ),
            "age_s": time_s - position["time_s"] if heard else None,
            "trail": trail[:: len(trail) // 60 + 1, 1:3].tolist(),
        }
