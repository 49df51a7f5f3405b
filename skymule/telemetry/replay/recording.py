"""What is kept of a log of any kind, in MAVLink's units and by the time since the log's start."""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skymule.mavlink.codec import Message, is_autopilot, mav
from skymule.mavlink.text import TextJoiner
from skymule.telemetry.replay.series import Floats, Series

MAX_ENTRIES = 100_000
"""Of texts, of reports, and of each kind of note. Later ones are only counted."""
MOST_TIME_NOTES = 2000
EARLIEST_UNIX_S, LATEST_UNIX_S = 1e9, 4e9
"""A clock that was never set begins in 1970, 1980 or 2000."""
STEP_S = 2.0
"""The least that is taken for a step of a clock."""
UNTIMED_STEP_S = 0.02
"""Keeps the records of a log without any clock in order. It is never shown as a duration."""
NO_MODE = -1
METRES_PER_E7 = 0.0111195
FAILSAFE = re.compile(
    r"failsafe(?!.*clear)|Battery \d is (low|critical)|fence breach", re.IGNORECASE
)

Mended = Callable[[Any], Floats]


class Cut(NamedTuple):
    """An aircraft was last heard in one session at `last_s`, and next in another at `next_s`."""

    last_s: float
    next_s: float


class Source:
    """What one component sent."""

    def __init__(self) -> None:
        self.frames = self.lost = 0
        self.uptime = Series("time_boot_ms")
        self.silences = Series("last_s")
        self.longest_pause_s = 0.0
        """Of those too short to be among the `silences`."""
        self.cuts: list[Cut] = []
        self.heartbeat: mav.MAVLink_heartbeat_message | None = None
        self.state = Series("base_mode", "custom_mode", "system_status", changes_only=True)
        self.position = Series("lat", "lon", "alt", "relative_alt", "vx", "vy", "vz")
        self.power = Series("voltage_battery", "current_battery")
        self.counter = Series("energy_consumed")
        self.metered = Series("total_s")
        """How much of the time so far `counter` accounts for. Empty if that is all of it."""
        self.item = Series("seq", changes_only=True)
        self.landed = Series("landed_state", changes_only=True)
        self.mission = Series("seq", "command")
        self.radio = Series("rssi", "remrssi", "noise")
        self.date = Series("time_unix_usec")
        self.timed = True
        """Otherwise its times only put things in order."""
        self.mode_names: dict[int, str] = {}
        """Of modes that have no number."""
        self.texts: list[tuple[float, str]] = []
        self.joiner = TextJoiner()
        self.last_seq, self.last_s = -1, 0.0

    @property
    def longest_silence_s(self) -> float:
        lasted_s = self.silences["time_s"] - self.silences["last_s"]
        return float(lasted_s.max(initial=self.longest_pause_s))

    def boot_s(self, time_s: Any) -> Any:
        """The time since it booted. NaN if the log does not tell."""
        times_s = self.uptime["time_s"]
        if not len(times_s) or not self.timed:
            return time_s * np.nan
        rows = np.maximum(np.searchsorted(times_s, time_s, "right") - 1, 0)
        return np.maximum(self.uptime["time_boot_ms"][rows] / 1000 + time_s - times_s[rows], 0)

    def retime(self, mended: Mended) -> None:
        for series in vars(self).values():
            if isinstance(series, Series):
                series.retime(mended)
        self.texts = retimed(self.texts, mended)
        self.last_s = float(mended(self.last_s))

    @property
    def is_vehicle(self) -> bool:
        return self.heartbeat is not None and is_autopilot(self.heartbeat)


class Recording(ABC):
    def __init__(self, log_format: str) -> None:
        self.log_format = log_format
        self.firmware: str | None = None
        self.sources: defaultdict[int, Source] = defaultdict(Source)
        """By the system times 256, plus the component."""
        self.mavlink1 = self.signed = 0
        self.duration_s, self.timed = 0.0, True
        self.dates = Series("offset_s")
        """What to add for Unix time, from each time on. NaN where there is no date."""
        self.notes: list[tuple[float, dict[str, Any]]] = []
        self.reports: list[tuple[float, Message]] = []
        self.time_notes: list[tuple[float, str]] = []
        self.remarks: list[str] = []

    @property
    @abstractmethod
    def messages(self) -> dict[str, int]:
        """How many of each type it holds."""

    @abstractmethod
    def skipped_bytes(self, file_bytes: int) -> int: ...

    @property
    def vehicles(self) -> dict[int, Source]:
        """By system id."""
        ordered = sorted(self.sources.items(), reverse=True)
        return dict(sorted({key >> 8: s for key, s in ordered if s.is_vehicle}.items()))

    def unix_s(self, time_s: Any) -> Any:
        """NaN where the log has no date."""
        unix_s = time_s + self.dates.at("offset_s", np.maximum(time_s, 0))
        return np.where(is_date(unix_s), unix_s, np.nan)

    def note_time(self, time_s: float, text: str) -> None:
        if len(self.time_notes) < MOST_TIME_NOTES:
            self.time_notes.append((float(time_s), text))


def is_date(unix_s: Any) -> Any:
    return (unix_s >= EARLIEST_UNIX_S) & (unix_s < LATEST_UNIX_S)


def retimed(entries: list[tuple[float, Any]], mended: Mended) -> list[tuple[float, Any]]:
    times_s = mended(np.array([time_s for time_s, _ in entries])).tolist()
    return [(time_s, entry) for time_s, (_, entry) in zip(times_s, entries, strict=True)]
