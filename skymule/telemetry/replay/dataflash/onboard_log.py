"""One pass over an onboard log, which then tells what a telemetry log of the flight would."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from skymule.mavlink.codec import mav
from skymule.telemetry.replay.dataflash import battery, track
from skymule.telemetry.replay.dataflash.clock import Clock, gps_unix_s, has_times
from skymule.telemetry.replay.dataflash.events import Events
from skymule.telemetry.replay.dataflash.formats import MAX_FORMATS, Block, Format
from skymule.telemetry.replay.dataflash.identity import Identity
from skymule.telemetry.replay.recording import MOST_TIME_NOTES, Cut, Recording, Source
from skymule.telemetry.replay.series import Floats, Ints, Series

MAX_BATTERIES = 16
_GLANCE_BYTES = 2**17
_LONG_PAUSE_S = 10.0
_DATE_EVERY_S = 1.0
_AGREE_S = 2.0

Blocks = Callable[..., Iterable[Block]]
"""Reads the log from its start, in blocks of so many bytes if that is given."""


class OnboardLog(Recording):
    def __init__(self, log_format: str, blocks: Blocks, title: str = "") -> None:
        super().__init__(log_format)
        glance = itertools.islice(blocks(_GLANCE_BYTES), 2)
        self._blocks, self.timed = blocks, has_times(glance) or has_times(blocks())
        self.formats: list[Format] = []
        self._clock, self._identity = Clock(timed=self.timed), Identity()
        self._identity.take_text(title)
        self._events, self._track = Events(self._identity), track.Track()
        self._batteries = defaultdict[int, battery.Battery](battery.Battery)
        self._fixes = Series("offset_s", most=track.MAX_SAMPLES)
        self._vehicle = Source()
        self._counts, self._skipped_bytes, self._unsound = np.zeros(MAX_FORMATS, np.int64), 0, 0
        for block, time_s in self._clock.read(blocks()):
            self._take(block, time_s)
        self._tell()

    @property
    def messages(self) -> dict[str, int]:
        counts = Counter[str]()
        for form, count in zip(self.formats, self._counts.tolist(), strict=False):
            counts[form.name] += count
        return dict(+counts)

    def skipped_bytes(self, file_bytes: int) -> int:
        return self._skipped_bytes

    def records(self) -> Iterator[tuple[Block, Floats]]:
        """Reads the log again."""
        return Clock(timed=self.timed).read(self._blocks())

    def _take(self, block: Block, time_s: Floats) -> None:
        self.formats, counts = block.formats, np.bincount(block.kind)
        self._counts[: len(counts)] += counts
        self._skipped_bytes += block.skipped_bytes
        self._unsound += len(block.sound) - int(np.count_nonzero(block.sound))
        self._events.take(block, time_s, self._clock.starts_s)
        for form, rows in block.by_format(["POS", "GPS", "RAD", *battery.NAMES]):
            if form.name in battery.NAMES:
                self._take_batteries(block, form, rows, time_s)
            elif form.name == "RAD":
                names = {"rssi": "RSSI", "remrssi": "RemRSSI", "noise": "Noise"}
                read = {key: block.column(form, rows, name) for key, name in names.items()}
                real = np.all([np.abs(values) <= 255 for values in read.values()], axis=0)
                self._vehicle.radio.add(time_s[rows[real]], {k: v[real] for k, v in read.items()})
            elif form.name == "GPS":
                self._take_fixes(block, form, rows, time_s)
            else:
                self._track.add(block, form, rows, time_s[rows])

    def _take_fixes(self, block: Block, form: Format, rows: Ints, time_s: Floats) -> None:
        """Of two receivers, those of the one in use. Older firmware logs the second as GPS2."""
        if (second := block.column(form, rows, "I") > 0).any():
            used = block.column(form, rows, "U") == 1
            rows = rows[used if used.any() else ~second]
        self._track.add(block, form, rows, time_s[rows])
        rows = rows[np.diff(time_s[rows] // _DATE_EVERY_S, prepend=-1) > 0]
        offset_s = gps_unix_s(block, form, rows) - time_s[rows]
        fixed = ~np.isnan(offset_s)
        self._fixes.add(time_s[rows[fixed]], {"offset_s": offset_s[fixed]})

    def _take_batteries(self, block: Block, form: Format, rows: Ints, time_s: Floats) -> None:
        numbers = block.column(form, rows, "Inst", "Instance", absent=battery.NAMES[form.name])
        for number in set(numbers.tolist()).intersection(range(MAX_BATTERIES)):
            own = rows[numbers == number]
            self._batteries[int(number)].add(block, form, own, time_s[own])

    def _tell(self) -> None:
        vehicle, clock, identity = self._vehicle, self._clock, self._identity
        self.duration_s = vehicle.last_s = clock.now_s
        self.firmware, vehicle.heartbeat = identity.firmware, identity.heartbeat()
        vehicle.frames, vehicle.timed = int(self._counts.sum()), self.timed
        vehicle.cuts = [Cut(boot.before_s, boot.start_s) for boot in clock.boots[1:]]
        vehicle.silences = clock.pauses
        uptimes_ms = [boot.uptime_s * 1000 for boot in clock.boots]
        vehicle.uptime.add(clock.starts_s, {"time_boot_ms": uptimes_ms})
        if "TIME" in self.messages and not identity.family:
            self.remarks.append(
                "This is a log of PX4's old sdlog2. Its records are counted and can be exported, "
                "but no flight is read from them."
            )
            return
        if vehicle.frames:
            system = next(iter(identity.system_ids), 1)
            self.sources[system << 8 | mav.MAV_COMP_ID_AUTOPILOT1] = vehicle
        for from_s, to_s in itertools.pairwise([0.0, *clock.starts_s[1:].tolist(), math.inf]):
            self._tell_boot(from_s, to_s)
            self._date(from_s, to_s)
        self._events.tell(vehicle)
        self._tell_battery()
        self._remark()

    def _tell_boot(self, from_s: float, to_s: float) -> None:
        armings = self._events.armings(from_s, to_s, self._clock.pauses)
        guessed = armings is None and self._track.has_moved(from_s, to_s)
        armings = armings or [(from_s, guessed)]
        if armings[0][1] and (guessed or self._identity.parameters.get("LOG_DISARMED") != 0):
            text = "The log does not hold the arming, so a flight is counted from its start."
            self.note_time(from_s, text)
        self._events.tell_boot(self._vehicle, from_s, to_s, armings)
        armed_s = next((time_s for time_s, armed in armings if armed), from_s)
        self._track.tell(self._vehicle, from_s, to_s, armed_s)

    def _date(self, from_s: float, to_s: float) -> None:
        """By the median of the fixes, since single ones are stale. A pause may hide a reboot."""

        def offset_s(from_s: float, to_s: float) -> float:
            found = self._fixes["offset_s"][_between(self._fixes["time_s"], from_s, to_s)]
            if not len(found):
                return math.nan
            middle_s = float(np.sort(found)[len(found) // 2])
            return middle_s if np.mean(np.abs(found - middle_s) < _AGREE_S) >= 0.5 else math.nan

        pauses = self._clock.pauses
        rows = _between(pauses["time_s"], from_s, to_s)
        long = pauses["time_s"][rows] - pauses["last_s"][rows] > _LONG_PAUSE_S
        starts_s = [from_s, *pauses["time_s"][rows][long][:MOST_TIME_NOTES].tolist()]
        own_s = np.array([offset_s(*span) for span in itertools.pairwise([*starts_s, to_s])])
        if self.timed:
            whole_s = offset_s(from_s, to_s) if len(own_s) > 1 else own_s[0]
            own_s = np.where(np.isnan(own_s), whole_s, own_s)
            self.dates.add(np.array(starts_s), {"offset_s": own_s})
        if self.timed and np.isnan(own_s[0]):
            known = not math.isnan(self._vehicle.boot_s(from_s))
            since = "boot" if known else "the log's start"
            text = f"No GPS fix gives the log a date, so times count from {since}."
            self.note_time(from_s, text)

    def _tell_battery(self) -> None:
        measured = sorted(n for n, each in self._batteries.items() if each.has_current)
        if self._batteries:
            self._batteries[(measured or sorted(self._batteries))[0]].tell(self._vehicle)
        if not measured:
            self.remarks.append("The log holds no battery current, and so no energy.")
        elif measured != [0]:
            self.remarks.append(
                f"Current is logged for battery {' and '.join(str(n + 1) for n in measured)}. "
                f"Energy and power are those of battery {measured[0] + 1}."
            )

    def _remark(self) -> None:
        clock, identity, state = self._clock, self._identity, self._vehicle.state
        if not self.timed:
            self.note_time(0, "The log holds no running clock, and so no date or duration.")
        if len(clock.boots) > 1:
            text = f"The file holds {len(clock.boots)} boots or logs. Its duration is their sum."
            self.note_time(clock.boots[1].start_s, text)
        if clock.strays:
            text = f"The times of {clock.strays:,} records fit no others, and are left out."
            self.note_time(0, text)
        last_s, lasted_s = clock.pauses["last_s"], clock.pauses["time_s"] - clock.pauses["last_s"]
        armed = state.at("base_mode", last_s) >= mav.MAV_MODE_FLAG_SAFETY_ARMED
        for row in np.flatnonzero(armed & (lasted_s > _LONG_PAUSE_S))[:MOST_TIME_NOTES]:
            self.note_time(
                last_s[row], f"Nothing is logged for {lasted_s[row]:,.0f} s of a flight."
            )
        if self._unsound:
            self.remarks.append(f"{self._unsound:,} damaged records are counted, but not used.")
        if not identity.family:
            self.remarks.append("The log does not name its vehicle. It is taken for a multirotor.")
        if len(ids := list(identity.system_ids)) > 1:
            named = ", ".join(map(str, ids))
            self.remarks.append(f"The log has the system ids {named}. All is shown under {ids[0]}.")


def _between(times_s: Floats, from_s: float, to_s: float) -> slice:
    return slice(*np.searchsorted(times_s, [from_s, to_s]))
