"""Keeps fleet.tlog: every frame, and notes from which a replay can rebuild the run."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from skymule.controller import stops
from skymule.controller.clock import now_s
from skymule.controller.dispatch.fleet import Fleet
from skymule.controller.events import Event, Level
from skymule.controller.log_thinning import Thinning
from skymule.mission.files.plan_folder import plan_note
from skymule.telemetry.log_files import LOG_NAME, next_older_log, older_logs
from skymule.telemetry.reports import Report
from skymule.telemetry.tlog_writer import TlogWriter

LEAST_FREE_BYTES = 20 * 2**20
"""Launches stop while there is still room to log the sorties in the air."""
ROOMY_BYTES = 100 * 2**20
ROTATE_AT_BYTES = 64 * 2**20
DISK, DISK_FILLING = stops.DISK.topic, "filling disk"
"""The topics of two alarms. The first is also a hold."""
_FILLING = (
    f"The disk has under {ROOMY_BYTES // 2**20} MB left, and no old log to delete. "
    f"Launches stop at {LEAST_FREE_BYTES // 2**20} MB."
)


class FlightLog:
    def __init__(self, fleet: Fleet, folder: Path, world: str) -> None:
        self._airfield, self._folder, self._ticks = fleet.airfield, folder, 0
        self.on_note: list[Callable[[dict[str, Any]], None]] = []
        self._statuses: dict[str, tuple[float, dict[str, Any]]] = {}
        self._writer = TlogWriter(folder / LOG_NAME, self._airfield.events.clock)
        self._thinning = Thinning(self._airfield)
        self._world = world
        self.note_site()
        self._airfield.links.on_channel.append(lambda channel: channel.taps.append(self._record))
        self._airfield.each_second += [self._thinning.tend, self._note_statuses, self._flush]
        fleet.on_plan.append(
            lambda plan: self._note("plan", plan_note(plan, plan.site.flight.turnaround_s))
        )
        self._airfield.events.listeners.append(self._note_event)
        self._airfield.record.sorties.on_entry.append(self._note)

    @contextlib.contextmanager
    def kept(self) -> Iterator[Self]:
        with contextlib.closing(self._writer):
            yield self

    def note_site(self) -> None:
        site = self._airfield.site.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        self._note("site", {"world": self._world, "site": site})

    def note_report(self, report: Report) -> None:
        self._note("report", asdict(replace(report, mac=b"")) | {"mac": bool(report.mac)})

    def note_data(self, cluster: int, size: int) -> None:
        self._note("data", {"cluster": cluster, "bytes": size})

    def _record(self, frame: bytes, sent: bool) -> None:
        if self._thinning.keeps(frame, sent):
            self._writer.record(frame, sent)

    def _rotate(self) -> None:
        """Between sorties, so that each file holds whole ones, unless there is never a pause."""
        most_bytes = ROTATE_AT_BYTES * (4 if self._airfield.launches else 1)
        with contextlib.suppress(OSError):
            if self._writer.size_bytes >= most_bytes:
                day = datetime.fromtimestamp(self._airfield.events.clock(), UTC).date()
                self._writer.move_to(next_older_log(self._folder, f"until-{day}"))
                self.note_site()

    def _make_room(self) -> None:
        """An old log is worth less than the next launch."""
        if shutil.disk_usage(self._folder).free < ROOMY_BYTES and (old := older_logs(self._folder)):
            old[0].unlink()
            text = f"The disk is filling up, so the oldest log was deleted: {old[0].name}."
            self._airfield.events.tell(Level.WARNING, text)

    def _note(self, kind: str, content: dict[str, Any]) -> None:
        self._writer.note(kind, content)
        for listener in self.on_note:
            listener({"kind": kind, **content})

    def _note_statuses(self) -> None:
        """At once when an aircraft does something else, and now and then as its energy changes."""
        for name, aircraft in self._airfield.aircraft.items():
            (noted_s, noted), status = self._statuses.get(name, (0, {})), aircraft.status
            same_task = all(status[key] == noted.get(key) for key in ("phase", "detail"))
            moved_wh = abs((status["left_wh"] or 0) - (noted.get("left_wh") or 0))
            if not same_task or (
                moved_wh > aircraft.uav.battery_wh / 100 and now_s() - noted_s > 10
            ):
                self._statuses[name] = now_s(), status
                self._note(
                    "status",
                    {"uav": name, "link_share": round(aircraft.vehicle.link_quality, 2), **status},
                )

    def _note_event(self, event: Event) -> None:
        self._note("event", {"level": event.level, "uav": event.uav, "text": event.text})

    def _flush(self) -> None:
        self._writer.flush()
        self._ticks += 1
        if self._writer.failure or self._ticks % 10 == 1:
            self._rotate()
            self._look_at_the_disk()

    def _look_at_the_disk(self) -> None:
        record, holds, failure = self._airfield.record, self._airfield.holds, self._writer.failure
        with contextlib.suppress(OSError):
            self._make_room()
        with contextlib.suppress(OSError):
            free_bytes = shutil.disk_usage(self._folder).free
            if not os.access(self._folder, os.W_OK):  # a parked fleet writes only now and then
                failure = failure or f"{self._folder} is read-only"
            if free_bytes < LEAST_FREE_BYTES:
                failure = failure or "the disk is nearly full"
            elif free_bytes > 2 * ROOMY_BYTES:
                record.events.clear(DISK_FILLING)
            elif free_bytes < ROOMY_BYTES and not (failure or older_logs(self._folder)):
                record.events.alarm(DISK_FILLING, _FILLING)
        if failure and DISK not in holds:
            record.set_fact(DISK, failure)  # if that fails, the database's alarm says it all
        if failure:
            holds[DISK] = failure
            if not record.failure:
                record.events.alarm(DISK, f"Launches are held: {failure}. Supervision goes on.")
        elif holds.pop(DISK, None) or record.events.stands(DISK):
            record.events.clear(DISK)
            self._airfield.events.tell(Level.INFO, "The disk can be written again.")
