"""Whether a source of weather is to be believed: its rows must be fresh, and its values alive.

A station, a wind file and WIND messages are all judged here. Durations are on the loop's clock,
so a date that jumps makes no row fresher.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from skymule.controller import stops
from skymule.controller.clock import now_s, span_in_words
from skymule.weather.series import GUST, HOUR_S, QUANTITIES, WIND, Reading, Weather

AHEAD_S = 600.0
"""A row may be dated this far in the future."""
OVERDUE_S = 600.0
"""A row counts until the next is this much overdue."""
STUCK_S = 3 * HOUR_S
_STUCK_ROWS, _STUCK_ROWS_AT_ZERO = 6, 2
"""Hourly rows in whole knots often repeat a few times."""
_BEHIND_S = 45 * 60.0
"""However rare the rows, one that arrives this late has a wrong date."""
_UNHEARD_S = 600.0


class Fault(StrEnum):
    """Each is the topic of an alarm, and the key of a hold."""

    AHEAD = stops.WEATHER_AHEAD.topic
    OLD = stops.OLD_WEATHER.topic
    STUCK = stops.STUCK_WEATHER.topic


class Doubt(NamedTuple):
    fault: Fault
    text: str


@dataclass
class Repeats:
    """For how long some quantities have been seen not to change. Silence does not count."""

    values: str = ""
    lasted_s: float = 0.0
    seen_s: float = -math.inf

    def see(self, names: Sequence[str], reading: Reading, rows: Weather | None) -> float:
        """Returns `lasted_s`. The reading is the last of the rows."""
        if (values := repr([float(getattr(reading, name)) for name in names])) != self.values:
            self.values, self.lasted_s = values, 0.0
        elif (since_s := now_s() - self.seen_s) < _UNHEARD_S:
            self.lasted_s += since_s
        self.seen_s = now_s()
        if rows and len(rows.end_s) > 1:
            self.lasted_s = max(self.lasted_s, _unchanged_s(names, rows))
        return self.lasted_s


def _unchanged_s(names: Sequence[str], rows: Weather) -> float:
    """Rows without a wind are passed over."""
    known = ~np.isnan(rows.wind_mps)
    same = known.copy()
    for column in (getattr(rows, name) for name in names):
        same &= np.isnan(column) if np.isnan(column[-1]) else column == column[-1]
    first = np.flatnonzero(known & ~same).max(initial=-1) + 1
    return float((rows.end_s - rows.start_s)[first:][same[first:]].sum())


class Source:
    def __init__(self, name: str, repeats: defaultdict[str, Repeats], overdue_s: float) -> None:
        self._name, self._repeats, self._overdue_s = name, repeats, overdue_s
        self._doubt: Doubt | None = None
        self._judged_s = self._arrived_s = now_s()
        self._dated_s: float | None = None
        self._awaited_s: float | None = None
        """When the newest row was last seen not to be there yet."""

    @property
    def doubt(self) -> Doubt | None:
        """Why its last word was not believed. Nothing is known of one that has fallen silent."""
        return self._doubt if now_s() - self._judged_s < _UNHEARD_S else None

    def believed_of(self, rows: Weather, unix_s: float) -> Reading | None:
        """What counts of the last row, when this computer's date is `unix_s`."""
        dated_s, step_s = float(rows.end_s[-1]), float(rows.end_s[-1] - rows.start_s[-1])
        if dated_s != self._dated_s:
            self._awaited_s = None if self._dated_s is None else self._judged_s
            self._dated_s, self._arrived_s = dated_s, now_s()
        if doubt := self._doubt_of_its_date(unix_s - dated_s, step_s):
            self._doubt, self._judged_s = doubt, now_s()
            return None
        return self.believed(Reading(*(float(getattr(rows, n)[-1]) for n in QUANTITIES)), rows)

    def believed(self, reading: Reading, rows: Weather | None = None) -> Reading | None:
        """What counts of a reading that is known to be fresh."""
        self._doubt, self._judged_s = None, now_s()
        if math.isnan(reading.wind_mps):
            return reading
        wind_s = self._repeats[f"wind of {self._name}"].see((WIND, GUST), reading, rows)
        all_s = self._repeats[f"all of {self._name}"].see(QUANTITIES, reading, rows)
        step_s = float(rows.end_s[-1] - rows.start_s[-1]) if rows else 0
        stuck_s = max(STUCK_S, step_s * (_STUCK_ROWS if reading.wind_mps else _STUCK_ROWS_AT_ZERO))
        if wind_s < stuck_s:
            return reading
        is_frozen = all_s >= stuck_s and not math.isnan(reading.celsius)
        self._doubt = Doubt(
            Fault.STUCK,
            f"{self._name} has given a wind of exactly {reading.wind_mps:g} m/s for "
            f"{span_in_words(stuck_s)} or more, so its anemometer may be iced or stuck"
            + ". Its other values have not changed either"
            * is_frozen,
        )
        unknown = {"wind_mps": math.nan, "gust_mps": math.nan, "wind_from_deg": math.nan}
        return None if is_frozen else reading._replace(**unknown)

    def _doubt_of_its_date(self, age_s: float, step_s: float) -> Doubt | None:
        """A date is judged as of the row's arrival, so that no wrong one comes right by waiting."""
        name, lasts_s, here_s = self._name, step_s + self._overdue_s, now_s() - self._arrived_s
        check = "Check both clocks, and the time zone"
        if (ahead_s := here_s - age_s) > AHEAD_S:
            by = span_in_words(ahead_s)
            return Doubt(Fault.AHEAD, f"the clock of {name} is {by} ahead of ours. {check}")
        if self._awaited_s is not None:
            behind_s = age_s - (now_s() - self._awaited_s)
            if behind_s > min(lasts_s, _BEHIND_S):
                text = f"the clock of {name} is {span_in_words(behind_s)} behind ours"
                return Doubt(Fault.OLD, f"{text}, or its readings come that late. {check}")
        if max(age_s, here_s) <= lasts_s:
            return None
        if here_s > lasts_s or self._awaited_s is not None:
            return Doubt(Fault.OLD, f"{name} has stopped: its next reading is overdue")
        text = f"the last reading of {name} is {span_in_words(age_s)} old"
        return Doubt(Fault.OLD, f"{text}. It has stopped, or its clock is behind ours")
