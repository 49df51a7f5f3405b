"""Keeps fleet.tlog: every frame, and notes from which a replay can rebuild the run."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

from skymule.controller.events import Event, Level
from skymule.controller.fleet import Fleet
from skymule.telemetry.recorder import Recorder
from skymule.telemetry.reports import Report

LEAST_FREE_BYTES = 20 * 2**20
"""Launches stop while there is still room to log the sorties in the air."""
_HOLDER = "disk"


class Logbook:
    def __init__(self, fleet: Fleet, folder: Path, world: str) -> None:
        self._base, self._folder, self._ticks = fleet.base, folder, 0
        self._recorder = Recorder(folder / "fleet.tlog", self._base.events.clock)
        site = self._base.site.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        self._recorder.note("site", {"world": world, "site": site})
        stations = list(self._base.stations.values())
        for station in stations:
            station.channel.taps.append(self._recorder.record)
        stations[0].each_second.append(self._flush)
        self._base.events.listeners.append(self._note_event)
        self._base.journal.on_entry.append(self._recorder.note)

    @contextlib.contextmanager
    def kept(self) -> Iterator[Self]:
        with contextlib.closing(self._recorder):
            yield self

    def note_report(self, report: Report) -> None:
        self._recorder.note("report", asdict(replace(report, mac=b"")) | {"mac": bool(report.mac)})

    def note_data(self, cluster: int, size: int) -> None:
        self._recorder.note("data", {"cluster": cluster, "bytes": size})

    def _note_event(self, event: Event) -> None:
        self._recorder.note("event", {"level": event.level, "uav": event.uav, "text": event.text})

    def _flush(self) -> None:
        self._recorder.flush()
        self._ticks += 1
        failure, holds = self._recorder.failure, self._base.holds
        if not failure and self._ticks % 10 != 1:
            return
        with contextlib.suppress(OSError):
            if shutil.disk_usage(self._folder).free < LEAST_FREE_BYTES:
                failure = failure or "the disk is nearly full"
        if failure and _HOLDER not in holds:
            self._base.events.tell(
                Level.ALARM, f"Launches are held: {failure}. Supervision goes on."
            )
        if failure:
            holds[_HOLDER] = failure
        elif holds.pop(_HOLDER, None):
            self._base.events.tell(Level.INFO, "The disk has room again.")
