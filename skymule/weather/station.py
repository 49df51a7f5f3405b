"""A weather station's table, from whatever logger or spreadsheet."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from skymule.weather import headings
from skymule.weather.clocks import stated_zone, to_unix
from skymule.weather.intervals import steps, to_weather
from skymule.weather.series import DAY_S, TEMPERATURE, Floats, Weather
from skymule.weather.stamps import read_stamps
from skymule.weather.table import Gathered, Table, dropped, gather
from skymule.weather.units import UNSTATED, Units
from skymule.weather.values import Values, read_values

_OPENAMUNDSEN_HEADINGS = {"temp", "precip", "sw_in", "rel_hum", "wind_speed"}
_OPENAMUNDSEN_UNITS = Units(wind="m/s", rain="mm", temperature="K", sun="W/m2")


def read_station(table: Table, site: tzinfo, units: Units) -> Weather:
    notes: list[str] = []
    rows = gather(table, headings.quantity_columns(table.headings), notes)
    usual = UNSTATED
    if _is_openamundsen(table, rows):
        usual = _OPENAMUNDSEN_UNITS
        notes.append("The headings are those of openAMUNDSEN, whose format fixes the units.")
    values = read_values(rows.columns, rows.places, units, usual, notes)
    zone = (
        stated_zone(units.time or "", site)
        or stated_zone(rows.time_heading, site)
        or _zone_in_titles(table, site)
    )
    stamps_s, values = timed(rows, values, zone or site, units, notes)
    if headings.is_start(rows.time_heading):
        times_s, time_of = np.unique(stamps_s, return_inverse=True)
        stamps_s = stamps_s + steps(-times_s[::-1])[::-1][time_of]
    return replace(to_weather(stamps_s, values, notes), last_written_s=_last_written_s(stamps_s))


def _last_written_s(stamps_s: Floats) -> float:
    """A logger adds its rows at the bottom or at the top. Rows in no order do not tell."""
    steps_s = np.diff(stamps_s)
    later, earlier = (steps_s > 0).sum(), (steps_s < 0).sum()
    if min(later, earlier) * 3 > max(later, earlier):
        return np.inf
    return float(stamps_s[-1 if later > earlier else 0])


def timed(
    rows: Gathered, values: dict[str, Values], zone: tzinfo, units: Units, notes: list[str]
) -> tuple[Floats, dict[str, Values]]:
    """The Unix times and the values of those rows whose time can be read."""
    day, second, offset_s = read_stamps(rows.stamps, units.dates, zone, notes)
    local_s = day * DAY_S + second
    if unread := np.flatnonzero(np.isnan(local_s)).tolist():
        if 2 * len(unread) > len(local_s):
            raise ValueError(
                f"{rows.places[unread[0]]}: {rows.stamps[unread[0]][:40]!r} is not a time like "
                "2024-01-31 15:30"
            )
        notes.append(dropped([rows.places[row] for row in unread], "with no readable time"))
    read = ~np.isnan(local_s)
    stamps_s, local = local_s - offset_s, read & np.isnan(offset_s)
    if local.any():
        stamps_s[local] = to_unix(local_s[local], zone, notes)
    return stamps_s[read], {n: v._replace(numbers=v.numbers[read]) for n, v in values.items()}


def _is_openamundsen(table: Table, rows: Gathered) -> bool:
    """Others use such names too, but not all five with the temperature in kelvin."""
    return set(map(str.lower, table.headings)) >= _OPENAMUNDSEN_HEADINGS and any(
        re.fullmatch(r"2\d\d([.,]\d*)?", cell) for cell in rows.columns[TEMPERATURE].cells
    )


def _zone_in_titles(table: Table, site: tzinfo) -> tzinfo | None:
    """A title that holds a time of its own, such as that of the export, does not count."""
    for title in (" ".join(row.cells) for row in table.titles):
        found = re.search(r"(?i)(time|zeit)[ _]?(zone|s\b|stamps?|\b)(.*)", title)
        is_dated = re.search(r"\d[-/.]\d+[-/.]\d", title)
        if found and not is_dated and (zone := stated_zone(found[0], site)):
            return zone
    return None
