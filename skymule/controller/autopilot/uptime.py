"""Follows an autopilot's clock, to tell a frame that is late from one sent after a reboot.

Both show less uptime than expected. But an autopilot that has rebooted cannot have been up for
longer than it was silent, and its new clock then keeps step with ours, where a modem that empties
its buffer races ahead. Such a modem can also pass for a simulator's fast clock, so the pace is
learnt afresh from the doubted readings whenever none has been current for a while.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

WRAP_S = 2**32 / 1000
"""Uptime is sent in 32 bits of milliseconds, which last 49.7 days."""
LATEST_S = 120.0
"""No path is taken to be steadily later than this."""
_JITTER_S = 3.0
_HEAD_START_S = 5.0
"""By how much a new uptime may exceed the silence: the last frame before it was late too."""
_DRIFT = 1e-3
_ADRIFT_S = 10.0
"""With nothing current for this long, the fault may be in what we believe of the clock."""
_STEADY_S = 6.0


class _Reading(NamedTuple):
    uptime_s: float
    heard_s: float


def apart_s(uptime_s: float, other_s: float) -> float:
    """How far one uptime is ahead of another, the short way round the wrap."""
    return math.remainder(uptime_s - other_s, WRAP_S)


def _rounded(pace: float) -> float:
    return 1.0 if 0.75 < pace < 1.33 else pace


def _steady_pace(readings: deque[_Reading]) -> float | None:
    """The pace of a clock that leads evenly up to the last reading. Two paths may take turns."""
    new = readings[-1]
    for old in [each for each in readings if new.heard_s - each.heard_s >= _STEADY_S][:-5:-1]:
        ours_s = new.heard_s - old.heard_s
        pace = apart_s(new.uptime_s, old.uptime_s) / ours_s
        if pace > 0 and any(
            0.25 < (since_s := each.heard_s - old.heard_s) / ours_s < 0.75
            and abs(apart_s(each.uptime_s, old.uptime_s) / pace - since_s) < _JITTER_S / 4
            for each in readings
        ):
            return _rounded(pace)
    return None


class Uptime:
    def __init__(self) -> None:
        self.boots = 0
        self.booted_s = -math.inf
        self.late_s = 0.0
        """How late the last reading was."""
        self._path_s = math.inf
        """How late a path is that has been heard beside a quicker one."""
        self._newest: _Reading | None = None
        self._ends: deque[_Reading] = deque(maxlen=8)
        """Of earlier boots: the most that their clocks can have shown, and when."""
        self._doubted: deque[_Reading] = deque(maxlen=256)
        self._adrift: deque[_Reading] = deque()
        """The recent readings since the last current one."""
        self._adrift_since_s = math.inf
        self._mark = _Reading(0, -math.inf)
        self._paces: deque[float] = deque([1.0, 1.0], maxlen=5)
        self._pace = 1.0
        """Its seconds in one of ours. Only a simulator's differ."""

    @property
    def pace(self) -> float:
        """Its seconds in one of ours. Until enough are measured to outvote a guess, the latest."""
        if len(self._paces) == self._paces.maxlen or (newest := self._newest) is None:
            return self._pace
        if (ours_s := newest.heard_s - self._mark.heard_s) >= _JITTER_S / 2:
            return _rounded((newest.uptime_s - self._mark.uptime_s) / ours_s)
        return _rounded(self._paces[-1])

    @property
    def is_pace_measured(self) -> bool:
        newest = self._newest
        return len(self._paces) > 2 or (
            newest is not None and newest.heard_s - self._mark.heard_s >= _JITTER_S / 2
        )

    def is_current(self, time_boot_ms: int, now_s: float) -> bool:
        """Take a reading. False if it is not known to tell of the present."""
        new = _Reading(time_boot_ms / 1000, now_s)
        if (newest := self._newest) is None:
            return self._begin(new)
        before_s, resynchronised = self.late_s, self._resynchronise(new, newest)
        silent_s, ahead_s = now_s - newest.heard_s, apart_s(new.uptime_s, newest.uptime_s)
        self.late_s = silent_s - ahead_s / self._pace
        if abs(self.late_s) > _JITTER_S:
            behind = new.uptime_s < newest.uptime_s
            by_late_path = abs(self.late_s - self._path_s) < _JITTER_S / 2
            longest_s = silent_s * (max(self._pace, 1) if behind else 1)
            if new.uptime_s < longest_s + (0 if by_late_path else _HEAD_START_S):
                steady = self._holds(new, 0.8 if behind else 2.8)
                return steady and silent_s * self._pace > _JITTER_S and self._reboot(new, newest)
            if self._is_from_before_reboot(new, unless_far=resynchronised):
                return False
            if ahead_s < -LATEST_S:  # the reboot was hidden, as by a change to a quicker path
                return self._holds(new, 10) and self._reboot(new, newest)
        if ahead_s <= 0 or (self.late_s > _JITTER_S and not self._holds(new, 1.8)):
            return False
        if before_s > self.late_s + _JITTER_S and silent_s < _JITTER_S:
            self._path_s = before_s
        return self._advance(_Reading(newest.uptime_s + ahead_s, now_s), silent_s)

    def _resynchronise(self, new: _Reading, newest: _Reading) -> bool:
        """The last resort. It mends only the pace: the usual rules say if there was a reboot."""
        self._adrift_since_s = min(self._adrift_since_s, new.heard_s)
        self._adrift.append(new)
        while new.heard_s - self._adrift[0].heard_s > 3 * _ADRIFT_S:
            self._adrift.popleft()
        silent_s = new.heard_s - newest.heard_s
        if silent_s < _ADRIFT_S or (pace := _steady_pace(self._adrift)) is None:
            return False
        # A backlog runs steadily too, and must pass neither for the present nor for a reboot.
        may_be_backlog = pace != 1 and (
            pace > self._pace or new.uptime_s < silent_s + _HEAD_START_S
        )
        if may_be_backlog and new.heard_s - self._adrift_since_s < LATEST_S:
            return False
        self._pace = pace
        self._paces.extend([pace] * 3)
        return True

    def _is_from_before_reboot(self, new: _Reading, *, unless_far: bool) -> bool:
        """`unless_far`: not if it lies nearer to the present boot's clock than to the old one."""
        for end in self._ends:
            since_s = new.heard_s - end.heard_s
            late_s = since_s - apart_s(new.uptime_s, end.uptime_s) / self._pace
            if unless_far and late_s > -self.late_s:
                continue
            if self.late_s < 0 and since_s < 2 * LATEST_S and late_s > since_s - _JITTER_S:
                self.late_s = late_s
                return True
        return False

    def _holds(self, new: _Reading, for_s: float) -> bool:
        """Whether a clock that we doubt has kept step with ours, with no word from the old one."""
        self._doubted.append(new)
        return any(
            (ours_s := new.heard_s - old.heard_s) >= for_s
            and 0.5 < apart_s(new.uptime_s, old.uptime_s) / self._pace / ours_s < 1.5
            for old in self._doubted
        )

    def _reboot(self, new: _Reading, last: _Reading) -> bool:
        self.boots += 1
        unheard_s = max(new.heard_s - new.uptime_s / self._pace - last.heard_s, 0)
        self._ends.append(
            _Reading(last.uptime_s + unheard_s * self._pace, last.heard_s + unheard_s)
        )
        return self._begin(new)

    def _begin(self, new: _Reading) -> bool:
        self.booted_s, self.late_s, self._mark = math.inf, 0.0, new
        return self._advance(new, 0)

    def _advance(self, new: _Reading, silent_s: float) -> bool:
        # Delay only ever makes a boot look later, so the earliest estimate is the best.
        self.booted_s = min(new.heard_s - new.uptime_s, self.booted_s + _DRIFT * silent_s)
        self._newest = new
        self._doubted.clear()
        self._adrift.clear()
        self._adrift_since_s = math.inf
        if (ours_s := new.heard_s - self._mark.heard_s) >= _JITTER_S:
            self._paces.append((new.uptime_s - self._mark.uptime_s) / ours_s)
            self._mark, self._pace = new, _rounded(statistics.median_low(self._paces))
        return True
