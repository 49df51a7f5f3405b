"""The site's flying hours from now on, whatever the weather."""

import math
from functools import lru_cache

import numpy as np

from skymule.site.hours import open_spans, parse_hours
from skymule.site.model import Flight
from skymule.weather.series import DAY_S, HOUR_S, Floats

HORIZON_S = 30 * DAY_S
"""A cluster that lasts longer than this is in no hurry, whatever the weather."""


def flying_day_s(flight: Flight) -> float:
    if flight.hours is None:
        return DAY_S
    opens, closes = (each.hour * HOUR_S + each.minute * 60 for each in parse_hours(flight.hours))
    return (closes - opens) % DAY_S or DAY_S


class FlyingHours:
    def __init__(self, flight: Flight, now_s: float) -> None:
        self.now_s, self.day_s = now_s, flying_day_s(flight)
        self._edges_s, self._so_far_s = _calendar(flight.hours, flight.timezone, now_s // DAY_S)
        passed = int(self._edges_s.searchsorted(now_s, side="right"))
        self.is_open = passed % 2 == 1
        self.changes_s = math.inf if self.day_s == DAY_S else float(self._edges_s[passed])
        """When the flying hours next begin or end."""

    def flying_s(self, within_s: Floats) -> Floats:
        """The flying time within each span from now. It is infinite for one beyond the horizon."""
        by_now_s = np.interp(self.now_s, self._edges_s, self._so_far_s)
        by_then_s = np.interp(self.now_s + within_s, self._edges_s, self._so_far_s)
        return np.where(within_s > HORIZON_S, math.inf, by_then_s - by_now_s)

    def periods_s(self) -> tuple[Floats, Floats]:
        """The starts and ends of the flying hours up to the horizon, cut at each hour from now."""
        hourly_s = self.now_s + np.arange(0, HORIZON_S + 1, HOUR_S)
        edges_s = np.union1d(hourly_s, self._edges_s.clip(hourly_s[0], hourly_s[-1]))
        are_open = self._edges_s.searchsorted(edges_s[:-1], side="right") % 2 == 1
        return edges_s[:-1][are_open], edges_s[1:][are_open]


@lru_cache(4)
def _calendar(hours: str | None, timezone: str, day: float) -> tuple[Floats, Floats]:
    """The times at which the hours open and close in turn, and the flying time up to each."""
    span_s = day * DAY_S, (day + 3) * DAY_S + HORIZON_S
    edges_s = np.ravel(open_spans(hours, timezone, *span_s)).clip(*span_s)
    lengths_s = np.diff(edges_s)
    lengths_s[1::2] = 0
    return edges_s, np.append(0, np.cumsum(lengths_s))
