"""The view of a running controller.

The server's thread never waits for the controller. It reads snapshots that the controller has
published, and stores orders in the database as any other program would.
"""

import asyncio
import contextlib
import math
import sqlite3
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from skymule.console import history, outlook
from skymule.console.run_state import Entry, RunState, readings_of
from skymule.console.view import View
from skymule.controller.autopilot import parameters
from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.record.events import acknowledge, latest_events
from skymule.controller.record.notes import latest_notes
from skymule.controller.record.orders import UntimelyError, Verb, give
from skymule.controller.record.requests import orders_for
from skymule.controller.record.standing import Standing
from skymule.controller.record.status import status_of
from skymule.controller.record.urgent import NOT_STORED, URGENT
from skymule.controller.run import Controller
from skymule.database import FILE_NAME, open_database
from skymule.errors import InputError, OperationError, SkymuleError
from skymule.mission.plan import Plan
from skymule.site.geodesy import Floats
from skymule.telemetry.estimates import REPORTS_FOR_RATES
from skymule.weather.series import DAY_S, Weather

_STALLED_AFTER_S = 10.0
"""Of real time. A controller that plans, or waits for its database, is back sooner."""
_KEPT = 400
_FIXES_KEPT = 4000
_TRAIL_POINTS = 60
_UNKNOWN_COUNT = 255
_STATUS_LASTS_S = 1.0
_ORDER_SHOWS_WITHIN_S = 5.0
_LEAP_S = 5.0
_SLOW_TICK_S = 3.0
"""A simulation in slow motion has long seconds, and is asked for a snapshot between them."""
_OF_AIRCRAFT = "order", "usable_wh", "sorties", "hours", "cycles"
_OF_CLUSTERS = "skipped", "sent", "sent_uav", "coming", "served_s", "unserved"


class LiveView(View):
    kind = "live"

    def __init__(self, controller: Controller, approvals: asyncio.Queue[bool]) -> None:
        run_state = RunState(controller.site, controller.world.clock(), _KEPT)
        super().__init__(controller.site.name, run_state, controller.terrain)
        self.flown_by, self.awaits_approval, self.is_over = controller.world.name, False, False
        self.is_hurried: Callable[[], bool] = lambda: False
        """Whether a simulation is running through idle time as fast as it can."""
        self._ticked_s, self._ordered_s = now_s(), -math.inf
        self._published_s, self._asked_s = time.monotonic(), -math.inf
        self._controller, self._approvals = controller, approvals
        self._loop = asyncio.get_running_loop()
        self._fixes = defaultdict[str, deque[tuple[float, ...]]](lambda: deque(maxlen=_FIXES_KEPT))
        self._described: list[dict[str, Any]] = []
        self._waiting_for: str | None = None
        self._standing, self._sites = controller.record.standing, 0
        self._sky: dict[str, Any] = {"weather": None, "traffic": []}
        self._forecast: Weather | None = None
        self._warnings: list[str] = []
        self._status = status_of(controller.database, controller.site, running=True)
        self._standing_orders: list[dict[str, Any]] = []
        self._standing_at_status = self._standing
        self._status_s, self._unstored_since_s, self._stored_s = -math.inf, math.inf, self.end_s
        self._recall_the_past()
        self._date_the_clusters()
        controller.fleet.on_plan.append(self._take_plan)
        controller.flight_log.on_note.append(
            lambda note: run_state.take(controller.world.clock(), note)
        )
        controller.airfield.each_second.append(self._tick)
        controller.on_site.append(self._take_site)

    def _tick(self) -> None:
        """Just after a simulation's leap, every aircraft would seem to have been silent."""
        passed_s, self._ticked_s = now_s() - self._ticked_s, now_s()
        if passed_s < _LEAP_S or not self.is_hurried():
            self.publish()
        else:
            self._published_s = time.monotonic()

    @property
    def snapshot_age_s(self) -> float:
        """In real time. The last one of a run that is over stays true."""
        return 0.0 if self.is_over else time.monotonic() - self._published_s

    @property
    def is_responding(self) -> bool:
        return self.snapshot_age_s < _STALLED_AFTER_S

    @property
    def names(self) -> list[str]:
        """Of the aircraft and the clusters."""
        site = self._controller.site
        return [*(uav.name for uav in site.uavs), *(cluster.name for cluster in site.clusters)]

    def is_uneventful(self) -> bool:
        """No sortie is in hand, and the site is not waiting for whoever is at the console."""
        airfield = self._controller.airfield
        standing, fleet = airfield.record.standing, airfield.aircraft
        return not (
            airfield.launches
            or any(aircraft.job for aircraft in fleet.values())
            or standing.held
            or all(name in standing.grounded for name in fleet)
            or time.monotonic() - self._ordered_s < _ORDER_SHOWS_WITHIN_S
        )

    def publish(self) -> None:
        airfield = self._controller.airfield
        self.end_s, self._waiting_for = self._controller.world.clock(), airfield.reason_not_to_fly()
        self._standing = airfield.record.standing
        self._described = [self._describe(aircraft) for aircraft in airfield.aircraft.values()]
        self._sky = {
            "weather": outlook.weather_now(airfield),
            "traffic": outlook.traffic_near(airfield),
        }
        forever = self._controller.forever
        self._forecast = forever.forecast() if forever else None
        if airfield.record.failure:
            self._unstored_since_s = self._stored_s
        else:
            self._unstored_since_s, self._stored_s = math.inf, self.end_s
        if not self._controller.fleet.is_proposing:
            queues = self._controller.fleet.crews.queues.items()
            queued = [(n, j.sortie.clusters) for n, jobs in queues for j in jobs if not j.withdrawn]
            self.run_state.drop_all_but(queued, self.end_s)
        self._published_s = time.monotonic()

    def state(self, time_s: float | None = None) -> dict[str, Any]:
        """From any thread. It adds what only the database knows."""
        if self.snapshot_age_s > _SLOW_TICK_S and self._asked_s <= self._published_s:
            self._asked_s = time.monotonic()
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._tick)
        state, status = super().state(time_s), self._recent_status()
        state["controls"]["standing_orders"] = self._standing_orders
        for kind, keys in (("aircraft", _OF_AIRCRAFT), ("clusters", _OF_CLUSTERS)):
            stored = {each["name"]: each for each in status[kind]}
            for each in state[kind]:
                each |= {k: each.get(k) or stored.get(each["name"], {}).get(k) for k in keys}
        texts = {alarm["text"] for alarm in status["unacknowledged"]}
        unstored = [
            {"id": None, "time_s": event["time_s"], "uav": None, "text": event["text"]}
            for event in state["events"]
            if event["level"] == Level.ALARM
            and event["time_s"] >= self._unstored_since_s
            and event["text"] not in texts
        ]
        ahead = outlook.windows_ahead(self._forecast, self._controller.site, self.end_s)
        alarms = {"alarms": status["alarms"], "unacknowledged": status["unacknowledged"] + unstored}
        return state | self._sky | ahead | alarms

    def aircraft(self, time_s: float) -> list[dict[str, Any]]:
        def trail(name: str) -> list[tuple[float, ...]]:
            return [fix[1:3] for fix in list(self._fixes[name])[-_TRAIL_POINTS:]]

        stalled_s = 0.0 if self.is_responding else self.snapshot_age_s
        return [
            each
            | {"age_s": None if each["age_s"] is None else each["age_s"] + stalled_s}
            | {"grounded": self._standing.grounded.get(each["name"]), "trail": trail(each["name"])}
            | {"height_m": self.height_m(each["at"])}
            for each in self._described
        ]

    def controls(self) -> dict[str, Any]:
        return {
            "awaits_approval": self.awaits_approval,
            "held": self._standing.held,
            "waiting_for": self._waiting_for,
            "over": self.is_over,
            "hurried": self.is_hurried() and not self.is_over,
            "site_changes": self._sites,
            "warnings": self._warnings,
            "snapshot_age_s": round(self.snapshot_age_s, 1),
            "responding": self.is_responding,
            "real_links": not self._controller.world.simulated,
        }

    def flown(self, entry: Entry) -> Floats:
        fixes = np.array(list(self._fixes.get(entry.uav, ()))).reshape(-1, 4)
        whole = len(fixes) < _FIXES_KEPT or fixes[0, 0] <= entry.launched_s
        return np.asarray(
            fixes[(fixes[:, 0] >= entry.launched_s) & (fixes[:, 0] <= entry.ended_s) & whole, 1:]
        )

    def approve(self) -> None:
        if self.is_over or not self.awaits_approval:
            raise UntimelyError("the run is over." if self.is_over else "no plan awaits approval.")
        if not self.is_responding:  # it would start motors whenever it came back
            raise OperationError("the controller is not responding, so nothing is approved.")
        self._loop.call_soon_threadsafe(self._approvals.put_nowait, True)
        tell = self._controller.events.tell
        self._loop.call_soon_threadsafe(tell, Level.INFO, "From the console: approve.")

    def order(
        self, what: Verb, uav: str | Sequence[str] | None, cluster: str | None, new_battery: bool
    ) -> list[str]:
        """From any thread. It is stored when this returns, unless the answer says not."""
        if self.is_over:
            raise UntimelyError("the run is over.")
        controller, self._ordered_s = self._controller, time.monotonic()
        uavs = [uav] if isinstance(uav, str) else list(uav or ())
        clusters = [] if cluster is None else [cluster]
        try:
            with self._database() as database:
                orders = orders_for(
                    database, [controller.site], what, uavs, clusters, new_battery=new_battery
                )
                results = give(database, orders, "the console", controller.world.clock())
                self._standing, self._status_s = Standing.read(database), -math.inf
        except OperationError as error:
            if what not in URGENT or isinstance(error, UntimelyError):
                raise
            results = controller.urgent_orders.take(controller.site, what, uavs, "the console")
            if not self.is_responding:
                results = ["The controller is not responding. Nothing acts on it until it does."]
            return [*results, NOT_STORED]
        if self.is_responding:
            return results
        return [
            f"The order to {', '.join(map(str, orders))} is stored, but the controller is not "
            "responding. Nothing acts on it until it does."
        ]

    def acknowledge(self, alarms: Collection[int]) -> str:
        """From any thread."""
        with self._database() as database:
            said = acknowledge(database, alarms, "the console", self._controller.world.clock())
        self._status_s = -math.inf
        return said

    def days(self) -> list[dict[str, Any]]:
        with self._database() as database:
            return history.days_flown(database, self._zone)

    def sorties_on(self, day: date) -> list[dict[str, Any]]:
        with self._database() as database:
            return history.sorties_on(database, day, self._zone)

    def readings(self, name: str, days: float) -> list[list[float]]:
        cluster = {each.name: each for each in self._controller.site.clusters}[name]
        with self._database() as database:
            start_s = self.end_s - days * DAY_S
            reports = history.reports_between(database, cluster, start_s, self.end_s)
        return readings_of(cluster, reports)

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self._controller.site.flight.timezone)

    def _recent_status(self) -> dict[str, Any]:
        """A database that fails must not blank the page, which tells of that failure."""
        is_old = time.monotonic() - self._status_s > _STATUS_LASTS_S
        if is_old or self.is_over or self._standing != self._standing_at_status:
            self._status_s, self._standing_at_status = time.monotonic(), self._standing
            with contextlib.suppress(SkymuleError), self._database() as database:
                self._standing_orders = history.standing_orders(database)
                self._status = status_of(database, self._controller.site, running=not self.is_over)
        return self._status

    def status(self, events: int) -> dict[str, Any]:
        """From any thread."""
        folder = self._controller.settings.folder
        with self._database() as database:
            state = status_of(
                database, self._controller.site, running=not self.is_over, events=events
            )
        return state | {"folder": str(folder.absolute())}

    @contextlib.contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        folder = self._controller.settings.folder
        if not (folder / FILE_NAME).exists():  # a new one would take orders that nobody reads
            raise OperationError(f"{folder / FILE_NAME}: is gone.")
        try:
            database = open_database(folder, wait_s=10)
        except InputError as error:  # it is damaged, which is no fault of the request
            raise OperationError(str(error)) from error
        try:
            with contextlib.closing(database):
                yield database
        except sqlite3.Error as error:
            raise OperationError(f"the database cannot be read ({error}).") from error

    def _recall_the_past(self) -> None:
        """What earlier runs have left in the record, so that a restart empties no panel."""
        controller, run_state = self._controller, self.run_state
        for cluster in controller.site.clusters:
            for stored in controller.cluster_reports.reports.latest(
                cluster.radio_id, REPORTS_FOR_RATES
            ):
                run_state.add_report(stored)
            if size := controller.home.total_bytes(cluster.radio_id):
                note = {"kind": "data", "cluster": cluster.radio_id, "bytes": size}
                run_state.take(self.end_s, note)
        for event in latest_events(controller.database, _KEPT, passed_on_only=True):
            run_state.take(
                event.unix_s, {"kind": "event", "level": event.level, "text": event.text}
            )
        for time_s, note in latest_notes(controller.database, _KEPT):
            run_state.take(time_s, note)

    def _date_the_clusters(self) -> None:
        controller = self._controller
        if controller.settings.forever:
            self.run_state.dated_s = controller.record.dates_of(controller.site, self.end_s)

    def _take_plan(self, plan: Plan) -> None:
        self._warnings = list(plan.warnings)

    def _take_site(self) -> None:
        self._date_the_clusters()
        self.show_site(self._controller.site, self._controller.terrain)
        self._sites += 1

    def _describe(self, aircraft: Aircraft) -> dict[str, Any]:
        vehicle, fixes = aircraft.vehicle, self._fixes[aircraft.uav.name]
        age_s, flight = now_s() - vehicle.heard_s(), self._standing.in_flight.get(aircraft.uav.name)
        is_simulated = vehicle.kind != "real" if parameters.last_read(vehicle) else None
        if (
            vehicle.position
            and vehicle.armed
            and (not fixes or self.end_s - fixes[-1][0] >= 2)
            and vehicle.is_fresh()
        ):
            fixes.append((self.end_s, *vehicle.position))
        return {
            "name": aircraft.uav.name,
            **aircraft.status,
            "at": vehicle.position and list(vehicle.position),
            "heading_deg": vehicle.heading_deg,
            "speed_mps": round(vehicle.speed_mps, 1) if vehicle.position else None,
            "mode": vehicle.mode_name if vehicle.heartbeat else None,
            "armed": vehicle.armed,
            "gps_fix": vehicle.gps_fix if vehicle.heartbeat else None,
            "satellites": vehicle.satellites if vehicle.satellites < _UNKNOWN_COUNT else None,
            "volts": round(vehicle.volts, 2) or None,
            "on_sortie": flight is not None,
            "sortie_number": flight and flight.sortie,
            "simulated": self._controller.world.simulated or is_simulated,
            "charged_in_s": round(max(aircraft.charged_s - now_s(), 0)),
            "battery_wh": aircraft.uav.battery_wh,
            "link_share": vehicle.link_quality if math.isfinite(age_s) else None,
            "age_s": age_s if math.isfinite(age_s) else None,
        }
