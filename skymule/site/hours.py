"""A site's flying hours."""

import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo


def parse_hours(hours: str) -> tuple[time, time]:
    found = re.fullmatch(
        r"([01]?\d|2[0-3]):([0-5]\d) *[-\u2013] *([01]?\d|2[0-4]):([0-5]\d)", hours
    )
    if not found:
        raise ValueError(f'{hours!r} is not a span of local time like "07:30-18:00"')
    return time(int(found[1]), int(found[2])), time(int(found[3]) % 24, int(found[4]))


def open_for_s(hours: str | None, timezone: str, unix_s: float) -> float:
    """How much of the flying hours is left at a moment; 0 outside them. They may span midnight."""
    if hours is None:
        return float("inf")
    (opens, closes), zone = parse_hours(hours), ZoneInfo(timezone)
    if opens == closes:
        return float("inf")
    today = datetime.fromtimestamp(unix_s, zone).date()
    for day in (today - timedelta(days=1), today):
        start_s = datetime.combine(day, opens, zone).timestamp()
        end_s = datetime.combine(day + timedelta(days=closes < opens), closes, zone).timestamp()
        if start_s <= unix_s < end_s:
            return end_s - unix_s
    return 0.0
